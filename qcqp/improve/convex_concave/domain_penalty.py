"""Nonconvex domains for the convex-concave procedure: a concave penalty `(x - s)(e - x)` on each gap."""

from typing import NamedTuple

import numpy as np

from qcqp.model.domains import Domains
from qcqp.runtime.arrays import Vector, max_by


class Surroundings(NamedTuple):
    """The piece `[low, high]` nearest to each value, and the widths of the gaps beside it (0 for none)."""

    low: Vector
    high: Vector
    gap_below: Vector
    gap_above: Vector


class DomainPenalty:
    """The variables whose domain is not an interval: the two-valued ones first, then the others."""

    def __init__(self, domains: Domains) -> None:
        two = np.flatnonzero(domains.is_two_valued)
        self.hinged = np.flatnonzero(~domains.is_interval & ~domains.is_two_valued)
        self.two_valued, self.variables = two, np.concatenate([two, self.hinged])
        self._ends = domains.lower[two], domains.upper[two]
        self._others = domains.take(self.hinged)
        variable, start, end = self._others.inner_gaps
        widest = np.maximum(max_by(variable, end - start, len(self.hinged)), self._others.integer)
        self.widths = np.concatenate([self._ends[1] - self._ends[0], widest])

    def values(self, x: Vector) -> Vector:
        two = x[self.two_valued]
        penalty = np.abs((two - self._ends[0]) * (self._ends[1] - two))
        if not len(self.hinged):
            return penalty
        value = x[self.hinged]
        near = self._surroundings(value)
        under, over = np.maximum(near.low - value, 0.0), np.maximum(value - near.high, 0.0)
        inside = under * (near.gap_below - under) + over * (near.gap_above - over)
        return np.concatenate([penalty, np.abs(inside)])

    def two_valued_slopes(self, x: Vector) -> Vector:
        """Between its two values a variable's penalty is never negative, so its tangent needs no slack."""
        return self._ends[0] + self._ends[1] - 2 * x[self.two_valued]

    def hinges(self, x: Vector) -> tuple[Vector, Vector]:
        """Values and slopes of two rows per hinged variable, which pull it to its nearest piece.

        The slope is the penalty's at x in the gap that holds x, and at the piece's end in the other.
        """
        if not len(self.hinged):
            return np.zeros(0), np.zeros(0)
        value = x[self.hinged]
        near = self._surroundings(value)
        beyond = np.concatenate([near.low - value, value - near.high])
        gap = np.concatenate([near.gap_below, near.gap_above])
        slope = np.maximum(gap - 2 * np.maximum(beyond, 0.0), 0.0)
        values = np.where(gap > 0, slope * np.where(gap > 0, beyond, 0.0), -1.0)
        return values, slope * np.repeat([-1.0, 1.0], len(value))

    def _surroundings(self, value: Vector) -> Surroundings:
        domains = self._others
        nearest = domains.project(value)
        variable, start, _ = domains.inner_gaps
        passed = np.bincount(variable[nearest[variable] > start], minlength=domains.n)
        piece = domains.piece_ptr[:-1] + passed
        low, high = domains.piece_lo[piece], domains.piece_hi[piece]
        between = np.concatenate([[0.0], domains.piece_lo[1:] - domains.piece_hi[:-1], [0.0]])
        below = np.where(passed > 0, between[piece], 0.0)
        above = np.where(piece + 1 < domains.piece_ptr[1:], between[piece + 1], 0.0)
        whole = domains.integer
        return Surroundings(
            np.where(whole, nearest, low),
            np.where(whole, nearest, high),
            np.where(whole & (nearest > low), 1.0, below),
            np.where(whole & (nearest < high), 1.0, above),
        )
