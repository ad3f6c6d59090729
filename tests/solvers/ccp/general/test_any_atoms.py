import itertools
import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar

from qcqp import QCQPError, QCQPWarning, sets
from qcqp.runtime.budget import Budget
from qcqp.solvers.ccp.general import GeneralDcProblem
from qcqp.solvers.ccp.protocol import Variant


def solved(objective, constraints=(), **options):
    problem = cp.Problem(objective, list(constraints))
    value = problem.solve(method="ccp", **{"seed": 0, **options})
    assert problem.status == "optimal_inaccurate"
    assert value == pytest.approx(objective.value, rel=1e-9, abs=1e-14)
    return value


def test_a_mixed_objective_agrees_with_a_grid():
    x, grid = cp.Variable(), np.linspace(0, 3, 300_001)
    value = solved(cp.Minimize(cp.exp(x) - 3 * cp.abs(x - 0.2) + cp.sqrt(x)), [x <= 3], starts=12)
    assert value == pytest.approx(np.min(np.exp(grid) - 3 * np.abs(grid - 0.2) + np.sqrt(grid)), abs=1e-5)


@pytest.mark.parametrize("options", [{}, {"soft_convex": True}, {"solver": "SCS"}, {"line_search": True}])
def test_an_equality_agrees_with_scipy(options):
    x, y = cp.Variable(), cp.Variable()
    value = solved(cp.Minimize(x**2 + (y - 2) ** 2), [y == cp.exp(x), x + y == x + y, x <= 5], **options)
    assert value == pytest.approx(minimize_scalar(lambda t: t**2 + (np.exp(t) - 2) ** 2).fun, abs=1e-4)
    assert y.value == pytest.approx(np.exp(x.value), abs=1e-6)


def test_bilinear_terms_beside_atoms_agree_with_scipy():
    x = cp.Variable(2, bounds=[0.1, 4])
    value = solved(cp.Minimize(cp.exp(x[0]) - cp.log(x[1]) + 2 * x[1]), [x[0] * x[1] + cp.sqrt(x[0]) >= 2])
    row = {"type": "ineq", "fun": lambda v: v[0] * v[1] + np.sqrt(v[0]) - 2}
    peer = minimize(lambda v: np.exp(v[0]) - np.log(v[1]) + 2 * v[1], [1, 1], constraints=row, tol=1e-12)
    assert value == pytest.approx(peer.fun, rel=1e-5)


@pytest.mark.parametrize("scale", [1e-8, 1e7])
def test_scale_does_not_matter(scale):
    z, h = cp.Variable(2, complex=True), np.array([1 + 1j, 2 - 1j]) * scale
    assert solved(cp.Minimize(cp.norm1(z)), [cp.abs(h @ z) >= 1], starts=2) * scale == pytest.approx(5**-0.5)
    x = cp.Variable(2)
    solved(cp.Maximize(cp.sum(cp.log(x))), [cp.norm(x, 4) == scale])
    assert x.value / scale == pytest.approx(2**-0.25, rel=1e-2)
    assert np.linalg.norm(x.value / scale, 4) == pytest.approx(1, rel=1e-6)


def test_a_tiny_constraint_is_not_met_by_zero():
    x = cp.Variable(2)
    dc = GeneralDcProblem(cp.Problem(cp.Minimize(cp.norm1(x)), [cp.norm(x, 3) >= 1e-9]), Variant())
    assert not dc.assess(np.zeros(2)).feasible
    assert dc.assess(np.array([1e-9, 0]) / dc.unit).feasible


@pytest.mark.parametrize("start", [None, np.zeros(3), np.array([-5.0, 2, 1]), np.array([0.0, 0, 1])])
def test_the_optimum_may_lie_where_slopes_are_infinite(start):
    x = cp.Variable(3, value=start)
    assert solved(cp.Minimize(cp.sum(cp.sqrt(x))), [cp.sum(x) == 1]) == pytest.approx(1, abs=1e-4)


