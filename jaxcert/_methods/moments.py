"""`moments`: a stochastic barrier for every law whose moments lie in confidence intervals."""

import contextlib
from collections.abc import Sequence

from jaxcert._errors import InputError
from jaxcert._methods import barriers, intervals
from jaxcert._methods.base import require, require_shares, support_assumption
from jaxcert._methods.conditions import Condition
from jaxcert._methods.expectation import ExpectationMethod, confidence_intervals, sample_means
from jaxcert._methods.records import Claim, Evidence, PowerSums, SampleStream
from jaxcert._methods.tolerance import order_statistics
from jaxcert._model.frame import Frame
from jaxcert._model.plant import Plant, build_plant
from jaxcert._model.polynomial import Polynomial
from jaxcert._model.rational import Interval, Q, Rational
from jaxcert._model.settings import Settings
from jaxcert._model.system import System

MIN_SAMPLES = 20
MAX_PILOT = 10**6
FAR = 3  # In half-widths of the safe set, from its centre.


class Moments(ExpectationMethod):
    """The intervals mention neither the state nor the barrier, so one event covers all states and all horizons.

    Where a support is not declared, the first tenth of the samples, the pilot, sets a box. The rest estimate the
    moments inside it, and leaving it counts as a failure.
    """

    name = "moments"
    keeps = frozenset({"box", "pilot", "moments"})
    options = frozenset({"delta", "coefficient_bound"})

    def gather(self, system: System, settings: Settings, samples: SampleStream, power_sums: PowerSums) -> Evidence:
        if samples.count < MIN_SAMPLES:
            raise InputError(f"Too few samples: the method moments needs {MIN_SAMPLES}, and there are {samples.count}.")
        pilot = _pilot(system, samples.count)
        box = samples.remembered(("pilot", pilot), lambda: _box(system, samples, pilot))
        frame = Frame(box)
        exponents = self.exponents(build_plant(system, frame), settings.degree)[0 if pilot else 1 :]
        means = sample_means(samples, pilot, frame, exponents, power_sums)
        found = confidence_intervals(exponents, means, samples.count - pilot, frame, settings.delta, bool(pilot))
        return Evidence(box=box, pilot=pilot, moments=found)

    def noise(self, system: System, evidence: Evidence) -> Frame:
        require(len(evidence.box) == len(system.disturbances), "The evidence has no box.")
        return Frame(evidence.box)

    def conditions(self, plant: Plant, slacks: Sequence[Rational], claim: Claim, evidence: Evidence) -> list[Condition]:
        bounds = {exponent: (moment.low, moment.high) for exponent, moment in evidence.moments.items()}
        return barriers.stochastic(plant, slacks, bounds, boxed=is_boxed(plant.system))

    def verify(self, plant: Plant, claim: Claim, evidence: Evidence, barrier: Polynomial) -> None:
        super().verify(plant, claim, evidence, barrier)
        require_shares(claim, "delta")
        boxed, count = is_boxed(plant.system), evidence.samples - evidence.pilot
        require(evidence.samples >= MIN_SAMPLES, f"The method moments needs {MIN_SAMPLES} samples.")
        require(evidence.pilot == _pilot(plant.system, evidence.samples), "The pilot is not the share fixed for it.")
        if not boxed:
            require(plant.noise.contains(Frame(self.supports(plant.system))), "The box does not hold the support.")
        for exponent, moment in evidence.moments.items():
            error, share = intervals.rounding_error(count, plant.noise, exponent), intervals.share_of(exponent, boxed)
            require(
                (boxed or any(exponent))
                and moment.low <= moment.high
                and moment.mean**2 <= moment.mean_square + 4 * error
                and intervals.holds(exponent, moment, count, error, claim.delta * share),
                f"The interval of the moment {list(exponent)} is too narrow for the claimed delta.",
            )

    def verify_samples(self, system: System, evidence: Evidence, samples: SampleStream) -> None:
        require(_box(system, samples, evidence.pilot) == evidence.box, "The box is not that of these samples.")
        super().verify_samples(system, evidence, samples)

    def assumptions(self, system: System, claim: Claim, evidence: Evidence) -> list[str]:
        return [] if is_boxed(system) else support_assumption(system)


def is_boxed(system: System) -> bool:
    """Whether a disturbance has no declared support, so that leaving the box must count as a failure."""
    return any(each.support is None for each in system.disturbances)


def _pilot(system: System, samples: int) -> int:
    return min(samples // 10, MAX_PILOT) if is_boxed(system) else 0


def _box(system: System, samples: SampleStream, pilot: int) -> tuple[Interval, ...]:
    """Each declared support, or else the pilot's range with a quarter of its width added at each end.

    Under heavy tails that box would throw states far from the safe set, where a polynomial barrier is huge. It is then
    cut to three times the width of the pilot's central 98%.
    """

    def widened(rank: int, share: Rational) -> list[Interval]:
        seen = order_statistics(samples, [(rank, rank)] * len(system.disturbances), pilot)
        sides = [(low - (high - low) * share, high + (high - low) * share) for low, high in seen]
        return [each.support or side for each, side in zip(system.disturbances, sides, strict=True)]

    if not pilot:
        return Frame.around(each.support for each in system.disturbances if each.support).box
    wide, core = widened(1, Q(1, 4)), widened(1 + pilot // 100, Q(1))
    with contextlib.suppress(InputError):
        if max(build_plant(system, Frame.around(wide)).outer_radii) <= FAR:
            return Frame.around(wide).box
    return Frame.around((max(a, c), min(b, d)) for (a, b), (c, d) in zip(wide, core, strict=True)).box
