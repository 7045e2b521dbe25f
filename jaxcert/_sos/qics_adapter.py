"""QICS as a CVXPY solver."""

from typing import Any, ClassVar

import cvxpy.settings as status
import numpy as np
import qics
from cvxpy.constraints import PSD, SOC
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from scipy import sparse

_STATUS = {
    "optimal": status.OPTIMAL,
    "near_optimal": status.OPTIMAL_INACCURATE,
    "pinfeas": status.INFEASIBLE,
    "near_pinfeas": status.INFEASIBLE_INACCURATE,
    "dinfeas": status.UNBOUNDED,
    "near_dinfeas": status.UNBOUNDED_INACCURATE,
}


class _Patch:
    """A square matrix that is zero outside some rows and columns. `matrix += patch` touches only those."""

    def __init__(self, place: Any, values: np.ndarray) -> None:
        self.place, self.values = place, values

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, out: tuple[np.ndarray, ...] = ()) -> Any:
        if function is not np.add or len(out) != 1 or out[0] is not inputs[0]:
            return NotImplemented
        out[0][self.place] += self.values
        return out[0]


class _Local:
    """Forms a cone's share of the Newton system from the few variables that enter that cone.

    QICS would build a full matrix for each cone, and compile loops at first use. Both cost more than a small solve.
    """

    local: Any = None

    def nt_congr(self, matrix: Any) -> _Patch:
        if self.local is None:
            whole = sparse.csr_array(matrix)
            used = np.flatnonzero(np.diff(whole.indptr))
            unbroken = len(used) and used[-1] - used[0] == len(used) - 1
            self.place = (slice(used[0], used[-1] + 1),) * 2 if unbroken else np.ix_(used, used)
            self.local = self.prepared(whole[used])
        return _Patch(self.place, self.congruence())

    def prepared(self, matrix: sparse.csr_array) -> Any:
        return matrix.toarray()

    def congruence(self) -> np.ndarray:
        return super().nt_congr(self.local)  # type: ignore[misc]


class _Orthant(_Local, qics.cones.NonNegOrthant):
    pass


class _Ball(_Local, qics.cones.SecondOrder):
    pass


class _Definite(_Local, qics.cones.PosSemidefinite):
    def prepared(self, matrix: sparse.csr_array) -> Any:
        return matrix, sparse.csr_array(matrix.reshape((-1, self.n)))

    def congruence(self) -> np.ndarray:
        """The inner products <A_i, W A_j W> with the inverse scaling matrix W."""
        if not self.nt_aux_updated:
            self.nt_aux()
        flat, stacked = self.local
        halves = (stacked @ self.W_inv).reshape(-1, self.n, self.n)
        return flat @ np.matmul(self.W_inv, halves).reshape(len(halves), -1).T


class Qics(ConicSolver):
    SUPPORTED_CONSTRAINTS: ClassVar = [*ConicSolver.SUPPORTED_CONSTRAINTS, SOC, PSD]

    def name(self) -> str:
        return "JAXCERT_QICS"

    def import_solver(self) -> None:
        pass

    def cite(self, data: Any) -> str:
        return ""

    def solve_via_data(self, data: Any, warm_start: bool, verbose: bool, options: Any, cache: Any = None) -> Any:
        dims, matrix, vector = data[self.DIMS], sparse.csr_matrix(data[status.A]), data[status.B][:, None]
        cones = [_Orthant(dims.nonneg)] if dims.nonneg else []
        cones += [_Ball(size - 1) for size in dims.soc] + [_Definite(side) for side in dims.psd]
        split = dims.zero
        model = qics.Model(
            data[status.C][:, None], matrix[:split], vector[:split], matrix[split:], vector[split:], cones
        )
        solver = qics.Solver(model, verbose=0, **options)
        # Each Newton system is refined further than by default, or the last digits of feasibility are lost.
        solver.stepper.kktsolver.ir_settings.update(maxiter=5, tol=1e-11, improv_ratio=1.5)
        found = solver.solve()
        usable = (
            max(found["p_feas"], found["d_feas"], found["opt_gap"] / 100) < 1e-4 and found["exit_status"] != "max_time"
        )
        return {
            "status": _STATUS.get(found["sol_status"], status.OPTIMAL_INACCURATE if usable else status.SOLVER_ERROR),
            "value": found["p_obj"],
            "primal": found["x_opt"].ravel(),
            "eq_dual": found["y_opt"].ravel(),
            "ineq_dual": found["z_opt"].vec.ravel(),
        }
