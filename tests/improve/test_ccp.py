import itertools
import sys
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from qcqp import CCP, QCQP
from qcqp.frontend.parsed import ParsedProblem
from qcqp.improve import ccp
from qcqp.improve.ccp import Ccp
from qcqp.improve.convex_concave.convexification import QuadraticConvexification
from qcqp.improve.convex_concave.domain_penalty import DomainPenalty
from qcqp.improve.convex_concave.penalty_loop import Schedule, penalty_ccp
from qcqp.improve.convex_concave.split_problem import SplitProblem
from qcqp.model.domains import Domains, Gaps
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError, QCQPWarning
from qcqp.subproblems.splits import SPLITS, split_functions
from qcqp.subproblems.steps import choice
from qcqp.subproblems.steps.choice import OwnSolver
from tests.cases.applications import APPLICATIONS


@pytest.fixture(params=["sparse", "dense", "conic"])
def either_solver(request, monkeypatch):
    if request.param != "sparse":
        monkeypatch.setattr(choice, "SLICE", 0)
    if request.param == "conic":
        monkeypatch.setattr(choice, "DENSE_ENTRIES", 0)


def improved(model, x=None, budget=None, **options):
    start = np.zeros(model.n) if x is None else np.array(x, float)
    start.flags.writeable = False
    return model.assess(Ccp(**options).improve(model, start, np.random.default_rng(0), budget or Budget()))


def symmetric(rng, n):
    A = rng.standard_normal((n, n))
    return A + A.T


def on_sphere(P):
    return Model.from_arrays((P, None, None), [(np.eye(len(P)), None, None)], lo=1, hi=1)


def distance_to(target):
    target = np.array(target, float)
    return np.eye(len(target)), -2 * target, target @ target


def hyperbola(gain=1.0, unit=1.0):
    """The least x² + y² with xy >= 1 is 2."""
    scale = np.diag([unit, 1.0])
    row = gain * scale @ np.array([[0, 1], [0, 0]]) @ scale
    return Model.from_arrays((scale @ scale, None, None), [(row, None, None)], lo=gain)


@pytest.mark.parametrize("seed", range(3))
def test_convex_problems_are_solved_to_optimality(seed, either_solver):
    rng, n = np.random.default_rng(seed), 8
    B, C, a, q = (rng.standard_normal(shape) for shape in [(3, n), (5, n), n, n])
    x = cp.Variable(n)
    constraints = [cp.sum_squares(C @ x) <= 2, a @ x == 0.3, x >= -1, x <= 2]
    optimum = cp.Problem(cp.Minimize(cp.sum_squares(B @ x) + q @ x), constraints).solve(solver="CLARABEL")
    rows = [(-C.T @ C, None, None), (None, a, None)]
    model = Model.from_arrays((B.T @ B, q, None), rows, lo=[-2, 0.3], hi=[np.inf, 0.3], lower=-1, upper=2)
    point = improved(model, 5 * rng.standard_normal(n))
    assert point.feasible and point.objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("split", SPLITS)
def test_the_least_eigenvalue_is_found_from_zero(split, either_solver):
    P = symmetric(np.random.default_rng(1), 6)
    point = improved(on_sphere(P), split=split)
    assert point.feasible and point.objective == pytest.approx(np.linalg.eigvalsh(P)[0], rel=1e-4)


@pytest.mark.parametrize("split", SPLITS)
def test_descent_from_a_feasible_start_is_monotone_and_feasible(split):
    rng, n = np.random.default_rng(2), 8
    rows = [(symmetric(rng, n), rng.standard_normal(n), -1.0) for _ in range(5)]
    model = Model.from_arrays((symmetric(rng, n), rng.standard_normal(n), None), rows, lower=-1, upper=1)
    problem = SplitProblem(model, split_functions(model.functions, split, Budget()))
    tau = np.full(problem.soft, 1e3)
    convexification = QuadraticConvexification(problem, OwnSolver)
    iterates = penalty_ccp(convexification, np.zeros(n), Schedule(tau, tau, 1.5, 40, 1e-6), rng, Budget())
    objectives, violations = np.transpose([model.evaluate(x) for x in iterates])
    assert len(objectives) > 5 and objectives[-1] < objectives[0] < 0
    assert np.diff(objectives).max() <= 1e-6 and violations.max() <= 1e-6


