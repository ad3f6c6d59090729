"""A local solve of the continuous variables that ends at a KKT point."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.random import Generator

from qcqp.improve.far_start import retried_from_near
from qcqp.model.best import Best
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.options import require_count, require_number
from qcqp.subproblems.nlp.augmented_lagrangian import AugmentedLagrangian
from qcqp.subproblems.nlp.interior_point import MAX_ITERATIONS, LocalNewton
from qcqp.subproblems.restoration import restore_feasibility

# The first-order method gets this share of the time and stops at this error, where Newton's is far faster.
APPROACH_SHARE, APPROACH_TOLERANCE = 0.3, 1e-5
# Its steps grow in number with the variables, and Newton's do not. So it hands over a warm start once it has
# cost this many counted seconds, and as much as this many Newton steps.
LEAST_APPROACH, WARM_STEPS = 0.1, 30
# Counted seconds of a Newton step for each variable and row, beside its factorisation.
LINE_SECONDS = 3e-7
# In scaled units, a point that misses no row by more than this is a warm start.
NEAR = 1e-3
# The rest of the time is kept for the projection of a point that is still infeasible.
NEWTON_SHARE = 0.8


@dataclass(frozen=True)
class Newton:
    """An augmented Lagrangian comes near, and an interior-point method with exact Hessians finishes.

    Discrete variables keep their nearest values. `num_iters` limits the steps of each interior-point solve,
    and `tol` its errors, in units in which the data are near 1.
    """

    num_iters: int = MAX_ITERATIONS
    tol: float = 1e-8

    def __post_init__(self) -> None:
        require_count("num_iters", self.num_iters)
        require_number("tol", self.tol, above=0)

    @retried_from_near
    @np.errstate(all="ignore")  # far starts and unbounded problems overflow, and such points lose anyway
    def improve(self, model: Model, x: Vector, rng: Generator, budget: Budget) -> Vector:
        working, unit = model.working, model.scaling.variable
        start = working.domains.project(x / unit)
        lower, upper = working.domains.pieces_at(start)
        best = Best(working, start)
        if budget.expired or not self.num_iters or not (lower < upper).any():
            return start * unit

        approach, solver = AugmentedLagrangian(working), LocalNewton(working)
        approach_budget, ends = budget.share(APPROACH_SHARE), list[Vector]()

        @cache
        def newton_seconds() -> float:
            factorisation = solver.factorisation_seconds(lower < upper, approach_budget)
            return WARM_STEPS * (factorisation + LINE_SECONDS * (working.n + working.m))

        def is_crawling(seconds: float, violation: float) -> bool:
            return seconds > LEAST_APPROACH and violation <= NEAR and seconds > newton_seconds()

        def finish(point: Vector, y: Vector | None, budget: Budget) -> bool:
            end = solver.solve(
                point,
                lower,
                upper,
                budget,
                y=y,
                warm=y is not None,
                tol=self.tol,
                max_iterations=self.num_iters,
            )
            ends.append(end.x)
            return best.offer(end.x).feasible and end.converged

        near = approach.solve(start, lower, upper, approach_budget, tol=APPROACH_TOLERANCE, until=is_crawling)
        handed_over = approach.interrupted and not approach_budget.expired
        if handed_over and self.num_iters >= MAX_ITERATIONS:
            if finish(near.x, near.y, budget.share(NEWTON_SHARE)):
                return ends[-1] * unit
            near, handed_over = approach.resume(budget.share(APPROACH_SHARE)), False  # it was too early
        if approach.interrupted and not handed_over:  # time is short, so secure a feasible point first
            best.offer(restore_feasibility(working, near.x, budget.share(0.5)))
        newton_budget = budget.share(NEWTON_SHARE)
        for point, y in [(near.x, near.y)] * (near.violation <= NEAR) + [(start, None)]:
            if finish(point, y, newton_budget):
                return ends[-1] * unit
        reached = Best(working, near.x)
        for end in ends:
            reached.offer(end)
        best.offer(restore_feasibility(working, reached.point.x, budget))
        return best.point.x * unit
