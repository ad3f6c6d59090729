"""Symmetric eigenproblems that let other threads run. Only the lower triangles are read.

SciPy's routines hold the interpreter's lock, so the thread that waits for a relaxation could answer neither
its time limit nor Ctrl-C. NumPy's release it, but offer no subsets and no pencils.
"""

import numpy as np
import scipy.linalg as la

from qcqp.runtime.arrays import UNIT_ROUNDOFF, Matrix, Vector
from qcqp.runtime.budget import Budget

# Up to these orders SciPy's faster routines end well within a second: for all eigenpairs, and for one.
LOCKED_ORDER, SUBSET_ORDER = 1400, 2000
# Right sides in one triangular solve, which holds the lock too.
COLUMNS = 500
# Seconds for each cube of the order that a few decompositions take, and those allowed even when late.
DENSE_SECONDS, GRACE_SECONDS = 1e-9, 0.005


def ends_in_time(order: int, budget: Budget) -> bool:
    """A decomposition cannot be interrupted, so it must fit."""
    return bool(DENSE_SECONDS * order**3 <= max(budget.remaining, GRACE_SECONDS))


def eigenpairs(A: Matrix, B: Matrix | None = None) -> tuple[Vector, Matrix]:
    """Of `A v = λ B v` for a positive definite B, in rising order, with `vᵀ B v = 1`."""
    if len(A) <= LOCKED_ORDER:
        return la.eigh(A, B, driver="evd" if B is None else "gvd", check_finite=False)
    if B is None:
        return np.linalg.eigh(A)
    L = np.asarray(np.linalg.cholesky(B), float)
    values, axes = np.linalg.eigh(_solved(L, _solved(L, _symmetric(A), "N").T, "N"))
    return values, _solved(L, axes, "T")


def least_eigenvalue(A: Matrix) -> float:
    if len(A) > SUBSET_ORDER:
        return float(np.linalg.eigvalsh(A)[0])
    return float(la.lapack.dsyevr(A, compute_v=0, range="I", il=1, iu=1, lower=1)[0][0])


def lowest_axis(A: Matrix) -> Vector:
    """A unit eigenvector of the least eigenvalue. Inverse iteration is cheaper than all eigenvectors."""
    if len(A) <= SUBSET_ORDER:
        return la.eigh(A, subset_by_index=(0, 0), check_finite=False)[1][:, 0]
    values, shifted = np.linalg.eigvalsh(A), _symmetric(A)
    size = np.abs(values).max() or 1.0
    shifted /= size
    shifted[np.diag_indices(len(A))] -= values[0] / size - 64 * UNIT_ROUNDOFF
    factor = la.lu_factor(shifted.T, overwrite_a=True, check_finite=False)  # this one releases the lock
    v = np.random.default_rng(0).standard_normal(len(A))
    for _ in range(3):
        v = la.lu_solve(factor, v, check_finite=False)
        v /= np.linalg.norm(v)
    return v


def _symmetric(A: Matrix) -> Matrix:
    return np.where(np.tri(len(A), dtype=bool), A, A.T)


def _solved(L: Matrix, right: Matrix, trans: str) -> Matrix:
    blocks = (right[:, start : start + COLUMNS] for start in range(0, right.shape[1], COLUMNS))
    return np.hstack([la.solve_triangular(L, b, trans, lower=True, check_finite=False) for b in blocks])
