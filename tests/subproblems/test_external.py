import warnings

import cvxpy as cp
import pytest
import scs

from qcqp import QCQP, SDR
from qcqp.runtime.budget import Budget
from qcqp.subproblems.external import solve_with, usable_solver


def small_program():
    x = cp.Variable(2)
    return cp.Problem(cp.Minimize(cp.sum(x)), [x >= 1])


def scs_ends_with(monkeypatch, code):
    solve = scs.solve

    def relabelled(*args, **options):
        solution = solve(*args, **options)
        solution["info"]["status_val"] = code
        return solution

    assert usable_solver("SCS")
    monkeypatch.setattr(scs, "solve", relabelled)


@pytest.mark.parametrize("name", ["CLARABEL", "HIGHS", "OSQP", "SCIP", "SCIPY", "SCS"])
def test_each_solver_is_given_a_time_limit_and_accepts_it(monkeypatch, name):
    if name not in cp.installed_solvers():
        pytest.skip(f"{name} is not installed")
    chain, given = cp.reductions.SolvingChain, []
    solve = chain.solve_via_data

    def watched(self, problem, data, warm_start=False, verbose=False, solver_opts=None):
        given.append(str(solver_opts))
        return solve(self, problem, data, warm_start, verbose, solver_opts)

    monkeypatch.setattr(chain, "solve_via_data", watched)
    problem = small_program()
    assert solve_with(problem, name, Budget.of(1e30)) and problem.value == pytest.approx(2, rel=1e-3)
    assert "time" in given[0]


def test_ctrl_c_within_scs_is_no_failure_of_the_solver(monkeypatch):
    scs_ends_with(monkeypatch, scs.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        solve_with(small_program(), "SCS", Budget())


def test_a_solver_that_runs_out_of_time_is_not_blamed(monkeypatch):
    scs_ends_with(monkeypatch, scs.INDETERMINATE)
    with warnings.catch_warnings(action="error"):
        assert not solve_with(small_program(), "SCS", Budget.of(0))
    with pytest.warns(match="SCS failed"):
        assert not solve_with(small_program(), "SCS", Budget())


def test_an_inaccurate_ray_does_not_make_a_relaxation_unbounded(monkeypatch):
    scs_ends_with(monkeypatch, scs.UNBOUNDED_INACCURATE)
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(x[0] * x[1] + x[1] * x[2] + x[0] * x[2]), [cp.square(x) == 1])
    bound = QCQP(problem).bound(SDR, solver="SCS")
    assert bound.status == "stopped" and bound.value <= -1
