"""problem + samples -> evidence -> conditions -> search -> proof -> exact check -> certificate."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcert._errors import InputError, SolverFailure
from jaxcert._methods.base import Method
from jaxcert._methods.records import Evidence
from jaxcert._methods.registry import METHODS
from jaxcert._model.frame import Frame
from jaxcert._model.plant import build_plant
from jaxcert._model.polynomial import Exponent, monomial_count
from jaxcert._model.problem import Problem, system_of
from jaxcert._model.settings import Settings
from jaxcert._model.system import System
from jaxcert._proof import statement
from jaxcert._proof.certificate import Certificate, content_of, facts_of
from jaxcert._result import Result, Status
from jaxcert._samples.load import Source, screened
from jaxcert._sos.size import require_barrier_fits

_METHOD_OPTIONS = ("epsilon", "probability", "delta", "gamma", "tau", "coefficient_bound")
_SECOND_DEGREE_UP_TO = 100  # coefficients


def certify(
    problem: Problem,
    samples: Any = None,
    *,
    draw: int | None = None,
    method: str | None = None,
    degree: int | None = None,
    epsilon: float | None = None,
    probability: float | None = None,
    delta: float | None = None,
    horizon: int | None = None,
    gamma: float | None = None,
    tau: float | None = None,
    coefficient_bound: float | None = None,
    seed: int | None = None,
    solver: str | None = None,
    time_limit: float | None = None,
    assume_iid: bool | None = None,
    search: bool | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Find a barrier, prove it, and check the proof exactly.

    An option that is None takes the problem's own default, or else the one named here. Bad input raises `InputError`.

    Args:
        problem: The plant and its sets.
        samples: Disturbances in the order in which they were logged: an array (samples, disturbances), a DataFrame,
            a file, or what `load_samples` returns.
        draw: With no samples, draw this many from the problem's declared distributions.
        method: tolerance (the default), scenario, vc, robust-set, moments, rademacher or known-distribution.
        degree: The barrier's degree, which is even. By default it follows from the number of states.
        epsilon: The probability of failure that a robust method allows for each step (0.01).
        probability: In place of epsilon, the probability of safety to reach over the horizon.
        delta: One minus the confidence (0.001).
        horizon: The number of steps (1).
        gamma: The rate in h(f(x, d)) >= gamma h(x). By default it is searched; scenario and vc use 0.99.
        tau: The sampling error that rademacher allows. By default, the least that the samples support.
        coefficient_bound: A bound on the barrier's coefficients, in the problem's units.
        seed: Fixes the draws, the search and the volume estimate (0).
        solver: auto (MOSEK where it is licensed, else QICS), mosek, qics, clarabel or scs.
        time_limit: Seconds after which the solver gives up (3600).
        assume_iid: Go on although the samples look dependent. The certificate records this.
        search: False switches the JAX search off, so that the SOS step starts from the paper's objective.
        progress: Called with the name of each stage as it begins.
    """
    options = {key: value for key, value in locals().items() if key not in ("problem", "samples", "progress")}
    clock = Clock(progress)
    settings = settle(problem, options)
    if samples is not None and "draw" in settings.given:
        raise InputError("Give samples or a number to draw, not both.")
    with clock.stage("samples"):
        source = source_for(problem, settings, samples)
    return run(problem, settings, source, clock, _unused(settings, samples))


class Clock:
    """Times the stages of a run, and reports each as it begins."""

    def __init__(self, progress: Callable[[str], None] | None = None) -> None:
        self.progress, self.start = progress, time.perf_counter()
        self.seconds: dict[str, float] = {}

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        if self.progress is not None:
            self.progress(name)
        start, before = time.perf_counter(), sum(self.seconds.values())
        try:
            yield
        finally:  # A stage within this one keeps its own time.
            own = time.perf_counter() - start - (sum(self.seconds.values()) - before)
            self.seconds[name] = self.seconds.get(name, 0.0) + own

    def read(self) -> dict[str, float]:
        return self.seconds | {"total": time.perf_counter() - self.start}


def settle(problem: Problem, options: Mapping[str, Any]) -> Settings:
    """The options, checked and completed. A setting that is not covered, or is far too large, is refused here."""
    system = system_of(problem)
    settings = Settings.of(system.defaults, options)
    settings = METHODS[settings.method].settle(system, settings)
    require_barrier_fits(len(system.states), settings.degree)
    return settings


def source_for(problem: Problem, settings: Settings, samples: Any) -> Source | None:
    """The samples, read or drawn and screened, if the method uses any."""
    if not METHODS[settings.method].uses_samples:
        return None
    return screened(system_of(problem), samples, settings.draw, settings.seed, settings.assume_iid)


