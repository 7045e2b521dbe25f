"""Choosing a solver, and telling "there is no solution" from "the solver failed"."""

import functools
import importlib.util
import time
import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from threadpoolctl import ThreadpoolController

from jaxcert._errors import InputError, SolverFailure


class Tolerances(NamedTuple):
    """How closely the constraints must be met, and how closely the optimal value must be found."""

    feasibility: float
    gap: float


@functools.cache
def mosek_trouble() -> str | None:
    """Why MOSEK cannot be used, or None where it can. The licence is probed once."""
    if importlib.util.find_spec("mosek") is None:
        return 'the mosek package is not installed (it is the extra "jaxcert[mosek]"), and it needs a licence'
    import mosek

    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
            environment.checkinall()
    except mosek.Error as error:
        return f"its licence is missing or not valid ({str(error).splitlines()[0].strip('. ')})"
    return None


@functools.cache
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


def single_threaded() -> Any:
    """A context in which BLAS uses one thread. On matrices of this size, more threads cost more than they save."""
    return _threads().limit(limits=1, user_api="blas")


@dataclass(frozen=True)
class Solver:
    """A named solver, and the time by which all its solves must end."""

    name: str
    deadline: float = field(compare=False)

    @classmethod
    def named(cls, name: str, seconds: float) -> "Solver":
        """`auto` is MOSEK where it is licensed, and otherwise QICS."""
        if name == "mosek" and (trouble := mosek_trouble()):
            raise InputError(f"MOSEK cannot be used: {trouble}. Leave out the solver option to use QICS.")
        chosen = name if name != "auto" else "qics" if mosek_trouble() else "mosek"
        return cls(chosen, time.monotonic() + seconds)

    def solve(self, problem: cp.Problem, tolerances: Tolerances) -> bool:
        """Solve a dual programme. Returns False where the primal has no solution."""
        options = self._options(self.time_left(), tolerances)
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                problem.solve(**options)
        except self._errors() as error:
            self.time_left()
            cause = "stalled" if isinstance(error, cp.SolverError) else f"failed ({error!r})"
            raise SolverFailure(f"The solver {self.name} {cause}.") from error
        if problem.status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
            return False
        if problem.status != cp.OPTIMAL:
            self.time_left()
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) or not np.isfinite(problem.value):
            raise SolverFailure(f"The solver {self.name} stopped with the status {problem.status}.")
        return True

    def time_left(self) -> float:
        if (left := self.deadline - time.monotonic()) <= 0:
            raise SolverFailure(f"The solver {self.name} ran out of time. Raise the time limit.")
        return left

    def _options(self, seconds: float, tolerances: Tolerances) -> dict[str, Any]:
        feasibility, gap = tolerances
        if self.name == "qics":
            from jaxcert._sos.qics_adapter import Qics

            limits = {"max_time": seconds, "max_iter": 70}
            return {"solver": Qics(), **limits, "tol_gap": gap, "tol_feas": feasibility, "tol_infeas": 1e-10}
        if self.name == "mosek":
            parameters = {f"MSK_DPAR_INTPNT_CO_TOL_{side}FEAS": feasibility for side in "PD"}
            return {"solver": cp.MOSEK, "mosek_params": parameters | {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds}}
        if self.name == "clarabel":
            plain = {"chordal_decomposition_enable": False}
            return {"solver": cp.CLARABEL, "time_limit": seconds, "tol_feas": feasibility, **plain}
        limits = {"time_limit_secs": seconds, "max_iters": 20_000}
        return {"solver": cp.SCS, **limits, "eps_abs": feasibility, "eps_rel": feasibility}

    def _errors(self) -> tuple[type[BaseException], ...]:
        common = (cp.SolverError, np.linalg.LinAlgError, ArithmeticError, MemoryError)
        if self.name != "mosek":
            return common
        import mosek

        return (*common, mosek.Error)
