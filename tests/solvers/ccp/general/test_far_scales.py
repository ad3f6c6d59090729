"""Statuses and warnings where the data hide their scale, and atoms that CVXPY copies badly."""

import warnings

import cvxpy as cp
import numpy as np
import pytest

from qcqp import QCQPError, QCQPWarning
from qcqp.solvers.ccp.general import verdicts


def solve(objective, constraints=(), **options):
    problem = cp.Problem(objective, list(constraints))
    with warnings.catch_warnings():
        warnings.simplefilter("error", QCQPWarning)
        return problem.solve(method="ccp", seed=0, **options)


@pytest.mark.parametrize("optimum", [3e6, 3e8])
def test_a_far_optimum_is_reached_without_a_warning(optimum):
    x = cp.Variable(value=1.0)
    assert solve(cp.Maximize(x), [cp.log(x) <= np.log(optimum)]) == pytest.approx(optimum, rel=1e-5)


def test_a_far_bound_of_a_quadratic_problem_is_reached():
    x = cp.Variable(value=2.0)
    assert solve(cp.Maximize(x), [x <= 1e9, x**2 >= 1]) == pytest.approx(1e9)


@pytest.mark.parametrize("atom", [cp.exp, cp.log])
def test_an_objective_without_end_is_said_to_run_off(atom):
    x = cp.Variable()
    with pytest.warns(QCQPWarning, match="off to infinity"):
        cp.Problem(cp.Maximize(atom(x)), [x >= 1]).solve(method="ccp", seed=0)


def test_exponentials_equal_to_tiny_and_huge_constants():
    X, logs = cp.Variable((2, 3)), 13 * np.arange(6.0).reshape(2, 3) - 40
    solve(cp.Minimize(cp.norm1(X)), [2 * cp.exp(X) == 2 * np.exp(logs)])
    assert X.value == pytest.approx(logs)


@pytest.mark.parametrize("total", [1e-9, 1e6])
def test_a_sum_of_exponentials_far_from_one(total):
    x = cp.Variable(2)
    value = solve(cp.Maximize(cp.sum(x)), [cp.sum(cp.exp(x)) == total])
    assert value == pytest.approx(2 * np.log(total / 2), rel=1e-5)


def test_a_tiny_convex_objective_is_minimised():
    x = cp.Variable()
    assert 1e12 * solve(cp.Minimize(1e-12 * cp.exp(x)), [x >= 0]) == pytest.approx(1.0)


@pytest.mark.filterwarnings("ignore")
def test_huge_values_do_not_prove_infeasibility():
    x = cp.Variable()
    for objective, constraint in (cp.exp(x), x >= 40), (x, cp.log(x) >= 30):
        problem = cp.Problem(cp.Minimize(objective), [constraint])
        problem.solve(method="ccp", seed=0)
        assert problem.status != cp.INFEASIBLE


@pytest.mark.filterwarnings("ignore:invalid value")
def test_an_atom_of_weight_zero_keeps_its_domain():
    x, weight = cp.Variable(), cp.Parameter(value=0.0)
    assert solve(cp.Minimize(x + weight * cp.sqrt(x)), [x >= -1]) == pytest.approx(0, abs=1e-6)


def test_a_support_function_is_linearised():
    x, y = cp.Variable(2), cp.Variable(2)
    length = cp.suppfunc(y, [cp.norm(y) <= 1])(x)
    assert solve(cp.Minimize(cp.sum_squares(x)), [length >= 2], max_iter=2) == pytest.approx(4, rel=1e-5)


def test_a_perspective_is_refused_by_name():
    x, s = cp.Variable(), cp.Variable(nonneg=True)
    with pytest.raises(QCQPError, match="perspective.*quad_over_lin"):
        solve(cp.Maximize(cp.perspective(cp.square(x), s)), [cp.abs(x) <= 1, s >= 1])


def test_a_cube_has_a_domain_unless_it_is_lifted():
    x = cp.Variable(bounds=[-2, 1])
    assert solve(cp.Minimize(x**3)) == pytest.approx(0, abs=1e-6)
    x.value = -1.0
    assert solve(cp.Minimize(x**3), lift=True) == pytest.approx(-8)
    with pytest.raises(QCQPError, match="exp"):
        solve(cp.Minimize(x**3 + cp.exp(x)), lift=True)


def test_a_conic_solvers_value_is_not_passed_off_as_a_bound():
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.exp(x)), [x >= -30])
    problem.solve(method="ccp", seed=0)
    assert problem.solver_stats.extra_stats.bound <= np.exp(-30)


