"""The arguments that commands share. Numbers stay text, so that decimals are exact and mistakes get one message."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import jaxcert
from jaxcert._errors import InputError, shorten

Command = Callable[..., None]


def _option(metavar: str, text: str, *flags: str, panel: str | None = None) -> Any:
    return Option(*flags, metavar=metavar, help=text, show_default=False, rich_help_panel=panel)


def _reading(metavar: str, text: str) -> Any:
    return _option(metavar, text, panel="Reading a sample file")


ProblemArgument = Annotated[str, Argument(metavar="PROBLEM", help="A problem file, or a bundled example such as ex1.")]
CertificateArgument = Annotated[str, Argument(metavar="CERT", help="A certificate file.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else, on standard output.")]

Samples = Annotated[str | None, _option("FILE", "A log of measured disturbances.")]
Draw = Annotated[str | None, _option("M", "Draw M samples from the declared distributions.")]
Method = Annotated[
    str | None,
    _option("NAME", "tolerance (default), scenario, vc, robust-set, moments, rademacher or known-distribution."),
]
Degree = Annotated[str | None, _option("N", "The barrier's degree, an even number.")]
Epsilon = Annotated[str | None, _option("E", "The probability of failure allowed for each step (default 0.01).")]
Probability = Annotated[str | None, _option("P", "In place of --epsilon: the probability of safety over the horizon.")]
Delta = Annotated[str | None, _option("D", "One minus the confidence (default 0.001).")]
Horizon = Annotated[str | None, _option("K", "The number of steps.")]
Gamma = Annotated[str | None, _option("G", "The rate of a robust barrier (default: searched; 0.99 for scenario, vc).")]
Tau = Annotated[str | None, _option("T", "The sampling error that rademacher allows.")]
CoefficientBound = Annotated[str | None, _option("U", "A bound on the barrier's coefficients.")]
Seed = Annotated[str | None, _option("N", "Fixes every random choice (default 0).")]
Solver = Annotated[str | None, _option("NAME", "auto (MOSEK if licensed, else QICS), mosek, qics, clarabel or scs.")]
TimeLimit = Annotated[str | None, _option("SECONDS", "When the solver gives up (default 3600).")]
AssumeIid = Annotated[bool | None, Option("--assume-iid", help="Go on although the samples look dependent.")]
Search = Annotated[
    bool | None, Option("--search/--no-search", help="Use the JAX search (default).", show_default=False)
]
State = Annotated[str | None, _option("STATE", 'One state, as in "x=0.1,y=0".', "--state")]


def reading_options(
    missing: Annotated[
        list[str] | None, _reading("CODE", "A code that marks a missing value. May be repeated.")
    ] = None,
    keep: Annotated[
        list[str] | None, _reading("VALUE", "A value that looks like such a code but was measured.")
    ] = None,
    encoding: Annotated[str | None, _reading("NAME", "The text encoding, such as cp1252.")] = None,
    separator: Annotated[str | None, _reading("SIGN", "What separates the columns.")] = None,
    decimal: Annotated[str | None, _reading("MARK", "The decimal mark: point or comma.")] = None,
    sheet: Annotated[str | None, _reading("NAME", "The Excel sheet, or the variable of an NPZ or MAT file.")] = None,
    layout: Annotated[str | None, _reading("WAY", "Whether each series runs down columns or along rows.")] = None,
) -> None:
    """The options of every command that reads a sample file, as a signature for `with_options_of`."""


def with_options_of(other: Command) -> Callable[[Command], Command]:
    """Put the parameters of `other` that a command does not name in the place of its `**` parameter."""

    def decorate(command: Command) -> Command:
        *own, _ = inspect.signature(command).parameters.values()
        names = {each.name for each in own}
        shared = [each for each in inspect.signature(other).parameters.values() if each.name not in names]
        command.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
        command.__annotations__ = {each.name: each.annotation for each in (*own, *shared)}
        return command

    return decorate


def passed_on(given: dict[str, Any], *own: str) -> dict[str, Any]:
    """A command's arguments, less those that it handles itself."""
    kept = {name: value for name, value in given.items() if name not in (*own, "as_json", "reading")}
    return kept | given.get("reading", {})


def reading(arguments: dict[str, Any]) -> dict[str, Any]:
    """Take the options for reading a sample file out of a command's arguments."""
    taken = {name: arguments.pop(name) for name in inspect.signature(reading_options).parameters}
    return {
        name: tuple(value) if isinstance(value, list) else value for name, value in taken.items() if value is not None
    }


def samples_for(problem: "jaxcert.Problem", arguments: dict[str, Any]) -> Any:
    """Take --samples and the options for reading it out of a command's arguments, and read it."""
    path, options = arguments.pop("samples"), reading(arguments)
    if path is None and options:
        raise InputError(f"--{next(iter(options))} applies to a sample file, and --samples gives none.")
    return None if path is None else jaxcert.load_samples(path, problem, **options)


def problem_from(argument: str) -> "jaxcert.Problem":
    """A file, or else a bundled example."""
    bare = Path(argument).name == argument and not Path(argument).suffix
    return jaxcert.example(argument) if bare and not Path(argument).is_file() else jaxcert.load_problem(argument)


def state_from(text: str) -> dict[str, float]:
    from jaxcert._model.rational import approximate, rational

    state = {}
    for entry in filter(str.strip, text.replace(";", ",").split(",")):
        name, equals, value = (part.strip() for part in entry.partition("="))
        if not equals or name in state:
            raise InputError(f'Expected each state once, as in --state "x=0.1,y=0", got {shorten(text)}.')
        state[name] = approximate(rational(value))
    return state


def require_distinct(outputs: list[str | None], inputs: list[str | None]) -> None:
    """Refuse an output that cannot be written, or that would replace an input or another output."""
    from jaxcert._files import require_writable

    taken = [Path(each).resolve() for each in inputs if each is not None and Path(each).is_file()]
    for output in (each for each in outputs if each is not None):
        require_writable(output)
        if Path(output).resolve() in taken:
            raise InputError(f"The output {output!r} would replace another file of this command. Choose another name.")
        taken.append(Path(output).resolve())
