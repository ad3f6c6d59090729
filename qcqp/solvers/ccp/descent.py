"""One start of the procedure, from its first point to its finished one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from qcqp.improve.convex_concave.penalty_loop import HORIZON, RUNAWAY, SETTLED, Schedule, penalty_ccp
from qcqp.model.feasibility import Point
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.solvers.ccp.protocol import DcProblem, Restartable

# The share of the time left that a start's iterations may take. The rest is for finishing its point.
ITERATION_SHARE = 0.9
# Finishing gets this many seconds even after the time limit or Ctrl-C: without it the start is wasted.
FINISH_SECONDS = 0.3
# From this multiple on, a point twice as far is tried: the steps may stall well before RUNAWAY.
SUSPECT = 1e3
# A later run is dropped if this many of its latest gains would not bring it level with an earlier one.
# Fewer saves iterations, and loses runs that are only passing a saddle.
PACE_MARGIN = 300
# Iterates whose last step is below this share of their size are at rest, however large they are.
AT_REST = 1e-4
# Growth by this factor ends a run: `log(x) <= 20` hides its scale, so a solution may lie far out.
# An objective this large is suspect too, since `exp(x)` gets there at a modest x.
EXPLOSION = 1e12


class Outcome(NamedTuple):
    point: Point
    iterations: int = 0
    ran_off: bool = False
    cut_short: bool = False  # by the limit on iterations


@dataclass(frozen=True, eq=False)
class Descent:
    """What all starts share."""

    problem: DcProblem
    schedules: list[Schedule]
    is_basic: bool
    stretch: float | None
    ep: float | None
    max_slack: float | None

    def run(
        self,
        steps: Restartable | None,
        x: Vector,
        is_hop: bool,
        rng: Generator,
        budget: Budget,
        watch: Callable[[Vector], None],
        finish: Callable[[Vector], Vector],
    ) -> Outcome:
        problem, iterating = self.problem, budget.share(ITERATION_SHARE)
        start = best = problem.assess(x)
        if self.is_basic and not best.feasible:
            best = problem.assess(x := finish(x))
        if steps is None or (self.is_basic and not best.feasible):
            return Outcome(_better(best, problem.assess(finish(x))))
        if not self.is_basic:
            x = problem.first_anchor(x, best.feasible, rng)

        total, ran_off, cut_short, rival = 0, False, False, None
        # The last penalties are the highest, and keep most of a good point.
        for schedule in self.schedules[-1:] if is_hop else self.schedules:
            last, count, rests = self._iterate(steps, x, schedule, rng, iterating, watch, rival)
            finished = problem.assess(finish(last))
            best = _better(best, finished if finished.feasible else _better(finished, problem.assess(last)))
            total, cut_short = total + count, cut_short or count >= schedule.num_iters
            ran_off |= self._ran_off(x, last, finished, best, rests)
            if iterating.expired or (best.feasible and not problem.has_objective):
                break
            if finished.feasible:
                rival = steps.measure(best.x).objective
        if not best.feasible and not budget.expired:
            best = _better(best, problem.assess(finish(x)))
        if (
            not (self.is_basic or ran_off or budget.expired)
            and (near := problem.second_start(start, best)) is not None
        ):
            second = self.run(steps, near, is_hop, rng, budget, watch, finish)
            if second.point.better_than(best):
                return second
        return Outcome(best, total, ran_off, cut_short)

    def _iterate(
        self,
        steps: Restartable,
        x: Vector,
        schedule: Schedule,
        rng: Generator,
        budget: Budget,
        watch: Callable[[Vector], None],
        rival: float | None,
    ) -> tuple[Vector, int, bool]:
        """The last iterate, how many there were, and whether they came to rest."""
        steps.reset()
        lag = np.inf  # behind `rival`, the objective in `steps` that an earlier run reached
        previous, last, count, before = x, x, 0, np.inf
        search = None if self.stretch is None else self._line_search
        for new in penalty_ccp(steps, x, schedule, rng, budget, search, EXPLOSION):
            previous, last, count = last, new, count + 1
            watch(last)
            if rival is not None:
                now, last_lag = steps.measure(last), lag
                lag = now.objective - rival if now.violations.max(initial=0.0) <= SETTLED else np.inf
                if 0 < PACE_MARGIN * (last_lag - lag) < lag:
                    return last, count, True
            if self.ep is not None:
                point = self.problem.assess(last)
                value = self.problem.sense.value(point.objective)
                if abs(value - before) <= self.ep and self.accepts(point):
                    break
                before = value
        return last, count, bool(np.abs(last - previous).max() <= AT_REST * np.abs(last).max())

    def _ran_off(self, x: Vector, last: Vector, finished: Point, best: Point, rests: bool) -> bool:
        growth = np.abs(last).max() / np.abs(x).max(initial=1.0)
        if not growth <= RUNAWAY and not (rests and finished.feasible):
            return True
        if growth <= SUSPECT and finished.objective >= -EXPLOSION:
            return False
        further = self.problem.assess(2 * finished.x - x)
        return further.feasible and further.objective < best.objective

    def accepts(self, point: Point) -> bool:
        return point.feasible if self.max_slack is None else point.violation <= self.max_slack

    def _line_search(self, x: Vector, solution: Vector) -> Vector:
        """Algorithm 1.2 of Lipp and Boyd: lengthen the step while it stays feasible and gains."""
        assert self.stretch is not None
        best, length = self.problem.assess(solution), self.stretch
        while length < HORIZON:
            trial = self.problem.assess(x + length * (solution - x))
            if not (trial.feasible and trial.objective < best.objective):
                break
            best, length = trial, length * self.stretch
        return best.x


def _better(first: Point, second: Point) -> Point:
    return second if second.better_than(first) else first
