"""A semidefinite relaxation that gains and loses cuts, and is solved afresh each time."""

from dataclasses import replace

import numpy as np

from qcqp.bounds.lifted.tightening import Added, Tightened
from qcqp.bounds.sdr.interior_point import Solves
from qcqp.bounds.sdr.solved import Solved
from qcqp.runtime.arrays import Mask
from qcqp.runtime.budget import Budget

# An interior-point solve takes about `ORDER_COST * order³ + ROW_COST * rows³` seconds.
ORDER_COST, ROW_COST = 2e-8, 4e-10


class ResolvedSdr:
    """As `GrowingSdr`, by the interior-point method or by a CVXPY solver."""

    def __init__(self, problem: Tightened, solver: str | None) -> None:
        self.problem, self.cut_count, self._solver = problem, 0, solver

    def add(self, cuts: Added) -> None:
        self._set_rows(Added.join([self._rows(), cuts]))

    def drop(self, dropped: Mask) -> None:
        kept = np.append(np.ones(self.problem.model.m - self.cut_count, bool), ~dropped)
        self._set_rows(self._rows().take(np.flatnonzero(kept)))

    def solve(self, tol: float, budget: Budget, max_iterations: int | None = None) -> Solved:
        return Solves(self.problem, tol, self._solver, budget).first().solved

    def _rows(self) -> Added:
        return Added(self.problem.model.rows, self.problem.model.lo, self.problem.model.hi)

    def _set_rows(self, rows: Added) -> None:
        problem, own = self.problem, self.problem.model.m - self.cut_count
        self.cut_count = rows.rows.count - own
        model = replace(problem.model, rows=rows.rows, lo=rows.lo, hi=rows.hi)
        replaced = np.append(problem.replaced[:own], np.zeros(self.cut_count, bool))
        self.problem = replace(problem, model=model, replaced=replaced)


def solve_seconds(problem: Tightened) -> float:
    order, rows = float(problem.lifted.sum() + 1), float((~problem.replaced).sum())
    return ORDER_COST * order**3 + ROW_COST * rows**3
