"""`backend="dccp"`: the split problem, written on a variable of its own, for the `dccp` package."""

from typing import Any

import cvxpy as cp
import numpy as np
from numpy.random import Generator

from qcqp.improve.convex_concave.penalty_loop import Schedule
from qcqp.improve.convex_concave.split_problem import SplitProblem
from qcqp.runtime.arrays import Indices, Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.runtime.errors import QCQPError, ignoring_warning, warn
from qcqp.subproblems.external import solve_with
from qcqp.subproblems.steps.external import summed_squares

# dccp stops at an unbounded subproblem, so open ends are closed at this multiple of the start's size.
REACH = 1e4
# dccp takes its sparsity patterns from the gradients at the start, so no entry there may be zero.
JITTER = 1e-3


def import_dccp() -> Any:
    try:
        import dccp
    except ImportError as error:
        raise QCQPError(
            'backend="dccp" needs the dccp package. Install qcqp with its extra, qcqp[dccp], '
            "or leave `backend` out to use the built-in procedure."
        ) from error
    return dccp


def solve_by_dccp(
    problem: SplitProblem, start: Vector, schedule: Schedule, solver: str, rng: Generator, budget: Budget
) -> Vector:
    """dccp's last iterate. Integers with more than two values are relaxed, for the caller to round."""
    x = cp.Variable(len(start))
    x.value = start + JITTER * rng.standard_normal(len(start))
    program = _program(problem, x, schedule.tau)
    if program.is_dcp():  # dccp refuses it
        solve_with(program, solver, budget)
    else:
        _iterate(program, schedule, solver, budget)
    return start if x.value is None else np.array(x.value)


def _iterate(program: Any, schedule: Schedule, solver: str, budget: Budget) -> None:
    """dccp has no time limit, so under one it runs in stretches sized by the speed so far."""
    dccp, done, started = import_dccp(), 0, CLOCK.now()
    ceiling = float(np.max(schedule.tau_max / schedule.tau, initial=1.0))
    tau, stretch = 1.0, schedule.num_iters if budget.remaining == np.inf else 1
    while (stretch := min(stretch, schedule.num_iters - done)) > 0 and not budget.expired:
        try:
            with ignoring_warning("Solution may be inaccurate"):  # the caller judges the point
                options = {"mu": schedule.mu, "tau_max": ceiling, "ep": schedule.tol, "solver": solver}
                dccp.dccp(program, max_iter=stretch - 1, tau_ini=tau, seed=0, **options)
        except (cp.SolverError, dccp.utils.NonDCCPError) as error:
            warn(f"dccp stopped early ({error}). Leave `backend` out to use the built-in procedure.")
            return
        if program.status == cp.OPTIMAL or budget.remaining == np.inf:
            return
        if any(variable.value is None for variable in program.variables()):
            return
        for _ in range(stretch):
            tau = min(schedule.mu * tau, ceiling)
        done += stretch
        stretch = int(min(4 * done, done * budget.remaining / (CLOCK.now() - started)))


def _program(problem: SplitProblem, x: Any, tau: Vector) -> Any:
    """dccp has one penalty for all, so each penalised constraint is multiplied by its own."""
    model, soft, inequalities = problem.model, problem.soft, problem.inequalities
    origin = np.zeros(model.n)
    constants, slopes = model.functions.values(origin), model.functions.jacobian(origin)

    def parts(rows: Indices, signs: Vector, limits: Vector) -> tuple[Any, Any]:
        """`signs * (rows - limits)` as one convex expression less another."""
        convex, concave = (
            summed_squares(*problem.convex_squares(rows, side), len(rows), x) for side in (signs, -signs)
        )
        return convex + cp.multiply(signs, slopes[rows] @ x + constants[rows] - limits), concave

    def sides(start: int, end: int) -> tuple[Any, Any]:
        return parts(problem.row[start:end], problem.sign[start:end], problem.limit[start:end])

    reach = REACH * np.abs(x.value).max(initial=1.0)
    constraints = [
        x >= np.where(np.isfinite(problem.lower), problem.lower, np.minimum(problem.upper, 0) - reach),
        x <= np.where(np.isfinite(problem.upper), problem.upper, np.maximum(problem.lower, 0) + reach),
        *_gap_constraints(problem, x, tau[soft:]),
    ]
    if soft:
        convex, concave = sides(0, soft)
        constraints.append(cp.multiply(tau[:soft], convex) <= cp.multiply(tau[:soft], concave))
    if soft < inequalities:
        constraints.append(sides(soft, inequalities)[0] <= 0)
    if inequalities < len(problem.row):
        constraints.append(sides(inequalities, len(problem.row))[0] == 0)
    cost, concave = parts(np.array([model.m]), np.ones(1), np.zeros(1))
    if isinstance(concave, cp.Expression):
        # A level that pays twice for any slack always equals the linearised concave part.
        level = cp.Variable(1, value=concave.value)
        cost, constraints = cost - level, [*constraints, 2 * level <= 2 * concave]
    return cp.Problem(cp.Minimize(cp.sum(cost)), constraints)


def _gap_constraints(problem: SplitProblem, x: Any, tau: Vector) -> list[Any]:
    """`(x - s)(e - x) <= 0` for each gap (s, e)."""
    domains, penalised = problem.model.domains, problem.domains
    variable, start, end = domains.inner_gaps
    two, other = penalised.two_valued, ~domains.is_two_valued[variable]
    variable = np.concatenate([two, variable[other]])
    start, end = np.append(domains.lower[two], start[other]), np.append(domains.upper[two], end[other])
    if not len(variable):
        return []
    weight = np.zeros(domains.n)
    weight[penalised.variables] = tau
    chord = cp.multiply(start + end, x[variable]) - start * end
    return [cp.multiply(weight[variable], chord) <= cp.multiply(weight[variable], cp.square(x[variable]))]
