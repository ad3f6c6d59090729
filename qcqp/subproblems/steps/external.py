"""The convex subproblem sent through CVXPY, to the solver that the user named."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from qcqp.runtime.arrays import Indices, Sparse, Vector, owners
from qcqp.runtime.budget import Budget
from qcqp.subproblems.external import solve_with
from qcqp.subproblems.steps.form import PROXIMAL, StepData, StepShape, StepSolver


def summed_squares(factors: Sparse, owner: Indices, count: int, x: Any) -> Any:
    """For each of `count` owners, the sum of its squares of `factors @ x`."""
    if not len(owner):
        return np.zeros(count)
    adds = sp.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))), (count, len(owner)))
    return adds @ cp.square(factors @ x)


class CvxpySolver:
    """If the named solver fails once, `fallback` takes that subproblem and all later ones."""

    def __init__(self, shape: StepShape, name: str, fallback: StepSolver) -> None:
        self._shape, self._name, self._fallback, self._failed = shape, name, fallback, False

    def solve(self, data: StepData, budget: Budget) -> Vector | None:
        if not self._failed:
            step = cp.Variable(self._shape.n)
            if solve_with(self._problem(step, data), self._name, budget):
                return step.value
            self._failed = True
        return self._fallback.solve(data, budget)

    def _problem(self, d: Any, data: StepData) -> Any:
        """Built afresh: with a parameter for each slope, CVXPY's memory grows as their number squared."""
        shape, pattern = self._shape, self._shape.pattern
        soft, inequalities = shape.soft, shape.inequalities
        slopes = sp.csr_array((data.slopes, (owners(pattern.indptr), pattern.indices)), pattern.shape)
        cost = data.gradient @ d + PROXIMAL * cp.sum_squares(d)
        if shape.objective_factors.shape[0]:
            cost += cp.sum_squares(shape.objective_factors @ d)
        constraints = []
        if inequalities:
            rows = data.values[:inequalities] + slopes[:inequalities] @ d
            rows += summed_squares(shape.factors, shape.factor_row, inequalities, d)
            if soft:
                cost += data.penalty @ cp.pos(rows[:soft])
            if soft < inequalities:
                constraints.append(rows[soft:] <= 0)
        if inequalities < shape.m:
            constraints.append(data.values[inequalities:] + slopes[inequalities:] @ d == 0)
        if len(shape.has_lower):
            constraints.append(d[shape.has_lower] >= data.lower)
        if len(shape.has_upper):
            constraints.append(d[shape.has_upper] <= data.upper)
        return cp.Problem(cp.Minimize(cost), constraints)
