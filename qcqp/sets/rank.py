"""Matrices of bounded rank and norm."""

import math
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from qcqp.runtime.errors import QCQPError
from qcqp.runtime.options import require_flag
from qcqp.sets.arguments import as_count, as_number, matrix_arguments
from qcqp.sets.base import Constraints, Description, Point, SetVariable, Template, no_auxiliaries


class Rank(SetVariable):
    """`Rank(m, n, k, M)` or `Rank((m, n), k, M)`: the rank is at most k, and `‖Z‖₂ <= M`.

    Without M the norm is free. With `symmetric=True` the matrix is symmetric positive semidefinite.
    """

    def __init__(
        self,
        *shape_k_and_M: Any,
        k: int | None = None,
        M: float | None = None,
        symmetric: bool | None = None,
        name: str | None = None,
    ) -> None:
        shape, k, M, symmetric = matrix_arguments("Rank", shape_k_and_M, k=k, M=M, symmetric=symmetric)
        super().__init__(shape, name)
        self._k = as_count("Rank", "k", k)
        self._M = math.inf if M is None else as_number("Rank", "M", M, finite=False)
        require_flag("symmetric", False if symmetric is None else symmetric)
        self._symmetric = bool(symmetric)
        if self._k > min(shape):
            raise QCQPError(
                f"Rank cannot have k = {self._k}: the set of {shape} matrices of that rank is empty. "
                f"Choose k <= {min(shape)}."
            )
        if self._symmetric and shape[0] != shape[1]:
            raise QCQPError(f"Rank is empty: no matrix of shape {shape} is symmetric. Choose m = n.")
        self._scale = (self._M * math.sqrt(self._k / self.size) if math.isfinite(self._M) else 0.0) or 1.0

    def relax(self) -> Constraints:
        if self._k == 0:
            return [self == 0]
        if math.isinf(self._M) or self._k == min(self.shape):
            return self._bounded(self)
        total = (cp.trace(self) if self._symmetric else cp.normNuc(self)) <= self._k * self._M
        # No singular value exceeds the sum of them all.
        return [*self._bounded(self, norm=self._k > 1), total]

    def project(self, z: ArrayLike) -> Point:
        U, sigma, Vt = self._leading(z)
        member = U * np.clip(sigma, 0.0, self._M) @ Vt
        return (member + member.T) / 2 if self._symmetric else member

    def restrict(self, z: ArrayLike) -> Constraints:
        """The matrices with the same k leading left and right singular subspaces."""
        U, _, Vt = self._leading(z)
        return self._spanned(U, Vt) if self._k else self.relax()

    def _cone_orders(self, light: bool) -> list[int]:
        is_bounded, k = math.isfinite(self._M), self._k
        if self._symmetric:
            return [self.shape[0]] * ((k > 0) + (is_bounded and k > 1))
        return [sum(self.shape)] * is_bounded * ((k > 0) + (1 < k < min(self.shape)))

    def _restriction_template(self) -> Template:
        if self._k == 0:
            return self.relax(), lambda z: None
        U, Vt = cp.Parameter((self.shape[0], self._k)), cp.Parameter((self._k, self.shape[1]))

        def update(z: Point) -> None:
            left, _, right = self._leading(z)
            U.save_value(left)
            Vt.save_value(right)

        return self._spanned(U, Vt), update

    def _lifted_description(self) -> Description:
        """`X = U Vᵀ`, or `U Uᵀ` if symmetric. Each factor takes the roots of the singular values."""
        if self._k == 0:
            return Description([self == 0], [], no_auxiliaries, integer=False)
        if self._k == min(self.shape) and math.isinf(self._M) and not self._symmetric:
            return Description([], [], no_auxiliaries, integer=False)
        sides = zip("U" if self._symmetric else "UV", self.shape)
        factors = [cp.Variable((length, self._k), name=f"{self.name()}_{side}") for side, length in sides]
        rows = [self == factors[0] @ factors[-1].T]
        if math.isfinite(self._M):
            # A factor with orthogonal columns has the norm of its longest one.
            rows += [cp.sum(cp.square(factor), axis=0) <= self._M for factor in factors]
            rows += [cp.upper_tri(factor.T @ factor) == 0 for factor in factors if self._k > 1]
            rows.append(cp.sum_squares(self) <= self._k * self._M**2)  # implied, but not in a relaxation

        def complete(z: Point) -> list[Point]:
            U, sigma, Vt = self._leading(z)
            root = np.sqrt(np.clip(sigma, 0.0, self._M))
            return [U * root, Vt.T * root][: len(factors)]

        return Description(rows, factors, complete, integer=False)

    def _spanned(self, U: Point | cp.Parameter, Vt: Point | cp.Parameter) -> Constraints:
        """`U @ core @ Vt`, in two steps because a product of two parameters is not DPP."""
        core, half = cp.Variable((self._k, self._k)), cp.Variable((self._k, self.shape[1]))
        return [half == core @ Vt, self == U @ half, *self._bounded(core)]

    def _bounded(self, X: cp.Variable, norm: bool = True) -> Constraints:
        """All that the set asks of X but its rank."""
        norm = norm and math.isfinite(self._M)
        if not self._symmetric:
            return [cp.sigma_max(X) <= self._M] if norm else []
        n = X.shape[0]
        rows = [X >> 0] + ([cp.upper_tri(X) == cp.upper_tri(X.T)] if n > 1 else [])
        return rows + ([self._M * np.eye(n) - X >> 0] if norm else [])

    def _leading(self, z: ArrayLike) -> tuple[Point, Point, Point]:
        """The k largest singular values with their vectors; if symmetric, the k largest eigenvalues."""
        z = self._point(z)
        if self._symmetric:
            sigma, U = np.linalg.eigh((z + z.T) / 2)
            sigma, U, Vt = sigma[::-1], U[:, ::-1], U.T[::-1]
        else:
            U, sigma, Vt = np.linalg.svd(z, full_matrices=False)
        return U[:, : self._k], sigma[: self._k], Vt[: self._k]
