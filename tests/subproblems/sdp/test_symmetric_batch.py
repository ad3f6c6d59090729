import numpy as np
import pytest
import scipy.sparse as sp

from qcqp.subproblems.sdp import symmetric_batch
from qcqp.subproblems.sdp.symmetric_batch import Products, SymmetricBatch, choose_dense


def batch_and_matrices(rng, vectors, terms, dense_share):
    count, order = 7, 5
    V = rng.standard_normal((vectors, order))
    owner = np.sort(rng.integers(0, count, terms))
    products = Products(owner, *rng.integers(0, vectors, (2, terms)), rng.standard_normal(terms))
    matrices = np.zeros((count, order, order))
    for i, a, b, coef in zip(*products):
        matrices[i] += coef * (np.outer(V[a], V[b]) + np.outer(V[b], V[a])) / 2
    return SymmetricBatch.build(count, sp.csr_array(V), products, rng.random(count) < dense_share), matrices


@pytest.mark.parametrize("dense_share", [0, 0.5, 1])
@pytest.mark.parametrize(("vectors", "terms"), [(4, 40), (500, 60), (3, 2)])
def test_every_operation_agrees_with_plain_matrices(vectors, terms, dense_share, monkeypatch):
    monkeypatch.setattr(symmetric_batch, "PAIRS_PER_SLICE", 50)
    rng = np.random.default_rng(terms)
    batch, A = batch_and_matrices(rng, vectors, terms, dense_share)
    T, gain, chosen = rng.standard_normal((5, 3)), rng.standard_normal(7), np.arange(7) != 2
    batch, A = batch.congruent(T).take(chosen, gain), (T.T @ A @ T * gain[:, None, None])[chosen]
    v, y, X = rng.standard_normal(3), rng.standard_normal(6), np.cov(rng.standard_normal((3, 9)))

    assert np.allclose(batch.apply(X), np.einsum("kij,ij->k", A, X))
    assert np.allclose(batch.flattened() @ X.ravel(), np.einsum("kij,ij->k", A, X))
    assert np.allclose(batch.at(v), A @ v @ v)
    assert np.allclose(batch.combine(y), np.einsum("k,kij->ij", y, A))
    assert np.allclose(np.tril(batch.gram()), np.tril(np.einsum("kij,lij->kl", A, A)))


def test_only_long_rows_are_held_dense():
    terms = np.array([1.0, 5000.0, 2.0, 100.0, 100_000.0])
    own_vectors = np.array([0.0, 0.0, 2.0, 0.0, 100_000.0])
    is_dense, vectors = choose_dense(terms, own_vectors, 100)
    assert is_dense.tolist() == [False, True, False, False, True]
    assert vectors == 102
