"""The Cartesian product of sets."""

from collections.abc import Iterable, Iterator, Sequence

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from qcqp.sets.base import Box, Constraints, Description, Point, SetVariable, Template
from qcqp.sets.combining import Combination, as_parts, detached, substituted
from qcqp.sets.limits import require_room_for_neighbors


class Product(Combination):
    """A vector that stacks one member of each part, a matrix by columns. A neighbour changes one part.

    The parts only name sets: the product is a variable of its own.
    """

    def __init__(self, *parts: SetVariable | Sequence[SetVariable], name: str | None = None) -> None:
        listed = as_parts("Product", parts)
        sizes = [part.size for part in listed]
        self._slices = [slice(int(end - size), int(end)) for size, end in zip(sizes, np.cumsum(sizes))]
        super().__init__(listed, sum(sizes), name)
        self._scale = float(np.sqrt(np.average([part._scale**2 for part in self._parts], weights=sizes)))

    def relax(self) -> Constraints:
        return self._stacked(part.relax() for part in self._parts)

    def project(self, z: ArrayLike) -> Point:
        return self._join(part.project(piece) for part, piece in self._pieces(z))

    def restrict(self, z: ArrayLike) -> Constraints:
        return self._stacked(part.restrict(piece) for part, piece in self._pieces(z))

    def neighbors(self, z: ArrayLike) -> list[Point]:
        z = self.project(z)
        changes: list[tuple[int, Point]] = []
        for i, (part, piece) in enumerate(self._pieces(z)):
            changes += [(i, neighbor) for neighbor in part.neighbors(piece)]
            require_room_for_neighbors("Product", len(changes), self.size)
        return [self._with(z, i, neighbor) for i, neighbor in changes]

    def _light_relax(self) -> Constraints:
        return self._stacked(part._light_relax() for part in self._parts)

    def _restriction_box(self, z: Point) -> Box | None:
        boxes = [box for part, piece in self._pieces(z) if (box := part._restriction_box(piece)) is not None]
        if len(boxes) < len(self._parts):
            return None
        return self._join(lower for lower, _ in boxes), self._join(upper for _, upper in boxes)

    def _restriction_template(self) -> Template | None:
        templates = [found for part in self._parts if (found := part._restriction_template() or _boxed(part))]
        if len(templates) < len(self._parts):
            return None

        def update(z: Point) -> None:
            for (_, update_part), (_, piece) in zip(templates, self._pieces(z)):
                update_part(piece)

        return self._stacked(rows for rows, _ in templates), update

    def _iter_neighbors(self, z: Point, rng: np.random.Generator) -> Iterator[Point]:
        z = self.project(z)
        live = [(i, part._iter_neighbors(piece, rng)) for i, (part, piece) in enumerate(self._pieces(z))]
        while live:
            i, neighbors = live[pick := int(rng.integers(len(live)))]
            if (neighbor := next(neighbors, None)) is None:
                del live[pick]
            else:
                yield self._with(z, i, neighbor)

    def _perturb(self, z: Point, rng: np.random.Generator) -> Point:
        i = int(rng.integers(len(self._parts)))
        part, piece = self._pieces(z)[i]
        return self._with(z, i, part._perturb(piece, rng))

    def _combined(self, described: list[Description]) -> Description:
        integer = all(description.integer for description in described)
        # Where only some parts are integers, an integer copy of each says so.
        copies = {
            i: cp.Variable(self._parts[i].shape, integer=True, name=f"{self.name()}_part{i}")
            for i, description in enumerate(described)
            if description.integer and not integer
        }
        rows = [copy == self._entries(i) for i, copy in copies.items()]
        for i, description in enumerate(described):
            rows += substituted(description.constraints, self._parts[i], copies.get(i, self._entries(i)))

        def complete(z: Point) -> list[Point]:
            pieces = [piece for _, piece in self._pieces(z)]
            own = [value for d, piece in zip(described, pieces) for value in d.complete(piece)]
            return own + [np.asarray(np.round(pieces[i])) for i in copies]

        auxiliaries = [v for description in described for v in description.auxiliaries]
        return Description(rows, auxiliaries + list(copies.values()), complete, integer)

    def _entries(self, i: int) -> cp.Expression:
        entries, shape = self[self._slices[i]], self._parts[i].shape
        return entries if entries.shape == shape else cp.reshape(entries, shape, order="F")

    def _stacked(self, each: Iterable[Constraints]) -> Constraints:
        return [
            row for i, rows in enumerate(each) for row in detached(rows, self._parts[i], self._entries(i))
        ]

    def _pieces(self, z: ArrayLike) -> list[tuple[SetVariable, Point]]:
        z = self._point(z)
        return [
            (part, z[where].reshape(part.shape, order="F")) for part, where in zip(self._parts, self._slices)
        ]

    def _join(self, pieces: Iterable[Point]) -> Point:
        return np.concatenate(
            [part._point(piece).ravel(order="F") for part, piece in zip(self._parts, pieces)]
        )

    def _with(self, z: Point, i: int, piece: Point) -> Point:
        changed = z.copy()
        changed[self._slices[i]] = self._parts[i]._point(piece).ravel(order="F")
        return changed


def _boxed(part: SetVariable) -> Template | None:
    """A template for a part whose restriction is a box."""
    if part._restriction_box(part._point(part.project(np.zeros(part.shape)))) is None:
        return None
    lower, upper = cp.Parameter(part.shape), cp.Parameter(part.shape)

    def update(z: Point) -> None:
        for limit, value in zip((lower, upper), part._restriction_box(z) or ()):
            limit.save_value(value)

    rows = [part == lower] if part._is_discrete else [*part._light_relax(), part >= lower, part <= upper]
    return rows, update
