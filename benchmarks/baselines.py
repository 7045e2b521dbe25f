"""What a Python user would write today: the paper's programmes in plain CVXPY, and chunked NumPy for the kernels.

The programmes are for two states in the unit disc. They carry every term, and each sample has its own multiplier.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.signal import convolve2d

CHUNK = 2**14  # Small enough for every temporary array to stay in cache.
Plant = Callable[[float], Sequence[np.ndarray]]  # d -> each next state, as the coefficients c[i, j] of x^i y^j


def ex1(d: float) -> list[np.ndarray]:
    return [np.array([[0, 0.1], [1 + 0.1 * d, 0]]), np.array([[0, 0.9], [-0.1, 0], [0, 0], [0.1 / 3, 0]])]


class Outcome(NamedTuple):
    """`barrier` has the coefficients c[i, j] of x^i y^j, and is None where the solver gave none."""

    status: str
    value: float
    barrier: np.ndarray | None


def _exponents(degree: int) -> list[tuple[int, int]]:
    return [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]


def _disc(radius_squared: float) -> dict[tuple[int, int], float]:
    return {(0, 0): radius_squared, (2, 0): -1, (0, 2): -1}


def _composed(maps: Sequence[np.ndarray], degree: int, top: int) -> np.ndarray:
    """Each monomial of the barrier at the next state, as a column of coefficients up to the degree `top`."""
    powers = [list(itertools.accumulate([each] * degree, convolve2d, initial=np.ones((1, 1)))) for each in maps]
    columns = (np.pad(convolve2d(powers[0][i], powers[1][j]), (0, top)) for i, j in _exponents(degree))
    rows = tuple(np.array(_exponents(top)).T)
    return np.stack([column[rows] for column in columns], axis=1)


def _non_negative(coefficients: Any, top: int, constraints: Sequence[dict]) -> Any:
    """coefficients = s_0 + the sum of s_i g_i, with every s a sum of squares."""
    row_of, total = {exponent: row for row, exponent in enumerate(_exponents(top))}, 0
    for weight in ({(0, 0): 1.0}, *constraints):
        basis = _exponents((top - max(map(sum, weight))) // 2)
        pairs = enumerate(itertools.product(basis, repeat=2))
        entries = [
            (c, row_of[a[0] + b[0] + i, a[1] + b[1] + j], k) for k, (a, b) in pairs for (i, j), c in weight.items()
        ]
        values, rows, columns = zip(*entries, strict=True)
        matrix = sparse.csr_array((values, (rows, columns)), shape=(len(row_of), len(basis) ** 2))
        total += matrix @ cp.vec(cp.Variable((len(basis),) * 2, PSD=True), order="C")
    return coefficients == total


def _mean_monomials(degree: int) -> np.ndarray:
    """The mean of each monomial over the unit disc, by quadrature that is exact for it."""
    angles = np.linspace(0, 2 * np.pi, 4 * degree, endpoint=False)
    return np.array(
        [2 / (i + j + 2) * np.mean(np.cos(angles) ** i * np.sin(angles) ** j) for i, j in _exponents(degree)]
    )


def _solved(aim: Any, constraints: list[Any], a: cp.Variable, degree: int, seconds: float) -> Outcome:
    problem = cp.Problem(aim, constraints)
    try:
        problem.solve(solver=cp.CLARABEL, time_limit=seconds)
    except cp.SolverError:
        return Outcome("failed", np.nan, None)
    if a.value is None:
        return Outcome(problem.status, np.nan, None)
    barrier = np.zeros((degree + 1, degree + 1))
    barrier[tuple(np.array(_exponents(degree)).T)] = a.value
    return Outcome(problem.status, problem.value, barrier)


_IDENTITY = (np.array([[0.0], [1]]), np.array([[0.0, 1]]))
_OUTSIDE = {exponent: -value for exponent, value in _disc(1).items()}


def scenario(plant: Plant, samples: Sequence[float], degree: int, top: int, reach: float, seconds: float) -> Outcome:
    """The literal programme, with γ = 0.99 and coefficients in [-1, 1]. X̂ is the disc of squared radius `reach`."""
    a, here = cp.Variable(len(_exponents(degree))), _composed(_IDENTITY, degree, top)
    constraints = [cp.abs(a) <= 1, _non_negative(-a, degree, [_OUTSIDE, _disc(reach)])]
    constraints += [
        _non_negative((_composed(plant(d), degree, top) - 0.99 * here) @ a, top, [_disc(1)]) for d in samples
    ]
    return _solved(cp.Maximize(_mean_monomials(degree) @ a), constraints, a, degree, seconds)


def known_distribution(
    plant: Plant, nodes: np.ndarray, weights: np.ndarray, degree: int, top: int, reach: float, seconds: float
) -> Outcome:
    """The stochastic programme, with the expectation taken by a quadrature rule that is exact for it."""
    a, rate = cp.Variable(len(_exponents(degree))), cp.Variable(nonneg=True)
    expected = sum(weight * _composed(plant(d), degree, top) for d, weight in zip(nodes, weights, strict=True))
    drift = (_composed(_IDENTITY, degree, top) - expected) @ a + rate * np.eye(len(expected))[0]
    constraints = [
        _non_negative(a, degree, [_disc(1)]),
        _non_negative(a - np.eye(a.size)[0], degree, [_OUTSIDE, _disc(reach)]),
        _non_negative(drift, top, [_disc(1)]),
    ]
    return _solved(cp.Minimize(rate + _mean_monomials(degree) @ a), constraints, a, degree, seconds)


def evaluate(barrier: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Horner's rule, in place."""
    total, row = np.zeros_like(x), np.empty_like(x)
    for i in range(len(barrier) - 1, -1, -1):
        row.fill(barrier[i, len(barrier) - 1 - i])
        for j in range(len(barrier) - 2 - i, -1, -1):
            row *= y
            row += barrier[i, j]
        total *= x
        total += row
    return total


def volume(barrier: np.ndarray, points: int) -> float:
    """The share of the unit disc where the barrier is positive, from at least this many points in the disc."""
    random, inside, positive = np.random.default_rng(0), 0, 0
    while inside < points:
        x, y = random.uniform(-1, 1, (2, CHUNK))
        safe = x * x + y * y <= 1
        inside += np.count_nonzero(safe)
        positive += np.count_nonzero(safe & (evaluate(barrier, x, y) > 0))
    return positive / inside


def worst_margins(barrier: np.ndarray, gamma: float, states: np.ndarray, disturbances: np.ndarray) -> np.ndarray:
    """The least of h(f(x, d)) - γ h(x) over the states, for each disturbance of ex1."""
    x, y = np.ascontiguousarray(states.T)
    floor, drift, gain, y_next = gamma * evaluate(barrier, x, y), x + 0.1 * y, 0.1 * x, y + 0.1 * (x**3 / 3 - x - y)
    return np.array([(evaluate(barrier, drift + gain * d, y_next) - floor).min() for d in disturbances])


def power_sums(samples: np.ndarray, low: float, high: float, degree: int) -> np.ndarray:
    """The sums of the powers of the samples in [low, high], scaled to [-1, 1]."""
    sums = np.zeros(degree + 1)
    for start in range(0, len(samples), CHUNK):
        chunk = samples[start : start + CHUNK]
        scaled, power = (
            (chunk - (low + high) / 2) * (2 / (high - low)),
            ((low <= chunk) & (chunk <= high)).astype(float),
        )
        for k in range(degree + 1):
            sums[k] += power.sum()
            power *= scaled
    return sums
