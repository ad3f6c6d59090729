"""Ctrl-C, failing inner solvers and threads, for the embedded solver."""

import threading
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from qcqp import QCQPError
from qcqp.embedded import EmbeddedQP, admm, cholesky, large, waiting
from tests.api.test_solver_faults import Broken, Panic, broken_solvers  # noqa: F401
from tests.embedded.test_solver import mixed
from tests.runtime.test_waiting import block  # noqa: F401

P, q, A, b, DOMAINS, _ = mixed(0, choices=8)
STEPS = ["heuristic.System", "admm.project_and_update", "search.anneal", "polishing.Polisher.polish"]


def solver():
    return EmbeddedQP(P, A, DOMAINS, iterations=10, search=0.1)


@pytest.mark.parametrize("step", STEPS)
def test_ctrl_c_in_a_step_that_hangs_leaves_the_solver_as_it_was(step, block, monkeypatch):  # noqa: F811
    monkeypatch.setattr(waiting, "MOST_IN_PLACE", 0)
    qp, twin = solver(), solver()
    for each in (qp, twin) * (step != STEPS[0]):
        each.solve(q, b, seed=0)
    block(f"qcqp.embedded.{step}", ctrl_c=True)
    with pytest.raises(KeyboardInterrupt):
        qp.solve(-q, b, seed=0, domains=DOMAINS[::-1])
    monkeypatch.undo()
    assert qp.solve(2 * q, b, seed=1).x == pytest.approx(twin.solve(2 * q, b, seed=1).x)
    assert qp.factorizations == 1


def test_ctrl_c_leaves_the_variables(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    x = cp.Variable(2, boolean=True, value=np.ones(2))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [0.2, 0.9])))
    controller = EmbeddedQP.from_problem(problem)
    monkeypatch.setattr(admm, "project_and_update", interrupt)
    with pytest.raises(KeyboardInterrupt):
        controller.solve()
    assert x.value.tolist() == [1, 1] and problem.status is None
    monkeypatch.undo()
    assert controller.solve().x.tolist() == [0, 1]


@pytest.mark.parametrize("size", [3, 130])  # a dense system, and a sparse one
def test_a_broken_inner_solver_gives_true_numbers_or_an_error(size, broken_solvers, monkeypatch):  # noqa: F811
    monkeypatch.setattr(large, "MOST_VARIABLES", 0)
    rows, slope = sp.eye_array(size - 1, size) + sp.eye_array(size - 1, size, k=1), np.cos(np.arange(size))
    qp = EmbeddedQP(sp.csr_array((size, size)), rows, [{0, 1}] + [(0, 1)] * (size - 1), iterations=3)
    try:
        r = qp.solve(slope, np.ones(size - 1), seed=0)
    except (Broken, Panic, QCQPError):
        assert qp.factorizations == 0
    else:
        assert (r.objective, r.violation) == pytest.approx((slope @ r.x, np.abs(rows @ r.x - 1).max()))
        assert (r.status == "feasible") == (r.violation <= 1e-6) and r.x[0] in (0, 1)


def test_data_that_overflow_spoil_no_later_solve():
    qp = EmbeddedQP(np.eye(2), None, [(1e10, 2e10), {0, 1}])
    with np.errstate(all="ignore"), pytest.raises(QCQPError):
        qp.solve([1e305, 1])
    assert qp.solve([0, -1e20], seed=0).x == pytest.approx([1e10, 1])


def test_solvers_in_threads_give_what_each_gives_alone():
    barrier = threading.Barrier(3)

    def loop(seed, wait=barrier.wait):
        qp = solver()
        wait()
        return [qp.solve(scale * q, b, seed=seed).x.tolist() for scale in (1, -1, 2)]

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(loop, range(3))) == [loop(seed, lambda: None) for seed in range(3)]


@pytest.mark.parametrize("order", [0, 100])
def test_either_factorisation_is_right_or_an_error(order, monkeypatch):
    monkeypatch.setattr("qcqp.subproblems.cholesky.LOCKED_ORDER", order)
    matrix = P + np.eye(len(P))
    upper = np.triu(cholesky.cholesky_factor(matrix))
    assert upper.T @ upper == pytest.approx(matrix)
    with pytest.raises(QCQPError, match="slightly indefinite"):
        cholesky.cholesky_factor(-matrix)
