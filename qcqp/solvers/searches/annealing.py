"""Annealing with repair chains, restarted from the pool."""

from typing import ClassVar

import numpy as np
from numpy.random import Generator

from qcqp.improve.engines.annealer import Annealer, can_move
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.solvers.searches.pool import Pool

# The shares of cycles that start afresh, and from a child of two members. The rest perturb a member.
FRESH, RECOMBINED = 0.5, 0.25
# The share of a member's variables that a perturbation draws again.
PERTURBED = 0.03
# A start from the pool is heated this far from cold to hot: more forgets it, and less stays in its basin.
REHEAT = 0.4, 0.9


class Annealing:
    name: ClassVar[str] = "annealing"

    def __init__(self, model: Model) -> None:
        self._model = model.working
        self._annealer: Annealer | None = None

    @staticmethod
    def affinity(model: Model) -> float:
        working = model.working
        domains = working.domains
        movable = domains.lower < domains.upper
        discrete = movable & ~domains.is_interval
        if not discrete.any() or not working.m and domains.is_two_valued[movable].all():
            return 0.0
        return max(0.1, float(discrete.sum() / movable.sum()) ** 2)

    def run(self, pool: Pool, rng: Generator, budget: Budget) -> None:
        if not can_move(self._model):
            return
        with np.errstate(all="ignore"):
            annealer = self._annealer = self._annealer or Annealer(self._model, rng)
            while not budget.expired:
                if annealer.is_cold:
                    annealer.begin(*_start(pool, rng), rng)
                annealer.advance(pool.offer, budget)


def _start(pool: Pool, rng: Generator) -> tuple[Vector, float]:
    """Where a cycle begins, and how far it is heated."""
    draw = rng.random()
    if draw < FRESH or not pool.members:
        return pool.fresh(rng), 1.0
    x = pool.recombined(rng) if draw < FRESH + RECOMBINED else pool.perturbed(rng, PERTURBED)
    return x, rng.uniform(*REHEAT)