def run(
    problem: Problem, settings: Settings, source: Source | None, clock: Clock, notes: tuple[str, ...] = ()
) -> Result:
    """Certify with settled options. Runs that share a source also share its statistics."""
    system, method = system_of(problem), METHODS[settings.method]
    with clock.stage("evidence"):
        evidence = _evidence(system, method, settings, source)
        plant = build_plant(system, method.noise(system, evidence))
        claim = method.claim(system, settings, evidence)
    with clock.stage("import"):  # Bad input is refused before JAX and CVXPY load.
        from jaxcert._sos.solvers import Solver
        from jaxcert._synthesis import pipeline, task

        solver = Solver.named(settings.solver, float(settings.time_limit))
    margin, stream = pipeline.first_margin(method.aim, solver.name), source.stream if source else None
    facts = {"method": method.name, "degree": claim.degree, "samples": evidence.samples, "delta": float(claim.delta)}
    facts |= {"horizon": claim.horizon, "uniform": method.uniform, "solver": solver.name}
    facts |= {} if claim.epsilon is None else {"epsilon": float(claim.epsilon)}
    warnings = evidence.warnings + notes
    try:
        for degree in _degrees(system, method, settings):
            facts["degree"], claim = degree, replace(claim, degree=degree)
            if proven := pipeline.prove(
                problem, task.Task(plant, claim, evidence, settings, stream, solver, margin, clock.stage)
            ):
                return _certified(proven[0], facts | proven[1], warnings, clock)
    except SolverFailure as failure:
        advice = "This says nothing about the system. Try another solver, a lower degree or another seed."
        return Result(Status.SOLVER_FAILED, f"{failure} {advice}", None, warnings, clock.read(), facts)
    advice = _what_to_try(method, claim.degree, settings.gamma is not None or not settings.search)
    return Result(Status.NOT_FOUND, advice, None, warnings, clock.read(), facts)


def _evidence(system: System, method: Method, settings: Settings, source: Source | None) -> Evidence:
    if source is None:
        return Evidence()
    found, stream = method.gather(system, settings, source.stream, _power_sums), source.stream
    vouched = settings.assume_iid and not source.drawn
    return replace(
        found,
        samples=stream.count,
        digest=stream.digest,
        drawn=source.drawn,
        assume_iid=vouched,
        warnings=source.warnings,
    )


def _power_sums(chunks: Iterable[np.ndarray], frame: Frame, exponents: Sequence[Exponent]) -> np.ndarray:
    from jaxcert._kernels.moments import power_sums

    return power_sums(chunks, frame, exponents)


def _degrees(system: System, method: Method, settings: Settings) -> list[int]:
    """A second, higher degree is tried where none was asked for and trying it costs no confidence."""
    free = method.aim == "volume" and "degree" not in settings.given and "degree" not in system.defaults
    small = monomial_count(len(system.states), settings.degree + 2) <= _SECOND_DEGREE_UP_TO
    return [settings.degree, settings.degree + 2] if free and small else [settings.degree]


def _unused(settings: Settings, samples: Any) -> tuple[str, ...]:
    method = METHODS[settings.method]
    names = [name for name in _METHOD_OPTIONS if name in settings.given and name not in method.options]
    names += ["samples"] if not method.uses_samples and (samples is not None or "draw" in settings.given) else []
    return (f"The method {method.name} does not use: {', '.join(names)}.",) if names else ()


def _certified(certificate: Certificate, facts: dict[str, Any], warnings: tuple[str, ...], clock: Clock) -> Result:
    if system_of(certificate.problem).sets.initial and not certificate.initial_probability:
        pointwise = f"The method {certificate.method} is pointwise, so it gives no bound for the whole initial set."
        missed = (
            "The barrier certifies some states, but not the whole initial set. Try a higher degree or a smaller set."
        )
        warnings += (pointwise if certificate.initial_probability is None else missed,)
    facts = facts | facts_of(certificate) | {"barrier": certificate.barrier}
    message = statement.guarantee(content_of(certificate))
    return Result(Status.CERTIFIED, message, certificate, warnings, clock.read(), facts)


def _what_to_try(method: Method, degree: int, gamma_held: bool) -> str:
    others = {
        "tolerance": "a larger --epsilon, more samples (they narrow the box), or --method moments",
        "robust-set": "a narrower support, or --method tolerance, which leaves out rare disturbances",
        "moments": "a shorter --horizon, more samples, or --method tolerance",
        "rademacher": "more samples, another --coefficient-bound, or --method moments",
        "known-distribution": "a shorter --horizon, or a larger --coefficient-bound",
    }.get(method.name, "a --gamma fixed in advance, or --method tolerance, which may search for it")
    others = f"another --gamma, {others}" if gamma_held and method.aim == "volume" else others
    return (
        f"No certificate found with the method {method.name} at degree {degree}. This proves nothing about the "
        f"system either way. Try --degree {degree + 2}, {others}."
    )
