import itertools

import numpy as np
import pytest

import qcqp
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.solvers.searches.multistart.search import Multistart
from qcqp.solvers.searches.multistart.shares import Shares
from qcqp.solvers.searches.pool import Pool
from tests.cases.applications import APPLICATIONS


def search(model, seconds, seed=0, turn=0.01, target=-np.inf):
    """The pool after this much counted work, or once its best objective is below the target."""
    pool, rng, multistart = Pool(model), np.random.default_rng(seed), Multistart(model)
    with CLOCK.scope(1e-6, lambda: False):
        while CLOCK.now() < seconds and not pool.cutoff * model.scaling.objective < target:
            multistart.run(pool, rng, Budget.of(turn))
    return pool


def best_value(model, pool):
    assert pool.best.feasible
    return model.evaluate(pool.best.x * model.scaling.variable)[0]


@pytest.mark.parametrize("turn", [0.01, 1e-4])
def test_a_concave_box_problem_reaches_its_best_vertex(turn):
    A = np.random.default_rng(0).standard_normal((12, 12))
    model = qcqp.Model.from_arrays((-A.T @ A, A[0], 0), lower=-1, upper=1)
    vertices = np.array(list(itertools.product([-1, 1], repeat=12)))
    least = (vertices @ A[0] - ((vertices @ A.T) ** 2).sum(axis=1)).min()
    assert best_value(model, search(model, 0.1, turn=turn)) == pytest.approx(least)


def test_mixed_problems_keep_their_integers():
    rows = [(np.eye(3), None, -7.0)]
    objective = None, np.array([-3.0, -2.0, -1.0]), 0
    model = qcqp.Model.from_arrays(objective, rows, lower=0, upper=3, integer=[True, True, False])
    assert best_value(model, search(model, 0.1)) == pytest.approx(-8 - np.sqrt(2))


@pytest.mark.parametrize(
    "name", ["multicast_beamforming", "phase_retrieval", "power_flow", "drone_trajectories"]
)
def test_applications_reach_their_best_known_value(name):
    build, best = next((build, best) for other, build, best, _ in APPLICATIONS if other == name)
    model = qcqp.QCQP(build()).model
    assert best_value(model, search(model, 3.0, target=1.0001 * best)) == pytest.approx(best, rel=1e-4)


def test_a_seeded_search_repeats_under_counted_work():
    rng = np.random.default_rng(1)
    functions = [(rng.standard_normal((20, 20)), rng.standard_normal(20), -1.0) for _ in range(6)]
    model = qcqp.Model.from_arrays(functions[0], functions[1:], lower=-1, upper=1)
    one, same, other = ([p.x.tolist() for p in search(model, 0.1, seed).members] for seed in (0, 0, 1))
    assert len(one) > 1 and one == same and one != other


def test_unbounded_and_infeasible_problems_leave_a_finite_point():
    unbounded = search(qcqp.Model.from_arrays((-np.eye(2), None, 0)), 0.02).best
    assert unbounded.feasible and -np.inf < unbounded.objective < -1e6
    rows = [(np.eye(2), None, -1.0), (None, -np.ones(2), 4.0)]
    infeasible = search(qcqp.Model.from_arrays((None, np.ones(2), 0), rows), 0.02).best
    assert not infeasible.feasible and infeasible.violation < 3


def test_affinity_falls_with_the_discrete_variables():
    models = [
        qcqp.Model.from_arrays((-np.ones((2, 2)), None, 0), lower=0, upper=1, integer=integer)
        for integer in (False, [True, False], True)
    ]
    continuous, mixed, discrete = map(Multistart.affinity, models)
    assert continuous == 1 > mixed > discrete == 0


def test_shares_favour_what_pays_by_time_and_starve_nothing():
    rng, shares, spent = np.random.default_rng(0), Shares(3), np.zeros(3)
    for _ in range(5000):
        k = shares.choose(rng)
        spent[k] += (0.01, 0.001, 0.01)[k]
        shares.record(float(k == 0), (0.01, 0.001, 0.01)[k])
    assert spent / spent.sum() == pytest.approx([4 / 6, 1 / 6, 1 / 6], abs=0.04)
