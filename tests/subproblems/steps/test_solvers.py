import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPWarning
from qcqp.subproblems.steps.box import BoxSolver
from qcqp.subproblems.steps.choice import OwnSolver
from qcqp.subproblems.steps.conic import WIDE_SQUARE, ConicSolver
from qcqp.subproblems.steps.dense import DenseSolver
from qcqp.subproblems.steps.external import CvxpySolver
from qcqp.subproblems.steps.first_order import FirstOrderSolver
from qcqp.subproblems.steps.form import PROXIMAL, StepData, StepShape
from qcqp.subproblems.steps.sparse import SparseSolver

SOLVERS = {
    "dense": DenseSolver,
    "sparse": SparseSolver,
    "conic": ConicSolver,
    "cvxpy": lambda shape: CvxpySolver(shape, "CLARABEL", None),
}
# Variables, squares in the objective, and soft, hard and equality rows.
SIZES = [(6, 3, 4, 2, 1), (5, 8, 0, 0, 0), (4, 0, 3, 0, 0), (7, 2, 0, 3, 3), (WIDE_SQUARE + 5, 2, 2, 1, 0)]


def random_shape(rng, n, squares, soft, hard, equalities):
    factor_row = np.repeat(np.arange(soft + hard), rng.integers(0, 3, soft + hard))
    pattern = 1.0 * (rng.random((soft + hard + equalities, n)) < 0.8)
    return StepShape(
        objective_factors=sp.csr_array(rng.standard_normal((squares, n))),
        factors=sp.csr_array(rng.standard_normal((len(factor_row), n)) * pattern[factor_row]),
        factor_row=factor_row,
        pattern=sp.csr_array(pattern),
        soft=soft,
        inequalities=soft + hard,
        has_lower=np.arange(n) if squares < n else np.arange(0),
        has_upper=np.arange(n) if squares < n else np.arange(0),
    )


def random_data(rng, shape):
    values = rng.standard_normal(shape.m)
    values[shape.soft :] = -np.abs(values[shape.soft :]) - 0.1
    values[shape.inequalities :] *= 0.01
    return StepData(
        rng.standard_normal(shape.n),
        values,
        rng.standard_normal(shape.pattern.nnz),
        10 ** rng.uniform(-1, 2, shape.soft),
        -rng.uniform(0.5, 2, len(shape.has_lower)),
        rng.uniform(0.5, 2, len(shape.has_upper)),
    )


def written_row_by_row(shape, data):
    d, J = cp.Variable(shape.n), shape.pattern.copy()
    J.data = data.slopes
    cost = data.gradient @ d + PROXIMAL * cp.sum_squares(d)
    if shape.objective_factors.shape[0]:
        cost += cp.sum_squares(shape.objective_factors @ d)
    constraints = [d >= data.lower, d <= data.upper] if len(data.lower) else []
    for i, slope in enumerate(J.toarray()):
        squares = [cp.square(f @ d) for f in shape.factors.toarray()[shape.factor_row == i]]
        row = data.values[i] + slope @ d + sum(squares)
        if i < shape.soft:
            cost += data.penalty[i] * cp.pos(row)
        else:
            constraints.append(row <= 0 if i < shape.inequalities else row == 0)
    return d, cp.Problem(cp.Minimize(cost), constraints)


@pytest.mark.parametrize("size", SIZES)
def test_every_solver_matches_cvxpy_also_after_an_update(size):
    rng = np.random.default_rng(sum(size))
    shape = random_shape(rng, *size)
    solvers = {name: make(shape) for name, make in SOLVERS.items()}
    for _ in range(2):
        data = random_data(rng, shape)
        d, problem = written_row_by_row(shape, data)
        optimum = problem.solve(solver="CLARABEL")
        for name, solver in solvers.items():
            d.value = solver.solve(data, Budget())
            assert problem.objective.value == pytest.approx(optimum, rel=1e-5, abs=1e-5), name
            assert all(np.max(constraint.violation()) < 1e-6 for constraint in problem.constraints), name
        d.value = FirstOrderSolver(shape).solve(data, Budget())
        assert problem.objective.value == pytest.approx(optimum, rel=2e-2, abs=2e-2)
        assert all(np.max(constraint.violation()) < 1e-2 for constraint in problem.constraints)


def one_variable(rows):
    none, empty = np.arange(0), sp.csr_array((0, 1))
    return StepShape(empty, empty, none, sp.csr_array(np.ones((rows, 1))), 0, rows, none, none)


@pytest.mark.parametrize("make", [*SOLVERS.values(), OwnSolver])
def test_contradictory_hard_rows_give_no_step(make):
    data = StepData(np.ones(1), np.ones(2), np.array([1.0, -1.0]), *[np.zeros(0)] * 3)
    assert make(one_variable(2)).solve(data, Budget()) is None


@pytest.mark.parametrize("make", [DenseSolver, SparseSolver, ConicSolver])
def test_an_unbounded_direction_gives_a_long_finite_step(make):
    data = StepData(np.ones(1), -np.ones(1), np.ones(1), *[np.zeros(0)] * 3)
    assert make(one_variable(1)).solve(data, Budget())[0] == pytest.approx(-0.5 / PROXIMAL, rel=1e-3)


def test_a_solver_that_refuses_cones_is_replaced_with_one_warning():
    rng = np.random.default_rng(0)
    shape = random_shape(rng, 6, 3, 4, 4, 1)
    data, solver = random_data(rng, shape), CvxpySolver(shape, "SCIPY", OwnSolver(shape))
    with pytest.warns(QCQPWarning, match="SCIPY") as caught:
        steps = [solver.solve(data, Budget()) for _ in range(2)]
    assert len(caught) == 1
    np.testing.assert_allclose(steps, [ConicSolver(shape).solve(data, Budget())] * 2, atol=1e-3)


@pytest.mark.parametrize("squares", [0, 3, 12, "diagonal"])
def test_a_box_alone_is_solved_exactly_or_handed_on(squares):
    rng, none = np.random.default_rng(0), np.arange(0)
    F = np.diag(rng.uniform(0, 2, 8)) if squares == "diagonal" else rng.standard_normal((squares, 8))
    empty = sp.csr_array((0, 8))
    shape = StepShape(sp.csr_array(F), empty, none, empty, 0, 0, np.arange(8), np.arange(8))
    for _ in range(2):
        data = random_data(rng, shape)
        data = data._replace(gradient=5 * data.gradient)
        d, problem = written_row_by_row(shape, data)
        optimum = problem.solve(solver="CLARABEL")
        d.value = OwnSolver(shape).solve(data, Budget())
        assert problem.objective.value == pytest.approx(optimum, abs=1e-5)
        assert all(np.max(constraint.violation()) < 1e-7 for constraint in problem.constraints)
        if squares != 3:  # where the matrix is singular, the guesses may cycle
            assert np.array_equal(BoxSolver(shape).solve(data, Budget()), d.value)
