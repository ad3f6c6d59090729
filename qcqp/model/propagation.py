"""Bounds on the variables that follow from the rows, by interval arithmetic rounded outward.

A row is a sum of parts: `p x² + q x` for each variable, products `c x y`, and squares. Each part must lie
within the row's sides less the range of the others, and that narrows its own variables.
"""

from typing import NamedTuple

import numpy as np

from qcqp.model.domains import Domains
from qcqp.model.intervals import Range, at, product, square, times
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Indices, Mask, Vector, max_by, sum_by

# Each round carries a bound through one more row, and costs about 30 passes over the nonzeros.
MAX_ROUNDS = 12
# A round that narrows no interval by this share ends the propagation.
WORTHWHILE = 0.02
# Bounds must cross, or pass a domain's value, by this share to exclude it. Data is rounded too.
DATA_SLACK = 1e-6
# Covers the few roundings in one formula.
PAD = 8 * UNIT_ROUNDOFF

_NONE: Range = np.zeros(0), np.zeros(0)


class Box(NamedTuple):
    """`lower <= x <= upper` at every feasible point. If `infeasible`, it is proved that there is none."""

    lower: Vector
    upper: Vector
    infeasible: bool = False

    def rescaled(self, unit: Vector) -> "Box":
        return Box(self.lower / unit, self.upper / unit, self.infeasible)


def propagate(rows: Quadratics, lo: Vector, hi: Vector, domains: Domains) -> Box:
    box = Box(domains.lower, domains.upper)
    if not rows.count:
        return box
    parts = _Parts(rows)
    with np.errstate(all="ignore"):
        for _ in range(MAX_ROUNDS):
            lower, upper = _snapped(domains, parts.narrowed((box.lower, box.upper), (lo, hi)))
            if (lower > upper).any():
                clearly = lower - upper > DATA_SLACK * (np.abs(lower) + np.abs(upper))
                return box._replace(infeasible=bool((clearly | (lower == np.inf) | (upper == -np.inf)).any()))
            opened = (np.isinf(box.lower) != np.isinf(lower)) | (np.isinf(box.upper) != np.isinf(upper))
            shrunk = upper - lower < (1 - WORTHWHILE) * (box.upper - box.lower)
            box = Box(lower, upper)
            if not (opened | shrunk).any():
                break
    return box


def function_ranges(functions: Quadratics, box: Range) -> Range:
    """Limits of each function over the box, rounded outward."""
    parts = _Parts(functions)
    with np.errstate(all="ignore"):
        low, high = _total(parts.row, parts.ranges(box)[0], functions.constant)
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


class _Parts:
    def __init__(self, rows: Quadratics) -> None:
        self.rows = rows
        pure = rows.term_left == rows.term_right
        self.left, self.right, self.coef = (
            rows.term_left[~pure],
            rows.term_right[~pure],
            rows.term_coef[~pure],
        )
        pure_keys = rows.term_row[pure] * rows.n + rows.term_left[pure]
        keys, slot = np.unique(
            np.concatenate([pure_keys, rows.linear_row * rows.n + rows.linear.indices]), return_inverse=True
        )
        single_row, self.variable = np.divmod(keys, max(rows.n, 1))
        self.p = sum_by(slot[: len(pure_keys)], rows.term_coef[pure], len(keys))
        self.q = sum_by(slot[len(pure_keys) :], rows.linear.data, len(keys))
        self.row = np.concatenate([single_row, rows.term_row[~pure], rows.square_row])
        self.splits = np.cumsum([len(keys), len(self.coef)])

    def ranges(self, box: Range) -> tuple[Range, Range, Range]:
        """Those of the parts, of the squares' affine terms, and of those terms' entries."""
        rows = self.rows
        ranges, inner, entries = [_NONE], _NONE, _NONE
        if len(self.variable):
            ranges.append(_parabola(self.p, self.q, at(box, self.variable)))
        if len(self.coef):
            ranges.append(_times(self.coef, product_range(at(box, self.left), at(box, self.right))))
        if len(rows.offsets):
            entries = _times(rows.factors.data, at(box, rows.factors.indices))
            inner = _total(rows.factor_square, entries, rows.offsets)
            ranges.append(_times(rows.square_weight, _square(inner)))
        parts = np.concatenate([r[0] for r in ranges]), np.concatenate([r[1] for r in ranges])
        return parts, inner, entries

    def narrowed(self, box: Range, sides: Range) -> Range:
        rows = self.rows
        parts, inner, entries = self.ranges(box)
        allowed = _allowed(self.row, parts, rows.constant, sides)
        first, second = self.splits
        singles, products, squares = zip(*((end[:first], end[first:second], end[second:]) for end in allowed))

        found = []
        if len(self.variable):
            found.append((self.variable, _parabola_inverse(self.p, self.q, singles, at(box, self.variable))))
        if len(self.coef):
            products = _times(1 / self.coef, products)
            found.append((self.left, quotient_range(products, at(box, self.right))))
            found.append((self.right, quotient_range(products, at(box, self.left))))
        if len(rows.offsets):
            inner = _root(_times(1 / rows.square_weight, squares), inner)
            entries = _allowed(rows.factor_square, entries, rows.offsets, inner)
            found.append((rows.factors.indices, _times(1 / rows.factors.data, entries)))
        lower, upper = box
        for variable, (low, high) in found:
            # An overflow, or inf - inf, tells nothing.
            low, high = np.where(np.isfinite(low), low, -np.inf), np.where(np.isfinite(high), high, np.inf)
            lower = np.maximum(lower, max_by(variable, low, rows.n, -np.inf))
            upper = np.minimum(upper, -max_by(variable, -high, rows.n, -np.inf))
        return lower, upper


