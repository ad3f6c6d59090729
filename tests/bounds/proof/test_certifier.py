"""Certified bounds never cross the optimum, and lose almost nothing on good multipliers."""

import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from qcqp.bounds.proof.certifier import certify
from qcqp.model.domains import Domains
from qcqp.model.model import Model
from qcqp.model.propagation import Box
from qcqp.model.quadratics import Quadratics, Squares
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError

INF = np.inf


def symmetric(rng, n):
    A = rng.normal(size=(n, n))
    return A + A.T


def unit(n, j):
    return np.eye(n)[j]


def square_of(n, j):
    return np.diag(unit(n, j)), None, None


def sdp_dual(model):
    """The value and multipliers of the relaxation of the rows, by Clarabel."""
    n, curved = model.n, np.flatnonzero(model.functions.is_nonlinear_variable)
    Y, x = cp.Variable((len(curved) + 1,) * 2, PSD=True), cp.Variable(n)

    def lifted(P, q, r):
        return cp.sum(cp.multiply(P.toarray()[np.ix_(curved, curved)], Y[:-1, :-1])) + q @ x + r

    sides = []
    for i in range(model.m):
        *form, lo, hi = model.row_form(i)
        if np.isfinite(hi):
            sides.append((i, 1, lifted(*form) == hi if lo == hi else lifted(*form) <= hi))
        if -INF < lo < hi:
            sides.append((i, -1, lifted(*form) >= lo))
    constraints = [Y[-1, -1] == 1, Y[-1, :-1] == x[curved], *(c for *_, c in sides)]
    problem = cp.Problem(cp.Minimize(lifted(*model.objective_form())), constraints)
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    y = np.zeros(model.m)
    for i, sign, constraint in sides:
        y[i] += sign * constraint.dual_value
    return problem.value, y


def assert_tight(model, value, y, tolerance=3e-7):
    certificate = certify(model, y)
    assert certificate.certified and not certificate.note, certificate.note
    assert certificate.value == pytest.approx(value, rel=tolerance)


def corrupted(rng, y):
    kind = rng.integers(5)
    noise = rng.normal(size=len(y))
    if kind == 0:
        return noise * 10.0 ** rng.integers(-320, 308, len(y))
    if kind == 1:
        return np.where(rng.random(len(y)) < 0.4, rng.choice([np.nan, INF, -INF, 0.0], len(y)), y)
    return y + noise * 10.0 ** rng.integers(-16, 3)


def integer_problem(rng, n, bounded):
    """Integer data, so enumeration is exact. Variable n is an epigraph; n + 1 follows from an equality."""

    def triple(t=0.0, z=0.0, convex=False):
        P, A = np.zeros((n + 2, n + 2)), rng.integers(-3, 4, (n, n))
        P[:n, :n] = A @ A.T + np.eye(n) if convex else A
        return P, np.append(rng.integers(-3, 4, n), [t, z]), 0.0

    pieces, row, link, plane = [triple(-1), triple(-1, 2, True)], triple(0, 1), triple(0, -1), triple()
    grid = np.array(list(itertools.product(range(-2, 3), repeat=n)), float)
    points = np.column_stack([grid, np.zeros(len(grid)), grid @ link[1][:n]])

    def at(f):
        return np.einsum("ki,ij,kj->k", points, f[0], points) + points @ f[1]

    points[:, n] = np.maximum(*map(at, pieces))
    chosen = rng.integers(len(points))
    side, level, objective = at(row)[chosen], plane[1] @ points[chosen], triple(1, rng.integers(-1, 2))
    rows = [*pieces, row, (None, link[1], 0), (None, plane[1], 0), (None, 2 * plane[1], 0)]
    lower, upper = np.append(np.full(n, -2.0), [-1e3, -1e3]), np.append(np.full(n, 2.0), [1e3, 1e3])
    if rng.random() < 0.3:
        lower[0] = upper[0] = points[chosen, 0]
    model = Model.from_arrays(
        objective,
        rows,
        lo=[-INF, -INF, side - 5, 0, level, 2 * level],
        hi=[0, 0, side + 2, 0, level, 2 * level],
        lower=lower,
        upper=upper,
        integer=np.arange(n + 2) < n,
    )
    feasible = (at(row) >= side - 5) & (at(row) <= side + 2) & (points @ plane[1] == level)
    feasible &= (points[:, 0] >= lower[0]) & (points[:, 0] <= upper[0])
    hidden = np.zeros((2, n + 2), bool) if bounded else rng.random((2, n + 2)) < 0.5
    box = model.box._replace(lower=np.where(hidden[0], -INF, lower), upper=np.where(hidden[1], INF, upper))
    return model, box, at(objective)[feasible].min()


