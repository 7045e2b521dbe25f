"""The volume that `tolerance` certifies, beside the largest invariant set for the same box, found by gridding."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

import jaxcert
from benchmarks.common import table
from benchmarks.plants import PLANTS

SIDE = 1001


def largest_invariant_share(name: str, box: Iterable[list[float]]) -> float:
    """Remove grid points with a successor whose nearest grid point is gone, until none is left to remove."""
    step, widths, safe = PLANTS[name]
    grid = np.meshgrid(*(np.linspace(-width, width, SIDE) for width in widths), indexing="ij")
    successors = []
    for noise in itertools.product(*(np.linspace(low, high, 3) for low, high in box)):
        after = step(*grid, *noise)
        i, j = (
            np.rint((each / width + 1) * (SIDE - 1) / 2).astype(int) for each, width in zip(after, widths, strict=True)
        )
        successors.append(np.where(safe(*after), i * SIDE + j, SIDE**2).ravel())
    kept = np.append(safe(*grid).ravel(), False)
    total, before = kept.sum(), 0
    while kept.sum() != before:
        before = kept.sum()
        for each in successors:
            kept[:-1] &= kept[each]
    return float(before / total)


def rows() -> Iterator[list[object]]:
    for name in PLANTS:
        result = jaxcert.certify(jaxcert.example(name))
        largest = largest_invariant_share(name, result.box.values())
        yield [
            name,
            result.degree,
            result.volume,
            largest,
            f"{result.volume / largest:.1%}",
            f"{result.seconds['total']:.1f}",
        ]


if __name__ == "__main__":
    table("Default settings", ("Example", "Degree", "Volume", "Largest invariant set", "Share", "Seconds"), rows())
