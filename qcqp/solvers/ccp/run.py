"""All starts of one call, in threads or on an executor, and the best point among them."""

import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from qcqp.model.feasibility import Point
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.runtime.restarts import Lead, Restarts
from qcqp.runtime.slots import Link, Message, Slots
from qcqp.runtime.workers import worker_count
from qcqp.solvers.ccp.descent import FINISH_SECONDS, Descent, Outcome
from qcqp.solvers.ccp.options import Options
from qcqp.solvers.ccp.starts import Start, Starts

# The seconds between two iterates that a long start sends.
SEND_EVERY = 0.1


class Job(NamedTuple):
    start: Start
    seconds: float


def descend(descent: Descent, state: dict[Any, Any], job: Job, link: Link) -> Outcome:
    """One start, in whichever thread or process. `state` keeps the compiled subproblems that are idle."""
    budget, rng, sent = Budget.of(job.seconds), np.random.default_rng(job.start.seed), CLOCK.now()

    def watch(x: Vector) -> None:
        nonlocal sent
        if CLOCK.now() > sent + SEND_EVERY:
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
    try:
        steps = idle.pop()
    except IndexError:
        steps = descent.problem.convexification() if descent.schedules else None
    x = job.start.point(descent.problem, rng)
    outcome = descent.run(steps, x, job.start.is_hop, rng, budget, watch, finish)
    idle.append(steps)
    return outcome


class Run(Restarts):
    """`watch` sees each new best point, with the name of its start."""

    def __init__(
        self, descent: Descent, starts: Starts, budget: Budget, watch: Callable[[str, Point], None]
    ) -> None:
        super().__init__(budget)
        self._descent, self._starts, self._watch = descent, starts, watch
        self._running: dict[int, Start] = {}
        self._latest: dict[int, tuple[Start, Vector]] = {}  # iterates of the starts that have not ended
        self._lost: list[Start] = []
        self._lead = Lead()
        self.best: Outcome | None = None
        self.ended, self.ran_off = 0, False

    def run(self, options: Options) -> None:
        """Ctrl-C ends the run, and is passed on only if there is no point yet."""
        count, executor = _worker_count(options), options.executor
        with ExitStack() as stack:
            if options.mp_context is not None and count > 1:
                executor = ProcessPoolExecutor(count, options.mp_context)
                stack.callback(executor.shutdown, wait=False, cancel_futures=True)
            self.run_on(Slots(descend, self._descent, count, executor, self._descent.problem.is_quick))
        self._offer_unfinished()
        if self.best is None:
            raise KeyboardInterrupt

    def next_job(self, slot: int) -> Job | None:
        start = self._lost.pop() if self._lost else self._starts.next()
        if start is None:
            return None
        self._running[slot] = start
        return Job(start, self.budget.remaining)

    def take(self, message: Message) -> None:
        slot, content, is_last = message
        if not is_last:
            self._latest[slot] = self._running[slot], content
        elif content is None:
            self._lost.append(self._running.pop(slot))
        else:
            start, self.ended = self._running.pop(slot), self.ended + 1
            self._latest.pop(slot, None)
            self._starts.report(start, content.point)
            self._offer(start, content)

    def _offer_unfinished(self) -> None:
        """The latest iterates of the starts that did not end in time, or else where one of them began."""
        problem = self._descent.problem
        for start, x in self._latest.values():
            self._offer(start, Outcome(problem.assess(x)))
        if self.best is None:
            for start in [*self._running.values(), *self._lost][:1]:
                x = start.point(problem, np.random.default_rng(start.seed))
                self._offer(start, Outcome(problem.assess(x)))

    def _offer(self, start: Start, outcome: Outcome) -> None:
        self.ran_off |= outcome.ran_off
        if self._lead.passes_to(start.number, outcome.point.merit):
            self.best = outcome
            self._watch(start.name, outcome.point)


def _worker_count(options: Options) -> int:
    if options.is_serial:
        return 1
    workers = options.workers
    if workers is None and options.executor is None and (options.parallel or options.mp_context):
        workers = os.cpu_count()  # as in the dccp package
    return int(min(worker_count(workers, options.executor), options.start_count))
