"""The public `Certificate`."""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from jaxcert._display import card
from jaxcert._errors import InputError, Malformed, Rejected, suggestion
from jaxcert._files import PathLike, read_bytes, write_atomically
from jaxcert._methods.registry import METHODS
from jaxcert._model.plant import Plant
from jaxcert._model.problem import Problem, system_of
from jaxcert._model.rational import approximate
from jaxcert._model.settings import MAX_HORIZON, whole
from jaxcert._proof import bounds, checker, decoding, encoding, statement
from jaxcert._proof.records import Content
from jaxcert._text import decode


class Certificate:
    """A barrier with its claim, evidence and proof. `certify` and `load_certificate` make these.

    A certificate gives no probability and no guarantee in words until the exact checker has accepted it.
    """

    def __init__(self, text: str) -> None:
        self._text = text
        self._data = decoding.from_json(text)
        try:
            self._content = decoding.decode(self._data)
        except InputError as error:
            raise Malformed(str(error)) from None

    @property
    def problem(self) -> Problem:
        return self._content.problem

    @property
    def method(self) -> str:
        return self._content.claim.method

    @property
    def horizon(self) -> int:
        return self._content.claim.horizon

    @property
    def barrier(self) -> str:
        """h as a Python expression in the problem's own states and units, with exact rational coefficients."""
        return self._data["barrier"]

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the guarantee needs and no checker can verify."""
        plant_of(self)
        return statement.assumptions(self._content)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was noticed about the samples."""
        return self._content.evidence.warnings

    @property
    def initial_probability(self) -> float | None:
        """The bound for every state of the initial set. None with no initial set, or for a pointwise method."""
        if plant_of(self).geometry.start is None or not METHODS[self.method].uniform:
            return None
        return bounds.initial_probability(self._content.claim, self.horizon)

    def probability(self, states: Any, horizon: int | None = None) -> Any:
        """A lower bound of the probability of staying safe from each state: zero where nothing is certified.

        `states` is an array whose last axis follows `problem.states`, or a mapping from each name to its values. A
        JAX array gives a JAX array, so this can be called inside `jax.jit` and `jax.vmap`. `horizon` is a plain
        integer, and by default the certificate's own.
        """
        steps = self.horizon if horizon is None else whole("horizon", horizon, 1, MAX_HORIZON)
        METHODS[self.method].require_horizon(steps)
        array, xp = as_states(states, self.problem.states)
        with np.errstate(all="ignore"):
            return self._bound(array, steps, xp)[()]

    def save(self, path: PathLike) -> None:
        """Write the certificate as JSON. An earlier file is replaced only once the new one is whole."""
        write_atomically(path, self._text.encode())

    @cached_property
    def _verdict(self) -> Plant | str:
        """The plant that the checker accepted the claim for, or the reason why it did not."""
        try:
            return checker.verify(self._content)
        except Rejected as reason:
            return str(reason)

    @cached_property
    def _bound(self) -> bounds.Bound:
        plant = plant_of(self)
        return bounds.Bound(plant, self._content.claim, checker.scaled_barrier(plant, self._content.barrier))

    def __reduce__(self) -> tuple[Any, ...]:
        return Certificate, (self._text,)

    def __repr__(self) -> str:
        return f"<Certificate for {self.problem.name!r}: {self.method}, degree {self._content.claim.degree}>"

    def __str__(self) -> str:
        if isinstance(self._verdict, str):
            return f"This certificate is not valid. {self._verdict}"
        return f"{statement.guarantee(self._content)}\n\n{statement.listing('Assumptions', self.assumptions)}"

    def _repr_html_(self) -> str:
        if isinstance(self._verdict, str):
            return card("Certificate: not valid", self._verdict, {}, {})
        lists = {"Assumptions": self.assumptions, "Warnings": self.warnings}
        return card("Certificate", statement.guarantee(self._content), facts_of(self), lists)


