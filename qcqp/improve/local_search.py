"""Local search: annealing, in the form that suits the problem."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from qcqp.improve.engines import flip_annealing
from qcqp.improve.engines.annealer import Annealer, can_move
from qcqp.improve.patterns import search as pattern_search
from qcqp.kernels.one_variable import OUTERMOST
from qcqp.model.best import Best
from qcqp.model.model import Model
from qcqp.model.sampling import random_point
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget

# With no time limit annealing ends after this many cycles, or this much work: about a second.
MOST_CYCLES, MOST_WORK = 20, 250_000_000
# A cycle from the best point is heated this far from cold to hot, so that it keeps most of that point.
REHEAT = 0.5
# In a mixed problem, annealing has this share of the time to find a start for the search of patterns.
MIXED_SHARE = 0.4


@dataclass(frozen=True)
class LocalSearch:
    """Simulated annealing in which a chain of steps repairs the rows that a step breaks.

    The start need not be feasible. In a mixed problem, local solves then price the discrete choices.
    It may use all of a `time_limit`, and without one ends after a modest amount of work.
    """

    def improve(self, model: Model, x: Vector, rng: Generator, budget: Budget) -> Vector:
        if not can_move(model):
            return model.domains.project(x)
        with np.errstate(all="ignore"):
            if flip_annealing.suits(model):
                return flip_annealing.anneal_flips(model, x, rng, budget)
            if not pattern_search.suits(model):
                return _anneal(model, x, rng, budget)
            x = _anneal(model, x, rng, budget.share(MIXED_SHARE))
            return x if budget.expired else pattern_search.search_patterns(model, x, rng, budget)


def _anneal(model: Model, x: Vector, rng: Generator, budget: Budget) -> Vector:
    """Cycles that start in turn from the best point and from a random one."""
    working, unit = model.working, model.scaling.variable
    best = Best(working, working.domains.project(np.clip(x / unit, -OUTERMOST, OUTERMOST)))
    if budget.expired:
        return best.point.x * unit
    annealer, unlimited = Annealer(working, rng), budget.deadline == math.inf
    while not (
        budget.expired or unlimited and (annealer.cycles >= MOST_CYCLES or annealer.work >= MOST_WORK)
    ):
        if not annealer.is_cold:
            annealer.advance(best.offer, budget)
        elif annealer.cycles % 2:
            annealer.begin(random_point(model, rng) / unit, 1.0, rng)
        else:
            annealer.begin(best.point.x, REHEAT, rng)
    return best.point.x * unit
