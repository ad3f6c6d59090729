"""The rows that a lifted relaxation is built from: the model's own, its domains, and products of bounds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.model.domains import Gaps
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics, Squares, Terms
from qcqp.runtime.arrays import Indices, Mask, Vector, max_by, owners, pointers, sum_by

# An integer with at most this many steps gets `(x - k)(x - k - 1) >= 0` for each. Wider ones gain little.
MAX_INTEGER_STEPS = 8
# An interval this many widths from zero is written about its middle, since expanding it would cancel.
FAR_INTERVAL = 16.0
# A product of bounds is left out if a row of the model implies it to this relative accuracy.
IMPLIED = 1e-9
# A bound beyond this is left out, since its products would overflow.
HUGE = 1e150


class Added(NamedTuple):
    rows: Quadratics
    lo: Vector
    hi: Vector

    @staticmethod
    def none(n: int) -> "Added":
        return Added(Quadratics.build(0, n), np.zeros(0), np.zeros(0))

    @staticmethod
    def of(model: Model) -> "Added":
        return Added(model.rows, model.lo, model.hi)

    @staticmethod
    def join(parts: Sequence["Added"]) -> "Added":
        rows, lo, hi = zip(*parts)
        return Added(Quadratics.stack(rows), np.concatenate(lo), np.concatenate(hi))

    def take(self, rows: Indices) -> "Added":
        return Added(self.rows.take(rows), self.lo[rows], self.hi[rows])

    def as_rows_of(self, model: Model) -> Model:
        """The model with these rows in place of its own."""
        return replace(model, rows=self.rows, lo=self.lo, hi=self.hi, row_labels=None, units=None)


@dataclass(frozen=True, eq=False)
class Tightened:
    """`model` is `scaled` with rows appended: products of bounds, bounds, gaps and cuts, in that order."""

    scaled: Model
    model: Model
    lifted: Mask  # the variables that appear in a product or a square
    lower: Vector  # the bounds that the relaxation keeps
    upper: Vector
    replaced: Mask  # rows that only bound one variable, and are left to `lower` and `upper`
    multiplied: Indices  # the variable of each product of bounds
    limited: Indices  # the variable of each linear bound
    is_tight: bool  # False for the plain relaxation, which also keeps affine equalities as mere rows
    cut_count: int = 0

    @property
    def order(self) -> int:
        """Of the lifted matrix."""
        return int(np.count_nonzero(self.lifted)) + 1

    @property
    def used_rows(self) -> Mask:
        return ~self.replaced & (np.isfinite(self.model.lo) | np.isfinite(self.model.hi))

    @property
    def cuts(self) -> Added:
        return Added.of(self.model).take(np.arange(self.model.m - self.cut_count, self.model.m))

    def with_cuts(self, cuts: Added) -> "Tightened":
        model, count = Added.join([Added.of(self.model), cuts]).as_rows_of(self.model), len(cuts.lo)
        return replace(
            self, model=model, replaced=np.pad(self.replaced, (0, count)), cut_count=self.cut_count + count
        )

    def without_cuts(self, dropped: Mask) -> "Tightened":
        """The mask has an entry for each cut."""
        kept = np.flatnonzero(np.append(np.ones(self.model.m - self.cut_count, bool), ~dropped))
        model = Added.of(self.model).take(kept).as_rows_of(self.model)
        return replace(self, model=model, replaced=self.replaced[kept], cut_count=int((~dropped).sum()))


def tightened(scaled: Model, tighten: bool, also_lifted: Mask | None = None) -> Tightened:
    """Without `tighten`, the paper's plain relaxation: every row as written, and bounds as linear rows."""
    lifted, domains = scaled.functions.is_nonlinear_variable, scaled.domains if tighten else scaled.declared
    lifted = lifted if also_lifted is None else lifted | also_lifted
    lower, upper = (scaled.box.lower, scaled.box.upper) if tighten else (domains.lower, domains.upper)
    lower, upper = np.where(lower < -HUGE, -np.inf, lower), np.where(upper > HUGE, np.inf, upper)
    rows, single = scaled.rows, np.diff(scaled.rows.support.indptr) == 1
    is_equality = scaled.lo == scaled.hi
    replaced = single & rows.is_affine & ~is_equality & scaled.is_domain_row & tighten

    def has_row(kind: Mask) -> Mask:
        return (single & kind) @ rows.support > 0

    fixed = (lower == upper) | (domains.lower == domains.upper)
    boxed = lifted & ~fixed & np.isfinite(upper - lower)
    two_valued = boxed & (domains.is_two_valued | domains.integer & (upper - lower == 1))
    product = boxed & (tighten | ~domains.is_interval)
    if tighten:
        two_valued &= ~(has_row(~rows.is_affine & is_equality) & scaled.domains.is_two_valued)
        product &= two_valued | ~_product_is_implied(scaled, lower, upper)
    linear = lifted & ~(boxed & (tighten | product)) & (np.isfinite(lower) | np.isfinite(upper)) | fixed
    linear &= ~has_row(rows.is_affine & is_equality)

    multiplied, limited = np.flatnonzero(product), np.flatnonzero(linear)
    gaps = _gaps(scaled, lifted & ~two_valued & ~fixed, lower, upper)
    model = scaled  # which keeps what it has computed, if no row is added
    if len(multiplied) or len(limited) or len(gaps.variable):
        exact = domains.is_two_valued | (domains.lower == domains.upper)  # the box's ends are padded
        low, high = (np.where(exact, domains.project(np.where(exact, e, 0.0)), e) for e in (lower, upper))
        boxes = Gaps(multiplied, low[multiplied], high[multiplied])
        parts = [
            Added.of(scaled),
            _products(scaled.n, boxes, two_valued[multiplied], True),
            Added(_coordinates(scaled.n, limited), low[limited], high[limited]),
            _products(scaled.n, gaps, np.ones(len(gaps.variable), bool), False),
        ]
        model = Added.join(parts).as_rows_of(scaled)
    replaced = np.append(replaced, np.zeros(model.m - scaled.m, bool))
    return Tightened(scaled, model, lifted, lower, upper, replaced, multiplied, limited, tighten)


