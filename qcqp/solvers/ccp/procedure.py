"""One call of the procedure: a proof if the problem is convex, and else the best of all starts."""

from collections.abc import Callable
from contextlib import suppress

import cvxpy as cp
import numpy as np

from qcqp.model.feasibility import Point
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError
from qcqp.runtime.options import generator
from qcqp.runtime.waiting import in_time
from qcqp.solvers.ccp.choice import dc_problem
from qcqp.solvers.ccp.descent import Descent, Outcome
from qcqp.solvers.ccp.options import Options
from qcqp.solvers.ccp.penalties import read_tau, schedules
from qcqp.solvers.ccp.protocol import Answer, DcProblem
from qcqp.solvers.ccp.run import Run
from qcqp.solvers.ccp.starts import Starts
from qcqp.solvers.smallness import is_small_as_written

_BASIC = "The basic procedure (penalty=False) needs a feasible start"
_WAY_OUT = "Give the variables feasible values, or omit penalty=False."


class Procedure:
    """Setting it up may raise `OutOfTime` or `Overdue`. The variables are written only with an answer."""

    def __init__(self, problem: cp.Problem, options: Options, budget: Budget) -> None:
        self._options, self._budget = options, budget
        self._tau = read_tau(options, problem.constraints)
        is_quick = not options.lift and is_small_as_written(problem)
        self._dc = dc = in_time(lambda: dc_problem(problem, options, budget), budget, is_quick)
        self._given, self.sense, self.starts_ended = dc.given(), dc.sense, 0
        if not options.penalty and self._given is not None and not np.isnan(self._given).any():
            start = dc.assess(self._given)
            if not start.feasible:
                raise QCQPError(
                    f"{_BASIC}, but the variables' values miss a constraint by {start.violation:.3g}. "
                    + _WAY_OUT
                )

    def solve_if_convex(self) -> Answer | None:
        return self._dc.solve_if_convex(self._budget)

    def search(self, watch: Callable[[str, Point], None]) -> Answer:
        """`watch` is told of each better point."""
        dc, options, budget = self._dc, self._options, self._budget
        runs, is_basic = schedules(dc, self._tau, options), not options.penalty
        descent = Descent(dc, runs, is_basic, options.stretch, options.ep, options.max_slack)
        run = Run(descent, Starts(options.start_count, self._given, generator(options.seed)), budget, watch)
        run.run(options)
        assert run.best is not None
        best, self.starts_ended = run.best._replace(ran_off=run.ran_off), run.ended

        was_stopped = run.was_interrupted or budget.expired or (best.cut_short and not best.ran_off)
        if not (is_basic or was_stopped) and options.max_iter:
            with suppress(KeyboardInterrupt):
                found = dc.rescaled(best.point, best.point.feasible and not best.ran_off, budget)
                if found is not None and found[1].better_than(best.point):
                    dc, best = found[0], Outcome(found[1])
                    watch("rescaled", best.point)
        return self._answer(dc, best, descent)

    def _answer(self, dc: DcProblem, best: Outcome, descent: Descent) -> Answer:
        point = best.point
        if descent.is_basic and not point.feasible:
            raise QCQPError(f"{_BASIC}, and none was found. {_WAY_OUT}")
        if not np.isfinite(point.x).all():
            raise QCQPError("No start gave a finite point. Give the variables values, or rescale the data.")
        if (best.ran_off or best.cut_short) and dc.proves_unbounded(point, self._budget):
            return Answer("unbounded", ran_off=True)
        objective, violation = dc.write(point)
        answer = Answer("feasible", objective, violation, point.x * dc.unit + dc.origin, ran_off=best.ran_off)
        # `max_slack` is in the user's terms.
        if descent.accepts(Point(point.x, point.objective, violation, point.feasible)):
            return answer
        return answer._replace(status="unknown", misses=dc.misses(point.x))
