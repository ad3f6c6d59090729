"""Matrices whose singular values lie between 1 and a limit."""

import math
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from qcqp.runtime.errors import QCQPError
from qcqp.sets.arguments import as_number, matrix_arguments
from qcqp.sets.base import Box, Constraints, Description, Point, SetVariable, Template, no_auxiliaries
from qcqp.sets.limits import require_room_for_neighbors


class SingularValues(SetVariable):
    """`SingularValues(m, n, alpha)` or `SingularValues((m, n), alpha)`: all lie in `[1, alpha]`."""

    def __init__(self, *shape_and_alpha: Any, alpha: float | None = None, name: str | None = None) -> None:
        shape, alpha = matrix_arguments("SingularValues", shape_and_alpha, alpha=alpha)
        super().__init__(shape, name)
        self._alpha = as_number("SingularValues", "alpha", alpha, least=-math.inf)
        if self._alpha < 1:
            raise QCQPError(
                f"SingularValues is empty: alpha = {self._alpha:g} is below 1. Choose alpha >= 1."
            )
        self._scale = (1 + self._alpha) / 2 / math.sqrt(max(shape))
        self._is_discrete = self._alpha == 1

    def relax(self) -> Constraints:
        return [cp.sigma_max(self) <= self._alpha]

    def project(self, z: ArrayLike) -> Point:
        U, sigma, Vt = np.linalg.svd(self._point(z), full_matrices=False)
        return U * np.clip(sigma, 1.0, self._alpha) @ Vt

    def restrict(self, z: ArrayLike) -> Constraints:
        if self._alpha == 1:
            return [self == self.project(z)]
        return self._beyond(self._polar_factor(z))

    def neighbors(self, z: ArrayLike) -> list[Point]:
        """A square matrix with one column negated. No path within the set changes the determinant's sign."""
        m, n = self.shape
        require_room_for_neighbors(type(self).__name__, n * (m == n), self.size)
        member = self.project(z)
        return [member * signs for signs in 1 - 2 * np.eye(n)] if m == n else []

    def _cone_orders(self, light: bool) -> list[int]:
        return [sum(self.shape)]

    def _restriction_box(self, z: Point) -> Box | None:
        return (self.project(z), self.project(z)) if self._alpha == 1 else None

    def _restriction_template(self) -> Template | None:
        if self._alpha == 1:
            return None
        Q = cp.Parameter(self.shape)
        return self._beyond(Q), lambda z: Q.save_value(self._polar_factor(z))

    def _quadratic_description(self) -> Description | None:
        if self._alpha > 1:
            return None
        X = self._tall(self)
        i, j = np.triu_indices(min(self.shape))
        products = cp.sum(cp.multiply(X[:, i], X[:, j]), axis=0)
        return Description([products == (i == j).astype(float)], [], no_auxiliaries, integer=False)

    def _beyond(self, Q: Point | cp.Parameter) -> Constraints:
        """`QᵀX + XᵀQ ⪰ 2I` gives `XᵀX ⪰ I + (X - Q)ᵀ(X - Q)`."""
        aligned = self._tall(Q).T @ self._tall(self)
        return [*self.relax(), aligned + aligned.T >> 2 * np.eye(min(self.shape))]

    def _polar_factor(self, z: ArrayLike) -> Point:
        U, _, Vt = np.linalg.svd(self._point(z), full_matrices=False)
        return U @ Vt

    def _tall(self, matrix: Any) -> Any:
        return matrix if self.shape[0] >= self.shape[1] else matrix.T
