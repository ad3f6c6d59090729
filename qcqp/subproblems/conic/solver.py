"""A sequence of conic programs, solved through the solvers' own interfaces."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import Equality

from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.backends.clarabel import FAR
from qcqp.subproblems.backends.terms import SOLVER_INFINITY
from qcqp.subproblems.conic.cliques import clique_orders
from qcqp.subproblems.conic.interfaces import ConicAnswer as ConicAnswer
from qcqp.subproblems.conic.interfaces import OwnSolver, Scaled
from qcqp.subproblems.conic.interfaces import Status as Status
from qcqp.subproblems.conic.program import ConicProgram
from qcqp.subproblems.external import solve_with
from qcqp.subproblems.packed_cone import PackedCone, packed_position
from qcqp.subproblems.sdp.memory import require_solver_room


class ConicProgramSolver:
    """Keeps its set-up from one program to the next while the pattern stays. Not for several threads.

    `name` is a usable CVXPY solver, which takes the programs until it fails. `rough` asks for few digits.
    After an optimal answer, `multipliers` are its rows'.
    """

    def __init__(self, name: str | None = None, rough: bool = False) -> None:
        self._name, self._rough = name, rough
        self._own: OwnSolver | None = None
        self.multipliers = np.zeros(0)

    @property
    def is_own(self) -> bool:
        return self._name is None

    def solve(self, program: ConicProgram, budget: Budget) -> ConicAnswer:
        self.multipliers = np.zeros(len(program.b))
        if not program.n and len(program.b) == program.cones.linear and not program.b.any():
            return ConicAnswer("optimal", np.zeros(0))
        if budget.expired:
            return ConicAnswer("unknown")
        if not program.n:  # the solvers need a variable
            A = sp.csr_array((len(program.b), 1))
            status = self.solve(ConicProgram.of_rows(A, program.b, program.cones), budget).status
            return ConicAnswer(status, np.zeros(0) if status == "optimal" else None)
        answer = self._as_given(program, budget)
        if answer.status == "unknown" and not budget.expired and _distances(program).max(initial=0.0) > FAR:
            return self._with_far_sides(program, budget) or answer
        return answer

    def _with_far_sides(self, program: ConicProgram, budget: Budget) -> ConicAnswer | None:
        """Either the far sides are idle, as is a bound of 1e30, or the solution is as far as they are."""
        solver, cones, distances = ConicProgramSolver(rough=self._rough), program.cones, _distances(program)
        is_idle = (distances > FAR) & (program.b > 0)
        is_idle[: cones.zero] = is_idle[cones.linear :] = False
        if is_idle.any():
            answer = solver.solve(program.with_linear_rows(np.flatnonzero(~is_idle[: cones.linear])), budget)
            if answer.status == "infeasible":
                return answer
            if answer.status == "optimal" and (program.A @ answer.x <= program.b)[is_idle].all():
                self.multipliers = np.zeros(len(program.b))
                self.multipliers[~is_idle] = solver.multipliers
                return answer
        unit = distances.max()
        status, x = solver._as_given(program._replace(q=program.q / unit, b=program.b / unit), budget)
        if status == "optimal" and x is not None and np.abs(x).max() > FAR**-0.5:
            self.multipliers = unit * solver.multipliers
            return ConicAnswer(status, unit * x)
        return ConicAnswer(status) if status in ("infeasible", "unbounded") else None

    def _as_given(self, program: ConicProgram, budget: Budget) -> ConicAnswer:
        if self._name is not None and (farthest := _distances(program).max(initial=0.0)) < SOLVER_INFINITY:
            answer, self.multipliers = _through_cvxpy(program, self._name, budget)
            if answer is None:
                self._name = None
            elif answer.status == "optimal" or farthest <= FAR:  # otherwise ours, whose rays are checked
                return answer
        if self._own is not None and self._own.update(program):
            answer, self.multipliers = self._own.solve(budget), self._own.multipliers
            # The scaling is that of the first program, so a failure gets a fresh start.
            if answer.status == "optimal" or budget.expired or self._own.is_first_order:
                return answer
        self._own = OwnSolver(program, self._rough)
        answer, self.multipliers = self._own.solve(budget), self._own.multipliers
        return answer


def _distances(program: ConicProgram) -> Vector:
    """The size of each side as the solvers get it."""
    return np.abs(Scaled(program).rows * program.b)


def _through_cvxpy(program: ConicProgram, name: str, budget: Budget) -> tuple[ConicAnswer | None, Vector]:
    """The answer, which is None if the solver failed, and the multipliers."""
    cliques = clique_orders(program) if name == "CLARABEL" else []
    require_solver_room(name, program.cones.semidefinite, program.n, program.A.nnz, cliques)
    x, cones, scale = cp.Variable(program.n), program.cones, Scaled(program)
    A, b, start = scale.A(program).tocsr(), scale.rows * program.b, 0

    def take(count: int) -> Any:
        nonlocal start
        start += count
        return b[start - count : start] - A[start - count : start] @ x

    constraints = [take(cones.zero) == 0] if cones.zero else []
    constraints += [take(cones.nonneg) >= 0] if cones.nonneg else []
    constraints += [cp.SOC(s[0], s[1:]) if s.size > 1 else s >= 0 for s in map(take, cones.second_order)]
    for order in cones.semidefinite:
        packed = take(order * (order + 1) // 2)[packed_position(*np.indices((order, order)))]
        constraints.append(cp.multiply(np.where(np.eye(order), 1.0, 0.5**0.5), packed) >> 0)
    if cones.exponential:
        s = take(3 * cones.exponential)
        constraints.append(cp.ExpCone(s[::3], s[1::3], s[2::3]))
    if cones.power:
        s = take(3 * len(cones.power))
        constraints.append(cp.PowCone3D(s[::3], s[1::3], s[2::3], np.array(cones.power)))
    for weights in cones.general_power:
        s = take(len(weights) + 1)
        constraints.append(cp.PowConeND(s[:-1], s[-1], np.array(weights)))
    cost = scale.cost * program.q @ x
    if program.P.nnz:
        cost += cp.quad_form(x, 0.5 * scale.cost * program.P, assume_PSD=True)
    problem = cp.Problem(cp.Minimize(cost), constraints)
    y = np.zeros(len(b))
    if not solve_with(problem, name, budget):
        return None, y
    if problem.status in ("infeasible", "unbounded"):
        return ConicAnswer(problem.status), y
    if x.value is None or not np.isfinite(x.value).all():
        return ConicAnswer("unknown"), y
    if constraints and all(dual.value is not None for row in constraints for dual in row.dual_variables):
        y = np.concatenate([_multipliers_of(row) for row in constraints]) * scale.rows / scale.cost
    return ConicAnswer("optimal" if problem.status == "optimal" else "unknown", x.value), y


def _multipliers_of(row: cp.Constraint) -> Vector:
    duals = [np.ravel(dual.value) for dual in row.dual_variables]
    if isinstance(row, cp.PSD):
        return PackedCone(row.shape[0], None).pack(duals[0])
    if isinstance(row, (cp.ExpCone, cp.PowCone3D)):
        return np.column_stack(duals).ravel()
    return -duals[0] if isinstance(row, Equality) else np.concatenate(duals)
