"""Ways to choose which integers of a point to set free. Each scores the variables: highest first."""

import numpy as np
from numpy.random import Generator

from qcqp.model.milp.bilinear import Bilinear
from qcqp.runtime.arrays import Mask, Vector

# Heat spreads over this many rows. More reach further, and tell less about where they began.
SPREADS = 4
# In scaled units, a row or an integer that is off by more than this draws neighbourhoods to itself.
MISSED = 1e-4


def by_any_rule(form: Bilinear, x: Vector, other: Vector, rng: Generator) -> Vector:
    """Round a row that x misses, or by one of the rules below. `other` is a second good point."""
    values = form.functions.values(x)[:-1]
    missed = np.maximum(form.lo - values, values - form.hi)
    if missed.max(initial=0.0) > MISSED and rng.random() < 0.5:
        row = np.argmax(missed * rng.random(len(missed)))
        return by_closeness(form, form.functions.support[[row]].toarray()[0] > 0, rng) * by_use(form, x, rng)
    draw = rng.random()
    if draw < 1 / 3:
        return by_use(form, x, rng)
    if draw < 2 / 3 and disagreeing(form, x, other).any():
        return by_disagreement(form, x, other, rng)
    return by_closeness(form, highest(form, by_use(form, x, rng), int(rng.integers(1, 4))), rng)


def by_closeness(form: Bilinear, source: Mask, rng: Generator) -> Vector:
    """Heat that spreads from `source` through the rows, more readily through short ones."""
    support = form.functions.support[:-1]
    length = np.maximum(np.diff(support.indptr), 1)
    conductance = rng.lognormal(0.0, 0.5, len(length)) * length ** -rng.uniform(1.0, 2.0)
    capacity = (conductance * length) @ support + 1e-12
    heat = source.astype(float)
    for _ in range(SPREADS):
        heat = heat + ((support @ heat) * conductance) @ support / capacity
    return heat + 1e-12 * rng.random(form.n)


def by_disagreement(form: Bilinear, x: Vector, other: Vector, rng: Generator) -> Vector:
    """First the integers on which two points differ, and then those close to them."""
    differs = disagreeing(form, x, other)
    heat = by_closeness(form, differs, rng)
    return differs + heat / (1 + heat.max())


def disagreeing(form: Bilinear, x: Vector, other: Vector) -> Mask:
    return form.integer & (np.abs(x - other) > MISSED)


def by_use(form: Bilinear, x: Vector, rng: Generator) -> Vector:
    """At random, but mostly those above their lower bounds: few are, and they keep the others down."""
    return rng.random(form.n) * np.where(x > form.box.lower, 4.0, 1.0)


def highest(form: Bilinear, scores: Vector, count: int) -> Mask:
    """This many of the model's own integers, with their digits."""
    owner = form.digits.owner
    own = form.n - len(owner)
    candidates = form.integer & (form.box.lower < form.box.upper)
    candidates[owner] = True
    ranked = np.flatnonzero(candidates[:own])
    free = np.zeros(form.n, bool)
    free[ranked[np.argsort(-scores[ranked], kind="stable")[:count]]] = True
    free[own:] = free[owner]
    return free
