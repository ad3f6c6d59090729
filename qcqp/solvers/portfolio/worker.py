"""One worker's searches, and how they share its time."""

import math
import weakref
from collections.abc import Callable
from dataclasses import dataclass

from numpy.random import Generator

from qcqp.model.feasibility import Point
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.solvers.portfolio.failures import Failure, failures_kept
from qcqp.solvers.searches import SEARCHES
from qcqp.solvers.searches.pool import Pool
from qcqp.solvers.searches.protocol import Search

# A turn is this share of the time so far: every search is tried early, and later ones have time to go deep.
TURN_SHARE, SHORTEST_TURN, LONGEST_TURN = 0.12, 0.01, 1.0
# A search that returns early is charged this share of its turn all the same, so that it is not asked at once.
IDLE_CHARGE = 0.25
# A search whose every turn pays gets this many times its first share, and one turn's luck fades this fast.
MOST_FAVOUR, MEMORY = 6.0, 0.7
# A smaller relative gain is polishing: it earns no more time, and does not keep a run alive.
REAL_GAIN = 1e-6


def is_real_gain(before: Point | None, after: Point) -> bool:
    if before is None or after.feasible != before.feasible:
        return True
    if after.feasible:
        return before.objective - after.objective > REAL_GAIN * abs(after.objective)
    return after.violation < 0.9 * before.violation


def turn_seconds(elapsed: float) -> float:
    return min(max(TURN_SHARE * elapsed, SHORTEST_TURN), LONGEST_TURN)


@dataclass
class _Arm:
    kind: type[Search]
    affinity: float
    search: Search | None = None
    charged: float = 0.0  # its time so far, over its weight at the time
    luck: float = 0.0  # from 0 to 1: how often its latest turns paid


@dataclass
class Reporter:
    """Passes each best point on, with the name of the search that is running."""

    send: Callable[[str, Point], None] | None = None
    running: str = ""

    def __call__(self, point: Point) -> None:
        if self.send is not None:
            self.send(self.running, point)


def _dismantle(searches: list[Search]) -> None:
    """A paused search refers to itself. Left to the rare full collection, re-solves would pile up models."""
    for search in searches:
        vars(search).clear()


class Worker:
    """The search that has had the least time for its weight goes next, and a real gain raises its weight.

    This rota draws no lots, unlike those within the searches: turns are too few for chance to even out.
    """

    def __init__(self, model: Model, elapsed: float, rng: Generator) -> None:
        self.failures: list[Failure] = []
        self.reporter = Reporter()
        self.pool, self._model = Pool(model, self.reporter), model
        self._searches: list[Search] = []
        weakref.finalize(self, _dismantle, self._searches).atexit = False
        self._arms: list[_Arm] = []
        for kind in self._sufficient() or SEARCHES:
            with failures_kept(kind.name, self.failures):
                if (affinity := kind.affinity(model)) > 0:
                    # One that joins late starts anywhere in the rota, so that short lives favour no search.
                    offset = rng.random() * turn_seconds(elapsed) / affinity if elapsed else 0.0
                    self._arms.append(_Arm(kind, affinity, charged=offset))
        self._arms.sort(key=lambda arm: -arm.affinity)

    def _sufficient(self) -> list[type[Search]]:
        """The search that is made for exactly this problem, if there is one."""
        for kind in SEARCHES:
            with failures_kept(kind.name, self.failures):
                if hasattr(kind, "suffices") and kind.suffices(self._model):
                    return [kind]
        return []

    def drop(self, names: set[str]) -> None:
        self._arms = [arm for arm in self._arms if arm.kind.name not in names]

    @property
    def is_idle(self) -> bool:
        return not self._arms

    def run(self, rng: Generator, seconds: float, elapsed: float, horizon: float) -> None:
        """Take whole turns for about this long, and never go past the horizon."""
        start, run = CLOCK.now(), Budget.of(horizon)
        while self._arms and not run.expired and (spent := CLOCK.now() - start) < seconds * (1 - IDLE_CHARGE):
            turn = min(turn_seconds(elapsed + spent), run.remaining)
            self.pool.horizon = run.remaining if horizon < math.inf else math.inf
            self._take_turn(min(self._arms, key=lambda arm: arm.charged), rng, turn)

    def _take_turn(self, arm: _Arm, rng: Generator, seconds: float) -> None:
        before, start, self.reporter.running = self.pool.best, CLOCK.now(), arm.kind.name
        with failures_kept(arm.kind.name, self.failures):
            budget = Budget.of(seconds)
            if arm.search is None:
                arm.search = arm.kind(self._model)
                self._searches.append(arm.search)
            arm.search.run(self.pool, rng, budget)
        after = self.pool.best
        # A smaller violation says little about who will be the first to remove it.
        paid = after is not None and after.feasible and after is not before and is_real_gain(before, after)
        arm.luck = MEMORY * arm.luck + (1 - MEMORY) * paid
        weight = arm.affinity * (1 + (MOST_FAVOUR - 1) * arm.luck)
        if self.pool.cutoff == math.inf:
            weight *= getattr(arm.kind, "feasibility_favour", 1.0)
        arm.charged += max(CLOCK.now() - start, IDLE_CHARGE * seconds) / weight
        self.drop({failure.method for failure in self.failures})