def _snapped(domains: Domains, box: Range) -> Range:
    """The box shrunk to the values that the domains hold in it."""
    (lower, upper), whole = box, domains.integer
    if whole.any():
        below, above = (DATA_SLACK * np.maximum(1, np.abs(end)) for end in box)
        lower = np.where(whole, np.maximum(np.ceil(lower - below), domains.lower), lower)
        upper = np.where(whole, np.minimum(np.floor(upper + above), domains.upper), upper)
    lower, upper = lower + 0.0, upper + 0.0
    variable, start, end = domains.inner_gaps
    if not len(variable):
        return lower, upper
    margin = DATA_SLACK * np.maximum(np.abs(start), np.abs(end))
    inside = (lower[variable] > start + margin) & (lower[variable] < end)
    lower[variable[inside]] = end[inside]
    inside = (upper[variable] > start) & (upper[variable] < end - margin)
    upper[variable[inside]] = start[inside]
    return lower, upper


def _outward(low: Vector, high: Vector) -> Range:
    low, high = low - PAD * np.abs(low), high + PAD * np.abs(high)
    return np.fmax(low, -np.inf), np.fmin(high, np.inf)  # NaN tells nothing


def _times(factor: Vector, x: Range) -> Range:
    return _outward(*times(factor, x))


def product_range(x: Range, y: Range) -> Range:
    return _outward(*product(x, y))


def quotient_range(top: Range, y: Range) -> Range:
    signed = (y[0] > 0) | (y[1] < 0)
    if not signed.any():
        return np.full(len(signed), -np.inf), np.full(len(signed), np.inf)
    low, high = product_range(top, _outward(1 / y[1], 1 / y[0]))
    return np.where(signed, low, -np.inf), np.where(signed, high, np.inf)


def _square(x: Range) -> Range:
    return _outward(*square(x))


def _root(squared: Range, x: Range) -> Range:
    """The hull of the points of x whose square lies in the given range."""
    near, far = _outward(np.sqrt(np.maximum(squared[0], 0)), np.sqrt(np.maximum(squared[1], 0)))
    clear = (1 - DATA_SLACK) * near
    return np.where(x[0] > -clear, near, -far), np.where(x[1] < clear, -near, far)


def _shifted(x: Range, shift: Vector) -> Range:
    error = PAD * np.abs(shift)
    return _outward(x[0] + shift - error, x[1] + shift + error)


def _parabola(p: Vector, q: Vector, x: Range) -> Range:
    """The range of `p x² + q x`, which is `p ((x + c)² - c²)` with `c = q / 2p`."""
    if not p.any():
        return _times(q, x)
    c = q / (2 * p)
    curved = _times(p, _shifted(_square(_shifted(x, c)), -c * c))
    return curved if p.all() else _either(p == 0, _times(q, x), curved)


def _parabola_inverse(p: Vector, q: Vector, value: Range, x: Range) -> Range:
    if not p.any():
        return _times(1 / q, value)
    c = q / (2 * p)
    curved = _shifted(_root(_shifted(_times(1 / p, value), c * c), _shifted(x, c)), -c)
    return curved if p.all() else _either(p == 0, _times(1 / q, value), curved)


def _either(chosen: Mask, one: Range, other: Range) -> Range:
    return np.where(chosen, one[0], other[0]), np.where(chosen, one[1], other[1])


def _total(owner: Indices, parts: Range, constant: Vector) -> Range:
    """The range of each group's sum."""
    items = np.bincount(owner, minlength=len(constant))

    def lowest(low: Vector, constant: Vector) -> Vector:
        unbounded = np.isinf(low)
        total, error = _rounded_sums(owner, items, np.where(unbounded, 0.0, low), constant)
        return np.where(sum_by(owner, unbounded, len(items)) > 0, -np.inf, total - error)

    return lowest(parts[0], constant), -lowest(-parts[1], -constant)


def _allowed(owner: Indices, parts: Range, constant: Vector, sides: Range) -> Range:
    """The range left to each part if its group's sum is to lie between the sides."""
    items = np.bincount(owner, minlength=len(constant))
    is_alone = items[owner] == 1  # it is spared the error, so that x >= 0 gives exactly 0

    def lowest_others(low: Vector, constant: Vector) -> Vector:
        unbounded = np.isinf(low)
        finite = np.where(unbounded, 0.0, low)
        total, error = _rounded_sums(owner, items, finite, constant)
        others = np.where(is_alone, constant[owner], total[owner] - finite - error[owner])
        return np.where(sum_by(owner, unbounded, len(items))[owner] > unbounded, -np.inf, others)

    least = most = constant[owner]
    if not is_alone.all():
        least, most = lowest_others(parts[0], constant), -lowest_others(-parts[1], -constant)
    return _outward(sides[0][owner] - most, sides[1][owner] - least)


def _rounded_sums(owner: Indices, items: Indices, values: Vector, constant: Vector) -> tuple[Vector, Vector]:
    """Each group's sum, and a limit on its rounding error."""
    size = sum_by(owner, np.abs(values), len(items)) + np.abs(constant)
    return sum_by(owner, values, len(items)) + constant, (items + 8) * UNIT_ROUNDOFF * size