@pytest.mark.parametrize("bounded", [True, False])
def test_no_bound_crosses_the_enumerated_optimum(bounded):
    rng, certified = np.random.default_rng(int(bounded)), 0
    for _ in range(12):
        model, box, optimum = integer_problem(rng, rng.integers(1, 4), bounded)
        for _ in range(8):
            y = corrupted(rng, rng.random(model.m))
            budget = Budget.of(0 if rng.random() < 0.3 else None)
            certificate = certify(model, y, box=box, budget=budget)
            assert certificate.value <= optimum
            assert certificate.certified == np.isfinite(certificate.value)
            assert certificate.certified or (certificate.note and not bounded)
            certified += certificate.certified
        assert not certify(model, rng.normal(size=model.m), weight=0, box=box).certified
    assert certified > 70


def test_no_bound_crosses_an_optimum_that_the_multipliers_attain():
    """With no gap to hide in, a missing margin shows."""
    rng = np.random.default_rng(2)
    for _ in range(40):
        n = rng.integers(2, 7)
        x, y = rng.choice([-1.0, 1.0], n), rng.integers(-50, 50, n).astype(float)
        A = rng.integers(-30, 30, (n, rng.integers(1, n + 1))).astype(float)
        S = A @ A.T
        objective = S - np.diag(y), -2 * S @ x, x @ S @ x
        model = Model.from_arrays(objective, [square_of(n, j) for j in range(n)], lo=1, hi=1)
        for _ in range(10):
            noise = 10.0 ** rng.integers(-17, -10) * rng.normal(size=n)
            assert -y.sum() - 1e-6 * np.trace(S) - 1e-6 <= certify(model, y + noise).value <= -y.sum()


def test_no_bound_crosses_a_grid_when_variables_are_free():
    """The feasible set is an ellipse that propagation cannot see, cut by an indefinite row."""
    rng, line = np.random.default_rng(9), np.linspace(-3, 3, 121)
    X = np.array(np.meshgrid(line, line)).reshape(2, -1).T
    for _ in range(20):
        forms = [(symmetric(rng, 2), rng.normal(size=2), -0.5) for _ in range(2)]
        forms.append((np.array([[1, 0.8], [0.8, 1]]), np.zeros(2), -2.0))
        values = np.array([((X @ P + q) * X).sum(axis=1) + r for P, q, r in forms])
        model, least = Model.from_arrays(forms[0], forms[1:]), values[0, (values[1:] <= 0).all(axis=0)].min()
        assert np.isinf(model.box.upper).any()
        bounds = np.array([certify(model, corrupted(rng, rng.random(2))).value for _ in range(10)])
        assert (bounds <= least).all() and np.isfinite(bounds).mean() > 0.7


@pytest.mark.parametrize("homogeneous", [True, False])
def test_tight_on_signs(homogeneous):
    rng, n = np.random.default_rng(3), 12
    objective = symmetric(rng, n), None if homogeneous else rng.normal(size=n), None
    model = Model.from_arrays(objective, [square_of(n, j) for j in range(n)], lo=1, hi=1)
    assert_tight(model, *sdp_dual(model))


def beamforming_rows(rng, n, count):
    return [(h.T @ h, None, None) for h in rng.normal(size=(count, 2, n))]


