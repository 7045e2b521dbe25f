"""One function for each command."""

import sys
from typing import Annotated, Any

from typer import Argument, Exit, Option

import jaxcert
from jaxcert._cli import options as o
from jaxcert._cli.terminal import progress, report, say
from jaxcert._errors import Rejected

EXIT_STATUS = {"certified": 0, "not_found": 1, "solver_failed": 3}


@o.with_options_of(o.reading_options)
def certify(
    problem: o.ProblemArgument,
    samples: o.Samples = None,
    draw: o.Draw = None,
    method: o.Method = None,
    degree: o.Degree = None,
    epsilon: o.Epsilon = None,
    probability: o.Probability = None,
    delta: o.Delta = None,
    horizon: o.Horizon = None,
    gamma: o.Gamma = None,
    tau: o.Tau = None,
    coefficient_bound: o.CoefficientBound = None,
    seed: o.Seed = None,
    solver: o.Solver = None,
    time_limit: o.TimeLimit = None,
    assume_iid: o.AssumeIid = None,
    search: o.Search = None,
    out: Annotated[str | None, Option(metavar="CERT", help="Save the certificate here.")] = None,
    plot: Annotated[str | None, Option(metavar="PNG", help="Save a picture of what is certified here.")] = None,
    as_json: o.Json = False,
    **reading: Any,
) -> None:
    """Find, prove and check a certificate."""
    arguments = o.passed_on(locals(), "problem", "out", "plot")
    o.require_distinct([out, plot], [problem, samples])
    if plot is not None:
        from jaxcert._plots.figures import require_format, save_figure

        require_format(plot)
    with progress() as show:
        loaded = o.problem_from(problem)
        show("samples")
        measured = o.samples_for(loaded, arguments)
        result = jaxcert.certify(loaded, measured, **arguments, progress=show)
    if result.certificate is not None and out is not None:
        result.certificate.save(out)
    if (found := result.certificate) is not None and plot is not None:
        save_figure(plot, lambda axes: jaxcert.plot(found, ax=axes))
    report(result, result.to_dict(), as_json, result.warnings)
    if out is not None:
        say(f"Saved the certificate to {out}" if result.certificate else f"Nothing was saved to {out}", sys.stderr)
    raise Exit(EXIT_STATUS[result.status])


@o.with_options_of(o.reading_options)
def check(
    certificate: o.CertificateArgument,
    samples: Annotated[str | None, Option(metavar="FILE", help="Also check the evidence against its samples.")] = None,
    as_json: o.Json = False,
    **reading: Any,
) -> None:
    """Check a certificate again, exactly, with no solver."""
    from jaxcert._proof.certificate import content_of

    loaded = jaxcert.load_certificate(certificate)
    verdict = jaxcert.check(loaded, o.samples_for(loaded.problem, {"samples": samples, **reading}))
    if not verdict:
        report(f"Rejected. {verdict.reason}", verdict.to_dict(), as_json)
        raise Exit(1)
    evidence = "follows from the given samples" if samples else "is taken as recorded: --samples checks it too"
    evidence = f"\n\nThe evidence {evidence}." if content_of(loaded).evidence.samples else ""
    report(f"Valid. {loaded}{evidence}", verdict.to_dict(), as_json, loaded.warnings)


def bound(
    certificate: o.CertificateArgument,
    state: Annotated[str, Option("--state", metavar="STATE", help='The state, as in "x=0.1,y=0".')],
    horizon: o.Horizon = None,
    as_json: o.Json = False,
) -> None:
    """Give the certified probability of staying safe from one state."""
    from jaxcert._proof.certificate import content_of
    from jaxcert._proof.statement import at_state

    loaded = valid_certificate(certificate)
    probability = jaxcert.bound(loaded, o.state_from(state), horizon)  # type: ignore[arg-type]
    report(at_state(content_of(loaded), probability, horizon), {"probability": probability}, as_json)


def plan(
    problem: o.ProblemArgument,
    epsilon: o.Epsilon = None,
    probability: o.Probability = None,
    horizon: o.Horizon = None,
    delta: o.Delta = None,
    degree: o.Degree = None,
    tau: o.Tau = None,
    coefficient_bound: o.CoefficientBound = None,
    as_json: o.Json = False,
) -> None:
    """List the samples needed, method by method."""
    arguments = o.passed_on(locals(), "problem")
    found = jaxcert.plan(o.problem_from(problem), **arguments)
    report(found, found.to_dict(), as_json)


@o.with_options_of(o.reading_options)
def inspect(
    file: Annotated[str, Argument(metavar="FILE", help="A sample file.")],
    column: Annotated[list[str] | None, Option(metavar="NAME", help="A column to read. May be repeated.")] = None,
    as_json: o.Json = False,
    **reading: Any,
) -> None:
    """Show what is read from a sample file, and whether it looks i.i.d."""
    found = jaxcert.inspect(file, column or None, **o.reading(reading))
    report(found.summary(), found.to_dict(), as_json, found.warnings)


@o.with_options_of(o.reading_options)
def simulate(
    certificate: o.CertificateArgument,
    samples: o.Samples = None,
    draw: o.Draw = None,
    state: o.State = None,
    horizon: o.Horizon = None,
    runs: Annotated[str, Option(metavar="N", help="The number of runs.")] = "20000",
    seed: o.Seed = None,
    as_json: o.Json = False,
    **reading: Any,
) -> None:
    """Show observed safety beside the certified bound, and whether new data still fit the evidence."""
    arguments = o.passed_on(locals(), "certificate", "state")
    loaded = valid_certificate(certificate)
    measured = o.samples_for(loaded.problem, arguments)
    with progress() as show:
        show("Simulating")
        found = jaxcert.simulate(loaded, measured, state=None if state is None else o.state_from(state), **arguments)
    report(found, found.to_dict(), as_json, found.warnings)


def examples(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The example to print.", show_default=False)] = None,
    as_json: o.Json = False,
) -> None:
    """List the bundled examples, or print one as TOML."""
    from jaxcert._examples import example_text

    if name is None:
        listed = jaxcert.examples()
        report("\n".join(f"{key:<10}{text}" for key, text in listed.items()), {"examples": listed}, as_json)
    else:
        report(example_text(name).rstrip(), {"name": name, "toml": example_text(name)}, as_json)


def valid_certificate(path: str) -> "jaxcert.Certificate":
    """The certificate in a file. One that the checker rejects ends the command."""
    loaded = jaxcert.load_certificate(path)
    if not (verdict := jaxcert.check(loaded)):
        raise Rejected(verdict.reason)
    return loaded
