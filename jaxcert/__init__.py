"""Exactly checked safety certificates for stochastic systems, from measured disturbances.

Each name loads its module at first use, so that checking a certificate imports neither JAX nor CVXPY.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxcert._version import VERSION as _VERSION

if TYPE_CHECKING:
    from jaxcert._certify import certify
    from jaxcert._check import bound, check
    from jaxcert._errors import InputError
    from jaxcert._examples import example, examples
    from jaxcert._model.problem import Problem, load_problem
    from jaxcert._plan import plan
    from jaxcert._plots.certificates import plot
    from jaxcert._plots.samples import plot_samples
    from jaxcert._proof.certificate import Certificate, load_certificate
    from jaxcert._result import Result
    from jaxcert._samples.inspection import inspect
    from jaxcert._samples.load import load_samples
    from jaxcert._simulation.simulate import simulate
    from jaxcert._sweep.sweep import sweep

__version__ = _VERSION

__all__ = [
    "Certificate",
    "InputError",
    "Problem",
    "Result",
    "bound",
    "certify",
    "check",
    "example",
    "examples",
    "inspect",
    "load_certificate",
    "load_problem",
    "load_samples",
    "plan",
    "plot",
    "plot_samples",
    "simulate",
    "sweep",
]

_HOMES = {
    "_certify": ("certify",),
    "_check": ("bound", "check"),
    "_errors": ("InputError",),
    "_examples": ("example", "examples"),
    "_model.problem": ("Problem", "load_problem"),
    "_plan": ("plan",),
    "_plots.certificates": ("plot",),
    "_plots.samples": ("plot_samples",),
    "_proof.certificate": ("Certificate", "load_certificate"),
    "_result": ("Result",),
    "_samples.inspection": ("inspect",),
    "_samples.load": ("load_samples",),
    "_simulation.simulate": ("simulate",),
    "_sweep.sweep": ("sweep",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
