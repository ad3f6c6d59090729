"""Second-order and semidefinite constraints with curved arguments, as blocks (Lipp and Boyd, section 4)."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from qcqp.frontend.dc.matrix_squares import ROUNDING
from qcqp.frontend.dc.matrix_terms import ConeReader, ConeTerms, Square
from qcqp.runtime.arrays import Indices, Sparse, Vector
from qcqp.solvers.ccp.general.blocks import Block, Cone

# A Schur complement takes this many rows of a factor at least. More give fewer cones, but larger ones.
FEWEST_ROWS = 4
# The share of a bilinear matrix's curvature that both parts gain in every direction. Without any, a factor
# runs off along the directions where the constraint has room, and the other stalls. More shortens all steps.
DAMPING = 0.2


def cone_blocks(
    constraint: cp.Constraint, owner: int, place: str, variables: Sequence[cp.Variable], unit: Vector | None
) -> list[Block]:
    """The blocks of a `PSD` or `SOC` constraint. One whose `linearised` is constant is convex.

    `unit` is the usual size of the variables' scalars. It balances the two factors of a product.
    """
    if isinstance(constraint, cp.SOC):
        terms = ConeReader(-_members(constraint), variables, unit, place).entries()
        return [_block("second_order", terms, owner)]
    (stack,) = constraint.args
    matrices = [stack[index] for index in np.ndindex(stack.shape[:-2])] if stack.ndim > 2 else [stack]
    return [_block("semidefinite", ConeReader(-M, variables, unit, place).matrix(), owner) for M in matrices]


def cone_miss(constraint: cp.Constraint, args: list[Any]) -> float:
    """At these values: minus the least eigenvalue, or the largest distance to a cone. Zero if it holds.

    CVXPY's own residuals drop imaginary parts.
    """
    if not all(np.isfinite(arg).all() for arg in args):
        return np.inf
    if isinstance(constraint, cp.constraints.PSD):
        return max(0.0, -float(np.linalg.eigvalsh(args[0] + np.swapaxes(args[0], -1, -2).conj()).min()) / 2)
    if isinstance(constraint, cp.SOC):
        t, radius = args[0].real, np.linalg.norm(np.atleast_1d(args[1]), axis=constraint.axis)
        return max(0.0, float(np.where(radius <= -t, np.hypot(t, radius), (radius - t) / np.sqrt(2)).max()))
    return float(np.max(constraint.copy([cp.Constant(arg) for arg in args]).residual, initial=0.0))


def opposed(changes: list[Any]) -> list[bool]:
    """From each cone's scaled changes between some points: whether another one holds it from the other side.

    Such a pair leaves a thin set or a surface, as `X.T @ X >> I` and `X.T @ X << I` do.
    """
    keys = [[(np.round(sign * change, 6) + 0.0).tobytes() for change in changes] for sign in (1, -1)]
    present = set(keys[0])
    return [key in present for key in keys[1]]


def _members(constraint: cp.SOC) -> Any:
    """A matrix with one cone's `(t, x)` in each column."""
    t, x = constraint.args
    x = cp.reshape(x, (x.size, 1), order="F") if x.ndim < 2 else x.T if constraint.axis else x
    parts = [cp.real(x), cp.imag(x)] if x.is_complex() else [x]
    return cp.vstack([cp.reshape(t, (1, t.size), order="F"), *parts])


def _block(cone: Cone, terms: ConeTerms, owner: int) -> Block:
    """`terms <=_K 0`. A convex scalar times a constant is K-convex if the constant lies in K."""

    def shaped(flat: Any) -> Any:
        return cp.reshape(flat, terms.shape, order="F")

    kept, epigraph, linearised = [shaped(terms.affine)], [shaped(terms.affine)], []
    constraints: list[cp.Constraint] = []
    order = terms.shape[0]
    if terms.functions is not None:
        split = _semidefinite_parts if cone == "semidefinite" else _second_order_parts
        plus, minus = (_used(part, terms.functions) for part in split(terms.weights, order))
        if plus:
            above = cp.Variable(plus[1].shape)
            constraints.append(plus[1] <= above)
            kept.append(shaped(plus[0] @ plus[1]))
            epigraph.append(shaped(plus[0] @ above))
        if minus:
            linearised.append(shaped(minus[0] @ minus[1]))
    for square in terms.squares:
        gram = abs(square.weight) * _placed(square.factor.T @ square.factor, square.columns, order)
        (kept if square.weight > 0 else linearised).append(gram)
        if square.weight > 0:
            epigraph.append(square.weight * _placed(_above(square, constraints), square.columns, order))
    if terms.spread is not None:
        length, above = cp.sum_squares(terms.spread.factor), cp.Variable()
        identity = DAMPING * terms.spread.weight * np.eye(order)
        constraints.append(length <= above)
        kept.append(length * identity)
        linearised.append(length * identity)
        epigraph.append(above * identity)
    concave = _sum(linearised) if linearised else cp.Constant(np.zeros(terms.shape))
    return Block(cone, _sum(kept), concave, owner, _sum(epigraph), constraints)


