"""Whether new samples still fit a certificate's evidence. Samples from the same law fail this at most rarely."""

import numpy as np

from jaxcert._kernels.margins import STATES, worst_margins
from jaxcert._kernels.moments import power_sums
from jaxcert._methods import binomial
from jaxcert._methods.base import shown
from jaxcert._methods.expectation import confidence_intervals, sample_means
from jaxcert._methods.known_distribution import KnownDistribution
from jaxcert._methods.registry import METHODS
from jaxcert._model.floating import Terms
from jaxcert._model.plant import Plant
from jaxcert._model.polynomial import Exponent
from jaxcert._model.rational import Interval, Q
from jaxcert._proof.checker import scaled_barrier
from jaxcert._proof.records import Content
from jaxcert._samples.stream import Stream

LEVEL = Q(1, 1000)  # The chance that this test itself raises a false alarm.


def misfit(content: Content, plant: Plant, samples: Stream) -> str | None:
    """How the samples contradict the evidence, if they do."""
    method = METHODS[content.claim.method]
    supports = [each.support for each in plant.system.disturbances]
    for index, support in enumerate(plant.noise.box if isinstance(method, KnownDistribution) else supports):
        if support is not None and (outside := _count_outside(samples, {index: support})):
            name = plant.system.disturbances[index].name
            return f"{outside:,} of the {samples.count:,} samples of {name} lie outside its support {shown(support)}."
    if method.stochastic:
        return _moments_differ(content, plant, samples)
    return _too_many_failures(content, plant, samples) if method.uses_samples else None


def _count_outside(samples: Stream, sides: dict[int, Interval]) -> int:
    low, high = np.array([[float(end) for end in side] for side in sides.values()]).T
    columns = (chunk[:, list(sides)] for chunk in samples.chunks())
    return sum(int(((rows < low) | (rows > high)).any(axis=1).sum()) for rows in columns)


def _too_many_failures(content: Content, plant: Plant, samples: Stream) -> str | None:
    """A one-sided binomial test of the claim that a share ε of the disturbances, at most, is not covered."""
    claim, count = content.claim, samples.count
    if content.evidence.box:
        failed, how = (
            _count_outside(samples, dict(enumerate(content.evidence.box))),
            "lie outside the certificate's box",
        )
    else:
        barrier, geometry = Terms.of(scaled_barrier(plant, content.barrier)), plant.geometry
        witness = geometry.frame.to_scaled(np.array([[float(each) for each in content.proof.witness]]))
        states = geometry.uniform(STATES, np.random.default_rng(0))
        states = np.vstack([witness, states[barrier(states) > 0]]) if METHODS[claim.method].uniform else witness
        arguments = plant.system.dynamics, geometry.frame, barrier, float(claim.gamma), states
        failed = sum(int((worst_margins(*arguments, chunk) < 0).sum()) for chunk in samples.chunks())
        how = "violate the barrier's step condition"
    if not binomial.tail_at_most(count, 1 - claim.epsilon, count - failed + 1, LEVEL):
        return None
    share = f"{failed:,} of the {count:,} samples ({failed / count:.2%})"
    return f"{share} {how}, against epsilon = {float(claim.epsilon):.6g}."


def _moments_differ(content: Content, plant: Plant, samples: Stream) -> str | None:
    held = _believed_moments(content, plant)
    means = sample_means(samples, 0, plant.noise, list(held), power_sums)
    found = confidence_intervals(held, means, samples.count, plant.noise, LEVEL, boxed=True)
    for exponent, (low, high) in held.items():
        if found[exponent].high < low or high < found[exponent].low:
            names = (f"{d.name}^{k}" for d, k in zip(plant.system.disturbances, exponent, strict=True) if k)
            what = (
                f"The mean of the scaled {' '.join(names)}" if any(exponent) else "The share of samples inside the box"
            )
            return (
                f"{what} is {float(found[exponent].mean):.6g}, significantly outside the interval {shown((low, high))}."
            )
    return None


def _believed_moments(content: Content, plant: Plant) -> dict[Exponent, Interval]:
    method, evidence = METHODS[content.claim.method], content.evidence
    if isinstance(method, KnownDistribution):
        return method.moments(plant, content.claim.degree)
    moments = evidence.moments
    if not method.uniform:  # It keeps sample means, whose own error the comparison must allow for.
        means = [(float(each.mean), float(each.mean_square)) for each in moments.values()]
        moments = confidence_intervals(moments, means, evidence.samples, plant.noise, LEVEL, boxed=False)
    return {exponent: (each.low, each.high) for exponent, each in moments.items()}
