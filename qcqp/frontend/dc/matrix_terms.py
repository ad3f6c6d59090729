"""The argument of a cone constraint as an affine part, convex scalars times constants, and matrix squares."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.promote import Promote

from qcqp.frontend.dc.matrix_squares import MatrixProducts, SignedSquares, signed_squares
from qcqp.frontend.dc.terms import DcTerms
from qcqp.frontend.expressions.algebra import Operand, as_polynomial
from qcqp.frontend.expressions.polynomials import PRODUCT, Polynomial, grid_of, total
from qcqp.frontend.expressions.pool import forms_in, product_key
from qcqp.frontend.refusals import Refusal
from qcqp.runtime.arrays import Indices, Sparse, Vector, sum_by
from qcqp.runtime.errors import QCQPError

_ALLOWED = (
    "A cone constraint may hold products of two affine factors, such as X.T @ P @ Y with P constant, and "
    "convex or concave terms times constants."
)


class Square(NamedTuple):
    """`weight * factor.T @ factor`, in these rows and columns of the matrix. The factor is affine, near 1."""

    weight: float
    columns: Indices
    factor: Any


class ConeTerms(NamedTuple):
    """`affine + weights @ functions`, which is flat, plus the squares. All are real; functions are convex."""

    shape: tuple[int, ...]
    affine: Any
    weights: Sparse
    functions: Any
    squares: list[Square]
    spread: Square | None = None  # if the squares have both signs: their mean curvature in each scalar


class ConeReader(DcTerms):
    """Reads one argument. `unit` is the usual size of each scalar of the variables."""

    def __init__(self, root: Any, variables: Sequence[cp.Variable], unit: Vector | None, place: str) -> None:
        super().__init__([root], variables, unit)
        try:
            self._root = as_polynomial(self.evaluate(root)).merged()
        except Refusal as refusal:
            raise Refusal(f"{refusal.reason} {_ALLOWED}", refusal.atom).at(place) from None
        if not (np.isfinite(self._root.coef).all() and np.isfinite(self.pool.forms().coef).all()):
            raise QCQPError(f"There is NaN or an infinite number in {place}. Replace it with a finite one.")

    def entries(self) -> ConeTerms:
        """A real array, with each entry split by itself."""
        return self._terms(self.linear(self._root), [])

    def matrix(self) -> ConeTerms:
        """The symmetric part of a square matrix. A complex `A + iB` is read as `[[A, -B], [B, A]]`."""
        p = _embedded(self._root) if self._root.coef.imag.any() else self._root.real
        order, n, forms = p.shape[0], self.columns.n, self.pool.forms()
        q, slopes = p.only(p.key >= PRODUCT), forms.only(forms.key > 0)
        products = MatrixProducts(q.entry % order, q.entry // order, *forms_in(q.key), q.coef)
        F = sp.csr_array((slopes.coef, (slopes.entry, slopes.key - 1)), (forms.size, n))
        squares, *left = signed_squares(products, F, forms.constants(), order, self.columns.unit)
        scalars, matrices = self._grouped(squares, p.shape)
        rest = total([p.only(p.key < PRODUCT), self._affine(*left), *scalars], p.shape)
        rest = total([rest, rest.moved(rest.grid.ravel(), p.shape)], p.shape).merged()
        return self._terms(rest.with_coef(rest.coef / 2), matrices)._replace(
            spread=self._spread(squares, order)
        )

    def _apply(self, node: Any, args: list[Operand]) -> Operand:
        if isinstance(node, Promote) and isinstance(args[0], Polynomial) and not args[0].is_complex:
            args = [self.linear(args[0])]  # split once as a scalar, not again for each row that it multiplies
        p = super()._apply(node, args)
        if isinstance(node, cp.transpose) and isinstance(p, Polynomial) and not p.affine:
            # The left factor of a product stays with its entry's row.
            left, right = forms_in(p.key)
            key = np.where(p.key >= PRODUCT, product_key(right, left), p.key)
            return Polynomial(p.shape, p.entry, key, p.coef)
        return p

    def _spread(self, squares: SignedSquares, order: int) -> Square | None:
        if len(set(squares.signs)) < 2:
            return None
        n, slopes = self.columns.n, squares.slopes
        curvature = sum_by(slopes.indices % n, slopes.data**2, n) / order
        used, weight = np.flatnonzero(curvature), float(curvature @ self.columns.unit**2)
        factor = Polynomial.monomials(used.shape, used + 1, True).scaled(np.sqrt(curvature[used] / weight))
        return Square(weight, np.arange(order), self.columns.expression(factor))

    def _terms(self, p: Polynomial, squares: list[Square]) -> ConeTerms:
        is_atom = p.key > self.columns.n
        weights, sources = (
            self.columns.matrix(p.only(is_atom)) if is_atom.any() else (sp.csr_array((0, 0)), [])
        )
        affine = self.columns.expression(p.only(~is_atom).reshaped((p.size,)))
        return ConeTerms(p.shape, affine, weights, cp.hstack(sources) if sources else None, squares)

    def _affine(self, slopes: Sparse, offsets: Sparse) -> Polynomial:
        """The matrix that these describe, laid out as in `SignedSquares`."""
        S, C, height = slopes.tocoo(), offsets.tocoo(), offsets.shape[0]
        column, scalar = np.divmod(S.col.astype(np.int64), self.columns.n)
        entry = np.append(column * height + S.row, C.col.astype(np.int64) * height + C.row)
        key = np.append(scalar + 1, np.zeros(C.nnz, np.int64))
        return Polynomial(offsets.shape, entry, key, np.append(S.data, C.data), affine=True)

    def _grouped(self, squares: SignedSquares, shape: Any) -> tuple[list[Polynomial], list[Square]]:
        """Rows with one entry are scalar squares. The others go together if they fill the same columns."""
        if not len(squares.signs):
            return [], []
        U = self._affine(squares.slopes, squares.offsets).merged()
        sizes = np.sqrt(sum_by(U.entry, self.columns.item_sizes(U) ** 2, U.size)).reshape(U.shape, order="F")
        groups: dict[tuple[float, tuple[int, ...]], list[int]] = {}
        is_lone = np.count_nonzero(sizes, axis=1) == 1
        for r in np.flatnonzero(~is_lone).tolist():
            groups.setdefault((squares.signs[r], tuple(np.flatnonzero(sizes[r]))), []).append(r)
        matrices = []
        for (sign, columns), rows in groups.items():
            entries, size = U.grid[np.ix_(rows, columns)], sizes[rows].max()
            factor = U.take(entries.ravel("F"), entries.shape)
            factor = self.columns.expression(factor.with_coef(factor.coef / size))
            matrices.append(Square(sign * size**2, np.array(columns), factor))
        if not is_lone.any():
            return [], matrices
        row, column = (sizes * is_lone[:, None]).nonzero()
        forms = self.columns.expression(U.take(U.grid[row, column]).scaled(1 / sizes[row, column]))
        scalars = self.columns.add(cp.square(forms), True).scaled(
            squares.signs[row] * sizes[row, column] ** 2
        )
        return [scalars.moved(column * (shape[0] + 1), shape)], matrices


def _embedded(p: Polynomial) -> Polynomial:
    m = p.shape[0]
    shape, first, second = (2 * m, 2 * m), slice(m), slice(m, None)
    corners = [
        (p.real, first, first),
        (p.real, second, second),
        (p.imag, second, first),
        (-p.imag, first, second),
    ]
    return total(
        [part.moved(grid_of(shape)[i, j].ravel("F"), shape) for part, i, j in corners], shape
    ).merged()
