"""A start to offer when a relaxation's solution is an infeasible origin, from which no slope leads away."""

import numpy as np

from qcqp.bounds.spectral.aggregated_problem import PREFER_PRODUCTS, AggregatedProblem
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector
from qcqp.subproblems.eigen import lowest_axis

# The step starts at entries near 1, the size of a scaled model's, and is halved at most this often.
HALVINGS = 30


def off_origin(scaled: Model, problem: AggregatedProblem, x: Vector, multiplier: float) -> Vector:
    """Step where the Lagrangian curves least, as far as the rows that hold at x allow."""
    curved = problem.curved
    if not 0 < len(curved) <= PREFER_PRODUCTS or x[curved].any():
        return x
    failing = scaled.residuals(x).row_fails
    if not (failing & ~scaled.rows.is_affine).any():
        return x
    axis = lowest_axis(problem.lagrangian_curvature(multiplier))
    step = np.zeros(len(x))
    step[curved] = axis * np.copysign(len(curved) ** 0.5, axis.sum())
    for halvings in range(HALVINGS):
        moved = x + step / 2**halvings
        if not (scaled.residuals(moved).row_fails & ~failing & (scaled.lo < scaled.hi)).any():
            return moved
    return x + step
