"""The solvers of conic programs, on what the front end compiles, against CVXPY's own solves."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import lsq_linear

from qcqp.frontend.convex.conic import ConicForm
from qcqp.frontend.convex.stand_ins import StandIns
from qcqp.runtime.budget import Budget
from qcqp.subproblems.conic.boxed import minimise_in_box
from qcqp.subproblems.conic.first_order import DualAscent, Splitting
from qcqp.subproblems.conic.reduction import split_norm_balls, without_defined
from qcqp.subproblems.conic.solver import ConicProgramSolver

RNG = np.random.default_rng(0)
N = 12
A, B, V = RNG.normal(size=(8, N)), RNG.normal(size=8), RNG.normal(size=N)
PROGRAMS = {
    "polytope": lambda x: (V @ x, [A @ x <= B + 1, x >= -1, x <= 0.5, cp.sum(x) == 1]),
    "equalities": lambda x: (cp.sum_squares(A[:5] @ x - B[:5]), [A[5:] @ x == B[5:]]),
    "balls": lambda x: (cp.sum_squares(A @ x - B), [cp.norm1(x[:7] + 2 * x[5:]) <= 1, 3 * cp.norm1(x) <= 6]),
    "cones": lambda x: (cp.norm(A @ x - B), [cp.norm(x[:4]) <= 0.3, x >= -0.5]),
}


def compiled(name, scale=1.0):
    x = cp.Variable(N)
    cost, rows = PROGRAMS[name](x)
    return without_defined(ConicForm(StandIns([x], []), scale * cost, rows).program(), N)[0]


@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize(("name", "is_dual"), [("polytope", True), *((name, False) for name in PROGRAMS)])
def test_first_order_solvers_converge_at_any_scale(name, is_dual, scale):
    program, x = compiled(name, scale), cp.Variable(N)
    cost, rows = PROGRAMS[name](x)
    solver = DualAscent(program) if is_dual else Splitting(program, N)
    for rho in (0.5, 4.0):
        cp.Problem(cp.Minimize(cost + rho / 2 * cp.sum_squares(x - 2 * V)), rows).solve(solver="CLARABEL")
        pull = scale * rho * (np.arange(program.n) < N)
        solver.set_pull(pull)
        found = solver.solve(program.q - pull * np.resize(2 * V, program.n), 0.0, Budget())
        assert found[:N] == pytest.approx(x.value, abs=1e-2 * np.linalg.norm(x.value))


def test_norm_balls_lose_their_lifting():
    program, _, ptr, radii = split_norm_balls(compiled("balls"), N)
    assert (program.n, len(program.b), np.diff(ptr).tolist(), radii.tolist()) == (N, 0, [7, 12], [1, 6])


def test_first_order_solvers_give_up_on_a_contradiction():
    x = cp.Variable(N)
    program = ConicForm(StandIns([x], []), 0.0, [x >= 0, x <= 1, cp.sum(x) == -1]).program()
    for solver in DualAscent(program), Splitting(program, N):
        solver.set_pull(np.ones(N))
        assert solver.solve(V, 0.0, Budget()) is None


def test_one_solver_follows_changing_parameters():
    x, slope, side = cp.Variable(N), cp.Parameter(N, value=V), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 1) + side), [slope @ x == side, cp.norm(x) <= 2])
    form = ConicForm(StandIns([x], []), problem.objective.expr, problem.constraints, parametric=True)
    solver = ConicProgramSolver()
    for slope.value, side.value in (V, 1.0), (A[0], -1.0), (A[1] * (A[1] > 0), 0.5):
        program = form.program()
        assert program.value(solver.solve(program, Budget()).x) == pytest.approx(
            problem.solve(solver="CLARABEL")
        )


def test_a_large_semidefinite_program_gives_the_least_eigenvalue():
    X, C = cp.Variable((34, 34), PSD=True), RNG.normal(size=(34, 34))
    stand_ins = StandIns([], [X])
    rows = [cp.trace(X) == 1, *stand_ins.constraints]
    program = ConicForm(stand_ins, cp.sum(cp.multiply(C, X)), rows).program()
    status, x = ConicProgramSolver().solve(program, Budget())
    assert status == "optimal"
    assert program.value(x) == pytest.approx(np.linalg.eigvalsh(C + C.T)[0] / 2, rel=1e-5)


@pytest.mark.parametrize("guesses", [0, 8])
def test_least_squares_in_a_box(guesses, monkeypatch):
    monkeypatch.setattr("qcqp.subproblems.conic.boxed.ACTIVE_SET_GUESSES", guesses)
    lower, upper = np.full(8, -0.1), np.append(np.full(7, 0.2), np.inf)
    expected = lsq_linear(A.T, V, (lower, upper), tol=1e-14).x
    assert minimise_in_box(A @ A.T, -A @ V, lower, upper) == pytest.approx(expected, abs=1e-6)
