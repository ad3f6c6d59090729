"""The best point and the best bound of a run, judged on the user's own problem."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from qcqp.model.feasibility import Point
from qcqp.model.gap import relative_gap
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector
from qcqp.runtime.progress import History, Progress

Status = Literal["optimal", "feasible", "infeasible", "unbounded", "unknown"]


class Incumbent:
    """`watch` sees each improvement, and ends the run by returning True."""

    def __init__(self, model: Model, gap_tol: float, watch: Callable[[Progress], bool]) -> None:
        self.model, self.history = model, History()
        self.point: Point | None = None
        self.is_unbounded = self.is_stopped = False
        self._gap_tol, self._watch, self._proved = gap_tol, watch, -math.inf

    @property
    def feasible(self) -> Point | None:
        return self.point if self.point and self.point.feasible else None

    @property
    def bound(self) -> float:
        """A point that is feasible only to the tolerance may pass the proof. A lower bound is still one."""
        return min(self._proved, self.feasible.objective) if self.feasible else self._proved

    @property
    def gap(self) -> float:
        return relative_gap(self.model, self.feasible, self.bound) if self.feasible else math.inf

    @property
    def status(self) -> Status:
        if not self.feasible:
            return "infeasible" if self._proved == math.inf else "unknown"
        return "unbounded" if self.is_unbounded else "optimal" if self.gap <= self._gap_tol else "feasible"

    @property
    def is_final(self) -> bool:
        return self.is_stopped or self.status not in ("feasible", "unknown")

    def offer_point(self, method: str, x: Vector) -> Point:
        point = self.model.assess(self.model.snapped(x))
        if not self.is_stopped and (self.point is None or point.better_than(self.point)):
            self.point = point
            if point.feasible and self._proved == math.inf:
                self._proved = -math.inf
            self._record(method)
        return point

    def settle_for(self, start: Vector | None) -> None:
        """The start or the origin, if the time did not suffice to find the model's scales.

        The default tolerances rest on those, so then the point is feasible only if it misses nothing at all.
        """
        if self.model.feas_tol is None:
            self.model = replace(self.model, feas_tol=0.0)
        x = self.model.declared.project(np.zeros(self.model.n)) if start is None else start
        self.point = self.model.assess(self.model.wording.complete(x))
        self._record("origin" if start is None else "warm start")

    def offer_bound(self, method: str, value: float) -> None:
        """Beside a point that is feasible to the tolerance, a proof that none is exactly so is no use."""
        if not self.is_stopped and value > self._proved and not (value == math.inf and self.feasible):
            self._proved = value
            self._record(method)

    def _record(self, method: str) -> None:
        point, sense = self.point, self.model.sense
        assert point is not None  # a run offers its start first
        objective, bound = sense.value(point.objective), sense.bound(self.bound)
        step = self.history.add(method, objective, point.violation, point.feasible, bound, self.gap)
        self.is_stopped = True  # and it stays so if `watch` raises
        self.is_stopped = self._watch(step._replace(x=point.x.copy()))
