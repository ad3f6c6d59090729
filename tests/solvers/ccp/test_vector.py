"""Vector CCP against closed forms."""

import cvxpy as cp
import numpy as np
import pytest

from qcqp import QCQPError, QCQPWarning

FEASIBLE = 1e-6


def solve(objective, constraints, **options):
    problem = cp.Problem(objective, constraints)
    value = problem.solve(method="ccp", **{"seed": 0, "starts": 1, **options})
    assert value == pytest.approx(objective.value)
    return value


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize("scale", [1e-2, 1e3])
def test_least_variance_is_in_the_last_eigenvectors(scale):
    F, X = normal(6, 3), cp.Variable((3, 2))
    value = solve(cp.Minimize(cp.sum_squares(F @ X)), [X.T @ X >> scale**2 * np.eye(2)])
    assert value == pytest.approx(scale**2 * np.linalg.eigvalsh(F.T @ F)[:2].sum(), rel=1e-3)
    assert np.linalg.eigvalsh(X.value.T @ X.value)[0] >= scale**2 - FEASIBLE * max(scale**2, 1)


def test_principal_components_under_a_convex_matrix_constraint():
    F, X = normal(8, 5), cp.Variable((2, 5))
    value = solve(cp.Maximize(cp.sum_squares(X @ F.T)), [X @ X.T << np.eye(2)])
    assert value == pytest.approx(np.linalg.eigvalsh(F.T @ F)[-2:].sum(), rel=1e-3)


def test_complex_generalised_eigenvectors():
    F, weights = normal(6, 3) + 1j * normal(6, 3, seed=1), np.arange(1.0, 4.0)
    X = cp.Variable((3, 2), complex=True)
    value = solve(cp.Minimize(cp.sum_squares(F @ X)), [X.H @ np.diag(weights**2) @ X >> np.eye(2)])
    assert value == pytest.approx(np.sum(np.linalg.svd(F / weights)[1][-2:] ** 2), rel=1e-3)


@pytest.mark.parametrize("spelling", ["two cones", "equality"])
def test_procrustes_ends_on_a_set_without_interior(spelling):
    B, X, identity = 0.3 * normal(3, 2), cp.Variable((3, 2)), np.eye(2)
    both = [X.T @ X >> identity, X.T @ X << identity] if spelling == "two cones" else [identity == X.T @ X]
    solve(cp.Minimize(cp.exp(cp.norm(X - B, "fro"))), both)
    U, _, Vt = np.linalg.svd(B, full_matrices=False)
    np.testing.assert_allclose(X.value, U @ Vt, atol=2e-2)
    np.testing.assert_allclose(X.value.T @ X.value, identity, atol=FEASIBLE)


def test_a_convex_matrix_constraint_clips_singular_values():
    B, X = normal(4, 3), cp.Variable((4, 3))
    solve(cp.Minimize(cp.sum_squares(X - B)), [X.T @ X << np.eye(3)])
    U, values, Vt = np.linalg.svd(B, full_matrices=False)
    np.testing.assert_allclose(X.value, U @ np.diag(np.minimum(values, 1)) @ Vt, atol=1e-3)


def test_the_least_output_feedback_for_a_decay_rate():
    # The loop's polynomial is s² + 3 s - 4 - k. Its roots are left of -1/2 from k = -5.25 on.
    A, B, C = np.array([[0.0, 1.0], [4.0, -3.0]]), np.array([[0.0], [1.0]]), np.array([[1.0, 0.0]])
    K, P = cp.Variable((1, 1)), cp.Variable((2, 2), symmetric=True)
    loop = A + B @ K @ C
    solve(cp.Minimize(cp.abs(K)), [loop.T @ P + P @ loop << -P, P >> np.eye(2)])
    assert K.value.item() == pytest.approx(-5.25, rel=1e-2)
    assert np.linalg.eigvals(loop.value).real.max() <= -0.5 + FEASIBLE


def test_a_scalar_times_a_matrix_reaches_the_largest_eigenvalue():
    F, t = normal(3, 3), cp.Variable()
    value = solve(cp.Minimize(t), [cp.exp(t) * np.eye(3) >> F.T @ F])
    assert value == pytest.approx(np.log(np.linalg.eigvalsh(F.T @ F)[-1]), rel=1e-4)


def test_a_diagonal_of_convex_entries():
    # (x₀² - 2)(x₁² - 2) ≥ 1, so the least x₀² + 4 x₁² is 10 + 2·√4.
    x = cp.Variable(2)
    value = solve(cp.Minimize(x[0] ** 2 + 4 * x[1] ** 2), [cp.diag(x**2) >> np.array([[2, 1], [1, 2]])])
    assert value == pytest.approx(14, rel=1e-4)


def test_a_second_order_cone_with_a_convex_top():
    x, t = cp.Variable(2), cp.Variable()
    assert solve(cp.Minimize(t), [cp.SOC(cp.exp(t), x), x >= [3, 4]]) == pytest.approx(np.log(5), rel=1e-4)


def test_a_second_order_cone_of_quadratics():
    # This is |z² - 4| ≤ 3 for z = x + iy, whose points of least modulus are ±1.
    x, y = cp.Variable(), cp.Variable()
    value = solve(
        cp.Minimize(cp.norm(cp.hstack([x, y]))), [cp.SOC(3, cp.hstack([x**2 - y**2 - 4, 2 * x * y]))]
    )
    assert value == pytest.approx(1, rel=1e-4)


def test_slack_that_is_left_is_not_called_feasible():
    X = cp.Variable((1, 2))  # of rank one
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X)), [X.T @ X >> np.eye(2)])
    with pytest.warns(QCQPWarning, match="no feasible point"):
        problem.solve(method="ccp", seed=0, starts=1)
    assert problem.status not in ("optimal", "infeasible")


def test_a_refusal_leaves_the_values():
    X = cp.Variable((2, 2), value=np.eye(2))
    with pytest.raises(QCQPError, match="constraint 0.*unknown curvature.*variable of its own"):
        solve(cp.Minimize(cp.sum_squares(X)), [X @ X @ X >> np.eye(2)])
    assert (X.value == np.eye(2)).all()


def test_a_convex_scalar_times_a_variable_matrix():
    # S is exp(-t) I, and 2 exp(-t) + 2 t is least at t = 0.
    S, t = cp.Variable((2, 2), symmetric=True), cp.Variable(bounds=[-2, 2])
    value = solve(cp.Minimize(cp.trace(S) + 2 * t), [cp.exp(t) * S >> np.eye(2)], tol=1e-4)
    assert value == pytest.approx(2, rel=1e-2)