@pytest.mark.parametrize("limit", [INF, 1e9])
def test_tight_with_free_or_loosely_bounded_variables(limit):
    rng, n = np.random.default_rng(4), 10
    rows = beamforming_rows(rng, n, 8)
    lo, hi = [20] * 6 + [-INF] * 2, [INF] * 6 + [2] * 2
    model = Model.from_arrays((np.eye(n), None, None), rows, lo=lo, hi=hi, lower=-limit, upper=limit)
    value, y = sdp_dual(model)
    assert_tight(model, value, y)
    assert_tight(model, value, y * (1 + 3e-8))


def test_tight_with_an_epigraph_over_free_variables():
    rng, n = np.random.default_rng(5), 5
    rows = []
    for _ in range(4):
        A = np.pad(rng.normal(size=(n, n)), (0, 1))
        rows.append((A @ A.T, np.append(rng.normal(size=n), -0.3), 1.0))
    rows.append((np.pad(-np.eye(n), (0, 1)), None, 2.0))
    model = Model.from_arrays((None, 0.7 * unit(n + 1, n), None), rows)
    value, y = sdp_dual(model)
    assert_tight(model, value, y)
    assert -INF < certify(model, [1, 1, 1, 1, 50]).value <= value


@pytest.mark.parametrize("slacks", [0, 1, 3])
def test_tight_without_the_multipliers_of_equalities(slacks):
    """The objective is convex only along the equalities, which are dependent and hold linear variables."""
    rng, n = np.random.default_rng(6), 6
    A, B = rng.integers(-3, 4, (2, n)).astype(float), rng.normal(size=(n, n))
    P = np.pad(B @ B.T - 50 * A.T @ A, (0, slacks))
    planes = [(None, np.pad(a, (0, slacks)), -1.0 * k) for a, k in [(A[0], 1), (A[1], 2), (A[0] + A[1], 3)]]
    if slacks:
        planes.append((None, np.append(rng.normal(size=n), np.arange(1, slacks + 1) / 3), 0.7))
    signs = [(None, -unit(n + slacks, n + j), None) for j in range(slacks)]
    q = np.append(rng.normal(size=n), np.ones(slacks))
    lo = [0] * len(planes) + [-INF] * slacks
    model = Model.from_arrays((P, q, None), planes + signs, lo=lo, hi=0)

    x = cp.Variable(n + slacks)
    convex = cp.sum_squares(B.T @ x[:n]) - 50 * 5 + q @ x
    constraints = [a @ x + r == 0 for _, a, r in planes] + [a @ x <= 0 for _, a, _ in signs]
    problem = cp.Problem(cp.Minimize(convex), constraints)
    problem.solve(cp.CLARABEL)
    y = np.array([c.dual_value for c in constraints], float)
    assert_tight(model, problem.value, y)
    assert_tight(model, problem.value, np.where(np.arange(model.m) < len(planes), 0.0, y))


def test_fixed_variables_need_no_curvature():
    model = Model.from_arrays(([[1, 3], [3, -5]], None, None), lower=[-INF, 2], upper=[INF, 2])
    assert_tight(model, -56, [], 1e-12)


def distances(points, weight=1.0):
    """One function `‖x - point‖²` for each point, in whole squares."""
    count, n = np.shape(points)
    squares = Squares(
        np.repeat(np.arange(count), n),
        np.full(count * n, weight),
        np.tile(np.eye(n), (count, 1)),
        -np.ravel(points),
    )
    return Quadratics.build(count, n, squares=squares)


@pytest.mark.parametrize("offset, optimum, y", [([3.0, 4.0], 25.0, -0.5), ([0.0, 0.0], 100.0, -1.0)])
def test_tight_far_from_the_origin(offset, optimum, y):
    mast = np.array([5e6, 4e6])
    model = Model(
        distances([mast + offset]), distances([mast]), np.array([100.0]), np.array([INF]), Domains.build(2)
    )
    scaling = model.scaling
    value = certify(model.scaled, [y * scaling.row[0] / scaling.objective]).value * scaling.objective
    assert optimum * (1 - 1e-7) <= value <= optimum


