"""Leaving a result on a CVXPY problem."""

import math

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from qcqp.api.result import Result, Violation
from qcqp.frontend.misses import misses_of

LATE = "The time ran out while the problem was set up, so the variables are unchanged. Raise time_limit."
# The statuses that CVXPY gives SCIP and Gurobi.
_STATUSES = {
    "optimal": cp.OPTIMAL,
    "feasible": cp.OPTIMAL_INACCURATE,
    "infeasible": cp.INFEASIBLE,
    "unbounded": cp.UNBOUNDED,
    "unknown": cp.INFEASIBLE_INACCURATE,
}


def record(problem: cp.Problem, result: Result, value: float, status: str | None = None) -> None:
    """Set `problem.status`, `problem.value` and `problem.solver_stats`."""
    status = status or _STATUSES[result.status]
    # `problem.unpack` would walk the expressions again, and overflow the stack on deep ones.
    problem._status, problem._value, problem._solution = status, value, Solution(status, value, {}, {}, {})
    problem._solver_stats = SolverStats("QCQP", solve_time=result.seconds, extra_stats=result)


def without_point(problem: cp.Problem, status: str, value: float, seconds: float) -> Result:
    for variable in problem.variables():
        variable.save_value(None)
    clear_duals(problem)
    return Result(status, value, math.inf, value, math.inf, np.zeros(0), [], seconds, [])


def unstarted(problem: cp.Problem, seconds: float) -> Result:
    """The result that goes with the warning `LATE`."""
    clear_duals(problem)
    bound = math.inf if isinstance(problem.objective, cp.Maximize) else -math.inf
    return Result("unknown", math.nan, math.inf, bound, math.inf, np.zeros(0), [], seconds, [])


def clear_duals(problem: cp.Problem) -> None:
    for constraint in problem.constraints:
        for dual in constraint.dual_variables:
            dual.save_value(None)


def missed_constraints(problem: cp.Problem) -> list[Violation]:
    return [Violation(*miss) for miss in misses_of(problem)]
