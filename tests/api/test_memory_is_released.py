"""A call leaves no problem in a reference cycle. Arrays never prompt a collection, so those would pile up."""

import gc

import cvxpy as cp
import numpy as np
import pytest

from qcqp import QCQP
from qcqp.model.model import Model
from qcqp.solvers.nonconvex_sets.compiled import Compiled

N = 13
A = np.random.default_rng(0).standard_normal((N, N))


def binary():
    x = cp.Variable(N, boolean=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - 1)), [cp.sum(x) <= 5])


def continuous():
    x = cp.Variable(N, bounds=[-2, 2])
    return cp.Problem(cp.Minimize(cp.quad_form(x, A + A.T)), [cp.square(A @ x) >= 1])


def improve(problem):
    q = QCQP(problem, seed=0)
    q.suggest("sdr")
    q.improve(["ccp", "admm", "coord-descent"], num_iters=3)


def solve(problem):
    problem.solve(method="qcqp", work_limit=0.1, seed=0)


def nc_admm(problem):
    problem.solve(method="nc-admm", restarts=1, max_iter=3, seed=0)


def left_in_cycles(call):
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        call()
        gc.collect()
        return [type(each) for each in gc.garbage if isinstance(each, (Model, Compiled)) and each.n == N]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()


@pytest.mark.parametrize(
    "call, build", [(solve, binary), (solve, continuous), (improve, continuous), (nc_admm, binary)]
)
def test_no_problem_waits_for_the_collector(call, build):
    call(build())  # compiling leaves cycles of its own
    assert left_in_cycles(lambda: call(build())) == []
