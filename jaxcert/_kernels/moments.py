"""Sums of monomials of the samples, in one streaming pass."""

import functools
import operator
from collections.abc import Iterable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxcert._kernels.devices import kernel, padded, spread
from jaxcert._model.frame import Frame
from jaxcert._model.polynomial import Exponent

ROWS = 2**18
_WIDTH = 32  # Partial sums side by side, so that the reduction vectorises.
_GROUP = 48  # Sums in one reduction. More would only lengthen compilation.


@kernel("exponents")
def _sums(rows: jax.Array, limits: jax.Array, exponents: tuple[Exponent, ...]) -> jax.Array:
    low, high, centre, inverse = limits
    columns = [rows[:, j].reshape(-1, _WIDTH) for j in range(rows.shape[1])]
    inside = functools.reduce(operator.and_, ((low[j] <= d) & (d <= high[j]) for j, d in enumerate(columns)))
    scaled = [jnp.where(inside, jnp.clip((d - centre[j]) * inverse[j], -1, 1), 0) for j, d in enumerate(columns)]

    @functools.cache
    def monomial(exponent: Exponent) -> jax.Array:
        if not any(exponent):
            return inside.astype(rows.dtype)
        index = max(j for j, power in enumerate(exponent) if power)
        return monomial(tuple(power - (j == index) for j, power in enumerate(exponent))) * scaled[index]

    values = tuple(map(monomial, exponents))
    sums = jax.lax.reduce(values, (0.0,) * len(values), lambda a, b: tuple(map(operator.add, a, b)), (0,))
    return jnp.stack(sums).sum(axis=1)


def power_sums(chunks: Iterable[np.ndarray], frame: Frame, exponents: Sequence[Exponent]) -> np.ndarray:
    """The sum of each monomial of the scaled rows, over the rows inside the frame's box, in float64."""
    centre, radius = frame.floats
    ends = np.array([[float(end) for end in side] for side in frame.box]).T
    limits = np.vstack([ends, centre, 1 / np.where(radius > 0, radius, 1)])
    groups = [tuple(exponents[start : start + _GROUP]) for start in range(0, len(exponents), _GROUP)]
    blocks = (chunk[start : start + ROWS] for chunk in chunks for start in range(0, len(chunk), ROWS))

    def work(rows: np.ndarray) -> list[jax.Array]:
        placed = jax.device_put(padded(rows, ROWS, np.nan))
        return [_sums(placed, limits, group) for group in groups]

    return sum((np.concatenate(each) for each in spread(work, blocks)), np.zeros(len(exponents)))
