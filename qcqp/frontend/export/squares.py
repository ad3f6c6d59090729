"""Convex quadratics rewritten as sums of squares, the one form in which CVXPY sees that they are convex."""

import numpy as np
import scipy.sparse as sp

from qcqp.model.limits import MOST_TERMS, require_product
from qcqp.model.quadratics import Quadratics, Squares, Terms
from qcqp.runtime.arrays import Indices, Mask, Sparse, Vector, sum_by
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import TooLargeError
from qcqp.subproblems.backends.qdldl import factorise_definite
from qcqp.subproblems.fill import WORK_PER_SECOND, factorises_within

# A singular matrix has no Cholesky factor, so its diagonal grows by the first of these shares that gives one.
# A larger share would pass more badly rounded data as convex, and change the function more.
SHIFTS = 1e-14, 1e-11
# Squares up to this many times the shift come from the shift alone, and are left out.
NEGLIGIBLE = 16
# The estimate of fill-in gives up on a pattern that has grown tenfold, and to this many entries.
LEAST_GROWN = 3_000_000


def all_squares(f: Quadratics) -> tuple[Indices, Vector, Sparse, Vector]:
    """The function, weight, factor and offset of each square, and of each term in one variable."""
    own = np.flatnonzero(f.term_left == f.term_right)
    bare = sp.csr_array((np.ones(len(own)), (np.arange(len(own)), f.term_left[own])), (len(own), f.n))
    return (
        np.concatenate([f.term_row[own], f.square_row]),
        np.concatenate([f.term_coef[own], f.square_weight]),
        sp.vstack([bare, f.factors], format="csr"),
        np.concatenate([np.zeros(len(own)), f.offsets]),
    )


def as_sums_of_squares(f: Quadratics) -> Quadratics | None:
    """The same functions, with no mixed term and no negative square. None unless all are convex.

    Raises `TooLargeError` if finding out would take too much memory.
    """
    row, weight, factors, _ = all_squares(f)
    owner = sp.csr_array((weight, (row, np.arange(len(row)))), (f.count, len(row)))
    diagonal = (owner + SHIFTS[0] * abs(owner)) @ factors.power(2)
    if (diagonal.data < 0).any():
        return None
    subtracts = np.bincount(row[weight < 0], minlength=f.count) > 0
    pending = subtracts | (np.bincount(f.term_row[f.term_left != f.term_right], minlength=f.count) > 0)
    if not pending.any():
        return f
    # Expanding a square can fill a matrix, so positive ones are kept whole unless the terms need them.
    first, everything = subtracts[f.square_row], pending[f.square_row]
    factored = _factored(f, pending[f.term_row], first)
    if factored is None and (first != everything).any():
        return _factored(f, pending[f.term_row], everything)
    return factored


def _factored(f: Quadratics, terms: Mask, squares: Mask) -> Quadratics | None:
    """f with these terms and squares replaced by the squares of a Cholesky factor, if there is one.

    Each function has its own copy of its variables, so one block-diagonal matrix serves them all.
    """
    row, weight, offsets = f.square_row[squares], f.square_weight[squares], f.offsets[squares]
    F = f.factors[np.flatnonzero(squares)].tocoo()
    keys = [f.term_row[terms] * f.n + side[terms] for side in (f.term_left, f.term_right)]
    copies, place = np.unique(np.concatenate([*keys, row[F.row] * f.n + F.col]), return_inverse=True)
    left, right, column = np.split(place, [len(keys[0]), 2 * len(keys[0])])
    half = sp.csr_array((f.term_coef[terms] / 2, (left, right)), (len(copies), len(copies)))
    spread = sp.csr_array((F.data, (F.row, column)), (len(row), len(copies)))
    require_product(spread.T.tocsr(), spread)
    root = _cholesky(sp.csr_array(half + half.T + spread.T @ sp.diags_array(weight) @ spread))
    if root is None:
        return None
    count = root.shape[0]
    factors = sp.csr_array((root.data, copies[root.indices] % f.n, root.indptr), (count, f.n))
    pull = sp.csr_array((weight * offsets, (row, np.arange(len(row)))), (f.count, len(row)))
    return Quadratics.build(
        f.count,
        f.n,
        Terms(f.term_row[~terms], f.term_left[~terms], f.term_right[~terms], f.term_coef[~terms]),
        Squares(
            np.concatenate([copies[root.indices[root.indptr[:-1]]] // f.n, f.square_row[~squares]]),
            np.concatenate([np.ones(count), f.square_weight[~squares]]),
            sp.vstack([factors, f.factors[np.flatnonzero(~squares)]], format="csr"),
            np.concatenate([np.zeros(count), f.offsets[~squares]]),
        ),
        f.linear + 2 * pull @ F.tocsr(),
        f.constant + sum_by(row, weight * offsets**2, f.count),
    )


def _cholesky(P: Sparse) -> Sparse | None:
    """R with no empty row and `R.T @ R = P` up to rounding, or None if P is not positive semidefinite."""
    P.eliminate_zeros()
    diagonal, order = P.diagonal(), P.shape[0]
    if (diagonal[P.indices] <= 0).any():
        return None
    if not P.nnz:
        return sp.csr_array((0, order))
    size = np.sqrt(diagonal)
    inverse, identity = sp.diags_array(1 / np.where(size > 0, size, 1.0)), sp.eye_array(order)
    upper = sp.triu(inverse @ P @ inverse, format="csc")
    if abs(upper).max() > 1 + SHIFTS[-1]:
        return None
    # A full factor of order n has n² / 2 terms, and takes n³ / 3 steps.
    seconds = (2 * MOST_TERMS) ** 1.5 / 3 / WORK_PER_SECOND
    if not factorises_within(
        sp.csc_array(upper + identity), seconds, Budget(), max(10 * upper.nnz, LEAST_GROWN)
    ):
        raise TooLargeError("The factor would fill in.")
    for shift in SHIFTS:
        if (factor := factorise_definite(upper + shift * identity, upper=True)) is not None:
            L, pivots, permutation = factor
            R = sp.csr_array(sp.diags_array(np.sqrt(pivots)) @ (sp.csc_array(L) + identity).T)
            R = R[np.flatnonzero(abs(R).max(axis=1).toarray().ravel() ** 2 > NEGLIGIBLE * shift)]
            return sp.csr_array(R[:, np.argsort(permutation)] @ sp.diags_array(size))
    return None
