"""Discrete sets in any quadratic problem: the move engine, on the model of their descriptions."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

from qcqp.improve.engines import flip_annealing
from qcqp.improve.engines.annealer import Annealer
from qcqp.improve.engines.flip_annealing import FlipAnnealer
from qcqp.improve.patterns import search as pattern_search
from qcqp.improve.patterns.walk import Walk
from qcqp.model.best import Best
from qcqp.model.model import Model
from qcqp.model.sampling import random_point
from qcqp.runtime.arrays import Indices, Vector
from qcqp.runtime.budget import Budget

# A descent is one cold cycle, of at most this many slices.
DESCENT_SLICES = 4
# A cycle from the best point is heated this far from cold to hot: more forgets it, and less stays with it.
REHEAT = 0.4, 0.9
# Without rows, a round ends with its cooling, or after this many flips have been tried.
ROUND_FLIPS = 2_000_000
# With continuous variables, a descent prices this many patterns. So does every second round.
DESCENT_PRICES, ROUND_PRICES = 10, 5


class EngineSearch:
    """`columns` are the model's variables for the entries of z, and `project` rounds onto the sets."""

    def __init__(self, model: Model, columns: Indices, project: Callable[[Vector], Vector]) -> None:
        self._model, self._columns, self._project = model, columns, project
        self._working, self._unit = model.working, model.scaling.variable
        self._is_spins, is_mixed = flip_annealing.suits(model), pattern_search.suits(model)
        self._descent: Walk | None = Walk(model) if is_mixed else None
        self._walk: Walk | None = Walk(model) if is_mixed else None
        self._annealer: Annealer | None = None
        self._flips: FlipAnnealer | None = None
        self._record: Best | None = None
        self._rounds = 0

    @np.errstate(all="ignore")
    def descend(self, z: Vector, rng: Generator, budget: Budget) -> Vector:
        record = self._record_at(z)
        if self._is_spins:
            flips = FlipAnnealer(self._model, record.point.x, rng)
            while not (budget.expired or flips.advance(budget.remaining)):
                pass
            return self._flat(flips.point)
        self._price(record, rng, budget)
        annealer = Annealer(self._working, rng)
        annealer.begin(record.point.x, 0.0, rng)
        for _ in range(DESCENT_SLICES):
            if budget.expired or annealer.is_cold or self._is_solved(record):
                break
            annealer.advance(record.offer, budget)
        return self._flat(record.point.x)

    @np.errstate(all="ignore")
    def iterate(self, z: Vector, rng: Generator, budget: Budget, rounds: int) -> Vector:
        if self._record is None or not np.array_equal(z, self._flat(self._record.point.x)):
            start = self._record_at(z)
            self._price(start, rng, budget)
            self._record = self._record or start
            self._record.offer(start.point.x)
        record = self._record
        for _ in range(rounds):
            if budget.expired or self._is_solved(record):
                break
            self._rounds += 1
            if self._is_spins:
                self._flip(record, rng, budget)
            elif self._walk is not None and self._rounds % 2:
                self._walk_on(self._walk, record, rng, budget)
            else:
                self._anneal(record, rng, budget)
        return self._flat(record.point.x)

    def _flip(self, record: Best, rng: Generator, budget: Budget) -> None:
        """The budget is one turn of many, so the cooling does not hurry for it."""
        flips = self._flips = self._flips or FlipAnnealer(self._model, record.point.x, rng)
        end = flips.moves + ROUND_FLIPS
        while flips.moves < end and not budget.expired:
            if flips.advance(np.inf):
                flips.adopt(record.point.x)
                record.offer(flips.point)
                return

    def _anneal(self, record: Best, rng: Generator, budget: Budget) -> None:
        """Cycles start in turn from the best point and from a random one."""
        annealer = self._annealer = self._annealer or Annealer(self._working, rng)
        if annealer.is_cold and annealer.cycles % 2:
            annealer.begin(random_point(self._model, rng) / self._unit, 1.0, rng)
        elif annealer.is_cold:
            annealer.begin(record.point.x, rng.uniform(*REHEAT), rng)
        annealer.advance(record.offer, budget)

    def _walk_on(self, walk: Walk, record: Best, rng: Generator, budget: Budget) -> None:
        if walk.ended:
            walk.begin(record.point.x, rng, kicks=pattern_search.KICKS if walk.prices else 0)
        most = walk.prices + ROUND_PRICES
        walk.advance(record.offer, record.cutoff, rng, budget, most)
        walk.ended &= walk.prices < most  # a walk that only ran out of prices goes on in the next round

    def _price(self, record: Best, rng: Generator, budget: Budget) -> None:
        """Give the continuous variables their values, which z does not hold, and try a few neighbours."""
        if (walk := self._descent) is not None:
            walk.begin(record.point.x, rng)
            walk.advance(record.offer, record.cutoff, rng, budget, walk.prices + DESCENT_PRICES)

    def _is_solved(self, record: Best) -> bool:
        return record.point.feasible and not self._working.objective.nonzeros

    def _record_at(self, z: Vector) -> Best:
        return Best(self._working, self._point(z), partial(_total_violation, self._working))

    def _point(self, z: Vector) -> Vector:
        x = np.zeros(self._model.n) if self._record is None else self._record.point.x * self._unit
        x[self._columns] = z
        return self._working.domains.project(self._model.wording.complete(x) / self._unit)

    def _flat(self, y: Vector) -> Vector:
        """The engine may break the rows that describe a set, like any others."""
        return self._project((y * self._unit)[self._columns])


def _total_violation(model: Model, y: Vector) -> float:
    """The set methods' merit function counts every violation, and not only the largest."""
    total = float(model.violations(y).sum())
    return total if total < np.inf else np.inf  # no point would beat a NaN
