"""Signed squares that sum to a symmetric matrix: for stacks of small blocks, and for one large sparse one.

The formulas are derived in appendix_notes/splits.md.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qcqp.kernels import elimination
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Mask, Matrix, Sparse, Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.backends.qdldl import factorise_definite

# A block with unit diagonal counts as semidefinite if its factors miss no entry by more than this.
SEMIDEFINITE = 1e-11
# Multiplications in one call of the kernel, between two looks at the clock.
SLICE_WORK = 20_000_000
# Rounding does not make up this share of a variable's curvature.
REAL_SHARE = 1e-4
# The most multiplications, bounded through the envelope, spent on showing a sparse block to be convex.
SPARSE_WORK = 3e8


class OutOfTime(Exception):
    """The budget ended before the split did."""


class BlockSquares(NamedTuple):
    """Block b is `Σ weights[b, s] factors[b, s] factors[b, s]ᵀ`. Unused squares have weight 0."""

    weights: Matrix
    factors: Matrix


def semidefinite_squares(blocks: Matrix, budget: Budget) -> tuple[BlockSquares, Mask]:
    """Squares of one sign for the blocks that are convex or concave, and which blocks those are."""
    diagonal = np.einsum("bii->bi", blocks)
    sign = np.where(diagonal.sum(axis=1) < 0, -1.0, 1.0)
    # A unit diagonal makes the verdict independent of the variables' units.
    unit = np.sqrt(np.abs(diagonal))
    empty = ~blocks.any(axis=2)
    possible = ((sign[:, None] * diagonal > 0) | empty).all(axis=1)
    safe = np.where(unit > 0, unit, 1.0)
    rest = (sign * possible)[:, None, None] * blocks / safe[:, :, None] / safe[:, None, :]
    weights, factors = _eliminated(elimination.DEFINITE, rest, budget)
    found = possible & (np.abs(rest).max(axis=(1, 2)) <= SEMIDEFINITE)
    return BlockSquares((sign * found)[:, None] * weights, factors * unit[:, None, :]), found


def _eliminated(rule: int, blocks: Matrix, budget: Budget) -> BlockSquares:
    """Overwrites the blocks with what the rule leaves of them."""
    count, size, _ = blocks.shape
    room = 2 * size if rule == elimination.CHOLESKY else size
    weights, factors = np.zeros((count, room)), np.zeros((count, room, size))
    used, steps = np.zeros(count, np.int64), max(1, SLICE_WORK // blocks.size)
    while not elimination.eliminate(blocks, weights, factors, used, rule, steps):
        if budget.expired:
            raise OutOfTime
    return BlockSquares(weights, factors)


def _without_noise(weights: Matrix, factors: Matrix, is_real: Mask | bool = False) -> BlockSquares:
    """Rounding gives a block of low rank many minute squares, and each would cost the solver a line."""
    sizes = np.abs(weights) * np.einsum("bsi,bsi->bs", factors, factors)
    noise = 4 * factors.shape[2] * UNIT_ROUNDOFF * sizes.max(axis=1, keepdims=True)
    return BlockSquares(np.where((sizes > noise) | is_real, weights, 0.0), factors)


def _by_elimination(rule: int, blocks: Matrix, budget: Budget) -> BlockSquares:
    """It errs on each variable's own scale, so a minute square that is much of one variable's is real."""
    weights, factors = _eliminated(rule, blocks, budget)
    parts = np.abs(weights)[:, :, None] * factors**2
    is_real = (parts > REAL_SHARE * parts.sum(axis=1, keepdims=True)).any(axis=2)
    return _without_noise(weights, factors, is_real)


def _by_eigenvalues(blocks: Matrix, budget: Budget) -> BlockSquares:
    values, vectors = np.linalg.eigh(blocks)
    return _without_noise(values, vectors.transpose(0, 2, 1))


def _by_shift(blocks: Matrix, budget: Budget) -> BlockSquares:
    """`(P + tI) - tI` or `tI - (tI - P)`, whichever needs the smaller t."""
    values = np.linalg.eigvalsh(blocks)
    lowest, highest = values[:, 0], values[:, -1]
    sign = np.where(-lowest <= highest, 1.0, -1.0)
    # The margin keeps the shifted block definite after rounding.
    shift = np.maximum(np.minimum(-lowest, highest), 0.0) + SEMIDEFINITE * (highest - lowest)
    identity = np.broadcast_to(np.eye(blocks.shape[1]), blocks.shape)
    signed_shift = (sign * shift)[:, None]
    shifted, _ = semidefinite_squares(blocks + signed_shift[:, :, None] * identity, budget)
    return BlockSquares(
        np.hstack([shifted.weights, np.broadcast_to(-signed_shift, values.shape)]),
        np.hstack([shifted.factors, identity]),
    )


# Each takes a stack of indefinite blocks, which it may overwrite.
INDEFINITE_SPLITS: dict[str, Callable[[Matrix, Budget], BlockSquares]] = {
    "shift": _by_shift,
    "eigen": _by_eigenvalues,
    "ldl": partial(_by_elimination, elimination.LDL),
    "cholesky": partial(_by_elimination, elimination.CHOLESKY),
}


def sparse_squares(P: Sparse) -> tuple[Vector, Sparse]:
    """Weights and factors for a block too large to hold densely."""
    sign = -1.0 if P.diagonal().sum() < 0 else 1.0
    P = sign * P
    weights, factors = _by_pairs(P)
    if (weights < 0).any() and (P.diagonal() > 0).all():
        weights, factors = _sparse_cholesky(P) or (weights, factors)
    return sign * weights, factors


def _by_pairs(P: Sparse) -> tuple[Vector, Sparse]:
    """`2c x y = |c| (x ± y)² - |c| (x² + y²)`: a diagonal shift, which is zero where P is dominant."""
    size, upper = P.shape[0], sp.triu(P, 1, format="coo")
    count, strength = upper.nnz, np.abs(upper.data)
    ends = np.column_stack([upper.row, upper.col]).ravel()
    entries = np.column_stack([np.ones(count), np.sign(upper.data)]).ravel()
    pairs = sp.csr_array((entries, ends, 2 * np.arange(count + 1)), (count, size))
    taken = np.bincount(ends, np.repeat(strength, 2), size)
    left = P.diagonal() - taken
    left[np.abs(left) <= SEMIDEFINITE * taken] = 0.0
    return np.concatenate([strength, left]), sp.vstack([pairs, sp.eye_array(size)], format="csr")


def _sparse_cholesky(P: Sparse) -> tuple[Vector, Sparse] | None:
    """The squares of P if it is semidefinite and that is cheap to show."""
    size = P.shape[0]
    order = reverse_cuthill_mckee(sp.csr_array(P), symmetric_mode=True)
    banded = sp.csr_array(P[order][:, order])
    envelope = np.arange(size) - np.minimum.reduceat(banded.indices, banded.indptr[:-1])
    if np.sum(envelope.astype(float) ** 2) > SPARSE_WORK:
        return None
    factor = factorise_definite(P + sp.diags_array(SEMIDEFINITE * P.diagonal()))
    if factor is None:
        return None
    lower, pivots, permutation = factor
    return pivots, sp.csr_array((lower + sp.eye_array(size)).T)[:, np.argsort(permutation)]
