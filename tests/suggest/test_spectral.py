"""The spectral relaxation: the paper's figures, valid bounds on every kind of row, and honest failures."""

import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from qcqp import QCQP
from qcqp.frontend.parsed import ParsedProblem
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError, QCQPWarning, TooLargeError
from qcqp.suggest.spectral import Spectral
from tests.cases.applications import APPLICATIONS

INF = np.inf


def relax(problem, **options):
    model = problem if isinstance(problem, Model) else ParsedProblem(problem).model
    relaxation = Spectral(**options).relax(model, Budget())
    assert relaxation.point.shape == (model.n,) and np.isfinite(relaxation.point).all()
    assert relaxation.multipliers.shape == (model.m,)
    return relaxation


def partitioning():
    W = np.random.RandomState(1).randn(10, 10)
    x = cp.Variable(10)
    return cp.Problem(cp.Maximize(cp.quad_form(x, (W + W.T) / 2)), [cp.square(x) == 1])


def least_squares():
    rng, x = np.random.RandomState(1), cp.Variable(50)
    A, b = rng.randn(80, 50), rng.randn(80)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b)), [cp.square(x) == 1])


def beamforming(m):
    rng, x = np.random.RandomState(1), cp.Variable(100)

    def powers(R, I):
        return cp.square(np.hstack([R, I]) @ x) + cp.square(np.hstack([-I, R]) @ x)

    served, protected = powers(*rng.randn(2, m, 50)), powers(*rng.randn(2, 5, 50))
    return cp.Problem(cp.Minimize(cp.sum_squares(x)), [served >= 20, protected <= 2])


@pytest.mark.parametrize(
    "build, value",
    [
        (partitioning, -31.2954),
        (least_squares, 227.848),
        (lambda: beamforming(10), 1.1091),
        (lambda: beamforming(20), 1.7229),
    ],
)
def test_the_figures_of_park_and_boyd(build, value):
    model = ParsedProblem(build()).model
    relaxation = relax(model)
    assert relaxation.certified and relaxation.status == "solved" and not relaxation.note
    assert relaxation.value == pytest.approx(value, rel=5e-5)
    assert model.assess(relaxation.point).objective == pytest.approx(relaxation.value, rel=1e-7)
    gradient = model.functions.jacobian(relaxation.point).T @ np.append(relaxation.multipliers, 1.0)
    assert np.abs(gradient).max() < 1e-8


def test_weights_undo_a_scaling_of_the_rows():
    rng, n = np.random.default_rng(0), 5
    objective, gains = (rng.normal(size=(n, n)), rng.normal(size=n), None), 10.0 ** rng.integers(-9, 9, n)

    def model(gains):
        return Model.from_arrays(
            objective, [(np.diag(e), None, None) for e in np.diag(gains)], lo=gains, hi=gains
        )

    assert relax(model(gains), weights=1 / gains).value == pytest.approx(
        relax(model(np.ones(n))).value, rel=1e-8
    )


def test_no_bound_crosses_the_enumerated_optimum():
    rng, n = np.random.default_rng(1), 4
    for trial in range(30):
        lower = rng.integers(-2, 2, n)
        upper = lower + (1 if trial % 2 else rng.integers(0, 4, n))
        X = np.array(list(itertools.product(*map(range, lower, upper + 1))), float)
        forms = [(rng.integers(-3, 4, (n, n)) * rng.integers(2), rng.integers(-3, 4, n), 0) for _ in range(4)]
        values = np.array([((X @ P + q) * X).sum(axis=1) for P, q, _ in forms])
        at = values[1:, rng.integers(len(X))]
        lo, hi = at - rng.choice([0, 2, INF], 3), at + rng.choice([0, 3, INF], 3)
        model = Model.from_arrays(forms[0], forms[1:], lo=lo, hi=hi, lower=lower, upper=upper, integer=True)
        relaxation = relax(model, weights=rng.random(3) if trial % 3 == 0 else None)
        feasible = ((lo <= values[1:].T) & (hi >= values[1:].T)).all(axis=1)
        assert relaxation.certified and -INF < relaxation.value <= values[0, feasible].min()


