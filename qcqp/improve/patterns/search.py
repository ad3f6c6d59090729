"""Local search for mixed problems: a local solve prices each pattern of the discrete variables."""

import math

from numpy.random import Generator

from qcqp.improve.patterns.layout import choices
from qcqp.improve.patterns.walk import Walk
from qcqp.model.best import Best
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget

# The search ends after this many walks in a row that find nothing better, or this many in all.
FRUITLESS_WALKS, MAX_WALKS = 4, 12
# With no deadline it prices about this many patterns at most.
MAX_PRICES = 3000
# Random moves that take a walk away from the best point. Fewer would mostly be undone.
KICKS = 3


def suits(model: Model) -> bool:
    """Whether the problem has both discrete and continuous variables."""
    return bool(choices(model.working).any() and not model.working.domains.is_discrete.all())


def search_patterns(model: Model, x: Vector, rng: Generator, budget: Budget) -> Vector:
    """Walk from x, and then in turn from a dive and from near the best point."""
    unit, walk = model.scaling.variable, Walk(model)
    best = Best(model.working, model.working.domains.project(x / unit))
    most, fruitless = MAX_PRICES if budget.deadline == math.inf else math.inf, 0
    for count in range(MAX_WALKS):
        before = best.point
        if count % 2:
            walk.begin(walk.pricer.dive(before.x, rng, budget), rng)
        else:
            walk.begin(before.x, rng, kicks=KICKS if count else 0)
        walk.advance(best.offer, before.objective if before.feasible else math.inf, rng, budget, most)
        fruitless = 0 if best.point.better_than(before) else fruitless + 1
        if budget.expired or fruitless == FRUITLESS_WALKS or walk.prices >= most:
            break
    return best.point.x * unit
