"""A certificate's content as JSON data. `docs/certificate-format.md` specifies it."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from jaxcert._methods.records import Claim, Evidence
from jaxcert._model.polynomial import TermList
from jaxcert._model.problem import system_of
from jaxcert._model.rational import Interval, Rational, to_text
from jaxcert._proof import barrier_text
from jaxcert._proof.records import Argument, Content, Proof

FORMAT = 1
ORDERED = ("parameters", "dynamics", "disturbances")  # Tables whose order matters, which JSON does not keep.
CLAIM_NUMBERS = {"epsilon": "epsilon", "gamma": "gamma", "lambda": "rate", "tau": "tau"}
CLAIM_NUMBERS |= {"coefficient_bound": "coefficient_bound", "initial_level": "level"}


def encode(content: Content) -> dict[str, Any]:
    system = system_of(content.problem)
    states, noises = system.states, system.dynamics.disturbances
    order = {key: list(system.document.get(key, {})) for key in ORDERED}
    return {
        "format": FORMAT,
        "problem": system.document,
        "claim": _claim(content.claim),
        "evidence": _evidence(content.evidence, noises),
        "barrier": barrier_text.write(content.barrier, states, content.proof.states),
        "proof": {"order": order} | _proof(content.proof, states, noises),
    }


def to_json(data: Any, depth: int = 0) -> str:
    """JSON with one line for each key of the top three levels, so that a person can read the claim."""
    if not isinstance(data, dict) or not data or depth == 3:
        return json.dumps(data, ensure_ascii=False, separators=(",", ":"), allow_nan=False)
    lines = (f"{'  ' * (depth + 1)}{to_json(key)}: {to_json(item, depth + 1)}" for key, item in data.items())
    return "{\n" + ",\n".join(lines) + f"\n{'  ' * depth}}}"


def _texts(values: Iterable[Rational]) -> list[str]:
    return [to_text(each) for each in values]


def _box(box: Sequence[Interval], names: Sequence[str]) -> dict[str, list[str]]:
    return {name: _texts(side) for name, side in zip(names, box, strict=True)}


def _claim(claim: Claim) -> dict[str, Any]:
    numbers = {
        key: to_text(value) for key, name in CLAIM_NUMBERS.items() if (value := getattr(claim, name)) is not None
    }
    return {
        "method": claim.method,
        "degree": claim.degree,
        "delta": to_text(claim.delta),
        "horizon": claim.horizon,
    } | numbers


def _evidence(evidence: Evidence, names: Sequence[str]) -> dict[str, Any]:
    optional = {
        "box": evidence.box and _box(evidence.box, names),
        "ranks": evidence.ranks and dict(zip(names, map(list, evidence.ranks), strict=True)),
        "cells": [_box(cell, names) for cell in evidence.cells],
        "pilot": evidence.pilot,
        "moments": [
            {
                "exponent": list(exponent),
                "mean": to_text(m.mean),
                "mean_square": to_text(m.mean_square),
                "interval": _texts(m[2:]),
            }
            for exponent, m in evidence.moments.items()
        ],
        "feature_bound": evidence.feature_bound and to_text(evidence.feature_bound),
    }
    always = {
        "samples": evidence.samples,
        "digest": evidence.digest,
        "drawn": evidence.drawn,
        "assume_iid": evidence.assume_iid,
    }
    return always | {"warnings": list(evidence.warnings)} | {key: item for key, item in optional.items() if item}


def _proof(proof: Proof, states: Sequence[str], noises: Sequence[str]) -> dict[str, Any]:
    boxes = {"states": _box(proof.states.box, states), "disturbances": _box(proof.disturbances.box, noises)}
    if proof.initial is not None:
        boxes["initial"] = _box(proof.initial.box, states)
    return {
        "boxes": boxes,
        "approximants": [
            {
                "function": each.function,
                "interval": _texts((each.low, each.high)),
                "coefficients": _texts(each.coefficients),
                "remainder": to_text(each.remainder),
            }
            for each in proof.approximants
        ],
        "slacks": _texts(proof.slacks),
        "domain": proof.domain and {"box": _box(proof.domain.box, states), "terms": _terms(proof.domain.polynomial)},
        "witness": dict(zip(states, _texts(proof.witness), strict=True)),
        "conditions": {name: _argument(argument) for name, argument in proof.arguments.items()},
    }


def _short(exponent: Sequence[int]) -> list[int]:
    """An exponent without its trailing zeros."""
    return list(exponent[: max((index + 1 for index, power in enumerate(exponent) if power), default=0)])


def _terms(terms: TermList) -> list[list[Any]]:
    return [[_short(exponent), to_text(value)] for exponent, value in terms]


def _argument(argument: Argument) -> dict[str, Any]:
    return {
        "split": [{"label": _short(label), "order": order} for label, order in argument.split],
        "majorants": [{"label": _short(label), "terms": _terms(terms)} for label, terms in argument.majorants],
        "parts": [
            [
                {
                    "inequalities": list(square.inequalities),
                    "basis": [_short(exponent) for exponent in square.basis],
                    "shift": square.shift,
                    "factor": [list(row) for row in square.factor],
                }
                for square in part
            ]
            for part in argument.parts
        ],
    }
