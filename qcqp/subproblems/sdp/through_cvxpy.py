"""An SDP solved through CVXPY, by the solver that the user named."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from qcqp.runtime.budget import Budget
from qcqp.subproblems.external import solve_with
from qcqp.subproblems.sdp.memory import SCHUR_SOLVERS, require_solver_room
from qcqp.subproblems.sdp.program import Outcome, Sdp, SdpSolution
from qcqp.subproblems.sdp.standard_form import StandardForm, standard_form

_OF_THE_DUAL = {
    cp.INFEASIBLE: cp.UNBOUNDED,
    cp.INFEASIBLE_INACCURATE: cp.UNBOUNDED_INACCURATE,
    cp.UNBOUNDED: cp.INFEASIBLE,
    cp.UNBOUNDED_INACCURATE: cp.INFEASIBLE_INACCURATE,
}


class _Answer(NamedTuple):
    """In the terms of the standard form. A part that the solver did not give is None."""

    status: str
    X: Any
    z: Any
    y: Any
    value: Any


def solve_sdp_with(sdp: Sdp, solver: str, budget: Budget) -> SdpSolution | None:
    """None if our own solver must answer: after a warning, or to find a ray that this one does not give."""
    require_solver_room(solver, [sdp.A.order], sdp.A.count, sdp.A.entries)
    form = standard_form(sdp)
    if foregone := form.foregone(sdp):
        return foregone
    answer = (_by_dual if solver in SCHUR_SOLVERS else _by_primal)(form, solver, budget)
    if answer is None:
        return None
    status, X, z, y, value = answer
    if status == cp.UNBOUNDED:
        return SdpSolution.guess(sdp, "unbounded")
    if status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):  # the caller checks the ray
        return SdpSolution.guess(sdp, "infeasible", form.multipliers(y)) if _are_finite(y) else None
    outcome: Outcome = "out of time" if budget.expired else "stalled"
    if not (_are_finite(X, z, y, value) and X[0, 0] > 0):
        return SdpSolution.guess(sdp, outcome)
    return form.solution(sdp, "solved" if status == cp.OPTIMAL else outcome, X, np.ravel(z), y, value)


def _by_primal(form: StandardForm, solver: str, budget: Budget) -> _Answer | None:
    """X is the variable. CVXPY passes on the ray of an infeasible problem, but not of an unbounded one."""
    X = cp.Variable((form.A.order, form.A.order), PSD=True)
    z = cp.Variable(len(form.c)) if len(form.c) else cp.Constant(0.0)  # CVXPY has no empty variable
    entries = cp.vec(X, order="C")
    cost, values, limits = form.C.ravel() @ entries, form.A.flattened() @ entries, []
    if len(form.c):
        cost, values = cost + form.c @ z, values + form.B @ z
    if len(form.bounded):
        limits.append(cp.multiply(form.sign, z[form.bounded]) >= form.limit)
    rows = values == form.b
    problem = cp.Problem(cp.Minimize(cost), [rows, *limits])
    if not solve_with(problem, solver, budget):
        return None
    y = None if rows.dual_value is None else -rows.dual_value
    return _Answer(problem.status, X.value, z.value, y, problem.value)


def _by_dual(form: StandardForm, solver: str, budget: Budget) -> _Answer | None:
    """The multipliers are the variables, so the Schur matrix has a line for each row, and not each entry."""
    y, count = cp.Variable(len(form.b)), len(form.bounded)
    combined = cp.reshape(form.A.flattened().T @ y, form.C.shape, order="C")
    gain, costs = form.b @ y, form.B.T @ y if len(form.c) else None
    if count:
        lam = cp.Variable(count, nonneg=True)
        signs = sp.csr_array((form.sign, (form.bounded, np.arange(count))), (len(form.c), count))
        gain, costs = gain + form.limit @ lam, costs + signs @ lam
    cone = form.C - 0.5 * (combined + combined.T) >> 0
    balance = [] if costs is None else [costs == form.c]
    problem = cp.Problem(cp.Minimize(-gain), [cone, *balance])
    if not solve_with(problem, solver, budget):
        return None
    z = balance[0].dual_value if balance else 0.0
    return _Answer(_OF_THE_DUAL.get(problem.status, problem.status), cone.dual_value, z, y.value, gain.value)


def _are_finite(*parts: Any) -> bool:
    return all(part is not None and np.isfinite(part).all() for part in parts)
