"""`scenario` and `vc`: the paper's convex programme, with one condition for each sample."""

import itertools
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace

import flint
import numpy as np

from jaxcert._methods import barriers, binomial
from jaxcert._methods.base import require, require_shares, support_assumption
from jaxcert._methods.conditions import Condition
from jaxcert._methods.counting import CountingMethod
from jaxcert._methods.records import Claim, Evidence, PowerSums, SampleStream
from jaxcert._model.frame import Frame
from jaxcert._model.plant import Domain, Plant
from jaxcert._model.polynomial import Polynomial, monomial_count
from jaxcert._model.rational import Interval, Q, Rational, ball_bounds, precise
from jaxcert._model.settings import Settings
from jaxcert._model.system import System


class Scenario(CountingMethod):
    """Theorem 2 of the paper, with the exact binomial bound of Campi and Garatti.

    The theorem covers only the optimum of a programme that was fixed before the samples were seen. So X̂ comes from
    the declared support, and neither γ nor the degree is searched.
    """

    name = "scenario"
    aim = "scenario"
    keeps = frozenset({"cells"})
    options = frozenset({"epsilon", "probability", "delta", "gamma", "coefficient_bound"})

    def settle(self, system: System, settings: Settings) -> Settings:
        settled = super().settle(system, settings)
        return replace(
            settled, gamma=settled.gamma or Q(99, 100), coefficient_bound=settled.coefficient_bound or Q(10**4)
        )

    def suffices(self, system: System, degree: int, samples: int, epsilon: Rational, delta: Rational) -> bool:
        return binomial.tail_at_most(samples, epsilon, monomial_count(len(system.states), degree), delta)

    def gather(self, system: System, settings: Settings, samples: SampleStream, power_sums: PowerSums) -> Evidence:
        self.supports(system)
        self.require_enough(system, settings, samples.count)
        return Evidence()

    def noise(self, system: System, evidence: Evidence) -> Frame:
        return Frame.around(self.supports(system))

    def conditions(self, plant: Plant, slacks: Sequence[Rational], claim: Claim, evidence: Evidence) -> list[Condition]:
        steps = (cell_steps(plant, Frame(cell), claim.gamma, index) for index, cell in enumerate(evidence.cells))
        return barriers.robust_exits(plant, slacks) + [condition for each in steps for condition in each]

    def verify(self, plant: Plant, claim: Claim, evidence: Evidence, barrier: Polynomial) -> None:
        require_shares(claim, "epsilon", "delta", "gamma")
        require(evidence.cells, "The evidence has no cells that cover the samples.")
        require(all(plant.noise.contains(Frame(cell)) for cell in evidence.cells), "A cell leaves the support.")
        require(
            claim.coefficient_bound is not None and all(abs(c) <= claim.coefficient_bound for c in barrier.coeffs()),
            "A coefficient of the barrier is above the coefficient bound.",
        )
        require(
            self.suffices(plant.system, claim.degree, evidence.samples, claim.epsilon, claim.delta),
            "The number of samples does not support the claimed epsilon and delta.",
        )

    def fallbacks(self, system: System, claim: Claim, evidence: Evidence) -> list[Domain]:
        """Ever smaller central boxes to try where the programme on the whole safe set has no solution.

        Each is one more programme that is fixed in advance, so there are none unless the count of samples supports an
        equal share of δ for all of them.
        """
        states = len(system.states)
        domains = [Domain(((-Q(k, 8), Q(k, 8)),) * states, (((0,) * states, Q(1)),)) for k in range(7, 1, -1)]
        share = claim.delta / (1 + len(domains))
        return domains if self.suffices(system, claim.degree, evidence.samples, claim.epsilon, share) else []

    def allows(self, domain: Domain, system: System, claim: Claim, evidence: Evidence) -> bool:
        require_shares(claim, "epsilon", "delta")
        return domain in self.fallbacks(system, claim, evidence)

    def verify_samples(self, system: System, evidence: Evidence, samples: SampleStream) -> None:
        missed = next(outside(samples.chunks(), evidence.cells), None)
        require(missed is None, "A sample lies in none of the cells for which the barrier is proven.")

    def assumptions(self, system: System, claim: Claim, evidence: Evidence) -> list[str]:
        used = sum(1 for _ in itertools.takewhile(lambda cell: all(a == b for a, b in cell), evidence.cells))
        share = claim.delta / (1 + len(self.fallbacks(system, claim, evidence)))
        optimum = "The solver reached the optimum of the scenario programme, and that is unique"
        if compression_suffices(evidence.samples, used, claim.epsilon, share):
            optimum += f"; or else the barrier was computed from at most {used} of the samples, as the cells record."
        else:
            optimum += ". A solver can only approximate this; the method tolerance needs no such assumption."
        return [
            *support_assumption(system),
            "The degree, gamma, the coefficient bound and the proof's scaling were fixed before the samples were seen.",
            optimum,
        ]

    def event(self, settings: Settings) -> Hashable:
        # Whether the fallbacks are tried depends on ε, so each ε is an event of its own.
        return self.name, settings.degree, settings.gamma, settings.coefficient_bound, settings.solver, settings.epsilon


class VC(Scenario):
    """Theorem 1 of the paper: any barrier that fits all samples, at one fixed state, for one step."""

    name = "vc"
    uniform = False

    def suffices(self, system: System, degree: int, samples: int, epsilon: Rational, delta: Rational) -> bool:
        with precise():
            dimension = monomial_count(len(system.states), degree)
            return bool(
                samples >= 5 / epsilon * (flint.arb(4 / delta).log() + dimension * flint.arb(40 / epsilon).log())
            )

    def assumptions(self, system: System, claim: Claim, evidence: Evidence) -> list[str]:
        return [*support_assumption(system), "The state, the degree and gamma were fixed before the samples were seen."]

    def event(self, settings: Settings) -> Hashable:
        return self.name, settings.degree, settings.gamma


def compression_suffices(samples: int, used: int, epsilon: Rational, delta: Rational) -> bool:
    """Whether any barrier that is computed from at most `used` samples, and fits the rest, meets ε and δ.

    For one ordered choice of j samples, a barrier that is violated with probability above ε fits the others with
    probability below (1 - ε)^(M - j). There are fewer than 2 M^used choices with j <= used.
    """
    with precise():
        logarithm = used * flint.arb(samples).log() + (samples - used) * flint.arb(1 - epsilon).log()
        return bool(logarithm <= flint.arb(delta / 2).log())


def outside(chunks: Iterable[np.ndarray], cells: Sequence[Sequence[Interval]]) -> Iterator[np.ndarray]:
    """The samples that lie in none of the boxes, chunk by chunk."""
    boxes = [np.array([[float(end) for end in side] for side in cell]).T for cell in cells]
    boxes.sort(key=lambda box: -np.prod(box[1] - box[0]))
    for left in chunks:
        for low, high in boxes:
            left = left[((left < low) | (left > high)).any(axis=1)]
        if len(left):
            yield left


def cell_steps(plant: Plant, cell: Frame, gamma: Rational, index: int) -> list[Condition]:
    """The step conditions for every disturbance in one cell."""
    return barriers.robust_steps(plant.within(cell), gamma, f"cell{index} ")


def published_samples(system: System, settings: Settings) -> int:
    """The paper's own, looser, sample count for Theorem 2: 2 (ln(1/δ) + m) / ε."""
    with precise():
        count = monomial_count(len(system.states), settings.degree) + flint.arb(1 / settings.delta).log()
        return int(ball_bounds(2 * count / settings.epsilon)[1].ceil())
