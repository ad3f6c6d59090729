"""The union of sets."""

from collections.abc import Iterable, Iterator, Sequence

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from qcqp.runtime.errors import QCQPError
from qcqp.sets.base import Box, Constraints, Description, Point, SetVariable
from qcqp.sets.combining import Combination, as_parts, detached, perspective, substituted

# A part holds a point that its projection moves by less than this, relative to the point's length.
SAME_POINT = 1e-12


class Union(Combination):
    """A member of any one of the parts, which have one shape. They only name sets: this is a new variable.

    The neighbours are those within each part that holds the point, and the nearest point of each other part.
    """

    def __init__(self, *parts: SetVariable | Sequence[SetVariable], name: str | None = None) -> None:
        listed = as_parts("Union", parts)
        shapes = [part.shape for part in listed]
        if len(set(shapes)) > 1:
            raise QCQPError(f"The parts of a Union must have one shape; got shapes {shapes}.")
        super().__init__(listed, shapes[0], name)
        self._scale = max(part._scale for part in self._parts)

    def relax(self) -> Constraints:
        """The convex hull of the parts' relaxations."""
        return self._hull(part.relax() for part in self._parts)

    def project(self, z: ArrayLike) -> Point:
        points, distances = self._projections(z)
        return points[distances.argmin()]

    def restrict(self, z: ArrayLike) -> Constraints:
        """Of the parts that hold z, the restriction of the first that has more to offer than z itself."""
        z = self.project(z)
        part = min(self._survey(z)[0], key=lambda part: part._is_discrete)
        return detached(part.restrict(z), part, self)

    def neighbors(self, z: ArrayLike) -> list[Point]:
        z = self.project(z)
        holders, elsewhere = self._survey(z)
        return elsewhere + [self._point(neighbor) for part in holders for neighbor in part.neighbors(z)]

    def _light_relax(self) -> Constraints:
        return self._hull(part._light_relax() for part in self._parts)

    def _restriction_box(self, z: Point) -> Box | None:
        return (self.project(z), self.project(z)) if self._is_discrete else None

    def _iter_neighbors(self, z: Point, rng: np.random.Generator) -> Iterator[Point]:
        z = self.project(z)
        holders, elsewhere = self._survey(z)
        yield from (elsewhere[i] for i in rng.permutation(len(elsewhere)))
        for i in rng.permutation(len(holders)):
            yield from holders[i]._iter_neighbors(z, rng)

    def _perturb(self, z: Point, rng: np.random.Generator) -> Point:
        part = self._parts[rng.integers(len(self._parts))]
        return part._perturb(self._point(part.project(z)), rng)

    def _combined(self, described: list[Description]) -> Description:
        """One member of every part, and a Boolean for each that says whether it is the one."""
        chosen = cp.Variable(len(self._parts), boolean=True, name=f"{self.name()}_chosen")
        members = [
            cp.Variable(self.shape, integer=description.integer, name=f"{self.name()}_part{i}")
            for i, description in enumerate(described)
        ]
        rows = [cp.sum(chosen) == 1, self == sum(chosen[i] * member for i, member in enumerate(members))]
        for part, description, member in zip(self._parts, described, members):
            rows += substituted(description.constraints, part, member)

        def complete(z: Point) -> list[Point]:
            points, distances = self._projections(z)
            own = [
                value
                for description, point in zip(described, points)
                for value in description.complete(point)
            ]
            return [np.eye(len(points))[distances.argmin()], *points, *own]

        auxiliaries = [chosen, *members, *(v for description in described for v in description.auxiliaries)]
        return Description(rows, auxiliaries, complete, all(description.integer for description in described))

    def _hull(self, relaxations: Iterable[Constraints]) -> Constraints:
        """A sum of shares, each in its part's relaxation scaled by a weight. The weights sum to 1."""
        weights, shares = cp.Variable(len(self._parts)), [cp.Variable(self.shape) for _ in self._parts]
        rows = [weights >= 0, cp.sum(weights) == 1, self == sum(shares)]
        for i, relaxation in enumerate(relaxations):
            rows += perspective(detached(relaxation, self._parts[i], shares[i]), weights[i])
        return rows

    def _projections(self, z: ArrayLike) -> tuple[list[Point], Point]:
        z = self._point(z)
        points = [part._point(part.project(z)) for part in self._parts]
        return points, np.array([np.linalg.norm(point - z) for point in points])

    def _survey(self, z: Point) -> tuple[list[SetVariable], list[Point]]:
        """The parts that hold the member z, and its projections on the others."""
        points, distances = self._projections(z)
        holds = distances <= distances.min() + SAME_POINT * np.linalg.norm(z)
        return [self._parts[i] for i in np.flatnonzero(holds)], [points[i] for i in np.flatnonzero(~holds)]
