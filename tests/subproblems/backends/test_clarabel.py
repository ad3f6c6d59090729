import ctypes
import signal
from itertools import starmap
from operator import call
from types import SimpleNamespace

import clarabel
import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from qcqp import QCQP
from qcqp.runtime.budget import Budget
from qcqp.subproblems.backends.clarabel import Clarabel
from qcqp.subproblems.backends.terms import Cones


def between(lower, upper, **settings):
    """Minimise x."""
    A, b = sp.csc_array([[-1.0], [1.0]]), np.array([-lower, upper])
    return Clarabel(sp.csc_array((1, 1)), np.ones(1), A, b, Cones(nonneg=2), **settings)


def test_multipliers_and_rays_have_their_signs():
    answer = between(2.0, 3.0).solve(Budget())
    assert answer.is_firm and np.append(answer.x, answer.y) == pytest.approx([2, 1, 0], abs=1e-6)
    answer = between(3.0, 2.0).solve(Budget())
    assert answer.outcome == "infeasible" and answer.is_firm
    assert answer.y[0] == pytest.approx(answer.y[1]) and answer.y[0] > 0


def test_a_side_that_clarabel_takes_for_infinite_gives_no_verdict():
    answer = between(-1e25, 1.0).solve(Budget())
    assert answer.outcome == "unbounded" and not answer.is_firm


@pytest.mark.parametrize("status", [name for name in dir(clarabel.SolverStatus) if name[0] != "_"])
def test_only_full_statuses_are_verdicts(status):
    # It has no point, and its cost falls along the second axis, so both rays are true.
    A, b = sp.csc_array([[-1.0, 0.0], [1.0, 0.0]]), np.array([-3.0, 2.0])
    solver = Clarabel(sp.csc_array((2, 2)), np.array([0.0, -1.0]), A, b, Cones(nonneg=2))
    solution = SimpleNamespace(x=[0.0, 1.0], z=[1.0, 1.0], s=[0.0, 0.0], status=status, iterations=1)
    solver._solver = SimpleNamespace(set_termination_callback=id, solve=lambda: solution)
    is_verdict = status in ("Solved", "AlmostSolved", "PrimalInfeasible", "DualInfeasible")
    assert solver.solve(Budget()).is_firm == is_verdict


@pytest.mark.parametrize("slope, is_true", [(1e-16, False), (0.0, True)])
def test_a_ray_needs_the_head_of_its_cone(slope, is_true):
    # |1| <= slope * t has the point t = 1e16, unless the slope is 0.
    A, b = sp.csc_array([[-slope], [0.0]]), np.array([0.0, 1.0])
    solver = Clarabel(sp.csc_array((1, 1)), np.zeros(1), A, b, Cones(second_order=(2,)))
    solution = SimpleNamespace(x=[0.0], z=[1.0, -1.0], s=[0.0, 0.0], status="PrimalInfeasible", iterations=1)
    solver._solver = SimpleNamespace(set_termination_callback=id, solve=lambda: solution)
    assert solver.solve(Budget()).is_firm == is_true


def test_a_spent_budget_stops_it():
    assert between(2.0, 3.0).solve(Budget.of(0)).outcome == "stopped"


def test_ctrl_c_during_an_iteration_is_not_swallowed(capfd):
    solver = between(2.0, 3.0)
    real = solver._solver

    def solve():
        # No Python runs between these calls, so the signal is first seen in the callback.
        steps = [(getattr(ctypes.CDLL(None), "raise"), signal.SIGINT), (real.solve,)]
        return list(starmap(call, steps))[1]

    solver._solver = SimpleNamespace(set_termination_callback=real.set_termination_callback, solve=solve)
    with pytest.raises(KeyboardInterrupt):
        solver.solve(Budget())
    assert str(real.get_info().status) == "CallbackTerminated" and capfd.readouterr().err == ""


def test_an_almost_ray_does_not_make_a_bound_unbounded(monkeypatch):
    real = clarabel.DefaultSolver

    def doubting(*data):
        data[-1].tol_infeas_abs, data[-1].max_iter = 1e300, 12  # no ray passes the full test
        return real(*data)

    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(x[0] * x[1]), [x[0] >= x[1]])
    assert QCQP(problem).bound("socp", tighten=False).status == "unbounded"
    monkeypatch.setattr(clarabel, "DefaultSolver", doubting)
    bound = QCQP(problem).bound("socp", tighten=False)
    assert (bound.status, bound.value) == ("stopped", -np.inf)
