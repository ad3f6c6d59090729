"""Sums and products of operands, each a `Polynomial` or a constant (a NumPy or SciPy array)."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from qcqp.frontend.expressions.polynomials import Polynomial, Shape, counting, grid_of, number_pairs, total
from qcqp.frontend.expressions.pool import Pool
from qcqp.model.limits import require_product, require_terms
from qcqp.runtime.arrays import Indices, owners
from qcqp.runtime.csr import rows_of, stacked

Operand: TypeAlias = Any

# Up to this many products, a matrix is applied by NumPy alone; above it SciPy's set-up pays for itself.
SMALL_PRODUCT = 4096
# BLAS does about this many multiplications in the time that a sparse product does one.
DENSE_SPEEDUP = 20
# Ctrl-C waits for a product, so one of more sparse multiplications than this is done in pieces.
LONGEST_PRODUCT = 5e7
# A sparse matrix with at most this many entries for each nonzero is about as large as its dense copy.
NEARLY_FULL = 4


def dense(value: Any) -> Any:
    if isinstance(value, (np.ndarray, np.generic)):
        return value
    require_terms(math.prod(value.shape), NEARLY_FULL * value.nnz, "entries")
    return value.toarray()


def as_polynomial(value: Operand) -> Polynomial:
    return value if isinstance(value, Polynomial) else Polynomial.constant(dense(value))


def add(operands: Sequence[Operand], shape: Shape) -> Polynomial:
    return total([as_polynomial(operand).broadcast(shape) for operand in operands], shape)


def subtract(a: Polynomial, b: Polynomial) -> Polynomial:
    return add([a, -b], a.shape)


def multiply(pool: Pool, a: Operand, b: Operand, shape: Shape) -> Polynomial:
    """The entrywise product, with broadcasting. At most one operand is constant."""
    if not isinstance(a, Polynomial):
        a, b = b, a
    if not isinstance(b, Polynomial):
        a, gain = a.broadcast(shape), dense(b)
        if gain.size == 1:
            return a.with_coef(a.coef * gain.item())
        return a.scaled((gain if gain.shape == shape else np.broadcast_to(gain, shape)).ravel("F"))
    if a is b and not a.is_complex:
        return pool.squared_modulus(a).broadcast(shape)
    return pool.products(a, _spread(a, shape), b, _spread(b, shape), counting(math.prod(shape)), shape)


def contract(
    pool: Pool, a: Operand, in_a: Any, b: Operand, in_b: Any, entry: Any, shape: Shape
) -> Polynomial:
    """The array whose entry `entry[k]` gains `a[in_a[k]] * b[in_b[k]]`. The indices broadcast together."""
    in_a, in_b, entry = (index.ravel() for index in np.broadcast_arrays(in_a, in_b, entry))
    if not isinstance(a, Polynomial):
        a, in_a, b, in_b = b, in_b, a, in_a
    if isinstance(b, Polynomial):
        return pool.products(a, in_a, b, in_b, entry, shape)
    gain = dense(b).ravel("F")[in_b]
    used = np.flatnonzero(gain)
    return a.take(in_a[used]).scaled(gain[used]).moved(entry[used], shape).merged()


def matmul(pool: Pool, a: Operand, b: Operand, shape: Shape) -> Polynomial:
    """`a @ b` by NumPy's rules. At most one operand is constant."""
    if not a.shape or not b.shape:
        require_terms(math.prod(shape), unit="entries")
        return multiply(pool, a, b, shape)
    if len(a.shape) <= 2 and len(b.shape) <= 2:
        if not isinstance(a, Polynomial):
            return _apply(a if a.ndim == 2 else dense(a)[None], b, shape, on_left=True)
        if not isinstance(b, Polynomial):
            return _apply(b.T if b.ndim == 2 else dense(b)[None], a, shape, on_left=False)
    if a is b and len(a.shape) == 1:
        return multiply(pool, a, a, a.shape).summed(None, shape)
    require_terms(math.prod(shape) * a.shape[-1], unit="products")
    left, right = grid_of(a.shape), grid_of(b.shape)
    left = (left[None] if left.ndim == 1 else left)[..., :, :, None]
    right = (right[:, None] if right.ndim == 1 else right)[..., None, :, :]
    *batch, rows, _, columns = np.broadcast_shapes(left.shape, right.shape)
    return contract(pool, a, left, b, right, grid_of((*batch, rows, 1, columns)), shape)


def sparse_product(A: Any, B: Any) -> sp.coo_array:
    result = product(A, B)
    return sp.coo_array(result) if isinstance(result, np.ndarray) else result.tocoo()


def product(A: Any, B: Any) -> Any:
    """`A @ B` for two CSR arrays: dense, through BLAS, where they are nearly full."""
    require_product(A, B)
    work = np.diff(B.indptr)[A.indices].sum(dtype=float)
    is_full = DENSE_SPEEDUP * work > A.shape[0] * A.shape[1] * B.shape[1]
    # In a dense product 0 * inf would carry one constraint's bad number into the others.
    if is_full and work > A.nnz + B.nnz + SMALL_PRODUCT and np.isfinite(A.data.sum() + B.data.sum()):
        sizes = A.shape[0] * A.shape[1] + B.shape[0] * B.shape[1] + A.shape[0] * B.shape[1]
        if 2 * sizes < work:
            left, right = A.toarray(), B.toarray()
            pieces = np.array_split(left, 1 + int(left.size * B.shape[1] / DENSE_SPEEDUP / LONGEST_PRODUCT))
            return np.concatenate([piece @ right for piece in pieces])
    if work <= LONGEST_PRODUCT:
        return A @ B
    pieces = np.array_split(counting(A.shape[0]), 1 + int(work / LONGEST_PRODUCT))
    return stacked([rows_of(A, rows) @ B for rows in pieces])


def _spread(p: Polynomial, shape: Shape) -> Indices:
    return counting(p.size) if p.shape == shape else np.broadcast_to(p.grid, shape).ravel("F")


def _apply(M: Any, p: Polynomial, shape: Shape, on_left: bool) -> Polynomial:
    """`M @ p`, or `p @ M.T`: the matrix acts on each column of p, or on each row."""
    rows, inner = M.shape
    lines = p.size // max(inner, 1)
    if not p.plain:
        p = p.merged()
    elif lines == 1 and p.affine and not isinstance(M, np.ndarray):  # as in `A @ x`, where nothing is summed
        M = M.tocsr()
        return Polynomial(shape, owners(M.indptr), p.key[M.indices], M.data * p.coef[M.indices], True)
    if on_left:
        line, position = np.divmod(p.entry, inner)
        row_step, line_step = 1, rows
    else:
        position, line = np.divmod(p.entry, lines)
        row_step, line_step = lines, 1
    if isinstance(M, np.ndarray) and rows * len(p.key) <= max(SMALL_PRODUCT, M.size):
        gains = M[:, position]
        row, item = gains.nonzero()
        entry = row * row_step + line[item] * line_step
        return Polynomial(shape, entry, p.key[item], gains[row, item] * p.coef[item], p.affine)
    line, key, column = number_pairs(line, p.key)
    result = sparse_product(sp.csr_array(M), sp.csr_array((p.coef, (position, column)), (inner, len(key))))
    entry = result.row.astype(np.int64) * row_step + line[result.col] * line_step
    return Polynomial(shape, entry, key[result.col], result.data, p.affine)
