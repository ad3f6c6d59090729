"""One conic program, scaled, on Clarabel or SCS, and what we believe of their answers."""

from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.runtime.arrays import Sparse, Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.backends.clarabel import UPDATABLE, Clarabel
from qcqp.subproblems.backends.scs import Scs
from qcqp.subproblems.backends.terms import SOLVER_INFINITY, Cones, Outcome
from qcqp.subproblems.conic.cliques import clique_orders
from qcqp.subproblems.conic.program import ConicProgram
from qcqp.subproblems.conic.reduction import row_sizes
from qcqp.subproblems.sdp.memory import require_solver_room

# Larger semidefinite blocks go to SCS: an interior-point step costs the sixth power of the order.
MAX_INTERIOR_ORDER = 32
# The same, where a few digits will do and each solve starts from the last.
MAX_ROUGH_INTERIOR_ORDER = 8
# A large sparse block stays with Clarabel if a step on its cliques costs this many cubes of its order.
# SCS spends about ten on each of its far more numerous steps.
SPLIT_WORK = 30

# Clarabel's "almost solved" counts as solved, since it then meets the rough tolerances.
_CLARABEL = {
    **UPDATABLE,
    **dict.fromkeys(["reduced_tol_feas", "reduced_tol_gap_rel", "reduced_tol_gap_abs"], 1e-6),
    "tol_infeas_rel": 1e-12,  # the default takes a far point for none
}
# Its default merging of cliques panics on some patterns.
_CLARABEL_SPLIT = {"chordal_decomposition_enable": True, "chordal_decomposition_merge_method": "none"}
_CLARABEL_ROUGH = {"tol_feas": 1e-6, "tol_gap_rel": 1e-6, "iterative_refinement_enable": False}
_CLARABEL_ACCURATE = {"tol_feas": 1e-10, "tol_gap_rel": 1e-10, "tol_gap_abs": 1e-12}
_SCS_ROUGH = {"eps_abs": 1e-4, "eps_rel": 1e-4, "eps_infeas": 1e-10, "max_iters": 500}
_SCS_ACCURATE = {"eps_abs": 1e-7, "eps_rel": 1e-7, "eps_infeas": 1e-10, "max_iters": 20_000}

Status = Literal["optimal", "infeasible", "unbounded", "unknown"]

_STATUSES: dict[Outcome, Status] = {"solved": "optimal", "infeasible": "infeasible", "unbounded": "unbounded"}


class ConicAnswer(NamedTuple):
    """With the status "unknown", x is the last iterate if that is of any use."""

    status: Status
    x: Vector | None = None


class Scaled:
    """Factors that bring the objective and the linear rows near 1, since tolerances are partly absolute."""

    def __init__(self, program: ConicProgram) -> None:
        self.cost = 1 / (max(np.abs(program.q).max(), np.abs(program.P.data).max(initial=0.0)) or 1.0)
        self.rows = 1 / row_sizes(program.A)
        self.rows[program.cones.linear :] = 1.0

    def P(self, program: ConicProgram) -> sp.csc_array:
        return sp.triu(program.P * self.cost, format="csc")

    def A(self, program: ConicProgram) -> sp.csc_array:
        A = program.A.tocsc()
        A.data = A.data * self.rows[A.indices]
        return A

    def data(self, program: ConicProgram) -> tuple[sp.csc_array, Vector, sp.csc_array, Vector, Cones]:
        return self.P(program), self.cost * program.q, self.A(program), self.rows * program.b, program.cones


class OwnSolver:
    """Set up for one program. Those that follow keep its scaling."""

    def __init__(self, program: ConicProgram, rough: bool) -> None:
        self._program, cones = program, program.cones
        self._scale = Scaled(program)
        P, q, A, b, _ = self._scale.data(program)
        self.multipliers = np.zeros(len(program.b))  # of the last solve
        limit = MAX_ROUGH_INTERIOR_ORDER if rough else MAX_INTERIOR_ORDER
        cliques = clique_orders(program) if max(cones.semidefinite, default=0) > MAX_INTERIOR_ORDER else []
        splits = [*map(_splits_well, cones.semidefinite, cliques)] or [False] * len(cones.semidefinite)
        whole = [order for order, split in zip(cones.semidefinite, splits) if not split]
        self.is_first_order = max(whole, default=0) > limit and not cones.general_power
        self._is_rough, self._is_split = rough, any(splits) and not self.is_first_order
        self._settings: dict[str, Any] = {**_CLARABEL, **(_CLARABEL_SPLIT if self._is_split else {})}
        if not self.is_first_order:
            require_solver_room("CLARABEL", cones.semidefinite, cliques=cliques if self._is_split else ())
        self._solver = (
            Scs(P, q, A, b, cones, **(_SCS_ROUGH if rough else _SCS_ACCURATE))
            if self.is_first_order
            else Clarabel(
                P, q, A, b, cones, **self._settings, **(_CLARABEL_ROUGH if rough else _CLARABEL_ACCURATE)
            )
        )

    def update(self, program: ConicProgram) -> bool:
        """False if the program needs a new set-up."""
        last, scale = self._program, self._scale
        if not (last.cones == program.cones and _alike(last.P, program.P) and _alike(last.A, program.A)):
            return False
        if self._is_split:  # Clarabel cannot update what it has decomposed
            return False
        changes = {}
        if program.P is not last.P:
            changes["P"] = scale.P(program)
        if program.A is not last.A:
            changes["A"] = scale.A(program)
        if changes and self.is_first_order:
            return False
        self._program = program
        self._solver.update(scale.cost * program.q, scale.rows * program.b, **changes)
        return True

    def solve(self, budget: Budget) -> ConicAnswer:
        if np.abs(self._scale.rows * self._program.b).max(initial=0.0) >= SOLVER_INFINITY:
            return ConicAnswer("unknown")
        answer = self._solver.solve(budget)
        may_gain = not self._program.cones.is_symmetric or not (self._is_rough or self.is_first_order)
        if answer.outcome == "failed" and may_gain and not budget.expired:
            # Clarabel can reach its default accuracy, and lose it again on the way to ours.
            P, q, A, b, cones = self._scale.data(self._program)
            again = Clarabel(P, q, A, b, cones, **self._settings).solve(budget)
            answer = again if again.is_firm else answer
        self.multipliers = answer.y * self._scale.rows / self._scale.cost
        status = _STATUSES[answer.outcome] if answer.is_firm else "unknown"
        return ConicAnswer(status, answer.x if answer.outcome in ("solved", "stopped", "failed") else None)


def _splits_well(order: int, cliques: list[int]) -> bool:
    work = sum((k * (k + 1.0) / 2) ** 3 for k in cliques)
    return order > MAX_INTERIOR_ORDER and work <= SPLIT_WORK * order**3


def _alike(a: Sparse, b: Sparse) -> bool:
    return a is b or (
        a.shape == b.shape and np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices)
    )
