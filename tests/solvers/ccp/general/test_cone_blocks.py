"""Cone constraints as blocks: the parts add up, curve the right way, and do not depend on the spelling."""

import cvxpy as cp
import numpy as np
import pytest

from qcqp import QCQPError
from qcqp.solvers.ccp.general.cones import cone_blocks, cone_miss

rng = np.random.default_rng(0)
A, B, C = rng.normal(size=(5, 4)), rng.normal(size=(5, 3)), rng.normal(size=(3, 3))
P, I3 = np.diag([2.0, 1.0, -1.0, 0.0]), np.eye(3)
X, Y, x, t = cp.Variable((4, 3)), cp.Variable((4, 3)), cp.Variable(3), cp.Variable()
K, S = cp.Variable((3, 3)), cp.Variable((3, 3), symmetric=True)
Z, H = cp.Variable((4, 3), complex=True), cp.Variable((3, 3), hermitian=True)

CONVEX = {
    "gram": X.T @ X,
    "rows": X @ X.T,
    "affine": (A @ X + B).T @ (A @ X + B),
    "weighted": X.T @ (A.T @ A) @ X,
    "grouped": X.T @ (np.abs(P) @ X) / 3,
    "transposed": 2 * (X.T @ X).T + Y.T @ Y - S,
    "congruence": C.T @ (X.T @ X).T @ C,
    "multiplied out": X.T @ X + X.T @ Y + (X.T @ Y).T + Y.T @ Y,
    "cancelling": 3 * X.T @ X - (X.T @ X + I3),
    "badly scaled": np.diag([1e4, 1, 1e-4]) @ X.T @ (A.T @ A) @ X @ np.diag([1e4, 1, 1e-4]),
    "symmetric square": S @ S,
    "outer": cp.outer(x, x),
    "corner": cp.bmat([[X.T @ X, S], [S, K]]),
    "complex": Z.H @ Z + H,
    "scalar": cp.exp(t) * (C.T @ C) + cp.log_sum_exp(x) * I3,
    "concave scalar": cp.min(x) * -I3,
    "diagonal": cp.diag(cp.abs(x) + cp.square(x)),
}
MIXED = {
    "indefinite": X.T @ P @ X,
    "bilinear": X.T @ Y + Y.T @ X,
    "feedback": (C + B.T @ B @ K).T @ S + S @ (C + B.T @ B @ K),
    "unsymmetric": K @ K + C,
    "entrywise": cp.multiply(K, S) + cp.square(K),
    "scalar product": t * S + cp.quad_form(x, C + C.T) * I3,
    "indefinite constant": cp.norm(x, 1) * (C + C.T),
    "complex": (1 + 2j) * Z.H @ (X + 1j),
}


def block_of(constraint, unit=None):
    (block,) = cone_blocks(constraint, 3, "constraint 3", constraint.variables(), unit)
    return block


def at_random(constraint, expressions):
    for v in constraint.variables():
        value = rng.normal(size=v.shape) + (1j * rng.normal(size=v.shape) if v.is_complex() else 0)
        v.value = (value + value.conj().T) / 2 if v.ndim == 2 and v.is_hermitian() else value
    return [expression.value for expression in expressions]


def check_convex_in_the_cone(constraint, block):
    parts, variables = [block.kept, block.linearised], constraint.variables()
    first, before = at_random(constraint, parts), [v.value for v in variables]
    second = at_random(constraint, parts)
    for v, value in zip(variables, before):
        v.value = (v.value + value) / 2
    for part, a, b in zip(parts, first, second):
        assert block.violations(part.value - (a + b) / 2).max() <= 1e-11 * (1 + np.abs(a).max())


@pytest.mark.parametrize("matrix", [*CONVEX.values(), *MIXED.values()], ids=[*CONVEX, *MIXED])
def test_a_matrix_is_the_difference_of_matrix_convex_parts(matrix):
    constraint = matrix << 0
    block = block_of(constraint)
    M, kept, linearised = at_random(constraint, [matrix, block.kept, block.linearised])
    M = np.block([[M.real, -M.imag], [M.imag, M.real]]) if np.iscomplexobj(M) else M
    np.testing.assert_allclose(kept - linearised, (M + M.T) / 2, rtol=1e-9, atol=1e-9)
    assert block.linearised.is_constant() == any(matrix is each for each in CONVEX.values())
    check_convex_in_the_cone(constraint, block)


