import numpy as np
import pytest

from qcqp.model.domains import Domains
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.subproblems.restoration import restore_feasibility
from tests.cases.random_models import random_functions


def restored(model, x):
    unit = model.scaling.variable
    return unit * restore_feasibility(model.working, np.array(x, float) / unit, Budget())


@pytest.mark.parametrize("radius", [1e-9, 1, 1e4])
def test_onto_a_sphere_it_is_the_radial_projection(radius):
    model = Model.from_arrays((None, np.ones(3), 0), [(np.eye(3), None, -(radius**2))], lo=0, hi=0)
    assert restored(model, radius * np.array([1, 2, 2])) / radius == pytest.approx(
        np.array([1, 2, 2]) / 3, rel=1e-4
    )


@pytest.mark.parametrize("start", [(1, 1e-10), (1, 0.1), (1e-3, 1e-3)])
def test_a_complementarity_row_ends_at_an_exact_zero(start):
    model = Model.from_arrays((np.eye(2), [-2, -2], 0), [([[0, 1], [0, 0]], None, 0)], lo=0, hi=0)
    assert model.assess(restored(model, start)).feasible


@pytest.mark.parametrize(("n", "m"), [(6, 3), (6, 12), (250, 60)])
@pytest.mark.parametrize("seed", range(3))
def test_a_point_near_a_planted_solution_is_restored(seed, n, m):
    rng = np.random.default_rng(seed)
    rows, _ = random_functions(rng, m, n, density=min(0.8, 8 / n))
    integer = rng.random(n) < 0.2
    planted = np.where(integer, rng.integers(-1, 2, n), np.clip(rng.standard_normal(n), -1, 1))
    values = rows.values(planted)
    lo = np.where(rng.random(m) < 0.5, values, -np.inf)
    model = Model(rows.take([0]), rows, lo, values, Domains.build(n, -1, 1, integer), feas_tol=1e-9)
    x = restored(model, planted + 1e-3 * rng.standard_normal(n))
    assert model.assess(x).feasible
    assert np.abs(x - planted).max() < 0.05
