import numpy as np
import pytest

from qcqp.subproblems import cholesky as module
from qcqp.subproblems.cholesky import cholesky, solve_factored


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("lower", [False, True])
@pytest.mark.parametrize("order", [3, 12, 14])
def test_panels_give_the_factor_of_one_triangle(order, lower, overwrite, monkeypatch):
    monkeypatch.setattr(module, "LOCKED_ORDER", 5)
    monkeypatch.setattr(module, "PANEL", 4)
    root = np.random.default_rng(order).normal(size=(order, 2 * order))
    A, read = root @ root.T, np.tri(order, dtype=bool) if lower else np.tri(order, dtype=bool).T
    given = np.asfortranarray(np.where(read, A, np.nan))
    factor = cholesky(given, lower=lower, overwrite=overwrite)
    assert factor[read] == pytest.approx(np.linalg.cholesky(A, upper=not lower)[read], abs=1e-12)
    assert overwrite or (given == A)[read].all()
    A -= 1.001 * np.linalg.eigvalsh(A)[0] * np.eye(order)
    assert cholesky(A, lower=lower, overwrite=overwrite) is None


def test_a_solve_in_pieces_gives_the_inverse(monkeypatch):
    monkeypatch.setattr(module, "LOCKED_WORK", 200)
    root = np.random.default_rng(0).normal(size=(7, 14))
    A = root @ root.T
    assert solve_factored(cholesky(A, lower=False), np.eye(7)) == pytest.approx(np.linalg.inv(A))
