"""The Newton method in the user's units."""

import cvxpy as cp
import numpy as np
import pytest

from qcqp import QCQP, Model, QCQPError
from qcqp.improve import newton
from qcqp.improve.newton import Newton
from qcqp.runtime.budget import Budget
from qcqp.subproblems.nlp import augmented_lagrangian
from qcqp.subproblems.nlp.interior_point import LocalNewton
from qcqp.suggest.random import Random
from tests.cases.user_models import MODELS


def improved(model, x, time_limit=None, **options):
    start = np.array(x, float)
    result = Newton(**options).improve(model, start, np.random.default_rng(0), Budget.of(time_limit))
    assert np.array_equal(start, x)
    return result


@pytest.mark.parametrize(("row", "unit"), [(1, 1), (1e9, 1), (1e-9, 1), (1, 1e9), (1, 1e-9), (1e-9, 1e9)])
def test_units_do_not_matter(row, unit):
    """The lowest point of `x + 2 y` on the unit circle, from its centre."""
    circle = (row * np.diag([1, unit**-2.0]), None, 0)
    model = Model.from_arrays((None, [1, 2 / unit], 0), [circle], lo=[row], hi=[row])
    x = improved(model, [0, 0])
    assert model.assess(x).feasible and x / [1, unit] == pytest.approx(-np.array([1, 2]) / 5**0.5)


def test_discrete_variables_keep_their_nearest_values():
    rows = [(np.eye(3), None, -13)]
    model = Model.from_arrays((None, [1, 1, 0], 0), rows, integer=[True, False, True], lower=-5, upper=5)
    assert improved(model, [1.8, 1, -0.2]) == pytest.approx([2, -3, 0])
    assert np.array_equal(improved(Model.from_arrays((None, [1, 1], 0), integer=True), [0.4, 2.6]), [0, 3])


def test_no_objective_no_rows_and_unused_variables():
    ring = Model.from_arrays((None, np.zeros(3), 0), [(np.diag([1, 1, 0]), None, 0)], lo=[1], hi=[2])
    assert ring.assess(improved(ring, [0, 0, 7])).feasible
    bowl = Model.from_arrays((np.diag([1, 0]), [-6, 0], 0))
    assert improved(bowl, [0, 7]) == pytest.approx([3, 7])


def test_an_unbounded_problem_gives_a_finite_better_point():
    model = Model.from_arrays((np.diag([1, -1]), None, 0))
    x = improved(model, [0, 0])
    assert np.isfinite(x).all() and model.assess(x).objective < -1e6


@pytest.mark.parametrize("limit", [{"time_limit": 0}, {"num_iters": 0}])
def test_a_limit_of_zero_returns_the_start(limit):
    assert np.array_equal(improved(Model.from_arrays((np.eye(2), None, 0)), [1, 2], **limit), [1, 2])


@pytest.mark.parametrize("options", [{"num_iters": -1}, {"num_iters": 1.5}, {"tol": 0}, {"tol": "small"}])
def test_bad_options_are_named(options):
    with pytest.raises(QCQPError, match=next(iter(options))):
        Newton(**options)


@pytest.mark.parametrize(
    ("build", "optimum"),
    [pytest.param(*case, id=name) for name, *case in MODELS if name not in ("convex_extras", "infeasible")],
)
def test_a_few_starts_solve_continuous_models_and_never_beat_the_optimum(build, optimum):
    model, rng = QCQP(build()).model, np.random.default_rng(0)
    ends = [model.assess(improved(model, Random().draw(model, rng))) for _ in range(8)]
    values = [model.sense.value(end.objective) for end in ends if end.feasible]
    excess = min((model.sense.sign * (value - optimum) for value in values), default=np.inf)
    assert excess >= -1e-5 * max(1, abs(optimum))
    if model.domains.is_interval.all():
        assert excess <= 1e-4 * abs(optimum) + 1e-7


@pytest.mark.parametrize("fails_at_first", [False, True])
def test_a_crawling_approach_hands_over_and_goes_on_if_that_was_too_early(fails_at_first, monkeypatch):
    """The least t with `x[i] (x[i] + x[i - 1] / 2) <= t` and a mean of 1 is 1.5."""
    x, t = cp.Variable(40), cp.Variable()
    rows = [cp.multiply(x, x + 0.5 * x[np.arange(-1, 39)]) <= t, cp.sum(x) == 40]
    model, starts, solve = QCQP(cp.Problem(cp.Minimize(t), rows)).model, [], LocalNewton.solve

    def recorded(self, point, *args, **options):
        starts.append(point)
        if fails_at_first and len(starts) == 1:
            options["max_iterations"] = 0
        return solve(self, point, *args, **options)

    start = np.random.default_rng(0).normal(size=model.n)
    monkeypatch.setattr(LocalNewton, "solve", recorded)
    monkeypatch.setattr(augmented_lagrangian, "SLICE_WORK", 1e3)
    monkeypatch.setattr(newton, "LEAST_APPROACH", 0.0)
    monkeypatch.setattr(newton, "WARM_STEPS", 0)
    assert model.assess(improved(model, start)).objective == pytest.approx(1.5, rel=1e-5)
    assert len(starts) == 1 + fails_at_first
    first, last = starts[0], starts[-1]
    monkeypatch.setattr(newton, "LEAST_APPROACH", np.inf)
    improved(model, start)
    assert not np.array_equal(first, starts[-1]) and np.array_equal(last, starts[-1]) == fails_at_first
