"""Estimates of a programme's memory, made before it is built."""

from collections.abc import Sequence

from jaxcert._errors import InputError
from jaxcert._model.polynomial import monomial_count

MEMORY_LIMIT = 12 * 2**30


def require_memory(rows: int, grams: Sequence[tuple[int, int]], dense: bool = False) -> None:
    """Refuse a programme that is too large. `grams` has the side of each Gram matrix and the rows that it enters.

    A `dense` solver, such as Clarabel, holds a matrix over all pairs of entries of each Gram matrix.
    """
    needed = 8 * (4 * rows**2 + 4 * max((side**2 * used for side, used in grams), default=0))
    needed += sum(1000 * side**2 + 16 * dense * side**4 for side, _ in grams)
    if needed > MEMORY_LIMIT:
        raise InputError(
            f"The semidefinite programme would need about {needed / 2**30:,.0f} GiB of memory, past the limit of "
            f"{MEMORY_LIMIT // 2**30} GiB. Reduce the degree, the number of states, or the number of pieces."
        )


def require_barrier_fits(states: int, degree: int) -> None:
    """Refuse at once a barrier for which even the smallest programme is too large."""
    rows = monomial_count(states, degree)
    require_memory(2 * rows, [(monomial_count(states, degree // 2), rows)])
