import itertools

import cvxpy as cp
import numpy as np
import pytest

import qcqp
from qcqp.improve.patterns.search import search_patterns, suits
from qcqp.runtime.budget import Budget
from tests.cases.mixed_problems import KINDS, model_of, optimum


def searched(model, seed=0):
    return search_patterns(model, np.zeros(model.n), np.random.default_rng(seed), Budget())


@pytest.mark.parametrize("kind", KINDS)
def test_finds_the_best_of_all_patterns(kind):
    model = model_of(kind)
    x = searched(model)
    assert model.assess(x).feasible
    assert model.evaluate(x)[0] == pytest.approx(optimum(kind), rel=1e-5)


def test_steps_through_integers_and_finite_sets():
    k, s, x = cp.Variable(integer=True), cp.Variable(), cp.Variable()
    values = [-2.5, 0.3, 1.7, 4.0]
    cost = cp.square(x - 7.3) + cp.square(x - k - s) + 0.1 * cp.square(k) + 0.2 * cp.square(s - 1)
    model = qcqp.QCQP(cp.Problem(cp.Minimize(cost), [cp.FiniteSet(s, values)])).model
    least = min(
        0.5 * (7.3 - k - s) ** 2 + 0.1 * k**2 + 0.2 * (s - 1) ** 2
        for k, s in itertools.product(range(-20, 20), values)
    )
    assert model.evaluate(searched(model))[0] == pytest.approx(least, rel=1e-6)


def test_prices_a_nonconvex_row():
    b, x = cp.Variable(2, boolean=True), cp.Variable(2, bounds=[0, 4])
    rows = [x[0] * x[1] == 4, x <= 1 + 3 * b]
    model = qcqp.QCQP(cp.Problem(cp.Minimize(cp.sum(x) + np.array([1.5, 2.5]) @ b), rows)).model
    assert model.evaluate(searched(model)) == pytest.approx((6.5, 0), abs=1e-5)


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("rows", ["none", "contradictory"])
def test_ends_at_a_finite_point_without_an_optimum(curved, rows):
    b, x = cp.Variable(3, boolean=True), cp.Variable(2)
    cost = cp.sum(b) - (cp.sum_squares(x) + x[0] if curved else x[0])
    rows = [] if rows == "none" else [x <= b[:2], cp.sum(x) >= 5]
    assert np.isfinite(searched(qcqp.QCQP(cp.Problem(cp.Minimize(cost), rows)).model)).all()


def test_copes_with_integers_too_large_to_step():
    k, x = cp.Variable(integer=True), cp.Variable(bounds=[1, 2])
    model = qcqp.QCQP(cp.Problem(cp.Minimize(k * x))).model
    start = np.where(model.domains.integer, -1e20, 1.0)
    found = search_patterns(model, start, np.random.default_rng(0), Budget())
    assert model.evaluate(found)[0] <= -1e20


def test_an_expired_budget_returns_the_start():
    model = model_of(KINDS[0])
    x = model.domains.project(np.ones(model.n))
    assert np.array_equal(search_patterns(model, x, np.random.default_rng(0), Budget.of(0)), x)


@pytest.mark.parametrize("integer, expected", [([0, 0], False), ([1, 1], False), ([0, 1], True)])
def test_suits_mixed_problems_only(integer, expected):
    model = qcqp.Model.from_arrays((np.eye(2), None, 0), lower=0, upper=3, integer=np.array(integer, bool))
    assert suits(model) == expected