@pytest.mark.parametrize(("gain", "unit"), [(1, 1), (1e9, 1), (1e-9, 1), (1, 1e9), (1, 1e-9)])
def test_units_do_not_matter(gain, unit):
    point = improved(hyperbola(gain, unit))
    assert point.feasible and point.objective == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize(("target", "least"), [([0.3, 0.4], 0.25), ([3, 4], 9), ([0.9, 1.2], 0)])
def test_a_range_binds_on_either_side(target, least, either_solver):
    point = improved(Model.from_arrays(distance_to(target), [(np.eye(2), None, None)], lo=1, hi=4))
    assert point.feasible and point.objective == pytest.approx(least, abs=1e-4)


def test_every_kind_of_domain(either_solver):
    gaps = Gaps.join(
        Gaps.around(np.array([2]), np.array([-3.0, -1.0, 0.5, 4.0])),
        Gaps(np.array([3]), np.array([-1.0]), np.array([2.0])),
    )
    lower, upper = [0, -np.inf, -np.inf, -np.inf, 7, 0], [1, np.inf, np.inf, np.inf, 7, 1]
    domains = Domains.build(6, lower, upper, [1, 1, 0, 0, 0, 0], gaps)
    model = replace(Model.from_arrays(distance_to([0.7, -12.3, 1.1, 0.9, 0, 0.25])), declared=domains)
    np.testing.assert_allclose(improved(model).x, [1, -12, 0.5, 2, 7, 0.25], atol=1e-5)


def test_hinges_touch_the_gap_penalty_and_lie_above_it():
    domains = Domains.build(1, gaps=Gaps.around(np.array([0]), np.array([0.0, 2.0, 4.0, 6.0])))
    penalty, grid = DomainPenalty(domains), np.linspace(0, 6, 121)
    truth = np.array([penalty.values(np.array([x]))[0] for x in grid])
    np.testing.assert_allclose(truth, (grid % 2) * (2 - grid % 2), atol=1e-12)
    for anchor, at_anchor in zip(grid, truth):
        values, slopes = penalty.hinges(np.array([anchor]))
        pull = np.maximum(values[:, None] + slopes[:, None] * (grid - anchor), 0).sum(axis=0)
        assert (pull - np.maximum(values, 0).sum() + at_anchor >= truth - 1e-12).all()


def test_a_symmetric_start_reaches_a_balanced_cut():
    n = 6
    W = np.kron(np.eye(2), np.ones((3, 3))) - np.eye(n)
    rows = [(np.diag(e), None, -1.0) for e in np.eye(n)] + [(None, np.ones(n), None)]
    point = improved(Model.from_arrays((-W, None, None), rows, lo=0, hi=0))
    cuts = [np.array(x) for x in itertools.product([-1, 1], repeat=n) if sum(x) == 0]
    assert point.feasible and point.objective == min(-x @ W @ x for x in cuts)


def test_boolean_least_squares_builds_on_a_good_start():
    state = np.random.RandomState(1)
    A, b = state.randn(80, 50), state.randn(80)
    model = Model.from_arrays(
        (A.T @ A, -2 * b @ A, b @ b), [(np.diag(e), None, -1) for e in np.eye(50)], lo=0, hi=0
    )
    assert improved(model).objective <= 1063  # Park and Boyd, Table 1
    good = min((improved(model, state.randn(50), tau=10.0) for _ in range(20)), key=lambda point: point.merit)
    spoilt = good.x * np.where(np.arange(50) < 5, -0.1, 1)
    assert good.objective < 1050 and improved(model, spoilt).objective < 1050