def from_content(content: Content) -> Certificate:
    """The certificate as its file would be read, so that what is checked is exactly what is saved."""
    return Certificate(encoding.to_json(encoding.encode(content)) + "\n")


def content_of(certificate: object) -> Content:
    if not isinstance(certificate, Certificate):
        raise InputError(f"Expected a Certificate, from certify or load_certificate, got {type(certificate).__name__}.")
    return certificate._content


def rejection(certificate: Certificate) -> str | None:
    """Why the checker rejects the certificate, if it does."""
    content_of(certificate)
    return verdict if isinstance(verdict := certificate._verdict, str) else None


def plant_of(certificate: Certificate) -> Plant:
    """The checked plant. A certificate that the checker rejects is an error."""
    content_of(certificate)
    if isinstance(verdict := certificate._verdict, str):
        raise InputError(f"This certificate is not valid. {verdict}")
    return verdict


def facts_of(certificate: Certificate) -> dict[str, Any]:
    """The claim's numbers as floats, under their names in `certify --json`."""
    content = content_of(certificate)
    claim, names = content.claim, system_of(content.problem).dynamics.disturbances
    exact = {key: getattr(claim, name) for key, name in encoding.CLAIM_NUMBERS.items() if name != "level"}
    facts = {"method": claim.method, "degree": claim.degree, "samples": content.evidence.samples}
    facts |= {"delta": float(claim.delta), "horizon": claim.horizon}
    facts |= {key: approximate(value) for key, value in exact.items() if value is not None}
    if claim.rate is None:
        facts["probability"] = bounds.ceiling(claim, claim.horizon)
    if content.evidence.ranks:
        facts["box"] = {
            name: [float(end) for end in side] for name, side in zip(names, content.evidence.box, strict=True)
        }
    if certificate.initial_probability is not None:
        facts["initial_probability"] = certificate.initial_probability
    return facts


def load_certificate(path: PathLike) -> Certificate:
    """Read a certificate file. It is checked when it is first used, or by `check`."""
    text = decode(read_bytes(path, "certificate", decoding.MAX_FILE_BYTES), f"certificate {os.fspath(path)!r}")
    try:
        return Certificate(text)
    except InputError as error:
        raise type(error)(f"Cannot use the certificate {os.fspath(path)!r}. {error}") from None


def as_states(states: Any, names: tuple[str, ...]) -> tuple[Any, Any]:
    """The states as a floating-point array, with the array library that they belong to."""
    columns = None
    if isinstance(states, Mapping) or hasattr(states, "columns"):
        if isinstance(states, Mapping) and (unknown := [str(key) for key in states if str(key) not in names]):
            raise InputError(f"Unknown state {unknown[0]!r}. {suggestion(unknown[0], names)}")
        given = {str(key): states[key] for key in states}
        if missing := [name for name in names if name not in given]:
            raise InputError(f"The state lacks a value for {', '.join(missing)}.")
        columns = [given[name] for name in names]
    leaves = columns or (states if isinstance(states, list | tuple) else [states])
    foreign = (
        each
        for each in leaves
        if hasattr(each, "__array_namespace__") and not isinstance(each, np.ndarray | np.generic)
    )
    xp = next((each.__array_namespace__() for each in foreign), np)
    try:
        array = xp.stack(xp.broadcast_arrays(*map(xp.asarray, columns)), axis=-1) if columns else xp.asarray(states)
        if array.dtype.kind == "c":
            raise TypeError("they are complex")
        array = array.astype(np.float64 if xp is np else xp.result_type(array.dtype, xp.float32))
    except (TypeError, ValueError) as error:
        raise InputError(f"The states must be real numbers: {error}.") from None
    if len(names) == 1 and not columns and (array.ndim == 0 or (array.ndim == 1 and len(array) != 1)):
        array = array[..., None]
    if array.shape[-1:] != (len(names),):
        raise InputError(f"The last axis must hold the states {', '.join(names)}, but the shape is {array.shape}.")
    return array, xp
