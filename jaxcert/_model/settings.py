"""The options of `certify`: their ranges, their defaults, and how a problem's own defaults join them."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import flint

from jaxcert._errors import InputError, shorten, suggestion
from jaxcert._model.rational import Q, Rational, ball_bounds, precise, rational, round_down

METHODS = ("tolerance", "scenario", "vc", "robust-set", "moments", "rademacher", "known-distribution")
SOLVERS = ("auto", "mosek", "qics", "clarabel", "scs")
MAX_DEGREE = 30
MAX_HORIZON = 10**12
MAX_SAMPLES = 10**11


def whole(name: str, value: object, low: int, high: int) -> int:
    """A whole number in a range. A float such as 1e6 counts."""
    exact = _number(name, value)
    if exact.q != 1 or not low <= exact <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, got {shorten(str(value))}.")
    return int(exact.p)


def _number(name: str, value: object) -> Rational:
    try:
        return rational(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def share(name: str, value: object) -> Rational:
    """A number strictly between 0 and 1."""
    exact = _number(name, value)
    if not 0 < exact < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, got {shorten(str(value))}.")
    if exact < Q(10) ** -100:
        raise InputError(f"{name} is below the limit of 1e-100.")
    return exact


def _positive(name: str, value: object) -> Rational:
    exact = _number(name, value)
    if not Q(10) ** -30 < exact < 10**30:
        raise InputError(f"{name} must be a positive number between 1e-30 and 1e30, got {shorten(str(value))}.")
    return exact


def _degree(name: str, value: object) -> int:
    degree = whole(name, value, 1, MAX_DEGREE)
    if degree % 2:
        raise InputError(f"degree must be even, since sums of squares are, got {degree}. Try {degree + 1}.")
    return degree


def _choice(name: str, value: object, known: tuple[str, ...]) -> str:
    if (chosen := str(value).strip().lower().replace("_", "-")) not in known:
        raise InputError(f"Unknown {name} {shorten(str(value))}. {suggestion(chosen, known)}")
    return chosen


def _switch(name: str, value: object) -> bool:
    if not isinstance(value, numbers.Integral) or value not in (0, 1):
        raise InputError(f"{name} must be true or false, got {shorten(str(value))}.")
    return bool(value)


_READERS: dict[str, Callable[[str, object], Any]] = {
    "method": partial(_choice, known=METHODS),
    "degree": _degree,
    **dict.fromkeys(("epsilon", "probability", "delta", "gamma", "tau"), share),
    "horizon": partial(whole, low=1, high=MAX_HORIZON),
    "coefficient_bound": _positive,
    "draw": partial(whole, low=1, high=MAX_SAMPLES),
    "seed": partial(whole, low=0, high=2**63 - 1),
    "solver": partial(_choice, known=SOLVERS),
    "time_limit": _positive,
    "assume_iid": _switch,
    "search": _switch,
}
OPTIONS = tuple(_READERS)


def read_options(options: Mapping[str, object]) -> dict[str, Any]:
    """The options that are set, each checked and made exact."""
    read = {}
    for key, value in options.items():
        name = str(key).replace("-", "_")
        if name not in _READERS:
            raise InputError(f"Unknown option {shorten(str(key))}. {suggestion(name, _READERS)}")
        if value is not None:
            read[name] = _READERS[name](name, value)
    if "epsilon" in read and "probability" in read:
        raise InputError("Give epsilon or probability, not both: each settles the other.")
    return read


@dataclass(frozen=True)
class Settings:
    """Checked options. `given` names those that the caller set, as opposed to defaults."""

    method: str = "tolerance"
    degree: int = 0  # Zero until a method has settled it.
    epsilon: Rational = field(default_factory=lambda: Q(1, 100))
    delta: Rational = field(default_factory=lambda: Q(1, 1000))
    horizon: int = 1
    gamma: Rational = None
    tau: Rational = None
    coefficient_bound: Rational = None
    draw: int | None = None
    seed: int = 0
    solver: str = "auto"
    time_limit: Rational = 3600
    assume_iid: bool = False
    search: bool = True
    given: frozenset[str] = frozenset()

    @classmethod
    def of(cls, defaults: Mapping[str, object], options: Mapping[str, object]) -> "Settings":
        """The caller's options over the problem's defaults."""
        given, merged = read_options(options), read_options(defaults)
        if "epsilon" in given:
            merged.pop("probability", None)
        merged |= given
        if "probability" in merged:
            merged["epsilon"] = _epsilon_for(merged.pop("probability"), merged.get("horizon", 1))
        return cls(**merged, given=frozenset(given))


def _epsilon_for(probability: Rational, horizon: int) -> Rational:
    """A short decimal ε with (1 - ε)^horizon >= probability."""
    if horizon == 1:
        return 1 - probability
    with precise(512):
        return round_down(ball_bounds(-(flint.arb(probability).log() / horizon).expm1())[0], 8)
