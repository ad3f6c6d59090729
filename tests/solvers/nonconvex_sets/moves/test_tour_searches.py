from itertools import combinations, permutations

import cvxpy as cp
import numpy as np
import pytest

from qcqp.kernels import tours
from qcqp.runtime.budget import Budget
from qcqp.sets import Cycle
from qcqp.sets.tours import adjacency as square_adjacency
from qcqp.sets.tours import tour_of
from qcqp.solvers.nonconvex_sets.moves.general_tours import GeneralTourSearch
from qcqp.solvers.nonconvex_sets.moves.tours import TourSearch


def adjacency(order):
    return square_adjacency(order).ravel()


N = 8
ALL = np.array([adjacency(np.array([0, *p])) for p in permutations(range(1, N)) if p[0] < p[-1]])
D, E = np.random.default_rng(0).random((2, N, N))
MASK = np.random.default_rng(1).random((N, N)) < 0.15


def found_by(search, rounds):
    z = search.iterate(ALL[0], np.random.default_rng(0), Budget(), rounds)
    (index,) = np.flatnonzero((z == ALL).all(axis=1))
    return index


@pytest.mark.parametrize(
    "spelling",
    [
        lambda Z: cp.Minimize(cp.trace(D.T @ Z) / 2),
        lambda Z: cp.Minimize(1e-12 * cp.sum(cp.multiply(D, Z))),
        lambda Z: cp.Maximize(3 - cp.vec(1e9 * (D - 5), order="F") @ cp.vec(Z, order="F")),
        lambda Z: cp.Minimize(cp.sum(cp.multiply(cp.Parameter((N, N), value=D), Z.T))),
    ],
)
def test_every_spelling_of_a_length_gets_the_shortest_tour(search_for, spelling):
    search = search_for(spelling(Cycle(N)))
    assert isinstance(search, TourSearch)
    assert found_by(search, 2) == np.argmin(ALL @ D.ravel())


@pytest.mark.parametrize(
    "ban", [lambda Z: Z[MASK] == 0, lambda Z: Z <= 1.0 - MASK, lambda Z: cp.sum(cp.multiply(MASK, Z)) <= 0]
)
def test_forbidden_and_forced_edges_become_costs(search_for, ban):
    Z, allowed = Cycle(N), ALL[:, MASK.ravel()].sum(axis=1) == 0
    forced = np.argmax(ALL[allowed].any(axis=0) * (D + D.T).ravel())
    search = search_for(cp.Minimize(cp.trace(D @ Z)), [ban(Z), Z[divmod(forced, N)] == 1])
    assert isinstance(search, TourSearch)
    assert found_by(search, 2) == np.argmin(
        np.where(allowed & (ALL[:, forced] == 1), ALL @ D.ravel(), np.inf)
    )


@pytest.mark.parametrize("scale", [1.0, 1e-8])
def test_a_quadratic_objective_and_a_budget(search_for, scale):
    Z, A = Cycle(N), np.random.default_rng(2).standard_normal((5, N * N))
    most = np.quantile(ALL @ E.ravel(), 0.05)
    objective = cp.Minimize(scale * cp.sum_squares(A @ cp.vec(Z, order="F") - 1))
    search = search_for(objective, [cp.trace(E @ Z) / scale <= most / scale])
    assert isinstance(search, GeneralTourSearch)
    values = np.where(ALL @ E.ravel() <= most, ((ALL @ A.T - 1) ** 2).sum(axis=1), np.inf)
    assert found_by(search, 40) == np.argmin(values)
    walk = search._walk
    assert np.array_equal(walk._state.x, walk._point(adjacency(walk._tour.order)))


def test_rows_that_never_bind_cost_nothing(search_for):
    n, rng = 40, np.random.default_rng(3)
    cost, Z, start = rng.random((n, n)), Cycle(n), adjacency(np.arange(n))
    free, held = (
        search_for(cp.Minimize(cp.trace(cost @ Z)), rows).iterate(start, rng, Budget(), 60)
        for rows in ([], [cp.sum(Z, axis=0) == 2])
    )
    assert np.array_equal(free, held)


def test_other_atoms_and_variables_are_left_to_the_generic_search(search_for):
    Z = Cycle(N)
    assert search_for(cp.Minimize(cp.max(cp.multiply(D, Z)))) is None
    t = cp.Variable()
    assert search_for(cp.Minimize(t), [cp.multiply(D, Z) <= t]) is None


@pytest.mark.parametrize("n", [4, 5, 6, 11, 40])
def test_differences_add_up_to_the_length(n):
    rng = np.random.default_rng(n)
    cost = rng.standard_normal((n, n))
    search = TourSearch(cost + cost.T)
    search.iterate(adjacency(rng.permutation(n)), rng, Budget(), 2)
    tour = search._tour
    for order, length in zip((tour.order, tour.kept, tour.best), tour.lengths):
        assert sorted(order) == list(range(n))
        assert length == pytest.approx(adjacency(order) @ cost.ravel())
    assert tour.lengths[tours.BEST] == pytest.approx(tour.lengths.min())


def test_no_two_opt_or_or_opt_move_improves_a_descent(search_for):
    n, rng = 11, np.random.default_rng(0)
    for _ in range(5):
        cost = rng.random((n, n))
        z = TourSearch(cost + cost.T).descend(adjacency(rng.permutation(n)), rng, Budget())
        order = tour_of(z).tolist()
        moved = [order[:i] + order[i:j][::-1] + order[j:] for i, j in combinations(range(n + 1), 2)]
        for ring in (order[i:] + order[:i] for i in range(n)):
            for run, way in [(run, way) for run in (1, 2, 3) for way in (1, -1)]:
                moved += [ring[run:j] + ring[:run][::way] + ring[j:] for j in range(run, n)]
        assert min(adjacency(np.array(o)) @ cost.ravel() for o in moved) >= z @ cost.ravel() - 1e-12