def test_every_spelling_of_a_domain_gives_the_same_bound():
    rng = np.random.default_rng(2)
    A, b = rng.normal(size=(8, 6)), rng.normal(size=8)

    def bound(sign, constrain=lambda x: [], **attributes):
        x = cp.Variable(6, **attributes)
        return relax(cp.Problem(cp.Minimize(sign * cp.sum_squares(A @ x - b)), constrain(x))).value

    assert bound(1, boolean=True) == pytest.approx(bound(1, lambda x: [cp.square(x) == x]), rel=1e-7)
    ball = bound(-1, lambda x: [cp.sum_squares(x - 0.5) <= 1.5])
    assert bound(-1, bounds=[0, 1]) == pytest.approx(ball, rel=1e-7)
    assert bound(-1, lambda x: [x >= 0, x <= 1]) == pytest.approx(ball, rel=1e-7)


def test_the_hard_case_is_certified_with_nothing_convex_or_bounded():
    model = Model.from_arrays((np.diag([2.0, -1.0]), None, None), [(np.diag([-1.0, 1.0]), None, 1.0)])
    relaxation = relax(model)
    assert relaxation.certified and 2 - 1e-6 <= relaxation.value <= 2


def test_data_far_from_the_origin():
    x, mast = cp.Variable(2), np.array([5e6, 4e6])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - (mast + [3, 4]))), [cp.sum_squares(x - mast) >= 100])
    relaxation = relax(problem)
    assert relaxation.certified and 25 - 1e-5 <= relaxation.value <= 25
    assert relaxation.point - mast == pytest.approx([6, 8], abs=1e-6)


@pytest.mark.parametrize("name, build, best, proven", APPLICATIONS, ids=[case[0] for case in APPLICATIONS])
def test_applications_in_their_own_units(name, build, best, proven):
    model = ParsedProblem(build()).model
    relaxation = relax(model)
    assert relaxation.certified or relaxation.status == "unbounded"
    assert model.sense.sign * (model.sense.bound(relaxation.value) - best) <= 1e-6 * best


def test_infeasible_and_unbounded_relaxations_still_give_a_point():
    P = np.array([[2.0, 1.9], [1.9, 2.0]])
    infeasible = relax(Model.from_arrays((None, [1, 0], None), [(2 * P, None, -1), (-P, None, 3)]))
    assert (infeasible.status, infeasible.value, infeasible.certified) == ("infeasible", INF, True)
    outside = Model.from_arrays((np.diag([-1, 1]), None, None), [(np.eye(2), None, None)], lo=4)
    unbounded = relax(outside)
    assert (unbounded.status, unbounded.value) == ("unbounded", -INF) and "unbounded" in unbounded.note
    assert "bounds to x[0], x[1]." in unbounded.note
    assert np.abs(unbounded.point) == pytest.approx([2, 0])


def test_a_translation_invariant_problem_gives_its_value_without_a_proof():
    L = np.array([[1.0, -1.0], [-1.0, 1.0]])
    relaxation = relax(Model.from_arrays((L, None, None), [(L, None, None)], lo=4))
    assert relaxation.value == pytest.approx(4) and not relaxation.certified and "x[0]" in relaxation.note


def test_an_external_solver_gives_the_same_bound():
    relaxation = relax(partitioning(), solver=cp.CLARABEL)
    assert relaxation.certified and relaxation.value == pytest.approx(-31.2954, rel=1e-5)


@pytest.mark.skipif(cp.COPT in cp.installed_solvers(), reason="needs a solver that is missing")
def test_a_missing_solver_warns_once():
    with pytest.warns(QCQPWarning, match="COPT") as caught:
        assert relax(partitioning(), solver=cp.COPT).certified
    assert len(caught) == 1


