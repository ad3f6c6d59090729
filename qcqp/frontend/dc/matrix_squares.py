"""A symmetric matrix of quadratics as `UᵀU - VᵀV` plus an affine one, with U and V affine and short.

`zᵀM(x)z` is a quadratic form in the pairs `z[i] * x[k]`. Its eigenvectors are the rows of U and V, so terms
that cancel or merge do so whatever their spelling, and `XᵀY + YᵀX` gets the polarisation identity.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qcqp.runtime.arrays import Indices, Matrix, Sparse, Vector

# Eigenvalues and eigenvectors' entries below this share of the largest are rounding errors.
ROUNDING = 1e-13
# Above this order a form is searched for a low rank first, which products of matrices have.
LARGE = 200


class MatrixProducts(NamedTuple):
    """Entry `(row[k], column[k])` gains `weight[k]` times the forms `left[k]` and `right[k]`.

    The left form should belong to the row and the right one to the column, as in a product of matrices.
    Any other order gives a valid split too, but a wider one.
    """

    row: Indices
    column: Indices
    left: Indices
    right: Indices
    weight: Vector


class SignedSquares(NamedTuple):
    """The sum of `signs[r] * outer(u[r], u[r])`.

    Here `u[r, i] = slopes[r, i*n : (i+1)*n] @ x + offsets[r, i]`.
    """

    signs: Vector
    slopes: Sparse
    offsets: Sparse


def signed_squares(
    products: MatrixProducts, forms: Sparse, constants: Vector, order: int, units: Vector
) -> tuple[SignedSquares, Sparse, Sparse]:
    """The squares in the symmetric part of the products, and the slopes and constants that they leave.

    The slopes have a row for each row of the matrix, laid out as those of the squares.
    """
    n, scaling = len(units), sp.diags_array(np.tile(units, order))
    (L, l), (R, r), W = _as_factors(products, forms, constants, order)
    Q = scaling @ (L.T @ (W @ R)) @ scaling
    crossed = sp.csr_array(l.T @ (W @ R) + (W @ r).T @ L) / 2  # the constants by the pairs
    squares = _eigenvectors(sp.csr_array(Q + Q.T) / 2, sp.csr_array((crossed @ scaling).T), n)
    squares = squares._replace(slopes=sp.csr_array(squares.slopes @ sp.diags_array(1 / scaling.diagonal())))
    signed = sp.diags_array(squares.signs) @ squares.offsets
    slopes = 2 * (crossed - signed.T @ squares.slopes)
    return squares, sp.csr_array(slopes), sp.csr_array(l.T @ W @ r - signed.T @ squares.offsets)


def _as_factors(
    products: MatrixProducts, forms: Sparse, constants: Vector, order: int
) -> tuple[tuple[Sparse, Sparse], tuple[Sparse, Sparse], Sparse]:
    """Slopes and constants of each distinct form in its own row or column, and the weights between them."""
    (count, n), sides, numbers = forms.shape, [], []
    for place, form in ((products.row, products.left), (products.column, products.right)):
        keys, number = np.unique(place * count + form, return_inverse=True)
        place, form = np.divmod(keys, max(count, 1))
        F, lines = forms[form].tocoo(), np.arange(len(keys))
        slopes = sp.csr_array((F.data, (F.row, place[F.row] * n + F.col)), (len(keys), order * n))
        sides.append((slopes, sp.csr_array((constants[form], (lines, place)), (len(keys), order))))
        numbers.append(number)
    shape = sides[0][0].shape[0], sides[1][0].shape[0]
    return sides[0], sides[1], sp.csr_array((products.weight, tuple(numbers)), shape)


def _eigenvectors(Q: Sparse, crossed: Sparse, n: int) -> SignedSquares:
    signs, slopes = [np.zeros(0)], [sp.csr_array((0, Q.shape[0]))]
    offsets = [sp.csr_array((0, crossed.shape[1]))]
    for pairs, part in _components(Q):
        sign, rows = _factor(part)
        line, pair = rows.nonzero()
        slopes.append(sp.csr_array((rows[line, pair], (line, pairs[pair])), (len(rows), Q.shape[0])))
        # Completing the square keeps a distant centre out of the constants. Only a semidefinite form has one.
        centre, pull = np.zeros((len(rows), crossed.shape[1])), crossed[pairs]
        if pull.nnz and (sign == sign[0]).all():
            columns = np.unique(pairs // n)
            centre[:, columns] = sign[0] * np.linalg.lstsq(rows.T, pull[:, columns].toarray())[0]
        signs.append(sign)
        offsets.append(sp.csr_array(centre))
    return SignedSquares(np.concatenate(signs), sp.vstack(slopes, "csr"), sp.vstack(offsets, "csr"))


def _components(Q: Sparse) -> Iterator[tuple[Indices, Sparse]]:
    Q.eliminate_zeros()
    used = np.flatnonzero(np.diff(Q.indptr))
    if len(used):
        labels = connected_components(Q[used][:, used], directed=False)[1]
        used = used[labels.argsort(kind="stable")]
        Q, ends = Q[used][:, used], np.bincount(labels).cumsum()
        for start, end in zip([0, *ends], ends):
            yield used[start:end], Q[start:end, start:end]


def _factor(Q: Sparse) -> tuple[Vector, Matrix]:
    """Signs and rows with `Q = rowsᵀ diag(signs) rows`."""
    diagonal = Q.diagonal()
    if (diagonal > 0).all() or (diagonal < 0).all():
        # A semidefinite form has one split in any units, so it takes those in which nothing is lost.
        size = np.sqrt(np.abs(diagonal))
        signs, rows = _spectral_factor(sp.csr_array(Q / size[:, None] / size))
        if (signs == signs[0]).all():
            return signs, rows * size
    return _spectral_factor(Q)


def _spectral_factor(Q: Sparse) -> tuple[Vector, Matrix]:
    values, axes = _eigenpairs(Q)
    kept = np.abs(values) > ROUNDING * np.sqrt(Q.shape[0]) * np.abs(values).max()
    axes[np.abs(axes) < ROUNDING] = 0.0
    return np.sign(values[kept]), (axes[:, kept] * np.sqrt(np.abs(values[kept]))).T


def _eigenpairs(Q: Sparse) -> tuple[Vector, Matrix]:
    """At least those that are not zero. Random images span the range as soon as they are dependent."""
    order, width, rng = Q.shape[0], LARGE // 4, np.random.default_rng(0)
    while order > LARGE and 2 * width < order:
        basis, spread, _ = np.linalg.svd(Q @ rng.standard_normal((order, width)), full_matrices=False)
        if spread[-5] < ROUNDING * spread[0]:
            values, axes = np.linalg.eigh(basis.T @ (Q @ basis))
            return values, basis @ axes
        width *= 3
    return np.linalg.eigh(Q.toarray())
