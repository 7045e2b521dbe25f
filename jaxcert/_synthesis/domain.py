"""A part of the safe set from which no simulated run fails, for plants that have no barrier on all of it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxcert._kernels.rollouts import RUNS, stay_safe
from jaxcert._model.polynomial import TermList
from jaxcert._search.sampling import Cloud, next_states
from jaxcert._sos.programme import rounded
from jaxcert._synthesis.task import Task

SHARES = (0.97, 0.8, 0.4)  # Of the states that a fitted polynomial separates from all that fail.
MAX_STEPS = 20_000
_DEGREE = 4


class Domain(NamedTuple):
    """The states where a polynomial is non-negative, a cloud of them, and their share of the safe states."""

    polynomial: TermList
    cloud: Cloud
    share: float


def domains(task: Task) -> Iterator[Domain]:
    """Ever smaller domains. Each stays clear of the states that fail, and so of unstable equilibria."""
    points = task.cloud.points[:RUNS]
    with task.stage("search"):
        survives = _survives(task, points)
    if survives.sum() < 8 or survives.all():
        return
    basis = tuple(each for each in task.basis if sum(each) <= _DEGREE)
    coefficients = _separating(Cloud(points, basis), survives)
    values = Cloud(task.cloud.points, basis).values @ coefficients
    clear = values[values > values[:RUNS][~survives].max()]
    for share in SHARES if len(clear) > 4 * len(task.basis) else ():
        level = np.quantile(clear, 1 - share)
        shifted = coefficients - level * (np.arange(len(basis)) == 0)
        polynomial = tuple(zip(basis, rounded(shifted / np.abs(shifted).max(), 30), strict=True))
        yield Domain(polynomial, Cloud(task.cloud.points[values > level], task.basis), float(np.mean(values > level)))


def _survives(task: Task, points: np.ndarray) -> np.ndarray:
    """Whether each state stays safe, for long enough to cross the set many times, under extreme disturbances."""
    plant = task.plant
    corners = np.unique(np.random.default_rng(0).choice([-1.0, 1.0], (32, len(plant.noise.box))), axis=0)[:8]
    moves = next_states(plant, np.hstack([points, np.tile(corners[0], (len(points), 1))])) - points
    steps = int(min(60 / (np.nanmedian(np.linalg.norm(moves, axis=1)) + 1e-9) + 60, MAX_STEPS))
    pools = plant.noise.to_user(corners)
    runs = (
        stay_safe(plant.system.dynamics, plant.geometry, points, pool, steps, 0) for pool in (*pools[:, None], pools)
    )
    return np.all(list(runs), axis=0)


def _separating(cloud: Cloud, inside: np.ndarray) -> np.ndarray:
    """A polynomial that is high on the marked points: weighted logistic regression, by Newton's method."""
    values, weights = cloud.values @ cloud.whitening, np.where(inside, 1.0, 5.0) / len(inside)
    c, ridge = np.zeros(values.shape[1]), 1e-8
    for _ in range(25):
        chance = (1 + np.tanh(values @ c / 2)) / 2
        curvature = (values.T * (weights * (chance * (1 - chance) + 1e-9))) @ values + ridge * np.eye(len(c))
        c -= np.linalg.solve(curvature, values.T @ (weights * (chance - inside)) + ridge * c)
    return cloud.whitening @ c