HIDDEN_SCALES = {
    "huge objective": lambda x: (cp.sum(cp.exp(x)), [cp.sum(x) >= 80], 2 * np.exp(40)),
    "tiny objective": lambda x: (cp.sum(cp.exp(x)), [cp.sum(x) >= -60], 2 * np.exp(-30)),
    "huge logarithm": lambda x: (cp.sum(x), [cp.sum(cp.log(x)) >= 60], 2 * np.exp(30)),
    "tiny logarithm": lambda x: (cp.sum(x), [cp.log(x) >= -30], 2 * np.exp(-30)),
    "huge side": lambda x: (x[0] + 3 * x[1], [cp.sum(cp.exp(-x)) <= 4 * np.exp(40)], -160 - 3 * np.log(3)),
    "tiny power": lambda x: (cp.sum(x**4), [x >= 1e-4, x <= 5], 2e-16),
    "nonconvex": lambda x: (cp.sum(cp.exp(x)), [x >= 30, x[0] * x[1] >= 1600], 2 * np.exp(40)),
}


@pytest.mark.parametrize("name", HIDDEN_SCALES)
def test_a_solution_at_a_scale_that_the_data_hide(name):
    objective, constraints, optimum = HIDDEN_SCALES[name](cp.Variable(2))
    assert solve(cp.Minimize(objective), constraints) / optimum == pytest.approx(1, rel=1e-4)
    assert objective.value / optimum == pytest.approx(1, rel=1e-4)


def test_an_optimum_of_zero_is_still_optimal():
    x = cp.Variable(2)
    for objective, error in (
        (cp.norm(x, 3), 0.0),
        (cp.norm(x + 1, 3), 1e-7),
        (cp.exp(x[0]), 1e-300),
        (cp.norm1(x) + cp.max(x) / 2, 0.0),
    ):
        problem = cp.Problem(cp.Minimize(objective), [x <= 1])
        assert problem.solve(method="ccp", seed=0) <= error
        assert problem.status == cp.OPTIMAL


def test_a_small_feature_far_from_zero():
    centre = 1e5
    X, target = cp.Variable((3, 2)), np.array([[0.3, 0.1], [0.0, 0.4], [0.2, -0.1]])
    X.value = centre + 2 * np.eye(3, 2)
    value = solve(
        cp.Minimize(cp.sum_squares(X - centre - target)), [(X - centre).T @ (X - centre) >> np.eye(2)]
    )
    assert value == pytest.approx(((1 - np.linalg.svd(target)[1]) ** 2).sum(), rel=1e-5)
    assert np.linalg.svd(X.value - centre)[1] == pytest.approx(1, abs=1e-4)
    x = cp.Variable(2)
    assert solve(cp.Minimize(cp.norm1(x - centre)), [cp.norm(x - centre, 3) >= 1]) == pytest.approx(
        1, rel=1e-5
    )


def test_a_limit_that_passes_in_the_set_up_leaves_the_variables(monkeypatch):
    monkeypatch.setattr("qcqp.solvers.ccp.protocol.SET_UP_GRACE", 0.0)
    x = cp.Variable(value=3.0)
    problem = cp.Problem(cp.Minimize(cp.exp(x)), [cp.abs(x) >= 1])
    with pytest.warns(QCQPWarning, match="set up"):
        assert np.isnan(problem.solve(method="ccp", time_limit=0))
    assert x.value == 3 and problem.solver_stats.extra_stats.status == "unknown"


@pytest.mark.filterwarnings("ignore")
def test_a_cone_far_from_zero_is_not_met_by_its_size_alone():
    X = cp.Variable((3, 2), nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.abs(X - 1e5))), [(X - 1e5).T @ (X - 1e5) >> np.eye(2)])
    problem.solve(method="ccp", seed=0, max_iter=10)
    result = problem.solver_stats.extra_stats
    assert result.status == "unknown" or result.violation < 1e-3


def result_of(objective, constraints=()):
    problem = cp.Problem(objective, list(constraints))
    problem.solve(method="ccp", seed=0)
    return problem.solver_stats.extra_stats


def test_a_domain_far_from_zero_is_found():
    x = cp.Variable(2, bounds=[np.array([127e3, 129]), np.array([129e3, 129])])
    y = cp.multiply([1e-3, 1], x - np.array([128e3, 128]))
    inner = np.array([[-2, 0], [3, 4]]) @ y + np.array([2, -2.5])
    assert solve(cp.Minimize(y[0]), [cp.sum(cp.entr(inner)) <= 50]) == pytest.approx(-0.5, rel=1e-5)


@pytest.mark.filterwarnings("ignore")
def test_a_bound_at_the_edge_of_a_domain_holds_exactly():
    b, x = cp.Variable(boolean=True), cp.Variable(bounds=[0, 2])
    result = result_of(cp.Maximize(-cp.log(5 - b - 2 * x) + b))
    assert 0 <= x.value <= 2 and result.violation == 0


def test_entries_whose_limits_differ_widely_get_their_own_units():
    x, unit = cp.Variable(2), np.array([2e-9, 2e3])
    y = cp.multiply(1 / unit, x)
    result = result_of(
        cp.Minimize(1e9 * (cp.inv_pos(9 - 2 * y[0] + y[1]) - y[0] + y[1])), [y >= [-1, 1], y <= 3]
    )
    assert result.objective == pytest.approx(-1.75e9) and x.value / unit == pytest.approx([3, 1])


