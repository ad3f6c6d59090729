"""The convex subproblem as a second-order cone program, for Clarabel's own interface."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from qcqp.runtime.arrays import Sparse, Vector, owners, pointers
from qcqp.runtime.budget import Budget
from qcqp.subproblems.backends.clarabel import UPDATABLE, Clarabel
from qcqp.subproblems.backends.terms import Cones
from qcqp.subproblems.fill import program_factorises_within
from qcqp.subproblems.steps.form import PROXIMAL, StepData, StepShape

# A few squares of more variables than this get a variable each, since their Gram matrix is dense.
WIDE_SQUARE = 50

_SETTINGS = {
    **UPDATABLE,
    "equilibrate_enable": False,  # the model is scaled, and the first data would fix it for all
    "iterative_refinement_enable": False,  # it doubles the time, and the next step corrects this one
    "tol_infeas_abs": 1e-14,  # the default takes a far point for none
    "tol_infeas_rel": 1e-14,
    "max_iter": 40,
}


class ConicLayout:
    """`min ½ vᵀPv + qᵀv` with `b - Av` in the cones, over v = (d, slacks, values of wide squares).

    With `t = s - value - slope @ d`, a curved row is the cone `|(t/c - c, 2 F d)| <= t/c + c`. Any c > 0
    gives the same set; the solver is accurate when c² is about as large as t.
    """

    def __init__(self, shape: StepShape) -> None:
        n, m, soft = shape.n, shape.m, shape.soft
        narrow, wide = _narrow_and_wide(shape.objective_factors)
        lifted = wide.shape[0]
        self.size = n + soft + lifted
        curvature = [narrow.T @ narrow + PROXIMAL * sp.eye_array(n), sp.csr_array((soft, soft))]
        self.P = sp.triu(2 * sp.block_diag([*curvature, sp.eye_array(lifted)]), format="csc")

        squares = np.bincount(shape.factor_row, minlength=m)
        curved, flat = np.flatnonzero(squares), np.flatnonzero(squares[: shape.inequalities] == 0)
        equalities = np.arange(shape.inequalities, m)
        counts = [len(equalities), lifted, len(flat), soft, len(shape.has_lower), len(shape.has_upper)]
        starts = np.cumsum([0, *counts])
        lines = [np.arange(start, end) for start, end in zip(starts, starts[1:])]
        cone_ptr = starts[-1] + np.cumsum([0, *(squares[curved] + 2)])
        self.height = int(cone_ptr[-1])
        self.cones = Cones(int(starts[2]), int(starts[-1] - starts[2]), tuple((squares[curved] + 2).tolist()))

        # A curved row is written twice: on the first two lines of its cone.
        self._row = np.concatenate([equalities, flat, curved, curved])
        self._line = np.concatenate([lines[0], lines[2], cone_ptr[:-1], cone_ptr[:-1] + 1])
        self._offset = np.repeat([0.0, 1.0, -1.0], [len(equalities) + len(flat), len(curved), len(curved)])
        self._lower_line, self._upper_line = lines[4], lines[5]
        numbered = sp.csr_array(
            (np.arange(shape.pattern.nnz), shape.pattern.indices, shape.pattern.indptr), (m, n)
        )[self._row]
        self._slope, self._slope_row = numbered.data, owners(numbered.indptr)
        square_line = np.arange(len(shape.factor_row)) + starts[-1]
        square_line += 2 * (np.searchsorted(curved, shape.factor_row) + 1)
        self._slackened = slackened = np.flatnonzero(self._row < soft)
        entries = [
            (self._line[self._slope_row], numbered.indices, 0.0),
            (self._line[slackened], n + self._row[slackened], -1.0),
            (lines[1][owners(wide.indptr)], wide.indices, wide.data),
            (lines[1], n + soft + np.arange(lifted), -1.0),
            (lines[3], n + np.arange(soft), -1.0),
            (lines[4], shape.has_lower, -1.0),
            (lines[5], shape.has_upper, 1.0),
            (square_line[owners(shape.factors.indptr)], shape.factors.indices, 2 * shape.factors.data),
        ]
        line, column, self._entries = (
            np.concatenate(part) for part in zip(*(np.broadcast_arrays(*entry) for entry in entries))
        )
        self._order = np.argsort(column.astype(np.int64) * self.height + line)
        arrays = np.ones(len(line)), line[self._order], pointers(column, self.size)
        self.pattern = sp.csc_array(arrays, (self.height, self.size))

    def arrays(self, data: StepData) -> tuple[Vector, Any, Vector]:
        """q, A and b. A keeps its zeros, so its pattern never changes."""
        q = np.zeros(self.size)
        q[: len(data.gradient) + len(data.penalty)] = np.concatenate([data.gradient, data.penalty])
        entries = self._entries.copy()
        values = data.values[self._row]
        c = np.where(self._offset == 0, 1.0, np.sqrt(np.maximum(np.abs(values), 1.0)))
        changing = np.concatenate([data.slopes[self._slope] / c[self._slope_row], -1 / c[self._slackened]])
        entries[: len(changing)] = changing
        b = np.zeros(self.height)
        b[self._line] = self._offset * c - values / c
        b[self._lower_line], b[self._upper_line] = -data.lower, data.upper
        A = sp.csc_array(
            (entries[self._order], self.pattern.indices, self.pattern.indptr), self.pattern.shape
        )
        return q, A, b


class ConicSolver:
    """Clarabel, set up at the first subproblem and updated for the others."""

    def __init__(self, shape: StepShape) -> None:
        self._n, self._layout = shape.n, ConicLayout(shape)
        self._solver: Clarabel | None = None

    def factorises_within(self, seconds: float, budget: Budget) -> bool:
        return program_factorises_within(self._layout.P, self._layout.pattern, seconds, budget)

    def solve(self, data: StepData, budget: Budget) -> Vector | None:
        q, A, b = self._layout.arrays(data)
        if self._solver is None:
            self._solver = Clarabel(self._layout.P, q, A, b, self._layout.cones, **_SETTINGS)
        else:
            self._solver.update(q, b, A=A)
        if budget.expired:
            return None
        answer = self._solver.solve(budget)
        # An unfinished solve still gives a useful step: the caller judges it by the true functions.
        return answer.x[: self._n] if answer.outcome in ("solved", "stopped", "failed") else None


def _narrow_and_wide(factors: Sparse) -> tuple[Sparse, Sparse]:
    width = np.diff(factors.indptr)
    wide = width > WIDE_SQUARE
    if 4 * wide.sum() > width.max(initial=0):
        wide[:] = False
    return factors[np.flatnonzero(~wide)], factors[np.flatnonzero(wide)]
