"""Symmetric matrices packed into vectors of the same norm, and a face of the semidefinite cone."""

import numpy as np
from scipy.linalg import LinAlgError, lapack

from qcqp.runtime.arrays import Indices, Matrix, Vector
from qcqp.subproblems.eigen import LOCKED_ORDER, eigenpairs, least_eigenvalue

# Up to this share of the eigenvectors, computing only those is faster than computing all.
FEW = 0.12


def packed_position(left: Indices, right: Indices) -> Indices:
    """Where the entry `(left, right)` is kept. Off the diagonal it is multiplied by √2."""
    high = np.maximum(left, right)
    return high * (high + 1) // 2 + np.minimum(left, right)


class PackedCone:
    """The matrices `face @ R @ face.T` for positive semidefinite R. The face has orthonormal columns."""

    def __init__(self, order: int, face: Matrix | None) -> None:
        self.order, self.size, self._face = order, order * (order + 1) // 2, face
        self._rank = order  # of the last projection
        row, column = np.tril_indices(order)
        self._flat, self._gain = row * order + column, np.where(row == column, 1.0, np.sqrt(2.0))
        self._position = packed_position(*np.indices((order, order)))

    def pack(self, X: Matrix) -> Vector:
        return X.take(self._flat) * self._gain

    def unpack(self, v: Vector) -> Matrix:
        return (v[: self.size] / self._gain).take(self._position)

    def project(self, v: Vector) -> Vector:
        """The nearest point of the cone. Entries after the matrix are free."""
        root, nearest = self.root(v), v.copy()
        nearest[: self.size] = self.pack(root @ root.T)
        return nearest

    def root(self, v: Vector) -> Matrix:
        """A factor of the nearest matrix in the cone."""
        W = self._reduced(v).T
        if len(W) > LOCKED_ORDER:
            (values, axes), failed = eigenpairs(W), 0
        elif self._rank <= FEW * len(W):
            values, axes, count, _, failed = lapack.dsyevr(W, range="V", vl=0.0, vu=np.inf, lower=1)
            values, axes = values[:count], axes[:, :count]
        else:
            values, axes, failed = lapack.dsyevd(W, lower=1)
        if failed:
            raise LinAlgError("The eigenvalues did not converge.")
        first = np.searchsorted(values, 0.0, side="right")
        root, self._rank = axes[:, first:] * np.sqrt(values[first:]), len(values) - int(first)
        return root if self._face is None else self._face @ root

    def least_eigenvalue(self, v: Vector) -> float:
        """On the face."""
        return least_eigenvalue(self._reduced(v).T)

    def _reduced(self, v: Vector) -> Matrix:
        W = self.unpack(v)
        return W if self._face is None else self._face.T @ W @ self._face
