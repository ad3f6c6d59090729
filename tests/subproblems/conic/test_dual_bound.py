"""The bound is tight for a solver's multipliers, and true for any others."""

import cvxpy as cp
import numpy as np
import pytest

from qcqp.frontend.convex.conic import ConicForm
from qcqp.frontend.convex.stand_ins import StandIns
from qcqp.runtime.budget import Budget
from qcqp.subproblems.conic.dual_bound import dual_bound
from qcqp.subproblems.conic.solver import ConicProgramSolver

CONES = {
    "zero": lambda x: x[0] + 2 * x[1] == x[2] + 1,
    "nonneg": lambda x: x[0] + 2 * x[1] <= x[2],
    "second order": lambda x: cp.SOC(x[2], x[:2]),
    "semidefinite": lambda x: cp.bmat([[x[2], x[0]], [x[0], 2 - x[1]]]) >> 0,
    "exponential": lambda x: cp.ExpCone(x[0], x[1], x[2]),
    "power": lambda x: cp.PowCone3D(x[2], x[1], x[0], 0.3),
    "general power": lambda x: cp.PowConeND(x[1:], x[0], np.array([0.3, 0.7])),
}


@pytest.mark.parametrize("name", [None, "CLARABEL"])
@pytest.mark.parametrize("cone", CONES)
def test_any_multipliers_give_a_bound(cone, name):
    x, rng = cp.Variable(3), np.random.default_rng(0)
    cost, rows = np.array([-3.0, -1, 2]) @ x + cp.sum_squares(x) / 2, [CONES[cone](x), x >= -2, x <= 2]
    best = cp.Problem(cp.Minimize(cost), rows).solve(cp.CLARABEL)
    program, solver = ConicForm(StandIns([x], []), cost, rows).program(), ConicProgramSolver(name)
    point, y = solver.solve(program, Budget()).x, solver.multipliers
    assert dual_bound(program, point, y) == pytest.approx(best, abs=1e-6)
    for error in np.geomspace(1e-4, 10, 12):
        near = (v + error * rng.standard_normal(len(v)) for v in (point, y))
        assert -np.inf < dual_bound(program, *near) <= best + 1e-7


def test_a_slope_towards_no_bound_leaves_none():
    x = cp.Variable(2)
    program = ConicForm(StandIns([x], []), x[0] + 1e-6 * x[1], [x[0] >= 1, cp.sum(x) >= -1e9]).program()
    assert dual_bound(program, np.array([1.0, 0.0]), np.array([1.0, 0.0])) == -np.inf
