"""The two kinds of job in a run, and their answers. All of them pickle, so they can go to other processes."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qcqp.bounds.gilmore_lawler import gilmore_lawler_bound, whole_assignment
from qcqp.bounds.sdr import best_semidefinite_relaxation
from qcqp.model.feasibility import Point
from qcqp.model.model import Model, without_set_ups
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.runtime.options import Tighten
from qcqp.runtime.slots import Link
from qcqp.solvers.portfolio.failures import Failure, failures_kept
from qcqp.solvers.portfolio.worker import Worker
from qcqp.solvers.unboundedness import is_unbounded

BOUND, ASSIGNMENT_BOUND = "sdr", "gilmore-lawler"
# On an assignment, an SDR with fewer seconds than this for each nonzero only runs over and proves less.
SDR_SET_UP = 2e-5
# Draws from a relaxation. The searches start from these before they start from random points.
DRAWS = 16
# Where work is counted, one look at the clock stands for the uncounted Python and NumPy work around it.
SEARCH_TICK, BOUND_TICK, TICK_PER_NONZERO = 1e-4, 5e-4, 5e-9


class Shared(NamedTuple):
    original: Model  # bounds are proved here, so that they owe nothing to the presolve
    reduced: Model
    counts_work: bool

    def own(self, model: Model) -> Model:
        """Where work is counted, each pays for its own set-ups: who came first to a shared one is chance."""
        if not self.counts_work:
            return model
        _ = model.scaling  # found once, for all the twins
        return without_set_ups(model)


class Found(NamedTuple):
    """A new best point of one worker, in the terms of the reduced working model."""

    method: str
    point: Point


@dataclass
class Answer:
    seconds: float = 0.0  # on the job's own clock
    failures: list[Failure] = field(default_factory=list)
    found: list[Found] = field(default_factory=list)
    members: list[Point] = field(default_factory=list)
    is_idle: bool = False  # no search applies
    bound: float = -math.inf  # certified
    method: str = BOUND  # that proved it
    is_solved: bool = False  # more time would not raise the bound
    is_unbounded: bool = False  # proved
    hints: list[Vector] = field(default_factory=list)  # in the original's terms; the last is the best


class SearchJob(NamedTuple):
    slot: int
    seed: int
    seconds: float
    elapsed: float
    horizon: float
    members: list[Point]
    hints: list[Vector]
    dropped: set[str]
    keeps_state: bool  # False where the next job could go to another process, and the run must repeat

    def run(self, shared: Shared, state: dict[int, Worker], link: Link) -> Answer:
        rng, answer = np.random.default_rng(self.seed), Answer()
        worker = state.pop(self.slot, None) or Worker(shared.own(shared.reduced), self.elapsed, rng)

        def report(method: str, point: Point) -> None:
            answer.found.append(Found(method, point))
            link.send(answer.found[-1])

        worker.reporter.send = report
        worker.drop(self.dropped)
        worker.pool.hints += self.hints
        for member in self.members:
            worker.pool.admit(member)
        worker.run(rng, self.seconds, self.elapsed, self.horizon)
        answer.failures, answer.members, answer.is_idle = worker.failures, worker.pool.members, worker.is_idle
        if self.keeps_state:
            worker.reporter.send = None  # `link` leads back to `state`
            state[self.slot] = worker
        return answer


class BoundJob(NamedTuple):
    seed: int
    seconds: float
    tighten: Tighten
    tol: float
    feasible: Vector | None  # the best point, from which a ray might prove the problem unbounded
    is_first: bool = True  # no bound is known yet

    def run(self, shared: Shared, state: dict[int, Worker], link: Link) -> Answer:
        model, budget, answer = shared.own(shared.original), Budget.of(self.seconds), Answer()
        with failures_kept(BOUND, answer.failures):
            answer.bound = gilmore_lawler_bound(model, budget) if self.is_first else -math.inf
            if answer.bound > -math.inf:
                answer.method = ASSIGNMENT_BOUND
            if self.seconds < SDR_SET_UP * model.nonzeros and model.derived(whole_assignment):
                return answer
            relaxation = best_semidefinite_relaxation(model, self.tighten, self.tol, None, budget)
            answer.is_solved = relaxation.status != "stopped"
            if relaxation.certified and relaxation.value > answer.bound:
                answer.method, answer.bound = BOUND, relaxation.value
            answer.is_unbounded = relaxation.status == "unbounded" and bool(relaxation.case)
            rng = np.random.default_rng(self.seed)
            if relaxation.point is not None:
                answer.hints = [relaxation.point]
            elif relaxation.rank is not None or answer.is_unbounded:
                answer.hints = [*(relaxation.draw(rng) for _ in range(DRAWS)), relaxation.mean]
        if answer.bound == -math.inf and self.feasible is not None and not answer.is_unbounded:
            with failures_kept(BOUND, answer.failures):
                answer.is_unbounded = is_unbounded(model, self.feasible, Budget.of(self.seconds / 2))
        return answer


def run_job(shared: Shared, state: dict[int, Worker], job: Any, link: Link) -> Answer:
    nonzeros = shared.original.nonzeros
    tick = (BOUND_TICK if isinstance(job, BoundJob) else SEARCH_TICK) + TICK_PER_NONZERO * nonzeros
    with CLOCK.scope(tick if shared.counts_work else None, link.is_cancelled):
        start = CLOCK.now()
        answer: Answer = job.run(shared, state, link)
        answer.seconds = CLOCK.now() - start
    return answer
