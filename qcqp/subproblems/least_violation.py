"""The shortest step that satisfies linear rows and bounds, or comes nearest to it."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from qcqp.runtime.arrays import Mask, Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.backends.qdldl import solve_quasidefinite

# Each Newton step changes the set of active rows once. More steps are slower and waste fewer linearisations.
NEWTON_STEPS = 12
HALVINGS = 20
# Bounds count this much more than rows, so that clipping the step afterwards changes little.
BOUND_WEIGHT = 100.0
# Up to this many variables a dense factorisation beats a sparse one.
DENSE_LIMIT = 200


def least_violation_step(
    J: Any, lo: Vector, hi: Vector, lower: Vector, upper: Vector, damping: float, budget: Budget
) -> Vector:
    """Minimise `damping ‖d‖² + ‖violation of lo <= J d <= hi‖²` over `lower <= d <= upper`.

    The function is piecewise quadratic, so Newton's method ends once the active rows repeat.
    """
    if sp.issparse(J):
        J = J.toarray() if J.shape[1] <= DENSE_LIMIT else sp.csr_array(J)

    def measure(d: Vector) -> tuple[float, Vector, Vector]:
        rows = J @ d
        row_excess, bound_excess = rows - rows.clip(lo, hi), d - d.clip(lower, upper)
        cost = damping * (d @ d) + row_excess @ row_excess + BOUND_WEIGHT * (bound_excess @ bound_excess)
        return float(cost), row_excess, bound_excess

    step = np.zeros(J.shape[1])
    cost, row_excess, bound_excess = measure(step)
    for _ in range(NEWTON_STEPS):
        active, clipped = (row_excess != 0) | (lo == hi), bound_excess != 0
        gradient = damping * step + row_excess @ J + BOUND_WEIGHT * bound_excess
        direction = -_solve_normal(J, active, damping + BOUND_WEIGHT * clipped, gradient)
        for halving in range(HALVINGS):
            trial = step + 0.5**halving * direction
            measured = measure(trial)
            if measured[0] < cost:
                break
        else:
            break
        step, (cost, row_excess, bound_excess) = trial, measured
        same_piece = (active == ((row_excess != 0) | (lo == hi))).all() and (
            clipped == (bound_excess != 0)
        ).all()
        if same_piece or budget.expired:
            break
    return np.clip(step, lower, upper)


def _solve_normal(J: Any, active: Mask, diagonal: Vector, right: Vector) -> Vector:
    """Solve `(diag(diagonal) + AᵀA) d = right`, where A is the active rows. Zero if that breaks down."""
    A = J[active]
    if not A.shape[0]:
        return right / diagonal
    if not sp.issparse(A):
        normal = A.T @ A
        normal.flat[:: len(normal) + 1] += diagonal
        _, solution, failed = scipy.linalg.lapack.dposv(normal, right)
        return np.zeros_like(right) if failed else solution
    # The augmented form stays sparse when a row is dense.
    blocks = [[sp.diags_array(diagonal), A.T], [None, -sp.eye_array(A.shape[0])]]
    solution = solve_quasidefinite(sp.block_array(blocks), np.concatenate([right, np.zeros(A.shape[0])]))
    return np.zeros_like(right) if solution is None else solution[: len(right)]
