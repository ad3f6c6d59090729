"""The search on its own, with work counted in place of time."""

import numpy as np
import pytest

import qcqp
from qcqp import Model
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.solvers.searches.interior_starts import InteriorStarts
from qcqp.solvers.searches.pool import Pool


def searched(model, turns, pool=None, goal=-np.inf):
    pool, search, rng = pool or Pool(model), InteriorStarts(model), np.random.default_rng(0)
    with CLOCK.scope(1e-6, lambda: False):
        for _ in range(turns):
            if pool.cutoff * model.scaling.objective > goal:
                search.run(pool, rng, Budget.of(0.01))
    return pool


def hyperbola():
    """`x y = 1` has a local minimum of this objective on each branch."""
    return Model.from_arrays((np.eye(2), [1, 0.5], 0), [([[0, 1], [0, 0]], None, -1)], lo=[0], hi=[0])


def test_it_finds_the_better_branch_and_repeats_exactly():
    model, x = hyperbola(), np.linspace(-3, -0.1, 200_001)
    first, second = searched(model, 15), searched(model, 15)
    least = np.min(x**2 + x**-2 + x + 0.5 / x)
    assert first.cutoff * model.scaling.objective == pytest.approx(least, abs=1e-7)
    assert [point.x.tolist() for point in first.members] == [point.x.tolist() for point in second.members]


def test_it_polishes_the_best_point_with_its_integers_held():
    model = Model.from_arrays((np.eye(2), [0, -1], 0), [(None, [-1, -1], 40.5)], integer=[True, False])
    pool = Pool(model)
    pool.offer(np.array([20, 21]) / model.scaling.variable)
    assert searched(model, 1, pool).best.x * model.scaling.variable == pytest.approx([20, 20.5])


def test_affinity_follows_the_structure():
    box, binary = (
        Model.from_arrays((-np.eye(2), None, 0), lower=0, upper=1, integer=k) for k in (False, True)
    )
    assert 0 == InteriorStarts.affinity(binary) < InteriorStarts.affinity(box) < 0.2
    assert InteriorStarts.affinity(hyperbola()) == 1


@pytest.mark.parametrize(("name", "best"), [("2430", -3.256119092), ("2738", -4.284146268)])
def test_equality_heavy_files_reach_their_best_known_values(data_dir, name, best):
    model = qcqp.read(data_dir / "qplib_ralna" / f"QPLIB_{name}.qplib")
    pool = searched(model, 300, goal=best + 1e-4)
    assert pool.cutoff * model.scaling.objective == pytest.approx(best, rel=1e-4)
