"""Newton's equations `[H + Σ, Jᵀ; J, -D]` with D positive, sparse or dense, whichever is cheaper.

A factorisation succeeds only if `H + Σ + Jᵀ D⁻¹ J` is positive definite, so that steps go downhill.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf, dpotrs

from qcqp.kernels import sparse_ldl
from qcqp.kernels.barrier import Products, subtract_product, sum_products
from qcqp.kernels.sparse_ldl import Columns, Rows
from qcqp.model.model import Model
from qcqp.runtime.arrays import Indices, Mask, Vector, pointers
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.subproblems.backends.qdldl import factorise
from qcqp.subproblems.fill import WORK_PER_SECOND, factorises_within
from qcqp.subproblems.nlp.derivatives import Derivatives, Formulas, formulas

# Seconds for a dense flop, for a stored entry that is read once, and for one that is sorted into place.
FLOP_SECONDS, ENTRY_SECONDS, SORT_SECONDS = 5e-11, 2e-9, 2e-7
# The dense form is taken unseen if it costs no more than reading the entries this many times.
CLEARLY_DENSE = 10
# Work of this many seconds may be begun however little time is left.
BRIEF = 0.02
# Larger factors than these would not fit in memory.
MAX_DENSE_ENTRIES, MAX_SPARSE_SECONDS = 5e7, 60.0
SLICE = 20_000_000


class DenseLayout(NamedTuple):
    entries: Products  # into a matrix with a line for each node and a column for each variable
    seconds: float  # of one factorisation


class SparseLayout(NamedTuple):
    """The strict lower triangle in the order of elimination, and the shape of its factor."""

    entries: Products  # into the triangle's values, and after them the diagonal
    seconds: float
    order: Indices
    ptr: Indices
    column: Indices
    parent: Indices
    factor_ptr: Indices


def choose_layout(model: Model, known: Formulas, budget: Budget) -> DenseLayout | SparseLayout | None:
    """None if the time that is left is too short to tell, or for one factorisation."""
    n, size = model.n, model.n + model.m + len(model.functions.offsets)
    variable, node = known.matrix.target, known.matrix_node
    seconds = FLOP_SECONDS * n * n * (n / 3 + 2 * (size - n)) + 3 * ENTRY_SECONDS * size * n
    seconds = seconds if size * n <= MAX_DENSE_ENTRIES else np.inf
    dense = DenseLayout(known.matrix._replace(target=node * n + variable), seconds)
    if seconds <= CLEARLY_DENSE * ENTRY_SECONDS * (len(node) + size):
        return dense
    if SORT_SECONDS * (len(node) + 5 * size) > budget.remaining + BRIEF:
        return None
    # With a dominant diagonal the factorisation, which is wanted only for its order, cannot fail.
    upper = sp.csc_array((np.ones(len(node)), (variable, node)), (size, size))
    upper = sp.csc_array(upper + (len(node) + 1.0) * sp.eye_array(size))
    allowed = max(min(seconds, budget.remaining / 2, MAX_SPARSE_SECONDS), BRIEF)
    factor = factorise(upper, upper=True) if factorises_within(upper, allowed, budget) else None
    if factor is None:
        return dense if seconds <= allowed and not budget.expired else None
    sparse = _sparse_layout(known, factor.order)
    return sparse if sparse.seconds < seconds else dense


def _sparse_layout(known: Formulas, order: Indices) -> SparseLayout:
    size, position = len(order), np.argsort(order)
    one, other = position[known.matrix.target], position[known.matrix_node]
    off = one != other
    keys, slot = np.unique((np.maximum(one, other) * size + np.minimum(one, other))[off], return_inverse=True)
    target = len(keys) + one
    target[off] = slot
    line, column = np.divmod(keys, size)
    ptr, parent, heights = pointers(line, size), np.full(size, -1), np.zeros(size, np.int64)
    triangle = Rows(ptr, column, np.empty(0), np.arange(size))
    sparse_ldl.count_entries(triangle, parent, heights, np.zeros(size, np.int64), np.full(size, -1))
    seconds = float(np.sum((heights + 4.0) ** 2)) / WORK_PER_SECOND
    entries = known.matrix._replace(target=target)
    return SparseLayout(entries, seconds, order, ptr, column, parent, np.append(0, np.cumsum(heights)))


class SparseSystem:
    """`L D Lᵀ` in a fixed order. The signs of the pivots give the inertia."""

    def __init__(self, layout: SparseLayout, derivatives: Derivatives, n: int) -> None:
        size, stored, filled = len(layout.order), len(layout.column), int(layout.factor_ptr[-1])
        self._layout, self._derivatives, self._n = layout, derivatives, n
        self.seconds = layout.seconds  # of one factorisation
        self._position = np.argsort(layout.order)
        self._values = np.empty(stored + size)
        self._triangle = Rows(layout.ptr, layout.column, self._values[:stored], np.arange(size))
        self._L = Columns(layout.factor_ptr, np.empty(filled, np.uint32), np.empty(filled), np.empty(size))
        self._diagonal = np.empty(size)

    def assemble(self) -> None:
        sum_products(self._layout.entries, self._derivatives.u, self._values)

    def factorise(self, diagonal: Vector, budget: Budget) -> bool | None:
        """With this added to the diagonal, for x and then y. None if it would not end in time."""
        layout, size, k = self._layout, len(self._position), 0
        if layout.seconds > budget.remaining + BRIEF:
            return None
        whole = np.concatenate([diagonal, self._derivatives.square_diagonal])
        self._diagonal = whole[layout.order] + self._values[-size:]
        fixed = self._triangle, self._diagonal, layout.parent, self._L, np.empty((0, 0))
        scratch = layout.factor_ptr[:-1].copy(), np.full(size, -1), np.empty(size, np.int64), np.zeros(size)
        CLOCK.charge(layout.seconds)
        while (k := sparse_ldl.factor_rows(*fixed, *scratch, k, SLICE)) < size:
            if budget.expired:
                return None
        positive, pivot = self._n + self._derivatives.concave_squares, self._L.pivot
        return bool(np.count_nonzero(pivot > 0) == positive == size - np.count_nonzero(pivot < 0))

    def solve(self, rhs: Vector, refinements: int) -> Vector:
        position, b = self._position[: len(rhs)], np.zeros(len(self._position))
        b[position] = rhs
        x = self._substitute(b.copy())
        for _ in range(refinements):
            left = b.copy()
            subtract_product(self._triangle, self._diagonal, x, left)
            x += self._substitute(left)
        return x[position]

    def _substitute(self, x: Vector) -> Vector:
        sparse_ldl.forward(self._L, x)
        x /= self._L.pivot
        sparse_ldl.backward(self._L, x)
        return x


class DenseSystem:
    """Cholesky's factor of what is left once the rows and the squares are eliminated."""

    def __init__(self, layout: DenseLayout, derivatives: Derivatives, n: int) -> None:
        self._layout, self._derivatives, self._n = layout, derivatives, n
        self.seconds = layout.seconds  # of one factorisation
        self._values = np.empty((len(derivatives.u) - 2 - 2 * len(derivatives.square_diagonal), n))

    def assemble(self) -> None:
        n = self._n
        sum_products(self._layout.entries, self._derivatives.u, self._values.reshape(-1))
        self._H = self._values[:n] + self._values[:n].T
        self._H.flat[:: n + 1] /= 2
        self._J, links = np.split(self._values[n:], [len(self._values) - n - self._squares])
        if self._squares:
            self._H -= (links.T * self._derivatives.square_diagonal) @ links

    def factorise(self, diagonal: Vector, budget: Budget) -> bool | None:
        """With this added to the diagonal, for x and then y. None if it would not end in time."""
        if self._layout.seconds > budget.remaining + BRIEF:
            return None
        CLOCK.charge(self._layout.seconds)
        self._sigma, self._D = diagonal[: self._n].copy(), -diagonal[self._n :]
        weighted = self._J / np.sqrt(self._D)[:, None]
        reduced = self._H + weighted.T @ weighted
        reduced.flat[:: self._n + 1] += self._sigma
        self._factor, failed = dpotrf(reduced.T, lower=1, overwrite_a=1, clean=0)
        return not failed

    def solve(self, rhs: Vector, refinements: int) -> Vector:
        top, bottom = rhs[: self._n], rhs[self._n :]
        x, y = self._substitute(top, bottom)
        for _ in range(refinements):
            left = top - self._H @ x - self._sigma * x - y @ self._J
            more_x, more_y = self._substitute(left, bottom - self._J @ x + self._D * y)
            x, y = x + more_x, y + more_y
        return np.concatenate([x, y])

    @property
    def _squares(self) -> int:
        return len(self._derivatives.square_diagonal)

    def _substitute(self, top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        x = dpotrs(self._factor, top + (bottom / self._D) @ self._J, lower=1)[0]
        return x, (self._J @ x - bottom) / self._D


class NewtonSystems:
    """Makes a model's system on first need. Layouts are shared among threads, and the numbers are not."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._made: dict[bool, tuple[Derivatives, SparseSystem | DenseSystem]] = {}

    def get(self, free: Mask, budget: Budget) -> tuple[Derivatives, SparseSystem | DenseSystem] | None:
        """For moving the variables marked in `free`. None if there is too little time to make it."""
        model, discrete = self._model, self._model.domains.is_discrete
        hold = bool(discrete.any() and not (free & discrete).any())
        if hold not in self._made:
            if SORT_SECONDS * model.functions.nonzeros > budget.remaining + BRIEF:
                return None
            known, layouts = model.derived(formulas, hold), model.derived(_layouts)
            layout = layouts.get(hold) or choose_layout(model, known, budget)
            if layout is None:
                return None
            layouts[hold], derivatives = layout, Derivatives(model, known)
            if isinstance(layout, DenseLayout):
                self._made[hold] = derivatives, DenseSystem(layout, derivatives, model.n)
            else:
                self._made[hold] = derivatives, SparseSystem(layout, derivatives, model.n)
        return self._made[hold]


def _layouts(_: Model) -> dict[bool, DenseLayout | SparseLayout]:
    return {}
