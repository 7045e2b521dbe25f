"""`tolerance`: a robust barrier for a box of order statistics that holds all but ε of the disturbances."""

from collections.abc import Hashable, Sequence

import numpy as np

from jaxcert._methods import barriers, binomial
from jaxcert._methods.base import require, require_shares, shown
from jaxcert._methods.conditions import Condition
from jaxcert._methods.counting import CountingMethod
from jaxcert._methods.records import Claim, Evidence, PowerSums, SampleStream
from jaxcert._model.frame import Frame
from jaxcert._model.plant import Plant
from jaxcert._model.polynomial import Polynomial
from jaxcert._model.rational import Interval, Rational, from_float, rational
from jaxcert._model.settings import Settings
from jaxcert._model.system import System


class Tolerance(CountingMethod):
    """The box does not depend on the barrier, so the barrier, γ and the degree may be tuned on the data for free."""

    name = "tolerance"
    aim = "volume"
    keeps = frozenset({"box", "ranks"})
    options = frozenset({"epsilon", "probability", "delta", "gamma"})

    def suffices(self, system: System, degree: int, samples: int, epsilon: Rational, delta: Rational) -> bool:
        return binomial.tail_at_most(samples, epsilon, 2 * len(system.disturbances), delta)

    def gather(self, system: System, settings: Settings, samples: SampleStream, power_sums: PowerSums) -> Evidence:
        self.require_enough(system, settings, samples.count)
        ranks = _shared(
            binomial.largest_count(samples.count, settings.epsilon, settings.delta), len(system.disturbances)
        )
        return Evidence(box=samples.remembered(("box", ranks), lambda: order_statistics(samples, ranks)), ranks=ranks)

    def noise(self, system: System, evidence: Evidence) -> Frame:
        require(len(evidence.box) == len(system.disturbances), "The evidence has no box.")
        # A face is the shortest decimal of a sample. Cover both that decimal and the float.
        return Frame.around((min(a, from_float(float(a))), max(b, from_float(float(b)))) for a, b in evidence.box)

    def conditions(self, plant: Plant, slacks: Sequence[Rational], claim: Claim, evidence: Evidence) -> list[Condition]:
        return barriers.robust_exits(plant, slacks) + barriers.robust_steps(plant, claim.gamma)

    def verify(self, plant: Plant, claim: Claim, evidence: Evidence, barrier: Polynomial) -> None:
        require_shares(claim, "epsilon", "delta", "gamma")
        count, disturbances = sum(map(sum, evidence.ranks)), len(evidence.box)
        require(
            count >= 2 * disturbances and evidence.ranks == _shared(count, disturbances),
            "The ranks of the box's faces are not shared evenly, at least one each.",
        )
        require(
            binomial.tail_at_most(evidence.samples, claim.epsilon, count, claim.delta),
            "The samples and the ranks of the box do not support the claimed epsilon and delta.",
        )

    def verify_samples(self, system: System, evidence: Evidence, samples: SampleStream) -> None:
        require(order_statistics(samples, evidence.ranks) == evidence.box, "The box is not that of these samples.")

    def assumptions(self, system: System, claim: Claim, evidence: Evidence) -> list[str]:
        box = ", ".join(f"{d.name} in {shown(side)}" for d, side in zip(system.disturbances, evidence.box, strict=True))
        return [f"Epsilon and delta, which set the box of disturbances ({box}), were not picked by looking at results."]

    def event(self, settings: Settings) -> Hashable:
        return self.name, settings.epsilon


def _shared(count: int, disturbances: int) -> tuple[tuple[int, int], ...]:
    """The rank of each low and high face, counted from its end: equal shares, and the rest to the first faces."""
    each, rest = divmod(count, 2 * disturbances)
    return tuple((each + (2 * j < rest), each + (2 * j + 1 < rest)) for j in range(disturbances))


def order_statistics(
    samples: SampleStream, ranks: Sequence[tuple[int, int]], stop: int | None = None
) -> tuple[Interval, ...]:
    """The box with each face at its rank. It keeps only the extreme values of the rows seen so far."""
    faces = [
        (column, sign, rank) for column, pair in enumerate(ranks) for sign, rank in zip((1, -1), pair, strict=True)
    ]
    kept: list[list[np.ndarray]] = [[] for _ in faces]
    cutoffs = [np.inf] * len(faces)

    def prune(index: int, rank: int) -> None:
        lowest = np.partition(np.concatenate(kept[index]), rank - 1)[:rank].copy()
        kept[index], cutoffs[index] = [lowest], lowest[-1]

    for chunk in samples.chunks(0, stop):
        for index, (column, sign, rank) in enumerate(faces):
            values = sign * chunk[:, column]
            kept[index].append(values[values < cutoffs[index]])
            if sum(map(len, kept[index])) >= 2 * rank:
                prune(index, rank)
    for index, (_, _, rank) in enumerate(faces):
        prune(index, rank)
    return tuple((rational(low), -rational(high)) for low, high in zip(cutoffs[::2], cutoffs[1::2], strict=True))
