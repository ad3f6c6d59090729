"""Each error bound on the way to the matrix contains the result of exact arithmetic."""

from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from qcqp.bounds.proof.assembly import Frame, assemble
from qcqp.bounds.proof.enclosure import Enclosure
from qcqp.bounds.proof.equalities import substitution
from qcqp.bounds.proof.linear_variables import Signs, corrected
from qcqp.model.propagation import Box
from qcqp.model.quadratics import Quadratics, Squares, Terms
from qcqp.runtime.budget import Budget

exact = np.vectorize(Fraction, otypes=[object])


def free(n):
    return Box(np.full(n, -np.inf), np.full(n, np.inf))


def assert_encloses(enclosure, truth, size):
    assert (abs(exact(enclosure.matrix) - truth) <= exact(enclosure.error)).all()
    assert enclosure.error.max() <= 1e-9 * size


def test_the_assembled_lagrangian():
    rng, n, m = np.random.default_rng(0), 3, 4
    for _ in range(50):
        centre = rng.normal(size=n) * rng.choice([0, 1, 5e6])
        terms = Terms(rng.integers(m, size=6), *rng.integers(n, size=(2, 6)), rng.normal(size=6))
        F = rng.normal(size=(5, n))
        squares = Squares(rng.integers(m, size=5), rng.normal(size=5), F, rng.normal(size=5) - F @ centre)
        f = Quadratics.build(m, n, terms, squares, rng.normal(size=(m, n)), rng.normal(size=m))
        y, sides = rng.normal(size=(2, m))

        x = exact(np.column_stack([np.eye(n), centre]))  # each variable as a function of v
        one, weights = exact(np.eye(n + 1)[n]), exact(y)
        affine = weights @ (exact(f.linear.toarray()) @ x + np.outer(exact(f.constant) - exact(sides), one))
        inner = exact(f.factors.toarray()) @ x + np.outer(exact(f.offsets), one)
        M = np.outer(affine, one) + (inner.T * (weights[f.square_row] * exact(f.square_weight))) @ inner
        M += (x[f.term_left].T * (weights[f.term_row] * exact(f.term_coef))) @ x[f.term_right]
        form = assemble(f, y, sides, Frame(np.arange(n), centre), free(n))
        assert_encloses(form, (M + M.T) / 2, 1 + centre @ centre)


def test_the_substitution_and_the_form_along_it():
    rng, n = np.random.default_rng(1), 4
    for _ in range(50):
        H = rng.normal(size=(2, n + 1))
        H[1] = H[0] + 10.0 ** rng.integers(-7, 1) * H[1]
        Z = substitution(Enclosure(H, 0 * H), Frame(np.arange(n), np.zeros(n)), free(n))
        basic = np.flatnonzero(Z.error.any(axis=1))
        assert len(basic) == 2
        (a, b), (c, d) = exact(H[:, basic])
        truth = exact(Z.matrix)
        truth[basic] -= np.array([[d, -b], [-c, a]]) / (a * d - b * c) @ exact(H) @ truth
        assert not (exact(H) @ truth).any()
        assert_encloses(Z, truth, 1e4)
        M = rng.normal(size=(n + 1, n + 1))
        assert_encloses(Enclosure(M + M.T, 0 * M).congruence(Z), truth.T @ exact(M + M.T) @ truth, 1e6)


def test_corrected_multipliers_keep_their_signs_and_barely_move():
    rng, m, n = np.random.default_rng(2), 12, 5
    for _ in range(25):
        A, y = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.6), rng.random(m) * (rng.random(m) < 0.7)
        y[y == 0], y[-1] = 1e-9, 1.0  # as an interior-point method leaves them
        A[-1] = -y[:-1] @ A[:-1]
        f, signs = Quadratics.build(m, n, linear=sp.csr_array(A)), Signs(np.ones(m, bool), np.zeros(m, bool))
        found = corrected(
            f, np.abs(y + 1e-8 * rng.normal(size=m)), signs, np.ones(n, bool), free(n), Budget()
        )
        assert (found >= 0).all() and np.abs(found - y).max() < 1e-5
        assert (abs(exact(found) @ exact(A)) <= 2.0**-53 * (found @ np.abs(A))).all()
