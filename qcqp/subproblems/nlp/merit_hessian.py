"""The layout of an augmented Lagrangian's Hessian and of its factor, where Newton steps are cheap."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from qcqp.kernels.expansion import Columns
from qcqp.kernels.merit_hessian import Assembly, Newton, Pattern
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Indices, Vector, owners
from qcqp.runtime.budget import Budget
from qcqp.subproblems.fill import factorises_within

# No Newton step may take more multiplications than this, so that it fits a slice many times over.
MOST_WORK = 3e6
ANALYSIS_SECONDS = 0.005


class HessianLayout(NamedTuple):
    pattern: Pattern
    assembly: Assembly
    position: Indices

    def with_scratch(self) -> Newton:
        entries, n = len(self.pattern.row), len(self.position)
        return Newton(*self, *map(np.zeros, [len(self.assembly.slope_source), entries, entries, n, n]))


def hessian_layout(f: Quadratics, linear: Columns, allowed: float) -> HessianLayout | None:
    """None if a step would take more multiplications than allowed. The last function is the objective."""
    allowed, support_ptr = min(allowed, MOST_WORK), f.support.indptr[:-1].astype(np.int64)
    widths = np.append(np.diff(support_ptr), np.diff(f.factors.indptr)).astype(float)
    allowed -= widths @ widths / 2 + len(f.term_coef)
    if allowed < 0:
        return None
    variable = f.support.indices[: support_ptr[-1]].astype(np.int64)
    pair_ptr, one, other = _pairs(support_ptr)
    function, left, right, gain = _second_derivatives(f)
    left, right = np.append(left, variable[one]), np.append(right, variable[other])
    analysis = _analyse(left, right, f.n)
    if analysis is None:
        return None
    pattern, position = analysis
    if np.sum(np.diff(pattern.ptr) ** 2.0) / 2 > allowed:
        return None
    left, right = position[left], position[right]
    keys = owners(pattern.ptr) * f.n + pattern.row
    entry = np.searchsorted(keys, np.minimum(left, right) * f.n + np.maximum(left, right))

    row = owners(support_ptr)
    in_rows = f.square_row[f.factor_square] < f.count - 1
    square = f.factor_square[in_rows]
    slope = np.searchsorted(row * f.n + variable, f.square_row[square] * f.n + f.factors.indices[in_rows])
    keys, wanted = owners(linear.ptr) * f.count + linear.place, variable * f.count + row
    source = np.searchsorted(keys, wanted)
    assembly = Assembly(
        support_ptr,
        np.where(np.append(keys, -1)[source] == wanted, source, -1),
        np.column_stack([slope, square]),
        2 * f.square_weight[square] * f.factors.data[in_rows],
        pair_ptr,
        entry[len(gain) :],
        np.column_stack([entry[: len(gain)], function]),
        gain,
    )
    return HessianLayout(pattern, assembly, position)


def _pairs(ptr: Indices) -> tuple[Indices, Indices, Indices]:
    """In each group, every item with each one up to itself: the groups' pointers, and the two items."""
    first = ptr[owners(ptr)]
    item_ptr = np.append(0, np.cumsum(np.arange(ptr[-1]) - first + 1))
    one = owners(item_ptr)
    return item_ptr[ptr], one, first[one] + np.arange(len(one)) - item_ptr[one]


def _second_derivatives(f: Quadratics) -> tuple[Indices, Indices, Indices, Vector]:
    """One triangle of each function's Hessian, as functions, two variables and values. Repeats add up."""
    _, one, other = _pairs(f.factors.indptr.astype(np.int64))
    square, variable, value = f.factor_square[one], f.factors.indices, f.factors.data
    return (
        np.append(f.term_row, f.square_row[square]),
        np.append(f.term_left, variable[one]),
        np.append(f.term_right, variable[other]),
        np.append(
            f.term_coef * (1 + (f.term_left == f.term_right)),
            2 * f.square_weight[square] * value[one] * value[other],
        ),
    )


def _analyse(left: Indices, right: Indices, n: int) -> tuple[Pattern, Indices] | None:
    """SuperLU's order and fill for this graph's Laplacian, in whose factor nothing cancels."""
    graph = sp.csc_array((np.ones(len(left)), (left, right)), (n, n))
    graph = sp.csc_array(graph + graph.T + sp.eye_array(n))
    graph.data[:] = 1.0
    if not factorises_within(sp.csc_array(sp.triu(graph)), ANALYSIS_SECONDS, Budget()):
        return None
    laplacian = sp.csc_array(sp.diags_array(graph.sum(axis=0) + 1 / n**2) - graph)
    lu = splu(laplacian, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    L = sp.csc_array(lu.L)
    L.eliminate_zeros()
    L.sort_indices()
    L.data = np.arange(L.nnz)
    across = sp.csr_array(sp.tril(L, -1))
    parts = L.indptr, L.indices, across.indptr, across.indices, across.data
    return Pattern(*(part.astype(np.int64) for part in parts)), lu.perm_c.astype(np.int64)
