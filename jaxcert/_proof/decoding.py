"""JSON data to a certificate's content. Every type and size is checked; whether the claim follows is not."""

import json
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, TypeVar

from jaxcert._errors import InputError, shorten
from jaxcert._methods.records import Claim, Evidence, Moment
from jaxcert._model import settings
from jaxcert._model.approximation import Approximant
from jaxcert._model.document import Place, at, table
from jaxcert._model.expression import SMOOTH
from jaxcert._model.frame import Frame
from jaxcert._model.plant import Domain
from jaxcert._model.polynomial import Exponent, TermList
from jaxcert._model.problem import exact_decimal, from_document
from jaxcert._model.rational import Interval, Rational, rational
from jaxcert._proof import barrier_text
from jaxcert._proof.encoding import CLAIM_NUMBERS, FORMAT, ORDERED
from jaxcert._proof.records import Argument, Content, Majorant, Proof, Square

MAX_FILE_BYTES = 256 * 2**20
MAX_BASIS = 1000
MAX_POWER = 200
MAX_LIST = 100_000

T = TypeVar("T")


class _Field:
    """A value of the file, and its place for messages."""

    def __init__(self, value: Any, place: Place = ()) -> None:
        self.value, self.place = value, place

    def fail(self, expected: str) -> NoReturn:
        with at(*self.place):
            raise InputError(
                f"Expected {expected}, got {'nothing' if self.value is None else shorten(str(self.value))}."
            )

    def keys(self, *known: str) -> "_Field":
        table(self.value, *self.place, known=known or None)
        return self

    def __getitem__(self, key: str) -> "_Field":
        return _Field(self.keys().value.get(key), (*self.place, key))

    def optional(self, read: Callable[["_Field"], T], default: Any = None) -> T:
        return default if self.value is None else read(self)

    def each(self, read: Callable[["_Field"], T], most: int = MAX_LIST, least: int = 0) -> tuple[T, ...]:
        if not isinstance(self.value, list) or not least <= len(self.value) <= most:
            self.fail(f"a list of {most} entries" if least == most else f"a list of at most {most} entries")
        return tuple(read(_Field(item, (*self.place, index))) for index, item in enumerate(self.value))

    def by_name(self, names: Sequence[str], read: Callable[["_Field"], T]) -> tuple[T, ...]:
        return tuple(read(self.keys(*names)[name]) for name in names)

    def of_type(self, kind: type[T], expected: str) -> T:
        return self.value if type(self.value) is kind else self.fail(expected)

    def text(self) -> str:
        return self.of_type(str, "text")

    def choice(self, known: Sequence[str]) -> str:
        return self.value if self.text() in known else self.fail(f"one of {', '.join(known)}")

    def whole(self, low: int = 0, high: int = settings.MAX_SAMPLES) -> int:
        fits = type(self.value) is int and low <= self.value <= high
        return self.value if fits else self.fail(f"a whole number from {low} to {high}")

    def number(self) -> Rational:
        with at(*self.place):
            value = rational(self.value)
        return value if abs(value) < 10**250 else self.fail("a number below 1e250")

    def interval(self) -> Interval:
        low, high = self.each(_Field.number, 2, 2)
        return (low, high) if low <= high else self.fail("[low, high] with low <= high")

    def exponent(self, variables: int) -> Exponent:
        powers = self.each(lambda power: power.whole(0, MAX_POWER), variables)
        return powers + (0,) * (variables - len(powers))

    def terms(self, variables: int) -> TermList:
        pairs = self.each(lambda entry: entry.each(lambda item: item, 2, 2))
        return tuple((exponent.exponent(variables), value.number()) for exponent, value in pairs)

    def integers(self, count: int) -> tuple[int, ...]:
        row = self.value
        fits = isinstance(row, list) and len(row) == count and all(type(x) is int and -(2**64) < x < 2**64 for x in row)
        return tuple(row) if fits else self.fail(f"{count} whole numbers below 2^64")


