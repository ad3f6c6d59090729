"""Minorants in memory proportional to their nonzeros. Wide squares stay squares."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.bounds.proof.assembly import (
    DATA_ERROR,
    TERM_ERROR,
    Frame,
    affine_values,
    constant_part,
    linear_part,
)
from qcqp.model.propagation import Box
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Indices, Mask, Sparse, Vector, sum_by

# A square is expanded if it has at most this many times √n variables: it then adds about 4n entries.
NARROW = 2.0
# The entries that all expanded squares may add together, narrowest first.
MAX_EXPANDED = 1e7
# An expanded square uses up a term's roundoffs, and needs these more for sums of forms.
SQUARE_ERROR = TERM_ERROR + 8


class SquareTerms(NamedTuple):
    """`Σ weight (G d + offset)²`. Each offset is known within `doubt`, and G within a few roundoffs."""

    G: Sparse
    offset: Vector
    doubt: Vector
    weight: Vector

    def take(self, chosen: Mask) -> "SquareTerms":
        return SquareTerms(*(part[chosen] for part in self))

    @property
    def is_wide(self) -> Mask:
        widths = np.diff(self.G.indptr).astype(float)
        ranked = np.sort(widths)
        too_many = ranked[np.cumsum(ranked**2) > MAX_EXPANDED].min(initial=np.inf)
        return (widths > NARROW * self.G.shape[1] ** 0.5) | (widths >= too_many)


class SparseForm(NamedTuple):
    """`dᵀ(off + diag(diagonal))d + 2qᵀd + r + squares - Σ error (d, 1)² <= weight * f` at feasible points.

    `error` includes the rounding of a few sums of such forms.
    """

    off: Sparse
    diagonal: Vector
    q: Vector
    r: float
    error: Vector
    squares: SquareTerms | None = None
    weight: float = 0.0

    def plus(self, step: float, other: "SparseForm | None") -> "SparseForm":
        if other is None or not step:
            return self
        squares = other.squares and other.squares._replace(weight=step * other.squares.weight)
        if squares and self.squares:
            G = sp.vstack([self.squares.G, squares.G], format="csr")
            squares = SquareTerms(G, *map(np.concatenate, zip(self.squares[1:], squares[1:])))
        return SparseForm(
            self.off + step * other.off if other.off.nnz else self.off,
            self.diagonal + step * other.diagonal,
            self.q + step * other.q,
            self.r + step * other.r,
            self.error + step * other.error,
            squares or self.squares,
            self.weight + step * other.weight,
        )

    def times(self, d: Vector) -> Vector:
        """The quadratic part's matrix times d."""
        product = self.off @ d + self.diagonal * d
        if self.squares:
            product += (self.squares.weight * (self.squares.G @ d)) @ self.squares.G
        return product

    def half_gradient(self, d: Vector) -> Vector:
        pull = (self.squares.weight * self.squares.offset) @ self.squares.G if self.squares else 0.0
        return self.times(d) + self.q + pull

    def value(self, d: Vector) -> float:
        value = d @ (self.off @ d + self.diagonal * d + 2 * self.q) + self.r
        if self.squares:
            value += self.squares.weight @ (self.squares.G @ d + self.squares.offset) ** 2
        return float(value)

    @property
    def row_sizes(self) -> Vector:
        return absolute(self.off) @ np.ones(len(self.q)) + np.abs(self.diagonal)


def absolute(A: Sparse) -> Sparse:
    return sp.csr_array((np.abs(A.data), A.indices, A.indptr), A.shape)


