"""The linear system of ADMM's z-update, `P + B.T @ diag(rho) @ B + diag(rho_own)`, for changing penalties."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf

from qcqp.kernels.sparse_lines import Factor, Lines
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Matrix, Sparse, Vector, pointers
from qcqp.runtime.budget import Budget
from qcqp.subproblems.backends.qdldl import factorise
from qcqp.subproblems.fill import factorises_within

# Up to this many variables, LAPACK beats a sparse factorisation whatever the pattern.
ALWAYS_DENSE = 160
# Above this share of nonzeros, a matrix is treated as dense.
DENSE_SHARE = 0.1
# A cautious count of multiply-adds per second in BLAS, to tell whether a factorisation can end in time.
DENSE_WORK_PER_SECOND = 1e10


def as_lines(matrix: Any) -> Lines:
    return Lines(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)


class DenseSystem:
    """Forms the matrix and runs Cholesky."""

    def __init__(self, objective: Quadratics, basis: Sparse) -> None:
        self.size = n = objective.n
        self._P, self.q, _ = objective.dense_form(np.ones(1))
        self._basis = basis.toarray() if basis.nnz > DENSE_SHARE * basis.shape[0] * n else basis
        self._transposed = sp.csr_array(basis.T) if self._basis is basis else self._basis.T
        self._row, self._column = np.triu_indices(n, 1)
        self._ptr, self._position = pointers(self._row, n), self._row * n + self._column
        self.curvature = float(np.linalg.norm(self._P))

    def values(self, points: Matrix) -> Vector:
        """The objective, less its constant, at each line of `points`."""
        return np.einsum("kj,kj->k", points @ self._P + self.q, points)

    def factor(self, weight: float, rho: Vector) -> Factor | None:
        """With the objective times `weight`. None if the matrix is not positive definite."""
        n, lines = self.size, self._basis.shape[0]
        if sp.issparse(self._basis):
            T = self._transposed
            M = (
                sp.csr_array((T.data * rho[T.indices], T.indices, T.indptr), T.shape) @ self._basis
            ).toarray()
        else:
            M = (self._transposed * rho[:lines]) @ self._basis
        M += weight * self._P
        M.flat[:: n + 1] += rho[lines:]
        L, failed = dpotrf(M.T, lower=True, overwrite_a=True, clean=False)
        root = L.diagonal()
        if failed or not np.isfinite(root).all():
            return None
        upper = Lines(self._ptr, self._column, (L / root).ravel("F").take(self._position))
        return Factor(upper, root**2, np.arange(n))


class SparseSystem:
    """Borders the matrix with B and with the objective's factors, so that a long line fills nothing in."""

    def __init__(self, objective: Quadratics, basis: Sparse) -> None:
        n = objective.n
        pure = objective.term_left == objective.term_right
        left, right, coef = objective.term_left, objective.term_right, objective.term_coef
        self._terms = sp.csr_array((coef, (left, right)), (n, n))
        self._factors, self._square_weight = objective.factors, objective.square_weight
        self._diagonal = self._terms.diagonal()
        self.q = objective.jacobian(np.zeros(n)).toarray().ravel()
        border = sp.vstack([objective.factors, basis], format="coo")
        self.size = size = n + border.shape[0]
        row = np.concatenate([left[~pure], border.col, np.arange(size)])
        column = np.concatenate([right[~pure], n + border.row, np.arange(size)])
        entries = np.concatenate([0.5 * coef[~pure], border.data, np.ones(size)])
        self._upper = sp.csc_array((entries, (row, column)), (size, size))
        self._upper.sort_indices()
        self._objective_entries = self._upper.indptr[n + len(self._square_weight)]
        squares = self._square_weight * self._factors.power(2).sum(axis=1)
        self.curvature = float(np.linalg.norm(np.concatenate([np.where(pure, coef, coef / 2**0.5), squares])))

    def fits(self, budget: Budget) -> bool:
        """Whether a factorisation would end in time."""
        return factorises_within(self._upper, budget.remaining, budget)

    def values(self, points: Matrix) -> Vector:
        """The objective, less its constant, at each line of `points`."""
        terms = np.einsum("jk,kj->k", self._terms @ points.T, points)
        return terms + self._square_weight @ (self._factors @ points.T) ** 2 + points @ self.q

    def factor(self, weight: float, rho: Vector) -> Factor | None:
        """With the objective times `weight`. None if the matrix is not positive definite."""
        n, upper = len(self.q), self._upper.copy()
        upper.data[: self._objective_entries] *= weight
        corner = np.concatenate([-(weight or 1.0) / self._square_weight, -1 / rho[: len(rho) - n]])
        upper.data[upper.indptr[1:] - 1] = np.append(weight * self._diagonal + rho[len(rho) - n :], corner)
        ldl = factorise(upper, upper=True)
        # The matrix is a Schur complement, so its inertia is that of the pivots less that of the corner.
        if ldl is None or (ldl.pivots > 0).sum() != n + (corner > 0).sum():
            return None
        return Factor(as_lines(ldl.lower), ldl.pivots, ldl.order)


def consensus_system(objective: Quadratics, basis: Sparse) -> DenseSystem | SparseSystem:
    return (DenseSystem if _is_dense(objective, basis) else SparseSystem)(objective, basis)


def dense_seconds(objective: Quadratics, basis: Sparse) -> float:
    """About how long a dense system takes to form and factorise; zero if the system is sparse."""
    n = objective.n
    work = n * (n * n + basis.nnz + objective.factors.nnz)
    return work / DENSE_WORK_PER_SECOND if _is_dense(objective, basis) else 0.0


def _is_dense(objective: Quadratics, basis: Sparse) -> bool:
    n = objective.n
    return n <= ALWAYS_DENSE or objective.nonzeros + basis.nnz > DENSE_SHARE * n * n
