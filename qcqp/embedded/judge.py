"""The verdict on points of the embedded QP, from the user's own matrices."""

from typing import NamedTuple

import numpy as np

from qcqp.embedded.scaling import fastest
from qcqp.model.domains import Domains
from qcqp.model.feasibility import Point, merit
from qcqp.runtime.arrays import Sparse, Vector
from qcqp.runtime.errors import QCQPError

# A scaled row is met within this, or within `feas_tol` if that is more.
SCALED_TOLERANCE = 1e-7


class Instance(NamedTuple):
    """What changes from one solve to the next, in the user's units."""

    q: Vector
    b: Vector
    domains: Domains


class Judge:
    def __init__(self, P: Sparse, A: Sparse, row_scale: Vector, feas_tol: float) -> None:
        self._P, self._A, self._row_scale = fastest(P), fastest(A), row_scale
        self._feas_tol, self._scaled_tol = feas_tol, max(feas_tol, SCALED_TOLERANCE)

    def best_of(self, points: list[Vector], given: Instance) -> Point:
        """By the one order of points. The feasible are compared on the scaled rows.

        `feas_tol` is absolute and decides the status. In small units it alone would admit anything, and the
        point that ignores the rows would win.
        """
        judged = [verdict for x in points if (verdict := self._assess(x, given))]
        if not judged:
            raise QCQPError("The data overflow double precision. Rescale P, q, A and b.")
        if feasible := [verdict for verdict in judged if verdict[0].feasible]:
            return min(feasible, key=lambda verdict: self._scaled_merit(*verdict))[0]
        return min((point for point, _ in judged), key=lambda point: point.merit)

    def _scaled_merit(self, point: Point, scaled: float) -> tuple[bool, float, float]:
        return merit(scaled <= self._scaled_tol, point.objective, scaled)

    def _assess(self, x: Vector, given: Instance) -> tuple[Point, float] | None:
        """The point, and its largest miss of a scaled row. None if anything overflows."""
        objective, miss = float(x @ (0.5 * (self._P @ x) + given.q)), np.abs(self._A @ x - given.b)
        violation, scaled = float(miss.max(initial=0.0)), float((miss * self._row_scale).max(initial=0.0))
        if not np.isfinite([objective, violation, scaled]).all():
            return None
        return Point(x, objective, violation, violation <= self._feas_tol), scaled
