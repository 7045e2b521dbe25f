"""What the data-driven methods with a robust barrier share."""

import abc

from jaxcert._methods import binomial
from jaxcert._methods.base import Method
from jaxcert._methods.records import Claim, Evidence
from jaxcert._model.rational import Rational
from jaxcert._model.settings import Settings
from jaxcert._model.system import System


class CountingMethod(Method):
    """A method whose ε follows from the number of samples."""

    @abc.abstractmethod
    def suffices(self, system: System, degree: int, samples: int, epsilon: Rational, delta: Rational) -> bool:
        """Whether so many samples provably give ε with confidence 1 - δ."""

    def claim(self, system: System, settings: Settings, evidence: Evidence) -> Claim:
        bound = settings.coefficient_bound if "coefficient_bound" in self.options else None
        return Claim(
            self.name, settings.degree, settings.delta, settings.horizon, settings.epsilon, settings.gamma,
            coefficient_bound=bound,
        )  # fmt: skip

    def samples_needed(self, system: System, settings: Settings) -> int:
        return binomial.least(lambda m: self.suffices(system, settings.degree, m, settings.epsilon, settings.delta))

    def epsilon_supported(self, system: System, settings: Settings, samples: int) -> Rational | None:
        return binomial.least_epsilon(lambda e: self.suffices(system, settings.degree, samples, e, settings.delta))

    def require_enough(self, system: System, settings: Settings, samples: int) -> None:
        if not self.suffices(system, settings.degree, samples, settings.epsilon, settings.delta):
            need, supported = self.samples_needed(system, settings), self.epsilon_supported(system, settings, samples)
            raise self.too_few(samples, need, "epsilon", settings.epsilon, supported)
