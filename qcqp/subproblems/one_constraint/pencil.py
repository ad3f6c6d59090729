"""The pencil `A + λB`: where it is definite, and the multiplier that meets the constraint there."""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from scipy.linalg.lapack import dpocon, dpotrf
from scipy.optimize import brentq

from qcqp.runtime.arrays import Matrix, Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.eigen import eigenpairs, lowest_axis
from qcqp.subproblems.one_constraint.dense_quadratic import FLAT, LEVEL, Quadratic, step_to

# Multipliers worth a Cholesky factorisation before any search, and the inverse condition number they need.
GUESSES, WELL_CONDITIONED = (0.0, 2.0, -2.0, 100.0, -100.0), 1e-5
# The search stops at this share of the largest possible least eigenvalue.
DEEP_ENOUGH = 0.1
# Angles within this of 0 or of a right angle stand for the multipliers 0 and infinity.
SAME_ANGLE = 1e-10
# A root nearer to a pole than this is the hard case. Its square is still far from underflow.
NEAREST, FARTHEST = 1e-60, 1e60


class OutOfTime(Exception):
    """The budget ended the search."""


class Member(NamedTuple):
    """`A + multiplier * B` is positive semidefinite. Unless it is `definite`, no other member is."""

    multiplier: float
    definite: bool


def guess_definite(A: Matrix, B: Matrix) -> Member | None:
    for multiplier in GUESSES:
        H = A + multiplier * B
        if (H.diagonal() > 0).all():
            factor, failed = dpotrf(H)
            if not failed and dpocon(factor, 1 + abs(multiplier))[0] > WELL_CONDITIONED:
                return Member(multiplier, True)
    return None


def search_semidefinite(A: Matrix, B: Matrix, budget: Budget) -> Member | None:
    """Bisection on the angle of `A cos θ + B sin θ`. A and B are of size 1, with no common null vector."""
    left, right, least = -math.pi / 2, math.pi / 2, -math.inf
    while right - left > 1e-15:
        if budget.expired:
            raise OutOfTime
        angle = 0.5 * (left + right)
        cos, sin = math.cos(angle), math.sin(angle)
        v = lowest_axis(cos * A + sin * B)
        a, b = float(v @ A @ v), float(v @ B @ v)
        least, slope = a * cos + b * sin, b * cos - a * sin
        if least > max(FLAT, DEEP_ENOUGH * abs(slope) * (right - left)):
            return Member(math.tan(angle), True)
        # Along v the form is `least cos δ + slope sin δ` at angle + δ, and that must not be negative.
        skipped = math.atan2(-least - FLAT, abs(slope)) if least < -FLAT else 0.0
        left, right = (angle + skipped, right) if slope > 0 else (left, angle - skipped)
    if least < -2 * FLAT or cos < SAME_ANGLE:
        return None
    return Member(0.0 if abs(angle) < SAME_ANGLE else math.tan(angle), least > FLAT)


