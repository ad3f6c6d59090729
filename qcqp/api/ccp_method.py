"""`problem.solve(method="ccp")`: from the user's options to their variables, status and warnings."""

import math
import time
from typing import Any

import cvxpy as cp
import numpy as np

from qcqp.api.recording import clear_duals, record, without_point
from qcqp.api.result import Result, Violation
from qcqp.model.feasibility import Point
from qcqp.model.gap import gap_between
from qcqp.runtime.blas import one_blas_thread
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import warn
from qcqp.runtime.progress import Progress, display
from qcqp.solvers.ccp.options import Options, read_options
from qcqp.solvers.ccp.procedure import Procedure
from qcqp.solvers.ccp.protocol import Answer, OutOfTime

# Objectives this close, relatively, make no new line in the history.
SAME = 1e-9
_LATE = "The time ran out while the problem was set up, so the variables are unchanged. Raise time_limit."


def solve_by_ccp(problem: cp.Problem, *positional: Any, **given: Any) -> float:
    """The objective at the best point, which the variables keep. `solver_stats.extra_stats` has more."""
    options = read_options(positional, given)
    with one_blas_thread(), np.errstate(all="ignore"):
        began = time.perf_counter()
        try:
            result, caution = _Call(problem, options).solve()
        except OutOfTime:
            result, caution = _unstarted(problem, time.perf_counter() - began), _LATE
    record(problem, result, result.objective)
    if options.verbose:
        print(f"{result.status}: objective {result.objective:.8g}, violation {result.violation:.3g}")
    if caution:
        warn(caution)
    return result.objective


class _Call:
    def __init__(self, problem: cp.Problem, options: Options) -> None:
        self._began, self._budget = time.perf_counter(), Budget.of(options.time_limit)
        self._problem, self._options = problem, options
        self._procedure = Procedure(problem, options, self._budget)
        self._sense = self._procedure.sense
        self._history: list[Progress] = []

    def solve(self) -> tuple[Result, str]:
        """The result, and a warning if one is due."""
        procedure, verbose = self._procedure, self._options.verbose
        answer = procedure.solve_if_convex()
        if answer is None:
            with display(verbose, self._seconds) as self._show:
                answer = procedure.search(self._watch)
            if verbose:
                count = procedure.starts_ended
                print(f"{count} start{'s' * (count != 1)} in {self._seconds():.3g} s")
        return self._result(answer), _caution(answer)

    def _seconds(self) -> float:
        return time.perf_counter() - self._began

    def _watch(self, name: str, point: Point) -> None:
        value, bound = self._sense.value(point.objective), -self._sense.sign * math.inf
        last = self._history[-1] if self._history else None
        if not (last and last.feasible and math.isclose(value, last.objective, rel_tol=SAME)):
            step = Progress(self._seconds(), name, value, point.violation, point.feasible, bound, math.inf)
            self._history.append(step)
            self._show(step)

    def _result(self, answer: Answer) -> Result:
        worst, seconds = self._sense.sign * math.inf, self._seconds()
        status, objective, violation, x = answer[:4]
        if status in ("infeasible", "unbounded"):
            return without_point(self._problem, status, worst if status == "infeasible" else -worst, seconds)
        if not answer.has_duals:
            clear_duals(self._problem)
        bound, gap = -worst, math.inf
        if answer.bound is not None:
            bound, gap = answer.bound, gap_between(objective, answer.bound)
        missed = [Violation(name, amount, None) for name, amount, _ in answer.misses]
        return Result(status, objective, violation, bound, gap, x, self._history, seconds, missed)


def _unstarted(problem: cp.Problem, seconds: float) -> Result:
    bound = math.inf if isinstance(problem.objective, cp.Maximize) else -math.inf
    clear_duals(problem)
    return Result("unknown", math.nan, math.inf, bound, math.inf, np.zeros(0), [], seconds, [])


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
