"""Reads a model as sums of squares, if it is convex but for rows that split into two cones."""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.bounds.tractable.factoring import Factored, factored, factored_in_box
from qcqp.bounds.tractable.gram_factors import sparse_squares
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Indices, Mask, Matrix, Sparse, Vector, sum_by
from qcqp.runtime.budget import Budget
from qcqp.subproblems.eigen import ends_in_time

# The largest expanded matrix that is factored. Its factor is dense, which is what slows the solver.
MAX_ORDER = 1000
# A leading block of this order is looked at first, since it usually shows a nonconvex matrix for what it is.
GLANCE = 30
# A matrix with a smaller share of nonzeros than about this is factored sparsely, at any order.
SPARSE = 0.1
# A 2 by 2 minor must be negative by this share to rule out convexity.
CLEARLY = 1e-9


class Forms(NamedTuple):
    """`signs[i] * (function i - its side)` is `rest[i] @ v + Σ ±(lines[k] @ v)²`, for `v = (x, 1)`.

    The functions are `model.functions`. One with a negative square has no rest. An affine row has sign 0.
    """

    signs: Vector
    owner: Indices  # of each line, in order, the negative one first
    negative: Mask
    lines: Sparse
    rest: Sparse
    proved: bool  # each function is at least its form, whose numbers are each a few roundings off


def may_be_conic(model: Model) -> bool:
    """Necessary conditions that cost a pass over the objective's terms."""
    two_sided = np.isfinite(model.lo) & np.isfinite(model.hi)
    if (two_sided & ~model.rows.is_affine).any() or not model.declared.is_interval.all():
        return False
    f = model.objective
    if len(f.offsets):
        return True
    pure = f.term_left == f.term_right
    diagonal = sum_by(f.term_left[pure], f.term_coef[pure], f.n)
    minors = 4 * diagonal[f.term_left] * diagonal[f.term_right] * (1 + CLEARLY) - f.term_coef**2
    return bool((diagonal >= 0).all() and (minors >= 0).all())


def recognise(model: Model, budget: Budget) -> Forms | None:
    f, n = model.functions, model.n
    signs = np.append(1.0 * np.isfinite(model.hi) - np.isfinite(model.lo), 1.0)
    signs[:-1][model.rows.is_affine] = 0.0
    side = np.append(np.where(signs[:-1] > 0, model.hi, np.where(signs[:-1] < 0, model.lo, 0.0)), 0.0)
    constant = signs * (f.constant - side)

    # Most functions are sums of squares as they stand.
    owner = np.concatenate([f.term_row, f.square_row])
    weight = signs[owner] * np.concatenate([f.term_coef, f.square_weight])
    negatives = np.bincount(owner[weight < 0], minlength=f.count)
    crossed = np.bincount(f.term_row[f.term_left != f.term_right], minlength=f.count) > 0
    is_cone = (negatives == 1) & (np.diff(f.linear.indptr) == 0) & (constant >= 0) & ~crossed
    is_cone[-1] = False
    plain = (signs != 0) & (is_cone | (negatives == 0) & ~crossed)
    identity = sp.eye_array(n + 1, format="csr")
    squares = sp.hstack([f.factors, sp.csr_array(f.offsets[:, None])], format="csr")
    lines, kept = sp.vstack([identity[f.term_left], squares], format="csr"), np.flatnonzero(plain[owner])
    padded = np.flatnonzero(is_cone & (constant > 0))
    parts = [
        (owner[kept], weight[kept], lines[kept]),
        (padded, constant[padded], identity[np.full(len(padded), n)]),
    ]

    proved = True
    for i in np.flatnonzero((signs != 0) & ~plain)[::-1].tolist():
        one, low = f.take([i]), constant[i]
        if low > int(signs[i]) * (Fraction(f.constant[i]) - Fraction(side[i])):
            low = np.nextafter(low, -np.inf)
        found = None if budget.expired else _read(one, signs[i], low, i < model.m, model, budget)
        if found is None:
            return None
        variables, form, with_squares = found
        is_cone[i], proved = (form.weights < 0).any(), proved and form.proved
        parts.append(
            (np.full(len(form.weights), i), form.weights, sp.csr_array(form.lines) @ identity[variables])
        )
        if not with_squares:
            parts.append(
                (
                    i + one.square_row,
                    signs[i] * one.square_weight,
                    squares[f.square_ptr[i] : f.square_ptr[i + 1]],
                )
            )

    owner, weight = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
    order = np.lexsort((weight > 0, owner))
    lines = sp.diags_array(np.sqrt(np.abs(weight))) @ sp.vstack([part[2] for part in parts], format="csr")
    rest = sp.hstack([sp.diags_array(signs) @ f.linear, sp.csr_array(constant[:, None])], format="csr")
    rest = sp.csr_array(sp.diags_array(1.0 * ~is_cone) @ rest)
    return Forms(signs, owner[order], weight[order] < 0, sp.csr_array(lines)[order], rest, proved)


