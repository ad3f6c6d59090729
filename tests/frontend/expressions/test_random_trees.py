"""The model alone against CVXPY's evaluation, on seeded random expression trees."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from qcqp.frontend.parsed import ParsedProblem
from tests.cases.spellings import set_random_point


class Trees:
    """Matrix expressions of a given shape and degree. Subtrees are reused, so they are shared."""

    def __init__(self, rng, is_complex):
        self.rng, self.is_complex, self.made = rng, is_complex, {}

    def data(self, *shape):
        values = self.rng.standard_normal(shape) * (self.rng.random(shape) < 0.8)
        if self.is_complex and self.rng.random() < 0.5:
            values = values + 1j * self.rng.standard_normal(shape)
        return values

    def constant(self, m, n):
        values, kind = self.data(m, n), self.rng.integers(4)
        if kind == 0:
            return cp.Parameter((m, n), value=values, complex=np.iscomplexobj(values))
        return cp.Constant(sp.csr_array(values) if kind == 1 else values)

    def variable(self, m, n):
        kinds = [{}] + [{"symmetric": True}, {"diag": True}] * (m == n)
        if self.is_complex:
            kinds += [{"complex": True}, {"imag": True}] + [{"hermitian": True}] * (m == n)
        return cp.Variable((m, n), **kinds[self.rng.integers(len(kinds))])

    def tree(self, m, n, degree, depth):
        known = self.made.setdefault((m, n, degree), [])
        if known and self.rng.random() < 0.3:
            return known[self.rng.integers(len(known))]
        if degree == 1 and depth <= 0:
            known.append(self.variable(m, n))
        else:
            multiplies = degree == 2 and (depth <= 0 or self.rng.random() < 0.3)
            choices = self.products(m, n, depth) if multiplies else self.linear_maps(m, n, degree, depth)
            known.append(choices[self.rng.integers(len(choices))]())
        return known[-1]

    def linear_maps(self, m, n, degree, depth):
        rng, k = self.rng, int(self.rng.integers(1, 4))

        def below(rows, columns):
            return self.tree(rows, columns, degree, depth - 1)

        return [
            lambda: below(m, n) + below(m, n),
            lambda: below(m, n) - self.tree(m, n, 1, depth - 1) + self.data(m, n),
            lambda: self.constant(m, k) @ below(k, n),
            lambda: below(m, k) @ self.constant(k, n),
            lambda: cp.multiply(self.data(m, n), below(m, 1)),
            lambda: below(m, n) / (3 + self.data(m, n)),
            lambda: below(n, m).T,
            lambda: cp.conj(below(m, n)),
            lambda: cp.real(below(m, n)) - cp.imag(below(m, n)),
            lambda: below(3, 3)[np.ix_(rng.integers(3, size=m), rng.integers(3, size=n))],
            lambda: below(m + 1, n)[:0:-1],
            lambda: cp.reshape(below(n, m), (m, n), order="FC"[k % 2]),
            lambda: cp.sum(below(m, k), axis=1, keepdims=True) + below(m, n),
            lambda: cp.cumsum(below(m, n), axis=k % 2),
            lambda: cp.hstack([below(m, 1), self.data(m, 1), below(m, n)])[:, :n],
            lambda: cp.vstack([below(1, n), below(m, n)])[:m],
            lambda: cp.trace(below(k, k)) * self.data(m, n),
            lambda: cp.kron(self.data(m, 2), below(2, n))[:m, 1 : n + 1],
        ]

    def products(self, m, n, depth):
        k = int(self.rng.integers(1, 4))

        def affine(rows, columns):
            return self.tree(rows, columns, 1, depth - 1)

        def form():
            P = self.data(k + 1, k + 1)
            return cp.quad_form(affine(k + 1, 1), P + P.conj().T) * self.data(m, n)

        return [
            lambda: cp.multiply(affine(m, n), affine(m, n)),
            lambda: cp.multiply(affine(m, 1), affine(1, n)),
            lambda: (affine(m, k) + 1) @ affine(k, n),
            lambda: cp.square(cp.abs(affine(m, n))),
            lambda: cp.sum_squares(affine(k, n), axis=0, keepdims=True) + self.data(m, n),
            lambda: cp.norm(affine(k, m), "fro") ** 2 * self.data(m, n),
            form,
        ]


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("seed", range(28))
def test_rows_equal_the_expressions(seed, is_complex):
    rng = np.random.default_rng(seed)
    trees = Trees(rng, is_complex)
    m, n = rng.integers(1, 4, 2).tolist()
    objective, equality = cp.real(cp.sum(trees.tree(2, 2, 2, 3))), trees.tree(m, n, 2, 4)
    problem = cp.Problem(cp.Maximize(objective), [equality == 0, cp.real(trees.tree(n, m, 2, 3)) <= 0])
    parsed = ParsedProblem(problem)
    model = pickle.loads(pickle.dumps(parsed.model))
    assert np.array_equal(np.unique(model.blocks), np.arange(len(problem.variables())))
    assert [parsed.basis(v).indices.min() for v in problem.variables()] == sorted(
        parsed.basis(v).indices.min() for v in problem.variables()
    )

    set_random_point(problem, rng)
    x = parsed.read()
    assert model.evaluate(x)[0] == pytest.approx(problem.objective.value, rel=1e-9, abs=1e-9)
    for got, constraint in zip(parsed.per_constraint(model.rows.values(x) - model.hi), problem.constraints):
        expected = constraint.expr.value
        np.testing.assert_allclose(got, expected.toarray() if sp.issparse(expected) else expected, 1e-9, 1e-9)
