from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import lsq_linear

from qcqp.improve.supports.search import swap_floors
from qcqp.runtime.budget import Budget
from qcqp.sets import Card


def instance(seed, m=6, n=10):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((m, n)), 2 * rng.standard_normal(m), rng


def error_on(A, b, support, lower, upper):
    return 2 * lsq_linear(A[:, list(support)], b, (lower, upper), method="bvls", tol=1e-14).cost


def least_error(A, b, k, lower, upper):
    return min(error_on(A, b, support, lower, upper) for support in combinations(range(A.shape[1]), k))


@pytest.mark.parametrize("M", [0.5, 1.0, 1e3])
def test_prices_are_lower_bounds_and_exact_where_no_bound_holds(search_for, M):
    A, b, _ = instance(0)
    search = search_for(cp.Minimize(cp.sum_squares(A @ Card(10, 3, M) - b)))
    fit = search._fit_of(np.zeros(10), Budget())
    assert fit.value + b @ b == pytest.approx(error_on(A, b, fit.support, -M, M))
    floors = swap_floors(search._f, fit, 3) + b @ b
    for place in range(3):
        for j in np.setdiff1d(range(10), fit.support):
            exact = error_on(A, b, [*np.delete(fit.support, place), j], -M, M)
            assert floors[place, j] <= exact + 1e-6
            assert M < 1e3 or floors[place, j] == pytest.approx(exact)


@pytest.mark.parametrize("seed, k", [(0, 4), (1, 4), (2, 8)])
def test_no_swap_improves_a_descent(search_for, seed, k):
    A, b, rng = instance(seed, 2 * k, 14)
    search = search_for(cp.Minimize(cp.sum_squares(A @ Card(14, k, 0.5) - b)))
    z = search.descend(0.1 * (np.arange(14) < k), rng, Budget())
    support = set(np.flatnonzero(z))
    assert len(support) == k and np.abs(z).max() <= 0.5
    swapped = [support - {i} | {j} for i in support for j in set(range(14)) - support]
    assert min(error_on(A, b, s, -0.5, 0.5) for s in swapped) >= np.sum((A @ z - b) ** 2) - 1e-8


@pytest.mark.parametrize(
    "seed, spelling",
    list(
        enumerate(
            [
                lambda A, x, b: cp.Minimize(cp.sum_squares(A @ x - b)),
                lambda A, x, b: cp.Minimize(cp.norm(1e-7 * (A @ x - b))),
                lambda A, x, b: cp.Maximize(1e9 * (2 * b @ A @ x - cp.quad_form(x, cp.psd_wrap(A.T @ A)))),
                lambda A, x, b: cp.Minimize(cp.sum(cp.square(cp.Parameter(A.shape, value=A) @ x - b))),
            ]
        )
    ),
)
def test_every_spelling_reaches_the_enumerated_optimum(search_for, seed, spelling):
    A, b, rng = instance(seed)
    A[:, 1], A[:, 2] = A[:, 0], 0.0
    z = search_for(spelling(A, Card(10, 3, 1), b)).iterate(np.zeros(10), rng, Budget(), 10)
    assert np.sum((A @ z - b) ** 2) == pytest.approx(least_error(A, b, 3, -1, 1))


def test_an_intercept_and_signs(search_for):
    A, b, rng = instance(5)
    x = Card(10, 3, 1)
    search = search_for(cp.Minimize(cp.sum_squares(cp.Variable() + A @ x - b)), [x >= 0])
    z, A, b = search.iterate(np.zeros(10), rng, Budget(), 10), A - A.mean(axis=0), b - b.mean()
    assert np.sum((A @ z - b) ** 2) == pytest.approx(least_error(A, b, 3, 0, 1))


def test_two_sets_a_needed_entry_and_linear_rows(search_for):
    A, b, rng = instance(6, 6, 7)
    x, y, v, mask = Card(4, 2, 1), Card(3, 1, 1), cp.Variable(7), cp.Parameter(7)

    def posed(v):
        return cp.Minimize(cp.sum_squares(A @ v - b)), [cp.sum(v) == 1, A[0] @ v <= 0, v[0] >= 0.1]

    def value_on(support):
        mask.value = np.isin(range(7), support).astype(float)
        return restricted.solve(solver=cp.CLARABEL)

    restricted = cp.Problem(posed(v)[0], [*posed(v)[1], cp.abs(v) <= mask])
    z = search_for(*posed(cp.hstack([x, y]))).iterate(np.zeros(7), rng, Budget(), 5)
    best = min(value_on([0, i, j]) for i in range(1, 4) for j in range(4, 7))
    assert np.count_nonzero(z[:4]) <= 2 and np.count_nonzero(z[4:]) <= 1
    assert value_on(np.flatnonzero(z)) == pytest.approx(best)


def test_a_linear_objective_and_a_full_support(search_for):
    c, rng = np.array([1.0, -5, 0, 3, -2]), np.random.default_rng(0)
    for k, expected in (2, [0, 2, 0, -2, 0]), (5, [-2, 2, 0, -2, 2]):
        z = search_for(cp.Minimize(c @ Card(5, k, 2))).iterate(np.zeros(5), rng, Budget(), 2)
        assert z == pytest.approx(expected)


def test_other_problems_are_left_to_the_generic_search(search_for):
    A, b, _ = instance(0)
    x = Card(10, 3, 1)
    assert search_for(cp.Minimize(cp.norm1(A @ x - b))) is None
    assert search_for(cp.Minimize(cp.sum(x)), [cp.sum_squares(x) <= 1]) is None
    assert search_for(cp.Minimize(cp.sum(Card(10, 0, 1)))) is None
