"""The shortest step that satisfies linear rows and bounds, or comes nearest to it."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from qcqp.runtime.arrays import Mask, Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.backends.qdldl import solve_quasidefinite
from qcqp.subproblems.fill import program_factorises_within

# Each Newton step changes the set of active rows once. More steps are slower and waste fewer linearisations.
NEWTON_STEPS = 12
HALVINGS = 20
# Bounds count this much more than rows, so that clipping the step afterwards changes little.
BOUND_WEIGHT = 100.0
# Up to this many variables a dense factorisation beats a sparse one.
DENSE_LIMIT = 200
# A factorisation that would take longer gives way to this many conjugate gradients. More give better steps.
FACTOR_SECONDS, CG_ITERATIONS = 5.0, 50
# The factor's cost is estimated again once the active rows have grown by this factor.
REJUDGE = 1.2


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
    solve, judged = _solve_normal, 0
    for _ in range(NEWTON_STEPS):
        active, clipped = (row_excess != 0) | (lo == hi), bound_excess != 0
        gradient = damping * step + row_excess @ J + BOUND_WEIGHT * bound_excess
        if solve is _solve_normal and sp.issparse(J) and active.sum() > REJUDGE * judged:
            judged, identity = active.sum(), sp.eye_array(len(step))
            if not program_factorises_within(identity, J[active], FACTOR_SECONDS, Budget()):
                solve = _solve_normal_roughly
        direction = -solve(J, active, damping + BOUND_WEIGHT * clipped, gradient)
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


def _solve_normal_roughly(J: Any, active: Mask, diagonal: Vector, right: Vector) -> Vector:
    """By conjugate gradients, of which any iterate is a direction of descent."""
    A = J[active]
    transposed = sp.csr_array(A.T)
    normal = LinearOperator((len(right),) * 2, lambda d: diagonal * d + transposed @ (A @ d), dtype=float)
    # One scale for all free variables keeps the step the shortest one.
    return cg(normal, right, rtol=1e-8, maxiter=CG_ITERATIONS, M=sp.diags_array(1 / (1 + diagonal)))[0]
