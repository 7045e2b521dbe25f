"""The true dynamics of the bundled non-polynomial examples, written apart from their problem files."""

from collections.abc import Callable

import numpy as np

Pair = tuple[np.ndarray, np.ndarray]


def pendulum(theta: np.ndarray, omega: np.ndarray, d: np.ndarray) -> Pair:
    torque = np.minimum(np.maximum(-25 * theta - 7 * omega, -6), 6)
    return theta + omega / 20, omega + (9.81 * np.sin(theta) + torque + d) / 20


def switched(x: np.ndarray, v: np.ndarray, d: np.ndarray) -> Pair:
    return x + v / 10, 0.88 * v + (d - x + (x > 0.3) * (0.5 - 2 * x)) / 10


def lane(offset: np.ndarray, heading: np.ndarray, wind: np.ndarray, error: np.ndarray) -> Pair:
    steering = -np.minimum(np.maximum(offset / 20 + 0.6 * heading, -0.05), 0.05) - error / 20
    return offset + 1.5 * np.sin(heading) + wind / 10, heading + np.tan(steering) / 1.8


def obstacle(x: np.ndarray, y: np.ndarray, dx: np.ndarray, dy: np.ndarray) -> Pair:
    return 0.9 * x + 0.05 * y + dx / 10, 0.9 * y - 0.05 * x + dy / 10


# name: the dynamics, the half-widths of the safe set's box, and the safe set
PLANTS: dict[str, tuple[Callable[..., Pair], tuple[float, float], Callable[..., np.ndarray]]] = {
    "pendulum": (pendulum, (0.5, 1.5), lambda a, b: (abs(a) <= 0.5) & (abs(b) <= 1.5)),
    "switched": (switched, (1, 1), lambda a, b: np.hypot(a, b) <= 1),
    "lane": (lane, (0.9, 0.12), lambda a, b: (abs(a) <= 0.9) & (abs(b) <= 0.12)),
    "obstacle": (obstacle, (1, 1), lambda a, b: (np.hypot(a, b) <= 1) & (np.hypot(a - 0.6, b) > 0.2)),
}
