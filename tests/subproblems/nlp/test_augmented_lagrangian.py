import cvxpy as cp
import numpy as np
import pytest

import qcqp
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.subproblems.nlp import augmented_lagrangian
from qcqp.subproblems.nlp.augmented_lagrangian import AugmentedLagrangian


@pytest.fixture(autouse=True, params=["newton", "lbfgs"])
def method(request, monkeypatch):
    for name in ("NEWTON_WORTH", "SPARSE_NEWTON_WORTH"):
        monkeypatch.setattr(augmented_lagrangian, name, 1e9 if request.param == "newton" else -1.0)


def solve(model, x=None, **options):
    working = model.working
    x = np.zeros(model.n) if x is None else x / model.scaling.variable
    bounds = working.domains.lower, working.domains.upper
    return AugmentedLagrangian(working).solve(x, *bounds, Budget(), **options)


def value(model, local):
    return model.evaluate(local.x * model.scaling.variable)[0]


def convex_problem(seed, unit=1.0, gain=1.0):
    """Dense and short squares, equalities, a range and bounds."""
    rng = np.random.default_rng(seed)
    x = cp.Variable(12)
    z, A = x / unit, rng.standard_normal((20, 12))
    rows = [
        gain * cp.sum_squares(A[:5] @ z - 0.1) <= gain,
        cp.square(z[:-1] - z[1:]) <= 0.2,
        A[5:7] @ z == 0.1,
        A[7] @ z >= -0.1,
        A[7] @ z <= 0.1,
        z >= -0.3,
    ]
    return cp.Problem(cp.Minimize(cp.sum_squares(A[8:] @ z - 2) + cp.sum(z)), rows)


def nonconvex_model(seed, n=15, density=1.0):
    rng = np.random.default_rng(seed)

    def function():
        return rng.standard_normal((n, n)) * (rng.random((n, n)) < density), rng.standard_normal(n), 0.0

    rows, lo, hi = [function() for _ in range(4)], [0, -0.5, -np.inf, -1], [0, 0.5, 1, np.inf]
    return qcqp.Model.from_arrays(function(), rows, lo=lo, hi=hi, lower=-1, upper=1)


@pytest.mark.parametrize("seed, unit, gain", [(0, 1, 1), (1, 1, 1), (2, 1e-7, 1e9), (3, 1e6, 1e-12)])
def test_convex_problems_match_clarabel_in_any_units(seed, unit, gain):
    model = qcqp.QCQP(convex_problem(seed, unit, gain)).model
    local = solve(model, tol=1e-7)
    assert local.converged
    assert value(model, local) == pytest.approx(convex_problem(seed).solve(solver="CLARABEL"), rel=1e-5)


@pytest.mark.parametrize("seed, density", [(0, 1.0), (1, 1.0), (2, 0.1), (3, 0.02)])
@pytest.mark.parametrize("fixed", [0, 5])
def test_solutions_meet_the_kkt_conditions(seed, density, fixed):
    working = nonconvex_model(seed, density=density).working
    lower, upper = working.domains.lower.copy(), working.domains.upper.copy()
    lower[:fixed] = upper[:fixed] = 0.25
    start = np.random.default_rng(seed).uniform(-1, 1, working.n)
    x, y, objective, violation, converged = AugmentedLagrangian(working).solve(start, lower, upper, Budget())
    values = working.rows.values(x)
    gradient = np.append(y, 1.0) @ working.functions.jacobian(x)
    assert converged and (lower <= x).all() and (x <= upper).all()
    assert np.abs(np.clip(x - gradient, lower, upper) - x).max() < 2e-6
    assert np.abs(np.clip(values + y, working.lo, working.hi) - values).max() < 2e-6
    assert objective == pytest.approx(working.objective.values(x)[0], abs=1e-10)
    assert violation == pytest.approx(working.violations(x).max(), abs=1e-10)


def test_every_variable_fixed():
    working = nonconvex_model(0).working
    x = np.full(working.n, 0.5)
    local = AugmentedLagrangian(working).solve(np.zeros(working.n), x, x, Budget())
    assert (local.x == x).all() and not local.converged
    assert local.violation == pytest.approx(working.violations(x).max())


@pytest.mark.parametrize("objective", [(-np.eye(2), None, 0), (None, np.ones(2), 0)])
@pytest.mark.parametrize("rows", [[], [(None, np.array([1.0, -1.0]), -1.0)]])
def test_unbounded_problems_end_at_a_finite_point(objective, rows):
    model = qcqp.Model.from_arrays(objective, rows)
    local = solve(model, np.ones(2))
    assert not local.converged and np.isfinite(local.x).all() and value(model, local) < -1e3


def test_a_penalty_too_weak_to_bound_the_merit_is_raised():
    simplex = [(None, np.ones(3), -1.0)]
    model = qcqp.Model.from_arrays((-np.diag([1.0, 2, 3]), None, 0), simplex, lo=[0], hi=[0], lower=0)
    local = solve(model, np.array([0.1, 0.1, 0.8]), penalty=1e-3)
    assert local.converged and value(model, local) == pytest.approx(-3, abs=1e-5)


def test_an_infeasible_problem_ends_at_the_least_violation():
    rows = [(np.eye(2), None, -1.0), (None, -np.ones(2), 4.0)]
    local = solve(qcqp.Model.from_arrays((None, np.array([1.0, 0]), 0), rows))
    assert not local.converged and local.violation > 0.1
    assert local.x[0] == pytest.approx(local.x[1], rel=0.05)


def counted(run):
    with CLOCK.scope(0.0, lambda: False):
        return run(), CLOCK.now()


def test_a_cutoff_stops_only_what_cannot_beat_it_and_a_warm_start_saves_work():
    model = qcqp.QCQP(convex_problem(0)).model
    full, work = counted(lambda: solve(model))
    cut, cut_work = counted(lambda: solve(model, cutoff=0.5 * full.objective))
    warm, warm_work = counted(lambda: solve(model, full.x * model.scaling.variable, y=full.y))
    assert not cut.converged and cut_work < work
    assert warm.converged and warm_work < work
    assert solve(model, cutoff=1.001 * full.objective).converged


def test_a_solve_in_slices_repeats_the_whole_one(monkeypatch):
    model = nonconvex_model(4)
    whole, working = solve(model), model.working
    monkeypatch.setattr(augmented_lagrangian, "SLICE_WORK", 3e4)
    solver, turns = AugmentedLagrangian(working), 0
    with CLOCK.scope(0.0, lambda: False):
        local = solver.solve(np.zeros(model.n), working.domains.lower, working.domains.upper, Budget.of(0))
        while solver.interrupted:
            local, turns = solver.resume(Budget.of(1e-9)), turns + 1
    assert turns > 2 and (local.x == whole.x).all() and (local.y == whole.y).all()
