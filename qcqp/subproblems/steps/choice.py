"""Which of our solvers takes a convex subproblem."""

from functools import cached_property

import numpy as np

from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.fill import WORK_PER_SECOND
from qcqp.subproblems.steps.box import BoxSolver
from qcqp.subproblems.steps.conic import ConicSolver
from qcqp.subproblems.steps.dense import DenseSolver
from qcqp.subproblems.steps.external import CvxpySolver
from qcqp.subproblems.steps.first_order import FirstOrderSolver
from qcqp.subproblems.steps.form import StepData, StepShape, StepSolver
from qcqp.subproblems.steps.sparse import SLICE, SparseSolver

# One nonzero costs an iteration of Clarabel about as much as this many dense multiplications.
NONZERO_COST = 3000
# The same for a multiplication of the sparse solver, and for the interpreter in a dense iteration.
SPARSE_COST, DENSE_OVERHEAD = 8, 4e6
# The most entries in the dense solver's matrices.
DENSE_ENTRIES = 2e7
# Clarabel's factor may cost as much as a full one of this order: some seconds, in each of its iterations.
MOST_FILLED = 3000
# Our solver is dropped once its failures outnumber its successes by this many.
PATIENCE = 2


class OwnSolver:
    """The cheapest of our own solvers and Clarabel, which also takes over when ours give up."""

    def __init__(self, shape: StepShape) -> None:
        self._shape, self._credit = shape, PATIENCE
        self._box, self._box_credit = BoxSolver(shape) if BoxSolver.suits(shape) else None, PATIENCE
        self._last: StepSolver | None = None

    @cached_property
    def _first(self) -> StepSolver | None:
        return _cheaper_than_clarabel(self._shape)

    def solve(self, data: StepData, budget: Budget) -> Vector | None:
        if self._box is not None and self._box_credit > 0:
            step = self._box.solve(data, budget)
            self._box_credit += -1 if step is None else 1
            if step is not None:
                return step
        if self._first is not None and self._credit > 0:
            step = self._first.solve(data, budget)
            self._credit += -1 if step is None else 1
            if step is not None or budget.expired:
                return step
        self._last = self._last or _last_resort(self._shape, budget)
        return self._last.solve(data, budget)


def step_solver(shape: StepShape, name: str | None = None) -> StepSolver:
    """Our own solvers, behind the CVXPY solver of this name if there is one."""
    return OwnSolver(shape) if name is None else CvxpySolver(shape, name, OwnSolver(shape))


def _last_resort(shape: StepShape, budget: Budget) -> StepSolver:
    conic = ConicSolver(shape)
    fits = conic.factorises_within(MOST_FILLED**3 / 3 / WORK_PER_SECOND, budget)
    return conic if fits else FirstOrderSolver(shape)


def _cheaper_than_clarabel(shape: StepShape) -> StepSolver | None:
    n, objective = shape.n, shape.objective_factors
    lines = shape.inequalities + shape.factors.shape[0]
    gram = min(float(np.sum(np.diff(objective.indptr).astype(float) ** 2)), n * n) / 2
    conic = NONZERO_COST * (gram + shape.pattern.nnz + shape.factors.nnz + 4 * (n + lines))
    fits = n * (n + shape.m + lines + objective.shape[0]) <= DENSE_ENTRIES
    dense = n * (n + 100) * (lines + n / 3) if fits else np.inf
    sparse = SparseSolver(shape)
    if sparse.work <= min(SLICE, min(conic, dense + DENSE_OVERHEAD) / SPARSE_COST):
        return sparse
    return DenseSolver(shape) if dense <= conic else None
