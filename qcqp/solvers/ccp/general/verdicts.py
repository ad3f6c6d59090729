"""A convex problem goes to a conic solver, whose verdict is checked before it is believed."""

from __future__ import annotations

import math
from contextlib import nullcontext
from copy import copy
from itertools import chain
from typing import TYPE_CHECKING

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
# A certificate of infeasibility says nothing of huge points, so a point is tried at these multiples too.
FAR_SIZES = 10.0 ** np.arange(4, 40, 2)
# A solver's duals are kept if solving again moves the objective by less than this share.
SAME_DUALS = 1e-3


def solved(problem: cp.Problem, dc: GeneralDcProblem, budget: Budget) -> Answer | None:
    """With duals. None, with the variables untouched, if the verdict is not believed."""
    saved = [(variable, copy(stored_value(variable))) for variable in problem.variables()]
    twin, answer = cp.Problem(problem.objective, problem.constraints), None
    solver = dc.variant.solver or "CLARABEL"
    try:
        if _answers(twin, solver, dc.variant.solver is not None, budget):
            answer = _checked(twin.status, dc, budget)
        if answer and answer.status == cp.INFEASIBLE and not _is_empty(problem, solver, budget):
            answer = None
    finally:
        for variable, value in saved if answer is None else ():
            variable.save_value(value if value is None or variable.sparse_idx is None else value.toarray())
    return answer


def _answers(twin: cp.Problem, solver: str, is_named: bool, budget: Budget) -> bool:
    """The failure of a solver that the user did not name is no news: the procedure takes over."""
    with nullcontext() if is_named else ignoring_warning(f"{solver} failed"):
        return not budget.expired and solve_with(twin, solver, budget, waits=not is_small_as_written(twin))


def _checked(status: str, dc: GeneralDcProblem, budget: Budget) -> Answer | None:
    """Solvers call `log(x)` maximal at x = 1e14, and a far feasible set empty. Such verdicts are dropped."""
    if status == cp.OPTIMAL:
        x = dc.given()
        if x is None or not dc.assess(x).feasible or np.abs(x).max() > RUNAWAY or _improves(dc, x, budget):
            return None
        return _on_its_own_scale(dc, dc.assess(x), budget)
    if status not in (cp.INFEASIBLE, cp.UNBOUNDED):
        return None
    try:
        start = dc.random_start(np.random.default_rng(0), None)
    except QCQPError:  # the atoms' domains have no common point
        return Answer(status)
    near = dc.finish(start, budget)
    far = (sign * size * x for x in (near, np.abs(near)) for size in FAR_SIZES for sign in (1, -1))
    has_point = any(dc.assess(x).feasible for x in chain([near], far))
    return Answer(status) if has_point == (status == cp.UNBOUNDED) else None


def _on_its_own_scale(dc: GeneralDcProblem, point: Point, budget: Budget) -> Answer:
    """A solver's absolute tolerance makes any tiny objective optimal, so such a point is solved again."""
    found = focus.sharpened(dc, point, budget) if abs(point.objective) < dc.objective_scale else None
    found = found or focus.Focused(dc, point, is_settled=True)
    objective, violation = found.problem.write(found.point.x)
    status, x = "optimal" if found.is_settled else "feasible", found.point.x * found.problem.unit + dc.origin
    has_duals = found.is_zero or math.isclose(found.point.objective, point.objective, rel_tol=SAME_DUALS)
    return Answer(status, objective, violation, x, None, has_duals)


def _improves(dc: GeneralDcProblem, x: Vector, budget: Budget) -> bool:
    """Whether a step in scaled units gains. To a solver, any point is optimal for `1e-12 * exp(x)`."""
    steps = dc.convexification()
    y = steps.minimise(x, dc.first_penalties()[0], budget)
    if y is None or not dc.assess(y).feasible:
        return False
    before, after = steps.measure(x).objective, steps.measure(y).objective
    return before - after > CLEAR_GAIN * (1 + abs(before))


def _is_empty(problem: cp.Problem, solver: str, budget: Budget) -> bool:
    """Solvers also say "infeasible" where only the objective is huge, as `exp(x)` is for `x >= 40`."""
    bare = cp.Problem(cp.Minimize(0), [*problem.constraints, *domain_constraints([problem.objective.expr])])
    return solve_with(bare, solver, budget, not is_small_as_written(bare)) and bare.status == cp.INFEASIBLE