def _read(
    f: Quadratics, sign: float, constant: float, may_split: bool, model: Model, budget: Budget
) -> tuple[Indices, Factored, bool] | None:
    """The variables (n for the constant), the factors, and whether those include the function's squares."""
    readings = [False] if (sign * f.square_weight > 0).all() else []
    for with_squares in readings + [True] * bool(len(f.offsets)):
        curved = np.unique(
            np.concatenate([f.term_left, f.term_right, f.factors.indices[: f.factors.nnz * with_squares]])
        )
        if not with_squares and len(f.term_coef) < SPARSE * len(curved) * (len(curved) - GLANCE):
            upper = sp.csr_array((0.5 * sign * f.term_coef, (f.term_left, f.term_right)), (f.n, f.n))
            if found := sparse_squares((upper + upper.T)[curved][:, curved], budget):
                return curved, Factored(*found, True), False
        if len(curved) > MAX_ORDER or not ends_in_time(len(curved), budget):
            return None
        # A variable that is only linear adds a negative eigenvalue, so such a row is no cone.
        alone = np.setdiff1d(f.linear.indices, curved)
        variables = np.append(curved, f.n)
        M, error = _matrix(f, variables, sign, constant, with_squares)
        if len(curved) > GLANCE and not factored(M[:GLANCE, :GLANCE], error[:GLANCE, :GLANCE], may_split):
            continue
        if form := factored(M[:-1, :-1], error[:-1, :-1], 0):
            if not with_squares or not f.offsets.any():
                return curved, form, with_squares
            # The offsets' share of the linear part is not in the rest, so the constant joins the squares.
            if whole := _with_offsets(f, variables, sign):
                return variables, whole, True
        elif may_split and not len(alone) and (form := factored(M, error, 1)) and (form.weights < 0).any():
            if not form.proved:
                reach = np.maximum(np.abs(model.box.lower), np.abs(model.box.upper))[curved]
                form = factored_in_box(M, error, reach) or form
            return variables, form, with_squares
    return None


def _with_offsets(f: Quadratics, variables: Indices, sign: float) -> Factored | None:
    return factored(*_matrix(replace(f, linear=sp.csr_array(f.linear.shape)), variables, sign, 0.0, True), 0)


def _matrix(
    f: Quadratics, variables: Indices, sign: float, constant: float, with_squares: bool
) -> tuple[Matrix, Matrix]:
    """The matrix in these variables, of which the last is the constant 1, and its error."""
    M = np.zeros((len(variables), len(variables)))
    M[np.searchsorted(variables, f.term_left), np.searchsorted(variables, f.term_right)] = sign * f.term_coef
    M[-1, :-1], M[-1, -1] = sign * f.linear.toarray()[0, variables[:-1]], constant
    M = 0.5 * (M + M.T)
    if not with_squares:
        return M, np.zeros(M.shape)
    G = np.column_stack([f.factors[:, variables[:-1]].toarray(), f.offsets])
    size = np.abs(M) + (np.abs(G).T * np.abs(f.square_weight)) @ np.abs(G)
    M = M + sign * (G.T * f.square_weight) @ G
    return 0.5 * (M + M.T), (len(G) + 8) * UNIT_ROUNDOFF * size
