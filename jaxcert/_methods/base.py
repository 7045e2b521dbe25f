"""What every method provides."""

import abc
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import ClassVar

from jaxcert._errors import InputError, Rejected
from jaxcert._methods.conditions import Condition
from jaxcert._methods.records import Claim, Evidence, PowerSums, SampleStream
from jaxcert._model.frame import Frame
from jaxcert._model.plant import Domain, Plant
from jaxcert._model.polynomial import Polynomial, monomial_count
from jaxcert._model.rational import Interval, Rational, round_up
from jaxcert._model.settings import Settings
from jaxcert._model.system import System


class Method(abc.ABC):
    """Turns a problem and samples into evidence, conditions and a claim, and verifies the claim's statistics."""

    name: ClassVar[str]
    aim: ClassVar[str]  # What the barrier is optimised for: "volume", "scenario" or "expectation".
    options: ClassVar[frozenset[str]]  # The options that matter, beside those that every method has.
    keeps: ClassVar[frozenset[str]] = frozenset()  # The optional fields of the evidence that it uses.
    uniform: ClassVar[bool] = True
    uses_samples: ClassVar[bool] = True

    @property
    def stochastic(self) -> bool:
        return self.aim == "expectation"

    def settle(self, system: System, settings: Settings) -> Settings:
        """Fill in defaults, which never look at the samples, and refuse what the theorem does not cover."""
        self.require_horizon(settings.horizon)
        highest, budget = (8, 210) if self.stochastic else (6, 70)
        fitting = [
            d for d in range(4, highest + 1, 2) if monomial_count(len(system.states), d) <= budget / (1 + (d > 4))
        ]
        return replace(settings, degree=settings.degree or max(fitting, default=2))

    def require_horizon(self, horizon: int) -> None:
        if horizon > 1 and not self.uniform:
            better = "moments" if self.stochastic else "tolerance or scenario"
            raise InputError(
                f"The method {self.name} is pointwise: it covers one fixed state for one step, so it cannot give a "
                f"horizon of {horizon}. Use {better}."
            )

    def gather(self, system: System, settings: Settings, samples: SampleStream, power_sums: PowerSums) -> Evidence:
        """The evidence, apart from the count and the digest. Too few samples are an error."""
        return Evidence()

    @abc.abstractmethod
    def claim(self, system: System, settings: Settings, evidence: Evidence) -> Claim:
        """The claim, as far as it is known before the barrier is."""

    @abc.abstractmethod
    def noise(self, system: System, evidence: Evidence) -> Frame:
        """The box of disturbances for which the plant is enclosed."""

    @abc.abstractmethod
    def conditions(self, plant: Plant, slacks: Sequence[Rational], claim: Claim, evidence: Evidence) -> list[Condition]:
        """The conditions on the barrier, apart from that on the initial set."""

    @abc.abstractmethod
    def verify(self, plant: Plant, claim: Claim, evidence: Evidence, barrier: Polynomial) -> None:
        """Reject a claim that the evidence does not support. The barrier is in the user's units."""

    def allows(self, domain: Domain, system: System, claim: Claim, evidence: Evidence) -> bool:
        """Whether the guarantee still holds with the conditions on this domain alone."""
        return self.aim == "volume"

    def verify_samples(self, system: System, evidence: Evidence, samples: SampleStream) -> None:
        """Reject evidence that does not follow from the samples."""
        return

    @abc.abstractmethod
    def assumptions(self, system: System, claim: Claim, evidence: Evidence) -> list[str]:
        """What the guarantee needs and no checker can verify, beside the model and i.i.d. disturbances."""

    def event(self, settings: Settings) -> Hashable:
        """Settings with equal values here, and the same samples, rest on one confidence event."""
        return self.name

    def supports(self, system: System) -> tuple[Interval, ...]:
        """The declared supports, which this method needs."""
        if missing := [each.name for each in system.disturbances if each.support is None]:
            raise InputError(
                f"The method {self.name} needs a range that always holds for each disturbance, fixed before any "
                f"samples are seen. Declare support = [low, high] for {', '.join(missing)}, or use the method "
                f"{'moments' if self.stochastic else 'tolerance'}, which needs none."
            )
        return tuple(each.support for each in system.disturbances if each.support is not None)

    def too_few(self, have: int, need: int, name: str, asked: Rational, supported: Rational | None) -> InputError:
        offer = f"These support no {name} below 1."
        if supported is not None and (shown := round_up(supported, 4)) < 1:
            offer = f"These would support {name} = {float(shown):.6g}."
        return InputError(
            f"Too few samples: the method {self.name} needs {need} for {name} = {float(asked):.6g} at this "
            f"confidence, and there are {have}. {offer}"
        )


def support_assumption(system: System) -> list[str]:
    """The sentence that states the declared supports, if there are any."""
    ranges = [f"{d.name} in {shown(d.support)}" for d in system.disturbances if d.support is not None]
    return [f"The declared support always holds: {', '.join(ranges)}."] if ranges else []


def shown(interval: Interval) -> str:
    return f"[{float(interval[0]):.10g}, {float(interval[1]):.10g}]"


def require(holds: object, reason: str) -> None:
    """Reject the certificate, for this reason, unless the step holds."""
    if not holds:
        raise Rejected(reason)


def require_shares(claim: Claim, *names: str) -> None:
    """Reject the claim unless each of these numbers lies strictly between 0 and 1."""
    for name in names:
        value = getattr(claim, name)
        require(value is not None and 0 < value < 1, f"The claim needs a value of {name} strictly between 0 and 1.")
