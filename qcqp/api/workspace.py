"""What a `QCQP` holds between calls, and one run of a method on it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from qcqp.api.bare_model import BareModel
from qcqp.api.bound import Bound, solve_bound
from qcqp.api.methods import is_relaxation, resolve
from qcqp.frontend.parsed import ParsedProblem
from qcqp.model.best import Best
from qcqp.model.feasibility import Point
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError, TooLargeError, warn
from qcqp.runtime.waiting import Overdue, in_time

# With fewer variables and nonzeros than this no improve method has a long step, not even through CVXPY.
SMALL = 1000


class _Solved(NamedTuple):
    bound: Bound
    time_limit: float

    def is_final_for(self, time_limit: float) -> bool:
        """Whether a call with this limit could do no better. Without one, solvers stop by their own caps."""
        if self.bound.status in ("solved", "infeasible") or time_limit == self.time_limit:
            return True
        return time_limit <= (self.bound.seconds if self.time_limit == math.inf else self.time_limit)


class Workspace:
    """`source` holds the current point. A step is a method object, or a user's own function of `q`."""

    def __init__(self, source: BareModel | ParsedProblem, feas_tol: float | None, rng: Generator) -> None:
        self.source, self.rng, self._feas_tol = source, rng, feas_tol
        self._adopt_model()

    def refresh(self) -> Model:
        """The model at the parameters' current values. A new one drops the solved relaxations."""
        self.source.refresh()
        if self.source.model is not self._adopted:
            self._adopt_model()
        return self.model

    def point(self) -> Point | None:
        """The verdict on the current point, if there is one."""
        model = self.refresh()
        return model.assess(self.source.read()) if self.source.has_point else None

    def steps(self, role: str, method: Any, options: dict[str, Any]) -> list[Any]:
        self.refresh()
        return resolve(role, method, options, self.source.row_weights)

    def suggest(
        self, q: Any, steps: list[Any], budget: Budget, time_limit: float | None
    ) -> tuple[float, float]:
        with self._values_kept_on_error():
            for step in steps:
                bound = None
                if is_relaxation(step):
                    is_new, bound = step not in self._solved, self.relax(step, budget, time_limit)
                    if is_new and not (bound.certified and math.isfinite(bound.value)):
                        warn(str(bound))
                self.draw(q, step, bound)
            return self.refresh().evaluate(self.source.read())

    def draw(self, q: Any, step: Any, bound: Bound | None) -> None:
        """Set a point by one suggest method. If that is a relaxation, `bound` is its solution."""
        if callable(step):
            self._call_users(q, step)
        else:
            self.source.write(bound._relaxation.draw(self.rng) if bound else step.draw(self.model, self.rng))

    def improve(self, q: Any, steps: list[Any], budget: Budget) -> tuple[float, float]:
        """The steps share the time, and each starts from the best point so far, which is left in place."""
        model = self.model
        best = Best(model, self.source.read())
        with self._values_kept_on_error():
            for done, step in enumerate(steps):
                if budget.expired:
                    break
                if callable(step):
                    self.source.write(best.point.x)
                    before = self.source.save()
                    x = self._call_users(q, step)
                    if self.model is not model:  # it changed a parameter, so the start is judged anew
                        self.source.restore(before)
                        model, best = self.model, Best(self.model, self.source.read())
                    best.offer(x)
                else:
                    x = self._improved(step, best.point.x, budget.share(1 / (len(steps) - done)), budget)
                    if np.isfinite(x).all():
                        best.offer(model.snapped(x))
        self.source.write(best.point.x)
        return model.sense.value(best.point.objective), best.point.violation

    def relax(self, step: Any, budget: Budget, time_limit: float | None) -> Bound:
        """Solve a relaxation, or recall it."""
        allowed, solved = math.inf if time_limit is None else time_limit, self._solved.get(step)
        if solved is None or not solved.is_final_for(allowed):
            solved = self._solved[step] = _Solved(solve_bound(step, self.model, self.source, budget), allowed)
        self.latest_values[solved.bound.method] = solved.bound.value
        return solved.bound

    def relax_each(self, steps: list[Any], budget: Budget) -> Iterator[tuple[Any, Bound | TooLargeError]]:
        """They share the time, and one that is too large does not stop the others."""
        for done, step in enumerate(steps):
            share = budget.share(1 / (len(steps) - done))
            try:
                yield step, self.relax(step, share, share.remaining)
            except TooLargeError as error:
                yield step, error

    def _adopt_model(self) -> None:
        model = self.source.model
        self.model: Model = (
            model if self._feas_tol is None else replace(model, feas_tol=float(self._feas_tol))
        )
        self.latest_values: dict[str, float] = {}  # of each kind of relaxation
        self._solved: dict[Any, _Solved] = {}
        self._adopted = model  # last, so that after a Ctrl-C in between the next call begins again

    def _improved(self, method: Any, start: Vector, share: Budget, whole: Budget) -> Vector:
        """The method's point, or `start` if a step that cannot be cut short outlasts the `whole` budget."""
        work = partial(method.improve, self.model, start.copy(), self.rng, share)
        try:
            return in_time(work, whole, is_quick=self.model.n + self.model.nonzeros < SMALL)
        except Overdue:
            return start

    def _call_users(self, q: Any, method: Any) -> Vector:
        before = q.x
        returned = method(q)
        after = q.x
        is_point = isinstance(returned, np.ndarray) and returned.shape == (self.model.n,)
        if is_point and np.array_equal(before, after) and not np.array_equal(returned, after):
            raise QCQPError("Your method returned a point and set none. Assign the point to q.x instead.")
        return self.source.read()

    @contextmanager
    def _values_kept_on_error(self) -> Iterator[None]:
        saved = self.source.save()
        try:
            yield
        except BaseException:
            self.source.restore(saved)
            raise
