"""Points of a box that lie outside a smaller box."""

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from qcqp.sets.arguments import Shape, as_number, require_ordered
from qcqp.sets.base import Box, Constraints, Description, Point
from qcqp.sets.neighborhoods import Neighborhood, NumberedNeighbors, replaced


class BoxComplement(NumberedNeighbors):
    """`a <= ‖z‖∞ <= b`. With `a == b` it is the surface of a cube. A neighbour lies beyond another face."""

    def __init__(self, n: Shape, a: float, b: float, *, name: str | None = None) -> None:
        super().__init__(n, name)
        self._a, self._b = as_number("BoxComplement", "a", a), as_number("BoxComplement", "b", b)
        require_ordered("BoxComplement", a=self._a, b=self._b)
        self._scale = (self._a + self._b) / 2 or 1.0

    def relax(self) -> Constraints:
        return [self >= -self._b, self <= self._b]

    def project(self, z: ArrayLike) -> Point:
        z = self._point(z)
        return np.asarray(np.clip(z, *self._restriction_box(z)))

    def restrict(self, z: ArrayLike) -> Constraints:
        """The largest entry stays beyond its face of the inner box."""
        lower, upper = self._restriction_box(self._point(z))
        return [self >= lower, self <= upper]

    def _restriction_box(self, z: Point) -> Box:
        lower, upper = np.full(self.shape, -self._b), np.full(self.shape, self._b)
        if self._a > 0:
            entry = np.abs(z).argmax()
            if z.flat[entry] >= 0:
                lower.flat[entry] = self._a
            else:
                upper.flat[entry] = -self._a
        return lower, upper

    def _neighborhood(self, z: Point) -> Neighborhood:
        """The largest entry changes sign, or trades sizes with another entry, which takes either sign."""
        top = int(np.abs(z).argmax())
        size, sign = abs(z.flat[top]), np.sign(z.flat[top])

        def build(number: int) -> Point:
            entry, negative = divmod(number + (number >= 2 * top + (sign < 0)), 2)
            # Halved, so that the new face's entry is the largest even at a corner.
            return replaced(z, [top, entry], [sign * abs(z.flat[entry]) / 2, -size if negative else size])

        return Neighborhood(2 * z.size - 1 if self._a > 0 else 0, build)

    def _quadratic_description(self) -> Description:
        above, below = (
            cp.Variable(self.shape, boolean=True, name=f"{self.name()}_{side}") for side in ("above", "below")
        )
        reach = self._a + self._b
        rows = [self >= reach * above - self._b, self <= self._b - reach * below, cp.sum(above + below) == 1]

        def complete(z: Point) -> list[Point]:
            top = replaced(np.zeros(self.shape), np.abs(z).argmax(), 1.0)
            return [np.where(z >= 0, top, 0.0), np.where(z < 0, top, 0.0)]

        return Description(self.relax() + rows, [above, below], complete, integer=False)
