"""A batch of quadratic functions, stored flat and in factored form."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from qcqp.runtime.arrays import Indices, Mask, Matrix, Sparse, Vector, gather, owners, pointers, sum_by
from qcqp.runtime.csr import rows_of, stacked, unchecked_csr, with_entries

# Above this share of nonzeros, BLAS on a dense copy of the factors beats a sparse product.
DENSE_FACTORS = 0.1


class Terms(NamedTuple):
    """Function `row[t]` gains `coef[t] * x[left[t]] * x[right[t]]`. Any order; repeats add up."""

    row: ArrayLike
    left: ArrayLike
    right: ArrayLike
    coef: ArrayLike


class Squares(NamedTuple):
    """Function `row[s]` gains `weight[s] * (factors[s] @ x + offsets[s]) ** 2`. Any order."""

    row: ArrayLike
    weight: ArrayLike
    factors: Any
    offsets: ArrayLike


@dataclass(frozen=True, eq=False)
class Quadratics:
    """Functions `f_i(x) = Σ coef x[left] x[right] + Σ weight (factor @ x + offset)² + linear[i] @ x + c_i`.

    Function i owns the terms `term_ptr[i]:term_ptr[i + 1]`, and likewise its squares. Within a function,
    terms are sorted and distinct with `left <= right`. No stored coefficient is zero, no factor is empty,
    and the indices of both sparse matrices are sorted. `build` establishes all of this.
    """

    term_ptr: Indices
    term_left: Indices
    term_right: Indices
    term_coef: Vector
    square_ptr: Indices
    square_weight: Vector
    factors: Sparse
    offsets: Vector
    linear: Sparse
    constant: Vector

    @staticmethod
    def build(
        count: int,
        n: int,
        terms: Terms | None = None,
        squares: Squares | None = None,
        linear: Any = None,
        constant: Vector | float = 0.0,
    ) -> "Quadratics":
        terms = terms or Terms([], [], [], [])
        squares = squares or Squares([], [], None, [])
        row, left, right = (np.asarray(part, np.int64) for part in terms[:3])
        coef = np.asarray(terms.coef, float)
        owner = np.asarray(squares.row, np.int64)
        weight, offsets = np.asarray(squares.weight, float), np.asarray(squares.offsets, float)
        factors = _canonical(squares.factors, (len(owner), n))

        constants = constant + np.zeros(count)
        if len(owner):
            # A square of no variable is a constant, and a square of a bare variable is a term.
            width = factors.indptr[1:] - factors.indptr[:-1]
            empty, bare = width == 0, (width == 1) & (offsets == 0)
            constants += sum_by(owner[empty], weight[empty] * offsets[empty] ** 2, count)
            entry = factors.indptr[:-1][bare]
            row = np.concatenate([row, owner[bare]])
            left, right = (np.concatenate([side, factors.indices[entry]]) for side in (left, right))
            coef = np.concatenate([coef, weight[bare] * factors.data[entry] ** 2])
            kept = np.flatnonzero(~empty & ~bare & (weight != 0))
            kept = kept[owner[kept].argsort(kind="stable")]
            owner, weight, factors, offsets = owner[kept], weight[kept], rows_of(factors, kept), offsets[kept]

        return Quadratics(
            *_merged_terms(count, n, row, left, right, coef),
            pointers(owner, count),
            weight,
            factors,
            offsets,
            _canonical(linear, (count, n)),
            constants,
        )

    @staticmethod
    def stack(parts: Sequence["Quadratics"]) -> "Quadratics":
        """The functions of all parts, one after another. The parts share their variables."""

        def joined(field: str) -> Any:
            return np.concatenate([getattr(part, field) for part in parts])

        def joined_pointers(field: str) -> Indices:
            ptrs = [getattr(part, field) for part in parts]
            return np.concatenate([[0], *(ptr[1:] - ptr[:-1] for ptr in ptrs)]).cumsum()

        return Quadratics(
            joined_pointers("term_ptr"),
            joined("term_left"),
            joined("term_right"),
            joined("term_coef"),
            joined_pointers("square_ptr"),
            joined("square_weight"),
            stacked([part.factors for part in parts]),
            joined("offsets"),
            stacked([part.linear for part in parts]),
            joined("constant"),
        )

    @property
    def count(self) -> int:
        return len(self.constant)

    @property
    def n(self) -> int:
        return int(self.linear.shape[1])

    @property
    def nonzeros(self) -> int:
        return int(len(self.term_coef) + self.factors.nnz + self.linear.nnz)

    @cached_property
    def term_row(self) -> Indices:
        return owners(self.term_ptr)

    @cached_property
    def square_row(self) -> Indices:
        return owners(self.square_ptr)

    @cached_property
    def linear_row(self) -> Indices:
        """The function of each stored entry of `linear`."""
        return owners(self.linear.indptr)

    @cached_property
    def factor_square(self) -> Indices:
        """The square of each stored entry of `factors`."""
        return owners(self.factors.indptr)

    @cached_property
    def is_affine(self) -> Mask:
        return (self.term_ptr[1:] == self.term_ptr[:-1]) & (self.square_ptr[1:] == self.square_ptr[:-1])

    @property
    def is_constant(self) -> Mask:
        return self.is_affine & (self.linear.indptr[1:] == self.linear.indptr[:-1])

    @cached_property
    def is_nonlinear_variable(self) -> Mask:
        """Which variables occur in a term or a square."""
        found = np.zeros(self.n, bool)
        found[self.term_left] = found[self.term_right] = found[self.factors.indices] = True
        return found

    def values(self, x: Vector) -> Vector:
        values = self.linear @ x + self.constant
        if len(self.term_coef):
            values += sum_by(self.term_row, self._term_values(x), self.count)
        if len(self.offsets):
            values += sum_by(self.square_row, self._square_values(x), self.count)
        return values

    def sizes(self, x: Vector) -> Vector:
        """The summed magnitudes of each function's terms, squares kept whole, without the constant."""
        return (
            sum_by(self.linear_row, np.abs(self.linear.data * x[self.linear.indices]), self.count)
            + sum_by(self.term_row, np.abs(self._term_values(x)), self.count)
            + sum_by(self.square_row, np.abs(self._square_values(x)), self.count)
        )

    @property
    def support(self) -> Sparse:
        """Ones where a function holds a variable. Every Jacobian has exactly this pattern."""
        return self._jacobian_layout[0]

    def jacobian_entries(self, x: Vector) -> Vector:
        """The derivatives at x, in the order of `support`'s stored entries."""
        slope = 2 * self.square_weight * (self.factors @ x + self.offsets)
        parts = [
            self.term_coef * x[self.term_right],
            self.term_coef * x[self.term_left],
            self.factors.data * slope[self.factor_square],
            self.linear.data,
        ]
        support, position = self._jacobian_layout
        return sum_by(position, np.concatenate(parts), support.nnz)

    def jacobian(self, x: Vector) -> Sparse:
        support = self.support
        return sp.csr_array((self.jacobian_entries(x), support.indices, support.indptr), support.shape)

    def form(self, weights: Vector) -> tuple[Sparse, Vector, float]:
        """`(P, q, r)` with `Σ weights[i] f_i(x) = x @ P @ x + q @ x + r` and P sparse and symmetric."""
        half = 0.5 * weights[self.term_row] * self.term_coef
        upper = sp.csr_array((half, (self.term_left, self.term_right)), (self.n, self.n))
        if len(self.offsets):
            upper = upper + sp.csr_array(0.5 * self.gram(weights))
        P = sp.csr_array(upper + upper.T)
        P.eliminate_zeros()
        return P, *self._affine_part(weights)

    def dense_form(self, weights: Vector) -> tuple[Matrix, Vector, float]:
        """As `form`, with P dense."""
        half = 0.5 * weights[self.term_row] * self.term_coef
        upper = sum_by(self.term_left * self.n + self.term_right, half, self.n**2).reshape(self.n, self.n)
        if len(self.offsets):
            gram = self.gram(weights)
            upper += 0.5 * (gram.toarray() if sp.issparse(gram) else gram)
        return upper + upper.T, *self._affine_part(weights)

    def take(self, rows: ArrayLike) -> "Quadratics":
        """The functions with these indices, in this order."""
        chosen = np.asarray(rows, np.int64)
        term_ptr, terms = gather(self.term_ptr, chosen)
        square_ptr, squares = gather(self.square_ptr, chosen)
        return Quadratics(
            term_ptr,
            self.term_left[terms],
            self.term_right[terms],
            self.term_coef[terms],
            square_ptr,
            self.square_weight[squares],
            rows_of(self.factors, squares),
            self.offsets[squares],
            rows_of(self.linear, chosen),
            self.constant[chosen],
        )

    def rescaled(self, gain: Vector, unit: Vector | None = None) -> "Quadratics":
        """The functions `gain[i] * f_i(unit * y)` of y. Exact for powers of two; no entry may be zero."""
        unit = np.ones(self.n) if unit is None else unit
        factors, linear = self.factors, self.linear
        factors = with_entries(factors, factors.data * unit[factors.indices])
        linear = with_entries(linear, linear.data * (unit[linear.indices] * gain[self.linear_row]))
        return Quadratics(
            self.term_ptr,
            self.term_left,
            self.term_right,
            self.term_coef * unit[self.term_left] * unit[self.term_right] * gain[self.term_row],
            self.square_ptr,
            self.square_weight * gain[self.square_row],
            factors,
            self.offsets,
            linear,
            self.constant * gain,
        )

    def _term_values(self, x: Vector) -> Vector:
        return self.term_coef * x[self.term_left] * x[self.term_right]

    def _square_values(self, x: Vector) -> Vector:
        return self.square_weight * (self.factors @ x + self.offsets) ** 2

    def gram(self, weights: Vector) -> Any:
        """The matrix of the squares alone, sparse or dense, in the weighted sum of the functions."""
        scale = weights[self.square_row] * self.square_weight
        used = np.flatnonzero(scale)
        F = rows_of(self.factors, used)
        if F.nnz > DENSE_FACTORS * len(used) * self.n and len(used) * F.nnz > 0:
            dense = F.toarray()
            return dense.T @ (scale[used, None] * dense)
        return F.T @ sp.csr_array(F.multiply(scale[used, None]))

    def _affine_part(self, weights: Vector) -> tuple[Vector, float]:
        pull = weights[self.square_row] * self.square_weight * self.offsets
        q = weights @ self.linear + 2 * (pull @ self.factors)
        return q, float(weights @ self.constant + pull @ self.offsets)

    @cached_property
    def _jacobian_layout(self) -> tuple[Sparse, Indices]:
        rows = [self.term_row, self.term_row, self.square_row[self.factor_square], self.linear_row]
        columns = [self.term_left, self.term_right, self.factors.indices, self.linear.indices]
        key = np.concatenate(rows) * self.n + np.concatenate(columns)
        if self.count * self.n <= 4 * len(key):  # a table of all positions is cheaper than sorting
            present = np.zeros(self.count * self.n, bool)
            present[key] = True
            keys, position = np.flatnonzero(present), (np.cumsum(present) - 1)[key]
        else:
            keys, position = np.unique(key, return_inverse=True)
        row, column = np.divmod(keys, max(self.n, 1))
        return unchecked_csr(np.ones(len(keys)), column, pointers(row, self.count), self.n), position


