"""The certified probability, with every rounding error counted against it."""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import flint
import numpy as np

from jaxcert._methods.records import Claim
from jaxcert._model.floating import Terms, horner
from jaxcert._model.plant import Plant
from jaxcert._model.polynomial import Polynomial
from jaxcert._model.rational import Q, ball_bounds, float_down, precise


def ceiling(claim: Claim, horizon: int) -> float:
    """(1 - ε)^horizon for a robust barrier, and 1 - horizon * λ for a stochastic one, rounded down."""
    if claim.rate is not None:
        return float_down(max(1 - horizon * claim.rate, Q(0)))
    if horizon <= 100:
        return float_down((1 - claim.epsilon) ** horizon)
    with precise():
        power = flint.arb(1 - claim.epsilon) ** horizon
        return float_down(ball_bounds(power)[0]) if power > 1e-300 else 0.0


def initial_probability(claim: Claim, horizon: int) -> float:
    """The bound that holds at every state of the initial set."""
    if claim.level is None:
        return 0.0
    if claim.rate is None:
        return ceiling(claim, horizon) if claim.level > 0 else 0.0
    return float_down(min(max(1 - horizon * claim.rate - claim.level, Q(0)), Q(1)))


class Bound:
    """The certified probability on arrays of NumPy or of JAX, also under `jit`, `vmap` and float32."""

    def __init__(self, plant: Plant, claim: Claim, scaled_barrier: Polynomial) -> None:
        geometry = plant.geometry
        self.claim = claim
        self.centre, self.radius = (each.tolist() for each in geometry.frame.floats)
        self.offset = max(abs(c) / r for c, r in zip(self.centre, self.radius, strict=True))
        self.barrier = Terms.of(scaled_barrier)
        self.faces = [Terms.of(each) for each in geometry.safe.constraints]
        self.obstacles = [[Terms.of(each) for each in obstacle] for obstacle in geometry.obstacles]

    def __call__(self, states: Any, horizon: int, xp: Any) -> Any:
        unit = float(xp.finfo(states.dtype).eps) / 2
        scaled = [(states[..., j] - c) / r for j, (c, r) in enumerate(zip(self.centre, self.radius, strict=True))]
        # Not `any(abs > 1)`, so that NaN is outside. Clipping keeps states far outside from overflowing.
        safe = functools.reduce(operator.and_, (abs(u) <= 1 for u in scaled))
        scaled = [xp.clip(u, -1, 1) for u in scaled]
        for face in self.faces:
            safe &= self._ends(face, scaled, unit)[0] >= 0
        for obstacle in self.obstacles:
            safe &= functools.reduce(operator.or_, (self._ends(face, scaled, unit)[1] < 0 for face in obstacle))
        low, high = self._ends(self.barrier, scaled, unit)
        top = np.dtype(states.dtype).type(best := ceiling(self.claim, horizon))
        top = top if float(top) <= best else np.nextafter(top, 0 * top)
        if self.claim.rate is None:
            return xp.where(safe & (low > 0), top, 0 * top)
        return xp.where(safe & xp.isfinite(high), xp.clip(top - high - 4 * unit, 0, 1), 0 * top)

    def _ends(self, polynomial: Terms, scaled: Sequence[Any], unit: float) -> tuple[Any, Any]:
        """Bounds of a polynomial's true value, from the standard error analysis of Horner's rule and of the scaling."""
        degree, sizes = int(polynomial.exponents.sum(axis=1).max(initial=0)), np.abs(polynomial.coefficients)
        value = horner(polynomial.shape, polynomial.coefficients.tolist(), scaled) + 0 * scaled[0]
        size = horner(polynomial.shape, sizes.tolist(), [abs(u) for u in scaled])
        shift = 3 * unit * self.offset  # What the rounded centre does to a scaled state.
        error = (6 * degree + len(scaled) + 6) * unit * size + float(sizes.sum()) * degree * shift * (
            1 + shift
        ) ** degree
        return value - error - 1e-30, value + error + 1e-30
