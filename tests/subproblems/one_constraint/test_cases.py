"""The exact solver against optimality conditions, grids, the semidefinite dual and closed forms."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import block_diag

from qcqp.runtime.budget import Budget
from qcqp.subproblems.one_constraint.cases import solve_one_constraint
from qcqp.subproblems.one_constraint.dense_quadratic import Quadratic
from qcqp.subproblems.one_constraint.ellipsoid import solve_on_ellipsoid

INF = np.inf
SIDES = [(-INF, 1.0), (-1.0, INF), (1.0, 1.0), (-2.0, -1.0), (-0.5, 2.0)]
CROSS = [[0, 0.5], [0.5, 0]]


def quadratic(P, q=None, r=0.0):
    P = np.array(P, float)
    P = np.diag(P) if P.ndim == 1 else P
    return Quadratic(P, np.zeros(len(P)) if q is None else np.array(q, float), r)


def rotated(rng, *functions):
    n = len(functions[0].q)
    Q = np.linalg.qr(rng.normal(size=(n, n)))[0]
    return [h.on(np.zeros(n), Q) for h in functions]


def assert_feasible(g, lo, hi, x):
    assert lo - 1e-8 * (1 + g.size(x)) <= g.at(x) <= hi + 1e-8 * (1 + g.size(x))


def assert_globally_optimal(f, g, lo, hi, solution):
    """Feasibility, complementarity and a convex, stationary Lagrangian are sufficient."""
    status, x, value, multiplier, _ = solution
    assert status == "solved"
    assert_feasible(g, lo, hi, x)
    if multiplier:
        assert_feasible(g, *[hi if multiplier > 0 else lo] * 2, x)
    L, tolerance = f.plus(multiplier, g), 1e-8 * (1 + abs(multiplier)) * (1 + np.abs(x).max())
    assert np.linalg.eigvalsh(L.P)[0] >= -tolerance
    assert np.abs(2 * L.P @ x + L.q).max() <= tolerance
    assert value == pytest.approx(f.at(x), abs=1e-8 * (1 + f.size(x)))


@pytest.mark.parametrize("kind", ["easy", "hard", "nearly hard", "homogeneous", "common null space"])
def test_optimality_conditions_with_both_functions_indefinite(kind):
    rng = np.random.default_rng(0)
    for trial in range(60):
        n, (lo, hi) = rng.integers(2, 8), SIDES[trial % 5]
        mu = np.append([3.0, -3.0], rng.choice([-3.0, -1.0, 0.0, 0.5, 3.0], n - 2))
        inner = rng.uniform(0, 4) * (1 if lo == -INF else -1 if hi == INF else rng.choice([-1, 1]))
        a, b = rng.normal(size=(2, n)) * (kind != "homogeneous")
        if "hard" in kind:
            a, b = (0.1 * np.where(np.abs(mu) == 3, 1e-9 * (kind != "hard"), 1) * v for v in (a, b))
        extra = np.zeros(2 * (kind == "common null space"))
        f = quadratic(np.append(1 - inner * mu, extra), np.append(a, extra))
        g = quadratic(np.append(mu, extra), np.append(b, extra), rng.normal())
        f, g = rotated(rng, f, g) if trial % 2 else (f, g)
        assert_globally_optimal(f, g, lo, hi, solve_one_constraint(f, g, lo, hi))


def small_integer_pair(rng, n):
    """Sparse whole numbers fall into every degenerate case."""

    def draw():
        P = rng.integers(-1, 3, (n, n)) * (rng.random((n, n)) < np.where(np.eye(n), 0.7, 0.15))
        return quadratic(P + P.T, rng.integers(-2, 3, n) * (rng.random(n) < 0.5), float(rng.integers(-1, 2)))

    return draw(), draw()


def grid_minimum(f, g, lo, hi, radius):
    """Over grid points of the plane, and the points where grid lines cross the constraint's boundary."""
    line = np.append(np.linspace(-radius, radius, 61), np.arange(-16, 17) / 4)
    points = [np.array(np.meshgrid(line, line)).reshape(2, -1).T]
    for side in {lo, hi} - {INF, -INF}:
        for j in (0, 1):
            p, q = g.P[j, j], 2 * g.P[0, 1] * line + g.q[j]
            r = g.P[1 - j, 1 - j] * line**2 + g.q[1 - j] * line + g.r - side
            with np.errstate(all="ignore"):
                roots = [(-q + s * np.sqrt(q * q - 4 * p * r)) / (2 * p) for s in (1, -1)] if p else [-r / q]
            points += [np.column_stack([t, line])[np.isfinite(t)][:, [j, 1 - j]] for t in roots]
    X = np.vstack(points)
    objective, row = (((X @ h.P + h.q) * X).sum(axis=1) + h.r for h in (f, g))
    slack = 1e-14 * (1 + ((np.abs(X) @ np.abs(g.P) + np.abs(g.q)) * np.abs(X)).sum(axis=1))
    return objective[(row >= lo - slack) & (row <= hi + slack)].min(initial=INF)