@pytest.mark.parametrize("name", CONVEX)
def test_on_the_other_side_a_convex_matrix_is_all_linearised(name):
    block = block_of(CONVEX[name] >> 0)
    assert block.kept.is_affine() and not block.epigraph_constraints


@pytest.mark.parametrize("name", ["affine", "corner", "scalar"])
def test_the_epigraph_comes_down_to_the_convex_part(name):
    constraint = CONVEX[name] << 0
    block = block_of(constraint)
    (kept,) = at_random(constraint, [block.kept])
    fixed = [v == v.value for v in constraint.variables()]
    cp.Problem(cp.Minimize(cp.trace(block.epigraph)), [*block.epigraph_constraints, *fixed]).solve(
        cp.CLARABEL
    )
    np.testing.assert_allclose(block.epigraph.value, kept, atol=1e-4 * np.abs(kept).max())


def test_the_factors_of_a_product_are_balanced_by_their_units():
    X.value, Y.value = np.full(X.shape, 1e3), np.full(Y.shape, 1e-3)
    block = block_of((X.T / 50) @ (50 * Y) << 0, np.repeat([1e3, 1e-3], X.size))
    by_x, by_y = ([X.value * (1 + k), Y.value * (2 - k)] for k in (1, 0))
    curved = []
    for X.value, Y.value in (by_x, by_y):
        curved.append(block.kept.value)
    np.testing.assert_allclose(*curved)


def test_a_tall_product_keeps_its_rank():
    tall, F = cp.Variable((40, 6)), rng.normal(size=(30, 40))
    constraint = tall.T @ (F.T @ F) @ tall << 0
    block = block_of(constraint)
    M, kept = at_random(constraint, [constraint.expr, block.kept])
    np.testing.assert_allclose(kept, -M, rtol=1e-9)
    assert sum(c.shape[0] - 6 for c in block.epigraph_constraints) == 30


@pytest.mark.parametrize(
    "constraint",
    [
        cp.SOC(cp.norm(x, 1) - cp.exp(t), x - 1),
        cp.SOC(t * x[0], cp.multiply(x, x[::-1] + 2) - cp.square(x)),
        cp.SOC(cp.square(x), cp.multiply(X, Y) + cp.abs(X)),
        cp.SOC(cp.sum(cp.square(X), axis=1), X @ K, axis=1),
    ],
)
def test_a_second_order_cone_is_split_with_respect_to_the_cone(constraint):
    block = block_of(constraint)
    top, rest, kept, linearised = at_random(constraint, [*constraint.args, block.kept, block.linearised])
    rest = rest.T if constraint.axis else rest.reshape(len(rest), -1)
    np.testing.assert_allclose(linearised - kept, np.vstack([top, rest]), atol=1e-10)
    check_convex_in_the_cone(constraint, block)


@pytest.mark.parametrize(
    "matrix, named",
    [(S @ S @ S, "@"), (cp.exp(X.T @ X), "exp"), (S / t, "/")],
)
def test_a_term_without_matrix_curvature_is_named(matrix, named):
    with pytest.raises(QCQPError, match=f"In constraint 3, the atom .*{named}.*A cone constraint may hold"):
        block_of(matrix >> I3)


def test_misses_are_true_distances_also_for_complex_arguments():
    assert cone_miss(H[:2, :2] >> 0, [np.array([[1, 3j], [-3j, 1]])]) == pytest.approx(2)
    for top, distance in [(6.0, 0.0), (1.0, 4 / np.sqrt(2)), (-12.0, 13.0)]:
        assert cone_miss(cp.SOC(t, Z[:2, 0]), [np.array([top]), np.array([3j, 4])]) == pytest.approx(distance)
