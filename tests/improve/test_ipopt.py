import signal
import sys

import cvxpy as cp
import numpy as np
import pytest

from qcqp import IPOPT, QCQP, QCQPError
from qcqp.subproblems.backends.ipopt import _Callbacks


def improved(problem):
    q = QCQP(problem, seed=0)
    q.suggest()
    value, _ = q.improve(IPOPT)
    assert q.feasible
    return value


def test_a_convex_problem_is_solved():
    rng = np.random.default_rng(0)
    x = cp.Variable(5)
    limits = [cp.sum_squares(x - 1) <= 2, cp.sum(x) == 4, x >= 0.5]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(rng.standard_normal((7, 5)) @ x - 3)), limits)
    assert improved(problem) == pytest.approx(problem.solve(cp.CLARABEL), rel=1e-6)


def test_more_equalities_than_variables():
    x = cp.Variable(2, nonneg=True)
    limits = [x[0] * x[1] == 2, x[0] + x[1] == 3, cp.sum_squares(x) == 5]
    assert improved(cp.Problem(cp.Minimize(cp.sum(x)), limits)) == pytest.approx(3)


def test_integers_are_relaxed_and_rounded():
    k, y = cp.Variable(integer=True), cp.Variable()
    assert improved(cp.Problem(cp.Minimize((k - 40.2) ** 2 + (y - k) ** 2))) == pytest.approx(0.04)


def test_without_the_package_the_error_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipyopt", None)
    with pytest.raises(QCQPError, match="pip install ipyopt"):
        improved(cp.Problem(cp.Minimize(cp.Variable() ** 2)))


def test_more_iterations_than_ipopt_can_count():
    x = cp.Variable()
    q = QCQP(cp.Problem(cp.Minimize((x - 3) ** 2), [x**2 <= 1]), seed=0)
    q.suggest()
    assert q.improve(IPOPT, num_iters=2**32)[0] == pytest.approx(4)


def before_each_evaluation(monkeypatch, action):
    real = _Callbacks.value
    monkeypatch.setattr(_Callbacks, "value", lambda *arguments: (action(), real(*arguments))[1])


def test_it_does_not_crawl_through_every_iteration_of_an_unbounded_problem(monkeypatch):
    evaluations = []
    before_each_evaluation(monkeypatch, lambda: evaluations.append(1))
    x, y = cp.Variable(nonpos=True), cp.Variable(bounds=[0, 4])
    row = -6 * x**2 + 8 * x * y + 2 * y**2 - x - 2 * y <= 2
    assert improved(cp.Problem(cp.Minimize(8 * y**2 + 2 * x + 4 * y), [row])) < -100
    assert len(evaluations) < 2000


def test_ctrl_c_in_a_callback_stays_ctrl_c(monkeypatch):
    presses = [signal.SIGINT]
    before_each_evaluation(monkeypatch, lambda: presses and signal.raise_signal(presses.pop()))
    with pytest.raises(KeyboardInterrupt):
        improved(cp.Problem(cp.Minimize((cp.Variable() - 3) ** 2)))


def test_a_far_start_is_not_taken_for_divergence():
    x = cp.Variable(2, value=[1e12, -1e12])
    q = QCQP(cp.Problem(cp.Minimize(cp.sum_squares(x - 1)), [x[0] * x[1] <= 0.5]), seed=0)
    assert q.improve(IPOPT)[0] == pytest.approx(3 - 8**0.5, rel=1e-6)
