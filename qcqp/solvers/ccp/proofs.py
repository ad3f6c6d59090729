"""The few cases in which the procedure can prove something: a convex problem, and a ray to infinity."""

import math
from contextlib import nullcontext
from copy import copy
from itertools import chain
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from qcqp.bounds.tractable import exact_relaxation
from qcqp.frontend.expressions.constants import stored_value
from qcqp.model.feasibility import Point
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError, ignoring_warning
from qcqp.solvers.ccp.descent import RUNAWAY
from qcqp.solvers.ccp.options import Options
from qcqp.solvers.ccp.protocol import DcProblem
from qcqp.solvers.ccp.quadratic import QuadraticDcProblem
from qcqp.solvers.unboundedness import is_unbounded
from qcqp.subproblems.external import solve_with, usable_solver

# The relative gap at which a convex problem counts as solved.
GAP = 1e-6
# A scaled gain above this refutes a solver's "optimal". A smaller one may come from the rows' tolerance.
CLEAR_GAIN = 1e-5
# A certificate of infeasibility says nothing of huge points, so a point is tried at these multiples too.
FAR_SIZES = 10.0 ** np.arange(4, 40, 2)
# A solver's duals are kept if solving again moves the objective by less than this share.
SAME_DUALS = 1e-3
# The most seconds spent on a ray.
RAY_SECONDS = 0.5


class Proof(NamedTuple):
    """In the user's sense. If the status is "optimal" or "feasible", the variables hold the point."""

    status: str
    objective: float = math.nan
    violation: float = math.nan
    bound: float | None = None  # only a certified one
    x: Vector = np.zeros(0)
    has_duals: bool = True


def solve_if_convex(problem: cp.Problem, dc: DcProblem, options: Options, budget: Budget) -> Proof | None:
    """None, with the variables untouched, unless the problem is convex and its solution is proved."""
    if isinstance(dc, QuadraticDcProblem):
        # The parser squares `norm(x) <= t`, after which it no longer looks convex.
        is_continuous = dc.model.domains.is_interval.all()
        return _certified(dc, budget) if dc.is_convex or (is_continuous and _is_dcp(problem)) else None
    return _solved(problem, dc, options, budget) if dc.is_convex and _is_dcp(problem) else None


def proves_unbounded(dc: DcProblem, point: Point, budget: Budget) -> bool:
    if not isinstance(dc, QuadraticDcProblem) or dc.model.sense.norm_gain * dc.model.sense.sign > 0:
        return False
    return is_unbounded(dc.model, point.x * dc.unit, Budget.of(min(RAY_SECONDS, budget.remaining)))


def _certified(dc: QuadraticDcProblem, budget: Budget) -> Proof | None:
    answer = exact_relaxation(dc.model, GAP, budget)
    if answer is None:
        return None
    if answer.status != "solved":
        return Proof(answer.status)
    assert answer.point is not None
    objective, violation = dc.write(answer.point / dc.unit)
    dc.source.set_duals(answer.point, answer.multipliers)
    return Proof("optimal", objective, violation, dc.model.sense.bound(answer.value), answer.point)


def _solved(problem: cp.Problem, dc: DcProblem, options: Options, budget: Budget) -> Proof | None:
    """The verdict of a conic solver, with duals."""
    saved = [(variable, copy(stored_value(variable))) for variable in problem.variables()]
    twin, proof = cp.Problem(problem.objective, problem.constraints), None
    solver = usable_solver(options.solver) or "CLARABEL"
    try:
        if _answers(twin, solver, options, budget):
            proof = _checked(twin.status, dc, budget)
        if proof and proof.status == cp.INFEASIBLE and not _is_empty(problem, solver, budget):
            proof = None
    finally:
        for variable, value in saved if proof is None else ():
            variable.save_value(value if value is None or variable.sparse_idx is None else value.toarray())
    return proof


def _answers(twin: cp.Problem, solver: str, options: Options, budget: Budget) -> bool:
    """The failure of a solver that the user did not name is no news: the procedure takes over."""
    with ignoring_warning(f"{solver} failed") if options.solver is None else nullcontext():
        return not budget.expired and solve_with(twin, solver, budget)


def _checked(status: str, dc: DcProblem, budget: Budget) -> Proof | None:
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
        return Proof(status)
    near = dc.finish(start, budget)
    far = (sign * size * x for x in (near, np.abs(near)) for size in FAR_SIZES for sign in (1, -1))
    has_point = any(dc.assess(x).feasible for x in chain([near], far))
    return Proof(status) if has_point == (status == cp.UNBOUNDED) else None


def _on_its_own_scale(dc: DcProblem, point: Point, budget: Budget) -> Proof:
    """A solver's absolute tolerance makes any tiny objective optimal, so such a point is solved again."""
    from qcqp.solvers.ccp.general import GeneralDcProblem, focus  # quadratic problems are spared the import

    assert isinstance(dc, GeneralDcProblem)
    found = focus.sharpened(dc, point, budget) if abs(point.objective) < dc.objective_scale else None
    found = found or focus.Focused(dc, point, is_settled=True)
    objective, violation = found.problem.write(found.point.x)
    status, x = "optimal" if found.is_settled else "feasible", found.point.x * found.problem.unit
    has_duals = found.is_zero or math.isclose(found.point.objective, point.objective, rel_tol=SAME_DUALS)
    return Proof(status, objective, violation, None, x, has_duals)


def _improves(dc: DcProblem, x: Vector, budget: Budget) -> bool:
    """Whether a step in scaled units gains. To a solver, any point is optimal for `1e-12 * exp(x)`."""
    steps = dc.convexification()
    y = steps.minimise(x, dc.first_penalties()[0], budget)
    if y is None or not dc.assess(y).feasible:
        return False
    before, after = steps.measure(x).objective, steps.measure(y).objective
    return before - after > CLEAR_GAIN * (1 + abs(before))


def _is_empty(problem: cp.Problem, solver: str, budget: Budget) -> bool:
    """Solvers also say "infeasible" where only the objective is huge, as `exp(x)` is for `x >= 40`."""
    from qcqp.frontend.slopes import domain_constraints  # quadratic problems are spared the import

    bare = cp.Problem(cp.Minimize(0), [*problem.constraints, *domain_constraints([problem.objective.expr])])
    return bool(solve_with(bare, solver, budget)) and bare.status == cp.INFEASIBLE


def _is_dcp(problem: cp.Problem) -> bool:
    try:
        return bool(problem.is_dcp())
    except RecursionError:
        return False
