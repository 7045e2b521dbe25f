"""Trajectories of the true dynamics, with disturbances resampled from a pool."""

import jax
import numpy as np

from jaxcert._kernels.devices import kernel, padded, spread
from jaxcert._kernels.margins import scaling_of, step
from jaxcert._kernels.sets import SafeStates
from jaxcert._model.geometry import Geometry
from jaxcert._model.system import Dynamics

RUNS = 2**12
POOL = 2**20


@kernel("dynamics")
def _survive(
    starts: jax.Array, pool: jax.Array, counts: jax.Array, safe: SafeStates, scaling: jax.Array, dynamics: Dynamics
) -> jax.Array:
    size, horizon, seed, batch = counts
    key = jax.random.fold_in(jax.random.key(seed), batch)

    def advance(time: jax.Array, carry: tuple[list[jax.Array], jax.Array]) -> tuple[list[jax.Array], jax.Array]:
        noise = pool[jax.random.randint(jax.random.fold_in(key, time), (len(starts),), 0, size)]
        after = step(dynamics, scaling, carry[0], list(noise.T))
        return after, carry[1] & safe.contain(after)

    return jax.lax.fori_loop(0, horizon, advance, (list(starts.T), safe.contain(list(starts.T))))[1]


def stay_safe(
    dynamics: Dynamics, geometry: Geometry, starts: np.ndarray, pool: np.ndarray, horizon: int, seed: int
) -> np.ndarray:
    """Whether the run from each scaled state stays safe for `horizon` steps. The pool has at most `POOL` rows."""
    safe, scaling, filled = SafeStates.of(geometry), scaling_of(geometry.frame), padded(pool, POOL, 0.0)

    def work(start: int) -> jax.Array:
        counts = np.array([len(pool), horizon, seed, start // RUNS])
        return _survive(padded(starts[start : start + RUNS], RUNS), filled, counts, safe, scaling, dynamics)

    return np.concatenate(list(spread(work, range(0, len(starts), RUNS))))[: len(starts)]