def test_every_status_against_a_grid():
    rng, seen = np.random.default_rng(1), set()
    for trial in range(200):
        (f, g), (lo, hi) = small_integer_pair(rng, 2), SIDES[trial % 5]
        solution, near = solve_one_constraint(f, g, lo, hi), grid_minimum(f, g, lo, hi, 6)
        seen.add(solution.status)
        assert (solution.status == "infeasible") == (near == INF)
        if solution.status == "unbounded":
            assert grid_minimum(f, g, lo, hi, 1e5) < -50
        if solution.status == "solved":
            assert solution.value <= near + 1e-6
            assert f.at(solution.x) == pytest.approx(solution.value, abs=1e-6)
        if solution.status != "infeasible":
            assert_feasible(g, lo, hi, solution.x)
    assert seen == {"solved", "infeasible", "unbounded"}


def test_degenerate_cases_survive_a_rotation_and_new_units():
    rng = np.random.default_rng(2)
    for trial in range(200):
        (f, g), (lo, hi) = small_integer_pair(rng, 3), SIDES[trial % 5]
        expected = solve_one_constraint(f, g, lo, hi)
        f, g = rotated(rng, f, g)
        solution = solve_one_constraint(f.times(1e-9), g.times(1e7), 1e7 * lo, 1e7 * hi)
        assert solution.status == expected.status
        assert 1e9 * solution.value == pytest.approx(expected.value, abs=1e-6)


def test_degenerate_cases_survive_variables_in_very_different_units():
    rng = np.random.default_rng(5)
    for trial in range(150):
        (f, g), (lo, hi) = small_integer_pair(rng, 3), SIDES[trial % 5]
        expected, units = solve_one_constraint(f, g, lo, hi), np.diag(10.0 ** rng.integers(-9, 10, 3))
        solution = solve_one_constraint(f.on(np.zeros(3), units), g.on(np.zeros(3), units), lo, hi)
        assert solution.status == expected.status
        assert solution.value == pytest.approx(expected.value, abs=1e-6)


def test_the_value_is_that_of_the_semidefinite_relaxation():
    rng, statuses = np.random.default_rng(3), set()
    for trial in range(15):
        n, (lo, hi) = 4, SIDES[trial % 5]
        A, B = rng.normal(size=(2, n, n))
        g = quadratic(B + B.T, rng.normal(size=n))
        f = quadratic(A @ A.T + rng.normal() * g.P - 0.2 * np.eye(n), rng.normal(size=n))
        Y = cp.Variable((n + 1, n + 1), PSD=True)
        objective, row = (cp.trace(h.P @ Y[:n, :n]) + h.q @ Y[n, :n] for h in (f, g))
        sides = [row >= lo] * (lo > -INF) + [row <= hi] * (hi < INF)
        value = cp.Problem(cp.Minimize(objective), [Y[n, n] == 1, *sides]).solve(cp.CLARABEL)
        solution = solve_one_constraint(f, g, lo, hi)
        statuses.add(solution.status)
        assert solution.value == pytest.approx(value, rel=1e-4, abs=1e-6)
        if solution.status == "solved":
            assert_globally_optimal(f, g, lo, hi, solution)
    assert statuses == {"solved", "unbounded"}


@pytest.mark.parametrize(
    "f, g, lo, hi, value",
    [
        pytest.param(quadratic([1, 0]), quadratic(CROSS), 1, INF, 0, id="not attained"),
        pytest.param(quadratic(CROSS), quadratic([1, 0]), -INF, 0, 0, id="no interior"),
        pytest.param(quadratic([-1, 1]), quadratic([0, 0], [1, 0]), -1, 2, -4, id="concave across a slab"),
        pytest.param(quadratic([0, 0], [3, 4]), quadratic([1, 1]), -INF, 1, -5, id="affine objective"),
        pytest.param(quadratic([0, 0], [0, 2]), quadratic([1, 0], [2, -1]), -INF, 0, -2, id="epigraph"),
        pytest.param(quadratic([1, -1]), quadratic([1, -1]), 3, 5, 3, id="one semidefinite member"),
        pytest.param(quadratic([0, 0]), quadratic([1, -1]), 3, 3, 0, id="no objective"),
        pytest.param(quadratic([1, 1], [2, 0]), quadratic([1, 1]), -INF, INF, -1, id="no sides"),
    ],
)
def test_closed_forms(f, g, lo, hi, value):
    solution = solve_one_constraint(f, g, lo, hi)
    assert solution.status == "solved" and solution.value == pytest.approx(value, abs=1e-10)
    assert f.at(solution.x) == pytest.approx(value, abs=1e-6)
    assert_feasible(g, lo, hi, solution.x)


def test_an_expired_budget_stops_the_search():
    f, g = quadratic(block_diag(CROSS, 1)), quadratic([1, -1, 0])
    assert solve_one_constraint(f, g, 1, 1, Budget.of(0)).status == "stopped"


@pytest.mark.parametrize("slope", [0.0, 1.0])
@pytest.mark.parametrize("lo", [-INF, 50.0])
def test_products_alone_give_the_dense_value(slope, lo):
    rng, n = np.random.default_rng(4), 150
    A, diagonal = rng.normal(size=(n, n)), rng.uniform(0.5, 2, n)
    f, g = quadratic(A + A.T, slope * rng.normal(size=n)), quadratic(diagonal, slope * rng.normal(size=n))
    solution = solve_on_ellipsoid(f.P.dot, f.q, diagonal, g.q, lo, 50.0, Budget())
    assert solution.status == "solved"
    assert solution.value == pytest.approx(solve_one_constraint(f, g, lo, 50.0).value, rel=1e-8)
    assert_feasible(g, lo, 50.0, solution.x)
