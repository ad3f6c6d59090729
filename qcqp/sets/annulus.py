"""Points whose length lies between two radii."""

import math

import cvxpy as cp
import numpy as np
import scipy.linalg as la
from numpy.typing import ArrayLike

from qcqp.sets.arguments import Shape, as_number, require_ordered
from qcqp.sets.base import Box, Constraints, Description, Point, SetVariable, Template, no_auxiliaries


class Annulus(SetVariable):
    """`r <= ‖z‖₂ <= R`, over all entries. R may be infinite."""

    def __init__(self, n: Shape, r: float, R: float, *, name: str | None = None) -> None:
        super().__init__(n, name)
        owner = type(self).__name__
        self._r, self._R = as_number(owner, "r", r), as_number(owner, "R", R, finite=False)
        require_ordered(owner, r=self._r, R=self._R)
        radius = self._r if math.isinf(self._R) else (self._r + self._R) / 2
        self._scale = radius / math.sqrt(self.size) or 1.0
        self._is_discrete = self._r == self._R

    def relax(self) -> Constraints:
        return [] if math.isinf(self._R) else [cp.norm(cp.vec(self, order="F"), 2) <= self._R]

    def project(self, z: ArrayLike) -> Point:
        z = self._point(z)
        length = la.norm(z.ravel(), check_finite=False)
        if self._r <= length <= self._R:
            return z.copy()
        return np.asarray(self._direction(z) * min(max(length, self._r), self._R))

    def restrict(self, z: ArrayLike) -> Constraints:
        """The part beyond the plane that touches the inner sphere under z."""
        if self._r == self._R:
            return [self == self.project(z)]
        return self._beyond(self._direction(self._point(z)))

    def neighbors(self, z: ArrayLike) -> list[Point]:
        """None, but in one dimension, where the set is two separate intervals."""
        member = self.project(z)
        return [np.asarray(-member)] if self.size == 1 and self._r > 0 else []

    def _restriction_box(self, z: Point) -> Box | None:
        return (self.project(z), self.project(z)) if self._r == self._R else None

    def _restriction_template(self) -> Template | None:
        if self._r == self._R:
            return None
        direction = cp.Parameter(self.shape)
        return self._beyond(direction), lambda z: direction.save_value(self._direction(self._point(z)))

    def _quadratic_description(self) -> Description:
        square = cp.sum_squares(self)
        if self._r == self._R:
            rows = [square == self._r**2]
        else:
            rows = [square >= self._r**2] * (self._r > 0) + [square <= self._R**2] * math.isfinite(self._R)
        return Description(rows, [], no_auxiliaries, integer=False)

    def _beyond(self, direction: Point | cp.Parameter) -> Constraints:
        return self.relax() + ([cp.sum(cp.multiply(direction, self)) >= self._r] if self._r > 0 else [])

    def _direction(self, z: Point) -> Point:
        length = la.norm(z.ravel(), check_finite=False)
        return np.asarray(z / length) if length else np.full(self.shape, 1 / math.sqrt(self.size))
