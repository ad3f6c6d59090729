"""Each tractable case against another solver, enumeration or a closed form."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from qcqp import QCQP, Model
from qcqp.bounds.tractable import exact_relaxation
from qcqp.bounds.tractable.branch_program import BranchProgram
from qcqp.bounds.tractable.dual_proof import dual_bound
from qcqp.bounds.tractable.recognition import recognise
from qcqp.runtime.budget import Budget

TOL = 1e-6


def exact(model):
    return exact_relaxation(model, TOL, Budget())


def parsed(objective, constraints):
    return QCQP(cp.Problem(cp.Minimize(objective), constraints)).model


def by_clarabel(objective, constraints):
    return cp.Problem(cp.Minimize(objective), constraints).solve(solver="CLARABEL")


def check(model, optimum, case):
    found = exact(model)
    assert found is not None and found.certified and found.case.startswith(case)
    if optimum == np.inf:
        assert found.status == "infeasible"
        return found
    verdict = model.assess(found.point)
    assert found.status == "solved" and verdict.feasible and found.value <= verdict.objective
    assert found.value == pytest.approx(optimum, rel=3e-6, abs=1e-7 * model.scaling.objective)
    return found


def in_other_units(model, rng):
    unit, gain = 10.0 ** rng.choice([-9, 0, 9], 2)
    rows, units = 10.0 ** rng.uniform(-9, 9, model.m), np.full(model.n, unit)
    changed = Model(
        model.objective.rescaled(np.array([gain]), units),
        model.rows.rescaled(rows, units),
        model.lo * rows,
        model.hi * rows,
        model.declared.rescaled(units),
    )
    return changed, gain


def convex_problem(kind, rng, n=6):
    x, normal = cp.Variable(n), rng.standard_normal
    A, c, inside = normal((3 * n, n)), normal(n), normal(n)
    planes = [A @ x <= A @ inside + 1, c @ x == c @ inside]
    if kind == "lp":
        return -(rng.random(3 * n) @ A) @ x, planes
    if kind == "qp":
        return cp.sum_squares(A @ x - normal(3 * n)), [*planes, x >= inside - 1]
    if kind == "singular":
        return cp.quad_form(x, cp.psd_wrap(A[:2].T @ A[:2])) + normal(n) @ x, [x >= -1, x <= 1]
    if kind == "qcqp":
        return c @ x, [cp.quad_form(x, B.T @ B) + normal(n) @ x <= 3 for B in normal((3, 2 * n, n))]
    cones = [cp.norm(B @ (x - inside)) <= normal(n) @ (x - inside) + 1 for B in normal((3, n + 3, n))]
    return c @ x, cones


@pytest.mark.parametrize("kind", ["lp", "qp", "singular", "qcqp", "socp"])
@pytest.mark.parametrize("seed", range(3))
def test_convex_problems_in_any_units(kind, seed):
    rng = np.random.default_rng(seed)
    problem = convex_problem(kind, rng, 6 + 8 * (seed % 2))
    model, optimum = parsed(*problem), by_clarabel(*problem)
    found = check(model, optimum, "convex")
    slope = np.append(found.multipliers, 1.0) @ model.functions.jacobian(found.point)
    assert np.abs(slope).max() <= 1e-3 * np.abs(model.objective.jacobian(found.point)).max()
    changed, gain = in_other_units(model, rng)
    check(changed, gain * optimum, "convex")


def test_large_sparse_problem():
    x, target = cp.Variable(5000), np.random.default_rng(0).standard_normal(5000)
    problem = cp.sum_squares(x - target), [cp.diff(x) >= -0.1, cp.norm(x[:9]) <= x[9]]
    check(parsed(*problem), by_clarabel(*problem), "convex")


@pytest.mark.parametrize("seed", range(4))
def test_two_cones_against_enumeration(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(4)
    objective = cp.sum_squares(x - rng.standard_normal(4))
    sides = [(G[1:, 1:] @ x + G[1:, 0], G[0, 1:] @ x + G[0, 0]) for G in rng.standard_normal((3, 3, 5))]
    optimum = min(
        by_clarabel(objective, [cp.norm(u) <= sign * t for sign, (u, t) in zip(signs, sides)])
        for signs in itertools.product((1, -1), repeat=3)
    )
    model = parsed(objective, [cp.sum_squares(u) <= cp.square(t) for u, t in sides])
    check(model, optimum, "convex but for 3")
    changed, gain = in_other_units(model, rng)
    check(changed, gain * optimum, "convex but for 3")


def test_hyperbolic_rotated_and_expanded_cones():
    x, y = cp.Variable(3), cp.Variable(14)
    assert check(parsed(x[0] + 4 * x[1], [x[0] * x[1] >= 1, x >= 0]), 4.0, "convex").value <= 4.0
    assert check(parsed(x[0] + x[1], [x[2] ** 2 <= x[0] * x[1], x >= 0, x[2] >= 3]), 6.0, "convex").value <= 6
    check(parsed(cp.sum_squares(x), [x[0] * x[1] >= 1, x[1] * x[2] >= 1]), 8**0.5, "convex but for 2")
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((14, 14)))[0]
    P = Q @ np.diag([-1.0] + [2.0] * 13) @ Q.T
    check(parsed(cp.sum_squares(y), [cp.quad_form(y, P) <= -4, y <= 9]), 4.0, "convex but for 1")


@pytest.mark.parametrize("seed", range(20))
def test_one_variable_against_a_grid(seed):
    rng, integer = np.random.default_rng(seed), seed % 2 == 0
    f, *rows = rng.standard_normal((4, 3)) * [1, 3, 9]
    model = Model.from_arrays(tuple(f), [tuple(row) for row in rows], lower=-9, upper=9, integer=integer)
    grid = np.arange(-9.0, 10) if integer else np.linspace(-9, 9, 200_001)
    for row in rows:
        grid = grid[np.polyval(row, grid) <= 0]
    optimum, found = np.polyval(f, grid).min(initial=np.inf), exact(model)
    assert found.case == "one variable" and found.certified
    assert optimum - (1e-9 if integer else 1e-2) <= found.value <= optimum


def test_one_variable_beside_fixed_ones():
    x, k = cp.Variable(), cp.Variable(integer=True)
    check(parsed(-x * k, [3 * x == 1, 0.1 * k <= 0.3]), -1.0, "one variable")


@pytest.mark.parametrize("seed", range(4))
def test_interval_constraint_against_eigenvalues(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(6)
    P, a = rng.standard_normal((6, 6)), rng.standard_normal(6)
    P = P + P.T + 8 * (seed % 2) * np.eye(6)
    plane = np.linalg.svd(a[None])[2][1:]
    least = np.linalg.eigvalsh(plane @ P @ plane.T)[0]
    model = parsed(cp.quad_form(x, P), [cp.sum_squares(x) >= 1, cp.sum_squares(x) <= 4, a @ x == 0])
    found = check(model, min(least, 4 * least), "one constraint")
    assert found.value <= min(least, 4 * least)
    changed, gain = in_other_units(model, rng)
    check(changed, gain * min(least, 4 * least), "one constraint")


def test_concave_objective_between_two_planes():
    x = cp.Variable(2)
    objective = (x[0] - x[1]) ** 2 - (x[0] + x[1]) ** 2
    check(parsed(objective, [cp.sum(x) <= 2, cp.sum(x) >= -1]), -4.0, "one constraint")


def test_near_misses_are_left_to_the_relaxations():
    x, k = cp.Variable(3), cp.Variable(3, integer=True)
    box, P = [x >= -1, x <= 1], np.ones((3, 3)) - 1e-10 * np.eye(3)
    assert exact(parsed(cp.quad_form(x, P), box)) is None
    assert exact(parsed(cp.sum(x), [*box, x[0] ** 2 + 0.1 <= x[1] ** 2 + x[2] ** 2])) is None
    assert exact(parsed(cp.sum(x), [*box, x[0] ** 2 <= x[1] ** 2 + 0.1])) is None
    assert exact(parsed(cp.sum_squares(k - 0.4), [k >= -1, k <= 1])) is None
    assert exact_relaxation(parsed(cp.sum(x), box), TOL, Budget.of(0)) is None


def test_infeasible_problems():
    x = cp.Variable(3)
    check(parsed(x[0], [cp.norm(x - 1) <= x[0] / 2 + 1, cp.sum(x) <= -9]), np.inf, "convex")
    check(parsed(x[0], [x[0] + x[1] >= 1, x[1] + x[2] <= 0, x[0] <= x[2]]), np.inf, "convex")
    check(parsed(x[0] * x[1], [cp.sum_squares(x) <= 1, cp.sum(x) == 2]), np.inf, "one constraint")


def test_unbounded_problems_come_with_a_ray():
    x, s = cp.Variable(3, name="x"), cp.Variable(name="x")
    for model in (
        parsed(-x[0], [x >= 0, 0.3 * x[0] + 0.7 * x[1] == 1.1 * x[2] + 1]),
        parsed(x[0] - x[2], [cp.norm(x[:2] - 1) <= x[2]]),
        parsed(-cp.sum_squares(x), [x[0] * x[1] >= 1]),
        parsed(s, [s**2 >= 4]),
        parsed(x[0] ** 2 - x[0] - 3 * x[1], [x[0] <= 3, x[1:] >= -2]),
    ):
        found = exact(model)
        assert found.status == "unbounded" and "bounds to x" in found.note
        far = model.assess(found.mean + 1e5 * found.spread[:, 0])
        assert far.feasible and far.objective < -1e3


@pytest.mark.parametrize("seed", range(3))
def test_a_corrupted_dual_point_never_proves_too_much(seed):
    rng = np.random.default_rng(seed)
    problem = convex_problem("socp", rng)
    model, optimum = parsed(*problem), by_clarabel(*problem)
    program = BranchProgram.of(model, recognise(model, Budget()), np.ones(3))
    z = program.solve(Budget()).z
    z[program.heads] += 1e-3
    noises = [10.0**-k * rng.standard_normal(len(z)) for k in range(10)]
    bounds = [dual_bound(program, z + noise, 1.0, model.box, Budget()) for noise in noises]
    assert -np.inf < max(bounds) <= optimum


@pytest.mark.parametrize("order", [1, 2])
def test_large_expanded_matrices(order):
    x, target = cp.Variable(1500), np.random.default_rng(0).standard_normal(1500)
    D = sp.csr_array(np.diff(np.eye(1500), order, axis=0))
    P = sp.csc_array(D.T @ D + (order - 1) * sp.eye_array(1500))
    problem = cp.quad_form(x, cp.psd_wrap(P)) + target @ x, [x >= -1, x[::3] <= 1]
    check(parsed(*problem), by_clarabel(*problem), "convex")
    assert exact(parsed(cp.quad_form(x, cp.psd_wrap(P - 1.1 * sp.eye_array(1500))), problem[1])) is None


def test_products_of_affine_terms():
    x = cp.Variable(3)
    check(parsed(x[0] + x[1], [x[0] * x[1] >= 1, x[0] >= 0]), 2.0, "convex")
    check(parsed(-x[0] - x[1], [x[0] * x[1] >= 1, x[1] <= 0]), 2.0, "convex")
    product = (x[0] + 0.1) * (x[1] + 0.3 * x[2])
    check(parsed(x[0] + x[1], [product >= 4, x >= 0, x <= 5]), 2.4, "convex")


@pytest.mark.parametrize("seed", range(2))
def test_no_bound_crosses_a_feasible_point_of_a_grid(seed):
    rng, answered = np.random.default_rng(seed), 0
    grid = np.array(list(itertools.product(np.arange(-24, 25) / 4, repeat=2)))
    for _ in range(25):
        triples = [(np.diag(rng.integers(0, 3, 2)), rng.integers(-3, 4, 2), 0)]
        for _ in range(rng.integers(1, 4)):
            P = rng.integers(-1, 3, (2, 2)) * (rng.random() < 0.7)
            triples.append((P, rng.integers(-2, 3, 2) * rng.integers(2), rng.integers(-3, 4)))
        lower, upper = rng.choice([-np.inf, -2, 0], 2), rng.choice([np.inf, 3], 2)
        values = np.array([((grid @ P) * grid).sum(axis=1) + grid @ q + r for P, q, r in triples])
        inside = (values[1:] <= 0).all(axis=0) & ((grid >= lower) & (grid <= upper)).all(axis=1)
        if found := exact(Model.from_arrays(triples[0], triples[1:], lower=lower, upper=upper)):
            answered += 1
            assert found.value <= values[0, inside].min(initial=np.inf)
    assert answered >= 10
