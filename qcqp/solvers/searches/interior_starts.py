"""Interior-point solves from many starts, for continuous problems whose equalities are hard to meet."""

import math
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from qcqp.model.feasibility import Point
from qcqp.model.model import Model
from qcqp.model.sampling import WIDEST_BOX
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.solvers.searches.pool import Pool
from qcqp.subproblems.nlp.interior_point import COLD_DELTA, COLD_MU, LocalNewton, Run

# The share of the time where it mostly polishes what others find.
LOW_AFFINITY = 0.05
# Rows with more entries than this on average make a factorisation cost many first-order steps.
SPARSE_ROW = 30
# With this many equalities for each variable, first-order methods are slow to meet them.
EQUALITY_HEAVY = 0.5
# A polish that takes more steps than this did not start near a solution.
POLISH_ITERATIONS = 60
# The best point is polished again once it has gained this much, relatively, on the last that was.
NEW_BEST = 1e-7
# The share of starts that owe nothing to the pool, and the range of the share of variables drawn afresh.
FRESH, REDRAWN = 0.4, (0.03, 0.5)
# A solve that has just ended may take this many seconds beyond its turn to be made feasible.
OVERRUN = 0.02
# The flat point puts a factor whose box is centred on zero at this share of its upper bound.
OFF_ZERO = 0.9
# Ranges of the first weights. Each pair of them favours other local optima.
MU, DELTA = (1e-4, 0.3), (1e-3, 1.0)


class InteriorStarts:
    name: ClassVar[str] = "interior starts"

    def __init__(self, model: Model) -> None:
        self._model, self._solver = model.working, LocalNewton(model.working)
        self._run: Run | None = None
        self._polished = math.inf
        self._cold_starts = 0

    @staticmethod
    def affinity(model: Model) -> float:
        working = model.working
        domains, rows = working.domains, working.rows
        if domains.is_discrete.all():
            return 0.0
        if not domains.is_interval.all() or rows.nonzeros > SPARSE_ROW * working.m or rows.is_affine.all():
            return LOW_AFFINITY
        pinned = np.count_nonzero(working.lo == working.hi) / working.n
        return float(np.clip(pinned / EQUALITY_HEAVY, LOW_AFFINITY, 1.0))

    def run(self, pool: Pool, rng: Generator, budget: Budget) -> None:
        while not budget.expired:
            self._run = self._run or self._next_run(pool, rng, budget)
            if self._run is None or not self._run.advance(budget):
                return
            solution, self._run = self._run.solution(Budget(budget.deadline + OVERRUN)), None
            point = pool.offer(solution.x)
            if solution.converged and point.feasible:
                self._polished = min(self._polished, point.objective)

    def _next_run(self, pool: Pool, rng: Generator, budget: Budget) -> Run | None:
        """A polish if the best point is new, and else a cold start."""
        best, pieces_at = pool.best, self._model.domains.pieces_at
        if best is not None and self._is_new(best):
            run = self._solver.start(
                best.x, *pieces_at(best.x), budget, warm=True, max_iterations=POLISH_ITERATIONS
            )
            self._polished = best.objective if run else self._polished
            return run
        x, mu, delta = self._cold_start(pool, rng)
        if best is not None and best.feasible:  # a random pattern of discrete values is seldom feasible
            x = np.where(self._model.domains.is_discrete, pool.pick(rng), x)
        run = self._solver.start(x, *pieces_at(x), budget, mu=mu, delta=delta)
        self._cold_starts += run is not None
        return run

    def _cold_start(self, pool: Pool, rng: Generator) -> tuple[Vector, float, float]:
        """A point, with the first mu and delta: the flat point, then the pool's best, then random ones."""
        if self._cold_starts == 0:
            return self._flat_point(), COLD_MU, COLD_DELTA
        if self._cold_starts == 1 and pool.best is not None:
            return pool.best.x, COLD_MU, COLD_DELTA
        x = pool.fresh(rng) if rng.random() < FRESH else pool.perturbed(rng, _log_uniform(rng, REDRAWN))
        return x, _log_uniform(rng, MU), _log_uniform(rng, DELTA)

    def _is_new(self, best: Point) -> bool:
        return best.feasible and best.objective + NEW_BEST * (1 + abs(best.objective)) < self._polished

    def _flat_point(self) -> Vector:
        """The middle of the box, but off zero where products would vanish. Complex entries are in phase."""
        model = self._model
        lower, upper = model.box.lower, model.box.upper
        boxed = upper - lower <= WIDEST_BOX
        middle = (np.where(boxed, lower, 0.0) + np.where(boxed, upper, 0.0)) / 2
        in_product = np.zeros(model.n, bool)
        rows, crossed = model.rows, model.rows.term_left != model.rows.term_right
        in_product[rows.term_left[crossed]] = in_product[rows.term_right[crossed]] = True
        if model.complex_pairs is not None:
            in_product[model.complex_pairs[:, 1]] = False
        x = np.where(in_product & np.isclose(middle, 0.0), np.where(boxed, OFF_ZERO * upper, 1.0), middle)
        return model.domains.project(x)


def _log_uniform(rng: Generator, ends: tuple[float, float]) -> float:
    return float(np.exp(rng.uniform(*np.log(ends))))
