"""The set that each variable lives in: a union of closed intervals, or the integers in one."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qcqp.runtime.arrays import UNIT_ROUNDOFF, Indices, Mask, Vector, gather, owners, pointers

# Ends that cross by less than this, relatively, were the same number before rounding.
SAME_END = 64 * UNIT_ROUNDOFF
# A limit this close to an integer admits it: 0.1 * k <= 0.3 must allow k = 3.
INTEGER_SLACK = 1e-9


class Gaps(NamedTuple):
    """Open intervals `(start[k], end[k])` that `variable[k]` must avoid. Any order; they may overlap."""

    variable: Indices
    start: Vector
    end: Vector

    @staticmethod
    def outside(variable: Indices, lower: Vector, upper: Vector) -> "Gaps":
        """The gaps that confine each listed variable to an interval."""
        far = np.full(len(variable), np.inf)
        return Gaps(
            np.concatenate([variable, variable]), np.concatenate([-far, upper]), np.concatenate([lower, far])
        )

    @staticmethod
    def around(variable: Indices, values: Vector) -> "Gaps":
        """The gaps that confine each listed variable to the same finite set of values."""
        ends = np.concatenate([[-np.inf], np.unique(values), [np.inf]])
        copies = len(variable)
        return Gaps(np.repeat(variable, len(ends) - 1), np.tile(ends[:-1], copies), np.tile(ends[1:], copies))

    @staticmethod
    def join(*parts: "Gaps") -> "Gaps":
        return Gaps(*(np.concatenate(column) for column in zip(*parts)))

    def only(self, chosen: Mask) -> "Gaps":
        return Gaps(self.variable[chosen], self.start[chosen], self.end[chosen])


@dataclass(frozen=True, eq=False)
class Domains:
    """Variable j lies in one of the pieces `[piece_lo[k], piece_hi[k]]`, k in `piece_ptr[j]:piece_ptr[j+1]`.

    Pieces are sorted and disjoint, and a finite set is pieces of zero width. An integer variable's pieces
    have integer ends. A model's domains are never empty.
    """

    piece_ptr: Indices
    piece_lo: Vector
    piece_hi: Vector
    integer: Mask

    @staticmethod
    def build(
        n: int,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        integer: ArrayLike = False,
        gaps: Gaps | None = None,
    ) -> "Domains":
        lo, hi, whole = np.full(n, lower, float), np.full(n, upper, float), np.full(n, integer, bool)
        if gaps is not None and len(gaps.variable):
            # Most gaps only move an end, which takes no sorting.
            below, above = gaps.start == -np.inf, gaps.end == np.inf
            with np.errstate(invalid="ignore"):
                np.maximum.at(lo, gaps.variable[below], gaps.end[below])
                np.minimum.at(hi, gaps.variable[above], gaps.start[above])
            if (inner := ~(below | above)).any():
                return _of_pieces(
                    *_between(Gaps.join(Gaps.outside(np.arange(n), lo, hi), gaps.only(inner))), whole
                )
        return _of_pieces(np.arange(n), lo, hi, whole)

    @property
    def n(self) -> int:
        return len(self.integer)

    @cached_property
    def is_empty(self) -> Mask:
        return np.diff(self.piece_ptr) == 0

    @cached_property
    def lower(self) -> Vector:
        return self.piece_lo[self.piece_ptr[:-1]]

    @cached_property
    def upper(self) -> Vector:
        return self.piece_hi[self.piece_ptr[1:] - 1]

    @property
    def ends(self) -> tuple[Vector, Vector]:
        return self.lower, self.upper

    @cached_property
    def piece_variable(self) -> Indices:
        return owners(self.piece_ptr)

    @cached_property
    def is_interval(self) -> Mask:
        """Which domains are convex: one piece, and no integrality unless it is a single point."""
        return (np.diff(self.piece_ptr) == 1) & (~self.integer | (self.lower == self.upper))

    @cached_property
    def is_discrete(self) -> Mask:
        """Which domains are isolated points: integers, finite sets and fixed values."""
        wide = np.bincount(self.piece_variable[self.piece_lo < self.piece_hi], minlength=self.n)
        return self.integer | (wide == 0)

    @cached_property
    def is_two_valued(self) -> Mask:
        """Which domains hold `lower`, `upper` and nothing else."""
        widths = np.where(self.integer[self.piece_variable], self.piece_hi - self.piece_lo, 0.0)
        return self.is_discrete & (np.bincount(self.piece_variable, widths + 1, self.n) == 2)

    @cached_property
    def inner_gaps(self) -> Gaps:
        """The gaps between neighbouring pieces."""
        before = np.flatnonzero(np.diff(self.piece_variable) == 0)
        return Gaps(self.piece_variable[before], self.piece_hi[before], self.piece_lo[before + 1])

    def project(self, x: Vector) -> Vector:
        """The nearest point of the domains. Of two equally near pieces it takes the upper."""
        piece = self._nearest_piece(x)
        rounded = np.where(self.integer, np.floor(x + 0.5), x)
        return np.clip(rounded, self.piece_lo[piece], self.piece_hi[piece])

    def pieces_at(self, x: Vector) -> tuple[Vector, Vector]:
        """The ends of the widest interval of each domain that holds `project(x)`."""
        piece, point = self._nearest_piece(x), self.project(x)
        lower, upper = self.piece_lo[piece], self.piece_hi[piece]
        return np.where(self.integer, point, lower), np.where(self.integer, point, upper)

    def without(self, gaps: Gaps) -> "Domains":
        """These domains less some open intervals. The result may have empty ones."""
        return Domains.build(self.n, self.lower, self.upper, self.integer, Gaps.join(self.inner_gaps, gaps))

    def take(self, variables: Indices) -> "Domains":
        ptr, pieces = gather(self.piece_ptr, variables)
        return Domains(ptr, self.piece_lo[pieces], self.piece_hi[pieces], self.integer[variables])

    def rescaled(self, unit: Vector) -> "Domains":
        """The domains of `x / unit`. The unit is positive, and 1 for an integer variable."""
        per_piece = unit[self.piece_variable]
        return Domains(self.piece_ptr, self.piece_lo / per_piece, self.piece_hi / per_piece, self.integer)

    def _nearest_piece(self, x: Vector) -> Indices:
        variable, start, end = self.inner_gaps
        passed = np.bincount(variable[x[variable] >= 0.5 * (start + end)], minlength=self.n)
        return self.piece_ptr[:-1] + passed


def _between(gaps: Gaps) -> tuple[Indices, Vector, Vector]:
    """The pieces between neighbouring gaps. Every variable has one gap from -inf and one to +inf."""
    order = np.lexsort((gaps.end, gaps.start, gaps.variable))
    variable, start, end = gaps.variable[order], gaps.start[order], gaps.end[order]
    # A running maximum within each variable: ranks let one pass serve them all without rounding.
    ends, rank = np.unique(end, return_inverse=True)
    covered = ends[np.maximum.accumulate(variable * len(ends) + rank) - variable * len(ends)]
    before = np.flatnonzero(np.diff(variable) == 0)
    return variable[before], covered[before], start[before + 1]


def _of_pieces(variable: Indices, lo: Vector, hi: Vector, integer: Mask) -> Domains:
    """From sorted pieces that may be empty, or touch."""
    if integer.any():
        whole = integer[variable]
        lo = np.where(whole, np.ceil(lo - INTEGER_SLACK), lo)
        hi = np.where(whole, np.floor(hi + INTEGER_SLACK), hi)
    lo, hi = lo + 0.0, hi + 0.0
    with np.errstate(invalid="ignore"):
        kept = (lo < np.inf) & (hi > -np.inf) & (lo <= hi + SAME_END * np.abs(hi))
    variable, lo, hi = variable[kept], lo[kept], np.maximum(lo, hi)[kept]

    is_break = np.ones(len(variable) + 1, bool)
    is_break[1:-1] = (variable[1:] != variable[:-1]) | (lo[1:] > hi[:-1])
    first, last = is_break[:-1], is_break[1:]
    return Domains(pointers(variable[first], len(integer)), lo[first], hi[last], integer)
