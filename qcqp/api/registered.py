"""`problem.solve(method="qcqp")`, and the registration of every solve method."""

from typing import Any, cast

import cvxpy as cp

from qcqp.api.ccp_method import solve_by_ccp
from qcqp.api.qcqp import QCQP
from qcqp.api.recording import LATE, record, unstarted
from qcqp.api.set_methods import SET_METHODS
from qcqp.frontend.parsed import ParsedProblem
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import Stopwatch
from qcqp.runtime.errors import warn
from qcqp.runtime.waiting import Overdue, in_time
from qcqp.runtime.workers import require_workers
from qcqp.solvers.smallness import is_small_as_written


def solve_problem(
    problem: cp.Problem,
    *,
    seed: Any = None,
    feas_tol: float | None = None,
    lift: bool = False,
    **options: Any,
) -> float:
    """The objective. The full result is in `problem.solver_stats.extra_stats`."""
    time_limit = options.pop("time_limit", None)
    stopwatch, budget = Stopwatch(), Budget.of(time_limit)
    require_workers(options.get("workers"))  # before a parse that may be long
    try:
        is_quick = lift is False and is_small_as_written(problem)
        q = in_time(lambda: QCQP(problem, seed, feas_tol, lift), budget, is_quick)
    except Overdue:
        result = unstarted(problem, stopwatch.seconds)
        record(problem, result, -result.bound)
        warn(LATE)
        return -result.bound
    result = q.solve(None if time_limit is None else budget.remaining, **options)
    worst = q.model.sense.value(float("inf"))
    value = {"infeasible": worst, "unknown": worst, "unbounded": -worst}.get(result.status, result.objective)
    if result.status not in ("optimal", "feasible"):
        cast(ParsedProblem, q._work.source).clear()  # as CVXPY does: that point is no solution
    record(problem, result, value)
    if result.status == "unknown":
        warn(f"{result} That point is in problem.solver_stats.extra_stats.x.")
    return value


def register_solve_methods() -> None:
    cp.Problem.register_solve("qcqp", solve_problem)
    cp.Problem.register_solve("ccp", solve_by_ccp)
    for name, method in SET_METHODS.items():
        cp.Problem.register_solve(name, method)
