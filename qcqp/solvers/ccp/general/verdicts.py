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
from qcqp.solvers.ccp.protocol import Answer
from qcqp.solvers.smallness import is_small_as_written
from qcqp.subproblems.external import solve_with

if TYPE_CHECKING:
    from qcqp.solvers.ccp.general.problem import GeneralDcProblem

# A scaled gain above this refutes a solver's "optimal". A smaller one may come from the rows' tolerance.
CLEAR_GAIN = 1e-5
# A smaller relative gain is not worth parting a solver's point from its duals.
LEAST_GAIN = 1e-6
# Below this, a solver's absolute tolerance leaves the objective fewer than six digits.
SMALL_OBJECTIVE = 1e-2
# An unbounded subproblem's step grows sixtyfold, so this many pass RUNAWAY with room to spare.
RAY_STEPS = 8
# A certificate of infeasibility says nothing of huge points, so a point is tried at these multiples too.
FAR_SIZES = 10.0 ** np.arange(4, 40, 2)
# A solver's duals are kept if solving again moves the objective by less than this share.
SAME_DUALS = 1e-3


def solved(problem: cp.Problem, dc: GeneralDcProblem, budget: Budget) -> Answer | None:
    """With duals. None, with the variables untouched, if the verdict is not believed."""
    saved = _saved(problem.variables())
    twin, answer = cp.Problem(problem.objective, problem.constraints), None
    solver = dc.variant.solver or "CLARABEL"
    try:
        if _answers(twin, solver, dc.variant.solver is not None, budget):
            if twin.status == cp.OPTIMAL and 0 < abs(twin.value) < SMALL_OBJECTIVE:
                _solve_magnified(twin, dc, solver, budget)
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


def _solve_magnified(twin: cp.Problem, dc: GeneralDcProblem, solver: str, budget: Budget) -> None:
    """Again with an objective of size 1. The variables and the duals change only for a better point."""
    duals = [dual for row in twin.constraints for dual in row.dual_variables]
    first, size, saved = dc.given(), abs(twin.value), _saved([*twin.variables(), *duals])
    magnified = cp.Problem(twin.objective / size, twin.constraints)
    if first is not None and _answers(magnified, solver, False, budget) and magnified.status == cp.OPTIMAL:
        second = dc.given()
        if second is not None and _gains(dc.assess(first), dc.assess(second)):
            saved = [(dual, dual.value * size) for dual in duals if dual.value is not None]
    _restore(saved)


def _checked(status: str, dc: GeneralDcProblem, budget: Budget) -> Answer | None:
    """Solvers call `log(x)` maximal at x = 1e14, and a far feasible set empty. Such verdicts are dropped."""
    if status == cp.OPTIMAL:
        x = dc.given()
        point = None if x is None or np.abs(x).max() > RUNAWAY else _confirmed(dc, dc.assess(x), budget)
        return None if point is None else _on_its_own_scale(dc, point, budget)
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
        return Answer(status) if inside is None else None
    return Answer(status) if inside is not None and _runs_off(dc, inside, budget) else None


def _on_its_own_scale(dc: GeneralDcProblem, point: Point, budget: Budget) -> Answer:
    """A solver's absolute tolerance makes any tiny objective optimal, so such a point is solved again."""
    found = focus.sharpened(dc, point, budget) if abs(point.objective) < dc.objective_scale else None
    if found is None or _gains(found.point, point):
        found = focus.Focused(dc, point, is_settled=found is None or found.is_settled)
    objective, violation = found.problem.write(found.point)
    status, x = "optimal" if found.is_settled else "feasible", found.point.x * found.problem.unit + dc.origin
    has_duals = found.is_zero or math.isclose(found.point.objective, point.objective, rel_tol=SAME_DUALS)
    return Answer(status, objective, violation, x, None, has_duals)


def _confirmed(dc: GeneralDcProblem, point: Point, budget: Budget) -> Point | None:
    """None if a step in scaled units gains much. To a solver, any point is optimal for `1e-12 * exp(x)`."""
    if not point.feasible:
        return None
    steps = dc.convexification()
    y = steps.minimise(point.x, dc.first_penalties()[0], budget)
    if y is None or not _gains(point, other := dc.assess(y)):
        return point
    before, after = steps.measure(point.x).objective, steps.measure(y).objective
    return None if before - after > CLEAR_GAIN * (1 + abs(before)) else other


def _gains(first: Point, second: Point) -> bool:
    return second.feasible and second.objective < first.objective - LEAST_GAIN * abs(first.objective)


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
