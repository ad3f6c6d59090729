"""`from_problem`, against enumeration and against other solvers on the same CVXPY problem."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

from qcqp import QCQPError, sets
from qcqp.embedded import EmbeddedQP

M = np.random.default_rng(0).standard_normal((4, 4))


def enumerated(problem, x, values):
    costs = []
    for point in itertools.product(values, repeat=x.size):
        x.save_value(np.reshape(point, x.shape).astype(float))
        if all(np.max(c.violation()) <= 1e-9 for c in problem.constraints):
            costs.append(problem.objective.value)
    return max(costs) if isinstance(problem.objective, cp.Maximize) else min(costs)


def solved(qp):
    result, problem = qp.solve(seed=0), qp._problem
    assert result.status == "feasible" and qp.factorizations == 1
    assert result.objective == problem.objective.value == problem.value
    missed = max((np.max(c.violation()) for c in problem.constraints), default=0)
    assert result.violation == pytest.approx(missed, abs=1e-9)
    return result.objective


OBJECTIVES = {
    "distance": lambda x, p: cp.Minimize(cp.sum_squares(x - p)),
    "residual": lambda x, p: cp.Minimize(cp.sum_squares(M @ x - 2 * p + 1) + cp.sum(p)),
    "norm": lambda x, p: cp.Minimize(cp.norm(M @ x - p)),
    "form": lambda x, p: cp.Minimize(cp.quad_form(x - p, M.T @ M) + p @ x),
    "maximum": lambda x, p: cp.Maximize(p @ x - cp.sum_squares(M @ x) / 4 + 3),
    "abs": lambda x, p: cp.Minimize(cp.sum_squares(x - p) + 0.3 * cp.sum(cp.abs(cp.diff(x)))),
    "norm1": lambda x, p: cp.Minimize(cp.sum_squares(x) + cp.norm1(M @ x - p)),
    "pos": lambda x, p: cp.Minimize(cp.sum_squares(cp.pos(p - x)) + cp.max(x + p) + cp.sum_squares(x) / 4),
    "min": lambda x, p: cp.Maximize(cp.min(x - p) - cp.sum_squares(cp.cumsum(x) - p)),
}


@pytest.mark.parametrize("name", OBJECTIVES)
def test_a_convex_problem_follows_its_parameters_as_clarabel_does(name):
    x, p, top = cp.Variable(4), cp.Parameter(4), cp.Parameter()
    rows = [cp.sum(x) <= top, x[0] - x[1] == p[0] / 4, cp.abs(x) <= 2, cp.norm1(x[1:]) <= 2 + top]
    problem = cp.Problem(OBJECTIVES[name](x, p), rows)
    qp, rng = EmbeddedQP.from_problem(problem), np.random.default_rng(1)
    for _ in range(2):
        p.value, top.value = 2 * rng.standard_normal(4), rng.random()
        assert solved(qp) == pytest.approx(problem.solve(cp.CLARABEL, ignore_dpp=True), rel=1e-4, abs=1e-4)


@pytest.mark.parametrize(
    ("declare", "values"),
    [
        (lambda: (cp.Variable(4, boolean=True), []), (0, 1)),
        (lambda: (cp.Variable(4, integer=True, bounds=[-1, 1]), []), (-1, 0, 1)),
        (lambda: (x := cp.Variable(4), [cp.FiniteSet(x, [-1, 0.5, 2])]), (-1, 0.5, 2)),
        (lambda: (x := cp.Variable(4), [cp.square(x) == 1]), (-1, 1)),
        (lambda: (sets.Boolean(4), []), (0, 1)),
        (lambda: (sets.Integer(4, 1), []), (-1, 0, 1)),
        (lambda: (sets.Finite(4, [-3, 1]), []), (-3, 1)),
    ],
)
def test_each_way_to_declare_a_set_matches_enumeration(declare, values):
    (x, rows), p = declare(), cp.Parameter(4)
    problem = cp.Problem(OBJECTIVES["abs"](x, p), [*rows, cp.sum(x) <= 2])
    qp = EmbeddedQP.from_problem(problem)
    for p.value in np.array([[2, 0.9, -1, 1.4], [-2, 0.2, 1, -0.7]]):
        assert solved(qp) == pytest.approx(enumerated(problem, x, values))


def test_matrices_keep_their_layout():
    X, S = cp.Variable((2, 3), boolean=True), cp.Variable((2, 2), symmetric=True)
    C, D = cp.Parameter((2, 3)), cp.Parameter((2, 2))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - C) + cp.sum_squares(S - D)), [cp.sum(X, axis=0) == 1])
    C.value, D.value = np.array([[0.9, 0.1, 0.2], [0.3, 0.8, 0.7]]), np.array([[1.0, 2], [4, 5]])
    result = EmbeddedQP.from_problem(problem).solve(seed=0)
    assert X.value.tolist() == [[1, 0, 0], [0, 1, 1]]
    assert S.value == pytest.approx(np.array([[1, 3], [3, 5]]), abs=1e-5)
    assert result.x.tolist() == [*X.value.ravel("F"), *S.value.ravel("F")]


def test_bounds_and_the_weight_of_a_term_may_be_parameters():
    top, weight = cp.Parameter(2), cp.Parameter(nonneg=True)
    x = cp.Variable(2, bounds=[-1, top])
    qp = EmbeddedQP.from_problem(cp.Problem(cp.Minimize(cp.sum_squares(x - [3, -3]) + weight * cp.norm1(x))))
    for top.value, weight.value, expected in ([1, 1], 0, [1, -1]), ([9, 9], 5, [0.5, -0.5]):
        qp.solve(seed=0)
        assert x.value == pytest.approx(expected, abs=1e-3)


def test_a_dispatch_problem_matches_scip_and_compiles_nothing_in_a_step(monkeypatch):
    pytest.importorskip("pyscipopt")
    power, on, demand = cp.Variable(4, nonneg=True), cp.Variable(4, boolean=True), cp.Parameter()
    cost = cp.sum_squares(power) + np.arange(1, 5) @ power + 0.5 * cp.sum(on)
    problem = cp.Problem(cp.Minimize(cost), [power <= 2 * on, cp.sum(power) >= demand])
    qp = EmbeddedQP.from_problem(problem)
    for demand.value in (1.5, 5.0):
        best = problem.solve(cp.SCIP)
        with monkeypatch.context() as patch:
            patch.delattr("qcqp.embedded.standard_form.parse")
            patch.delattr(cp.Problem, "get_problem_data")
            assert solved(qp) == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize(
    "write",
    [
        lambda x, p: (p * cp.sum_squares(x), []),
        lambda x, p: (cp.sum_squares(p * x - 1), []),
        lambda x, p: (cp.norm(p * x - 1), []),
        lambda x, p: (cp.norm1(p * x - 1), []),
        lambda x, p: (cp.quad_over_lin(x, p), []),
        lambda x, p: (cp.sum(x) / p, []),
        lambda x, p: (cp.sum_squares(x - cp.exp(p)), []),
        lambda x, p: (cp.sum_squares(x - cp.abs(p)), []),
        lambda x, p: (p**2 * cp.sum(x), []),
        lambda x, p: (cp.sum(cp.power(x, p)), []),
        lambda x, p: (0, [p * x <= 1]),
        lambda x, p: (0, [x <= p * p]),
        lambda x, p: (0, [cp.FiniteSet(x, p * np.arange(2))]),
    ],
)
def test_a_parameter_that_cannot_follow_is_refused_by_name(write):
    x, innocent = cp.Variable(2), cp.Parameter(2, name="innocent")
    cost, rows = write(x, cp.Parameter(name="gain", nonneg=True, value=2.0))
    with pytest.raises(QCQPError, match="The parameter gain enters"):
        EmbeddedQP.from_problem(cp.Problem(cp.Minimize(cost + innocent @ x), rows))


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda x: (-cp.norm1(x), []), "not convex"),
        (lambda x: (cp.Parameter() * cp.norm1(x), []), "nonneg=True"),
        (lambda x: (x[0] * x[1], []), "QCQP"),
        (lambda x: (x[0], [cp.sum_squares(x) <= 1]), "constraint 0.*QCQP"),
        (lambda x: (cp.sum(cp.exp(x)), []), "exp"),
    ],
)
def test_other_problems_are_refused(write, cause):
    cost, rows = write(cp.Variable(2))
    with pytest.raises(QCQPError, match=cause):
        EmbeddedQP.from_problem(cp.Problem(cp.Minimize(cost), rows))


def test_a_missing_or_infinite_parameter_leaves_the_values():
    x, p = cp.Variable(value=7.0), cp.Parameter(name="p")
    qp = EmbeddedQP.from_problem(cp.Problem(cp.Minimize(cp.square(x - p))))
    for p.value, cause in (None, "p has no value"), (np.inf, "p holds NaN or infinity"):
        with pytest.raises(QCQPError, match=cause):
            qp.solve()
        assert x.value == 7


def test_a_broken_constraint_on_parameters_alone_is_not_feasible():
    x, p = cp.Variable(boolean=True), cp.Parameter(value=3.0)
    result = EmbeddedQP.from_problem(cp.Problem(cp.Minimize(x), [p <= 1])).solve(seed=0)
    assert result.violation == 2 and result.status == "unknown"
