import itertools

import numpy as np
import pytest
import scipy.sparse as sp

from qcqp.improve.coord_descent import CoordDescent
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError

INF = np.inf


def descend(model, x, seed=0, time_limit=None, **options):
    start = np.array(x, float)
    result = CoordDescent(**options).improve(model, start, np.random.default_rng(seed), Budget.of(time_limit))
    assert np.array_equal(start, x)
    return model.assess(result)


def partitioning(unit=1.0, gain=1.0):
    W = np.random.RandomState(1).randn(10, 10)
    rows = [(gain * np.diag(e), None, -gain * unit**2) for e in np.eye(10)]
    return Model.from_arrays((W / unit**2, None, 0), rows, lo=0, hi=0, maximize=True)


def beamforming(rng, unit=1.0, gain=1.0):
    P = [gain * H.T @ H / unit**2 for H in rng.standard_normal((9, 2, 20))]
    lo, hi = gain * np.repeat([[20, -INF], [INF, 2]], [6, 3], axis=1)
    return Model.from_arrays((np.eye(20) / unit**2, None, 0), [(each, None, 0) for each in P], lo=lo, hi=hi)


def assert_no_feasible_neighbour_is_better(model, point, neighbours):
    others = [other for other in map(model.assess, neighbours) if other.feasible]
    assert point.feasible and others
    assert min(other.objective for other in others) >= point.objective - 1e-9


@pytest.mark.parametrize(("unit", "gain"), [(1, 1), (1e9, 1), (1e-9, 1), (1, 1e9), (1, 1e-9)])
def test_partitioning_reaches_the_optimum_and_no_further(unit, gain):
    model, starts = partitioning(unit, gain), unit * np.random.default_rng(0).standard_normal((20, 10))
    points = [descend(model, x) for x in starts]
    assert -min(point.objective for point in points) == pytest.approx(23.16787, abs=5e-6)
    for point in points:
        flips = 1 - 2 * np.eye(10)
        pairs = [a * b for a, b in itertools.combinations(flips, 2)]
        assert_no_feasible_neighbour_is_better(model, point, point.x * [*flips, *pairs])


@pytest.mark.parametrize("seed", range(8))
def test_integer_points_are_one_opt(seed):
    rng = np.random.default_rng(seed)
    objective, *rows = [(rng.standard_normal((5, 5)), rng.standard_normal(5), -4.0) for _ in range(4)]
    model = Model.from_arrays(objective, rows, lower=-4, upper=5, integer=True)
    point = descend(model, 4 * rng.standard_normal(5))
    neighbours = [np.where(e, value, point.x) for e in np.eye(5) for value in range(-4, 6)]
    assert_no_feasible_neighbour_is_better(model, point, neighbours)


def test_binary_variable_stops_at_no_fraction():
    model = Model.from_arrays((None, [-2, -1], 0), [(None, [3, 1], -2)], lower=0, upper=1, integer=True)
    assert descend(model, [0, 0]).x.tolist() == [0, 1]


@pytest.mark.parametrize("seed", range(4))
def test_no_swap_improves_a_cardinality_problem(seed):
    rng = np.random.default_rng(seed)
    objective, rows = (rng.standard_normal((12, 12)), None, 0), [(None, np.full(12, 0.1), -0.5)]
    model = Model.from_arrays(objective, rows, lo=0, hi=0, lower=0, upper=1, integer=True)
    point = descend(model, rng.random(12))
    flips = [np.abs(point.x - a - b) for a, b in itertools.combinations(np.eye(12), 2)]
    assert_no_feasible_neighbour_is_better(model, point, flips)


def test_exchanges_leave_a_poor_assignment():
    A = np.vstack([np.kron(np.eye(5), np.ones(5)), np.kron(np.ones(5), np.eye(5))])
    cost = np.abs(np.subtract.outer(np.arange(5), np.arange(5))).ravel() ** 2
    rows = [(None, a, -1) for a in A]
    model = Model.from_arrays((None, cost, 0), rows, lo=0, hi=0, lower=0, upper=1, integer=True)
    assert np.array_equal(descend(model, np.eye(5)[::-1].ravel()).x, np.eye(5).ravel())


def test_exchanges_project_onto_the_simplex():
    objective = (np.eye(4), -2 * np.array([0.9, 0.5, -1.0, 0.2]), 0)
    model = Model.from_arrays(objective, [(None, np.ones(4), -1)], lo=0, hi=0, lower=0)
    point = descend(model, [0, 0, 3, 1])
    np.testing.assert_allclose(point.x, [0.7, 0.3, 0, 0], atol=1e-5)
    assert point.violation < 1e-11


def test_exchanges_find_the_least_eigenvalue_on_a_sphere():
    P = np.random.default_rng(0).standard_normal((6, 6))
    point = descend(Model.from_arrays((P + P.T, None, 0), [(np.eye(6), None, -1)], lo=0, hi=0), np.ones(6))
    assert point.objective == pytest.approx(np.linalg.eigvalsh(P + P.T)[0], rel=1e-6)
    assert point.violation < 1e-11