def from_json(text: str) -> Any:
    """The data of a certificate file of a format that this version reads."""
    try:
        data = json.loads(text, parse_float=exact_decimal, parse_constant=str, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"It is not valid JSON: {str(error).rstrip('.')}.") from None
    if not isinstance(data, dict) or type(data.get("format")) is not int:
        raise InputError("It is not a jaxcert certificate: it has no format number.")
    if data["format"] != FORMAT:
        raise InputError(f"It has format {data['format']}, and this version reads format {FORMAT}. Upgrade jaxcert.")
    return data


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A repeated key would let a person read one claim while the checker reads another."""
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return found


def decode(data: Any) -> Content:
    top = _Field(data).keys("format", "problem", "claim", "evidence", "barrier", "proof")
    problem = from_document(_in_order(top["problem"].keys(), top["proof"]["order"].keys(*ORDERED)))
    with at("barrier"):
        barrier = barrier_text.read(top["barrier"].text(), problem.states)
    proof = _proof(top["proof"], problem.states, problem.disturbances)
    return Content(problem, _claim(top["claim"]), _evidence(top["evidence"], problem.disturbances), barrier, proof)


def _in_order(problem: _Field, order: _Field) -> dict[str, Any]:
    """The problem with its tables in the recorded order, whatever a JSON tool has done to their keys."""
    document = dict(problem.value)
    for key in (key for key in ORDERED if isinstance(document.get(key), dict)):
        listed = {name: document[key][name] for name in order[key].each(_Field.text) if name in document[key]}
        document[key] = listed | document[key]
    return document


def _claim(claim: _Field) -> Claim:
    claim.keys("method", "degree", "delta", "horizon", *CLAIM_NUMBERS)
    return Claim(
        claim["method"].choice(settings.METHODS),
        claim["degree"].whole(1, settings.MAX_DEGREE),
        claim["delta"].number(),
        claim["horizon"].whole(1, settings.MAX_HORIZON),
        **{name: claim[key].optional(_Field.number) for key, name in CLAIM_NUMBERS.items()},
    )


def _evidence(evidence: _Field, names: Sequence[str]) -> Evidence:
    def box(field: _Field) -> tuple[Interval, ...]:
        return field.by_name(names, _Field.interval)

    def moment(field: _Field) -> tuple[Exponent, Moment]:
        field.keys("exponent", "mean", "mean_square", "interval")
        found = Moment(field["mean"].number(), field["mean_square"].number(), *field["interval"].interval())
        return field["exponent"].exponent(len(names)), found

    evidence.keys(*Evidence.__dataclass_fields__)
    return Evidence(
        samples=evidence["samples"].whole(),
        digest=evidence["digest"].text(),
        drawn=evidence["drawn"].of_type(bool, "true or false"),
        assume_iid=evidence["assume_iid"].of_type(bool, "true or false"),
        warnings=evidence["warnings"].each(_Field.text, 1000),
        box=evidence["box"].optional(box, ()),
        ranks=evidence["ranks"].optional(lambda f: f.by_name(names, lambda pair: pair.each(_Field.whole, 2, 2)), ()),  # type: ignore[arg-type,return-value]
        cells=evidence["cells"].optional(lambda cells: cells.each(box), ()),
        pilot=evidence["pilot"].optional(_Field.whole, 0),
        moments=dict(evidence["moments"].optional(lambda moments: moments.each(moment, 2000), ())),
        feature_bound=evidence["feature_bound"].optional(_Field.number),
    )


def _proof(proof: _Field, states: Sequence[str], noises: Sequence[str]) -> Proof:
    proof.keys("order", "boxes", "approximants", "slacks", "domain", "witness", "conditions")
    boxes, conditions = proof["boxes"].keys("states", "initial", "disturbances"), proof["conditions"].keys()
    variables = 2 * len(states) + len(noises) + 1
    return Proof(
        Frame(boxes["states"].by_name(states, _Field.interval)),
        boxes["initial"].optional(lambda box: Frame(box.by_name(states, _Field.interval))),
        Frame(boxes["disturbances"].by_name(noises, _Field.interval)),
        proof["approximants"].each(_approximant, 1000),
        proof["slacks"].each(_Field.number),
        proof["witness"].by_name(states, _Field.number),
        {name: _argument(conditions[name], variables) for name in conditions.value},
        proof["domain"].optional(lambda domain: _domain(domain, states)),
    )


def _domain(field: _Field, states: Sequence[str]) -> Domain:
    field.keys("box", "terms")
    return Domain(field["box"].by_name(states, _Field.interval), field["terms"].terms(len(states)))


def _approximant(field: _Field) -> Approximant:
    field.keys("function", "interval", "coefficients", "remainder")
    coefficients = field["coefficients"].each(_Field.number, 64)
    function = field["function"].choice((*SMOOTH, "inverse"))
    return Approximant(function, *field["interval"].interval(), coefficients, field["remainder"].number())


def _argument(field: _Field, variables: int) -> Argument:
    def split(entry: _Field) -> tuple[Exponent, int]:
        return entry.keys("label", "order")["label"].exponent(variables), entry["order"].whole(1, MAX_POWER)

    def majorant(entry: _Field) -> Majorant:
        return Majorant(entry.keys("label", "terms")["label"].exponent(variables), entry["terms"].terms(variables))

    def square(entry: _Field) -> Square:
        entry.keys("inequalities", "basis", "shift", "factor")
        basis = entry["basis"].each(lambda item: item.exponent(variables), MAX_BASIS, 1)
        if len(set(basis)) < len(basis):
            entry["basis"].fail("distinct monomials")
        factor = entry["factor"].each(lambda row: row.integers(len(basis)), len(basis))
        return Square(entry["inequalities"].each(_Field.whole, 4), basis, factor, entry["shift"].whole(-1000, 1000))

    field.keys("split", "majorants", "parts")
    parts = field["parts"].each(lambda part: part.each(square))
    return Argument(field["split"].each(split, 32), field["majorants"].each(majorant), parts)