def star(n):
    """The largest eigenvalue of its adjacency matrix is the root of n - 1."""
    return sp.coo_array((np.full(n - 1, 2.0), (np.zeros(n - 1, int), np.arange(1, n))), (n, n))


def test_a_large_sparse_sphere_is_solved_without_dense_matrices():
    n = 10_001
    relaxation = relax(Model.from_arrays((star(n), None, None), [(sp.eye_array(n), None, -n)]))
    assert relaxation.value == pytest.approx(-100 * n) and relaxation.certified and not relaxation.note


def test_a_large_general_problem_is_refused():
    n = 50_000
    with pytest.raises(TooLargeError, match="order 50000"):
        relax(Model.from_arrays((sp.eye_array(n), None, None), [(star(n), None, 1.0)]))


def test_an_expired_budget_gives_a_point_and_a_valid_bound():
    n = 400
    model = Model.from_arrays((sp.eye_array(n), None, None), [(star(n), None, 1.0)])
    relaxation = Spectral().relax(model, Budget.of(0))
    assert relaxation.status == "stopped" and relaxation.value <= relax(model).value
    assert np.isfinite(relaxation.point).all()


def test_options_are_checked_and_hash():
    assert {Spectral(np.array([1, 2])), Spectral([1.0, 2.0]), replace(Spectral(), weights=(1, 2))} == {
        Spectral((1, 2))
    }
    for options in ({"weights": [np.nan]}, {"weights": 3}, {"weights": "heavy"}, {"solver": "MOSSEK"}):
        with pytest.raises(QCQPError):
            Spectral(**options)
    model = Model.from_arrays((np.eye(1), None, None), [(None, [1], 1)])
    with pytest.raises(QCQPError, match="2 entries"):
        relax(model, weights=[1, 1])
    with pytest.raises(QCQPError, match="negative"):
        relax(model, weights=[-1])


@pytest.mark.parametrize("gain", [1e-6, 1e-2])
def test_an_infeasible_origin_is_left_along_the_strongest_channel(gain):
    H = gain * np.random.default_rng(0).standard_normal((6, 4))
    w, t = cp.Variable(4), cp.Variable()
    q = QCQP(cp.Problem(cp.Maximize(t), [cp.square(H @ w) >= t, cp.sum_squares(w) <= 1]))
    q.suggest("spectral")
    length = np.linalg.norm(w.value)
    assert 0.4 < length < 1 + 1e-6
    assert abs(w.value @ np.linalg.svd(H)[2][0]) == pytest.approx(length, rel=1e-3)


def test_a_feasible_origin_is_kept():
    x = cp.Variable(3)
    q = QCQP(cp.Problem(cp.Minimize(cp.sum_squares(x)), [x[0] * x[1] <= 1]))
    assert q.suggest("spectral") == (0, 0)


def test_infeasibility_without_proof_is_not_claimed():
    x = cp.Variable(2)
    rows = [x == 1, x[0] * x[1] + 3 * x[0] - 2 * x[1] == 2, -cp.square(2 * x[0]) == -4]
    bound = QCQP(cp.Problem(cp.Minimize(cp.sum(x)), rows)).bound("spectral")
    assert bound.status != "infeasible"
    assert bound.value == pytest.approx(2)


def test_the_constructor_takes_an_array_for_each_constraint():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(x[0] * x[1]), [cp.square(x) <= 1, cp.sum_squares(x) <= 2])
    method = Spectral(weights=[np.array([7.0, 2.0]), 2])
    assert {method} == {Spectral(weights=([7, 2], 2.0))}
    # The sum is 9 x² + 4 y² <= 13, on which the least product is -13 / 12.
    assert QCQP(problem).bound(method).value == pytest.approx(-13 / 12, rel=1e-6)
    with pytest.raises(QCQPError, match="flat list"):
        method.relax(QCQP(problem).model, Budget())
