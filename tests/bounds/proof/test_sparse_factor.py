"""The ordering, the factor and both sparse proofs, against dense and exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from qcqp.bounds.proof.sparse import factor as sparse_factor
from qcqp.bounds.proof.sparse.elimination_plan import Plan, plan_elimination
from qcqp.bounds.proof.sparse.factor import factorise
from qcqp.bounds.proof.sparse.form import SparseForm, SquareTerms
from qcqp.bounds.proof.sparse.minimum import dominated_minimum, factored_minimum
from qcqp.runtime.budget import Budget


def random_graph(rng, n, degree):
    upper = np.triu(rng.normal(size=(n, n)) * (rng.random((n, n)) < degree / n), 1)
    return upper + upper.T


def any_plan(rng, n):
    return Plan(rng.permutation(n), int(rng.integers(n + 1)), 0.0, 0.0)


def exact_minimum(M):
    """Of `(d, 1)ᵀ M (d, 1)` for a matrix of fractions, or -inf unless it is strictly convex."""
    for j in range(len(M) - 1):
        if M[j, j] <= 0:
            return -np.inf
        M = M - np.outer(M[:, j], M[j]) / M[j, j]
    return M[-1, -1]


def test_the_plan_counts_the_entries_of_its_order():
    rng = np.random.default_rng(0)
    for _ in range(30):
        n = int(rng.integers(1, 200))
        A = random_graph(rng, n, rng.uniform(0, 6)) != 0
        if rng.random() < 0.5:  # twins
            A = np.kron(A | np.eye(n, dtype=bool), np.ones((2, 2), bool)) & ~np.eye(2 * n, dtype=bool)
        plan = plan_elimination(sp.csr_array(A.astype(float)), Budget())
        assert sorted(plan.order) == list(range(len(A)))
        A, entries = A[np.ix_(plan.order, plan.order)], 0
        for j in range(plan.split):
            below = j + 1 + np.flatnonzero(A[j + 1 :, j])
            A[np.ix_(below, below)], entries = True, entries + len(below)
        assert plan.entries == entries


@pytest.mark.parametrize("negatives, whole_core", [(0, 0), (0, 100), (1, 100), (3, 100)])
def test_the_factor_has_the_inertia_and_the_solutions_of_its_matrix(negatives, whole_core, monkeypatch):
    monkeypatch.setattr(sparse_factor, "WHOLE_CORE", whole_core)
    monkeypatch.setattr(sparse_factor, "PANEL", 7)
    rng = np.random.default_rng(negatives)
    for _ in range(15):
        n = int(rng.integers(6, 40))
        off = random_graph(rng, n + 1, 8)
        diagonal = rng.normal(size=n + 1)
        spectrum = np.linalg.eigvalsh((off + np.diag(diagonal))[:n, :n])
        diagonal -= spectrum[negatives] - 0.3 * (
            spectrum[negatives] - spectrum[negatives - 1] if negatives else 1
        )
        K, plan, b = off + np.diag(diagonal), any_plan(rng, n), rng.normal(size=n)
        factor = factorise(sp.csr_array(off), diagonal, plan, negatives, Budget())
        assert factor.solve(b) == pytest.approx(np.linalg.solve(K[:n, :n], b), rel=1e-6, abs=1e-8)
        assert K @ factor.stationary_point() == pytest.approx(np.append(np.zeros(n), factor.corner), abs=1e-6)
        if not negatives:
            assert factorise(sp.csr_array(off), diagonal - 0.6, plan, 0, Budget()) is None
        else:
            assert factorise(sp.csr_array(off), diagonal, plan, negatives - 1, Budget()) is None


@pytest.mark.parametrize("squares", [0, 2])
def test_no_proof_exceeds_the_exact_minimum_of_a_nearly_singular_form(squares):
    rng, proved, exact = np.random.default_rng(squares), 0, np.vectorize(Fraction, otypes=[object])
    for _ in range(150):
        n = int(rng.integers(2, 7))
        off, G, weight = random_graph(rng, n, 4), rng.normal(size=(squares, n + 1)), rng.normal(size=squares)
        least = np.linalg.eigvalsh(off + (G[:, :n].T * weight) @ G[:, :n])[0]
        diagonal = np.full(n, rng.choice([-1, 1, 1]) * 10 ** rng.uniform(-18, -8) - least)
        q = rng.normal(size=n) * rng.choice([0, 1e-8, 1])
        wide = SquareTerms(sp.csr_array(G[:, :n]), G[:, n], np.zeros(squares), weight) if squares else None
        form = SparseForm(sp.csr_array(off), diagonal, q, 1.0, np.zeros(n + 1), wide)
        M = exact(np.block([[off + np.diag(diagonal), q[:, None]], [q, np.ones(1)]]))
        if squares:
            M = M + (exact(G).T * exact(weight)) @ exact(G)
        far = np.full(n, np.inf)
        with np.errstate(all="ignore"):
            found = factored_minimum(form, far, any_plan(rng, n), Budget())
            assert dominated_minimum(form, -far, far) <= exact_minimum(M)
        if found:
            assert found.value <= exact_minimum(M)
            proved += 1
    assert proved > 15


def test_a_whole_core_gets_the_error_limit_of_its_panels(monkeypatch):
    monkeypatch.setattr(sparse_factor, "PANEL", 7)
    rng = np.random.default_rng(0)
    off, diagonal = sp.csr_array(random_graph(rng, 31, 8)), np.append(np.full(30, 20.0), -5.0)
    plan = Plan(np.arange(30), 4, 0.0, 0.0)
    whole = factorise(off, diagonal, plan, 0, Budget())
    monkeypatch.setattr(sparse_factor, "WHOLE_CORE", 0)
    panels = factorise(off, diagonal, plan, 0, Budget())
    assert np.allclose(whole.core, panels.core) and whole.corner == pytest.approx(panels.corner)
    assert whole.error == pytest.approx(panels.error, rel=1e-9, abs=0)