class Diagonalised(NamedTuple):
    """With `x = axes @ w`, the Lagrangian is `Σ (1 + (λ - inner) μ) w² + (α + λβ) w`, plus a constant."""

    inner: float
    mu: Vector
    alpha: Vector
    beta: Vector
    constant: float  # of the constraint
    axes: Matrix

    @staticmethod
    def of(f: Quadratic, g: Quadratic, inner: float) -> "Diagonalised":
        mu, axes = eigenpairs(g.P, f.P + inner * g.P)
        # Rounding must not give a semidefinite B a distant pole.
        mu[np.abs(mu) <= 0.01 * FLAT * np.maximum(np.abs(mu).max(), (axes**2).sum(axis=0))] = 0.0
        return Diagonalised(inner, mu, f.q @ axes, g.q @ axes, g.r, axes)

    def mirrored(self) -> "Diagonalised":
        """The same with the constraint and the multiplier negated."""
        return Diagonalised(-self.inner, -self.mu, self.alpha, -self.beta, -self.constant, self.axes)

    def poles(self) -> tuple[float, float]:
        """The ends of the interval of multipliers where the pencil is definite."""
        top, bottom = self.mu.max(), self.mu.min()
        ends = (
            self.inner - 1 / top if top > 0 else -math.inf,
            self.inner - 1 / bottom if bottom < 0 else math.inf,
        )
        left, right = (0.0 if abs(end) <= FLAT * abs(self.inner) else float(end) for end in ends)
        return left, right

    def constraint(self, w: Vector) -> float:
        return float((self.mu * w + self.beta) @ w + self.constant)

    def minimiser(self, anchor: float, step: float = 0.0, pole: int | None = None) -> Vector:
        """At `λ = anchor + step`. Measuring from a pole keeps full accuracy however near to it λ is."""
        curvature = np.maximum(1 + (anchor - self.inner) * self.mu, 0.0)
        if pole is not None:
            curvature[self.mu == self.mu[pole]] = 0.0
        return -0.5 * ((self.alpha + anchor * self.beta) + step * self.beta) / (curvature + step * self.mu)

    def solve(self, lo: float, hi: float) -> tuple[Vector, float] | None:
        """The optimal point and multiplier. None if no multiplier of a valid sign is definite."""
        left, right = self.poles()
        if left < 0 < right:
            w = self.minimiser(0.0)
            if lo <= self.constraint(w) <= hi:
                return self.axes @ w, 0.0
            on_upper_side = self.constraint(w) > hi
        else:
            on_upper_side = left >= 0
        if math.isinf(hi if on_upper_side else lo):
            return None
        w, multiplier = self._meet_upper(lo, hi) if on_upper_side else self.mirrored()._meet_upper(-hi, -lo)
        return self.axes @ w, multiplier if on_upper_side else -multiplier

    def _meet_upper(self, lo: float, hi: float) -> tuple[Vector, float]:
        """The constraint's value falls as λ grows. Find λ >= 0 where it is `hi`, from the nearer end."""
        left, right = self.poles()
        anchor, pole = (left, int(self.mu.argmax())) if left >= 0 else (0.0, None)
        sign, span = 1.0, min(0.5 * (right - anchor), FARTHEST)
        if right < math.inf and self.constraint(self.minimiser(anchor, span, pole)) > hi:
            anchor, pole, sign = right, int(self.mu.argmin()), -1.0

        def excess(log_step: float) -> float:
            return sign * (self.constraint(self.minimiser(anchor, sign * math.exp(log_step), pole)) - hi)

        near, far = math.log(NEAREST), math.log(span)
        if excess(near) <= 0:
            return self._hard_case(anchor, sign, pole, lo if anchor == 0 else hi, hi), anchor
        step = sign * math.exp(
            far if excess(far) >= 0 else brentq(excess, near, far, xtol=1e-15, maxiter=500)
        )
        return self.minimiser(anchor, step, pole), anchor + step

    def _hard_case(self, anchor: float, sign: float, pole: int | None, lo: float, hi: float) -> Vector:
        """The Lagrangian is flat along the pole's axis, so the constraint is met by moving along it."""
        w = self.minimiser(anchor, sign * NEAREST, pole)
        if pole is not None:
            value, mu = self.constraint(w), self.mu[pole]
            w[pole] += step_to(mu, 2 * mu * w[pole] + self.beta[pole], value - min(max(value, lo), hi)) or 0.0
        return w


def split_common_null_space(A: Matrix, B: Matrix) -> tuple[Matrix, Matrix]:
    """Orthonormal bases of the directions that A or B curves, and of those that neither does."""
    Q, R, _ = la.qr(np.hstack([A, B]), pivoting=True, check_finite=False)
    rank = np.count_nonzero(np.abs(R.diagonal()) > FLAT)
    return Q[:, :rank], Q[:, rank:]


def null_space_multiplier(a: Vector, b: Vector, a_size: float) -> float | None:
    """The λ with `a + λb = 0`, if there is one. b is not zero."""
    if np.linalg.norm(a) <= FLAT * a_size:
        return 0.0
    multiplier = float(-(a @ b) / (b @ b))
    return (
        multiplier
        if np.linalg.norm(a + multiplier * b) <= LEVEL * np.linalg.norm(a) + FLAT * a_size
        else None
    )
