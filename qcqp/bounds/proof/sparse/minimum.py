"""Two proofs of a sparse form's least value in a box: by the inertia of a factor, and by dominance."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.bounds.proof.assembly import DATA_ERROR, TERM_ERROR
from qcqp.bounds.proof.definiteness import ROUNDED_UP, UNDERFLOW
from qcqp.bounds.proof.sparse.elimination_plan import Plan
from qcqp.bounds.proof.sparse.factor import Factor, factorise
from qcqp.bounds.proof.sparse.form import SparseForm, absolute
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Sparse, Vector
from qcqp.runtime.budget import Budget

# A variable within this distance of the centre pays for its rounding errors; the others need a margin.
NEAR = 100.0
# The first margin, in roundoffs for each entry of a row. A second factorisation follows if it is too small.
FIRST_MARGIN = 256
# Jacobi steps towards the weights under which an H-matrix is diagonally dominant.
BALANCING_STEPS = 30


class FactoredMinimum(NamedTuple):
    value: float
    rounding: float  # about how much of the value the margins took
    d: Vector  # about where the form is least
    factor: Factor


def factored_minimum(form: SparseForm, reach: Vector, plan: Plan, budget: Budget) -> FactoredMinimum | None:
    """A lower limit of the form where `|d| <= reach`, or None unless it is convex within rounding."""
    K, diagonal, error = _bordered(form)
    k, negatives = len(reach), int(np.count_nonzero(form.squares.weight > 0)) if form.squares else 0
    reach = np.concatenate([reach, np.full(len(diagonal) - k - 1, np.inf), [1.0]])
    near, margin = reach <= NEAR, np.zeros(len(reach))
    if not near.all():
        size = (
            absolute(K) @ np.ones(len(reach)) + np.abs(diagonal) + np.abs(np.pad(form.q, (0, len(reach) - k)))
        )
        margin[~near] = (2 * error + FIRST_MARGIN * UNIT_ROUNDOFF * (np.diff(K.indptr) + 1) * size)[~near]
    for _ in range(2):
        factor = factorise(K, diagonal - margin, plan, negatives, budget)
        if factor is None:
            return None
        needed = ROUNDED_UP * (error + factor.error + 2 * UNIT_ROUNDOFF * (np.abs(diagonal) + margin))
        if (needed <= margin)[~near].all():
            paid = ROUNDED_UP * (needed[near] @ reach[near] ** 2) + 4 * UNIT_ROUNDOFF * abs(factor.corner)
            v, value = factor.stationary_point(), float(factor.corner - paid)
            least = FactoredMinimum(value, float(paid + margin @ v**2), v[:k], factor)
            return least if math.isfinite(value + least.rounding) else None
        margin[~near] = np.maximum(margin, 4 * needed)[~near]
        del factor
    return None


def _bordered(form: SparseForm) -> tuple[Sparse, Vector, Vector]:
    """Off-diagonal part, diagonal and errors of a matrix whose Schur complement is the form's.

    Each wide square `w (gᵀv)²` gets the row g and the diagonal entry `-1 / w`. The constant comes last.
    """
    k, blocks, last = len(form.q), [form.off], form.q
    diagonal, error = np.append(form.diagonal, form.r), form.error + 8 * UNIT_ROUNDOFF * _affine_sizes(form)
    if form.squares:
        G, offset, doubt, weight = form.squares
        typical = float(np.median(form.row_sizes)) or 1.0
        unit = np.exp2(np.round(np.log2(typical / np.sqrt(G.power(2) @ np.ones(k)))))
        G, offset, doubt = sp.csr_array(G.multiply(unit[:, None])), unit * offset, unit * doubt
        corner, slip = -(unit**2) / weight, DATA_ERROR * UNIT_ROUNDOFF * absolute(G)
        own = slip @ np.ones(k) + doubt + TERM_ERROR * UNIT_ROUNDOFF * np.abs(corner)
        error = np.concatenate([error[:-1] + np.ones(len(weight)) @ slip, own, [error[-1] + doubt.sum()]])
        diagonal, last = np.concatenate([form.diagonal, corner, [form.r]]), np.append(last, offset)
        blocks.append(G)
    held = np.flatnonzero(last)
    lengths = np.concatenate([[0], *(np.diff(block.indptr) for block in blocks), [len(held)]])
    values = np.concatenate([*(block.data for block in blocks), last[held]])
    columns = np.concatenate([*(block.indices for block in blocks), held])
    return sp.csr_array((values, columns, np.cumsum(lengths)), (len(diagonal),) * 2), diagonal, error


def _affine_sizes(form: SparseForm) -> Vector:
    return np.append(np.abs(form.q), np.abs(form.q).sum() + abs(form.r))


def dominated_minimum(form: SparseForm, low: Vector, high: Vector) -> float:
    """A lower limit of the form in a box, by scaled Gershgorin discs. It takes a few passes over the data.

    Convex wide squares are dropped, and every other product is bounded by the squares of its two factors.
    """
    size, k = absolute(form.off), len(low)
    concave = form.squares and form.squares.take(form.squares.weight < 0)

    def coupling(s: Vector) -> Vector:
        total = np.append(size @ s, 0.0)
        if concave:
            G, offset = absolute(concave.G), np.abs(concave.offset) + concave.doubt
            pull = -concave.weight * (G @ s + offset)
            total += np.append(pull @ G, pull @ offset)
        return total

    share = 2 * (k + (len(concave.weight) if concave else 0) + TERM_ERROR) * UNIT_ROUNDOFF
    error = ROUNDED_UP * (form.error + 8 * UNIT_ROUNDOFF * _affine_sizes(form)) + UNDERFLOW

    def proved(s: Vector) -> float:
        loss = (1 + share) * (coupling(s) / np.append(s, 1.0) + error)
        curvature = form.diagonal - loss[:-1] - 4 * UNIT_ROUNDOFF * (np.abs(form.diagonal) + loss[:-1])
        parts = np.append(_parabola_minima(curvature, form.q, low, high), [form.r, -loss[-1]])
        value = float(parts.sum() - share * np.abs(parts).sum())
        return value if math.isfinite(value) else -math.inf

    free = ~np.isfinite(high - low)
    s = np.where(free, 1.0, np.maximum(np.maximum(-low, high), 1e-30))
    value = proved(s)
    if free.any() and (form.diagonal[free] > 0).all():
        for _ in range(BALANCING_STEPS):
            s = np.where(free, 1.0 + (coupling(s)[:-1] + np.abs(form.q)) / form.diagonal, s)
        value = max(value, proved(s))
    return value


def _parabola_minima(p: Vector, q: Vector, low: Vector, high: Vector) -> Vector:
    """Lower limits of `p d² + 2 q d` on intervals whose ends are a rounding off."""
    pad = 16 * UNIT_ROUNDOFF
    ends = np.array([low, high])
    values = p * ends**2 + 2 * q * ends - pad * (np.abs(p) * ends**2 + np.abs(2 * q * ends))
    at_ends = np.where(np.isfinite(values), values, -np.inf)
    vertex = -q / p
    beyond = pad * np.abs(vertex)
    convex = np.where(
        vertex + beyond < low,
        at_ends[0],
        np.where(vertex - beyond > high, at_ends[1], (1 + pad) * q * vertex),
    )
    return np.where(p > 0, convex, at_ends.min(axis=0))