def _above(square: Square, constraints: list[cp.Constraint]) -> Any:
    """A matrix held above `UᵀU` by new constraints `[[T, Uᵀ], [U, I]] >> 0`, a few rows at a time."""
    height, width = square.factor.shape
    count, bounds = -(-height // max(width, FEWEST_ROWS)), []
    for rows in np.array_split(np.arange(height), count):
        U, T = square.factor[rows[0] : rows[-1] + 1], cp.Variable((width, width), symmetric=True)
        constraints.append(cp.bmat([[T, U.T], [U, np.eye(len(rows))]]) >> 0)
        bounds.append(T)
    return _sum(bounds)


def _sum(parts: list[Any]) -> Any:
    return sum(parts[1:], parts[0])


def _placed(matrix: Any, columns: Indices, order: int) -> Any:
    if len(columns) == order:
        return matrix
    placing = cp.Constant(sp.eye_array(order, format="csr")[columns])
    return placing.T @ matrix @ placing


def _used(weights: Sparse, functions: Any) -> tuple[Any, Any] | None:
    """The functions that have a weight, after their weights."""
    weights.eliminate_zeros()
    used = np.unique(weights.indices)
    if not len(used):
        return None
    return cp.Constant(weights[:, used]), functions if len(used) == functions.size else functions[used]


def _semidefinite_parts(weights: Sparse, order: int) -> tuple[Sparse, Sparse]:
    """Each column, a flat symmetric matrix, as a difference of semidefinite ones."""
    W, found = sp.csc_array(weights), []
    for k in np.flatnonzero(np.diff(W.indptr)):
        run = slice(W.indptr[k], W.indptr[k + 1])
        used, local = np.unique(np.concatenate(np.divmod(W.indices[run], order)), return_inverse=True)
        C = np.zeros((len(used), len(used)))
        C[tuple(local.reshape(2, -1))] = W.data[run]
        values, axes = np.linalg.eigh(C)
        noise = ROUNDING * len(C) * np.abs(values).max()
        plus = C if values[0] >= -noise else (axes * np.where(values > noise, values, 0.0)) @ axes.T
        found.append((plus.ravel(), (used[:, None] * order + used).ravel(), np.full(C.size, k)))
    data, rows, columns = map(np.concatenate, zip(*found))
    plus = sp.csr_array((data, (rows, columns)), W.shape)
    return plus, sp.csr_array(plus - weights)


def _second_order_parts(weights: Sparse, height: int) -> tuple[Sparse, Sparse]:
    """Each cone of each column as its projection on the cone, less a rest that lies in the cone too."""
    W = weights.tocoo()
    cone, position = np.divmod(W.row.astype(np.int64), height)
    keys, group = np.unique(cone * W.shape[1] + W.col, return_inverse=True)
    t = np.bincount(group, W.data * (position == 0))
    radius = np.sqrt(np.bincount(group, W.data**2 * (position > 0)))
    top = np.maximum(np.maximum(t, 0.5 * (t + radius)), 0.0)
    share = np.minimum(np.divide(top, radius, out=np.zeros(len(t)), where=radius > 0), 1.0)
    cones, columns = np.divmod(keys, W.shape[1])
    plus = sp.csr_array((W.data * (position > 0) * share[group], (W.row, W.col)), W.shape)
    plus = sp.csr_array(plus + sp.csr_array((top, (cones * height, columns)), W.shape))
    return plus, sp.csr_array(plus - weights)