def assemble_sparse(functions: Quadratics, y: Vector, sides: Vector, frame: Frame, box: Box) -> SparseForm:
    """As `assemble`. The last function is the objective."""
    k, c = len(frame.kept), frame.centre[frame.kept]
    position = np.full(functions.n, -1)
    position[frame.kept] = np.arange(k)
    off, diagonal, size, count = _terms(functions, y, position, k)
    slope, slope_error = linear_part(functions, y)
    r, r_error = constant_part(functions, y, sides, position < 0, (slope, slope_error), box)
    q, q_error = 0.5 * slope[frame.kept], 0.5 * slope_error[frame.kept]
    share = (count + TERM_ERROR) * UNIT_ROUNDOFF
    if c.any():
        pull, pull_error = off @ c + diagonal * c, share * size(np.abs(c))
        r_error += float(np.abs(c) @ (pull_error + 2 * q_error))
        r_error += (
            (k + TERM_ERROR) * UNIT_ROUNDOFF * float(np.abs(c) @ (np.abs(pull) + 2 * np.abs(q)) + abs(r))
        )
        r, q, q_error = r + float(c @ (pull + 2 * q)), q + pull, q_error + pull_error
    error = np.append(share * size(np.ones(k)) + q_error, r_error + q_error.sum())
    form = SparseForm(off, diagonal, q, float(r), error, None, float(y[-1]))
    if not (used := y[functions.square_row] != 0).any():
        return form
    F, weight = functions.factors[used], (y[functions.square_row] * functions.square_weight)[used]
    offset, doubt = affine_values(F, functions.offsets[used], frame.centre)
    return form.plus(1.0, sum_of_squares(SquareTerms(F[:, frame.kept], offset, doubt, weight)))


def sum_of_squares(squares: SquareTerms) -> SparseForm:
    wide = squares.is_wide
    G, offset, doubt, weight = squares.take(~wide)
    k, size, heavy = G.shape[1], absolute(G), np.abs(weight)
    upper = sp.triu(G.T @ sp.csr_array(G.multiply(weight[:, None])), 1, format="csr")
    reach = size @ np.ones(k) + np.abs(offset)
    share = (np.append(np.bincount(G.indices, minlength=k), len(weight)) + SQUARE_ERROR) * UNIT_ROUNDOFF
    error = share * np.append((heavy * reach) @ size, (heavy * reach) @ np.abs(offset))
    error += np.append((heavy * doubt) @ size, (heavy * doubt) @ (reach + np.abs(offset) + doubt))
    return SparseForm(
        sp.csr_array(upper + upper.T),
        weight @ G.power(2),
        (weight * offset) @ G,
        float(weight @ offset**2),
        error,
        squares.take(wide) if wide.any() else None,
    )


def products_of_bounds(low: Vector, high: Vector, gain: Vector) -> SparseForm:
    """`Σ gain (d - low)(d - high)`: never positive between limits that are a rounding off."""
    k, side, corner = len(gain), 0.5 * gain * (np.abs(low) + np.abs(high)), gain @ np.abs(low * high)
    error = 2 * DATA_ERROR * UNIT_ROUNDOFF * np.append(gain + side, side.sum() + (k + 1) * corner)
    return SparseForm(
        sp.csr_array((k, k)), gain, -0.5 * gain * (low + high), float(gain @ (low * high)), error
    )


def _terms(
    functions: Quadratics, y: Vector, position: Indices, k: int
) -> tuple[Sparse, Vector, Callable[[Vector], Vector], Vector]:
    """The matrix in two parts, products with its terms' magnitudes, and the terms in each of its rows."""
    weights = y[functions.term_row]
    used = np.flatnonzero(weights)
    half = 0.5 * weights[used] * functions.term_coef[used]
    left, right = position[functions.term_left[used]], position[functions.term_right[used]]
    pure, magnitude = left == right, np.abs(half)
    upper = sp.csr_array((half[~pure], (left[~pure], right[~pure])), (k, k))

    def size(x: Vector) -> Vector:
        return sum_by(left, magnitude * x[right], k) + sum_by(right, magnitude * x[left], k)

    count = np.bincount(left, minlength=k) + np.bincount(right, minlength=k)
    return sp.csr_array(upper + upper.T), 2 * sum_by(left[pure], half[pure], k), size, count.astype(float)
