"""The shell between two level sets of a strictly convex quadratic."""

import math

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from qcqp.runtime.arrays import UNIT_ROUNDOFF
from qcqp.runtime.errors import QCQPError
from qcqp.sets.arguments import as_array, as_number, require_ordered
from qcqp.sets.base import Box, Constraints, Description, Point, SetVariable, Template, no_auxiliaries
from qcqp.subproblems.one_constraint.pencil import Diagonalised

# Relative differences below this are rounding: in an eigenvalue, and in the quadratic's least value.
ROUNDING = 64 * UNIT_ROUNDOFF


class Quadratic(SetVariable):
    """`alpha <= zᵀAz + 2bᵀz <= beta`, for a positive definite A. Either limit may be infinite.

    With `root.T @ root = A`, it is the annulus `inner <= ‖root @ (z - centre)‖ <= outer`.
    """

    def __init__(
        self, A: ArrayLike, b: ArrayLike, alpha: float, beta: float, *, name: str | None = None
    ) -> None:
        A, b = as_array("A of Quadratic", A), as_array("b of Quadratic", b)
        if b.ndim != 1 or A.shape != b.shape * 2:
            raise QCQPError(
                f"Quadratic needs A of shape (n, n) and b of shape (n,); got {A.shape} and {b.shape}."
            )
        super().__init__(b.shape, name)
        self._A, self._b = (A + A.T) / 2, b.copy()
        self._alpha = as_number("Quadratic", "alpha", alpha, least=-math.inf, finite=alpha == math.inf)
        self._beta = as_number("Quadratic", "beta", beta, least=-math.inf, finite=False)
        require_ordered("Quadratic", alpha=self._alpha, beta=self._beta)

        self._curvature, self._axes = np.linalg.eigh(self._A)
        if self._curvature[0] <= ROUNDING * self._curvature[-1]:
            raise QCQPError(
                f"A of Quadratic must be positive definite; it has eigenvalue {self._curvature[0]:g}. "
                "Write an indefinite quadratic as an ordinary constraint, and give the problem to QCQP."
            )
        self._root = np.sqrt(self._curvature)[:, None] * self._axes.T
        self._centre = -self._axes @ (b @ self._axes / self._curvature)
        least = float(b @ self._centre)
        if self._beta < least - ROUNDING * abs(least):
            raise QCQPError(
                f"Quadratic is empty: beta = {self._beta:g} is below {least:g}, the minimum of zᵀAz + 2bᵀz."
            )
        self._inner, self._outer = (math.sqrt(max(side - least, 0.0)) for side in (self._alpha, self._beta))
        self._is_discrete = self._inner == self._outer
        radius = self._inner if math.isinf(self._outer) else (self._inner + self._outer) / 2
        self._scale = math.sqrt(np.mean(self._centre**2 + radius**2 / self._curvature / self.size)) or 1.0

    def relax(self) -> Constraints:
        return [] if math.isinf(self._outer) else [cp.norm(self._root @ (self - self._centre)) <= self._outer]

    def project(self, z: ArrayLike) -> Point:
        z = self._point(z)
        radius = float(np.linalg.norm(self._root @ (z - self._centre)))
        target = min(max(radius, self._inner), self._outer)
        if target == radius:
            return z.copy()
        if target == 0:
            return self._centre.copy()
        # The one-constraint solver, on the axes found once, in units where the data are of size 1.
        unit, zero = target / math.sqrt(self._curvature[-1]), np.zeros(self.size)
        slope = -2 * (z - self._centre) @ self._axes / unit
        pencil = Diagonalised(0.0, self._curvature / self._curvature[-1], slope, zero, 0.0, self._axes)
        solution = pencil.solve(1.0, 1.0)
        assert solution is not None  # the objective alone is definite
        return self._centre + solution[0] * (target / np.linalg.norm(self._root @ solution[0]))

    def restrict(self, z: ArrayLike) -> Constraints:
        """The part beyond the plane that touches the inner ellipsoid under z."""
        if self._inner == self._outer:
            return [self == self.project(z)]
        return self._beyond(self._normal(z))

    def neighbors(self, z: ArrayLike) -> list[Point]:
        """None, but in one dimension, where the set is two separate intervals."""
        member = self.project(z)
        return [2 * self._centre - member] if self.size == 1 and self._inner > 0 else []

    def _restriction_box(self, z: Point) -> Box | None:
        return (self.project(z), self.project(z)) if self._inner == self._outer else None

    def _restriction_template(self) -> Template | None:
        if self._inner == self._outer:
            return None
        normal = cp.Parameter(self.shape)
        return self._beyond(normal), lambda z: normal.save_value(self._normal(z))

    def _quadratic_description(self) -> Description:
        level = cp.quad_form(self, self._A, assume_PSD=True) + 2 * self._b @ self
        if self._alpha == self._beta:
            rows = [level == self._alpha]
        else:
            rows = [level >= self._alpha] if self._inner > 0 else []
            rows += [level <= self._beta] if math.isfinite(self._beta) else []
        return Description(rows, [], no_auxiliaries, integer=False)

    def _beyond(self, normal: Point | cp.Parameter) -> Constraints:
        return self.relax() + ([normal @ (self - self._centre) >= self._inner] if self._inner > 0 else [])

    def _normal(self, z: ArrayLike) -> Point:
        image = self._root @ (self.project(z) - self._centre)
        return self._root.T @ image / (np.linalg.norm(image) or 1.0)
