"""The second-order solver, against Clarabel, closed forms and the KKT conditions themselves."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from qcqp import QCQP, Model
from qcqp.model.domains import Domains
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.subproblems.nlp import systems
from qcqp.subproblems.nlp.derivatives import formulas
from qcqp.subproblems.nlp.interior_point import LocalNewton
from tests.cases.random_models import random_functions


@pytest.fixture(params=["dense", "sparse"])
def either_system(request, monkeypatch):
    monkeypatch.setattr(systems, "FLOP_SECONDS", 0.0 if request.param == "dense" else 1e3)
    monkeypatch.setattr(systems, "CLEARLY_DENSE", 1e9 if request.param == "dense" else 0)
    return request.param


def solved(model, x, **options):
    """The solution of the working model, and its point in the user's units."""
    working, unit = model.working, model.scaling.variable
    bounds = working.domains.lower, working.domains.upper
    end = LocalNewton(working).solve(np.asarray(x, float) / unit, *bounds, Budget(), **options)
    return end, end.x * unit


def nonconvex_model(rng, n=8, m=5):
    """In a box, with an equality, a range and one-sided rows that all hold at some point."""
    (rows, values), (objective, _) = random_functions(rng, m, n), random_functions(rng, 1, n)
    inside = values(rng.uniform(-1, 1, n))
    lo, hi = inside - [0, 1, np.inf, 0.5, np.inf], inside + [0, 0.2, 0.1, np.inf, 1]
    return Model(objective, rows, lo, hi, Domains.build(n, -2, 2))


def assert_kkt(working, end):
    x, y, domains = end.x, end.y, working.domains
    slope = np.append(y, 1) @ working.functions.jacobian(x)
    size = max(1, np.abs(y).max(initial=0))
    assert end.converged and working.assess(x).feasible
    assert np.abs(x - np.clip(x - slope / size, domains.lower, domains.upper)).max() < 1e-5
    values = working.rows.values(x)
    slack = np.where(y > 0, working.hi - values, np.where(y < 0, values - working.lo, 0))
    assert (np.abs(y) * slack).max(initial=0) < 1e-6 * size


@pytest.mark.parametrize("seed", range(6))
def test_the_system_is_newtons_and_knows_its_inertia(seed, either_system):
    rng = np.random.default_rng(seed)
    model = nonconvex_model(rng)
    x, y, D = rng.standard_normal(model.n), rng.standard_normal(model.m), rng.random(model.m) + 0.1
    derivatives, system = systems.NewtonSystems(model).get(np.ones(model.n, bool), Budget())
    assert type(system).__name__.lower().startswith(either_system)
    assert derivatives.values(x) == pytest.approx(model.functions.values(x))
    assert derivatives.gradient(y) == pytest.approx(np.append(y, 1) @ model.functions.jacobian(x))
    system.assemble()
    H, J = 2 * model.functions.dense_form(np.append(y, 1))[0], model.rows.jacobian(x).toarray()
    edge, rhs = -np.linalg.eigvalsh(H + J.T / D @ J)[0], rng.standard_normal(model.n + model.m)
    assert not system.factorise(np.append(np.full(model.n, edge - 0.01), -D), Budget())
    assert system.factorise(np.append(np.full(model.n, edge + 0.01), -D), Budget())
    K = np.block([[H + (edge + 0.01) * np.eye(model.n), J.T], [J, -np.diag(D)]])
    assert K @ system.solve(rhs, 1) == pytest.approx(rhs, abs=1e-8)


@pytest.mark.parametrize("seed", range(2))
def test_convex_problems_and_their_duals_match_clarabel(seed, either_system):
    rng, x = np.random.default_rng(seed), cp.Variable(12)
    A, B, C, E = (rng.standard_normal((rows, 12)) for rows in (15, 4, 6, 3))
    rows = [cp.sum_squares(B @ x - 0.1) <= 0.5, C @ x <= 0.3, E @ x == 0.1]
    objective = cp.sum_squares(A @ x - 3 * rng.standard_normal(15))
    problem = cp.Problem(cp.Minimize(objective), rows)
    model = QCQP(problem).model
    end, point = solved(model, rng.standard_normal(12))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    assert_kkt(model.working, end)
    assert point == pytest.approx(x.value, abs=1e-4)
    duals = np.hstack([row.dual_value for row in rows])
    assert end.y * model.scaling.objective / model.scaling.row == pytest.approx(duals, rel=1e-3, abs=1e-3)


