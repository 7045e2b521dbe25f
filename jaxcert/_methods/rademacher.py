"""`rademacher`: Theorem 3 of the paper, with a sample size that holds."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import flint

from jaxcert._errors import InputError
from jaxcert._methods import barriers, intervals
from jaxcert._methods.base import require, require_shares, support_assumption
from jaxcert._methods.conditions import Condition
from jaxcert._methods.expectation import ExpectationMethod, sample_means
from jaxcert._methods.records import Claim, Evidence, Moment, PowerSums, SampleStream
from jaxcert._model.frame import Frame
from jaxcert._model.plant import Plant, build_plant
from jaxcert._model.polynomial import Polynomial, multiply
from jaxcert._model.rational import Q, Rational, ball_bounds, from_float, precise, round_up, sqrt_up
from jaxcert._model.settings import Settings
from jaxcert._model.system import System

DEFAULT_TAU = Q(1, 100)


class Rademacher(ExpectationMethod):
    """The sample mean of h(f(x, d)) is within τ of its expectation, at one fixed state, for all ‖a‖₂ <= U."""

    name = "rademacher"
    keeps = frozenset({"moments", "feature_bound"})
    options = frozenset({"delta", "tau", "coefficient_bound"})
    uniform = False

    def settle(self, system: System, settings: Settings) -> Settings:
        if settings.coefficient_bound is not None and settings.coefficient_bound < 1:
            raise InputError("The theorem of the method rademacher needs a coefficient bound of at least 1.")
        return replace(super().settle(system, settings), coefficient_bound=settings.coefficient_bound or Q(10))

    def gather(self, system: System, settings: Settings, samples: SampleStream, power_sums: PowerSums) -> Evidence:
        plant = build_plant(system, frame := self.noise(system, Evidence()))
        exponents, reach = self.exponents(plant, settings.degree)[1:], feature_bound(plant, settings.degree)
        supported = tau_supported(samples.count, reach, settings.coefficient_bound, settings.delta)
        if supported >= 1 or (settings.tau is not None and supported > settings.tau):
            tau = settings.tau or DEFAULT_TAU
            need = samples_needed(tau, reach, settings.coefficient_bound, settings.delta)
            if samples.count < need:
                raise self.too_few(samples.count, need, "tau", tau, supported)
        moments = {}
        for exponent, means in zip(exponents, sample_means(samples, 0, frame, exponents, power_sums), strict=True):
            (mean, square), error = map(from_float, means), intervals.rounding_error(samples.count, frame, exponent)
            moments[exponent] = Moment(mean, square, mean - error, mean + error)
        return Evidence(moments=moments, feature_bound=reach)

    def claim(self, system: System, settings: Settings, evidence: Evidence) -> Claim:
        tau = tau_supported(evidence.samples, evidence.feature_bound, settings.coefficient_bound, settings.delta)
        return replace(super().claim(system, settings, evidence), tau=settings.tau or tau)

    def noise(self, system: System, evidence: Evidence) -> Frame:
        return Frame.around(self.supports(system))

    def conditions(self, plant: Plant, slacks: Sequence[Rational], claim: Claim, evidence: Evidence) -> list[Condition]:
        bounds = {exponent: (moment.low, moment.high) for exponent, moment in evidence.moments.items()}
        return barriers.stochastic(plant, slacks, bounds, boxed=False, offset=claim.tau)

    def verify(self, plant: Plant, claim: Claim, evidence: Evidence, barrier: Polynomial) -> None:
        super().verify(plant, claim, evidence, barrier)
        require_shares(claim, "delta", "tau")
        require(claim.coefficient_bound is not None, "The claim has no coefficient bound.")
        reach = evidence.feature_bound
        require(reach is not None and reach >= feature_bound(plant, claim.degree), "The feature bound R is not proven.")
        require(
            evidence.samples >= samples_needed(claim.tau, reach, claim.coefficient_bound, claim.delta),
            "The number of samples does not support the claimed tau and delta.",
        )
        for exponent, moment in evidence.moments.items():
            error = intervals.rounding_error(evidence.samples, plant.noise, exponent)
            require(
                any(exponent) and moment.low <= moment.mean - error and moment.mean + error <= moment.high,
                f"The interval of the moment {list(exponent)} does not hold the sample mean.",
            )

    def assumptions(self, system: System, claim: Claim, evidence: Evidence) -> list[str]:
        return [*support_assumption(system), "The state and the degree were fixed before the samples were seen."]

    def event(self, settings: Settings) -> Hashable:
        # The event bounds the norm of the mean feature error, which mentions neither U nor τ.
        return self.name, settings.degree


def feature_bound(plant: Plant, degree: int) -> Rational:
    """A proven bound R of the norm of all monomials of f(x, d), in the user's units, up to the degree.

    The squares of the monomials of degree k sum to at most ‖f‖^(2k).
    """
    squares = (
        piece.region.maximum(sum(multiply(y, y) for y in plant.geometry.frame.expand(piece.update)), splits=100)
        for piece in plant.pieces
    )
    largest = round_up(max((each for each in squares if each is not None), default=Q(0)), 4)
    return round_up(sqrt_up(sum(largest**k for k in range(degree + 1))), 4)


def _width(reach: Rational, delta: Rational, published: bool = False) -> Rational:
    """An upper bound of τ sqrt(M) / U: the paper's, or the larger of it and the one from McDiarmid's inequality."""
    with precise():
        deviation = ball_bounds((2 * flint.arb(1 / delta).log()).sqrt())[1]
    paper = 2 * reach + deviation
    return paper if published else max(paper, reach * (1 + deviation))


def samples_needed(tau: Rational, reach: Rational, bound: Rational, delta: Rational, published: bool = False) -> int:
    return int(((bound * _width(reach, delta, published) / tau) ** 2).ceil())


def tau_supported(samples: int, reach: Rational, bound: Rational, delta: Rational) -> Rational:
    return round_up(bound * _width(reach, delta) * sqrt_up(Q(1, samples)), 6)
