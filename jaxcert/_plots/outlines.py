"""The outline of a set of states, from a test of membership alone."""

from collections.abc import Callable
from typing import Any

import contourpy
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from jaxcert._plots.view import View

Membership = Callable[[np.ndarray], np.ndarray]

_BISECTIONS = 16
_BAND = np.array([-2.0, -1.0, 2.0, 3.0])  # On a line a set is a band, taller than the range of a probability.


def outline(view: View, contains: Membership) -> Path:
    """A closed path round the states of the view that pass the test. Every vertex passes it too.

    Marching squares finds the edges of the grid that cross the boundary, and bisection finds the crossings.
    """
    xs, ys = [*view.grid, _BAND][:2]
    nodes = np.stack(np.meshgrid(xs, ys), axis=-1)
    inside = np.pad(contains(view.states(nodes[1:-1, 1:-1])), 1)
    marching: Any = contourpy.contour_generator(z=inside.astype(float), fill_type="OuterCode")
    rings, codes = marching.filled(0.5, 2)
    if not rings:
        return Path(np.empty((0, 2)))
    rows_and_columns = np.concatenate(rings)[:, ::-1].T
    first, second = (tuple(rounded(rows_and_columns).astype(int)) for rounded in (np.floor, np.ceil))
    ordered = inside[first][:, None]
    within, beyond = np.where(ordered, nodes[first], nodes[second]), np.where(ordered, nodes[second], nodes[first])
    for _ in range(_BISECTIONS):
        middle = (within + beyond) / 2
        passes = contains(view.states(middle))[:, None]
        within, beyond = np.where(passes, middle, within), np.where(passes, beyond, middle)
    return Path(within, np.concatenate(codes))


def shade(ax: Axes, view: View, contains: Membership, label: str | None, **style: Any) -> np.ndarray:
    """Draw a set, and return the vertices of its outline. The legend says so where the picture misses it."""
    path = outline(view, contains)
    vertices = np.asarray(path.vertices)
    if label is not None and not len(vertices):
        label += " (not in this slice)" if view.held else " (empty, or too small to draw)"
    ax.add_patch(PathPatch(path, label=label, joinstyle="round", **style))
    return vertices
