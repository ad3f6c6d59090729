"""Functions of y in NumPy, at one point or at each row of a matrix. Each knows the size of its terms."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Polynomial(NamedTuple):
    P: np.ndarray
    q: np.ndarray
    r: float

    def __call__(self, y):
        return ((y @ self.P) * y).sum(axis=-1) + y @ self.q + self.r

    def times(self, factor, plus=0.0):
        return Polynomial(factor * self.P, factor * self.q, factor * self.r + plus)

    def size(self, y):
        """The sum of the terms' magnitudes, with no variable counted as less than 1."""
        return Polynomial(*map(np.abs, self))(np.maximum(np.abs(y), 1.0))


class Function(NamedTuple):
    """Any other function. It is NaN outside its domain."""

    value: Callable
    size: Callable

    def __call__(self, y):
        with np.errstate(all="ignore"):
            return self.value(y)

    def times(self, factor, plus=0.0):
        return Function(lambda y: factor * self(y) + plus, lambda y: abs(factor) * self.size(y) + abs(plus))


def linear(a, b):
    return Polynomial(np.zeros((len(a), len(a))), a, b)


def product(a, b, c, d):
    return Polynomial(np.outer(a, c), b * c + d * a, b * d)


def squares(A, b):
    return Polynomial(A.T @ A, 2 * b @ A, b @ b)


def plus(f, g):
    if isinstance(f, Polynomial) and isinstance(g, Polynomial):
        return Polynomial(f.P + g.P, f.q + g.q, f.r + g.r)
    return Function(lambda y: f(y) + g(y), lambda y: f.size(y) + g.size(y))


def minus(f, g):
    return plus(f, g.times(-1))


def composed(outer, *inner, size=None):
    """`outer(f(y), g(y), ...)`. Its size is the sum of theirs, or `size` of theirs."""
    size = size or (lambda *sizes: sum(sizes))
    return Function(lambda y: outer(*(f(y) for f in inner)), lambda y: size(*(f.size(y) for f in inner)))


def norm(A, b, order=2):
    return composed(lambda *rows: np.linalg.norm(np.array(rows), order, axis=0), *map(linear, A, b))
