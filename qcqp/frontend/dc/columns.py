"""The columns that a difference of convex functions is linear in: the scalars, then convex atoms."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from qcqp.frontend.expressions.expansion import expand
from qcqp.frontend.expressions.polynomials import PRODUCT, Polynomial, counting, total
from qcqp.frontend.expressions.pool import Pool
from qcqp.frontend.layout import Block, Layout
from qcqp.model.quadratics import Quadratics, Terms
from qcqp.runtime.arrays import Indices, Mask, Sparse, Vector, owners, sum_by
from qcqp.runtime.budget import Budget
from qcqp.subproblems.splits import split_functions

# From this many squares, a row gets one cone for them all, if there are no more such rows than the second
# number. Each such row costs CVXPY an atom to compile; each small cone costs the solver in every iteration.
MANY_SQUARES, FEW_ROWS = 6, 12


class Source(NamedTuple):
    """A flat real CVXPY expression that fills consecutive columns."""

    expression: Any
    is_nonneg: bool


class Columns:
    """Column j has the key j + 1. A concave atom is held as its negative, so every column is convex.

    The first `n` columns are the flat point of `StandIns([], variables)`, and `unit` is their usual size.
    Atoms are scaled to be near 1.
    """

    def __init__(self, variables: Sequence[cp.Variable], unit: Vector | None, split: str) -> None:
        self.layout, self._split = Layout(), split
        self.blocks = {variable.id: self.layout.block(_without_cone(variable)) for variable in variables}
        self.sources = [Source(_scalars(v, self.blocks[v.id]), False) for v in variables]
        self.starts = [*(block.start for block in self.blocks.values()), self.layout.n]
        self.n = self.layout.n
        self.unit = np.ones(self.n) if unit is None else unit

    @property
    def count(self) -> int:
        return self.starts[-1]

    def add(self, convex: Any, is_nonneg: bool) -> Polynomial:
        key = self.count + 1 + counting(convex.size)
        self.sources.append(Source(flat(convex), is_nonneg))
        self.starts.append(self.count + convex.size)
        return Polynomial.monomials(convex.shape, key)

    def source_of(self, key: Indices) -> Indices:
        """-1 for a constant."""
        return np.searchsorted(self.starts, key - 1, side="right") - 1

    def is_affine(self, p: Polynomial) -> bool:
        return bool((p.key <= self.n).all())

    def is_concave_item(self, p: Polynomial) -> Mask:
        """Of a real, merged polynomial without products, as in all that follows."""
        return (p.key > self.n) & (p.coef < 0)

    def item_sizes(self, p: Polynomial) -> Vector:
        is_variable = (p.key > 0) & (p.key <= self.n)
        return np.abs(p.coef) * np.where(is_variable, self.unit[np.clip(p.key, 1, self.n) - 1], 1.0)

    def parts(self, p: Polynomial) -> tuple[Any, Any]:
        """Convex expressions whose difference is p. The first holds the affine terms."""
        is_concave = self.is_concave_item(p)
        return self.expression(p.only(~is_concave)), self.expression(-p.only(is_concave))

    def expression(self, p: Polynomial) -> Any:
        """p in the user's variables. CVXPY sees that it is convex if no item is concave."""
        kinds = (p.key > 0) & (p.key <= self.n), p.key > self.n
        terms = [self._product(p.only(items)) for items in kinds if items.any()]
        if (constants := p.constants()).any() or not terms:
            terms.append(cp.Constant(constants))
        result = sum(terms[1:], terms[0])
        return result if result.shape == p.shape else cp.reshape(result, p.shape, order="F")

    def matrix(self, p: Polynomial) -> tuple[Sparse, list[Any]]:
        """p less its constants, as a matrix times the stacked expressions."""
        p, starts = p.only(p.key > 0), np.array(self.starts)
        used, source = np.unique(self.source_of(p.key), return_inverse=True)
        ends = np.concatenate([[0], np.cumsum(np.diff(starts)[used])])
        column = p.key - 1 - starts[used][source] + ends[source]
        matrix = sp.csr_array((p.coef, (p.entry, column)), (p.size, int(ends[-1])))
        return matrix, [self.sources[k].expression for k in used]

    def without_products(self, p: Polynomial, pool: Pool) -> Polynomial:
        """The same real functions, merged, with their quadratic terms split into new columns of squares."""
        p = p.real.merged()
        is_product = p.key >= PRODUCT
        if not is_product.any():
            return p
        q = expand(p.only(is_product), pool, self.n)
        linear = q.linear.tocoo()
        parts = [p.only(~is_product), Polynomial.constant(q.constant)]
        parts.append(
            Polynomial(p.shape, linear.row.astype(np.int64), linear.col.astype(np.int64) + 1, linear.data)
        )
        row, weight, forms = self._squares(q)
        for chosen in (weight > 0, weight < 0):
            squares = np.flatnonzero(chosen)
            parts += self._square_columns(row[squares], weight[squares], forms.take(squares), p.shape)
        return total(parts, p.shape).merged()

    def _product(self, p: Polynomial) -> Any:
        matrix, sources = self.matrix(p)
        stacked = sources[0] if len(sources) == 1 else cp.hstack(sources)
        is_diagonal = len(p.key) == p.size == stacked.size and (matrix.diagonal() == 1).all()
        return stacked if is_diagonal else cp.Constant(sp.csc_array(matrix)) @ stacked

    def _squares(self, q: Quadratics) -> tuple[Indices, Vector, Polynomial]:
        """The row, the weight and the affine form, of size 1, of each square."""
        row, weight, F, offsets = owners(q.square_ptr), q.square_weight, q.factors, q.offsets
        if np.array_equal(q.term_left, q.term_right):  # these need no split, whose kernel is slow to load
            row, weight = np.append(row, owners(q.term_ptr)), np.append(weight, q.term_coef)
            F = sp.vstack([F, sp.eye_array(self.n, format="csr")[q.term_left]], format="csr")
        else:
            coef = q.term_coef * self.unit[q.term_left] * self.unit[q.term_right]
            terms = Quadratics.build(
                q.count, self.n, Terms(owners(q.term_ptr), q.term_left, q.term_right, coef)
            )
            split = split_functions(terms, self._split, Budget())
            assert split is not None
            row, weight = np.append(row, split.row), np.append(weight, split.weight)
            F = sp.vstack([F, split.factors @ sp.diags_array(1 / self.unit)], format="csr")
        offsets = np.append(offsets, np.zeros(len(row) - len(offsets)))
        entry, count = owners(F.indptr), len(row)
        slopes = Polynomial((count,), entry, F.indices.astype(np.int64) + 1, F.data)
        size = np.maximum(np.sqrt(sum_by(entry, self.item_sizes(slopes) ** 2, count)), np.abs(offsets))
        forms = total([slopes, Polynomial.constant(offsets)], (count,))
        return row, weight * size**2, forms.scaled(1 / size)

    def _square_columns(
        self, row: Indices, weight: Vector, forms: Polynomial, shape: Any
    ) -> list[Polynomial]:
        """For weights of one sign."""
        long_rows = np.flatnonzero(np.bincount(row) >= MANY_SQUARES)
        long_rows, parts = long_rows[: len(long_rows) * (len(long_rows) <= FEW_ROWS)], []
        for i in long_rows:
            own = np.flatnonzero(row == i)
            gain = np.linalg.norm(weight[own]) * np.sign(weight[own[0]])
            roots = self.expression(forms.take(own).scaled(np.sqrt(weight[own] / gain)))
            parts.append(self.add(cp.sum_squares(roots), True).scaled(gain[None]).moved(np.array([i]), shape))
        if len(rest := np.flatnonzero(~np.isin(row, long_rows))):
            squares = self.add(cp.square(self.expression(forms.take(rest))), True)
            parts.append(squares.scaled(weight[rest]).moved(row[rest], shape))
        return parts


def flat(expression: Any) -> Any:
    return expression if expression.ndim == 1 else cp.reshape(expression, (expression.size,), order="F")


def _without_cone(variable: cp.Variable) -> cp.Variable:
    is_cone = variable.attributes["PSD"] or variable.attributes["NSD"]
    return cp.Variable(variable.shape, symmetric=True) if is_cone else variable


def _scalars(variable: cp.Variable, block: Block) -> Any:
    entries = flat(variable)
    if not variable.is_complex():
        return entries if block.length == variable.size else entries[block.real_entries]
    halves = (cp.real, block.real_entries), (cp.imag, block.imag_entries)
    return cp.hstack([part(entries)[chosen] for part, chosen in halves if len(chosen)])
