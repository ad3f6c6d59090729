"""Every rule against CVXPY's values, finite differences and the subgradient inequality."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp  # noqa: F401 (the cases use it)

from qcqp.frontend.convex.stand_ins import StandIns
from qcqp.frontend.slopes import Tangents

x, y, t, s = cp.Variable(4), cp.Variable(4), cp.Variable(), cp.Variable(nonneg=True)
X, T, Q = cp.Variable((3, 4)), cp.Variable((2, 3, 3)), cp.Variable((3, 3))
S, R = cp.Variable((3, 3), symmetric=True), cp.Variable((3, 3), PSD=True)
z, Z = cp.Variable(3, complex=True), cp.Variable((3, 2), complex=True)
H, K = cp.Variable((3, 3), hermitian=True), cp.Variable((3, 3), hermitian=True)
A = np.random.default_rng(0).standard_normal((3, 4))
gain = cp.Parameter(4, nonneg=True, value=np.arange(1.0, 5.0))
SHIFT = 6 * np.eye(3)

# Each has a kink at zero.
KINKED = """
cp.abs(X); cp.abs(z); cp.pos(x); cp.neg(x); cp.maximum(X, x, 0); cp.minimum(X, t); cp.scalene(x, 2, 3)
cp.norm(x); cp.norm(X, 'fro'); cp.norm(X, 2, axis=0); cp.norm(X, 2, axis=1, keepdims=True); cp.pnorm(X, 3)
cp.pnorm(x, 1.7); cp.pnorm(x, 2.5, approx=False); cp.norm1(X, axis=1); cp.norm_inf(X, axis=0)
cp.norm_inf(X); cp.norm(X, 1); cp.norm(X, 'inf'); cp.norm(z); cp.norm1(Z); cp.norm_inf(z); cp.pnorm(z, 3)
cp.norm(Z, 2, axis=1); cp.max(X); cp.max(T, axis=(0, 2)); cp.min(T, axis=1, keepdims=True)
cp.max(X, axis=-1); cp.ptp(X, axis=0); cp.sum_largest(x, 2); cp.sum_largest(X, 1.5, axis=1)
cp.sum_smallest(X, 3); cp.dotsort(X, [3, -1, 2]); cp.cummax(x); cp.cummax(X, axis=1); cp.cvar(x, 0.6)
cp.tv(X); cp.tv(x); cp.mixed_norm(X, 2, 1); cp.std(x); cp.lambda_max(S); cp.lambda_min(S)
cp.lambda_sum_largest(S, 2); cp.lambda_sum_smallest(S, 1.5); cp.lambda_max(H); cp.lambda_sum_largest(H, 2)
cp.lambda_max(T + cp.swapaxes(T, 1, 2)); cp.sigma_max(X); cp.sigma_max(X.T); cp.normNuc(X); cp.sigma_max(Z)
cp.normNuc(Z); cp.norm(cp.conj(z) + 2j * z); cp.norm(sp.csr_array(A) @ cp.multiply(gain, x))
cp.max(cp.abs(A @ x)) + cp.norm(cp.hstack([cp.norm(y), cp.abs(t)])); cp.abs(cp.real(z)) + cp.abs(cp.imag(z))
cp.abs(t); cp.norm(t); cp.max(cp.hstack([t, -t]))
"""
SMOOTH = """
cp.cumsum(cp.exp(cp.Variable((210, 2)))); cp.cumsum(cp.Variable((2, 300)), axis=1); cp.cummax(T, axis=2)
cp.cumsum(cp.Variable((20, 11)), axis=None); cp.exp(cp.multiply(1j * x, 1j))
cp.geo_mean(T, axis=(0, 2))
cp.log_det(cp.reshape(t, (1, 1), 'F')); cp.sum_largest(T, 2, axis=(0, 2)); cp.power(x, cp.Parameter(value=3))
cp.huber(x, cp.Parameter(nonneg=True, value=1)); cp.exp(cp.Variable((3, 3), diag=True) + Q); cp.abs(z)**3
cp.abs(cp.multiply(sp.csr_array(A), X) - 2); cp.maximum(X, sp.csr_array(A)); cp.kl_div(x, gain)
cp.exp(T); cp.log(X); cp.log1p(x); cp.entr(x); cp.xexp(x); cp.logistic(X); cp.huber(2 * x - 2, 0.5)
cp.sqrt(x); cp.square(X); x**4; x**3; x**1.5; x**-2; x**0; x**1; cp.inv_pos(x)
cp.power(x, 0.3, approx=False); cp.loggamma(x); cp.kl_div(X, x); cp.rel_entr(x, t)
cp.rel_entr(np.array([0, 1, 2, 0]), x); cp.log_normcdf(x); cp.inv_prod(x); cp.geo_mean(x)
cp.geo_mean(x, [1, 0, 2, 3]); cp.geo_mean(X, axis=0); cp.geo_mean(X, axis=1, keepdims=True)
cp.harmonic_mean(x); cp.pnorm(x, 0.5); cp.pnorm(X, -2); cp.log_sum_exp(T, axis=(1, 2))
cp.log_sum_exp(X, axis=0); cp.quad_over_lin(X, t); cp.quad_over_lin(X, t, axis=1); cp.quad_over_lin(z, t)
cp.quad_over_lin(A, t); cp.var(x); cp.sum_squares(A @ x - 1); cp.sum_squares(Z); cp.quad_form(x, A.T @ A)
cp.quad_form(z, SHIFT); cp.quad_form(A[:, 0], S); cp.matrix_frac(x[:3], S + SHIFT)
cp.matrix_frac(X, S + SHIFT); cp.matrix_frac(x[1:], SHIFT); cp.matrix_frac(A, S + SHIFT)
cp.matrix_frac(z, H + SHIFT); cp.log_det(R + SHIFT); cp.log_det(Q + Q.T + SHIFT); cp.log_det(H + SHIFT)
cp.tr_inv(S + SHIFT); cp.von_neumann_entr(S + SHIFT); cp.von_neumann_entr(H + SHIFT)
cp.quantum_rel_entr(S + SHIFT, R + SHIFT); cp.quantum_rel_entr(H + SHIFT, K + SHIFT)
cp.perspective(cp.sum_squares(x) + cp.exp(t), s)
cp.exp(cp.sum(cp.square(x)) / 9) + cp.sum(cp.inv_pos(cp.sqrt(y)))
cp.log(cp.minimum(cp.sqrt(x), cp.geo_mean(y))); X.T @ X; X @ X.T; cp.multiply(X, x); x @ y; Z.H @ Z
1j * (Z @ Z.H); T @ T; cp.kron(A, Q); Q @ Q @ Q; x / y; z / z[0]; cp.cumsum(cp.exp(X), axis=1)
cp.diag(cp.exp(x)); cp.trace(cp.exp(Q)); cp.exp(X)[[0, 2], 1:]; A @ x + 1; cp.Constant(A)
"""
KINKED, SMOOTH = (text.strip().replace("\n", "; ").split("; ") for text in (KINKED, SMOOTH))


class Case:
    def __init__(self, text):
        self.expression = eval(text)
        self.stand_ins = StandIns([], self.expression.variables())
        self.tangents, self.n = Tangents(self.stand_ins, [self.expression]), self.stand_ins.n

    def value(self, point):
        for variable in self.stand_ins.variables:
            variable.save_value(self.stand_ins.value(variable, point))
        return np.real(self.expression.value).ravel("F")

    def at(self, point, rng=None):
        values, data = self.tangents.at(point, rng)
        jacobian = self.tangents.pattern.copy()
        jacobian.data = data
        return values, jacobian.toarray()


@pytest.mark.parametrize("text", KINKED + SMOOTH)
def test_values_and_slopes_at_a_smooth_point(text):
    case, rng = Case(text), np.random.default_rng(1)
    point = rng.standard_normal(case.n) if text in KINKED else rng.uniform(0.5, 1.5, case.n)
    values, jacobian = case.at(point, rng)
    assert values == pytest.approx(case.value(point), rel=1e-10, abs=1e-12)
    for step in 1e-6 * rng.standard_normal((2, case.n)):
        change = (case.value(point + step) - case.value(point - step)) / 2
        assert jacobian @ step == pytest.approx(change, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("text", KINKED)
def test_subgradients_at_kinks(text):
    case, rng = Case(text), np.random.default_rng(2)
    side = 1 if case.expression.is_convex() else -1
    for point in (np.zeros(case.n), np.ones(case.n), rng.integers(-1, 2, case.n).astype(float)):
        others = point + rng.standard_normal((6, case.n)) * np.array([[1e-3], [1]] * 3)
        truths = np.array([case.value(other) for other in others])
        for generator in (None, rng, rng):
            values, jacobian = case.at(point, generator)
            assert values == pytest.approx(case.value(point), abs=1e-12)
            assert (side * (truths - values - (others - point) @ jacobian.T)).min() > -1e-11


@pytest.mark.parametrize("text", KINKED)
def test_a_zero_start_gets_random_slopes_that_are_not_zero(text):
    case, rng = Case(text), np.random.default_rng(3)
    first, second = (case.at(np.zeros(case.n), rng)[1] for _ in range(2))
    assert np.abs(first).max(1).min() > 0
    assert not np.allclose(first, second)


@pytest.mark.parametrize(
    "text",
    [
        "cp.lambda_max(S + np.diag([1, 1, 0]))",
        "cp.lambda_sum_largest(H + np.diag([2, 1, 1]), 2)",
        "cp.sigma_max(X + np.diag([2, -2, 1, 0])[:3])",
        "cp.normNuc(X + np.diag([2, 0, 0, 0])[:3])",
    ],
)
def test_subgradients_at_repeated_eigenvalues(text):
    case, rng = Case(text), np.random.default_rng(4)
    steps = 1e-3 * rng.standard_normal((100, case.n))
    truths = np.concatenate([case.value(step) for step in steps])
    tangents = [case.at(np.zeros(case.n), rng) for _ in range(10)]
    assert all((truths - value - steps @ jacobian[0]).min() > -1e-12 for value, jacobian in tangents)
    assert not np.allclose(tangents[0][1], tangents[1][1])
