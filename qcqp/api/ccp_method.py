"""`problem.solve(method="ccp")`: from the user's options to their variables, status and warnings."""

import math
from typing import Any

import cvxpy as cp
import numpy as np

from qcqp.api.recording import LATE, clear_duals, record, unstarted, without_point
from qcqp.api.result import Result, Violation
from qcqp.model.feasibility import Point
from qcqp.model.gap import gap_between
from qcqp.runtime.blas import one_blas_thread
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import warn
from qcqp.runtime.options import read_options
from qcqp.runtime.progress import History
from qcqp.runtime.waiting import Overdue
from qcqp.solvers.ccp.options import OTHER_NAMES, Options
from qcqp.solvers.ccp.procedure import Procedure
from qcqp.solvers.ccp.protocol import Answer, OutOfTime


def solve_by_ccp(problem: cp.Problem, *positional: Any, **given: Any) -> float:
    """The objective at the best point, which the variables keep. `solver_stats.extra_stats` has more."""
    options, history = read_options(Options, "ccp", positional, given, OTHER_NAMES), History()
    sign = -1 if isinstance(problem.objective, cp.Maximize) else 1
    with one_blas_thread(), np.errstate(all="ignore"):
        try:
            answer = _answer(problem, options, history, sign)
            result, caution = _result(problem, answer, history, sign), _caution(answer)
        except (OutOfTime, Overdue):
            result, caution = unstarted(problem, history.seconds), LATE
    record(problem, result, result.objective)
    if options.verbose:
        print(f"{result.status}: objective {result.objective:.8g}, violation {result.violation:.3g}")
    if caution:
        warn(caution)
    return result.objective


def _answer(problem: cp.Problem, options: Options, history: History, sign: int) -> Answer:
    def watch(name: str, point: Point) -> None:
        if history.is_news(value := procedure.sense.value(point.objective)):
            history.add(name, value, point.violation, point.feasible, -sign * math.inf, math.inf)

    procedure = Procedure(problem, options, Budget.of(options.time_limit))
    if answer := procedure.solve_if_convex():
        return answer
    with history.shown(options.verbose):
        answer = procedure.search(watch)
    if options.verbose:
        count = procedure.starts_ended
        print(f"{count} start{'s' * (count != 1)} in {history.seconds:.3g} s")
    return answer


def _result(problem: cp.Problem, answer: Answer, history: History, sign: int) -> Result:
    worst, (status, objective, violation, x) = sign * math.inf, answer[:4]
    if status in ("infeasible", "unbounded"):
        return without_point(problem, status, worst if status == "infeasible" else -worst, history.seconds)
    if not answer.has_duals:
        clear_duals(problem)
    bound, gap = -worst, math.inf
    if answer.bound is not None:
        bound, gap = answer.bound, gap_between(objective, answer.bound)
    missed = [Violation(name, amount, None) for name, amount, _ in answer.misses]
    return Result(status, objective, violation, bound, gap, x, history.steps, history.seconds, missed)


def _caution(answer: Answer) -> str:
    if answer.status == "unknown":
        worst = "".join(f", most of all in {name}" for name, *_ in answer.misses[:1])
        remedy = "The iterates ran off to infinity: raise tau" if answer.ran_off else "Try more starts"
        return (
            "The procedure found no feasible point, which does not prove that there is none. The variables "
            f"hold the best point, whose violation is {answer.violation:.3g}{worst}. {remedy}, or give the "
            "variables values."
        )
    if answer.ran_off and answer.status == "unbounded":
        return "The iterates run off to infinity, and the problem is unbounded. Add the missing bound."
    if answer.ran_off:
        return "The iterates ran off to infinity, so the problem may be unbounded. Check for a missing bound."
    return ""
