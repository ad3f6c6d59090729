"""No way of solving may treat a set variable as a free one."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms.partial_optimize import partial_optimize

from qcqp import QCQPError
from qcqp.sets import Boolean, Card
from qcqp.sets.base import set_variables, sets_allowed


def refused():
    return pytest.raises(QCQPError, match="nonconvex set.*nc-admm.*relax-round-polish.*relax")


def in_objective():
    return cp.Problem(cp.Minimize(cp.sum_squares(Boolean(2) - cp.Parameter(2, value=[0.4, 0.7]))))


def in_constraint():
    y = cp.Variable(2)
    return cp.Problem(cp.Minimize(cp.sum(y)), [y >= Card(2, 1, 1), y >= 0])


def beside_complex():
    return cp.Problem(cp.Minimize(cp.abs(cp.Variable(complex=True) - Boolean() + 1j)))


@pytest.mark.parametrize("build", [in_objective, in_constraint, beside_complex])
@pytest.mark.parametrize("options", [{}, {"ignore_dpp": True}, {"qcp": True}, {"solver_path": ["SCS"]}])
def test_a_plain_solve_names_the_methods_and_changes_nothing(build, options):
    problem = build()
    for _ in range(2):
        with refused():
            problem.solve(**options)
    assert problem.status is None and all(v.value is None for v in problem.variables())


@pytest.mark.parametrize(
    "solver", sorted({"CLARABEL", "SCS", "OSQP", "HIGHS", "SCIPY", "SCIP"} & {*cp.installed_solvers()})
)
def test_every_solver_is_refused(solver):
    with refused():
        in_constraint().solve(solver=solver)
    with refused():
        in_constraint().get_problem_data(solver)


def test_the_nonlinear_path_is_refused():
    with refused():
        in_objective().solve(nlp=True, solver="IPOPT")


def test_bisection_is_refused():
    with refused():
        cp.Problem(cp.Minimize(cp.ceil(x := Boolean())), [x >= 0.5]).solve(qcp=True)


def test_partial_optimize_cannot_swap_a_set_for_a_free_variable():
    x, y = Boolean(2), cp.Variable(2)
    inner = cp.Problem(cp.Minimize(cp.norm(x - y)))
    with pytest.raises(QCQPError, match="partial_optimize.*ignore"):
        partial_optimize(inner, opt_vars=[x])
    with refused():
        cp.Problem(cp.Minimize(partial_optimize(inner, opt_vars=[y]))).solve()


def test_dccp_is_refused():
    pytest.importorskip("dccp")
    x = Boolean(2)
    with refused():
        cp.Problem(cp.Maximize(cp.norm(x)), [x <= 2, x >= 0]).solve(method="dccp")


@pytest.mark.parametrize("build", [in_objective, in_constraint])
def test_a_cached_compilation_lets_no_plain_solve_through(build):
    problem = build()
    with sets_allowed():
        assert problem.solve(solver="CLARABEL") == pytest.approx(0, abs=1e-6)
    with refused():
        problem.solve(solver="CLARABEL")
    with refused():
        cp.Problem(problem.objective, problem.constraints).solve(solver="CLARABEL")


def test_permission_stays_in_its_thread_and_ends_with_its_block():
    with pytest.raises(KeyError), sets_allowed(), ThreadPoolExecutor(1) as pool:
        with refused():
            pool.submit(in_objective().solve).result()
        raise KeyError
    with refused():
        in_objective().solve()


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
def test_a_duplicate_of_a_problem_keeps_its_sets(duplicate):
    twin = duplicate(in_constraint())
    assert [(type(x), x._k) for x in set_variables(twin)] == [(Card, 1)]
    with refused():
        twin.solve()


def test_a_value_may_lie_outside_the_set_but_must_have_its_shape():
    x = Boolean(2)
    x.value = [0.25, 3]
    assert cp.sum(x).tree_copy().value == 3.25
    with pytest.raises(ValueError, match="dimensions"):
        x.value = np.zeros(3)
    x.project_and_assign([0.25, 3])
    assert x.value.tolist() == [0, 1]


def test_a_plain_solve_of_a_nonconvex_problem_names_the_methods():
    x = Boolean(2)
    for problem in (
        cp.Problem(cp.Maximize(cp.sum_squares(x))),
        cp.Problem(cp.Minimize(cp.sum(x)), [x[0] * x[1] >= 1]),
    ):
        assert not problem.is_dcp()
        with refused():
            problem.solve()
