"""The bound is tight for a solver's multipliers, and true for any others."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from qcqp.frontend.convex.conic import ConicForm
from qcqp.frontend.convex.stand_ins import StandIns
from qcqp.runtime.budget import Budget
from qcqp.sets import Boolean
from qcqp.subproblems.conic.curvature import least_curvature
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


def second_differences(n):
    return sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")


BLOCKS = {
    "dominant": np.array([[2.0, 1], [1, 2]]),
    "definite": np.ones((4, 4)) + np.eye(4),
    "singular": np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]]),
    "large": second_differences(800),
}


@pytest.mark.parametrize("block", BLOCKS)
def test_a_coupled_block_that_is_zero_at_the_optimum_keeps_the_bound(block):
    z, w = Boolean(2), cp.Variable(BLOCKS[block].shape[0])
    cost = cp.quad_form(w, BLOCKS[block], assume_PSD=True) + z[0] - z[1]
    problem = cp.Problem(cp.Minimize(cost), [w[:2] <= z + 1, cp.sum(w) == 0])
    assert problem.solve(method="relax") == pytest.approx(-1, abs=1e-7)
    assert problem.status == "optimal"


def test_the_least_curvature_leaves_a_convex_quadratic():
    rng, units = np.random.default_rng(0), np.geomspace(1e-4, 1e4, 21)
    factors = [rng.normal(size=shape) for shape in [(6, 4), (6, 4), (2, 4), (9, 6), (1, 1)]]
    P = sp.block_diag([*(F.T @ F for F in factors), BLOCKS["dominant"]]).toarray()
    order = rng.permutation(21)
    P = P[np.ix_(order, order)]
    least = least_curvature(sp.csr_array(P * np.outer(units, units))) / units**2
    assert np.array_equal(least == 0, (order >= 8) & (order < 12))
    assert np.linalg.eigvalsh(P - np.diag(least))[0] >= -1e-12


@pytest.mark.parametrize("block", ["dominant", "definite", "singular"])
def test_any_point_gives_a_true_bound_on_a_coupled_block(block):
    P, rng = BLOCKS[block], np.random.default_rng(0)
    x, centre = cp.Variable(len(P)), rng.normal(size=len(P))
    program = ConicForm(StandIns([x], []), cp.quad_form(x, P) - 2 * (P @ centre) @ x, []).program()
    for error in np.geomspace(1e-9, 10, 12):
        point = centre + error * rng.normal(size=len(P))
        assert dual_bound(program, point, np.zeros(0)) <= -centre @ P @ centre + 1e-12
