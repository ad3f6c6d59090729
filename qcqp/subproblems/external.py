"""`solver=`: a convex subproblem sent through CVXPY to the solver that the user named."""

import math
from functools import cache
from typing import Any

import cvxpy as cp

from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError, ignoring_warning, offer_nearest, warn
from qcqp.runtime.waiting import Overdue, in_time
from qcqp.subproblems.backends.scs import raise_if_interrupted

# Each solver's time limit in seconds, after the dictionary in which CVXPY wants it, if any.
_TIME_LIMIT_OPTION = {
    "CLARABEL": ("time_limit",),
    "COPT": ("TimeLimit",),
    "CPLEX": ("cplex_params", "timelimit"),
    "GLOP": ("time_limit_sec",),
    "GUROBI": ("TimeLimit",),
    "HIGHS": ("time_limit",),
    "MOSEK": ("mosek_params", "MSK_DPAR_OPTIMIZER_MAX_TIME"),
    "OSQP": ("time_limit",),
    "PDLP": ("time_limit_sec",),
    "SCIP": ("scip_params", "limits/time"),
    "SCIPY": ("scipy_options", "time_limit"),
    "SCS": ("time_limit_secs",),
}
# Clarabel's default merging of a sparse cone's cliques panics on some patterns.
_SETTINGS = {"CLARABEL": {"chordal_decomposition_merge_method": "none"}}
# We check every result, so CVXPY's doubts about one are not for the user.
_DOUBTS = r"\s*(Solution may be inaccurate|The problem is either infeasible|Optimization terminated by time)"
_ANSWERS = (*cp.settings.SOLUTION_PRESENT, *cp.settings.INF_OR_UNB)


def require_solver(name: object) -> None:
    """Refuse a name that CVXPY does not know, installed or not."""
    if name is not None and (not isinstance(name, str) or name.upper() not in cp.settings.SOLVERS):
        raise QCQPError(
            f"solver={name!r} is not a CVXPY solver. {offer_nearest(str(name), cp.settings.SOLVERS)}"
        )


def usable_solver(name: str | None) -> str | None:
    """CVXPY's name of the solver if it can run here. If it cannot, a warning and None."""
    require_solver(name)
    if name is None:
        return None
    fault = _fault_of(name.upper())
    if fault:
        warn(f"{name.upper()} {fault}, so qcqp's own solver runs in its place.")
        return None
    return name.upper()


def solve_with(problem: cp.Problem, name: str, budget: Budget, waits: bool = False) -> bool:
    """Whether the solver answered, which `problem.status` then tells. If it failed, a warning.

    A call that `waits` leaves compiling and solving to a thread, and may raise `Overdue`.
    """
    options = {**_SETTINGS.get(name, {}), **_time_limit(name, budget)}
    fault = _attempt(problem, name, options, budget if waits else None)
    if fault and not budget.expired:  # CVXPY reports some solvers' time limits as errors
        warn(f"{name} failed on the subproblem ({fault}), so qcqp's own solver runs in its place.")
    return not fault


def _time_limit(name: str, budget: Budget) -> dict[str, Any]:
    if name not in _TIME_LIMIT_OPTION or math.isinf(budget.wall_seconds):
        return {}
    options: Any = min(max(budget.wall_seconds, 1e-3), 1e9)  # to SCS, 0 means no limit; SCIP has a largest
    for key in reversed(_TIME_LIMIT_OPTION[name]):
        options = {key: options}
    if name == "MOSEK":  # its status at the limit is "unknown", and CVXPY would throw the iterate away
        options["accept_unknown"] = True
    if name == "SCIPY":  # CVXPY warns of options without a method
        options["scipy_options"]["method"] = "highs"
    return options


@cache
def _fault_of(name: str) -> str:
    if name not in cp.installed_solvers():
        return "is not installed"
    x = cp.Variable()
    fault = _attempt(cp.Problem(cp.Minimize(x), [x >= 0]), name, {})
    return f"cannot run, perhaps for want of a licence ({fault})" if fault else ""


def _attempt(problem: cp.Problem, name: str, options: dict[str, Any], waiting: Budget | None = None) -> str:
    try:
        with ignoring_warning(_DOUBTS):
            if name == "SCS" or waiting:
                solved = in_time(
                    lambda: _raw_solution(problem, name, options), waiting or Budget(), not waiting
                )
                problem.unpack_results(*solved)
            else:
                problem.solve(solver=name, **options)
    except Overdue:
        raise
    except Exception as error:  # each solver has its own classes, for licences too
        return str(error).strip().split("\n")[0] or type(error).__name__
    return "" if problem.status in _ANSWERS else f"its status is {problem.status}"


def _raw_solution(problem: cp.Problem, name: str, options: dict[str, Any]) -> tuple[Any, Any, Any]:
    """All of `problem.solve` but giving the variables their values."""
    data, chain, inverse = problem.get_problem_data(name, solver_opts=options)
    solution = chain.solve_via_data(problem, data, solver_opts=options)
    if name == "SCS":  # it catches Ctrl-C, which CVXPY would report as a failure like any other
        raise_if_interrupted(solution)
    return solution, chain, inverse