def test_a_concave_objective_does_not_pin_a_cut_to_its_start():
    """Every cut is a fixed point of the plain procedure. The best cut of this graph takes all 16 edges."""
    W = np.kron([[0, 1], [1, 0]], np.ones((4, 4)))
    model = Model.from_arrays((4 * np.eye(8) - W, None, None), lower=0, upper=1, integer=True, maximize=True)
    assert improved(model, [1, 1, 1, 0, 1, 1, 0, 0]).objective == -16


@pytest.mark.parametrize(
    ("name", "slack"),
    [
        ("multicast_beamforming", 0.3),
        ("reflecting_surface", 1e-3),
        ("power_flow", 1e-4),
        ("sparse_portfolio", 0.3),
    ],
)
def test_applications_in_physical_units_from_zero(name, slack):
    build, best_known = next((build, value) for key, build, value, _ in APPLICATIONS if key == name)
    model = ParsedProblem(build()).model
    point = improved(model)
    assert point.feasible and model.evaluate(point.x)[0] == pytest.approx(best_known, rel=slack, abs=0)


def test_a_stationary_start_is_left():
    model = Model.from_arrays((-np.eye(2), np.ones(2), None), lower=0, upper=1)
    assert improved(model, [0.5, 0.5]).objective == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("size", [1e3, 1e12, 1e200])
def test_a_start_far_outside_comes_back(size, either_solver):
    point = improved(on_sphere(np.diag([1.0, 2.0])), [size, size])
    assert point.feasible and point.objective == pytest.approx(1, rel=1e-4)


def test_no_objective_and_an_unused_variable():
    rows = [(np.diag([1.0, 1, 0]), None, -5.0), (np.array([[0, 1.0, 0], [0, 0, 0], [0, 0, 0]]), None, -2.0)]
    point = improved(Model.from_arrays((None, None, None), rows, lo=0, hi=0), [0.3, 0.1, 9])
    assert point.feasible
    np.testing.assert_allclose([*sorted(point.x[:2]), point.x[2]], [1, 2, 9], atol=1e-3)


@pytest.mark.parametrize("objective", [(None, [1.0, 0], None), (-np.eye(2), None, None)])
@pytest.mark.parametrize("rows", [[], [(-np.eye(2), None, 1.0)]])
def test_an_unbounded_problem_gives_a_finite_point(objective, rows, either_solver):
    point = improved(Model.from_arrays(objective, rows))
    assert point.feasible and -np.inf < point.objective < -1e3


def test_a_penalty_too_weak_to_bound_the_subproblem_is_raised():
    rows = [(np.array([[0, 1.0], [0, 0]]), None, -1.0), (None, [1.0, -1.0], None)]
    model = Model.from_arrays((None, [-1.0, -1.0], None), rows, lo=[-np.inf, 0], hi=0)
    point = improved(model, tau=1e-9)
    assert point.feasible and point.objective == pytest.approx(-2, rel=1e-5)


def test_an_infeasible_problem_gives_a_smaller_violation():
    rows = [(np.eye(2), None, -1.0), (None, [-1.0, -1.0], 3.0)]
    model = Model.from_arrays((None, [1.0, 0], None), rows)
    point = improved(model, [9, -9])
    assert not point.feasible and 1 <= point.violation < 2  # the least is 1, at (1, 1)


def test_tau_is_in_the_users_units(monkeypatch):
    """Minimising 500 |x|² + tau (3000 - 3000 |x|²) from (1, 0) gives (6 tau, 0) in one step."""
    seen = []
    monkeypatch.setattr(ccp, "restore_feasibility", lambda model, y, budget: seen.append(y) or y)
    model = Model.from_arrays((500 * np.eye(2), None, None), [(3000 * np.eye(2), None, None)], lo=3000)
    improved(model, [1, 0], tau=0.05, num_iters=1)
    np.testing.assert_allclose(seen[0] * model.scaling.variable, [0.3, 0], atol=1e-4)


