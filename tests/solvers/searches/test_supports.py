from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import lsq_linear

from qcqp import QCQP
from qcqp.model.structure.switches import find_switches
from qcqp.sets import Card, Choose

N, K = 10, 3
SUPPORTS = [list(support) for support in combinations(range(N), K)]


def data(seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(7, N)), rng.normal(size=7)


def solved(objective, constraints, target):
    q = QCQP(cp.Problem(cp.Minimize(objective), constraints), seed=0)
    result = q.solve(
        work_limit=0.5, callback=lambda step: step.feasible and step.objective < target * 1.000001
    )
    assert q.feasible
    assert objective.value == pytest.approx(target, rel=1e-5)
    return result


@pytest.mark.parametrize(("seed", "M"), [(0, 0.3), (1, 3), (2, 1e3), (3, 1e6)])
def test_card_least_squares_gets_the_enumerated_optimum(seed, M):
    (A, b), x = data(seed), Card(N, K, M)
    least = min(2 * lsq_linear(A[:, S], b, (-M, M), method="bvls").cost for S in SUPPORTS)
    assert solved(cp.sum_squares(A @ x - b), [], least).history[-1].method == "supports"
    assert np.count_nonzero(x.value) <= K


def test_written_switches_and_a_budget_row():
    (A, b), x, off = data(5), cp.Variable(N), cp.Variable(N, boolean=True)
    rows = [cp.abs(x) <= 50 * (1 - off), cp.sum(off) == N - K, cp.sum(x) == 1]

    def least(S):
        return np.linalg.lstsq(A[:, S[1:]] - A[:, S[:1]], b - A[:, S[0]])[1][0]

    assert solved(cp.sum_squares(A @ x - b), rows, min(map(least, SUPPORTS))).history[-1].method == "supports"


def test_rows_that_leave_room_while_off_are_no_switches():
    x, z = cp.Variable(N, nonneg=True), cp.Variable(N, boolean=True)
    for room, count in ((0.0, N), (0.5, 0)):
        problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 2)), [x <= z + room, cp.sum(z) <= K])
        found = find_switches(QCQP(problem).model.working)
        assert (len(found.switch) if found else 0) == count


def test_choose_gets_the_enumerated_optimum():
    (A, b), x = data(6), Choose(N, K)
    solved(cp.sum_squares(A @ x - b), [], min(np.sum((A[:, S].sum(axis=1) - b) ** 2) for S in SUPPORTS))
