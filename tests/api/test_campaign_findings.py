"""The right answer to each kind of problem on which `benchmarks.campaign` has found a fault."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq

import qcqp


def test_ccp_takes_a_ratio_beside_a_cone():
    x, t = cp.Variable(2, nonneg=True), cp.Variable()
    ratio = cp.square(x[0]) / (cp.square(x[1]) + 1)
    problem = cp.Problem(cp.Minimize(t), [cp.norm(x) <= t, ratio >= 2, x[1] >= 1])
    assert problem.solve(method="ccp", seed=0) == pytest.approx(5**0.5, rel=1e-4)
    assert x.value == pytest.approx([2, 1], rel=1e-4)


def test_a_start_where_an_exponential_overflows_is_shrunk():
    H = cp.Variable((2, 2), hermitian=True)  # its entries share a unit
    s, t = 1e-3 * cp.real(H[0, 0]), 1e6 * cp.real(H[1, 1])
    rows = [s == 0, t >= 0, t <= 4, cp.sum(cp.exp(cp.hstack([s - t, t / 2 - s]))) <= 5]
    problem = cp.Problem(cp.Maximize(cp.abs(t + 1)), rows)
    end = brentq(lambda t: np.exp(-t) + np.exp(t / 2) - 5, 0, 4)
    assert problem.solve(method="ccp", seed=0) == pytest.approx(end + 1, rel=1e-4)


@pytest.mark.parametrize("miss, is_feasible", [(9e-7, True), (6e-7 + 6e-7j, True), (9e-7 + 9e-7j, False)])
def test_a_complex_row_is_judged_by_its_modulus(miss, is_feasible):
    z = cp.Variable(2, complex=True)
    q = qcqp.QCQP(cp.Problem(cp.Minimize(0), [z[0] + z[1] == 3 + 4j]))
    z.value = np.array([1 + 1j, 2 + 3j + miss])
    assert q.evaluate()[1] == pytest.approx(abs(miss)) and q.feasible == is_feasible
