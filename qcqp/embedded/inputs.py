"""Checked copies of the user's matrices and vectors."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from qcqp.embedded.limits import require_room_for_factor
from qcqp.embedded.waiting import interruptibly
from qcqp.runtime.arrays import Sparse, Vector
from qcqp.runtime.errors import QCQPError
from qcqp.subproblems.backends.qdldl import factorise_definite
from qcqp.subproblems.cholesky import cholesky

# Asymmetry and negative curvature below this share of P's own entries are rounding.
ROUNDING = 1e-8
# A diagonal entry below this share of the largest may be nothing but rounding.
NOISE = 1e-6
# Above this share of nonzeros, dense arithmetic is the faster.
DENSE_SHARE = 0.1


def read_matrices(P: Any, A: Any) -> tuple[Sparse, Sparse]:
    P = _matrix("P", P)
    n = P.shape[0]
    if P.shape != (n, n) or n == 0:
        raise QCQPError(f"P must be square and not empty; it has shape {P.shape}.")
    A = sp.csr_array((0, n)) if A is None else _matrix("A", A)
    if A.shape[1] != n:
        raise QCQPError(f"A has shape {A.shape}, but P has shape {P.shape}: A needs {n} columns.")
    return interruptibly(lambda: _checked(P, A), sum(A.shape)), A


def _checked(P: Sparse, A: Sparse) -> Sparse:
    """P, made exactly symmetric."""
    if abs(P - P.T).max() > ROUNDING * abs(P).max():
        raise QCQPError("P is not symmetric. Pass (P + P.T) / 2, which gives the same objective.")
    P = sp.csr_array(0.5 * (P + P.T))
    if not is_dense(P, A):
        require_room_for_factor(P, A)
    if P.nnz and not _is_semidefinite(P):
        raise QCQPError(
            "P is indefinite, and EmbeddedQP needs it positive semidefinite. "
            "Use qcqp.QCQP for a nonconvex objective."
        )
    return P


def is_dense(P: Sparse, A: Sparse) -> bool:
    return P.nnz + 2 * A.nnz > DENSE_SHARE * P.shape[0] ** 2


def read_vector(name: str, value: Any, size: int, each: str) -> Vector:
    vector = _numbers(name, value.toarray() if sp.issparse(value) else value)
    if vector.size != size or np.squeeze(vector).ndim > 1:
        raise QCQPError(f"{name} has shape {vector.shape}, but needs {size} entries, one for each {each}.")
    return vector.ravel()


def _matrix(name: str, value: Any) -> Sparse:
    if not sp.issparse(value):
        value = _numbers(name, value)
    if value.ndim != 2:
        raise QCQPError(f"{name} must be a matrix; it has shape {value.shape}.")
    matrix = sp.csr_array(value, copy=True)
    matrix.data = _numbers(name, matrix.data)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _numbers(name: str, value: Any) -> Vector:
    try:
        if value is None or np.iscomplexobj(value):
            raise TypeError("it is None" if value is None else "it is complex")
        array = np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise QCQPError(f"{name} must be an array of real numbers: {error}.") from None
    if not np.isfinite(array).all():
        raise QCQPError(f"{name} holds {'NaN' if np.isnan(array).any() else 'inf'}; it must be finite.")
    return array


def _is_semidefinite(P: Sparse) -> bool:
    n = P.shape[0]
    shifted = P + sp.diags_array(ROUNDING * np.maximum(P.diagonal(), NOISE * n * abs(P).max()))
    if P.nnz > DENSE_SHARE * n * n:
        return cholesky(shifted.toarray(), lower=False) is not None
    return factorise_definite(shifted) is not None