def test_exchanges_follow_several_dense_equalities():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((5, 12)), rng.standard_normal(5)
    model = Model.from_arrays((np.eye(12), None, 0), [(None, a, 0) for a in A], lo=b, hi=b)
    point = descend(model, 3 * rng.standard_normal(12))
    assert point.feasible
    np.testing.assert_allclose(point.x, np.linalg.pinv(A) @ b, atol=1e-3)


@pytest.mark.parametrize(("unit", "gain"), [(1, 1), (1e9, 1), (1e-9, 1), (1, 1e9), (1, 1e-9)])
def test_beamforming_ends_on_its_rows_and_not_beyond(unit, gain):
    rng = np.random.default_rng(0)
    model = beamforming(rng, unit, gain)
    for x in (np.zeros(20), unit * rng.standard_normal(20)):
        point = descend(model, x)
        assert point.feasible and point.violation < 1e-11 * gain
        for inward in point.x * (1 - 1e-2 * np.eye(20)[np.abs(point.x) > 0.05 * unit]):
            assert model.violations(inward).max() > 0


def test_epigraph_variable_does_not_block_the_others():
    rows = [(np.diag([1, 2, 0]), [-2, 8, -1], 0)]
    point = descend(Model.from_arrays((None, [0, 0, 1], 0), rows), [5, 5, 0])
    np.testing.assert_allclose(point.x, [1, -2, -9], atol=1e-6)


def test_products_that_are_flat_at_the_start():
    xy = np.array([[0, 1], [0, 0]])
    assert descend(Model.from_arrays((np.eye(2), None, 0), [(xy, None, 0)], lo=1), [0, 0]).feasible
    point = descend(Model.from_arrays((np.eye(2), [-2, -2], 0), [(xy, None, 0)], lo=0, hi=0), [0.3, 0.7])
    assert sorted(point.x) == [0, pytest.approx(1)]


@pytest.mark.parametrize(
    ("objective", "rows"),
    [
        ((-np.eye(2), None, 0), []),
        ((np.array([[1, -9], [0, 1]]), None, 0), []),
        ((None, [-1, -1], 0), [(None, [1, -1], -1), (None, [-1, 1], -1)]),
        ((None, [-1, -1], 0), [(np.diag([0, -1]), [1, 0], 0), (np.diag([-1, 0]), [0, 1], 0)]),
    ],
)
def test_unbounded_problems_end_at_finite_points(objective, rows):
    model = Model.from_arrays(objective, rows)
    point = descend(model, [2, 2.5])
    assert point.feasible and -INF < point.objective < -100


@pytest.mark.parametrize("far", [1e8, 1e200])
def test_far_start_costs_no_accuracy(far):
    model = Model.from_arrays((np.array([[2, 1], [0, 1]]), [-5, -3], 0), [(None, [1, 1], 0)], lo=0.1)
    np.testing.assert_allclose(descend(model, [far, 0.7 * far]).x, [1, 1], atol=1e-5)


def test_infeasible_problem_gives_a_point_of_small_violation():
    model = Model.from_arrays((np.eye(2), None, 0), [(np.eye(2), None, -1), (None, [-1, -1], 4)])
    point = descend(model, [9, -20], num_iters=100)
    assert not point.feasible and point.violation < 2.6


def test_large_sparse_cut_is_one_opt():
    n, rng = 30_000, np.random.default_rng(0)
    W = sp.csr_array((np.ones(3 * n), (np.tile(np.arange(n), 3), rng.integers(n, size=3 * n))), (n, n))
    W = sp.triu(W + W.T, 1)
    laplacian = sp.diags_array((W + W.T).sum(axis=1)) - W - W.T
    model = Model.from_arrays((laplacian, None, 0), lower=0, upper=1, integer=True, maximize=True)
    side = 2 * descend(model, rng.random(n)).x - 1
    assert (side * ((W + W.T) @ side)).max() <= 0


def test_options_and_limits():
    rng = np.random.default_rng(0)
    model, x = beamforming(rng), rng.standard_normal(20)
    for options in ({"phase1": False}, {"num_iters": 0}, {"time_limit": 0}):
        assert np.array_equal(descend(model, x, **options).x, x)
    relaxed = descend(model, x, phase1=False, viol_tol=1e9)
    assert not relaxed.feasible and relaxed.objective < model.assess(x).objective
    assert (model.violations(relaxed.x) <= model.violations(x) + 1e-9).all()
    assert np.array_equal(descend(model, x, seed=3).x, descend(model, x, seed=3).x)


@pytest.mark.parametrize(
    ("name", "value"), [("num_iters", 2.5), ("tol", -1), ("viol_tol", np.nan), ("phase1", "yes")]
)
def test_bad_options_are_named(name, value):
    with pytest.raises(QCQPError, match=name):
        CoordDescent(**{name: value})
