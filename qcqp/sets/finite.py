"""Entries that come from a list of values."""

from collections.abc import Iterable, Iterator, Set

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from qcqp.runtime.errors import QCQPError
from qcqp.sets.arguments import Shape, as_array
from qcqp.sets.base import Constraints, Description, Point, no_auxiliaries
from qcqp.sets.neighborhoods import DiscreteSet, Neighborhood, replaced


class Finite(DiscreteSet):
    """Each entry is one of `values`. A neighbour moves one entry to the next value up or down."""

    def __init__(self, n: Shape, values: Iterable[float], *, name: str | None = None) -> None:
        super().__init__(n, name)
        listed = list(values) if isinstance(values, (Set, Iterator)) else values
        self._values = np.unique(as_array("The values of Finite", listed))
        if not len(self._values):
            raise QCQPError("Finite is empty: it has no values. Give at least one.")
        self._scale = float(np.sqrt(np.mean(self._values**2))) or 1.0

    def relax(self) -> Constraints:
        return [self >= self._values[0], self <= self._values[-1]]

    def project(self, z: ArrayLike) -> Point:
        # All entries share one list, so a bisection serves where `Domains` would scan a copy for each.
        midpoints = self._values[:-1] / 2 + self._values[1:] / 2
        return np.asarray(self._values[np.searchsorted(midpoints, self._point(z))])

    def _neighborhood(self, z: Point) -> Neighborhood:
        ranks = np.searchsorted(self._values, z.reshape(-1, 1)) + np.array([-1, 1])
        entry, side = np.nonzero((ranks >= 0) & (ranks < len(self._values)))
        targets = self._values[ranks[entry, side]]
        return Neighborhood(len(entry), lambda i: replaced(z, entry[i], targets[i]))

    def _quadratic_description(self) -> Description:
        listed = cp.FiniteSet(cp.vec(self, order="F"), self._values)
        return Description([listed], [], no_auxiliaries, integer=False)
