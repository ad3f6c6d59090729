"""The best point so far."""

from qcqp.model.feasibility import Point
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector


class Best:
    """The best of the points offered, by the one order of points."""

    def __init__(self, model: Model, x: Vector) -> None:
        self._model = model
        self.point = model.assess(x.copy())

    def offer(self, x: Vector) -> Point:
        """Keep a copy of x if it is better, and return its verdict either way."""
        point = self._model.assess(x.copy())
        if point.better_than(self.point):
            self.point = point
        return point
