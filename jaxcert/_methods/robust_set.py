"""`robust-set`: the paper's baseline, a set that is invariant for every disturbance in the declared support."""

from collections.abc import Sequence

from jaxcert._methods import barriers
from jaxcert._methods.base import Method, require, require_shares, support_assumption
from jaxcert._methods.conditions import Condition
from jaxcert._methods.records import Claim, Evidence
from jaxcert._model.frame import Frame
from jaxcert._model.plant import Plant
from jaxcert._model.polynomial import Polynomial
from jaxcert._model.rational import Q, Rational
from jaxcert._model.settings import Settings
from jaxcert._model.system import System


class RobustSet(Method):
    name = "robust-set"
    aim = "volume"
    options = frozenset({"gamma"})
    uses_samples = False

    def claim(self, system: System, settings: Settings, evidence: Evidence) -> Claim:
        return Claim(self.name, settings.degree, Q(0), settings.horizon, Q(0), settings.gamma)

    def noise(self, system: System, evidence: Evidence) -> Frame:
        return Frame.around(self.supports(system))

    def conditions(self, plant: Plant, slacks: Sequence[Rational], claim: Claim, evidence: Evidence) -> list[Condition]:
        return barriers.robust_exits(plant, slacks) + barriers.robust_steps(plant, claim.gamma)

    def verify(self, plant: Plant, claim: Claim, evidence: Evidence, barrier: Polynomial) -> None:
        require_shares(claim, "gamma")
        require(claim.epsilon == 0 and claim.delta == 0, "A robust-set claim has epsilon and delta zero.")

    def assumptions(self, system: System, claim: Claim, evidence: Evidence) -> list[str]:
        return support_assumption(system)
