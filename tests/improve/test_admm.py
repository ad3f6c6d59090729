import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from qcqp.frontend.parsed import ParsedProblem
from qcqp.improve import admm
from qcqp.improve.admm import Admm, reach_feasibility
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError
from qcqp.subproblems.consensus.splitting import splitting
from qcqp.subproblems.consensus.state import Consensus
from tests.cases import applications

INF = np.inf


def run(model, x=None, seed=0, time_limit=None, **options):
    rng = np.random.default_rng(seed)
    start = rng.standard_normal(model.n) * model.scaling.variable if x is None else np.array(x, float)
    start.flags.writeable = False
    return model.assess(Admm(**options).improve(model, start, rng, Budget.of(time_limit)))


def parsed(objective, constraints):
    return ParsedProblem(cp.Problem(objective, constraints)).model


@pytest.fixture
def unrestored(monkeypatch):
    """The raw iterates that ADMM hands to the Newton projection, which would hide their faults."""
    handed, restore = [], admm.restore_feasibility

    def recording(model, z, budget):
        handed.append(z)
        return restore(model, z, budget)

    monkeypatch.setattr(admm, "restore_feasibility", recording)
    return handed


def secondary_user_beamforming(row_gain=1.0, unit=1.0):
    """Park and Boyd's Table 2. The SDR bound is 1.2658."""
    rng = np.random.RandomState(1)
    HR, HI, GR, GI = rng.randn(10, 50), rng.randn(10, 50), rng.randn(5, 50), rng.randn(5, 50)
    x = unit * cp.Variable(100)

    def power(R, I):
        return row_gain * (cp.square(np.hstack([R, I]) @ x) + cp.square(np.hstack([-I, R]) @ x))

    return parsed(
        cp.Minimize(cp.sum_squares(x)), [power(HR, HI) >= 20 * row_gain, power(GR, GI) <= 2 * row_gain]
    )


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("n", [6, 25, 300])  # the last has a sparse z-update
@pytest.mark.parametrize("seed", range(2))
def test_convex_problems_agree_with_clarabel(n, seed, unrestored):
    rng, x = np.random.default_rng(seed), cp.Variable(n)

    def matrix(rows):
        return sp.random_array((rows, n), density=min(1, 4 / n), rng=rng) + sp.eye_array(rows, n)

    inside = rng.uniform(-0.5, 0.5, n)
    A, C, F = matrix(n // 4), matrix(n // 2), matrix(3)
    constraints = [A @ x == A @ inside, C @ x <= C @ inside + 0.1, x >= -1, x[: n // 2] <= 0.6]
    constraints += [cp.sum_squares(F @ (x - inside)) <= 0.2, cp.sum_squares(x) <= inside @ inside + 0.1 * n]
    objective = cp.sum_squares(matrix(n // 2) @ x - 1) + rng.standard_normal(n) @ x
    problem = cp.Problem(cp.Minimize(objective), constraints)
    model = ParsedProblem(problem).model
    point = run(model, seed=seed)
    assert point.feasible
    assert point.objective == pytest.approx(problem.solve(solver=cp.CLARABEL), rel=1e-4, abs=1e-4)
    assert model.working.violations(unrestored[0]).max() < 1e-3


@pytest.mark.parametrize("options", [{}, {"rho": np.sqrt(15)}, {"phase1": False}])
def test_secondary_user_beamforming_comes_near_the_bound(options):
    model = secondary_user_beamforming()
    points = [run(model, seed=seed, **options) for seed in range(8)] + [run(model, np.zeros(100), **options)]
    assert all(point.feasible and 1.2657 < point.objective < 1.45 for point in points)
    assert min(point.objective for point in points) < 1.305


@pytest.mark.parametrize("row_gain, unit", [(1e9, 1), (1e-9, 1), (1, 1e9), (1, 1e-9), (1e9, 1e-9)])
def test_units_do_not_matter(row_gain, unit):
    model = secondary_user_beamforming(row_gain, unit)
    points = [run(model, seed=seed) for seed in range(4)]
    assert all(point.feasible for point in points)
    assert min(point.objective for point in points) == pytest.approx(1.2968, abs=2e-3)


@pytest.mark.parametrize("unit", [2.0**-30, 1.0, 2.0**30])
def test_rho_is_in_the_papers_convention_and_the_users_units(unit, unrestored):
    # One z-update from x = a, u = 0 minimises ‖z‖² + rho ‖z - a‖², whatever the copy then does.
    model = Model.from_arrays((np.eye(2), None, 0), lower=-4 * unit, upper=4 * unit)
    run(model, [unit, 2 * unit], rho=3, num_iters=1)
    assert unrestored[0] * model.scaling.variable / unit == pytest.approx([0.75, 1.5], abs=1e-5)


@pytest.mark.parametrize("rho", [1e-300, 1e-6, 1e300])
def test_an_extreme_rho_is_brought_into_range(rho):
    model = Model.from_arrays((np.diag([-3.0, 1]), None, 0), [(np.eye(2), None, -1)])
    point = run(model, [0.5, 0.5], rho=rho)
    assert point.feasible and point.objective <= (-3 + 1e-5 if rho < 1 else -0.5)


def partitioning(rotation):
    rows = [(np.outer(axis, axis), None, 0) for axis in rotation]
    return Model.from_arrays((None, np.zeros(3), 0), rows, lo=1, hi=1)


# Rotated, the rows no longer are domains, and each has a copy as in the paper.
ROTATIONS = [np.eye(3), np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]]


@pytest.mark.parametrize("rotation", ROTATIONS)
@pytest.mark.parametrize("noise", [0, 1e-9, 1e-2])
def test_the_papers_cycle_is_left(rotation, noise):
    model, rng = partitioning(rotation), np.random.default_rng(0)
    z = rotation.T @ np.full(3, 1 / 3) + noise * rng.standard_normal(3)
    state = Consensus(splitting(model, Budget()), z)
    # Copy i is z but for coordinate i, which is -1 with a multiplier of 2/3.
    side = np.sign((state.splitting.basis.toarray() * rotation).sum(axis=1))
    state.x[:3], state.u[:3] = -side, 2 / 3 * side
    reached = reach_feasibility(state, 50, rng, Budget())
    assert abs(rotation @ reached) == pytest.approx(1, abs=1e-4)
    assert run(model, z).feasible


@pytest.mark.parametrize("seed", range(5))
def test_a_penalty_that_would_cycle_is_raised(seed, unrestored):
    # On the rotated cube, a penalty below the objective's curvature has no fixed point.
    rotation = ROTATIONS[1]
    rows = [(np.outer(axis, axis), None, 0) for axis in rotation]
    model = Model.from_arrays((np.eye(3), None, 0), rows, lo=1, hi=1)
    run(model, seed=seed, rho=0.05, phase1=False)
    assert model.working.violations(unrestored[0]).max() < 1e-4


def test_symmetric_starts():
    product = Model.from_arrays((np.eye(2), [-2, -2], 2), [([[0, 1], [0, 0]], None, 0)], lo=0, hi=0)
    outside = Model.from_arrays((np.diag([3.0, 2, 1]), None, 0), [(np.eye(3), None, 0)], lo=4)
    for point, optimum in [(run(product, [1, 1]), 1), (run(outside, np.zeros(3)), 4)]:
        assert point.feasible and point.objective == pytest.approx(optimum, abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("cardinality", [False, True])
def test_binary_problems_come_near_enumeration(seed, cardinality):
    rng = np.random.default_rng(seed)
    P, q = rng.standard_normal((12, 12)), rng.standard_normal(12)
    points = np.array(list(itertools.product([0, 1], repeat=12)))
    points = points[points.sum(axis=1) == 5] if cardinality else points
    rows = [(None, np.ones(12), -5)] * cardinality
    model = Model.from_arrays((P, q, 0), rows, lo=0, hi=0, lower=0, upper=1, integer=True)
    point = run(model, seed=seed)
    assert point.feasible and point.objective <= np.sort(((points @ P + q) * points).sum(axis=1))[2] + 1e-9


def test_every_kind_of_domain_with_a_range_and_an_unused_variable():
    k, level, away, fixed, free = (
        cp.Variable(integer=True),
        *(cp.Variable() for _ in range(3)),
        cp.Variable(2),
    )
    objective = (k - 2.4) ** 2 + (level - 1) ** 2 + (away - 0.3) ** 2 + fixed**2 + free[0] ** 2
    constraints = [cp.FiniteSet(level, [-1, 0.5, 4]), away**2 >= 1, fixed == 2]
    point = run(parsed(cp.Minimize(objective), [*constraints, fixed * free[0] >= 1, fixed * free[0] <= 3]))
    assert point.feasible and point.objective == pytest.approx(0.16 + 0.25 + 0.49 + 4 + 0.25, abs=1e-5)


def test_an_optimal_start_is_not_traded_for_one_that_leans_on_the_tolerance():
    model = Model.from_arrays((None, [1, 1], 0), lower=1, upper=2, integer=True)
    assert all(run(model, [1, 1], seed=seed).x.tolist() == [1, 1] for seed in range(8))


def test_no_rows_and_no_objective():
    assert run(Model.from_arrays((np.eye(2), [-2, 4], 0))).x == pytest.approx([1, -2], abs=1e-5)
    assert run(Model.from_arrays((None, np.zeros(2), 0), [([[1, 3], [0, -1]], None, 0)], lo=2, hi=3)).feasible


@pytest.mark.parametrize("P", [None, -np.eye(2), [[0, 1], [0, 0]]])
@pytest.mark.parametrize("rows", [[], [(-np.eye(2), None, 1)]])
@pytest.mark.parametrize("integer", [False, True])
def test_an_unbounded_problem_gives_a_finite_point(P, rows, integer):
    point = run(Model.from_arrays((P, [1, -1], 0), rows, integer=integer), [2, 2], num_iters=300)
    assert point.feasible and np.isfinite(point.x).all() and -INF < point.objective < -10


def test_an_infeasible_problem_gives_a_smaller_violation():
    rows = [(np.eye(2), None, -1), (-np.eye(2), None, 4)]
    point = run(Model.from_arrays((None, [1, 0], 0), rows), [30, 40], num_iters=200)
    assert not point.feasible and 1.5 <= point.violation < 3.1


@pytest.mark.parametrize(
    "name, gap",
    [
        ("multicast_beamforming", 0.1),
        ("max_min_beamforming", 0.1),
        ("reflecting_surface", 1e-4),
        ("phase_retrieval", 1e-4),
        ("power_flow", 0.02),
        ("sparse_portfolio", 0.02),
        ("drone_trajectories", 0.02),
    ],
)
def test_applications_from_random_starts(name, gap):
    model = ParsedProblem(getattr(applications, name)()).model
    known = next(value for title, _, value, _ in applications.APPLICATIONS if title == name)
    points = [run(model, seed=seed) for seed in range(4)]
    assert all(point.feasible for point in points)
    assert min(abs(model.evaluate(point.x)[0] / known - 1) for point in points) < gap


def test_a_seed_repeats_and_a_second_call_is_no_worse():
    model = secondary_user_beamforming()
    first = run(model, seed=3)
    assert np.array_equal(first.x, run(model, seed=3).x)
    assert not first.better_than(run(model, first.x))


def test_without_time_the_start_comes_back():
    start = np.ones(100)
    assert np.array_equal(run(secondary_user_beamforming(), start, time_limit=0).x, start)


@pytest.mark.parametrize("options", [{"num_iters": 0}, {"num_iters": 2}, {"tol": 10.0}, {"viol_lim": 1e-12}])
def test_options_that_end_the_iterations_early(options):
    model = secondary_user_beamforming()
    early = run(model, **options)
    assert early.feasible and early.objective > run(model).objective + 1e-3


@pytest.mark.parametrize(
    "name, value",
    [
        *[("rho", value) for value in (0, -1, np.nan, INF, "1")],
        *[("num_iters", value) for value in (-1, 2.5, None)],
        *[("tol", -1), ("tol", None), ("viol_lim", 0), ("viol_lim", np.nan), ("phase1", "yes")],
    ],
)
def test_bad_options_are_named(name, value):
    with pytest.raises(QCQPError, match=name):
        Admm(**{name: value})
