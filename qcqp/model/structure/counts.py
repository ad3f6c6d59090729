"""Rows that limit how many of some two-valued variables are chosen."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Indices, Mask, Sparse, Vector, max_by, owners, sum_by

# Numbers that agree to this share were meant to be equal.
SAME = 1e-9


class Counts(NamedTuple):
    """Group g must have from `least[g]` to `most[g]` of its members chosen. All members are two-valued."""

    members: Sparse  # groups by variables
    least: Vector
    most: Vector
    chosen: Vector  # per variable: its value when it is chosen, and when it is not
    unchosen: Vector
    uncounted: Mask  # per variable: whether a row that no group stands for holds it


class _Groups(NamedTuple):
    """Group g says `least[g] <= signs[g] @ z <= most[g]` of z in {0, 1}, on behalf of row `row[g]`."""

    signs: Sparse
    least: Vector
    most: Vector
    row: Indices


def find_counts(model: Model) -> Counts:
    """Cardinality, one-hot and conflict rows, as limits on how many of some variables are chosen."""
    domains = model.domains
    two = domains.is_two_valued
    rows = np.flatnonzero(model.rows.support @ ~two == 0)
    lower, upper = np.where(two, domains.lower, 0.0), np.where(two, domains.upper, 0.0)
    parts = _binary_groups(model.rows.take(rows), model.lo[rows], model.hi[rows], lower, upper - lower)
    signs = sp.vstack([part.signs for part in parts], format="csr")
    least, most, row = (np.concatenate(column) for column in list(zip(*parts))[1:])

    # Turn groups so that most signs are positive, then variables whose signs are all negative.
    balance = signs.sum(axis=1)
    turned = (balance < 0) | (balance == 0) & np.isinf(most)
    least, most = np.where(turned, -most, least), np.where(turned, -least, most)
    group = owners(signs.indptr)
    negative = (signs.data < 0) != turned[group]
    complemented = two & (sum_by(signs.indices, negative, model.n) > 0)
    complemented &= sum_by(signs.indices, ~negative, model.n) == 0
    shift = sum_by(group, negative, len(row))
    usable = sum_by(group, negative & ~complemented[signs.indices], len(row)) == 0

    counted = np.zeros(model.m, bool)
    counted[rows[row]] = True
    counted[rows[row[~usable]]] = False
    return Counts(
        abs(signs)[usable],
        np.maximum(least + shift, 0.0)[usable],
        (most + shift)[usable],
        np.where(complemented, lower, upper),
        np.where(complemented, upper, lower),
        ~counted @ model.rows.support > 0,
    )


def _binary_groups(f: Quadratics, lo: Vector, hi: Vector, lower: Vector, span: Vector) -> list[_Groups]:
    """The groups among rows of two-valued variables `x = lower + span * z`."""
    support = f.support
    row, variable, width = owners(support.indptr), support.indices, np.diff(support.indptr)
    base = f.values(lower)
    step = span[variable]
    alone = step * (f.jacobian_entries(lower) + step * curvatures(f))  # the change when only this z is 1
    room = SAME * (f.sizes(lower) + f.sizes(lower + span) + sum_by(row, np.abs(alone), f.count))
    cross = f.term_left != f.term_right
    products = sum_by(f.term_row, cross, f.count) > 0
    wide_squares = sum_by(f.square_row, np.diff(f.factors.indptr) > 1, f.count) > 0

    affine = np.flatnonzero(~products & ~wide_squares)
    flips = sp.csr_array((alone, variable, support.indptr), support.shape)
    linear = _equal_weights(flips[affine], (lo - base)[affine], (hi - base)[affine], affine)
    squared = _squared_sums(f, lo, hi, lower, span)
    left = np.ones(f.count, bool)
    left[linear.row] = left[squared.row] = False

    # Any other row of two variables is the list of the corners that it forbids.
    pairs = np.flatnonzero(left & (width == 2))
    one, other = support.indptr[pairs], support.indptr[pairs] + 1
    both = f.values(lower + span)[pairs]
    corners = {(-1, -1): base[pairs], (1, -1): base[pairs] + alone[one], (1, 1): both}
    corners[-1, 1] = base[pairs] + alone[other]
    groups = [linear, squared]
    for signs, value in corners.items():
        out = (value < (lo - room)[pairs]) | (value > (hi + room)[pairs])
        groups.append(_never_both(variable[one[out]], variable[other[out]], signs, pairs[out], f.n))

    # A sum of products of one sign that has no room to change forbids each product.
    rising, falling = (sum_by(f.term_row, cross & (s * f.term_coef > 0), f.count) > 0 for s in (1, -1))
    full = np.where(rising, ~falling & (hi - base <= room), base - lo <= room)
    summed = left & (width > 2) & ~wide_squares & full & (max_by(row, np.abs(alone), f.count) <= room)
    terms = cross & summed[f.term_row]
    return [*groups, _never_both(f.term_left[terms], f.term_right[terms], (1, 1), f.term_row[terms], f.n)]


def _squared_sums(f: Quadratics, lo: Vector, hi: Vector, lower: Vector, span: Vector) -> _Groups:
    """Rows such as `sum(x) ** 2 <= 1`, which hold one affine function in an interval."""
    lone = (np.diff(f.square_ptr) == 1) & (np.diff(f.term_ptr) == 0) & (np.diff(f.linear.indptr) == 0)
    rows = np.flatnonzero(lone)
    square = f.square_ptr[rows]
    limits = np.sort((np.array([lo[rows], hi[rows]]) - f.constant[rows]) / f.square_weight[square], axis=0)
    convex = (limits[0] <= 0) & (limits[1] >= 0)
    square, radius = square[convex], np.sqrt(limits[1, convex])
    factors = f.factors[square]
    inner = factors @ lower + f.offsets[square]
    factors.data *= span[factors.indices]
    return _equal_weights(factors, -radius - inner, radius - inner, rows[convex])


def _equal_weights(weights: Sparse, lo: Vector, hi: Vector, rows: Indices) -> _Groups:
    """Those of the rows `lo <= weights @ z <= hi` whose weights differ only in sign."""
    row, size = owners(weights.indptr), np.abs(weights.data)
    unit = max_by(row, size, len(rows))
    equal = (unit > 0) & (sum_by(row, size < (1 - SAME) * unit[row], len(rows)) == 0)
    room = SAME * np.diff(weights.indptr)[equal]
    least, most = np.ceil(lo[equal] / unit[equal] - room), np.floor(hi[equal] / unit[equal] + room)
    return _Groups(weights[equal].sign(), least, most, rows[equal])


def _never_both(one: Indices, other: Indices, signs: tuple[int, int], rows: Indices, n: int) -> _Groups:
    count = len(rows)
    entries = np.tile(np.array(signs, float), count), np.column_stack([one, other]).ravel()
    matrix = sp.csr_array((*entries, 2 * np.arange(count + 1)), (count, n))
    return _Groups(matrix, np.full(count, -np.inf), np.full(count, signs.count(1) - 1.0), rows)


def curvatures(f: Quadratics) -> Vector:
    """The coefficient of each variable's square, in the order of `f.support`'s entries."""
    keys = owners(f.support.indptr) * f.n + f.support.indices
    pure = f.term_left == f.term_right
    row = np.concatenate([f.term_row[pure], f.square_row[f.factor_square]])
    variable = np.concatenate([f.term_left[pure], f.factors.indices])
    coef = np.concatenate([f.term_coef[pure], f.square_weight[f.factor_square] * f.factors.data**2])
    return sum_by(np.searchsorted(keys, row * f.n + variable), coef, len(keys))
