"""The best point so far."""

from collections.abc import Callable

from qcqp.model.feasibility import Point, merit
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector


class Best:
    """The best of the points offered, by the one order of points.

    `miss` measures an infeasible point, in place of its largest violation.
    """

    def __init__(self, model: Model, x: Vector, miss: Callable[[Vector], float] | None = None) -> None:
        self._model, self._miss = model, miss
        self.point = model.assess(x.copy())
        self._rank = self._ranked(self.point)

    def offer(self, x: Vector) -> Point:
        """Keep a copy of x if it is better, and return its verdict either way."""
        point = self._model.assess(x.copy())
        if (rank := self._ranked(point)) < self._rank:
            self.point, self._rank = point, rank
        return point

    @property
    def cutoff(self) -> float:
        return self.point.objective if self.point.feasible else float("inf")

    def _ranked(self, point: Point) -> tuple[bool, float, float]:
        if self._miss is None:
            return point.merit
        return merit(point.feasible, point.objective, 0.0 if point.feasible else self._miss(point.x))
