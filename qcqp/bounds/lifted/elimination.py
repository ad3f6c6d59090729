"""The subspace that affine equalities leave to the lifted variables.

Lifting within it is the same as multiplying each equality by every variable, and keeps a strict interior.
"""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from qcqp.model.model import Model
from qcqp.runtime.arrays import Indices, Mask, Matrix, Sparse, Vector

# An equality of unit norm that is this near to the span of the others adds nothing to them.
DEPENDENT = 1e-11


def affine_equalities(model: Model) -> Indices:
    return np.flatnonzero(model.rows.is_affine & (model.lo == model.hi))


def equality_subspace(model: Model, centre: Vector, unit: Vector, lifted: Mask) -> Matrix | None:
    """`affine_subspace` of the model's equalities, in `(x - centre) / unit`. None if it is everything."""
    equalities = affine_equalities(model)
    if not len(equalities):
        return None
    A = model.rows.linear[equalities]
    b = (model.lo - model.rows.constant)[equalities] - A @ centre
    T = affine_subspace(sp.csr_array(A.multiply(unit)), b, lifted)
    return T if T.shape[1] < len(T) else None


def affine_subspace(A: Sparse, b: Vector, lifted: Mask) -> Matrix:
    """T with `(1, x[lifted]) = T @ (1, u)` wherever `A @ x == b`, in the least-squares sense if nowhere.

    The columns after the first are orthonormal, and the first is the point nearest to zero.
    """
    norms = np.sqrt(A.multiply(A).sum(axis=1))
    kept = np.flatnonzero((norms > 0) & _can_cancel(A[:, np.flatnonzero(~lifted)]))
    A, gain = A[kept], 1 / norms[kept, None]
    H = gain * np.column_stack([A[:, np.flatnonzero(lifted)].toarray(), b[kept]])
    others = np.intersect1d(A.indices, np.flatnonzero(~lifted))
    if len(others):
        H = _range_and_rest(gain * A[:, others].toarray())[1].T @ H
    spanned, free = _range_and_rest(H[:, :-1].T)
    nearest = spanned @ np.linalg.lstsq(H[:, :-1] @ spanned, H[:, -1])[0]
    T = np.zeros((len(free) + 1, free.shape[1] + 1))
    T[0, 0], T[1:, 0], T[1:, 1:] = 1.0, nearest, free
    return T


def _can_cancel(unlifted: Sparse) -> Mask:
    """The rows that could be in a combination free of these variables: not one that alone holds any."""
    pattern, kept = (unlifted != 0).astype(float), np.ones(unlifted.shape[0], bool)
    while (alone := kept & (pattern @ (kept @ pattern == 1) > 0)).any():
        kept &= ~alone
    return kept


def _range_and_rest(matrix: Matrix) -> tuple[Matrix, Matrix]:
    """Orthonormal bases of the columns' span and of its complement."""
    if not matrix.size:
        return np.zeros((len(matrix), 0)), np.eye(len(matrix))
    Q, R, _ = scipy.linalg.qr(matrix, pivoting=True, check_finite=False)
    rank = int((np.abs(R.diagonal()) > DEPENDENT).sum())
    return Q[:, :rank], Q[:, rank:]
