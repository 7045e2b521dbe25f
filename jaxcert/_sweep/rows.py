"""A finished setting: its checked certificate, its figures, and its rank."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from jaxcert._methods.registry import METHODS
from jaxcert._model.rational import Q
from jaxcert._proof.certificate import Certificate, content_of, facts_of, from_content, rejection
from jaxcert._sweep.grid import Point
from jaxcert._sweep.work import Bench, Outcome

COLUMNS = (
    *("status", "method", "degree", "samples", "event", "delta", "horizon", "epsilon", "gamma", "tau"),
    *("coefficient_bound", "certified_probability", "volume", "ceiling", "lambda", "objective", "initial_probability"),
    *("score", "standard_error", "best", "reason"),
)
RULE = (
    "The best is chosen by these in turn: it assumes no known distribution; it covers all states at once; it covers "
    "the initial set; the longest horizon; the highest bound on the initial set; the highest score, which is the "
    "certified probability averaged over the safe set."
)


@dataclass(frozen=True)
class Row:
    point: Point
    outcome: Outcome

    @cached_property
    def facts(self) -> dict[str, Any]:
        """What is known, under the names of `certify --json`."""
        job, certificate = self.point.job, self.outcome.certificate
        if job is None:
            return {}
        method = METHODS[job.method]
        facts = {"method": job.method, "degree": job.degree, "samples": job.draw or 0, "uniform": method.uniform}
        facts |= {"horizon": self.point.horizon, "delta": float(job.delta) if method.uses_samples else 0.0}
        facts |= {"epsilon": float(job.epsilon)} if "epsilon" in method.options else {}
        return facts | dict(self.outcome.measured) | (facts_of(certificate) if certificate else {})

    @property
    def score(self) -> float | None:
        """An estimate of the certified probability of safety from a state that is uniform on the safe set."""
        if self.outcome.certificate is None:
            return None
        facts = self.facts
        return facts["volume"] * facts["probability"] if "volume" in facts else 1 - facts["objective"]

    def rank(self) -> tuple[Any, ...]:
        """Larger is better, as `RULE` says. Scores meet only between claims of one kind over one horizon."""
        method, initial = METHODS[self.facts["method"]], self.facts.get("initial_probability", 0.0)
        needs_law = method.stochastic and not method.uses_samples
        return not needs_law, method.uniform, initial > 0, self.point.horizon, initial, self.score

    def cells(self, best: bool) -> dict[str, Any]:
        """The row of the table. A swept option's column has the value that was asked for."""
        known = self.facts | {"certified_probability": self.facts.get("probability"), "score": self.score}
        known |= {"status": self.outcome.status, "event": self.point.event, "best": best, "reason": self.outcome.reason}
        known["ceiling"] = self.point.ceiling
        swept = {name: shown(value) for name, value in self.point.values.items()}
        return {"setting": self.point.number} | swept | {name: known.get(name) for name in COLUMNS if name not in swept}


def shown(value: Any) -> Any:
    """An option's value as plain Python."""
    return float(value) if isinstance(value, Q) else value


def row_for(point: Point, outcome: Outcome, bench: Bench) -> Row:
    """The point's row from its job's outcome, with the certificate restated for its own horizon and checked here."""
    if (certificate := outcome.certificate) is None:
        return Row(point, outcome)
    if certificate.horizon != point.horizon:
        content = content_of(certificate)
        certificate = from_content(replace(content, claim=replace(content.claim, horizon=point.horizon)))
    if (reason := objection(certificate, point, bench)) is not None:
        return Row(point, Outcome("failed", reason))
    return Row(point, replace(outcome, certificate=certificate))


def objection(certificate: Certificate, point: Point, bench: Bench) -> str | None:
    """Why a certificate from a worker or a file cannot stand for this point, if it cannot."""
    if certificate.problem != bench.problem or not _answers(certificate, point, bench):
        return "The certificate is for another problem, other samples or another setting."
    reason = rejection(certificate)
    return None if reason is None else f"The checker rejected the certificate. {reason}"


def _answers(certificate: Certificate, point: Point, bench: Bench) -> bool:
    """Whether it makes the claim that was asked for, on the event that was paid for."""
    job, content = point.job, content_of(certificate)
    assert job is not None
    claim, evidence, method, source = content.claim, content.evidence, METHODS[job.method], bench.source(job)
    asked = {"method": job.method, "horizon": point.horizon}
    asked |= {name: getattr(job, name) for name in method.options if name != "probability"}
    asked |= {"degree": job.degree} if method.aim != "volume" or "degree" in job.given else {}
    if any(value is not None and getattr(claim, name) != value for name, value in asked.items()):
        return False
    if source is None:
        return True
    if (evidence.samples, evidence.drawn) != (job.draw, source.drawn):
        return False
    return source.drawn or evidence.digest == source.stream.digest
