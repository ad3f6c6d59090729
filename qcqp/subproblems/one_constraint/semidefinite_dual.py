"""The dual of a one-constraint problem as a semidefinite program, for the solver that the user named."""

import math
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from qcqp.runtime.budget import Budget
from qcqp.subproblems.external import solve_with
from qcqp.subproblems.one_constraint.dense_quadratic import Quadratic


class Dual(NamedTuple):
    value: float
    multiplier: float


def solve_semidefinite_dual(
    f: Quadratic, g: Quadratic, lo: float, hi: float, solver: str, budget: Budget
) -> Dual | None:
    """The solver's word on the dual of minimising f subject to `lo <= g <= hi`. None if it finds nothing."""
    F, G = (np.block([[h.P, 0.5 * h.q[:, None]], [0.5 * h.q, np.array([0.0])]]) for h in (f, g))
    f_size, g_size = np.abs(F).max() or 1.0, np.abs(G).max() or 1.0
    multiplier, least, corner = cp.Variable(), cp.Variable(), np.zeros(F.shape)
    corner[-1, -1] = 1.0
    price = cp.Variable()  # at least λ times the side that its sign selects
    constraints = [F / f_size + multiplier * (G / g_size) - least * corner >> 0]
    for side, wrong_sign in ((lo, -multiplier), (hi, multiplier)):
        finite = math.isfinite(side)
        constraints.append(price >= multiplier * (side - g.r) / g_size if finite else wrong_sign <= 0)
    problem = cp.Problem(cp.Maximize(least - price), constraints)
    if not solve_with(problem, solver, budget) or multiplier.value is None:
        return None
    if not np.isfinite([multiplier.value, problem.value]).all():
        return None
    return Dual(f.r + f_size * problem.value, float(multiplier.value) * f_size / g_size)