def _coordinates(n: int, variables: Indices, slopes: Vector | None = None) -> Quadratics:
    count = len(variables)
    entries = np.ones(count) if slopes is None else slopes, variables, np.arange(count + 1)
    return Quadratics.build(count, n, linear=sp.csr_array(entries, (count, n)))


def _products(n: int, intervals: Gaps, at_least_zero: Mask, at_most_zero: bool) -> Added:
    """Rows on `(x - start)(x - end)`, which is negative inside the interval and positive outside."""
    variable, start, end = intervals
    middle, radius = 0.5 * (start + end), 0.5 * (end - start)
    is_far = np.abs(middle) > FAR_INTERVAL * (end - start)
    far, near = np.flatnonzero(is_far), np.flatnonzero(~is_far)
    rows = Quadratics.build(
        len(variable),
        n,
        Terms(near, variable[near], variable[near], np.ones(len(near))),
        Squares(far, np.ones(len(far)), _coordinates(n, variable[far]).linear, -middle[far]),
        _coordinates(n, variable, np.where(is_far, 0.0, -(start + end))).linear,
    )
    side = np.where(is_far, radius**2, -start * end)
    return Added(rows, np.where(at_least_zero, side, -np.inf), np.where(at_most_zero, side, np.inf))


def _gaps(scaled: Model, wanted: Mask, lower: Vector, upper: Vector) -> Gaps:
    """The gaps within the bounds that no row of the model states already."""
    declared = scaled.declared
    narrow = np.flatnonzero(wanted & declared.integer & (upper - lower <= MAX_INTEGER_STEPS))
    variable = np.repeat(narrow, (upper - lower)[narrow].astype(np.int64))
    ptr = pointers(variable, scaled.n)
    start = lower[variable] + np.arange(len(variable)) - ptr[owners(ptr)]
    variable, start, end = Gaps.join(declared.inner_gaps, Gaps(variable, start, start + 1))
    inside = wanted[variable] & (end > lower[variable]) & (start < upper[variable])
    return Gaps(variable[inside], start[inside], end[inside])


def _product_is_implied(scaled: Model, lower: Vector, upper: Vector) -> Mask:
    """Where one row, such as `x**2 == 1` or a ball, already confines `X[j, j]` as the bounds' product would.

    Such a row is a sum of parabolas of one sign, so each of them can rise only by the row's slack.
    """
    rows = scaled.rows
    alone = np.diff(rows.factors.indptr) == 1
    coupled = sum_by(rows.term_row, rows.term_left != rows.term_right, rows.count)
    coupled += sum_by(rows.square_row, ~alone, rows.count)
    chosen = np.flatnonzero((coupled == 0) & ~rows.is_affine)
    rows = rows.take(chosen)
    owner, variable = owners(rows.support.indptr), rows.support.indices
    slope = rows.jacobian_entries(np.zeros(rows.n))
    curvature = 0.5 * (rows.jacobian_entries(np.ones(rows.n)) - slope)
    with np.errstate(all="ignore"):
        vertex, sign = -0.5 * slope / curvature, np.sign(sum_by(owner, curvature, rows.count))
        one_sign = sum_by(owner, curvature * sign[owner] <= 0, rows.count) == 0
        extreme = rows.values(np.zeros(rows.n)) + sum_by(owner, 0.5 * slope * vertex, rows.count)
        slack = np.where(sign > 0, scaled.hi[chosen], scaled.lo[chosen]) - extreme
        radius = np.sqrt(slack[owner] / curvature)
        excess = np.maximum(lower[variable] - (vertex - radius), vertex + radius - upper[variable])
        implied = one_sign[owner] & np.isfinite(radius) & (excess <= IMPLIED * radius)
    return max_by(variable, implied.astype(float), scaled.n) > 0
