"""The portfolio: presolve, then searches and bounds in turns, until the gap closes or the time is up."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from qcqp.model.model import Model
from qcqp.model.presolve import Presolved, presolve
from qcqp.model.sampling import random_point
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.options import require_number
from qcqp.runtime.restarts import Restarts
from qcqp.runtime.slots import Message, Slots
from qcqp.runtime.waiting import LAST_WORD, Overdue, in_time
from qcqp.runtime.workers import require_workers, worker_count
from qcqp.solvers.portfolio.bound_schedule import BoundSchedule
from qcqp.solvers.portfolio.failures import failures_logged
from qcqp.solvers.portfolio.incumbent import Incumbent
from qcqp.solvers.portfolio.jobs import BOUND, Answer, BoundJob, Found, SearchJob, Shared, run_job
from qcqp.solvers.portfolio.worker import is_real_gain, turn_seconds
from qcqp.solvers.searches.pool import Pool
from qcqp.solvers.smallness import is_small
from qcqp.subproblems.restoration import restore_feasibility

# With no limit given, a run ends after this many seconds at the latest.
LONGEST_RUN = 60.0
# ... or when nothing was gained for this many times as long as the last gain took, and for a least time that
# grows with the root of the nonzeros. That least time is longer while no point is feasible.
PATIENCE, LEAST_WAIT, WAIT_PER_ROOT, SEEKING_FEASIBILITY = 3.0, 0.25, 0.02, 5.0
# Of the time that is left.
PRESOLVE_SHARE, REPAIR_SHARE = 0.2, 0.1
# A round on another machine lasts at least this long, so that its messages cost little beside it.
REMOTE_ROUND = 0.25
# Past this many variables a bound is solved only to this tolerance: the gap is far wider anyway.
LARGE, COARSE_TOL = 500, 1e-4


@dataclass(frozen=True)
class Settings:
    time_limit: float | None
    work_limit: float | None
    gap_tol: float
    workers: int | None
    executor: Any

    def __post_init__(self) -> None:
        require_number("time_limit", self.time_limit, optional=True, finite=False)
        require_number("work_limit", self.work_limit, optional=True)
        require_number("gap_tol", self.gap_tol)
        require_workers(self.workers, self.executor)


def run_portfolio(
    model: Model, start: Vector | None, settings: Settings, budget: Budget, rng: Generator, best: Incumbent
) -> None:
    """Leaves its result in `best`, which is whole at every moment, and so also after Ctrl-C."""

    def first_point() -> Vector:
        _ = model.box, model.scaling  # every verdict on a point needs them
        return random_point(model, rng) if start is None else start

    with np.errstate(all="ignore"), suppress(Overdue):
        best.offer_point(
            "random" if start is None else "warm start", in_time(first_point, budget, is_small(model))
        )
        if model.box.infeasible:
            best.offer_bound("propagation", math.inf)
        if not (best.is_final or budget.expired):
            _Run(model, start, settings, budget, rng, best).run()
    if best.point is None:
        best.settle_for(start)


class _Run(Restarts):
    last_call = LAST_WORD

    def __init__(
        self,
        model: Model,
        start: Vector | None,
        settings: Settings,
        budget: Budget,
        rng: Generator,
        best: Incumbent,
    ) -> None:
        self._model, self._settings, self._rng, self._best = model, settings, rng, best
        self._counts_work = settings.work_limit is not None
        self._is_open_ended = settings.time_limit is None and not self._counts_work
        super().__init__(Budget.of(LONGEST_RUN) if self._is_open_ended else budget)
        self._count = worker_count(settings.workers, settings.executor)
        self.is_in_step = self._counts_work and self._count > 1
        self._presolved = in_time(lambda: self._presolve(start), self.budget, is_small(model))
        self._pool = Pool(self._presolved.model)
        self._searched = self._spent = self._gained_at = 0.0  # seconds of all jobs together
        total = self._count * (math.inf if self._is_open_ended else self._horizon)
        self._schedule = BoundSchedule(total, model.nonzeros)
        self._hints: list[list[Vector]] = [[] for _ in range(self._count)]
        self._dropped: set[str] = set()
        self._bounding: tuple[int, BoundJob] | None = None
        self._last_gain, self._has_searches = best.point, self._presolved.model.n > 0
        if start is not None:
            self._take_hints("warm start", [start])
        if not self._has_searches:
            best.offer_point("presolve", self._presolved.expand(np.zeros(0)))

    def run(self) -> None:
        shared = Shared(self._model, self._presolved.model, self._counts_work)
        self._slots = Slots(run_job, shared, self._count, self._settings.executor)
        self.run_on(self._slots)
        if self.was_interrupted:
            raise KeyboardInterrupt

    @property
    def is_settled(self) -> bool:
        return self._best.is_final

    @property
    def is_over(self) -> bool:
        return self._best.is_final or self.budget.expired

    @property
    def _horizon(self) -> float:
        """The seconds that each worker has left."""
        if self._settings.work_limit is None:
            return self.budget.remaining
        return max(0.0, self._settings.work_limit - self._spent / self._count)

    @property
    def _wait(self) -> float:
        least = LEAST_WAIT + WAIT_PER_ROOT * math.sqrt(self._model.nonzeros)
        if self._best.feasible:
            return max(least, PATIENCE * self._gained_at)
        # Where no point is feasible, smaller misses keep turning up by chance, so they earn less patience.
        return max(SEEKING_FEASIBILITY * least, self._gained_at)

    def _share(self, fraction: float) -> Budget:
        """For the coordinator's own work, which real time must not cut short where the run must repeat."""
        return Budget() if self._counts_work else self.budget.share(fraction)

    def _presolve(self, start: Vector | None) -> Presolved:
        presolved = presolve(self._model, self._share(PRESOLVE_SHARE))
        if start is not None and presolved.model.n:
            _ = presolved.model.working  # the caller's thread is about to offer the start to the pool
        return presolved

    def next_job(self, slot: int) -> SearchJob | BoundJob | None:
        horizon, elapsed = self._horizon, self._spent / self._count
        if self._best.is_final or not horizon:
            return None
        seed = int(self._rng.integers(2**63))
        is_stalled = self._is_open_ended and self._searched - self._gained_at > self._wait
        has_ended = is_stalled or not self._has_searches
        if job := self._bound_job(seed, has_ended):
            self._bounding = slot, job
            return job
        if has_ended:
            return None
        seconds = max(turn_seconds(elapsed), REMOTE_ROUND * self._slots.is_remote)
        keeps_state = not (self._counts_work and self._settings.executor)
        hints, self._hints[slot] = self._hints[slot], []
        known = math.inf if self._is_open_ended and horizon > LONGEST_RUN / 4 else horizon
        points = self._pool.members, hints, set(self._dropped)
        return SearchJob(slot, seed, seconds, elapsed, known, *points, keeps_state)

    def _bound_job(self, seed: int, has_ended: bool) -> BoundJob | None:
        if self._bounding or BOUND in self._dropped:
            return None
        searched = self._searched if self._has_searches else math.inf
        quiet = searched - self._gained_at if self._best.feasible else None
        seconds = self._schedule.seconds_due(searched, quiet, self._horizon, self._wait * has_ended)
        tol = COARSE_TOL if self._model.n > LARGE else min(max(self._settings.gap_tol / 10, 1e-9), COARSE_TOL)
        feasible = self._best.feasible.x if self._best.feasible else None
        is_first = self._best.bound == -math.inf
        return BoundJob(seed, seconds, self._schedule.tighten, tol, feasible, is_first) if seconds else None

    def take(self, message: Message) -> None:
        slot, content, is_last = message
        if not is_last:
            self._take_point(content)
            return
        job = None
        if self._bounding and self._bounding[0] == slot:
            (_, job), self._bounding = self._bounding, None
        if content is not None:
            self._take_answer(content, job)

    def _take_point(self, found: Found) -> None:
        if self._pool.admit(found.point) and not self._best.is_final:
            x = self._presolved.expand(found.point.x * self._presolved.model.scaling.variable)
            if not self._best.offer_point(found.method, x).feasible and found.point.feasible:
                self._best.offer_point(found.method, self._repaired(x))

    def _repaired(self, x: Vector) -> Vector:
        """A substituted row can magnify a miss that was within the tolerance."""
        model, unit = self._model, self._model.scaling.variable
        whole, share = (
            (Budget.of(0),) * 2 if self.was_interrupted else (self.budget, self._share(REPAIR_SHARE))
        )
        with failures_logged("repair"), suppress(Overdue):
            return unit * in_time(
                lambda: restore_feasibility(model.working, x / unit, share), whole, is_small(model)
            )
        return x

    def _take_answer(self, answer: Answer, job: BoundJob | None) -> None:
        best = self._best
        self._spent += answer.seconds
        for failure in answer.failures:
            if failure.method not in self._dropped:
                failure.log()
            self._dropped.add(failure.method)
        if job is None:
            self._searched += answer.seconds
            self._has_searches &= not answer.is_idle
            for found in answer.found:
                self._take_point(found)
            for member in answer.members:
                self._take_point(Found("exchange", member))
        else:
            self._take_hints(BOUND, answer.hints)
            gap_before = best.gap
            best.offer_bound(answer.method, answer.bound)
            best.is_unbounded |= answer.is_unbounded
            self._schedule.record(job.seconds, answer.seconds, answer.is_solved, gap_before, best.gap)
        if (
            best.point is not None
            and best.point is not self._last_gain
            and is_real_gain(self._last_gain, best.point)
        ):
            self._last_gain, self._gained_at = best.point, self._searched

    def _take_hints(self, method: str, hints: list[Vector]) -> None:
        """Deal them out to the workers. The last may be a solution already."""
        if not hints:
            return
        self._best.offer_point(method, hints[-1])
        if self._has_searches:
            scaled = [self._presolved.restrict(x) / self._presolved.model.scaling.variable for x in hints]
            self._pool.offer(scaled[-1])
            for slot, own in enumerate(self._hints):
                own += scaled[::-1][slot :: self._count][::-1]