def _canonical(matrix: Any, shape: tuple[int, int]) -> Sparse:
    if matrix is None:
        return unchecked_csr(np.zeros(0), np.zeros(0, np.int32), np.zeros(shape[0] + 1, np.int32), shape[1])
    if isinstance(matrix, sp.csr_array) and matrix.shape == shape and len(matrix.data) == matrix.nnz:
        result = with_entries(matrix, matrix.data.astype(float))
    else:
        result = sp.csr_array(matrix, shape=shape, dtype=float, copy=True)
    result.sum_duplicates()
    if not result.data.all():
        result.eliminate_zeros()
    return result


def _merged_terms(
    count: int, n: int, row: Indices, left: Indices, right: Indices, coef: Vector
) -> tuple[Indices, Indices, Indices, Vector]:
    if not len(row):
        return np.zeros(count + 1, np.int64), left, right, coef
    pair = np.minimum(left, right) * n + np.maximum(left, right)
    if count * n * n < 2**62:
        key = row * (n * n) + pair if count > 1 else pair
        if (key[1:] > key[:-1]).all() and (left <= right).all() and coef.all():
            return pointers(row, count), left.copy(), right.copy(), coef.copy()
        order = np.argsort(key, kind="stable")
    else:
        order = np.lexsort((pair, row))
    row, pair = row[order], pair[order]
    first = np.flatnonzero(np.append(True, (row[1:] != row[:-1]) | (pair[1:] != pair[:-1])))
    total = np.add.reduceat(coef[order], first)
    first, total = first[total != 0], total[total != 0]
    left, right = np.divmod(pair[first], max(n, 1))
    return pointers(row[first], count), left, right, total
