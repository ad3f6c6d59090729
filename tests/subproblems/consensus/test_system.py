import numpy as np
import pytest
import scipy.sparse as sp

from qcqp.model.quadratics import Quadratics, Squares, Terms
from qcqp.subproblems.consensus.system import DenseSystem, SparseSystem


def solve(factor, rhs):
    size = len(factor.order)
    ptr, column, value = factor.upper
    U = np.eye(size) + sp.csr_array((value, column, ptr), (size, size)).toarray()
    solution = np.empty(size)
    padded = np.pad(rhs, (0, size - len(rhs)))
    solution[factor.order] = np.linalg.solve(U.T @ np.diag(factor.pivots) @ U, padded[factor.order])
    return solution[: len(rhs)]


@pytest.mark.parametrize("System", [DenseSystem, SparseSystem])
@pytest.mark.parametrize("density", [0.05, 0.6])
def test_a_factor_solves_the_system_or_says_that_it_is_indefinite(System, density):
    rng, n, verdicts = np.random.default_rng(0), 8, set()
    for weight in [0.0, 0.01, 0.1, 1.0, 10.0] * 4:
        terms = Terms(np.zeros(10), *rng.integers(0, n, (2, 10)), rng.standard_normal(10))
        squares = Squares([0, 0], [1.5, -0.5], rng.standard_normal((2, n)), rng.standard_normal(2))
        objective = Quadratics.build(1, n, terms, squares, rng.standard_normal((1, n)))
        B = rng.standard_normal((5, n)) * (rng.random((5, n)) < density)
        rho, points = rng.uniform(0.5, 2, 5 + n), rng.standard_normal((2, n))
        system = System(objective, sp.csr_array(B))
        P, q, _ = objective.dense_form(np.ones(1))
        M = weight * P + B.T @ np.diag(rho[:5]) @ B + np.diag(rho[5:])

        factor = system.factor(weight, rho)
        verdicts.add(factor is None)
        assert (factor is None) == (np.linalg.eigvalsh(M)[0] < 0)
        if factor is not None:
            assert M @ solve(factor, q) == pytest.approx(q)
        assert system.values(points) == pytest.approx([x @ P @ x + q @ x for x in points])
    assert verdicts == {True, False}
