"""What the methods with a stochastic barrier share."""

from collections.abc import Iterable, Sequence

from jaxcert._errors import InputError
from jaxcert._methods import intervals
from jaxcert._methods.base import Method, require
from jaxcert._methods.records import Claim, Evidence, Moment, PowerSums, SampleStream
from jaxcert._model.frame import Frame
from jaxcert._model.plant import Plant
from jaxcert._model.polynomial import Exponent, Polynomial, monomial_count, monomials, terms
from jaxcert._model.rational import Rational, from_float
from jaxcert._model.settings import Settings
from jaxcert._model.system import System

MAX_ORDER = 24
MAX_MOMENTS = 500


class ExpectationMethod(Method):
    """A method whose drift condition depends on the law only through moments of the scaled disturbances."""

    aim = "expectation"

    def claim(self, system: System, settings: Settings, evidence: Evidence) -> Claim:
        return Claim(
            self.name, settings.degree, settings.delta, settings.horizon, coefficient_bound=settings.coefficient_bound
        )

    def exponents(self, plant: Plant, degree: int) -> list[Exponent]:
        """The moments that h(f(x, d)) involves, up to the limits. One that is left out is taken to lie in [-1, 1]."""
        self.require_fixed_pieces(plant)
        span, count = plant.noise_variables, len(plant.noise.box)
        updates = (each for piece in plant.pieces for each in piece.update)
        order = min(MAX_ORDER, degree * max((sum(e[j] for j in span) for u in updates for e, _ in terms(u)), default=0))
        while order > 2 and monomial_count(count, order) > MAX_MOMENTS:
            order -= 1
        return monomials(count, order)

    def require_fixed_pieces(self, plant: Plant) -> None:
        if any(piece.switches_on_noise for piece in plant.pieces):
            raise InputError(
                f"The method {self.name} cannot cover this plant: which piece of the dynamics applies depends on the "
                "disturbance, so moments do not settle the expectation. Use the method tolerance."
            )

    def verify(self, plant: Plant, claim: Claim, evidence: Evidence, barrier: Polynomial) -> None:
        self.require_fixed_pieces(plant)
        require(claim.rate is not None and claim.rate >= 0, "The claim needs a lambda that is not negative.")
        if claim.coefficient_bound is not None:
            within = claim.coefficient_bound > 0 and sum(c * c for c in barrier.coeffs()) <= claim.coefficient_bound**2
            require(within, "The norm of the barrier's coefficients is above the coefficient bound.")

    def verify_samples(self, system: System, evidence: Evidence, samples: SampleStream) -> None:
        frame, count = self.noise(system, evidence), samples.count - evidence.pilot
        again = sample_means(samples, evidence.pilot, frame, list(evidence.moments), intervals.plain_power_sums)
        for (exponent, moment), found in zip(evidence.moments.items(), again, strict=True):
            gap = max(abs(from_float(a) - b) for a, b in zip(found, moment[:2], strict=True))
            # Half of the allowance covers this recomputation, so the stored mean is within the whole of the true one.
            allowed = intervals.rounding_error(count, frame, exponent) / 2
            require(gap <= allowed, f"The moment {list(exponent)} is not that of these samples.")


def sample_means(
    samples: SampleStream, start: int, frame: Frame, exponents: Sequence[Exponent], power_sums: PowerSums
) -> list[tuple[float, float]]:
    """The mean of each monomial and of its square over the rows from `start` on, with zero for a row off the box."""
    doubled = [tuple(2 * power for power in exponent) for exponent in exponents]
    known: dict[Exponent, float] = samples.remembered(("sums", start, frame, power_sums), dict)
    if missing := sorted({*exponents, *doubled} - set(known)):
        known |= zip(missing, power_sums(samples.chunks(start), frame, missing) / (samples.count - start), strict=True)
    return [(known[exponent], known[twice]) for exponent, twice in zip(exponents, doubled, strict=True)]


def confidence_intervals(
    exponents: Iterable[Exponent],
    means: Iterable[tuple[float, float]],
    count: int,
    frame: Frame,
    delta: Rational,
    boxed: bool,
) -> dict[Exponent, Moment]:
    """Intervals that all hold at once with confidence 1 - δ."""
    return {
        e: intervals.estimate(
            e, *mean, count, intervals.rounding_error(count, frame, e), delta * intervals.share_of(e, boxed)
        )
        for e, mean in zip(exponents, means, strict=True)
    }
