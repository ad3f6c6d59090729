"""Norms and ratios that `QCQP` rewrites as quadratics without being asked to lift."""

import cvxpy as cp
import numpy as np

from benchmarks.campaign.functions import composed, linear, minus, norm, plus, squares
from benchmarks.campaign.problems import DEGENERATE, FUNCTIONS, Case
from benchmarks.campaign.quadratic import QuadraticTrial


class RewrittenCase(Case):
    OBJECTIVES = ("norm", "norm", "norm", "norm", *FUNCTIONS[1:6])
    ROWS = ("norm", "norm_and_affine", "two_norms", "norms_and_affine", "fraction", "soc", "listed", "linear")
    ROWS += ("complex_equality", *DEGENERATE)

    def norm(self):
        factor, spelling = self.scale(), self.rng.integers(4)
        A, b, inner = self.complex_affine() if spelling == 0 else self.affine(1 if spelling == 1 else 2)
        atom = (cp.abs, lambda u: cp.abs(u[0]), cp.norm, lambda u: cp.sqrt(cp.sum_squares(u)))[spelling]
        return norm(A, b), atom(factor * inner) / factor

    def add_norm_and_affine(self):
        (f, first), (g, second) = self.norm(), self.linear()
        self.compare(minus(f, g), first - second)

    def add_two_norms(self):
        (f, first), (g, second) = self.norm(), self.norm()
        self.compare(minus(f, g), first - second, ">=" if f(self.planted) > g(self.planted) else "<=", 0.0)

    def add_norms_and_affine(self):
        (f, first), (g, second), (h, third) = self.norm(), self.norm(), self.linear()
        self.compare(minus(f, plus(g, h)), first - (second + third))

    def add_fraction(self):
        (f, top), (C, d, below), factor = (
            self.rng.choice([self.linear, self.product])(),
            self.affine(2),
            self.scale(),
        )
        function = composed(np.divide, f, squares(C, d).times(1, 1))
        self.compare(function, factor * top / (factor * cp.sum_squares(below) + factor))

    def add_soc(self):
        (A, b, inner), (g, bound), factor = self.affine(2), self.linear(), self.scale()
        shift = np.ceil(norm(A, b)(self.planted) - g(self.planted)) + self.slack()
        row = minus(norm(A, b), g.times(1, shift))
        self.add(
            cp.SOC(factor * (bound + shift), factor * inner),
            lambda y: factor * (row.size(y) + 1),
            (row, False),
        )

    def add_listed(self):
        (f, written), factor = self.linear(), self.scale()
        values = f(self.planted) + np.array([min(self.slack(), 0), -2, 3])
        row = composed(lambda v: np.abs(np.subtract.outer(v, values)).min(axis=-1), f)
        self.add(
            cp.FiniteSet(factor * written, factor * values), lambda y: factor * (f.size(y) + 9), (row, False)
        )

    def add_complex_equality(self):
        (A, b, inner), factor = self.complex_affine(), self.scale()
        side = A @ self.planted + b
        rows = [(linear(a, offset), True) for a, offset in zip(A, b - side)]
        self.add(factor * inner == factor * complex(*side), self._norm_size(factor), *rows)


class RewrittenTrial(QuadraticTrial):
    CASE = RewrittenCase
