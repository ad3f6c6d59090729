"""`K + Δ = L D Lᵀ` with sparse columns and a dense core, and a limit on Δ that is read off the factor."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf

from qcqp.bounds.proof.definiteness import ROUNDED_UP, UNDERFLOW
from qcqp.bounds.proof.sparse.elimination_plan import Plan
from qcqp.kernels import sparse_ldl
from qcqp.kernels.sparse_ldl import Columns, Rows
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Indices, Matrix, Sparse, Vector
from qcqp.runtime.budget import Budget

# Columns of the core that are factored at once. Wider is faster in large cores, and later to stop.
PANEL = 128
# A definite core up to this order is factored in one call, which is twice as fast and takes about 30 ms.
WHOLE_CORE = 1500
SLICE = 20_000_000
# Roundings that an entry of the factor meets outside its inner product.
EXTRA_ROUNDINGS = 8


class Factor(NamedTuple):
    """The core holds C with `C diag(signs) Cᵀ`. Its last diagonal entry is 1, and the last sign is 0."""

    order: Indices
    columns: Columns
    core: Matrix
    signs: Vector
    corner: float  # the last pivot
    error: Vector  # `Δ ⪯ diag(error)`

    def solve(self, b: Vector) -> Vector:
        """With K less its last row and column. Vectors are cut to the length of b."""
        x, split = np.pad(b, (0, len(self.order) - len(b)))[self.order], len(self.columns.pivot)
        sparse_ldl.forward(self.columns, x)
        x[:split] /= self.columns.pivot
        x[split:] = self.signs * dtrsv(self.core.T, x[split:], trans=1)
        return self._backward(x)[: len(b)]

    def stationary_point(self) -> Vector:
        """Of `vᵀKv`, where the last entry of v is 1."""
        return self._backward(np.append(np.zeros(len(self.order) - 1), 1.0))

    def _backward(self, x: Vector) -> Vector:
        split, result = len(self.columns.pivot), np.empty(len(x))
        x[split:] = dtrsv(self.core.T, x[split:])
        sparse_ldl.backward(self.columns, x)
        result[self.order] = x
        return result


def factorise(K: Sparse, diagonal: Vector, plan: Plan, negatives: int, budget: Budget) -> Factor | None:
    """None if time runs out, or if more than `negatives` pivots before the last are negative.

    K is the part off the diagonal. Rows beyond the plan's come last, and need only their left halves.
    """
    n, split = len(diagonal), plan.split
    order, position = np.append(plan.order, np.arange(len(plan.order), n)), np.empty(n, np.int64)
    position[order] = np.arange(n)
    A = Rows(K.indptr.astype(np.int64), position[K.indices], K.data, order)
    parent, heights, widths = np.full(split, -1), np.zeros(split, np.int64), np.zeros(n, np.int64)
    sparse_ldl.count_entries(A, parent, heights, widths, np.full(n, -1))
    ptr = np.append(0, np.cumsum(heights))
    L = Columns(ptr, np.empty(ptr[-1], np.uint32), np.empty(ptr[-1]), np.ones(split))
    core, diagonal, k = np.zeros((n - split, n - split)), diagonal[order], 0
    scratch = ptr[:-1].copy(), np.full(n, -1), np.empty(n, np.int64), np.zeros(n)
    while k < n:
        k = sparse_ldl.factor_rows(A, diagonal, parent, L, core, *scratch, k, SLICE)
        spare = negatives - np.count_nonzero(~(L.pivot > 0))
        if spare < 0 or (k < n and budget.expired):
            return None
    sums = np.zeros(n)
    signs = _factor_core(core, int(spare), sums[split:], budget)
    if signs is None:
        return None
    corner = float(core[-1, -1] - core[-1, :-1] ** 2 @ signs[:-1])
    core[-1, -1] = 1.0
    sparse_ldl.add_magnitudes(L, sums)
    sums[-1] += abs(corner)
    widths[split:] += np.arange(n - split)
    error = ROUNDED_UP * (widths + EXTRA_ROUNDINGS) * UNIT_ROUNDOFF * sums + UNDERFLOW * (1 + sums.sum())
    # A NaN or an overflow anywhere in the factor reaches these sums.
    if not (np.isfinite(error).all() and L.pivot.all()):
        return None
    return Factor(order, L, core, signs, corner, error[position])


def _factor_core(C: Matrix, negatives: int, sums: Vector, budget: Budget) -> Vector | None:
    """In place but for the last column, a panel at a time. Adds the row sums of `|C| |C|ᵀ` to `sums`."""
    last = len(C) - 1
    signs = np.append(np.ones(last), 0.0)
    if not negatives and last <= WHOLE_CORE:
        return signs if _factor_whole(C, sums) else None
    for start in range(0, last, PANEL):
        end = min(start + PANEL, last)
        panel = C[start:, start:end] - C[start:, :start] @ (C[start:end, :start] * signs[:start]).T
        block = _factor_block(panel[: end - start], signs[start:end], negatives)
        if block is None or (start and budget.expired):
            return None
        negatives -= int(np.count_nonzero(signs[start:end] < 0))
        panel[end - start :] = dtrsm(1.0, block * signs[start:end], panel[end - start :].T, lower=1).T
        panel[: end - start] = block
        C[start:, start:end] = panel
        np.abs(panel, out=panel)
        sums[start:] += panel @ panel.sum(axis=0)
    return signs


def _factor_whole(C: Matrix, sums: Vector) -> bool:
    """The same without panels. No other entry depends on the corner, so a huge one stands in for it."""
    corner, C[-1, -1] = C[-1, -1], np.finfo(float).max
    upper, failed = dpotrf(C.T, clean=0, overwrite_a=1)
    C[:] = upper.T  # costs nothing if LAPACK worked in place
    for start in range(0, len(C) - 1, PANEL):
        panel = np.abs(C[start:, start : min(start + PANEL, len(C) - 1)])
        sums[start:] += panel @ panel.sum(axis=0)
    C[-1, -1] = corner
    return not failed


def _factor_block(A: Matrix, signs: Vector, negatives: int) -> Matrix | None:
    """Lower triangular B with `B diag(signs) Bᵀ = A`. It reads the lower half of A, and sets the signs."""
    B, failed = dpotrf(A, lower=1)
    if not failed:
        return B
    B = np.tril(A)
    for j in range(len(B) if negatives else 0):
        column = B[j:, j] - B[j:, :j] @ (B[j, :j] * signs[:j])
        signs[j] = np.sign(column[0])
        B[j:, j] = column / (signs[j] * np.sqrt(abs(column[0])))
    return B if 0 < negatives >= np.count_nonzero(signs < 0) and (B.diagonal() > 0).all() else None