def test_a_split_is_made_once_and_only_kept_when_finished(monkeypatch):
    methods, model = [], hyperbola()
    monkeypatch.setattr(ccp, "split_functions", lambda f, m, b: methods.append(m) or split_functions(f, m, b))
    assert not improved(model, budget=Budget.of(0)).feasible
    for options in ({}, {}, {"use_eigen_split": True}, {"split": "eigen"}):
        assert improved(model, **options).feasible
    assert methods == ["cholesky", "cholesky", "eigen"]


def test_a_named_solver_gives_the_same_point():
    assert improved(hyperbola(), [3, 1], solver="clarabel").objective == pytest.approx(2, rel=1e-4)


def test_a_missing_solver_is_replaced():
    missing = sorted(set(cp.settings.SOLVERS) - set(cp.installed_solvers()))[0]
    with pytest.warns(QCQPWarning, match=missing):
        assert improved(hyperbola(), solver=missing).objective == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("time_limit", [None, 60])
def test_dccp_from_zero_leaves_the_global_random_state(time_limit):
    pytest.importorskip("dccp")
    P, before = symmetric(np.random.default_rng(1), 3), np.random.get_state()
    point = improved(on_sphere(P), budget=Budget.of(time_limit), backend="dccp", mu=1.1)
    assert point.feasible and point.objective == pytest.approx(np.linalg.eigvalsh(P)[0], rel=1e-2)
    np.testing.assert_equal(np.random.get_state(), before)


@pytest.mark.parametrize(
    ("model", "least"),
    [
        (hyperbola(), 2),
        (Model.from_arrays(distance_to([2, 0]), [(np.eye(2), None, -1.0)]), 1),
        (Model.from_arrays(distance_to([0.8, 0.1]), lower=0, upper=1, integer=True), 0.05),
    ],
)
def test_dccp_on_bilinear_convex_and_boolean_problems(model, least):
    pytest.importorskip("dccp")
    point = improved(model, backend="dccp")
    assert point.feasible and point.objective == pytest.approx(least, rel=1e-3)


def test_missing_dccp_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "dccp", None)
    with pytest.raises(QCQPError, match=r"qcqp\[dccp\]"):
        improved(hyperbola(), backend="dccp")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"split": "choleski"}, "Did you mean 'cholesky'"),
        ({"backend": "dcp"}, "Did you mean 'dccp'"),
        ({"solver": "mosec"}, "MOSEK"),
        ({"tau": 0}, "tau"),
        ({"tau": 2, "tau_max": 1}, "above tau_max"),
        ({"tau_max": float("nan")}, "tau_max"),
        ({"mu": 0.5}, "mu"),
        ({"num_iters": 2.5}, "num_iters"),
        ({"tol": -1}, "tol"),
        ({"use_eigen_split": "yes"}, "use_eigen_split"),
        ({"use_eigen_split": True, "split": "ldl"}, "contradicts"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(QCQPError, match=message):
        Ccp(**options)


def test_a_pattern_that_would_fill_in_is_never_factorised(monkeypatch):
    monkeypatch.setattr(choice, "_cheaper_than_clarabel", lambda shape: None)
    monkeypatch.setattr(choice, "MOST_FILLED", 2)
    monkeypatch.setattr("qcqp.subproblems.steps.conic.Clarabel", None)
    monkeypatch.setattr("qcqp.subproblems.least_violation.DENSE_LIMIT", 0)
    monkeypatch.setattr("qcqp.subproblems.restoration.DENSE_LIMIT", 0)
    monkeypatch.setattr("qcqp.subproblems.least_violation.FACTOR_SECONDS", 0)
    monkeypatch.setattr("qcqp.subproblems.least_violation.solve_quasidefinite", None)
    x, target = cp.Variable(4), np.array([0.4, -0.1, 0.2, -0.1])
    q = QCQP(cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [cp.sum_squares(x) >= 1, cp.sum(x) == 0]))
    x.value = np.array([3.0, 0, 0, -1])
    f, _ = q.improve(CCP)
    assert q.feasible and f == pytest.approx((1 - np.linalg.norm(target - 0.1)) ** 2 + 0.04, rel=1e-4)