def test_nonconvex_problems_end_at_kkt_points_and_a_warm_start_stays_there(either_system):
    converged = 0
    for rng in map(np.random.default_rng, range(10)):
        working = nonconvex_model(rng).working
        solver, bounds = LocalNewton(working), (working.domains.lower, working.domains.upper)
        end = solver.solve(rng.standard_normal(working.n), *bounds, Budget())
        if end.converged:
            converged += 1
            assert_kkt(working, end)
            near = end.x + 1e-6 * rng.standard_normal(working.n)
            again = solver.solve(near, *bounds, Budget(), warm=True, max_iterations=30)
            assert_kkt(working, again)
            assert again.objective == pytest.approx(end.objective, abs=1e-6)
    assert converged >= 8


def test_more_equalities_than_variables(either_system):
    rng = np.random.default_rng(0)
    truth, A = rng.standard_normal(5), rng.standard_normal((20, 5))
    rows = [(np.outer(a, a), None, -((a @ truth) ** 2)) for a in [*A, *A[:3]]]
    model = Model.from_arrays((None, np.ones(5), 0), rows, lo=np.zeros(23), hi=np.zeros(23))
    end, x = solved(model, truth + 0.2 * rng.standard_normal(5))
    assert end.converged and x == pytest.approx(truth, abs=1e-7)


def test_a_zero_start_on_a_sphere_finds_the_least_eigenvalue(either_system):
    P = np.random.default_rng(1).standard_normal((7, 7))
    model = Model.from_arrays((P, None, 0), [(np.eye(7), None, 0)], lo=[1], hi=[1])
    end, x = solved(model, np.zeros(7))
    assert end.converged and x @ P @ x == pytest.approx(np.linalg.eigvalsh(P + P.T)[0] / 2)


def test_the_top_of_a_concave_box_is_left_for_a_corner_exactly():
    end, x = solved(Model.from_arrays((-np.eye(4), None, 0), lower=-1, upper=1), np.zeros(4))
    assert end.converged and (np.abs(x) == 1).all()


def test_a_complementarity_row_holds_exactly():
    product = (np.array([[0, 1], [0, 0]]), None, 0)
    model = Model.from_arrays((np.eye(2), [-2, -4], 0), [product], lo=[0], hi=[0], lower=0)
    _, x = solved(model, [0.5, 2])
    assert model.assess(x).feasible and x == pytest.approx([0, 2], abs=1e-6)


def test_equal_bounds_fix_a_variable(either_system):
    working = Model.from_arrays((None, [1, 1, 1], 0), [(np.eye(3), None, -1)]).working
    lower, upper = np.array([-np.inf, -np.inf, 0.5]), np.array([np.inf, np.inf, 0.5])
    end = LocalNewton(working).solve(np.zeros(3), lower, upper, Budget())
    assert end.converged and end.x[2] == 0.5 and end.x[:2] == pytest.approx(-np.sqrt(0.375))


def test_an_infeasible_problem_is_given_up_early_and_an_unbounded_one_stays_finite():
    apart = [(np.eye(2), None, -1), (None, [-1, -1], 3)]
    working = Model.from_arrays((None, [1, 0], 0), apart).working
    run = LocalNewton(working).start(np.zeros(2), working.domains.lower, working.domains.upper, Budget())
    assert run.advance(Budget()) and run.iterations < 100 and not run.solution(Budget()).converged

    end, x = solved(Model.from_arrays((None, [1, 1], 0), [(np.diag([1, -1]), None, -1)]), [1, 1])
    assert not end.converged and np.isfinite(x).all() and x.sum() < -1e6


def test_a_long_square_fills_nothing():
    n, x = 3000, cp.Variable(3000)
    target = np.random.default_rng(0).random(n)
    model = QCQP(cp.Problem(cp.Minimize(cp.square(cp.sum(x)) + cp.sum_squares(x - target)))).model
    known = formulas(model.working, False)
    assert systems.choose_layout(model.working, known, Budget()).factor_ptr[-1] <= 3 * n
    assert solved(model, np.zeros(n))[1] == pytest.approx(target - target.sum() / (n + 1), abs=1e-7)


def test_a_solve_in_short_turns_ends_where_a_whole_one_does():
    chain = sp.diags_array([np.ones(60), -np.ones(59)], offsets=[0, 1])
    working = Model.from_arrays(
        (chain, np.ones(60), 0), [(sp.eye_array(60), None, 0)], lo=[9], hi=[9]
    ).working
    problem = np.linspace(-1, 2, 60), working.domains.lower, working.domains.upper
    whole, turns = LocalNewton(working).solve(*problem, Budget()), 1
    with CLOCK.scope(0.0, lambda: False):
        run = LocalNewton(working).start(*problem, Budget())
        while not run.advance(Budget.of(1e-3)):
            turns += 1
    assert turns > 1 and whole.converged and run.solution(Budget()).x == pytest.approx(whole.x, abs=1e-6)
