"""Rows keep their factored form, and size or depth never blows up."""

import sys

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from qcqp.frontend.parsed import ParsedProblem
from qcqp.runtime.errors import QCQPError


def model_of(objective, *constraints):
    return ParsedProblem(cp.Problem(cp.Minimize(objective), list(constraints))).model


@pytest.mark.parametrize(
    "square",
    [
        lambda x: cp.sum_squares(x - 5e6),
        lambda x: (x - 5e6) @ (x - 5e6),
        lambda x: cp.sum(cp.multiply(2 * (x - 5e6), x - 5e6)) / 2,
        lambda x: cp.quad_form(x - 5e6, np.eye(2)),
        lambda x: cp.norm(x - 5e6) ** 2,
    ],
)
def test_a_distant_centre_stays_inside_its_square(square):
    assert model_of(square(cp.Variable(2))).evaluate([5e6 + 2.0**-10, 5e6])[0] == 2.0**-20


@pytest.mark.parametrize("power", [lambda u: cp.abs(u) ** 2, lambda u: cp.real(cp.conj(u) * u)])
def test_tiny_complex_gain_is_two_squares(power):
    rng = np.random.default_rng(0)
    h, z = 1e-7 * (rng.standard_normal(50) + 1j * rng.standard_normal(50)), cp.Variable(50, complex=True)
    model, x = model_of(power(h @ z)), rng.standard_normal(100)
    assert (len(model.objective.offsets), model.objective.nonzeros) == (2, 200)
    assert model.evaluate(x)[0] == pytest.approx(abs(h @ (x[:50] + 1j * x[50:])) ** 2, rel=1e-12, abs=0)


def test_rounding_error_does_not_become_a_row():
    rng = np.random.default_rng(0)
    G = rng.standard_normal((5, 4)) + 1j * rng.standard_normal((5, 4))
    z, x = cp.Variable(4, complex=True), cp.Variable(2)
    assert model_of(0, z.H @ (G.conj().T @ (G @ z)) == 1).m == 1
    assert model_of(0, (z - 1j).H @ (G.conj().T @ (G @ (z - 1j))) == 1).m == 1
    assert model_of(0, 1e9 * x[0] + 1e-9j * x[1] == 1).m == 2


def test_product_of_long_forms_stays_small():
    rng = np.random.default_rng(0)
    a, b, point = rng.standard_normal((3, 20_000))
    x = cp.Variable(20_000)
    model = model_of((1e8 * a @ x + 3) * (1e-8 * b @ x - 2))
    assert model.objective.nonzeros <= 3 * x.size
    assert model.evaluate(point)[0] == pytest.approx(
        (1e8 * a @ point + 3) * (1e-8 * b @ point - 2), rel=1e-11
    )


def test_many_long_products_of_few_variables_are_expanded():
    A, B = np.random.default_rng(0).standard_normal((2, 300, 100))
    x, point = cp.Variable(5000), np.ones(5000)
    model = model_of((A @ x[:100]) @ (B @ x[:100]))
    assert model.objective.nonzeros == 5050
    assert model.evaluate(point)[0] == pytest.approx(A.sum(axis=1) @ B.sum(axis=1))


def test_large_sparse_data_stays_sparse():
    n = 50_000
    W, x = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(n, n)), cp.Variable(n)
    model = model_of(x @ ((cp.Constant(W).T / 4) @ x) + cp.quad_form(x, W, assume_PSD=True))
    assert model.objective.nonzeros == n - 1 and model.evaluate(np.ones(n))[0] == 2.5 * (n - 1)


@pytest.mark.parametrize(
    "form",
    [
        lambda F, D, X: cp.trace(F @ X @ D.T @ X.T),
        lambda F, D, X: cp.sum(cp.multiply(F @ X, X @ D)),
        lambda F, D, X: cp.sum(cp.multiply(F, X @ D @ X.T)),
    ],
)
def test_assignment_forms(form):
    F, D, point = np.random.default_rng(0).standard_normal((3, 12, 12))
    model = model_of(form(F, D, cp.Variable((12, 12))))
    assert model.evaluate(point.ravel("F"))[0] == pytest.approx(np.sum((F @ point) * (point @ D)))


@pytest.mark.filterwarnings("ignore:.*subexpressions")
def test_deep_tree():
    x = cp.Variable(2)
    e = x
    for _ in range(1201):
        e = -e[::-1]
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(50_000)  # CVXPY's constructors recurse; the parser runs under the usual limit
    try:
        accepted, refused = (cp.Problem(cp.Minimize(0), [side == 0]) for side in (e, cp.exp(e)))
    finally:
        sys.setrecursionlimit(limit)
    assert ParsedProblem(accepted).model.rows.values(np.array([1.0, 2.0])).tolist() == [-2, -1]
    with pytest.raises(QCQPError, match="exp"):
        ParsedProblem(refused)


def test_shared_subtrees():
    A, x = np.array([[0.0, 1], [-1, 0]]), cp.Variable(2)
    e, value = x, np.array([1.0, 2.0])
    for _ in range(100):
        e, value = 0.6 * e + 0.8 * (A @ e), 0.6 * value + 0.8 * (A @ value)
    problem = cp.Problem(cp.Minimize(cp.sum(x)))
    problem._constraints = [e[0] == 0]  # the constructor would count all the paths
    assert ParsedProblem(problem).model.evaluate([1.0, 2.0])[1] == pytest.approx(abs(value[0]))