def test_a_small_objective_is_not_optimal_by_its_weight_alone():
    x = cp.Variable(2)
    row = 400 * x[1] >= 1
    result = result_of(cp.Minimize(1e-9 * cp.exp(400 * x[1])), [row, x[0] >= 0, x[0] <= 1e8])
    assert result.objective == pytest.approx(1e-9 * np.e, rel=1e-5, abs=0)
    assert row.dual_value is None or row.dual_value == pytest.approx(1e-9 * np.e, rel=1e-3, abs=0)


def test_a_second_solve_in_other_units_never_makes_the_optimum_worse():
    x = cp.Variable(2)
    y = cp.multiply([0.01, 10], x - np.array([12800, 12.8]))
    cost = cp.logistic(5 - 2 * y[0] - 4 * y[1]) + cp.square(y[0] - 2 * y[1] + 3) + cp.square(y[0] - 1)
    value = solve(cp.Minimize(10 * cost), [y >= [1, -2], y <= [3, 0]])
    assert value == pytest.approx(10 * (np.logaddexp(0, 3) + 16), rel=1e-6)


def test_unbounded_needs_an_open_direction(monkeypatch):
    x = cp.Variable(2)
    objective, row = cp.Minimize(cp.exp(x[0]) + x[1]), x[0] >= 0
    assert result_of(objective, [row]).status == "unbounded"
    checked = verdicts._checked
    monkeypatch.setattr(verdicts, "_checked", lambda _, *rest: checked(cp.UNBOUNDED, *rest))
    assert result_of(objective, [row, x[1] >= -5]).objective == pytest.approx(-4, rel=1e-5)


def test_a_subproblem_that_would_fill_in_is_refused(monkeypatch):
    monkeypatch.setattr("qcqp.solvers.ccp.general.subproblem.MOST_FILLED", 20)
    x, A = cp.Variable(40, value=np.ones(40)), np.random.default_rng(0).normal(size=(40, 40))
    with pytest.raises(QCQPError, match="factorise.*lift=True"):
        solve(cp.Maximize(cp.norm1(x)), [A @ x <= 1])
    assert (x.value == 1).all()


def test_narrow_boxes_far_from_zero_under_a_tiny_objective():
    x = cp.Variable(2, bounds=[np.array([1.27e6, 126]), np.array([1.28e6, 127])])
    y = cp.multiply([1e-4, 1], x - np.array([1.28e6, 128]))
    cost = -cp.sum(cp.log(np.array([[2, 1], [3, -1]]) @ y + [4, 2.5]))
    rows = [
        1e-4 * cp.log_sum_exp(np.array([[-3, -1], [1, 2]]) @ y + [-0.5, 3.5]) <= 2.31326e-4,
        1e5 * cp.sum((1e-3 * (np.array([[0, -2], [4, 0]]) @ y + [-1, 3])) ** 4) <= 3e-7,
    ]
    result, first = result_of(cp.Minimize(1e-8 * cost), rows), (2**0.25 - 3) / 4
    optimum = -np.log((3 + 2 * first) * (3.5 + 3 * first))
    assert result.status == "feasible" or 1e8 * result.objective == pytest.approx(optimum, rel=1e-4)


def test_without_a_bound_the_best_point_is_only_feasible(monkeypatch):
    monkeypatch.setattr("qcqp.solvers.ccp.general.evidence.dual_bound", lambda *_: -np.inf)
    x = cp.Variable(2)
    row = cp.sum(x) == 2
    result = result_of(cp.Minimize(cp.log_sum_exp(x)), [row])
    assert result.status == "feasible" and row.dual_value is None
    assert result.objective == pytest.approx(1 + np.log(2), rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"solver": "SCS"}, {"soft_convex": True}])
@pytest.mark.parametrize("weight", [1.0, 1e-7])
def test_an_ordinary_convex_problem_is_optimal_with_its_duals(weight, options):
    x = cp.Variable(2)
    row = cp.sum(x) >= 2
    problem = cp.Problem(cp.Minimize(weight * cp.log_sum_exp(x)), [row])
    assert problem.solve(method="ccp", seed=0, **options) / weight == pytest.approx(1 + np.log(2), rel=1e-4)
    assert problem.status == cp.OPTIMAL and row.dual_value / weight == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize("convex", [True, False])
@pytest.mark.parametrize("side, holds", [(1e-10, True), (2e-10, True), (3e-10, False)])
def test_a_tiny_row_without_a_variable_holds_or_fails_on_its_own_scale(side, holds, convex):
    x = cp.Variable(bounds=[1, 2])
    problem = cp.Problem(cp.Minimize(cp.exp(x) if convex else cp.log(x)), [0 * x + 2e-10 >= side])
    with warnings.catch_warnings(action="ignore", category=QCQPWarning):
        problem.solve(method="ccp", seed=0, starts=1)
    assert (problem.solver_stats.extra_stats.status in ("optimal", "feasible")) == holds
