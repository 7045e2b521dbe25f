"""What a certificate claims, and the evidence that the claim rests on."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxcert._model.frame import Frame
from jaxcert._model.polynomial import Exponent
from jaxcert._model.rational import Interval, Rational


@dataclass(frozen=True)
class Claim:
    """The numbers in a guarantee. `rate` is λ, and `level` bounds the barrier on the initial set."""

    method: str
    degree: int
    delta: Rational
    horizon: int
    epsilon: Rational = None
    gamma: Rational = None
    rate: Rational = None
    tau: Rational = None
    coefficient_bound: Rational = None
    level: Rational = None


class Moment(NamedTuple):
    """The sample means of a monomial of the scaled disturbances and of its square, and an interval for its mean."""

    mean: Rational
    mean_square: Rational
    low: Rational
    high: Rational


@dataclass(frozen=True)
class Evidence:
    """What a method keeps of the samples. Each method uses some of the fields."""

    samples: int = 0
    digest: str = ""
    drawn: bool = False
    assume_iid: bool = False
    warnings: tuple[str, ...] = ()
    box: tuple[Interval, ...] = ()
    ranks: tuple[tuple[int, int], ...] = ()
    cells: tuple[tuple[Interval, ...], ...] = ()
    pilot: int = 0
    moments: Mapping[Exponent, Moment] = field(default_factory=dict)
    feature_bound: Rational = None


class SampleStream(Protocol):
    """Samples as the methods see them: rows that can be passed over more than once."""

    @property
    def count(self) -> int: ...

    def chunks(self, start: int = 0, stop: int | None = None) -> Iterator[np.ndarray]: ...

    def remembered(self, key: Any, compute: Callable[[], Any]) -> Any: ...


# Sums, over the rows inside the frame's box, of each monomial of the scaled row.
PowerSums = Callable[[Iterable[np.ndarray], Frame, Sequence[Exponent]], np.ndarray]
