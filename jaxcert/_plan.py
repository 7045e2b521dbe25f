"""How many samples each method needs, and what a given number supports."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from jaxcert._errors import InputError
from jaxcert._methods import rademacher, scenario
from jaxcert._methods.counting import CountingMethod
from jaxcert._methods.records import Evidence
from jaxcert._methods.registry import METHODS
from jaxcert._model.plant import build_plant
from jaxcert._model.problem import Problem, system_of
from jaxcert._model.rational import approximate
from jaxcert._model.settings import MAX_SAMPLES, Settings, whole


@dataclass(frozen=True)
class Plan:
    """`samples` has the count that each method needs. `epsilon` and `tau` have what the given count supports."""

    samples: Mapping[str, int]
    epsilon: Mapping[str, float | None] = field(default_factory=dict)
    tau: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The fields of `jaxcert plan --json`."""
        inverse = {"epsilon": dict(self.epsilon), "tau": dict(self.tau)} if self.epsilon else {}
        return {"samples": dict(self.samples), **inverse, "notes": list(self.notes)}

    def __str__(self) -> str:
        supports = {
            name: "no epsilon" if value is None else f"epsilon {value:.8g}" for name, value in self.epsilon.items()
        }
        supports |= {name: f"tau {value:.6g}" for name, value in self.tau.items()}
        rows = [("Method", "Samples needed", "Your samples support" if supports else "")]
        rows += [(name, f"{count:,}", supports.get(name, "")) for name, count in self.samples.items()]
        return "\n".join([*(f"{a:<25}{b:>20}   {c}".rstrip() for a, b, c in rows), "", *self.notes])


def plan(
    problem: Problem,
    *,
    epsilon: float | None = None,
    probability: float | None = None,
    horizon: int | None = None,
    delta: float | None = None,
    degree: int | None = None,
    tau: float | None = None,
    coefficient_bound: float | None = None,
    samples: int | None = None,
) -> Plan:
    """The samples that each method needs; with a count of `samples`, also the ε or τ that this count supports.

    The options are those of `certify`. `tau` is 0.01 by default.

    >>> from jaxcert import example
    >>> plan(example("ex1"), epsilon=0.1, degree=4).samples["tolerance"]
    89
    """
    options = {key: value for key, value in locals().items() if key not in ("problem", "samples")}
    system, count = system_of(problem), None if samples is None else whole("samples", samples, 1, MAX_SAMPLES)
    asked = Settings.of(system.defaults, options)
    one_step = replace(asked, horizon=1)
    needed, supported, taus = {}, {}, {}
    for name, method in METHODS.items():
        if isinstance(method, CountingMethod):
            settings = method.settle(system, one_step)
            needed[name] = method.samples_needed(system, settings)
            if name == "scenario":
                needed["scenario-as-published"] = scenario.published_samples(system, settings)
            if count is not None:
                found = method.epsilon_supported(system, settings, count)
                supported[name] = None if found is None else float(found)
    notes = [
        f"For epsilon = {float(asked.epsilon):.6g}, delta = {float(asked.delta):.6g} and degree {settings.degree}."
    ]
    method = METHODS["rademacher"]
    try:
        settings = method.settle(system, one_step)
        reach = rademacher.feature_bound(build_plant(system, method.noise(system, Evidence())), settings.degree)
    except InputError as reason:
        notes.append(f"No count for rademacher. {reason}")
    else:
        allowed, given = settings.tau or rademacher.DEFAULT_TAU, (reach, settings.coefficient_bound, settings.delta)
        needed["rademacher"] = rademacher.samples_needed(allowed, *given)
        needed["rademacher-as-published"] = rademacher.samples_needed(allowed, *given, published=True)
        taus = {} if count is None else {"rademacher": float(rademacher.tau_supported(count, *given))}
        notes.append(
            f"rademacher: tau = {float(allowed):.6g}, coefficient bound {float(given[1]):.6g}, degree "
            f"{settings.degree}, proven feature bound R = {approximate(reach):.5g}."
        )
    notes.append("moments takes any number of samples, and its bound tightens with more.")
    return Plan(needed, supported, taus, (*notes, "robust-set and known-distribution use none."))
