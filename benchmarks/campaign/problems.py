"""A seeded small problem, twice: as functions of y with whole data, and in CVXPY in other units."""

import cvxpy as cp
import numpy as np

from benchmarks.campaign.functions import Polynomial, linear, minus, product, squares
from benchmarks.campaign.variables import Scalars, Scales

FUNCTIONS = ("linear", "linear", "quadratic", "quadratic", "squares", "product", "pair", "modulus", "real")
DEGENERATE = ("empty", "constant", "duplicate", "opposite")


class Case:
    """Minimise `objective(y)` with each of `rows` at most 0, or 0 if it is an equality.

    `problem` is the same in CVXPY. Its objective is `weight * objective(y)`, so a negative weight maximises.
    A kind of function is a method that returns it in y and in CVXPY. A kind of row is that, or `add_KIND`.
    This class writes quadratic problems, and subclasses add other kinds.
    """

    OBJECTIVES = (*FUNCTIONS, "quadratic", "empty")
    ROWS = (*FUNCTIONS, *DEGENERATE, "cone", "outside", "abs", "ratio")
    is_convex = False

    def __init__(self, rng, exact=False):
        self.rng, self.scale = rng, Scales(rng, exact)
        self.space = space = self.variables()
        self.n, self.x, self.unit, self.planted = space.n, space.x, space.unit, space.planted
        self.used = rng.random(self.n) < 0.9
        self.constraints = list(space.constraints)  # each with the size of its terms at y
        self.rows, self.parameters, self._compared = [], [], []
        objective, written = getattr(self, rng.choice(self.OBJECTIVES))()
        sign = 1 if self.is_convex else rng.choice([-1, 1])
        self.is_bounded = space.is_bounded or (sign * written).is_nonneg()
        if rng.random() < 0.3:
            shift = float(rng.integers(-9, 10))
            objective, written = objective.times(1, shift), written + shift
        for kind in rng.choice(self.ROWS, rng.integers(5)):
            getattr(self, f"add_{kind}", lambda kind=kind: self.compare(*getattr(self, kind)()))()
        self.objective, self.weight = objective.times(sign), rng.choice([-1, 1]) * self.scale()
        goal = (cp.Minimize if self.weight > 0 else cp.Maximize)(sign * self.weight * written)
        self.problem = cp.Problem(goal, [constraint for constraint, _ in self.constraints])

    def variables(self):
        return Scalars(self.rng, self.scale)

    def point(self):
        return np.asarray(self.x.value, float) / self.unit

    def whole(self, *shape):
        """Small whole coefficients, some zero, and all zero on an unused variable."""
        return self.rng.integers(-4, 5, shape) * (self.rng.random(shape) < 0.8) * self.used * 1.0

    def parameter(self, value, share=0.2):
        if self.rng.random() >= share:
            return value
        self.parameters.append(cp.Parameter(np.shape(value), value=value))
        return self.parameters[-1]

    def coefficients(self, A):
        return self.parameter(A / self.unit, share=0.05)

    def affine(self, *rows):
        A, b = self.whole(*rows, self.n), self.rng.integers(-3, 4, rows) * 1.0
        return A, b, self.coefficients(A) @ self.x + self.parameter(b)

    def complex_affine(self):
        """The real and imaginary parts as two rows, and the complex number. It is in z if there is one."""
        z, half = self.space.z, self.n // 2
        if z is None or self.n % 2 or self.space.origin or len(set(self.unit)) > 1:
            A, b, parts = self.affine(2)
            return A, b, np.array([1, 1j]) @ parts
        (re, im), b = self.whole(self.n).reshape(2, half), self.rng.integers(-3, 4, 2) * 1.0
        A = np.block([[re, -im], [im, re]])
        return A, b, (re + 1j * im) / self.unit[0] @ z + complex(*b)

    def empty(self):
        return linear(np.zeros(self.n), 0.0), np.zeros(self.n) @ self.x

    def constant(self):
        return linear(np.zeros(self.n), 1.0), cp.Constant(1.0)

    def linear(self):
        a, b, written = self.affine()
        return linear(a, b), written

    def squares(self):
        A, b, inner = self.affine(int(self.rng.integers(1, min(self.n, 5) + 2)))
        return squares(A, b), cp.sum_squares(inner)

    def pair(self):
        (i, j), y = self.rng.integers(self.n, size=2), cp.multiply(1 / self.unit, self.x)
        return product(np.eye(self.n)[i], 0.0, np.eye(self.n)[j], 0.0), y[i] * y[j]

    def product(self):
        (a, b, first), (c, d, second) = self.affine(), self.affine()
        return product(a, b, c, d), first * second

    def quadratic(self):
        a, b, first = self.affine()
        P = self.whole(self.n, self.n) * self.used[:, None]
        P = P + P.T
        scaled = P / np.outer(self.unit, self.unit)
        form = cp.quad_form(self.x, scaled) if self.rng.random() < 0.5 else self.x @ (scaled @ self.x)
        return Polynomial(P, a, b), form + first

    def modulus(self):
        A, b, inner = self.complex_affine()
        return squares(A, b), cp.abs(inner) ** 2

    def real(self):
        (A, b, first), (C, d, second) = self.complex_affine(), self.complex_affine()
        function = minus(product(A[0], b[0], C[0], d[0]), product(A[1], b[1], C[1], d[1]))
        return function, cp.real(first * second)

    def slack(self):
        """How far inside a row the planted point is. It is often on the edge, and now and then outside."""
        return float(self.rng.choice([0, 0.5, 1, 3, -1], p=[0.35, 0.2, 0.2, 0.18, 0.07]))

    def add(self, constraint, size, *rows):
        self.constraints.append((constraint, size))
        self.rows += rows

    def compare(self, function, written, sense=None, side=None):
        """A row that holds the function against a constant, by default near its planted value."""
        sense = sense or self.rng.choice(["<=", ">=", "=="], p=[0.38, 0.38, 0.24])
        if self.is_convex and not written.is_affine():
            sense = "<="
        factor, sign = self.scale(), -1 if sense == ">=" else 1
        if side is None:
            slack = self.slack()
            side = float(function(self.planted)) + sign * (min(slack, 0) if sense == "==" else slack)
        self._compared.append((function, written, sense, side))
        left, right = factor * written, self.parameter(factor * side, share=0.1)
        self.add(
            left == right if sense == "==" else left <= right if sign > 0 else left >= right,
            lambda y: factor * (function.size(y) + abs(side) + 1),
            (function.times(sign, -sign * side), sense == "=="),
        )

    def add_duplicate(self):
        if self._compared:
            self.compare(*self._compared[self.rng.integers(len(self._compared))])

    def add_opposite(self):
        if self._compared:
            function, written, sense, _ = self._compared[self.rng.integers(len(self._compared))]
            self.compare(function, written, "<=" if sense == ">=" else ">=")

    def add_ratio(self):
        (A, b, above), (C, d, below), factor = self.affine(1), self.affine(2), self.scale()
        top, bottom = squares(A, b), squares(C, d).times(1, 1)
        level = max(np.floor(4 * top(self.planted) / bottom(self.planted)) - self.slack(), 0.5) / 4
        ratio = factor * cp.sum_squares(above) / (factor * cp.sum_squares(below) + factor)
        row = minus(bottom.times(level), top)
        self.add(ratio >= level, lambda y: (1 + level) * (top.size(y) + bottom.size(y)), (row, False))

    def add_outside(self):
        (A, b, inner), factor = self.affine(2), self.scale()
        radius = max(np.floor(np.linalg.norm(A @ self.planted + b)) - self.slack(), 0.0)
        row = squares(A, b).times(-1, radius**2)
        self.add(cp.norm(factor * inner) >= factor * radius, self._norm_size(factor), (row, False))

    def add_abs(self):
        self.add_cone(cp.abs, rows=1)

    def add_cone(self, atom=cp.norm, rows=2):
        (A, b, inner), factor = self.affine(rows), self.scale()
        c = self.whole(self.n) * self.rng.integers(2)
        d = np.ceil(np.linalg.norm(A @ self.planted + b)) + self.slack() - c @ self.planted
        self.add(
            atom(factor * inner) <= factor * ((c / self.unit) @ self.x + d),
            self._norm_size(factor),
            (minus(squares(A, b), product(c, d, c, d)), False),
            (linear(-c, -d), False),
        )

    def _norm_size(self, factor):
        return lambda y: factor * 10 * (np.abs(y).sum() + self.n)
