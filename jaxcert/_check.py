"""Checking a certificate again, and reading a bound from it. No solver is involved."""

import os
from dataclasses import dataclass
from typing import Any

from jaxcert._errors import InputError, Malformed, Rejected
from jaxcert._files import PathLike
from jaxcert._methods.base import require
from jaxcert._methods.registry import METHODS
from jaxcert._model.problem import system_of
from jaxcert._proof.certificate import Certificate, content_of, load_certificate, rejection


@dataclass(frozen=True)
class Verdict:
    """Whether a certificate is valid, and if not, why. It is true exactly when the certificate is valid."""

    valid: bool
    reason: str | None = None

    def __bool__(self) -> bool:
        return self.valid

    def to_dict(self) -> dict[str, Any]:
        """The fields of `jaxcert check --json`."""
        return {"valid": True} if self.valid else {"valid": False, "reason": self.reason}


def opened(certificate: Certificate | PathLike) -> Certificate:
    """A certificate, or the one in a file."""
    return load_certificate(certificate) if isinstance(certificate, str | os.PathLike) else certificate


def check(certificate: Certificate | PathLike, samples: Any = None) -> Verdict:
    """Verify in exact arithmetic that the claim follows from the problem and the evidence.

    With the samples that it was made from, also verify that the evidence follows from them.
    """
    try:
        certificate = opened(certificate)
        if (reason := rejection(certificate)) is not None:
            return Verdict(False, reason)
        if samples is not None:
            _verify_evidence(certificate, samples)
    except (Rejected, Malformed) as error:
        return Verdict(False, str(error))
    return Verdict(True)


def _verify_evidence(certificate: Certificate, samples: Any) -> None:
    from jaxcert._samples.load import as_given

    evidence, system, method = (
        content_of(certificate).evidence,
        system_of(certificate.problem),
        METHODS[certificate.method],
    )
    if not method.uses_samples:
        raise InputError(f"The method {method.name} uses no samples, so there is no evidence to check against them.")
    stream = as_given(system, samples, None, 0).stream
    require(stream.count == evidence.samples, f"The evidence is from {evidence.samples} samples, not {stream.count}.")
    try:
        require(stream.digest == evidence.digest, "These are not the samples of the evidence: their digest differs.")
    except InputError as outside_support:
        raise Rejected(str(outside_support)) from None
    method.verify_samples(system, evidence, stream)


def bound(certificate: Certificate | PathLike, state: Any, horizon: int | None = None) -> float:
    """The certified probability of staying safe from one state, given as a mapping by name or as a sequence."""
    probability = opened(certificate).probability(state, horizon)
    if probability.shape:
        raise InputError("bound takes one state. For many at once, use certificate.probability.")
    return float(probability)
