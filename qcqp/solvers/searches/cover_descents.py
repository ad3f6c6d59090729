"""Descents by successive linear programs, for products with a small cover, as in pooling."""

from typing import ClassVar

import numpy as np
from numpy.random import Generator

from qcqp.model.milp.bilinear import expanded_size
from qcqp.model.model import Model
from qcqp.runtime.arrays import Mask, Vector
from qcqp.runtime.budget import Budget
from qcqp.solvers.searches.pool import Pool
from qcqp.subproblems.linearised import MOST_PRODUCTS, Linearised
from qcqp.subproblems.successive_lp import SuccessiveLp

# The first penalty is drawn between these powers of ten. A low one crosses infeasible ground to other optima.
PENALTY_POWERS = (-1.0, 1.5)
# ... and so is the noise in the relaxation's costs, which leads to other vertices.
SHAKE_POWERS = (-3.0, -0.5)
# How often a descent uses the smallest cover, whose LPs leave most variables free.
SMALLEST = 0.75
# How often a start comes from the relaxation. The others redraw part of a good point's cover.
RELAXED = 0.4


class CoverDescents:
    name: ClassVar[str] = "successive LP"

    def __init__(self, model: Model) -> None:
        self._linearised = model.derived(Linearised)
        self._descent: SuccessiveLp | None = None
        self._polished = np.inf  # the objective of the last best point that a descent began or ended at
        self._starts = 0

    @staticmethod
    def affinity(model: Model) -> float:
        """LPs end at vertices, where bilinear problems have their optima and curved ones seldom do."""
        working = model.working
        f, continuous = working.functions, ~working.domains.is_discrete
        moving = continuous[f.term_left] & continuous[f.term_right]
        if not working.m or expanded_size(model) > MOST_PRODUCTS:
            return 0.0
        if not moving.any():
            return 0.3 if continuous.all() and f.is_affine.all() else 0.0
        if len(f.offsets) or (f.term_left == f.term_right)[moving].any():
            return 0.05
        return 0.6 if continuous.all() else 0.1

    def run(self, pool: Pool, rng: Generator, budget: Budget) -> None:
        linearised = self._linearised
        while not budget.expired:
            if self._descent is None:
                cover = linearised.covers[0 if rng.random() < SMALLEST else rng.integers(1, 3)]
                start = self._start(pool, cover, rng, budget)
                if budget.expired:
                    return
                self._starts += 1
                self._descent = linearised.descent(start, cover, 10 ** rng.uniform(*PENALTY_POWERS))
            self._descent.advance(budget)
            point = pool.offer(linearised.polished(self._descent, budget))
            if self._descent.finished:
                self._descent = None
                self._polished = min(self._polished, point.objective if point.feasible else np.inf)

    def _start(self, pool: Pool, cover: Mask, rng: Generator, budget: Budget) -> Vector:
        n = self._linearised.working.n
        if pool.best is not None and pool.cutoff < self._polished:
            self._polished = pool.cutoff
            return pool.best.x
        x = pool.pick(rng)
        if not self._starts or rng.random() < RELAXED:
            return self._relaxed(x, rng, budget)
        redrawn = cover[:n] & (rng.random(n) < rng.uniform(0.1, 0.6))
        return np.where(redrawn, pool.fresh(rng), x)

    def _relaxed(self, x: Vector, rng: Generator, budget: Budget) -> Vector:
        """A vertex of the relaxation with x's integers. After the first, the costs are shaken."""
        linearised = self._linearised
        x = linearised.inside(x)
        box = linearised.fixing(x, linearised.form.integer, "products")
        shake = 10 ** rng.uniform(*SHAKE_POWERS) if self._starts else 0.0
        found = linearised.relaxed_point(box, x, shake, rng, budget)
        return x if found is None else found
