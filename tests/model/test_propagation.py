import numpy as np
import pytest

from qcqp.model.domains import Domains
from qcqp.model.model import Model
from qcqp.model.propagation import propagate
from tests.cases.random_models import random_functions


def test_no_feasible_point_is_cut_off():
    narrowed = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        n, m = rng.integers(1, 5, 2)
        rows, _ = random_functions(rng, m, n)
        integer = rng.random(n) < 0.3
        points = np.where(integer, rng.integers(-3, 4, (60, n)), rng.uniform(-3, 3, (60, n)))
        values = np.array([rows.values(x) for x in points])
        lo = np.where(rng.random(m) < 0.5, values[0] - rng.choice([1e-12, 1], m), -np.inf)
        hi = np.where(rng.random(m) < 0.7, values[0] + rng.choice([1e-12, 1], m), np.inf)
        domains = Domains.build(n, rng.choice([-3, -np.inf], n), rng.choice([3, np.inf], n), integer)
        box = propagate(rows, lo, hi, domains)
        feasible = points[((lo <= values) & (values <= hi)).all(axis=1)]
        assert not box.infeasible
        assert ((box.lower <= feasible) & (feasible <= box.upper)).all(), seed
        narrowed += (box.lower > domains.lower).any() or (box.upper < domains.upper).any()
    assert narrowed > 50


def test_bounds_pass_through_squares_products_and_sums():
    ball = (np.diag([1.0, 4, 0, 0]), None, -4)
    product = (np.outer([1, 0, 0, 0], [0, 1, 0, 0]), [0, 0, -1, 0], 0)
    total = (None, [0, 0, -1, 1], -1)
    box = Model.from_arrays((None, np.ones(4), 0), [ball, product, total], lo=[-np.inf, 0, 0], hi=0).box
    assert box.lower == pytest.approx([-2, -1, -2, -1])
    assert box.upper == pytest.approx([2, 1, 2, 3])


def test_a_ball_inside_a_hole_is_proved_infeasible():
    rows = [(np.eye(2), None, -1), (-np.eye(2), None, 4)]
    assert Model.from_arrays((None, [1, 0], 0), rows).box.infeasible
