"""`problem.solve(method=...)` for variables in nonconvex sets: the relaxation, and the two heuristics."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np

from qcqp.api.recording import clear_duals, missed_constraints, record, without_point
from qcqp.api.result import Result
from qcqp.model.gap import gap_between
from qcqp.runtime.blas import one_blas_thread
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import Stopwatch
from qcqp.runtime.errors import QCQPError, warn
from qcqp.runtime.options import generator, read_options
from qcqp.runtime.progress import History
from qcqp.runtime.waiting import Overdue, in_time
from qcqp.solvers.nonconvex_sets.ground import weighted_problem
from qcqp.solvers.nonconvex_sets.heuristic import Heuristic
from qcqp.solvers.nonconvex_sets.judge import Judge
from qcqp.solvers.nonconvex_sets.nc_admm import NcAdmm
from qcqp.solvers.nonconvex_sets.options import AdmmOptions, HeuristicOptions, Options, RoundingOptions
from qcqp.solvers.nonconvex_sets.problem import SetProblem
from qcqp.solvers.nonconvex_sets.relax_round_polish import RelaxRoundPolish
from qcqp.solvers.nonconvex_sets.run import Found, Run

_INFEASIBLE = "The convex relaxation is infeasible, so the problem is infeasible too. Check its constraints."


def relax(problem: cp.Problem, *positional: Any, **given: Any) -> float:
    """A bound from the convex relaxation. The status and the variables' values are the relaxation's too."""
    options, stopwatch = read_options(Options, "relax", positional, given), Stopwatch()
    budget = Budget.of(options.time_limit)
    with _refused_if_overdue():
        compiled = in_time(lambda: SetProblem(problem, solver=options.solver), budget)
        relaxed = in_time(lambda: compiled.relax(budget), budget)
    if relaxed.status == "unknown" or (relaxed.status == "optimal" and math.isinf(relaxed.value)):
        remedy = "a longer time_limit" if budget.expired else "another solver, or rescale the data"
        raise QCQPError(f"The convex relaxation was not solved, so it gives no bound. Try {remedy}.")
    value, seconds = compiled.sign * relaxed.value, stopwatch.seconds
    if relaxed.status == "optimal":
        with np.errstate(all="ignore"):
            status, is_zero = Judge(compiled, by_merit=False).relaxation_status(relaxed)
        objective, residual = compiled.write(relaxed)
        clear_duals(problem)
        x = np.concatenate([relaxed.z, relaxed.x])
        is_closed = is_zero or (status == "optimal" and not value)  # beside zero, any rounding would be 100%
        gap = 0.0 if is_closed else gap_between(objective, value)
        missed = missed_constraints(problem) if status == "unknown" else []
        result = Result(
            status, objective, residual, value, math.inf if missed else gap, x, [], seconds, missed
        )
    else:
        result = without_point(problem, relaxed.status, value, seconds)
    # CVXPY's `infeasible_inaccurate` would suggest that there is no value, but the bound holds.
    record(problem, result, value, cp.OPTIMAL_INACCURATE if result.status == "unknown" else None)
    if options.verbose:
        print(f"relaxation {result.status}: value {value:.8g} ({seconds:.3g} s)")
    if relaxed.status == "infeasible":
        warn(_INFEASIBLE)
    elif result.status == "unknown":
        warn(
            "The bound holds, but the relaxed point misses a constraint, so it may be weak. Rescale the data."
        )
    elif relaxed.status == "unbounded" and compiled.sets:
        warn("The convex relaxation is unbounded, so it gives no bound. The problem itself need not be.")
    return value


def relax_round_polish(problem: cp.Problem, *positional: Any, **given: Any) -> tuple[float, float]:
    """The objective and the residual of the best point, which the variables keep."""
    return _solve(
        problem, RelaxRoundPolish, read_options(RoundingOptions, RelaxRoundPolish.name, positional, given)
    )


def nc_admm(problem: cp.Problem, *positional: Any, **given: Any) -> tuple[float, float]:
    """The objective and the residual of the best point, which the variables keep."""
    return _solve(problem, NcAdmm, read_options(AdmmOptions, NcAdmm.name, positional, given))


SET_METHODS: dict[str, Callable[..., Any]] = {
    "relax": relax,
    "relax-round-polish": relax_round_polish,
    "nc-admm": nc_admm,
    "NC-ADMM": nc_admm,
}


@contextmanager
def _refused_if_overdue() -> Iterator[None]:
    try:
        yield
    except Overdue:
        raise QCQPError(
            "Time ran out while the convex part of the problem was compiled or first solved, so there is no "
            "point yet. Give a longer time_limit, or join many small constraints into a few large ones."
        ) from None


def _solve(
    problem: cp.Problem, method: type[Heuristic[Any]], options: HeuristicOptions
) -> tuple[float, float]:
    def watch(found: Found, relaxed: float) -> None:
        sign, point = compiled.sign, found.point.candidate
        if history.is_news(sign * point.objective):
            bound, gap = _bound_and_gap(found, relaxed)
            history.add(
                found.stage, sign * point.objective, point.residual, found.point.feasible, sign * bound, gap
            )

    history, budget, rng = History(), Budget.of(options.time_limit), generator(options.seed)
    light = not method.needs_full_relaxation
    with one_blas_thread(), _refused_if_overdue():
        compiled = in_time(lambda: weighted_problem(problem, options.lamb, options.solver, light), budget)
        run = Run(compiled, method, options, budget, watch)
        with history.shown(options.verbose):
            run.run(rng)
    if run.status == "infeasible":
        result = without_point(problem, "infeasible", compiled.sign * math.inf, history.seconds)
    else:
        result = _keep_point(compiled, run, history)
    record(problem, result, -compiled.sign * math.inf if run.status == "unbounded" else result.objective)
    if options.verbose:
        print(f"{result.status}: objective {result.objective:.8g}, residual {result.violation:.3g}")
    _explain(result, run)
    return result.objective, result.violation


def _bound_and_gap(found: Found, bound: float) -> tuple[float, float]:
    f, is_feasible = found.point.candidate.objective, found.point.feasible
    if found.is_optimal:
        return min(bound, f), 0.0
    if is_feasible and f < bound:  # the solver got it wrong
        return -math.inf, math.inf
    return bound, gap_between(f, bound) if is_feasible and math.isfinite(bound) else math.inf


def _keep_point(compiled: SetProblem, run: Run, history: History) -> Result:
    assert run.best is not None
    best, (bound, gap) = run.best.point, _bound_and_gap(run.best, run.bound)
    objective, residual = compiled.write(best.candidate)
    clear_duals(compiled.given)
    missed = [] if best.feasible else missed_constraints(compiled.given)
    x, bound = np.concatenate([best.z, best.candidate.x]), compiled.sign * bound
    return Result(run.status, objective, residual, bound, gap, x, history.steps, history.seconds, missed)


def _explain(result: Result, run: Run) -> None:
    if result.status == "infeasible":
        warn(_INFEASIBLE)
    elif result.status == "unbounded":
        warn("The problem is unbounded, as its relaxation is. The variables hold one feasible point.")
    elif result.status == "unknown":
        worst = "".join(f", most of all in {miss.name}" for miss in result.violations[:1])
        warn(
            f"No feasible point was found. The variables hold the best one, whose residual is "
            f"{result.violation:.3g}{worst}. A longer search may find one: see time_limit."
        )
    elif run.ground is not None and run.ground.status == "unbounded":
        warn("The convex relaxation is unbounded, so the problem may be too. Check for a missing bound.")
