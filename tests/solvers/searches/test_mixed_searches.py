import math

import cvxpy as cp
import numpy as np
import pytest

import qcqp
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.solvers.searches.outer_approximation.search import OuterApproximation
from qcqp.solvers.searches.patterns import Patterns
from qcqp.solvers.searches.pool import Pool
from tests.cases.mixed_problems import KINDS, model_of, optimum, shelves

SEARCHES = [Patterns, OuterApproximation]


def pool_after(search, model, turns=8, seconds=0.03, target=np.nan):
    """The pool after these turns, or as soon as it holds the target."""
    pool, rng, searcher = Pool(model), np.random.default_rng(0), search(model)
    with CLOCK.scope(1e-5, lambda: math.isclose(pool.cutoff * model.scaling.objective, target, rel_tol=1e-6)):
        for _ in range(turns):
            searcher.run(pool, rng, Budget.of(seconds))
    return pool


def best_value(pool, model):
    assert pool.best.feasible
    return model.evaluate(pool.best.x * model.scaling.variable)[0]


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("kind", KINDS)
def test_finds_the_best_of_all_patterns(search, kind):
    model = model_of(kind)
    assert search.affinity(model) > 0
    best = optimum(kind)
    assert best_value(pool_after(search, model, target=best), model) == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("search", SEARCHES)
def test_repeats_exactly_under_counted_work(search):
    one, other = ([p.x for p in pool_after(search, model_of(shelves), 2).members] for _ in range(2))
    assert len(one) and np.array_equal(one, other)


@pytest.mark.parametrize("search", SEARCHES)
def test_copes_with_a_nonconvex_row_and_objective(search):
    b, x = cp.Variable(2, boolean=True), cp.Variable(2, bounds=[0.5, 4])
    cost = cp.sum(x) + np.array([1.5, 2.5]) @ b - 0.01 * x[0] * x[1]
    model = qcqp.QCQP(cp.Problem(cp.Minimize(cost), [x[0] * x[1] == 3, x <= 1 + 3 * b])).model
    assert best_value(pool_after(search, model, target=5.47), model) == pytest.approx(5.47, rel=1e-5)


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("integer", [False, True])
def test_has_no_affinity_for_unmixed_problems(search, integer):
    assert not search.affinity(
        qcqp.Model.from_arrays((np.eye(2), None, 0), lower=0, upper=3, integer=integer)
    )