def test_tight_when_the_objective_is_tiny_beside_its_terms():
    rng = np.random.default_rng(7)
    A = rng.normal(size=(12, 5))
    b = A @ rng.normal(size=5) + 1e-5 * rng.normal(size=12)
    objective = Quadratics.build(1, 5, squares=Squares(np.zeros(12), np.ones(12), A, -b))
    model = replace(Model.from_arrays((np.eye(5), None, None)), objective=objective)
    assert_tight(model, np.linalg.lstsq(A, b)[1][0], [])


def test_a_cap_on_the_objective_bounds_free_variables():
    """The Lagrangian of `(a - b)² + a + b` is flat along a = b, where only the objective limits them."""
    objective = Quadratics.build(1, 2, squares=Squares([0], [1.0], [[1.0, -1.0]], [0.0]), linear=[[1.0, 1.0]])
    model = Model.from_arrays((None, [1, 1], None), [(None, [1, 1], None)], lo=1, lower=0)
    assert_tight(replace(model, objective=objective), 1.0, [-1.0])


def test_a_bound_that_had_to_drop_multipliers_says_so():
    rows = [(np.diag([1.0, -1.0]), None, None), (None, [1, 0], None)]
    model = Model.from_arrays((None, [1, 0], None), rows, lo=[-INF, 3], hi=[0, INF])
    value, certified, note = certify(model, [1.0, -1.0])
    assert certified and value == pytest.approx(3) and "x[1]" in note


def test_rounded_products_of_bounds_cannot_lift_the_bound():
    rng = np.random.default_rng(8)
    for _ in range(100):
        lower = rng.normal() * 10.0 ** rng.integers(0, 5)
        upper = lower + rng.random()
        p, q, r = np.array([1, -(lower + upper), lower * upper]) * (1 + 2.0**-52 * rng.integers(-2, 3, 3))
        model = Model.from_arrays((None, [1], None), [([[p]], [q], r)], lower=lower - 1, upper=upper + 1)
        box = Box(model.declared.lower, model.declared.upper)
        assert (
            lower - 1e-3 * (1 + abs(lower)) <= certify(model, [1 / (upper - lower)], box=box).value <= lower
        )


def test_infeasibility_is_proved():
    P = np.array([[2.0, 1.9], [1.9, 2.0]])
    rows = [(P, None, None), (P, [0.1, 0], None), ([[0, 1], [1, -3]], None, None)]
    model = Model.from_arrays((None, [1, 0], None), rows, lo=[-INF, 9, -INF], hi=[1, INF, 5])
    assert certify(model, [2, -1, 1e-12], weight=0) == (INF, True, "")
    assert not certify(model, [1, 0, 0], weight=0).certified
    planes = Model.from_arrays((np.eye(2), None, None), [(None, [0.1, 0.3], None)] * 2, lo=[1, 2], hi=[1, 2])
    assert certify(planes, [1 + 1e-9, -1], weight=0).value == INF
    crossed = Model.from_arrays((None, [1], None), [(None, [1], None)], lo=3, upper=1)
    assert certify(crossed, [np.nan]).value == INF


def test_no_proof_names_the_variables():
    model = Model.from_arrays(
        (np.diag([1, -1]), None, None), lower=[0, -INF], upper=[1, INF], names=["a", "speed"]
    )
    value, certified, note = certify(model, [])
    assert (value, certified) == (-INF, False) and "speed" in note and "a," not in note


def test_a_slope_of_one_ulp_on_a_free_variable_is_not_ignored():
    rows = [(None, [1, 1], None)]
    assert not certify(Model.from_arrays((None, [1, 1 + 2**-52], None), rows, lo=1), [-1]).certified
    assert_tight(Model.from_arrays((None, [0.1, 0.1], None), rows, lo=1), 0.1, [-0.3], 1e-12)


def test_bad_arguments_are_refused():
    model = Model.from_arrays((np.eye(2), None, None))
    with pytest.raises(QCQPError, match="one multiplier for each"):
        certify(model, [1.0])
    with pytest.raises(QCQPError, match="weight"):
        certify(model, [], weight=-1)
