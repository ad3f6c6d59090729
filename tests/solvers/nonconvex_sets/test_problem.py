"""The relaxation, the proximal step and polishing, against CVXPY's own solves on ordinary variables."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

from qcqp import QCQPError
from qcqp.runtime.budget import Budget
from qcqp.sets import Annulus, Boolean, Card, Cycle, Rank
from qcqp.solvers.nonconvex_sets.problem import SetProblem
from qcqp.solvers.nonconvex_sets.proximal import Infeasible

RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(6, 4)), RNG.normal(size=6)
FOREVER = Budget()


def least_squares(z):
    return cp.Minimize(cp.sum_squares(A @ z - B)), []


def linear(z):
    y = cp.Variable(2, bounds=[-1, np.array([2, np.inf])])
    return cp.Maximize(B[:4] @ z + y[0] - y[1] + 3), [A[:2] @ z + y[0] <= y[1], cp.cumsum(z)[3] <= 3]


def cones(z):
    y = cp.Variable(nonneg=True)
    objective = cp.norm(A @ z - B) + cp.square(cp.abs(z[0]) + y) - cp.log(y) + cp.inv_pos(1 + z[1])
    return cp.Minimize(objective), [cp.SOC(y + 2, z), cp.log_sum_exp(z) <= 3 + y]


def second_order(z):
    y = cp.Variable(2)
    return cp.Minimize(cp.norm1(A @ z - B) + cp.sum(y)), [cp.norm(y - z[:2]) <= 1, cp.sum(z) + y[0] == 2.5]


def semidefinite(z):
    X, S = cp.Variable((4, 4), PSD=True), cp.Variable((2, 2), symmetric=True)
    objective = cp.trace(A.T @ A @ X) + cp.lambda_max(S) - 3 * cp.sum(z)
    return cp.Minimize(objective), [cp.diag(X) == z + 1, S >> X[:2, :2]]


def complex_valued(z):
    w, H = cp.Variable(2, complex=True), cp.Variable((2, 2), hermitian=True)
    objective = cp.sum_squares(w - (1 + 2j) * z[:2]) + cp.real(cp.trace(H)) - z[0] + cp.abs(w[0] - 1j)
    return cp.Minimize(objective), [H >> 0, H[0, 1] == w[1] + 1j]


def explicit_cones(z):
    y = cp.Variable(3)
    rows = [cp.ExpCone(z[0], 1 + z[1], y[0]), cp.PowCone3D(y[1], y[2], 1 + z[2], 0.3)]
    return cp.Minimize(cp.sum(y) - 2 * cp.sum(z)), rows


def parametrised(z):
    gain, D = cp.Parameter(nonneg=True, value=2.0), cp.Variable((4, 4), diag=True)
    return cp.Minimize(gain * gain * cp.sum_squares(A @ z - B) + cp.sum_squares(D - 1)), [cp.diag(D) <= z]


def reference(build, extra, term=lambda z: 0):
    z = cp.Variable(4)
    objective, constraints = build(z)
    minimised = objective.expr if isinstance(objective, cp.Minimize) else -objective.expr
    value = cp.Problem(cp.Minimize(minimised + term(z)), constraints + extra(z)).solve(
        solver="CLARABEL", ignore_dpp=True
    )
    return value, z.value


def unit_box(z):
    return [z >= 0, z <= 1]


FAMILIES = [
    least_squares,
    linear,
    cones,
    second_order,
    semidefinite,
    complex_valued,
    explicit_cones,
    parametrised,
]


@pytest.mark.parametrize(
    ("build", "solver"),
    [(build, None) for build in FAMILIES] + [(cones, "CLARABEL"), (semidefinite, "CLARABEL")],
)
def test_each_convex_problem_agrees_with_cvxpy(build, solver):
    problem = cp.Problem(*build(Boolean(4)))
    sets = SetProblem(problem, solver=solver)
    relaxed = sets.relax(FOREVER)
    assert relaxed.status == "optimal"
    assert relaxed.value == pytest.approx(reference(build, unit_box)[0], abs=1e-5)

    proximal = sets.proximal()
    for rho, v in (1.0, B[:4]), (5.0, B[2:]):
        expected = reference(build, unit_box, lambda z, rho=rho, v=v: rho / 2 * cp.sum_squares(z - v))[1]
        assert proximal.step(v, rho, FOREVER) == pytest.approx(expected, abs=1e-2)

    point = np.array([1.0, 0, 1, 0])
    found = pickle.loads(pickle.dumps(sets.polisher().polish(point, FOREVER)))
    assert found.objective == pytest.approx(reference(build, lambda z: [z == point])[0], abs=1e-5)
    assert found.residual < 1e-6
    assert all(variable.value is None for variable in problem.variables())
    assert sets.write(found) == pytest.approx((sets.sign * found.objective, found.residual), abs=1e-7)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
@pytest.mark.parametrize("bound", [0.1, 10.0])
@pytest.mark.parametrize("rows", [lambda z: [], lambda z: [cp.sum(z) == 0.05]])
def test_polishing_a_support_at_any_scale(scale, bound, rows):
    z = Card(4, 3, bound)
    sets = SetProblem(cp.Problem(cp.Minimize(scale * cp.sum_squares(A @ z - B)), rows(z)))
    found = sets.polisher().polish(np.array([0.1, 0, -0.1, 0.1]), FOREVER)
    expected = reference(least_squares, lambda z: [z[1] == 0, cp.abs(z) <= bound, *rows(z)])[0]
    assert found.objective == pytest.approx(scale * expected, rel=1e-6)
    assert found.residual < 1e-9 and found.z[1] == 0


def test_an_infeasible_restriction_minimises_the_merit():
    z, y = Boolean(2), cp.Variable()
    problem = cp.Problem(cp.Minimize(y), [y == 3 * z[0], cp.square(y) <= 1, z[1] >= 0.5])
    found = SetProblem(problem, penalty=10).polisher().polish(np.array([1.0, 0.0]), FOREVER)
    assert found[:3] == pytest.approx((26, 1, 2.5), abs=1e-5)


def test_a_point_outside_a_domain_has_no_merit():
    z = Boolean(1)
    polisher = SetProblem(cp.Problem(cp.Minimize(cp.inv_pos(2 * z[0] - 1)))).polisher()
    assert [polisher.polish(np.array([v]), FOREVER).merit for v in (0.0, 1.0)] == [np.inf, 1]


def test_iterated_polishing_walks_round_an_annulus():
    z = Annulus(2, 1, 3)
    sets = SetProblem(cp.Problem(cp.Minimize(cp.sum_squares(z - np.array([0.3, 0.4])))))
    assert sets.polisher().polish(np.array([1.0, 0.0]), FOREVER).z == pytest.approx([0.6, 0.8], abs=1e-2)


def test_a_large_semidefinite_step_is_the_projection():
    Z, V = Rank((12, 12), 3, 100.0, symmetric=True), RNG.normal(size=(12, 12))
    values, axes = np.linalg.eigh((V + V.T) / 2 - np.eye(12))
    step = SetProblem(cp.Problem(cp.Minimize(cp.trace(Z)))).proximal().step(V.ravel("F"), 1.0, FOREVER)
    assert step == pytest.approx((axes * values.clip(0) @ axes.T).ravel(), abs=1e-2)


def test_the_step_of_a_tour_meets_the_degree_rows():
    Z, D = Cycle(8), RNG.random((8, 8))
    sets = SetProblem(cp.Problem(cp.Minimize(cp.sum(cp.multiply(D, Z)))))
    X = cp.Variable((8, 8), symmetric=True, bounds=[0, 1])
    objective = cp.Minimize(cp.sum(cp.multiply(D, X)) + cp.sum_squares(X) / 2)
    cp.Problem(objective, [cp.diag(X) == 0, cp.sum(X, axis=0) == 2]).solve(solver="CLARABEL")
    assert sets.proximal().step(np.zeros(64), 1.0, FOREVER) == pytest.approx(X.value.ravel(), abs=1e-2)


def test_many_annuli_are_projected_as_each_would_be():
    rings = [Annulus(size, 1, 2) for size in (2, 3, 2, 1, 2)]
    sets = SetProblem(cp.Problem(cp.Minimize(cp.sum(Boolean(2)) + sum(map(cp.sum, rings)))))
    z = np.array([0.7, 0.2, 0, 0, 3, 4, 5, 0.1, -0.2, -1.5, 1e200, 1e200])
    assert sets.project(z) == pytest.approx(
        sets.join([s.project(p) for s, p in zip(sets.sets, sets.split(z))])
    )


def test_polishing_a_rank_reaches_the_truncated_decomposition():
    Z, (U, sigma, Vt) = Rank((6, 4), 2, 100.0), np.linalg.svd(A, full_matrices=False)
    sets = SetProblem(cp.Problem(cp.Minimize(cp.sum_squares(Z - A))))
    found = sets.polisher().polish(sets.join([U[:, :2] @ Vt[:2]]), FOREVER)
    assert found.objective == pytest.approx(np.sum(sigma[2:] ** 2), rel=1e-6)


def test_with_no_time_left_there_is_still_a_point():
    sets = SetProblem(cp.Problem(*cones(Boolean(4))))
    assert sets.relax(Budget.of(0)).status == "unknown"
    assert sets.proximal().step(B[:4], 1.0, Budget.of(0)).shape == (4,)
    assert sets.polisher().polish(np.ones(4), Budget.of(0)).z.tolist() == [1, 1, 1, 1]


def test_infeasible_and_unbounded_relaxations():
    z, y = Boolean(3), cp.Variable()
    empty = SetProblem(cp.Problem(cp.Minimize(y), [cp.sum(z) >= 3.1]))
    assert empty.relax(FOREVER).status == "infeasible"
    with pytest.raises(Infeasible):
        empty.proximal().step(np.zeros(3), 1.0, FOREVER)
    endless = SetProblem(cp.Problem(cp.Minimize(y), [y <= cp.sum(z)]))
    assert endless.relax(FOREVER).status == "unbounded"
    assert endless.proximal().step(np.full(3, 2.0), 1.0, FOREVER) == pytest.approx(np.ones(3), abs=1e-2)
    assert endless.polisher().polish(np.ones(3), FOREVER).residual == 0 and endless.is_unbounded


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cp.Maximize(cp.norm(Boolean(2))), 'objective, the atom .*norm.*method="qcqp"'),
        (lambda: cp.Minimize(-cp.sum_squares(Cycle(4))), "Cycle .* no quadratic description"),
        (lambda: cp.Minimize(cp.sum(Boolean(2)) + cp.Variable(integer=True)), "attribute integer"),
        (lambda: cp.Minimize(cp.sum(Boolean(2)) + cp.Parameter(name="p")), "parameter p has no value"),
        (lambda: cp.Minimize(np.array([1, np.inf]) @ Boolean(2)), "NaN or infinity|Inf"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(QCQPError, match=message):
        SetProblem(cp.Problem(build()))
