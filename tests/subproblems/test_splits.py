import numpy as np
import pytest
import scipy.sparse as sp

from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics, Squares, Terms
from qcqp.runtime.budget import Budget
from qcqp.subproblems.splits import DENSE_SIZE, SPLITS, split_functions


def parts(split, i=0):
    """P₊ and P₋ of function i."""
    F, weight = split.factors[split.row == i], split.weight[split.row == i]
    return [(F.T @ sp.diags_array(np.maximum(sign * weight, 0.0)) @ F).toarray() for sign in (1, -1)]


def split_matrix(P, method):
    return split_functions(Model.from_arrays((P, None, None)).functions, method, Budget())


def symmetric(rng, n):
    A = rng.standard_normal((n, n))
    return A + A.T


def zero_diagonal(rng, n):
    return symmetric(rng, n) * (1 - np.eye(n))


def singular(rng, n):
    B = rng.standard_normal((n, 3))
    return B @ np.diag([1.0, -1.0, 1.0]) @ B.T


def tiny_pivots(rng, n):
    return zero_diagonal(rng, n) + 1e-9 * np.diag(rng.standard_normal(n))


def badly_scaled(rng, n):
    unit = 10.0 ** rng.uniform(-6, 6, n)
    return unit[:, None] * symmetric(rng, n) * unit


def scattered(rng, n):
    upper = np.triu(symmetric(rng, n) * (rng.random((n, n)) < 2 / n))
    return upper + upper.T


def minute(rng, n):
    return 1e-40 * symmetric(rng, n)


@pytest.mark.parametrize("method", SPLITS)
@pytest.mark.parametrize(
    "family", [symmetric, zero_diagonal, singular, tiny_pivots, badly_scaled, scattered, minute]
)
def test_parts_sum_back_are_convex_and_stay_bounded(method, family):
    rng = np.random.default_rng(0)
    for n in (2, 2, 3, 5, 12, 40):
        P = family(rng, n)
        plus, minus = parts(split_matrix(P, method))
        norm = np.linalg.norm(P, 2)
        assert np.abs(plus - minus - P).max() <= 1e-10 * norm
        assert min(np.linalg.eigvalsh(part)[0] for part in (plus, minus)) >= -1e-12 * norm
        assert np.linalg.norm(plus + minus, 2) <= (3 + n) * norm


@pytest.mark.parametrize("method", SPLITS)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("rank", [1, 7, 20])
def test_semidefinite_matrices_keep_their_sign_in_any_units(method, sign, rank):
    rng = np.random.default_rng(rank)
    B = rng.standard_normal((20, rank)) * 10.0 ** rng.uniform(-6, 6, (20, 1))
    P = sign * B @ B.T
    split = split_matrix(P, method)
    assert np.array_equal(np.sign(split.weight), np.full(rank, sign))
    plus, minus = parts(split)
    size = np.sqrt(np.abs(np.diag(P)))
    assert np.abs((plus - minus - P) / np.outer(size, size)).max() < 1e-11


@pytest.mark.parametrize("method", SPLITS)
def test_a_slightly_indefinite_matrix_is_not_taken_for_convex(method):
    assert (split_matrix(np.array([[1, 1], [1, 1 - 1e-8]]), method).weight < 0).any()


def test_added_curvature_has_its_closed_forms():
    P = symmetric(np.random.default_rng(1), 9)
    values = np.linalg.eigvalsh(P)
    assert np.trace(sum(parts(split_matrix(P, "eigen")))) == pytest.approx(np.abs(values).sum())
    sign, t = (1, -values[0]) if -values[0] <= values[-1] else (-1, values[-1])
    assert np.trace(sum(parts(split_matrix(P, "shift")))) == pytest.approx(sign * np.trace(P) + 2 * 9 * t)


def test_difference_of_cholesky_adds_no_curvature_to_an_arrow():
    P = np.zeros((6, 6))
    P[2] = P[:, 2] = [1.0, -2.0, 0.3, 4.0, 0.5, 1.0]
    split = split_matrix(P, "cholesky")
    assert len(split.weight) == 2
    assert np.trace(sum(parts(split))) == pytest.approx(np.linalg.norm(P, "nuc"))


@pytest.mark.parametrize("method", SPLITS)
def test_rows_are_split_on_their_own_components(method):
    rng, n = np.random.default_rng(2), 30
    matrices = [scattered(rng, n) * np.outer(*[rng.random(n) < 0.6] * 2) for _ in range(8)]
    model = Model.from_arrays((matrices[-1], None, None), [(P, None, None) for P in matrices[:-1]])
    split = split_functions(model.functions, method, Budget())
    for i, P in enumerate(matrices):
        plus, minus = parts(split, i)
        np.testing.assert_allclose(plus - minus, P, atol=1e-9)
        label = np.where(P.any(axis=0), sp.csgraph.connected_components(P != 0)[1], np.nan)
        assert not (plus + minus)[label[:, None] != label].any()


@pytest.mark.parametrize("method", ["eigen", "ldl", "cholesky"])
def test_low_rank_gives_few_squares(method):
    assert len(split_matrix(singular(np.random.default_rng(5), 40), method).weight) <= 6


def test_given_squares_are_kept():
    F = np.array([[1.0, 2.0, 0.0], [0.0, 1.0, 3.0]])
    functions = Quadratics.build(1, 3, squares=Squares([0, 0], [2.0, -3.0], F, [1.0, 0.0]))
    split = split_functions(functions, "shift", Budget())
    assert split.weight.tolist() == [2.0, -3.0]
    assert np.array_equal(split.factors.toarray(), F)


def test_a_variance_is_convex_though_written_with_a_minus():
    n, each = 6, np.arange(6)
    terms = Terms(np.repeat([0, 1], n), np.tile(each, 2), np.tile(each, 2), np.ones(2 * n))
    squares = Squares([0, 1], [-1 / n, -2 / n], np.ones((2, n)), [0.0, 0.0])
    split = split_functions(Quadratics.build(2, n, terms, squares), "cholesky", Budget())
    assert split.has_sign(-1, 2).tolist() == [False, True]
    np.testing.assert_allclose(parts(split)[0], np.eye(n) - 1 / n, atol=1e-12)


@pytest.mark.parametrize("kind", ["laplacian", "smoothing", "indefinite"])
@pytest.mark.parametrize("sign", [1, -1])
def test_large_sparse_blocks_stay_sparse(kind, sign):
    n = DENSE_SIZE + 50
    D = sp.csr_array(np.diff(np.eye(n), 1 if kind == "laplacian" else 2, axis=0))
    order = np.random.default_rng(3).permutation(n)
    P = sign * (D.T @ D - (kind == "indefinite") * sp.eye_array(n)).toarray()[order][:, order]
    split = split_matrix(P, "eigen")
    plus, minus = parts(split)
    np.testing.assert_allclose(plus - minus, P, atol=1e-9)
    assert split.factors.nnz < 8 * n
    assert (sign * split.weight < 0).any() == (kind == "indefinite")


def test_no_time_gives_no_split():
    functions = Model.from_arrays((symmetric(np.random.default_rng(4), 5), None, None)).functions
    assert split_functions(functions, "cholesky", Budget.of(0)) is None
