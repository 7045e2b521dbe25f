"""The plant as the conditions see it: polynomial pieces in scaled variables."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from jaxcert._errors import InputError
from jaxcert._model.approximation import Approximant
from jaxcert._model.enclosure import Encloser, Enclosure, Library
from jaxcert._model.frame import Frame
from jaxcert._model.geometry import Geometry
from jaxcert._model.pieces import MAX_PIECES, Branch
from jaxcert._model.polynomial import Polynomial, Ring, norm, normalised, ring_of
from jaxcert._model.rational import Q, Rational, round_up
from jaxcert._model.region import Region
from jaxcert._model.system import System

_LARGEST_STEP = 10**12


@dataclass(frozen=True, eq=False)
class Piece:
    """On `region`, the state is `placement`, and the true next state is `update` for some values of the remainders."""

    label: str
    region: Region
    placement: tuple[Polynomial, ...]
    update: tuple[Polynomial, ...]
    switches_on_noise: bool


@dataclass(frozen=True, eq=False)
class Plant:
    """Pieces that cover every safe state and every disturbance in the box of `noise`.

    The ring's variables, each in [-1, 1], are: the states, the disturbances, one remainder for each state, and the
    indicator that the disturbance lies in its box. All but the states are called inputs.
    """

    system: System
    geometry: Geometry
    noise: Frame
    approximants: tuple[Approximant, ...]
    pieces: tuple[Piece, ...]

    @property
    def ring(self) -> Ring:
        return self.geometry.safe.ring

    @property
    def states(self) -> int:
        return self.geometry.states

    @property
    def noise_variables(self) -> range:
        return range(self.states, self.states + len(self.noise.box))

    @property
    def indicator(self) -> Polynomial:
        return self.ring.gens()[-1]

    @property
    def images(self) -> list[tuple[str, Region, tuple[Polynomial, ...]]]:
        """Named regions and maps whose images, with the safe set, must lie in X̂."""
        found = [(f"piece{piece.label}", piece.region, piece.update) for piece in self.pieces]
        start = self.geometry.start
        return found if start is None else [*found, ("initial", start.region, start.placement)]

    @cached_property
    def outer_radii(self) -> tuple[Rational, ...]:
        """The half-widths of a box that holds the safe set, the initial set and every next state."""
        reach = [
            max([Q(1), *(round_up(region.absolute_bound(image[j]), 3) for _, region, image in self.images)])
            for j in range(self.states)
        ]
        return (*reach, *self.geometry.safe.radii[self.states :])

    def within(self, cell: Frame) -> "Plant":
        """The plant for the disturbances in a smaller box, which may be a single point."""
        inner = list(self.ring.gens())
        span = slice(self.noise_variables.start, self.noise_variables.stop)
        inner[span] = self.noise.shrink(cell.expand(inner[span]))
        pieces = []
        for piece in self.pieces:
            region = Region.in_unit_box(self.ring, [normalised(g.compose(*inner)) for g in piece.region.constraints])
            if not any(region.termwise_maximum(g) < 0 for g in region.constraints):
                pieces.append(
                    replace(piece, region=region, update=tuple(each.compose(*inner) for each in piece.update))
                )
        return replace(self, noise=cell, pieces=tuple(pieces))


@lru_cache(maxsize=32)
def build_plant(system: System, noise: Frame, approximants: tuple[Approximant, ...] | None = None) -> Plant:
    """Enclose the dynamics with the given approximants, or with ones fitted for the purpose."""
    states = len(system.states)
    geometry = Geometry.scaled(system.sets, ring_of(2 * states + len(noise.box) + 1))
    if approximants is None:
        library = Library(is_open=True)
        pieces = _pieces(system, geometry, noise, library)
        if not library.approximants:
            return Plant(system, geometry, noise, (), pieces)
        approximants = tuple(library.approximants)  # Enclose again as the checker will, with the library closed.
    pieces = _pieces(system, geometry, noise, Library(list(approximants)))
    return Plant(system, geometry, noise, approximants, pieces)


def _pieces(system: System, geometry: Geometry, noise: Frame, library: Library) -> tuple[Piece, ...]:
    states, frame, gens = geometry.states, geometry.frame, geometry.safe.ring.gens()
    values = frame.expand(gens[:states]) + noise.expand(gens[states : -states - 1])
    variables = dict(zip(system.states + system.dynamics.disturbances, values, strict=True))
    noises = frozenset(system.dynamics.disturbances)
    found = itertools.chain.from_iterable(
        Branch(label, Encloser(variables, cell, library, noises), gens[:states]).pieces(system.dynamics.updates)
        for label, cell in geometry.cells.items()
    )
    pieces: list[Piece] = []
    for branch, enclosures in found:
        if len(pieces) == MAX_PIECES:
            raise InputError(f"The dynamics have more than the limit of {MAX_PIECES} pieces. Merge some.")
        trimmed = map(Enclosure.trimmed, enclosures)
        update = frame.shrink(
            [e.polynomial + e.remainder * w for e, w in zip(trimmed, gens[-states - 1 : -1], strict=True)]
        )
        for name, each in zip(system.states, update, strict=True):
            if norm(each) > _LARGEST_STEP:
                raise InputError(
                    f"One step can move {name} over 1e12 times the width of the safe set. Check the units."
                )
        pieces.append(Piece(branch.label, branch.encloser.region, branch.placement, tuple(update), branch.noisy))
    return tuple(pieces)
