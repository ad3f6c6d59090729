from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from qcqp.runtime.budget import Budget
from qcqp.subproblems.sdp import through_cvxpy
from qcqp.subproblems.sdp.interior_point import InteriorPoint
from qcqp.subproblems.sdp.program import Sdp
from qcqp.subproblems.sdp.symmetric_batch import Products, SymmetricBatch
from qcqp.subproblems.sdp.through_cvxpy import solve_sdp_with

inf = np.inf


def make_sdp(C, matrices, lo, hi, c=(), B=None, lower=-inf, upper=inf):
    order, k = len(C), len(c)
    A = np.array([np.diag(np.eye(order)[0]), *matrices])
    owner, left, right = np.nonzero(A)
    terms = Products(owner, left.copy(), right.copy(), A[owner, left, right])
    batch = SymmetricBatch.build(len(A), sp.eye_array(order, format="csr"), terms, np.arange(len(A)) % 3 == 2)
    B = sp.csr_array(np.vstack([np.zeros((1, k)), np.zeros((len(matrices), k)) if B is None else B]))
    sides, limits = (np.append(1.0, lo), np.append(1.0, hi)), (np.full(k, lower), np.full(k, upper))
    return Sdp(np.array(C, float), np.array(c, float), 0.0, batch, B, *sides, *limits), A


def random_sdp(seed):
    """Feasible and bounded, with equalities, ranges, a repeated row, an empty one and mixed scalars."""
    rng = np.random.default_rng(seed)
    order, m = 5, 9
    matrices = rng.standard_normal((m, order, order))
    matrices += matrices.transpose(0, 2, 1)
    B = rng.standard_normal((m, 5))
    matrices[0], B[0], matrices[2], B[2], matrices[3], B[3] = np.eye(order), 0, matrices[1], B[1], 0, 0
    values = np.trace(matrices, axis1=1, axis2=2)
    lo = values - [inf, 0, 0, 1, 0, 1, 2, inf, 1]
    hi = values + [1, 0, 0, 1, 0, 1, 0.5, 1, inf]
    C = rng.standard_normal((order, order))
    limits = [-inf, -1, -inf, -2, 0], [inf, inf, 1, 3, 0]
    return make_sdp(C + C.T, matrices, lo, hi, rng.standard_normal(5), B, *limits)


def clarabel_value(sdp, A):
    X, z = cp.Variable(sdp.C.shape, PSD=True), cp.Variable(len(sdp.c), bounds=[sdp.lower, sdp.upper])
    rows = cp.hstack([cp.trace(matrix @ X) for matrix in A]) + sdp.B @ z
    below, above = np.isfinite(sdp.lo), np.isfinite(sdp.hi)
    limits = [rows[below] >= sdp.lo[below], rows[above] <= sdp.hi[above]]
    return cp.Problem(cp.Minimize(cp.trace(sdp.C @ X) + sdp.c @ z), limits).solve(solver="CLARABEL")


@pytest.mark.parametrize("seed", range(8))
def test_matches_clarabel_and_meets_the_optimality_conditions(seed):
    sdp, A = random_sdp(seed)
    solution = InteriorPoint(sdp).solve(1e-8, Budget())
    assert solution.outcome == "solved" and solution.iterations <= 25
    assert solution.value == pytest.approx(clarabel_value(sdp, A), rel=1e-5)
    rows = np.einsum("kij,ij->k", A, solution.X) + sdp.B @ solution.z
    assert (rows >= sdp.lo - 1e-6).all() and (rows <= sdp.hi + 1e-6).all()
    S = sdp.C + np.einsum("k,kij->ij", solution.y, A)
    assert np.linalg.eigvalsh(S)[0] > -1e-6 and abs(np.vdot(S, solution.X)) < 1e-5


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
@pytest.mark.parametrize("dual_form", [False, True])
def test_another_solver_gives_the_same_solution(monkeypatch, solver, dual_form):
    monkeypatch.setattr(through_cvxpy, "SCHUR_SOLVERS", [solver] * dual_form)
    sdp, _ = random_sdp(0)
    ours, theirs = InteriorPoint(sdp).solve(1e-8, Budget()), solve_sdp_with(sdp, solver, Budget())
    assert theirs.value == pytest.approx(ours.value, rel=1e-3)
    assert all(np.allclose(getattr(theirs, part), getattr(ours, part), atol=1e-2) for part in "Xzy")


def test_a_solve_can_be_stopped_and_taken_up_again():
    sdp, _ = random_sdp(1)
    method, whole = InteriorPoint(sdp), InteriorPoint(sdp).solve(1e-8, Budget())
    assert method.solve(1e-8, Budget.of(0)).outcome == "out of time"
    first = method.solve(1e-8, Budget(), max_iterations=2)
    assert (first.outcome, first.iterations) == ("stalled", 2)
    rest = method.solve(1e-8, Budget())
    assert (rest.value, rest.iterations) == (whole.value, whole.iterations)


def test_accuracy_is_relative_to_the_value_itself():
    sdp, _ = make_sdp([[0, 1], [1, 0]], [np.diag([0, 1])], [1], [1])
    solution = InteriorPoint(replace(sdp, offset=2 + 1e-6)).solve(1e-6, Budget())
    assert solution.value == pytest.approx(1e-6, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("matrices", "lo", "hi"),
    [
        ([np.diag([0, 1]), [[0, 0.5], [0.5, 0]]], [-inf, 2], [1, inf]),
        ([np.diag([0, 1]), np.diag([0, 2])], [1, 3], [1, 3]),
        ([np.zeros((2, 2))], [1], [2]),
    ],
    ids=["cone", "equalities", "empty row"],
)
def test_an_infeasible_sdp_ends_on_a_ray(matrices, lo, hi):
    sdp, A = make_sdp(np.eye(2), matrices, lo, hi)
    solution = InteriorPoint(sdp).solve(1e-6, Budget())
    y = solution.y
    assert solution.outcome == "infeasible"
    assert np.linalg.eigvalsh(np.einsum("k,kij->ij", y, A))[0] > -1e-7
    assert y @ np.where(y > 0, sdp.hi, np.where(y < 0, sdp.lo, 0)) < -0.5


@pytest.mark.parametrize(
    "arguments",
    [
        (np.diag([0, -1]), [], [], []),
        ([[0, 1], [1, 0]], [], [], []),
        (np.eye(2), [np.eye(2)], [2], [2], [1, 2], [[1, 1]]),
        (np.eye(2), [np.eye(2)], [2], [inf], [-1], [[1]], 0),
    ],
    ids=["ray", "curve", "free scalars", "bounded scalar"],
)
def test_an_unbounded_sdp_is_reported(arguments):
    solution = InteriorPoint(make_sdp(*arguments)[0]).solve(1e-6, Budget())
    assert (solution.outcome, solution.value) == ("unbounded", -inf)


def test_no_strict_interior():
    sdp, _ = make_sdp([[0, 0, 1], [0, 1, 0], [1, 0, 1]], [np.diag([0, 1, 0])], [0], [0])
    solution = InteriorPoint(sdp).solve(1e-6, Budget())
    assert solution.outcome == "solved" and solution.value == pytest.approx(-1, rel=1e-6)
