"""Bounded entries, at most k of them nonzero."""

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from qcqp.runtime.errors import QCQPError
from qcqp.sets.arguments import Shape, as_count, as_number
from qcqp.sets.base import Box, Constraints, Description, Point
from qcqp.sets.neighborhoods import Neighborhood, NumberedNeighbors, largest, replaced, swaps


class Card(NumberedNeighbors):
    """At most k entries are nonzero, and all lie in `[-M, M]`.

    A neighbour moves any nonzero to any zero's place or, while there are fewer than k, adds a nonzero.
    """

    def __init__(self, n: Shape, k: int, M: float, *, name: str | None = None) -> None:
        super().__init__(n, name)
        self._k, self._M = as_count("Card", "k", k), as_number("Card", "M", M)
        if self._k > self.size:
            raise QCQPError(
                f"Card cannot pick k = {self._k} entries out of n = {self.size}: the set of such supports is "
                "empty. Choose k <= n. The order is Card(n, k, M)."
            )
        self._scale = self._M or 1.0

    def relax(self) -> Constraints:
        return [self >= -self._M, self <= self._M, cp.norm1(cp.vec(self, order="F")) <= self._k * self._M]

    def project(self, z: ArrayLike) -> Point:
        z = self._point(z)
        return np.where(self._support(z), np.clip(z, -self._M, self._M), 0.0)

    def restrict(self, z: ArrayLike) -> Constraints:
        """The k largest entries are free. Where z has fewer nonzeros, its first zeros fill the support."""
        entries, free = cp.vec(self, order="F"), self._support(self._point(z)).ravel(order="F")
        bounded = [entries[free] >= -self._M, entries[free] <= self._M] if free.any() else []
        return bounded + ([] if free.all() else [entries[~free] == 0])

    def _restriction_box(self, z: Point) -> Box:
        support = self._support(self._point(z))
        return np.where(support, -self._M, 0.0), np.where(support, self._M, 0.0)

    def _neighborhood(self, z: Point) -> Neighborhood:
        moved, unused, used = swaps(z), np.flatnonzero(z == 0), np.count_nonzero(z)
        if used == self._k or self._M == 0:
            return moved
        size = np.abs(z[z != 0]).min() if used else self._M
        return Neighborhood(
            moved.size + len(unused),
            lambda i: moved.build(i) if i < moved.size else replaced(z, unused[i - moved.size], size),
        )

    def _quadratic_description(self) -> Description:
        used = cp.Variable(self.shape, boolean=True, name=f"{self.name()}_used")
        bounds = [self >= -self._M, self <= self._M]
        rows = [self <= self._M * used, self >= -self._M * used, cp.sum(used) <= self._k]
        return Description(bounds + rows, [used], lambda z: [self._support(z).astype(float)], integer=False)

    def _support(self, z: Point) -> np.ndarray:
        return largest(np.abs(z), self._k)
