import cvxpy as cp
import numpy as np
import pytest

import qcqp
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.solvers.searches.flips import Flips
from qcqp.solvers.searches.pool import Pool


def planted_torus(side=30):
    """A grid whose every edge can be satisfied, so that the least value is minus the number of edges."""
    node = np.arange(side**2).reshape(side, side)
    i, j = np.tile(node.ravel(), 2), np.append(np.roll(node, 1, 0), np.roll(node, 1, 1))
    hidden, x = np.random.default_rng(0).choice([-1.0, 1.0], side**2), cp.Variable(side**2)
    objective = -(hidden[i] * hidden[j]) @ cp.multiply(x[i], x[j])
    return qcqp.QCQP(cp.Problem(cp.Minimize(objective), [x**2 == 1])).model


def searched(model, seconds, turns=10):
    pool, search, rng = Pool(model), Flips(model), np.random.default_rng(0)
    with CLOCK.scope(1e-6, lambda: False):
        for _ in range(turns):
            pool.horizon = seconds - CLOCK.now()
            search.run(pool, rng, Budget.of(seconds / turns))
    return pool.best.x * model.scaling.variable, search.moves


def test_short_turns_reach_a_planted_optimum_and_repeat_exactly():
    model = planted_torus()
    (x, moves), (again, moves_again) = searched(model, 0.05), searched(model, 0.05)
    assert Flips.affinity(model) == 1
    assert model.evaluate(x) == pytest.approx((-1800, 0))
    assert np.array_equal(x, again) and moves == moves_again < searched(model, 0.1)[1]


def test_no_affinity_for_continuous_variables():
    assert Flips.affinity(qcqp.Model.from_arrays((-np.eye(2), None, 0), lower=0, upper=1)) == 0


def test_a_public_instance(data_dir):
    model = qcqp.read(data_dir / "qplib" / "QPLIB_3852.qplib")
    assert model.evaluate(searched(model, 0.05)[0]) == (234, 0)
