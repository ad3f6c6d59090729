"""Entries that are 0 or 1."""

import numpy as np
from numpy.typing import ArrayLike

from qcqp.sets.arguments import Shape, matrix_shape
from qcqp.sets.base import Constraints, Description, Point, no_auxiliaries
from qcqp.sets.neighborhoods import DiscreteSet, Neighborhood, replaced


class Boolean(DiscreteSet):
    """`Boolean()`, `Boolean(n)`, `Boolean(m, n)` or `Boolean((m, n))`. A neighbour flips one entry."""

    def __init__(self, shape: Shape = (), columns: int | None = None, *, name: str | None = None) -> None:
        super().__init__(shape if columns is None else matrix_shape("Boolean", shape, columns), name)

    def relax(self) -> Constraints:
        return [self >= 0, self <= 1]

    def project(self, z: ArrayLike) -> Point:
        # One comparison, in the inner loop of NC-ADMM. `Domains` would cost ten, and round a half up.
        return np.asarray(self._point(z) > 0.5, float)

    def _neighborhood(self, z: Point) -> Neighborhood:
        return Neighborhood(z.size, lambda i: replaced(z, i, 1 - z.flat[i]))

    def _quadratic_description(self) -> Description:
        return Description(self.relax(), [], no_auxiliaries, integer=True)
