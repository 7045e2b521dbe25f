"""A local model of the certified volume: how a change of coefficients moves the barrier's zero set."""

from typing import NamedTuple

import numpy as np

from jaxcert._search.sampling import Cloud

_BAND = 0.03  # The share of the cloud that stands for the zero set.
_STIFFNESS = 0.03  # The weight of changes to the barrier away from its zero set.


class Move(NamedTuple):
    """‖metric @ (a - target)‖ is about the distance of the zero set of a from that of `target`.

    slope @ a is the steepness of a across that set, relative to the present barrier. Keeping it at one or more stops
    the barrier from shrinking to zero, which every condition would allow.
    """

    metric: np.ndarray
    target: np.ndarray
    slope: np.ndarray


def outwards(cloud: Cloud, coefficients: np.ndarray, stride: float) -> Move:
    """A step along the volume's gradient that moves the zero set outwards by about `stride`."""
    coloured = np.linalg.inv(cloud.whitening)
    coefficients = coefficients / np.linalg.norm(coloured @ coefficients)
    gradient = cloud.gradient(coefficients)
    steepness = np.linalg.norm(gradient, axis=0)
    steepness += 0.01 * steepness.mean() + 1e-6
    distance = np.abs(cloud.values @ coefficients) / steepness
    weights = np.exp(-((distance / (np.quantile(distance, _BAND) + 1e-9)) ** 2))
    weights /= weights.sum()
    near = weights > 1e-4 * weights.max()
    moves = cloud.values[near] / steepness[near, None]
    metric = np.linalg.qr(np.vstack([moves * np.sqrt(weights[near, None]), _STIFFNESS * coloured])).R
    target = coefficients + stride * np.linalg.solve(metric, np.linalg.solve(metric.T, weights[near] @ moves))
    slope = cloud.along(gradient * weights / steepness**2)
    return Move(metric, target, slope / max(slope @ coefficients, 1e-12))
