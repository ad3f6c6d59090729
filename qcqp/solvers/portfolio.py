"""The portfolio: presolve, then searches and bounds in turns, until the gap closes or the time is up."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from qcqp.model.model import Model
from qcqp.model.presolve import presolve
from qcqp.model.sampling import random_point
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.runtime.options import require_number
from qcqp.runtime.parallel import Message, Slots
from qcqp.runtime.workers import require_workers, worker_count
from qcqp.solvers.bound_schedule import BoundSchedule
from qcqp.solvers.incumbent import Incumbent
from qcqp.solvers.jobs import BOUND, Answer, BoundJob, Found, SearchJob, Shared, run_job
from qcqp.solvers.pool import Pool
from qcqp.solvers.worker import failures_logged, is_real_gain, turn_seconds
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
# Jobs get this long after the end to hand in their last points. Then the run returns without them.
GRACE = 0.03
# Seconds between looks at the clock while waiting.
POLL = 0.02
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
    with np.errstate(all="ignore"):
        if start is None:
            best.offer_point("random", random_point(model, rng))
        else:
            best.offer_point("warm start", start)
        if model.box.infeasible:
            best.offer_bound("propagation", math.inf)
        if not (best.is_final or budget.expired):
            _Run(model, start, settings, budget, rng, best).run()


class _Run:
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
        self._budget = Budget.of(LONGEST_RUN) if self._is_open_ended else budget
        self._count = worker_count(settings.workers, settings.executor)
        self._presolved = presolve(model, self._share(PRESOLVE_SHARE))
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
        slots = Slots(run_job, shared, self._count, self._settings.executor)
        held: list[Message] = []
        try:
            while not (self._best.is_final or self._budget.expired):
                # Where the run must repeat, all slots start together, and answer in their order.
                if not (self._counts_work and slots.busy):
                    self._take_in(held)
                    self._fill(slots)
                if not slots.busy:
                    break
                if message := slots.receive(min(POLL, self._budget.remaining)):
                    held.append(message)
                    if self._count == 1:
                        self._take_in(held)
            slots.cancel()
            grace = Budget(CLOCK.wall() + GRACE)
            while slots.busy and not grace.expired and not self._best.is_final:
                held += filter(None, [slots.receive(grace.remaining)])
        finally:
            slots.close()
            self._take_in(held)

    @property
    def _horizon(self) -> float:
        """The seconds that each worker has left."""
        if self._settings.work_limit is None:
            return self._budget.remaining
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
        return Budget() if self._counts_work else self._budget.share(fraction)

    def _fill(self, slots: Slots) -> None:
        for slot in slots.free:
            horizon, elapsed = self._horizon, self._spent / self._count
            if self._best.is_final or not horizon:
                return
            seed = int(self._rng.integers(2**63))
            is_stalled = self._is_open_ended and self._searched - self._gained_at > self._wait
            is_over = is_stalled or not self._has_searches
            if job := self._bound_job(seed, is_over):
                self._bounding = slot, job
                slots.start(slot, job)
            elif not is_over:
                seconds = max(turn_seconds(elapsed), REMOTE_ROUND * slots.is_remote)
                keeps_state = not (self._counts_work and self._settings.executor)
                hints, self._hints[slot] = self._hints[slot], []
                known = math.inf if self._is_open_ended and horizon > LONGEST_RUN / 4 else horizon
                points = self._pool.members, hints, set(self._dropped)
                slots.start(slot, SearchJob(slot, seed, seconds, elapsed, known, *points, keeps_state))

    def _bound_job(self, seed: int, is_over: bool) -> BoundJob | None:
        if self._bounding or BOUND in self._dropped:
            return None
        searched = self._searched if self._has_searches else math.inf
        quiet = searched - self._gained_at if self._best.feasible else None
        seconds = self._schedule.seconds_due(searched, quiet, self._horizon, self._wait * is_over)
        tol = COARSE_TOL if self._model.n > LARGE else min(max(self._settings.gap_tol / 10, 1e-9), COARSE_TOL)
        feasible = self._best.feasible.x if self._best.feasible else None
        is_first = self._best.bound == -math.inf
        return BoundJob(seed, seconds, self._schedule.tighten, tol, feasible, is_first) if seconds else None

    def _take_in(self, messages: list[Message]) -> None:
        messages.sort(key=lambda message: message.slot)
        while messages:
            slot, content, is_last = messages.pop(0)
            if not is_last:
                self._take_point(content)
                continue
            job = None
            if self._bounding and self._bounding[0] == slot:
                (_, job), self._bounding = self._bounding, None
            if content is not None:
                self._take_answer(content, job)

    def _take_point(self, found: Found) -> None:
        if self._pool.admit(found.point) and not self._best.is_final:
            x = self._presolved.expand(found.point.x * self._presolved.model.scaling.variable)
            if not self._best.offer_point(found.method, x).feasible and found.point.feasible:
                # A substituted row can magnify a miss that was within the tolerance.
                model, unit = self._model, self._model.scaling.variable
                with failures_logged("repair"):
                    x = restore_feasibility(model.working, x / unit, self._share(REPAIR_SHARE)) * unit
                self._best.offer_point(found.method, x)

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
