"""The checker. It builds every condition from the problem, the evidence and the barrier, and trusts no solver."""

from dataclasses import replace

from jaxcert._errors import InputError, Rejected
from jaxcert._methods import barriers
from jaxcert._methods.base import Method, require
from jaxcert._methods.conditions import BARRIER, LEVEL, RATE, Condition
from jaxcert._methods.records import Claim, Evidence
from jaxcert._methods.registry import METHODS
from jaxcert._model.plant import Plant, build_plant
from jaxcert._model.polynomial import Polynomial, compose
from jaxcert._model.problem import system_of
from jaxcert._model.rational import Rational
from jaxcert._proof import positivity
from jaxcert._proof.records import Content


def verify(content: Content) -> Plant:
    """Raise `Rejected` unless the claim follows, given its assumptions. Returns the plant that it is about."""
    try:
        return _verify(content)
    except InputError as error:
        raise Rejected(str(error)) from None


def _verify(content: Content) -> Plant:
    claim, evidence, proof = content.claim, content.evidence, content.proof
    method = METHODS[claim.method]
    method.require_horizon(claim.horizon)
    require(content.barrier.total_degree() <= claim.degree, "The barrier's degree is above the claimed one.")
    require((claim.rate is None) != method.stochastic, "The claim must give lambda for stochastic methods only.")
    require((claim.epsilon is None) == method.stochastic, "The claim must give epsilon for robust methods only.")
    for name in ("box", "ranks", "cells", "pilot", "moments", "feature_bound"):
        require(name in method.keeps or not getattr(evidence, name), f"The method {method.name} has no use for {name}.")
    for name in ("gamma", "tau", "coefficient_bound"):
        unset = getattr(claim, name) is None
        require(name in method.options or unset, f"The method {method.name} has no use for {name}.")
    plant = _plant(content, method)
    method.verify(plant, claim, evidence, content.barrier)
    barrier = scaled_barrier(plant, content.barrier)
    _verify_witness(content, plant, method)
    faces = len(plant.geometry.safe.constraints)
    require(len(proof.slacks) == faces and min(proof.slacks) >= 0, "Each face of the safe set needs a slack >= 0.")
    numbers = {RATE: claim.rate, LEVEL: claim.level} | {barriers.slack(i): r for i, r in enumerate(proof.slacks)}
    values = {name: plant.ring.constant(value) for name, value in numbers.items() if value is not None}
    for condition in barriers.reach(plant) + barrier_conditions(plant, proof.slacks, claim, evidence):
        require(condition.name in proof.arguments, f"The condition '{condition.name}' has no proof.")
        positivity.verify(condition, values | {BARRIER: barrier}, proof.arguments[condition.name])
    return plant


def barrier_conditions(plant: Plant, slacks: tuple[Rational, ...], claim: Claim, evidence: Evidence) -> list[Condition]:
    """All that the claim asks of the barrier."""
    method = METHODS[claim.method]
    initial = [] if claim.level is None else barriers.initial(plant, -1 if method.stochastic else 1)
    return method.conditions(plant, slacks, claim, evidence) + initial


def scaled_barrier(plant: Plant, barrier: Polynomial) -> Polynomial:
    return compose(barrier, plant.geometry.frame.expand(plant.ring.gens()[: plant.states]))


def _plant(content: Content, method: Method) -> Plant:
    """The plant in the proof's own scaling, once that is shown to cover the sets and the disturbances."""
    system, proof = system_of(content.problem), content.proof
    sets = system.sets
    require(proof.states.contains(sets.frame), "The proof's box does not contain the safe set.")
    if sets.initial_frame is not None:
        covered = proof.initial is not None and proof.initial.contains(sets.initial_frame)
        require(covered, "The proof's box does not contain the initial set.")
    has_start = sets.initial_frame is not None
    require(content.claim.level is None or (has_start and method.uniform), "The claim covers no initial set.")
    noise = method.noise(system, content.evidence)
    require(proof.disturbances == noise, "The proof is for another box of disturbances than the evidence gives.")
    for approximant in proof.approximants:
        approximant.verify()
    sets = replace(sets, frame=proof.states, initial_frame=proof.initial if has_start else None)
    plant = build_plant(replace(system, sets=sets), noise, proof.approximants)
    allowed = proof.domain is None or method.allows(proof.domain, system, content.claim, content.evidence)
    require(allowed, f"The method {method.name} does not allow this domain.")
    return plant if proof.domain is None else plant.restricted(proof.domain)


def _verify_witness(content: Content, plant: Plant, method: Method) -> None:
    """The claim says something: one rational safe state has a positive bound for one step."""
    witness = content.proof.witness
    require(plant.geometry.holds(plant.geometry.frame.shrink(witness)), "The witness is not a safe state.")
    value = content.barrier(*witness)
    positive = value + content.claim.rate < 1 if method.stochastic else value > 0
    require(positive, "The barrier certifies nothing at the witness, so the certified set may be empty.")
