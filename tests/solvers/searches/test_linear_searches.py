import cvxpy as cp
import numpy as np
import pytest

from qcqp import QCQP
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.solvers.searches.cover_descents import CoverDescents
from qcqp.solvers.searches.milp_neighbourhoods import MilpNeighbourhoods
from qcqp.solvers.searches.pool import Pool
from tests.cases.bilinear import function, integer_products, optimum_by_enumeration, optimum_by_scip, pooling


def search(kind, model, work, target=-np.inf):
    """The pool after this much counted work, or as soon as it holds the target."""
    assert kind.affinity(model) > 0
    pool, rng = Pool(model), np.random.default_rng(0)
    with CLOCK.scope(1e-5, lambda: pool.cutoff * model.scaling.objective <= target):
        searcher, run = kind(model), Budget.of(work)
        while not run.expired:
            pool.horizon = run.remaining
            searcher.run(pool, rng, Budget.of(min(0.05, run.remaining)))
    return pool


def assert_reaches(kind, model, optimum):
    slack = 1e-4 * max(1, abs(optimum))
    point = model.assess(search(kind, model, 3.0, optimum + slack).best.x * model.scaling.variable)
    assert point.feasible and point.objective == pytest.approx(optimum, abs=slack)


@pytest.mark.parametrize("kind, seed", [(CoverDescents, 0), (MilpNeighbourhoods, 1)])
def test_pooling_matches_scip(kind, seed):
    model = pooling(seed, valves=kind is MilpNeighbourhoods)
    assert_reaches(kind, model, optimum_by_scip(model))


@pytest.mark.parametrize(
    "continuous, reference, seed", [(0, optimum_by_enumeration, 0), (2, optimum_by_scip, 1)]
)
def test_integer_products_match_the_reference(continuous, reference, seed):
    model = integer_products(seed, continuous)
    assert_reaches(MilpNeighbourhoods, model, reference(model))


def test_signs_with_a_linear_row_and_a_sum_of_squares():
    rng = np.random.default_rng(0)
    x, A, b = cp.Variable(8), rng.normal(size=(10, 8)), rng.normal(size=10)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b)), [cp.square(x) == 1, cp.sum(x) == 2])
    signs = 2 * (np.arange(256)[:, None] >> np.arange(8) & 1) - 1
    optimum = ((signs[signs.sum(axis=1) == 2] @ A.T - b) ** 2).sum(axis=1).min()
    assert_reaches(MilpNeighbourhoods, QCQP(problem).model, optimum)


@pytest.mark.parametrize("kind", [CoverDescents, MilpNeighbourhoods])
def test_counted_work_repeats_exactly(kind):
    pools = [search(kind, pooling(4, kind is MilpNeighbourhoods, 4, 3, 4), 0.12) for _ in range(2)]
    assert pools[0].best.feasible
    assert np.array_equal(*([point.x for point in pool.members] for pool in pools))


@pytest.mark.parametrize("kind", [CoverDescents, MilpNeighbourhoods])
def test_free_variables_and_an_unbounded_objective_give_a_finite_feasible_point(kind):
    row = function(4, [(2, 1)], [(0, 1, 1)])
    model = Model.from_arrays(
        function(4, [(0, 1), (2, 1)]), [row], lo=[1], hi=[1], integer=[False, False, True, False]
    )
    best = search(kind, model, 0.1).best
    assert best.feasible and np.isfinite(best.x).all()


@pytest.mark.parametrize("kind", [CoverDescents, MilpNeighbourhoods])
def test_an_infeasible_problem_gives_no_feasible_point(kind):
    rows = [function(3, [(2, 1)], [(0, 1, 1)]), function(3, [(0, 1), (1, 1), (2, 1)])]
    model = Model.from_arrays(
        function(3, [(0, 1)]),
        rows,
        lo=[1.5, 0],
        hi=[9, 2],
        lower=0,
        upper=[2, 2, 1],
        integer=[False, False, True],
    )
    assert search(kind, model, 0.1).cutoff == np.inf
