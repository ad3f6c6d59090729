import numpy as np
import pytest
import scipy.linalg as la

from qcqp.subproblems import eigen
from qcqp.subproblems.packed_cone import PackedCone

rng = np.random.default_rng(0)
G = rng.standard_normal((20, 20))
MATRICES = {
    "dense": G + G.T,
    "tiny": 1e-200 * (G + G.T),
    "repeated": np.diag(np.arange(20.0) // 3),
    "singular": G[:, :5] @ G[:, :5].T,
    "zero": 0 * G,
}


@pytest.fixture(autouse=True)
def all_are_large(monkeypatch):
    monkeypatch.setattr(eigen, "LOCKED_ORDER", 0)
    monkeypatch.setattr(eigen, "SUBSET_ORDER", 0)
    monkeypatch.setattr(eigen, "COLUMNS", 7)


@pytest.mark.parametrize("name", MATRICES)
def test_the_least_eigenvalue_and_its_axis(name):
    A = MATRICES[name]
    least, v, allowed = la.eigvalsh(A)[0], eigen.lowest_axis(np.tril(A)), 1e-13 * np.abs(A).max()
    assert abs(eigen.least_eigenvalue(np.tril(A)) - least) <= allowed
    assert v @ v == pytest.approx(1) and np.abs(A @ v - least * v).max() <= allowed


def test_a_pencil_is_diagonalised():
    A, B = G + G.T, G @ G.T + np.eye(20)
    values, axes = eigen.eigenpairs(np.tril(A), np.tril(B))
    assert np.allclose(values, la.eigvalsh(A, B))
    assert np.allclose(axes.T @ B @ axes, np.eye(20)) and np.allclose(axes.T @ A @ axes, np.diag(values))
    with pytest.raises(la.LinAlgError):
        eigen.eigenpairs(B, A)


def test_a_large_cone_projects_as_a_small_one(monkeypatch):
    cone = PackedCone(20, None)
    small = cone.project(cone.pack(G + G.T))
    monkeypatch.setattr("qcqp.subproblems.packed_cone.LOCKED_ORDER", 0)
    assert np.allclose(cone.project(cone.pack(G + G.T)), small)
