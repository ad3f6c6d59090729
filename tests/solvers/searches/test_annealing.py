"""The annealing search, in turns."""

import numpy as np

from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.solvers.searches.annealing import Annealing
from qcqp.solvers.searches.pool import Pool


def knapsacks(count, **domain):
    rng, n = np.random.default_rng(0), 150
    rows = [(None, a, -0.3 * a.sum()) for a in rng.random((count, n))]
    return Model.from_arrays((rng.standard_normal((n, n)), None, 0), rows, lower=0, **domain)


def members_after_turns(model, seed):
    pool, search, rng = Pool(model), Annealing(model), np.random.default_rng(seed)
    with CLOCK.scope(1e-6, lambda: False):
        for seconds in (0.002, 0.01, 0.1):
            search.run(pool, rng, Budget.of(seconds))
    assert pool.best.feasible
    return [tuple(member.x) for member in pool.members]


def test_repeats_exactly_under_counted_work():
    model = knapsacks(8, upper=3, integer=True)
    first = members_after_turns(model, 0)
    assert first == members_after_turns(model, 0) != members_after_turns(model, 1)


def test_leaves_plain_flips_and_continuous_problems_to_other_searches():
    assert Annealing.affinity(knapsacks(0, upper=1, integer=True)) == 0
    assert Annealing.affinity(knapsacks(2, upper=1)) == 0
    assert Annealing.affinity(knapsacks(2, upper=1, integer=True)) == 1
    assert Annealing.affinity(knapsacks(0, upper=3, integer=True)) == 1
