"""A convex problem goes to a conic solver, whose verdict is checked before it is believed."""

from __future__ import annotations

import math
from contextlib import nullcontext
from copy import copy
from itertools import chain
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np

from qcqp.frontend.expressions.constants import stored_value
from qcqp.frontend.slopes import domain_constraints
from qcqp.improve.convex_concave.penalty_loop import RUNAWAY
from qcqp.model.feasibility import Point
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError, ignoring_warning
from qcqp.solvers.ccp.general import focus
from qcqp.solvers.ccp.general.evidence import certified, gains
from qcqp.solvers.ccp.protocol import Answer
from qcqp.solvers.smallness import is_small_as_written
from qcqp.subproblems.external import solve_with

if TYPE_CHECKING:
    from qcqp.solvers.ccp.general.problem import GeneralDcProblem

# An unbounded subproblem's step grows sixtyfold, so this many pass RUNAWAY with room to spare.
RAY_STEPS = 8
# A certificate of infeasibility says nothing of huge points, so a point is tried at these multiples too.
FAR_SIZES = 10.0 ** np.arange(4, 40, 2)
# A solver's duals are kept if the objective then moves by less than these shares of it and its scale.
SAME_DUALS, SAME_AT_ZERO = 1e-3, 1e-5


def solved(problem: cp.Problem, dc: GeneralDcProblem, budget: Budget) -> Answer | None:
    """With duals. None, with the variables untouched, if the verdict is not believed."""
    saved, size = _saved(problem.variables()), min(dc.objective_scale, 1.0)
    # A solver's tolerance is partly absolute, so a small objective is magnified.
    twin, answer = cp.Problem(problem.objective / size, problem.constraints), None
    solver = dc.variant.solver or "CLARABEL"
    try:
        if _answers(twin, solver, dc.variant.solver is not None, budget):
            duals = {dual.id: dual for row in twin.constraints for dual in row.dual_variables}.values()
            _restore([(dual, dual.value * size) for dual in duals if dual.value is not None])
            answer = _checked(twin.status, dc, budget)
        if answer and answer.status == cp.INFEASIBLE and not _is_empty(problem, solver, budget):
            answer = None
    finally:
        _restore(saved if answer is None else [])
    return answer


def _answers(twin: cp.Problem, solver: str, is_named: bool, budget: Budget) -> bool:
    """The failure of a solver that the user did not name is no news: the procedure takes over."""
    with nullcontext() if is_named else ignoring_warning(f"{solver} failed"):
        return not budget.expired and solve_with(twin, solver, budget, waits=not is_small_as_written(twin))


def _checked(status: str, dc: GeneralDcProblem, budget: Budget) -> Answer | None:
    """Solvers call `log(x)` maximal at x = 1e14, and a far feasible set empty. Such verdicts are dropped."""
    if status == cp.OPTIMAL:
        x = dc.given()
        point = None if x is None or np.abs(x).max() > RUNAWAY else dc.assess(x)
        return _proved(dc, point, budget) if point and point.feasible else None
    if status not in (cp.INFEASIBLE, cp.UNBOUNDED):
        return None
    try:
        start = dc.random_start(np.random.default_rng(0), None)
    except QCQPError:  # the atoms' domains have no common point
        return Answer(status) if status == cp.INFEASIBLE else None
    near = dc.finish(start, budget)
    far = (sign * size * x for x in (near, np.abs(near)) for size in FAR_SIZES for sign in (1, -1))
    inside = next((x for x in chain([near], far) if dc.assess(x).feasible), None)
    if status == cp.INFEASIBLE:
        return Answer(status) if inside is None and focus.restored(dc, near, budget) is None else None
    return Answer(status) if inside is not None and _runs_off(dc, inside, budget) else None


def _proved(dc: GeneralDcProblem, first: Point, budget: Budget) -> Answer | None:
    """A point that no bound bears out is set aside, while the procedure looks for a better one."""
    best, (point, is_optimal) = dc, certified(dc, first, budget)
    # An objective far below its scale has few digits, so it is solved again in the scales of the point.
    found = focus.sharpened(dc, point, budget) if abs(point.objective) < dc.objective_scale else None
    if found and not gains(found.point, point):
        best, (point, is_optimal) = found.problem, certified(found.problem, found.point, budget)
    is_optimal &= found is None or found.is_settled
    if not is_optimal and not budget.expired:
        dc.set_aside = focus.Focused(best, point)
        return None
    near = SAME_AT_ZERO * (dc if found and found.is_zero else best).objective_scale
    has_duals = math.isclose(point.objective, first.objective, rel_tol=SAME_DUALS, abs_tol=near)
    status, x = "optimal" if is_optimal else "feasible", point.x * best.unit + dc.origin
    return Answer(status, *best.write(point), x, None, has_duals and is_optimal)


def _runs_off(dc: GeneralDcProblem, start: Vector, budget: Budget) -> bool:
    """Whether our own steps go far from a feasible start, in a direction that no limit closes."""
    tau, y = dc.high_penalties, start
    steps, far = dc.convexification(), RUNAWAY * np.abs(start).max(initial=1.0)
    for _ in range(RAY_STEPS):
        if (further := steps.minimise(y, tau, budget)) is None:
            return False
        if np.abs(y := further).max() > far:
            j = np.argmax(np.abs(y))
            is_open = np.isinf(dc.functions.limits[int(y[j] > 0), j])
            return bool(is_open and steps.measure(y).objective < steps.measure(start).objective)
    return False


def _is_empty(problem: cp.Problem, solver: str, budget: Budget) -> bool:
    """Solvers also say "infeasible" where only the objective is huge, as `exp(x)` is for `x >= 40`."""
    bare = cp.Problem(cp.Minimize(0), [*problem.constraints, *domain_constraints([problem.objective.expr])])
    return solve_with(bare, solver, budget, not is_small_as_written(bare)) and bare.status == cp.INFEASIBLE


def _saved(variables: list[cp.Variable]) -> list[tuple[cp.Variable, Any]]:
    return [(variable, copy(stored_value(variable))) for variable in variables]


def _restore(saved: list[tuple[cp.Variable, Any]]) -> None:
    for variable, value in saved:
        variable.save_value(value if value is None or variable.sparse_idx is None else value.toarray())
