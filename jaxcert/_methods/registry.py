"""The methods by name."""

from jaxcert._methods.base import Method
from jaxcert._methods.known_distribution import KnownDistribution
from jaxcert._methods.moments import Moments
from jaxcert._methods.rademacher import Rademacher
from jaxcert._methods.robust_set import RobustSet
from jaxcert._methods.scenario import VC, Scenario
from jaxcert._methods.tolerance import Tolerance

METHODS: dict[str, Method] = {
    method.name: method
    for method in (Tolerance(), Scenario(), VC(), RobustSet(), Moments(), Rademacher(), KnownDistribution())
}
