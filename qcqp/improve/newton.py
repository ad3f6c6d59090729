"""A local solve of the continuous variables that ends at a KKT point."""

from dataclasses import dataclass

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

        approach = AugmentedLagrangian(working)
        near = approach.solve(start, lower, upper, budget.share(APPROACH_SHARE), tol=APPROACH_TOLERANCE)
        if approach.interrupted:  # time is short, so secure a feasible point first
            best.offer(restore_feasibility(working, near.x, budget.share(0.5)))
        reached = Best(working, near.x)
        attempts = [(near.x, near.y)] * (near.violation <= NEAR) + [(start, None)]
        solver, newton_budget = LocalNewton(working), budget.share(NEWTON_SHARE)
        for point, y in attempts:
            end = solver.solve(
                point,
                lower,
                upper,
                newton_budget,
                y=y,
                warm=y is not None,
                tol=self.tol,
                max_iterations=self.num_iters,
            )
            if best.offer(end.x).feasible and end.converged:
                return end.x * unit
            reached.offer(end.x)
        best.offer(restore_feasibility(working, reached.point.x, budget))
        return best.point.x * unit