def test_a_start_on_a_kink_is_left():
    x = cp.Variable(3, value=np.zeros(3))
    assert solved(cp.Maximize(cp.norm1(x)), [cp.norm(x) <= 1]) == pytest.approx(3**0.5, rel=1e-5)


def test_a_far_and_narrow_domain_is_found():
    x, grid = cp.Variable(), np.linspace(1000, 1001, 100_001)[1:-1]
    value = solved(cp.Maximize(cp.log(x - 1000) + cp.log(1001 - x) + cp.abs(x - 999)))
    assert value == pytest.approx(np.max(np.log(grid - 1000) + np.log(1001 - grid) + grid - 999), abs=1e-4)


def test_an_empty_domain_is_an_error():
    x = cp.Variable(value=1.0)
    with pytest.raises(QCQPError, match="every atom is defined"):
        cp.Problem(cp.Minimize(cp.sqrt(x - 2) + cp.sqrt(-x))).solve(method="ccp")
    assert x.value == 1


def test_a_weak_penalty_does_not_let_the_iterates_escape():
    x = cp.Variable()
    assert solved(cp.Maximize(x**4), [cp.sqrt(x) <= 2]) == pytest.approx(256, rel=1e-5)


def test_an_unbounded_problem_gets_a_warning():
    x = cp.Variable(value=2.0)
    with pytest.warns(QCQPWarning, match="unbounded"):
        cp.Problem(cp.Minimize(cp.abs(x) - x**4)).solve(method="ccp", seed=0)


def test_attributes_are_kept():
    X = cp.Variable((3, 3), PSD=True)
    value = solved(cp.Minimize(cp.log_det(X + np.eye(3))), [cp.trace(X) == 1])
    assert value == pytest.approx(np.log(2), rel=1e-6)
    y = cp.Variable(2, nonpos=True, bounds=[-2, 1])
    assert solved(cp.Maximize(cp.sum(cp.exp(y)))) == pytest.approx(2)


@pytest.mark.parametrize("loss", [cp.abs, cp.square])
def test_a_source_is_located_from_its_distances(loss):
    x, beacons = cp.Variable(2), np.array([[0, 0], [1, 0], [0, 1.0]])
    distances = np.linalg.norm(beacons - [0.3, 0.4], axis=1)
    solved(cp.Minimize(sum(loss(cp.norm(x - a) - d) for a, d in zip(beacons, distances))), starts=2)
    assert x.value == pytest.approx([0.3, 0.4], abs=3e-3)


def test_the_basic_procedure_stays_in_the_basin_of_its_start():
    x = cp.Variable(value=-3.0)
    assert solved(cp.Minimize(cp.abs(x - 0.5)), [x**4 >= 1], penalty=False) == pytest.approx(1.5, rel=1e-5)


@pytest.mark.parametrize("cutting", [False, "violated", "largest"])
def test_cutting_planes_change_nothing(cutting):
    x, centres = cp.Variable(2, value=np.array([0.0, 3.0])), np.linspace([-2, 0], [2, 0], 41)
    apart = cp.sum(cp.abs(x[None] - centres), axis=1) >= 1
    value = solved(cp.Minimize(cp.norm(x - np.array([0.05, 0.5]))), [apart], cutting_planes=cutting)
    assert value == pytest.approx(0.45, rel=1e-4)


@pytest.mark.parametrize("make", [lambda: cp.Variable(4, boolean=True), lambda: sets.Boolean(4)])
def test_booleans_agree_with_enumeration(make):
    b, t, costs = make(), cp.Variable(), np.array([1.0, 2, 3, 4])
    value = solved(cp.Minimize(cp.exp(t) + costs @ b), [t >= 2.5 - cp.sum(b)])
    best = min(np.exp(2.5 - sum(v)) + costs @ v for v in itertools.product([0, 1], repeat=4))
    assert value == pytest.approx(best, rel=1e-6) and set(b.value) <= {0, 1}


@pytest.mark.parametrize("make", [lambda: cp.Variable(2, integer=True), lambda: sets.Card(2, k=1, M=1)])
def test_other_discrete_variables_are_never_relaxed(make):
    with pytest.raises(QCQPError, match="only in a quadratic problem"):
        GeneralDcProblem(cp.Problem(cp.Minimize(cp.sum(cp.exp(make())))), Variant())


