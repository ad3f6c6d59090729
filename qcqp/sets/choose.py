"""Boolean entries, exactly k of them 1."""

import cvxpy as cp
from numpy.typing import ArrayLike

from qcqp.sets.arguments import Shape, as_count, require_ordered
from qcqp.sets.base import Constraints, Description, Point, no_auxiliaries
from qcqp.sets.neighborhoods import DiscreteSet, Neighborhood, largest, swaps


class Choose(DiscreteSet):
    """Exactly k entries are 1 and the rest are 0. A neighbour swaps any 1 with any 0."""

    def __init__(self, n: Shape, k: int, *, name: str | None = None) -> None:
        super().__init__(n, name)
        self._k = as_count("Choose", "k", k)
        require_ordered("Choose", k=self._k, n=self.size)

    def relax(self) -> Constraints:
        return [self >= 0, self <= 1, cp.sum(self) == self._k]

    def project(self, z: ArrayLike) -> Point:
        return largest(self._point(z), self._k).astype(float)

    def _neighborhood(self, z: Point) -> Neighborhood:
        return swaps(z)

    def _quadratic_description(self) -> Description:
        return Description(self.relax(), [], no_auxiliaries, integer=True)
