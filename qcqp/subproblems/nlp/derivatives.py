"""A model's values, gradient and Newton matrix, each a sum of products of two entries of one vector.

The matrix has a node for each variable, each row and each square. A square `w (F x + o)²` of a function
with multiplier y is linked to x by `sqrt(|2 w y|) F` and has `-sign(w y)` on the diagonal, so eliminating
it gives its Hessian, and a long one fills nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from qcqp.kernels.barrier import Products, sum_products
from qcqp.model.model import Model
from qcqp.runtime.arrays import Indices, Vector


class Formulas(NamedTuple):
    """Products of `u = (x, y, objective's weight, 1, insides, pulls, links)`, the last three by square."""

    insides: Products
    values: Products
    gradient: Products
    matrix: Products  # its targets are the variables, which are never the later node of an entry
    matrix_node: Indices  # the other node


def formulas(model: Model, hold_discrete: bool) -> Formulas:
    """Held variables are left out of the matrix."""
    f, n, m = model.functions, model.n, model.m
    count, one = len(f.offsets), n + m + 1
    inside, pull, link = (one + 1 + k * count for k in range(3))
    i, j, coef, row = f.term_left, f.term_right, f.term_coef, f.term_row
    squares, square, column, factor = np.arange(count), f.factor_square, f.factors.indices, f.factors.data
    linear_row, linear_column, linear = f.linear_row, f.linear.indices, f.linear.data

    node, *entries = _joined(
        (j, i, n + row, one, coef * (1 + (i == j))),
        (n + m + square, column, link + square, one, factor),
        *(
            (n + owner[:end], variable[:end], source[:end], one, value[:end])
            for owner, variable, source, value, end in (
                (row, i, j, coef, f.term_ptr[m]),
                (row, j, i, coef, f.term_ptr[m]),
                (linear_row, linear_column, np.full(len(linear), one), linear, f.linear.indptr[m]),
                (
                    f.square_row[square],
                    column,
                    inside + square,
                    2 * f.square_weight[square] * factor,
                    f.factors.indptr[f.square_ptr[m]],
                ),
            )
        ),
    )
    if hold_discrete:
        held = np.append(model.domains.is_discrete, np.zeros(m + count, bool))
        kept = np.flatnonzero(~(held[node] | held[entries[0]]))
        node, entries = node[kept], [part[kept] for part in entries]
    insides = _joined((square, column, one, factor), (squares, one, one, f.offsets))
    values = _joined(
        (row, i, j, coef),
        (f.square_row, inside + squares, inside + squares, f.square_weight),
        (linear_row, linear_column, one, linear),
        (np.arange(m + 1), one, one, f.constant),
    )
    gradient = _joined(
        (i, n + row, j, coef),
        (j, n + row, i, coef),
        (column, pull + square, one, factor),
        (linear_column, n + linear_row, one, linear),
    )
    return Formulas(Products(*insides), Products(*values), Products(*gradient), Products(*entries), node)


def _joined(*parts: tuple[Any, ...]) -> list[Any]:
    """The parts' columns end to end. The last holds numbers; the others hold indices, or one for all."""
    columns = list(zip(*(np.broadcast_arrays(*part) for part in parts)))
    return [*(np.concatenate(column, dtype=np.int64) for column in columns[:-1]), np.concatenate(columns[-1])]


class Derivatives:
    """Evaluates the formulas. `values` sets the point, and `gradient` the multipliers, for what follows."""

    def __init__(self, model: Model, known: Formulas) -> None:
        self._formulas, self._n, self._m = known, model.n, model.m
        self._weight, self._owner = 2 * model.functions.square_weight, model.functions.square_row
        self.u = np.ones(model.n + model.m + 2 + 3 * len(self._weight))
        self._x, self._y = self.u[: model.n], self.u[model.n : model.n + model.m + 1]
        self._insides, self._pulls, self._links = self.u[model.n + model.m + 2 :].reshape(3, -1)
        self.square_diagonal = -np.ones(len(self._weight))
        self.concave_squares = 0

    def values(self, x: Vector) -> Vector:
        """The rows and then the objective."""
        self._x[:] = x
        if len(self._weight):
            sum_products(self._formulas.insides, self.u, self._insides)
        values = np.empty(self._m + 1)
        sum_products(self._formulas.values, self.u, values)
        return values

    def gradient(self, y: Vector, objective_weight: float = 1.0) -> Vector:
        """Of the Lagrangian."""
        self._y[:-1], self._y[-1] = y, objective_weight
        if len(self._weight):
            bend = self._weight * self._y[self._owner]
            self._pulls[:], self._links[:] = bend * self._insides, np.sqrt(np.abs(bend))
            self.square_diagonal = np.where(bend < 0, 1.0, -1.0)
            self.concave_squares = int(np.count_nonzero(bend < 0))
        gradient = np.empty(self._n)
        sum_products(self._formulas.gradient, self.u, gradient)
        return gradient
