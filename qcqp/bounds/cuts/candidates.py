"""What the families share: the lifted point, and cuts as sums of products of affine factors.

A factor is a line of a sparse table over `(1, x[lifted])`, and its stored numbers are taken as exact.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from qcqp.bounds.lifted.tightening import Tightened
from qcqp.model.model import Model
from qcqp.runtime.arrays import Indices, Matrix, Sparse, Vector, gather, pointers, sum_by
from qcqp.runtime.budget import Budget

# A violation below this, where factors are near 1, is the solver's error.
NOTICEABLE = 1e-6
# A bound beyond this, in scaled units, is a formality. Its products would only spoil the conditioning.
FORMAL_BOUND = 1e7
# A variable's size is its box, but at most this many times its root mean square.
REACH = 4.0


@dataclass(frozen=True, eq=False)
class Space:
    """The lifted variables, and bounds that hold exactly at every feasible point."""

    model: Model
    variables: Indices
    lower: Vector
    upper: Vector

    @staticmethod
    def of(problem: Tightened) -> "Space":
        variables, box = np.flatnonzero(problem.lifted), problem.scaled.box
        lower, upper = box.lower[variables], box.upper[variables]
        lower = np.where(np.abs(lower) > FORMAL_BOUND, -np.inf, lower)
        upper = np.where(np.abs(upper) > FORMAL_BOUND, np.inf, upper)
        return Space(problem.scaled, variables, lower, upper)

    @property
    def order(self) -> int:
        return len(self.variables) + 1

    @cached_property
    def one(self) -> Sparse:
        return sp.csr_array(([1.0], [0], [0, 1]), (1, self.order))

    def coordinates(self, places: Indices, slope: Vector | float, offset: Vector | float) -> Sparse:
        """The factors `slope * x[variables[places]] + offset`."""
        count = len(places)
        data = np.column_stack([np.broadcast_to(offset, count), np.broadcast_to(slope, count)])
        columns = np.column_stack([np.zeros_like(places), places + 1])
        table = sp.csr_array((data.ravel(), columns.ravel(), 2 * np.arange(count + 1)), (count, self.order))
        table.eliminate_zeros()
        return table

    def factors(self, linear: Sparse, offsets: Vector) -> tuple[Sparse, Indices]:
        """Those of the functions `linear @ x + offsets` that hold only lifted variables, and which."""
        inside = sp.csr_array(linear[:, self.variables])
        kept = np.flatnonzero((np.diff(inside.indptr) == np.diff(linear.indptr)) & np.isfinite(offsets))
        return sp.hstack([sp.csr_array(offsets[kept, None]), inside[kept]], format="csr"), kept


class Moments(NamedTuple):
    matrix: Matrix  # stands for `(1, x[lifted])(1, x[lifted])ᵀ`
    size: Vector  # of each coordinate's variation; 0 for the constant

    @staticmethod
    def at(space: Space, x: Vector, X: Matrix) -> "Moments":
        matrix = np.empty((space.order, space.order))
        matrix[0] = matrix[:, 0] = np.append(1.0, x[space.variables])
        matrix[1:, 1:] = X
        reach = REACH * np.sqrt(np.maximum(X.diagonal(), 1.0))
        size = np.clip(0.5 * (space.upper - space.lower), np.sqrt(NOTICEABLE), reach)
        return Moments(matrix, np.append(0.0, size))

    def norms(self, table: Sparse) -> Vector:
        """The scale on which each factor's violations are judged."""
        variation = np.sqrt(table.multiply(table) @ self.size**2)
        return np.maximum(np.maximum(variation, 0.5 * np.abs(table @ self.matrix[0])), 1e-100)

    def among(self, table: Sparse) -> Matrix:
        """The lifted value of each product of two factors."""
        return np.ascontiguousarray(table @ (table @ self.matrix).T)


class Candidates(NamedTuple):
    """Cut k is `Σ weight[p] * table[left[p]] * table[right[p]] >= side[k]` over its p: `owner[p] == k`."""

    table: Sparse
    owner: Indices  # sorted
    left: Indices
    right: Indices
    weight: Vector
    side: Vector
    violation: Vector  # relative, so that families can be compared
    is_equality: bool = False

    @staticmethod
    def pairs(table: Sparse, left: Indices, right: Indices, violation: Vector) -> "Candidates":
        """Cuts that each say of one product that it is not negative."""
        count = len(left)
        return Candidates(table, np.arange(count), left, right, np.ones(count), np.zeros(count), violation)

    @property
    def work(self) -> Vector:
        """The number of terms in each cut's expansion."""
        lengths = np.diff(self.table.indptr).astype(float)
        return sum_by(self.owner, lengths[self.left] * lengths[self.right], len(self.side))

    def take(self, cuts: Indices) -> "Candidates":
        ptr, kept = gather(pointers(self.owner, len(self.side)), cuts)
        return self._replace(
            owner=np.repeat(np.arange(len(cuts)), np.diff(ptr)),
            left=self.left[kept],
            right=self.right[kept],
            weight=self.weight[kept],
            side=self.side[cuts],
            violation=self.violation[cuts],
        )


class Family(Protocol):
    def violated(self, point: Moments, limit: int, budget: Budget) -> Candidates | None:
        """Up to `limit` of the family's most violated cuts."""


def most_violated(violation: Vector | Matrix, limit: int) -> Indices:
    """The flat positions of the largest noticeable violations, in no order."""
    flat = violation.ravel()
    found = np.flatnonzero(flat > NOTICEABLE)
    return found if len(found) <= limit else found[np.argpartition(-flat[found], limit)[:limit]]


def difference_up(a: Vector, b: Vector) -> Vector:
    """`a - b`, rounded up."""
    with np.errstate(invalid="ignore", over="ignore"):
        rounded = a - b
        back = rounded - a
        return np.where((a - (rounded - back)) - (b + back) > 0, np.nextafter(rounded, np.inf), rounded)
