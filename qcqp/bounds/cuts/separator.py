"""Choosing the most violated cuts of all families, and remembering which are in use."""

import numpy as np

from qcqp.bounds.cuts.candidates import Candidates, Family, Moments, Space
from qcqp.bounds.cuts.cones import Cones
from qcqp.bounds.cuts.disjunctions import Disjunctions
from qcqp.bounds.cuts.equalities import Equalities
from qcqp.bounds.cuts.expansion import expanded
from qcqp.bounds.cuts.products import Products, nonnegative_factors, pressed_products
from qcqp.bounds.cuts.splits import Splits
from qcqp.bounds.cuts.triangles import Triangles
from qcqp.bounds.lifted.tightening import Added, Tightened
from qcqp.runtime.arrays import Indices, Mask, Matrix, Vector, sum_by
from qcqp.runtime.budget import Budget

# The most terms that one round multiplies out, which takes about 50 ms.
MAX_TERMS = 250_000
# Rows whose fingerprints agree to this many decimals are the same cut.
DECIMALS = 11


def families(space: Space) -> list[Family]:
    factors = nonnegative_factors(space)
    return [
        Products(factors),
        Equalities(space),
        Disjunctions(space),
        Cones(space, factors),
        Triangles(space),
        Splits(space),
    ]


class Separator:
    """The cuts in use are those given and then those returned, less those dropped."""

    def __init__(self, problem: Tightened, in_use: Added | None = None) -> None:
        self._space = Space.of(problem)
        self._families = [] if problem.scaled.box.infeasible else families(self._space)
        self._probe = np.random.default_rng(0).uniform(-1, 1, problem.scaled.n)
        self._none = Added.none(problem.scaled.n)
        self._keys = self._fingerprints(in_use or self._none)

    def violated(self, x: Vector, X: Matrix, limit: int, budget: Budget) -> Added:
        """Up to `limit` new cuts, deepest first, at x over all variables and X over the lifted ones."""
        point, wanted = Moments.at(self._space, x, X), limit + min(limit, len(self._keys))
        while True:
            found = self._candidates(point, wanted, budget)
            cuts = self._deepest(found, wanted)
            new = self._admitted(cuts, limit)
            # A rough solution violates cuts in use, and they may have crowded out the others.
            if len(new.lo) or len(cuts.lo) < wanted or wanted >= limit + len(self._keys):
                return new
            wanted = limit + len(self._keys)

    def likely(self, limit: int) -> Added:
        """Up to `limit` new cuts that the objective presses on, before any point is known."""
        return self._admitted(expanded(self._space, pressed_products(self._space, limit)), limit)

    def drop(self, dropped: Mask) -> None:
        """Forget the marked cuts among those in use, so that they can be found again."""
        self._keys = self._keys[~dropped]

    def _admitted(self, cuts: Added, limit: int) -> Added:
        """The first of the cuts that are not in use, which now are."""
        keys = self._fingerprints(cuts)
        first = np.sort(np.unique(keys, return_index=True)[1])
        new = first[~np.isin(keys[first], self._keys)][:limit]
        self._keys = np.append(self._keys, keys[new])
        return cuts.take(new)

    def _candidates(self, point: Moments, wanted: int, budget: Budget) -> list[Candidates]:
        found = (family.violated(point, wanted, budget) for family in self._families if not budget.expired)
        return [cuts for cuts in found if cuts is not None and len(cuts.side)]

    def _deepest(self, found: list[Candidates], wanted: int) -> Added:
        if not found:
            return self._none
        violation = np.concatenate([cuts.violation for cuts in found])
        work = np.concatenate([cuts.work for cuts in found])
        order = np.argsort(-violation, kind="stable")
        order = order[work[order] <= MAX_TERMS][:wanted]
        order = order[np.cumsum(work[order]) <= MAX_TERMS]
        chosen: Indices = np.sort(order)
        starts, parts = np.cumsum([0, *(len(cuts.side) for cuts in found)]), [self._none]
        for cuts, start, end in zip(found, starts, starts[1:]):
            if len(own := chosen[(chosen >= start) & (chosen < end)] - start):
                parts.append(expanded(self._space, cuts.take(own)))
        return Added.join(parts).take(np.searchsorted(chosen, order))

    def _fingerprints(self, cuts: Added) -> Vector:
        """Each row's value at a fixed random point, whatever its scale and whichever family found it."""
        rows = cuts.rows
        size = sum_by(rows.term_row, np.abs(rows.term_coef), rows.count) + abs(rows.linear).sum(axis=1)
        return np.round((rows.values(self._probe) - cuts.lo) / np.maximum(size, 1.0), DECIMALS)
