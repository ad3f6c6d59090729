"""A run of a heuristic: the relaxation, then one search in each thread, while the caller's thread waits."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.runtime.restarts import Lead, Restarts
from qcqp.runtime.slots import Link, Message, Slots
from qcqp.runtime.waiting import Overdue, in_time, is_overdue
from qcqp.runtime.workers import worker_count
from qcqp.solvers.nonconvex_sets.ground import Ground, survey
from qcqp.solvers.nonconvex_sets.heuristic import Heuristic
from qcqp.solvers.nonconvex_sets.judge import Judged
from qcqp.solvers.nonconvex_sets.options import HeuristicOptions
from qcqp.solvers.nonconvex_sets.problem import SetProblem
from qcqp.solvers.nonconvex_sets.proximal import Infeasible


class Found(NamedTuple):
    stage: str
    point: Judged
    is_optimal: bool


class Run(Restarts):
    """`best` and `ground` are whole at every moment, and so also after Ctrl-C.

    `watch` sees each new best, and the bound.
    """

    def __init__(
        self,
        problem: SetProblem,
        method: type[Heuristic[Any]],
        options: HeuristicOptions,
        budget: Budget,
        watch: Callable[[Found, float], None],
    ) -> None:
        super().__init__(budget)
        self.best: Found | None = None
        self.ground: Ground | None = None
        self._is_infeasible = False
        self._problem, self._method, self._options = problem, method, options
        self._watch, self._lead, self._workers = watch, Lead(), worker_count(options.workers)
        self._seeds: dict[int, Generator] = {}  # of the searches that have not begun

    @property
    def bound(self) -> float:
        return max(self.ground.bounds) if self.ground else -math.inf

    @property
    def status(self) -> str:
        if self._is_infeasible:
            return "infeasible"
        if self.best is None or not self.best.point.feasible:
            return "unknown"
        return (
            "unbounded" if self._problem.is_unbounded else "optimal" if self.best.is_optimal else "feasible"
        )

    def run(self, rng: Generator) -> None:
        """With no point to show for it, this passes on Ctrl-C, or raises `Overdue`."""
        try:
            needs_relaxation = self._method.needs_full_relaxation
            self.ground = in_time(lambda: survey(self._problem, needs_relaxation, self.budget), self.budget)
            self._is_infeasible = self.ground.status == "infeasible"
            if not self._is_infeasible:
                self._seeds = dict(enumerate(np.random.default_rng(rng.integers(2**63)).spawn(self._workers)))
                self.run_on(Slots(self._search, None, self._workers))
        except Infeasible:
            self._is_infeasible = not (self.best and self.best.point.feasible)
        if self.best is None and not self._is_infeasible:
            raise KeyboardInterrupt if self.was_interrupted else Overdue([])

    @property
    def is_over(self) -> bool:
        """With no time limit every thread does all its work, or which came first would decide the result."""
        if self.best is None or math.isinf(self.budget.deadline):
            return is_overdue(self.budget)
        return self.budget.expired or self.best.is_optimal

    def next_job(self, slot: int) -> tuple[int, Generator] | None:
        return (slot, self._seeds.pop(slot)) if slot in self._seeds else None

    def take(self, message: Message) -> None:
        found = message.content
        if found is not None and self._lead.passes_to(message.slot, found.point.rank):
            self.best = found
            self._watch(found, self.bound)

    def _search(self, _shared: None, _state: object, job: tuple[int, Generator], link: Link) -> None:
        assert self.ground is not None
        slot, rng = job
        heuristic = self._method(
            self._problem, self.ground, self._options, rng, lambda *found: link.send(Found(*found))
        )
        with CLOCK.scope(None, lambda: heuristic.is_settled or link.is_cancelled()):
            heuristic.run(slot, self._workers, self.budget)
        vars(heuristic).clear()  # its searches call it back, and that cycle would keep the problem alive