def test_a_term_of_unknown_curvature_is_named_with_its_constraint():
    x = cp.Variable(value=3.0)
    problem = cp.Problem(cp.Minimize(x), [x >= 0, cp.log(cp.exp(x) + x) <= 2])
    with pytest.raises(QCQPError, match="constraint 1, the atom log has unknown curvature.*t == argument"):
        problem.solve(method="ccp")
    assert x.value == 3


def test_bad_numbers_are_named():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.sqrt(x))), [x <= np.inf, cp.exp(x) >= np.array([1, np.inf])])
    with pytest.raises(QCQPError, match="infinite coefficient in constraint 1"):
        problem.solve(method="ccp")


def test_a_pickled_problem_takes_the_same_step():
    x = cp.Variable(2)
    dc = GeneralDcProblem(
        cp.Problem(cp.Minimize(cp.sum(cp.exp(x))), [cp.sum(cp.sqrt(x + 3)) == 3]), Variant()
    )
    steps = [
        each.convexification().minimise(np.array([0.5, 0.2]), np.ones(2), Budget())
        for each in (dc, pickle.loads(pickle.dumps(dc)))
    ]
    np.testing.assert_array_equal(*steps)


def test_the_factors_of_a_product_may_have_different_units():
    x, y = cp.Variable(), cp.Variable()
    assert solved(cp.Minimize(1e-6 * cp.abs(x) + 1e6 * cp.abs(y)), [x * y >= 1]) == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("symmetric", [True, False])
def test_a_likelihood_has_one_cone_and_ends_at_the_sample_covariance(symmetric):
    Y, weights = np.random.default_rng(0).normal(size=(7, 3)), np.arange(1.0, 8) / 28
    S = cp.Variable((3, 3), symmetric=symmetric)
    objective = cp.Minimize(cp.log_det(S) + weights @ cp.hstack([cp.matrix_frac(y, S) for y in Y]))
    cones = GeneralDcProblem(cp.Problem(objective), Variant()).subproblem._base.cones
    assert sorted(cones.semidefinite) == [3, 6]  # the domain, and all samples together
    solved(objective)
    np.testing.assert_allclose(S.value, (weights * Y.T) @ Y, atol=1e-2)


def test_fractions_of_both_signs_keep_their_values():
    Y, S = np.random.default_rng(0).normal(size=(5, 2)), cp.Variable((2, 2), symmetric=True)
    cost = np.array([1.0, -2, 3, -1, 0]) @ cp.hstack([cp.matrix_frac(y, S) for y in Y])
    dc = GeneralDcProblem(cp.Problem(cp.Minimize(cost + cp.matrix_frac(Y.T, S))), Variant())
    S.value = np.array([[2, 0.5], [0.5, 1]])
    assert dc.assess(dc.given()).objective == pytest.approx(
        cost.value + np.trace(Y @ np.linalg.solve(S.value, Y.T))
    )


def test_a_start_on_the_wrong_side_of_obstacles_is_not_the_last_word():
    path = cp.Variable((9, 2), value=np.column_stack([np.linspace(0, 8, 9), [0, *[5] * 7, 0]]))
    steps = cp.norm(path[1:] - path[:-1], axis=1)
    clear = cp.norm(path - np.tile([4, 2.5], (9, 1)), 1, axis=1) >= 2
    rows = [path[0] == 0, path[8] == np.array([8, 0]), clear]
    assert solved(cp.Minimize(cp.max(steps)), rows) == pytest.approx(1, rel=1e-5)


def test_a_fractional_boolean_counts_as_a_violation():
    b = cp.Variable(boolean=True)
    problem = cp.Problem(cp.Minimize(cp.exp(b)), [100 * b == 30])
    with pytest.warns(QCQPWarning, match="no feasible point"):
        problem.solve(method="ccp", seed=0, max_iter=5, max_slack=1e-3)
    assert problem.solver_stats.extra_stats.violation == pytest.approx(0.3)
