"""The convex subproblem on sparse normal equations, compiled. It is quick to set up for new rows."""

from functools import cached_property

import numpy as np

from qcqp.kernels.convex_steps import RUNNING, SOLVED, Cost, Lines, Point, Settings, iterate
from qcqp.kernels.envelope import Envelope, narrow_order
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.steps.dense import (
    ACCURACY,
    EQUALITY_SOFTNESS,
    RIDGE,
    TO_BOUNDARY,
    cost_unit,
    first_iterate,
)
from qcqp.subproblems.steps.form import PROXIMAL, StepData, StepShape

MAX_ITERS = 60
# A variable on this many times the mean number of lines is ordered last, where it widens one row only.
CROWDED = 8
# Adding a product to the normal matrix costs as much as this many multiplications of its factorisation.
SCATTER_COST = 5
# Multiplications between two looks at the clock.
SLICE = 5e7
# Of a rough step. It saves a third of the iterations; a coarser one would blur which rows are violated.
ROUGH_ACCURACY = 1e-6

_SETTINGS = Settings(ACCURACY, EQUALITY_SOFTNESS, RIDGE, TO_BOUNDARY)
_ROUGH = _SETTINGS._replace(accuracy=ROUGH_ACCURACY)


class SparseSolver:
    """It gives up, with None, on an infeasible or hard subproblem. `work` is that of one iteration."""

    def __init__(self, shape: StepShape) -> None:
        self._shape, n = shape, shape.n
        pattern, squares, objective = shape.pattern, shape.factors, shape.objective_factors
        bounded = np.concatenate([shape.has_lower, shape.has_upper])
        self._cut = cut = pattern.indptr[shape.inequalities]
        self._bound_sign = np.repeat([-1.0, 1.0], [len(shape.has_lower), len(shape.has_upper)])
        widths = [np.diff(matrix.indptr) for matrix in (pattern, squares, objective)]
        widths[:1] = widths[0][: shape.inequalities], np.ones_like(bounded), widths[0][shape.inequalities :]
        self._ptr = np.concatenate([[0], *widths]).cumsum()
        column = np.concatenate(
            [pattern.indices[:cut], bounded, pattern.indices[cut:], squares.indices, objective.indices],
            dtype=np.int64,
        )
        self._place, self._first = np.empty(n, np.int64), np.empty(n, np.int64)
        scratch = np.zeros(2 * (n + len(column) + 1), np.int64)
        narrow_order(self._ptr, column, CROWDED * len(column) // max(n, 1), self._place, self._first, scratch)
        self._column = self._place[column]
        heights, width = np.arange(1.0, n + 1) - self._first, np.diff(self._ptr)
        self._ends = heights.cumsum().astype(np.int64)
        # A product of two rows of the factor is as long as the shorter, and few rows are long.
        factorising = heights @ np.minimum(heights, 2 * heights.sum() / max(n, 1)) / 2
        self.work = float(factorising + SCATTER_COST * (width @ (width + 8.0)) / 2)
        self._last_multipliers: Vector | None = None

    @cached_property
    def _buffers(self) -> tuple[Lines, Envelope]:
        """The lines, with the slopes and the offsets left to fill in, and room for the factor."""
        shape, slopes = self._shape, np.zeros(self._shape.pattern.nnz)
        parts = slopes[: self._cut], self._bound_sign, slopes[self._cut :]
        entry = np.concatenate([*parts, shape.factors.data, shape.objective_factors.data])
        offset = np.zeros(shape.m + len(self._bound_sign))
        lines = Lines(self._ptr, self._column, entry, shape.factor_row.astype(np.int64), offset)
        return lines, Envelope(self._first, self._ends - np.arange(1, shape.n + 1), np.empty(self._ends[-1]))

    def solve(self, data: StepData, budget: Budget) -> Vector | None:
        shape, cut, m, unit = self._shape, self._cut, self._shape.inequalities, cost_unit(data)
        (lines, normal), bounds = self._buffers, len(self._bound_sign)
        lines.entry[:cut], lines.entry[cut + bounds : len(data.slopes) + bounds] = (
            data.slopes[:cut],
            data.slopes[cut:],
        )
        offset = np.concatenate([data.values[:m], data.lower, -data.upper, data.values[m:]], out=lines.offset)
        gradient, count = np.empty(shape.n), m + bounds
        gradient[self._place] = data.gradient / unit
        cost = Cost(gradient, data.penalty / unit, 2 / unit, 2 * PROXIMAL / unit)
        remembered = self._last_multipliers if data.multipliers is None else data.multipliers
        self._last_multipliers, iterations = None, int(min(max(SLICE // (self.work + 1), 1), MAX_ITERS))
        for last in [remembered, None] if remembered is not None and remembered.any() else [None]:
            start = first_iterate(offset[:count], cost.penalty, None if last is None else last / unit)
            point = Point(np.zeros(shape.n), np.zeros(shape.m - m), *start)
            for _ in range(0, MAX_ITERS, iterations):
                outcome = iterate(
                    lines, cost, point, normal, _ROUGH if data.is_rough else _SETTINGS, iterations
                )
                if outcome == SOLVED:
                    self._last_multipliers = point.dual[:count] * unit
                    if data.multipliers is not None:
                        data.multipliers[:] = self._last_multipliers
                    return point.d[self._place]
                if budget.expired:
                    return None
                if outcome != RUNNING:
                    break
        return None
