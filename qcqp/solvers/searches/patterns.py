"""Walks over the patterns of a mixed problem, from dives and from the pool's points."""

from typing import ClassVar

from numpy.random import Generator

from qcqp.improve.patterns.layout import choices
from qcqp.improve.patterns.search import suits
from qcqp.improve.patterns.walk import Walk
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.solvers.searches.pool import Pool

# The share of walks that start from a dive. The others stay near the pool's points.
DIVES = 0.4
# So do this many at first, or one poor basin could fill the pool.
FIRST_DIVES = 3
# The range of the number of random moves that take a walk away from a member.
KICKS = 2, 6
# With more discrete variables than this, thousands of prices cover ever less of the patterns.
FEW = 100


class Patterns:
    name: ClassVar[str] = "patterns"

    def __init__(self, model: Model) -> None:
        self._walk, self._count = Walk(model), 0

    @staticmethod
    def affinity(model: Model) -> float:
        return min(1.0, (FEW / choices(model.working).sum()) ** 0.5) if suits(model) else 0.0

    def run(self, pool: Pool, rng: Generator, budget: Budget) -> None:
        walk = self._walk
        while not budget.expired:
            if walk.ended:
                self._begin(pool, rng, budget)
            walk.advance(pool.offer, pool.cutoff, rng, budget)

    def _begin(self, pool: Pool, rng: Generator, budget: Budget) -> None:
        walk = self._walk
        self._count += 1
        if self._count <= FIRST_DIVES or rng.random() < DIVES:
            walk.begin(walk.pricer.dive(pool.fresh(rng), rng, budget), rng)
        else:
            walk.begin(pool.pick(rng), rng, kicks=int(rng.integers(*KICKS)))
