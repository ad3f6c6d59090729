"""All starts of one call, in threads or on an executor, and the best point among them."""

import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import numpy as np

from qcqp.model.feasibility import Point
from qcqp.runtime.arrays import Vector
from qcqp.runtime.blas import one_blas_thread
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.runtime.parallel import Link, Message, Slots
from qcqp.runtime.workers import worker_count
from qcqp.solvers.ccp.descent import FINISH_SECONDS, Descent, Outcome
from qcqp.solvers.ccp.options import Options
from qcqp.solvers.ccp.starts import Start, Starts

# After the time limit or Ctrl-C, the running starts get this many seconds to hand in their points.
GRACE_SECONDS = 0.6
# The seconds between two looks at the clock, and between two iterates that a long start sends.
POLL_SECONDS = 0.1


class Job(NamedTuple):
    start: Start
    seconds: float


def descend(descent: Descent, state: dict[Any, Any], job: Job, link: Link) -> Outcome:
    """One start, in whichever thread or process. `state` keeps the compiled subproblems that are idle."""
    budget, rng, sent = Budget.of(job.seconds), np.random.default_rng(job.start.seed), CLOCK.now()

    def watch(x: Vector) -> None:
        nonlocal sent
        if CLOCK.now() > sent + POLL_SECONDS:
            sent = CLOCK.now()
            link.send(x)

    def finish(x: Vector) -> Vector:
        # A step that overran has used up the time for finishing. Setting up another would block the caller.
        is_late = link.is_cancelled()
        over = CLOCK.now() - budget.deadline
        seconds = max(budget.remaining, FINISH_SECONDS if over < FINISH_SECONDS else 0.0)
        with CLOCK.scope(None, lambda: not is_late and link.is_cancelled()):
            return descent.problem.finish(x, Budget.of(seconds))

    idle = state.setdefault("idle", [])
    with one_blas_thread(), np.errstate(all="ignore"), CLOCK.scope(None, link.is_cancelled):
        try:
            steps = idle.pop()
        except IndexError:
            steps = descent.problem.convexification() if descent.schedules else None
        x = job.start.point(descent.problem, rng)
        outcome = descent.run(steps, x, job.start.is_hop, rng, budget, watch, finish)
    idle.append(steps)
    return outcome


class Run:
    def __init__(
        self, descent: Descent, starts: Starts, budget: Budget, watch: Callable[[str, Point], None]
    ) -> None:
        self._descent, self._starts, self._budget, self._watch = descent, starts, budget, watch
        self._running: dict[int, Start] = {}
        self._latest: dict[int, Vector] = {}  # of the starts that are running
        self._end = max(budget.deadline, CLOCK.now())
        self._lost: list[Start] = []
        self._best_number = self.ended = 0
        self.best: Outcome | None = None
        self.ran_off = self.was_interrupted = False

    def run(self, options: Options) -> None:
        """Ctrl-C ends the run, and is passed on only if there is no point yet."""
        count, executor = _worker_count(options), options.executor
        with ExitStack() as stack:
            if options.mp_context is not None and count > 1:
                executor = ProcessPoolExecutor(count, options.mp_context)
                stack.callback(executor.shutdown, wait=False, cancel_futures=True)
            slots = Slots(descend, self._descent, count, executor)
            stack.callback(slots.close)
            try:
                self._work(slots)
                self._collect(slots)
            except KeyboardInterrupt:
                self.was_interrupted = True
                with suppress(KeyboardInterrupt):
                    self._collect(slots)
                if self.best is None:
                    raise

    def _work(self, slots: Slots) -> None:
        self._fill(slots)
        while slots.busy and not self._budget.expired:
            self._take(slots.receive(min(POLL_SECONDS, self._budget.remaining)))
            if not self._budget.expired:
                self._fill(slots)

    def _fill(self, slots: Slots) -> None:
        for slot in slots.free:
            start = self._lost.pop() if self._lost else self._starts.next()
            if start is None:
                return
            self._running[slot] = start
            slots.start(slot, Job(start, self._budget.remaining))

    def _collect(self, slots: Slots) -> None:
        """The points of the starts that are still running, finished if they come in time."""
        slots.cancel()
        now = CLOCK.now()  # a solver's set-up may have kept this thread waiting past the deadline
        grace = Budget(max(min(now, self._end) + GRACE_SECONDS, now + POLL_SECONDS))
        while slots.busy and not grace.expired:
            self._take(slots.receive(min(POLL_SECONDS, grace.remaining)))
        problem = self._descent.problem
        for slot, start in self._running.items():
            if slot in self._latest:
                self._offer(start, Outcome(problem.assess(self._latest[slot])))
        if self.best is None:
            for start in [*self._running.values(), *self._lost][:1]:
                x = start.point(problem, np.random.default_rng(start.seed))
                self._offer(start, Outcome(problem.assess(x)))

    def _take(self, message: Message | None) -> None:
        if message is None:
            return
        if not message.is_last:
            self._latest[message.slot] = message.content
            return
        start = self._running.pop(message.slot)
        self._latest.pop(message.slot, None)
        if message.content is None:
            self._lost.append(start)
            return
        self.ended += 1
        self._starts.report(start, message.content.point)
        self._offer(start, message.content)

    def _offer(self, start: Start, outcome: Outcome) -> None:
        """Of equal points the earlier start's is kept, whichever ends first."""
        self.ran_off |= outcome.ran_off
        best = self.best
        if best is None or (outcome.point.merit, start.number) < (best.point.merit, self._best_number):
            self.best, self._best_number = outcome, start.number
            self._watch(start.name, outcome.point)


def _worker_count(options: Options) -> int:
    if options.is_serial:
        return 1
    workers = options.workers
    if workers is None and options.executor is None and (options.parallel or options.mp_context):
        workers = os.cpu_count()  # as in the dccp package
    return int(min(worker_count(workers, options.executor), options.start_count))
