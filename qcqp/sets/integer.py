"""Entries that are integers between limits."""

import numpy as np
from numpy.typing import ArrayLike

from qcqp.model.domains import Domains
from qcqp.sets.arguments import Shape, as_number
from qcqp.sets.base import Constraints, Description, Point, no_auxiliaries
from qcqp.sets.neighborhoods import DiscreteSet, Neighborhood, replaced


class IntegerBox(DiscreteSet):
    """A neighbour moves one entry by 1."""

    def _confine(self, domains: Domains) -> None:
        """To one range of integers for each entry, row-major."""
        self._domains = domains
        self._lower, self._upper = domains.lower.reshape(self.shape), domains.upper.reshape(self.shape)
        self._scale = max(float(np.abs([self._lower, self._upper]).max()) / 2, 1.0)

    def relax(self) -> Constraints:
        return [self >= self._lower, self <= self._upper]

    def project(self, z: ArrayLike) -> Point:
        return self._domains.project(self._point(z).ravel()).reshape(self.shape)

    def _neighborhood(self, z: Point) -> Neighborhood:
        entry, side = np.nonzero(np.column_stack([np.ravel(z > self._lower), np.ravel(z < self._upper)]))
        return Neighborhood(len(entry), lambda i: replaced(z, entry[i], z.flat[entry[i]] + 2 * side[i] - 1))

    def _quadratic_description(self) -> Description:
        return Description(self.relax(), [], no_auxiliaries, integer=True)


class Integer(IntegerBox):
    """Integers in `[-M, M]`. A neighbour moves one entry by 1."""

    def __init__(self, n: Shape, M: float, *, name: str | None = None) -> None:
        super().__init__(n, name)
        M = as_number("Integer", "M", M)
        self._confine(Domains.build(1, -M, M, integer=True).take(np.zeros(self.size, np.intp)))
