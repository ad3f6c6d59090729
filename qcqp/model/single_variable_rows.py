"""Rows that hold one variable, such as `x >= 0` or `x**2 == 1`, read as part of its domain."""

from typing import Any

import numpy as np

from qcqp.model.domains import Domains, Gaps
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Indices, Mask, Vector, sum_by


def absorb(declared: Domains, rows: Quadratics, lo: Vector, hi: Vector) -> tuple[Domains, Mask]:
    """The domains that such rows leave, and which rows they now stand for.

    Rows that would leave a variable nothing stay ordinary rows, so that their violation is reported.
    """
    single = np.flatnonzero(np.diff(rows.support.indptr) == 1)
    variable = rows.support.indices[rows.support.indptr[single]].astype(np.int64)
    absorbed = np.zeros(rows.count, bool)
    if not len(single):
        return declared, absorbed
    origin, p, q, r = _coefficients(rows if len(single) == rows.count else rows.take(single))
    sides: Any = (variable, origin, p, q, r - hi[single]), (variable, origin, -p, -q, lo[single] - r)
    gaps = _where_positive(*(np.concatenate(both) for both in zip(*sides)))
    domains = declared.without(gaps)
    emptied = domains.is_empty
    if emptied.any():
        domains = declared.without(gaps.only(~emptied[gaps.variable]))
    absorbed[single] = ~emptied[variable]
    return domains, absorbed


def _coefficients(rows: Quadratics) -> tuple[Vector, Vector, Vector, Vector]:
    """Each row as `p t² + q t + r` in `t = x - origin`. The origin keeps `(x - 5e6)**2` accurate."""
    count, owner, slope = rows.count, rows.square_row, rows.factors.data
    origin = np.zeros(count)
    pure = sum_by(rows.term_row, rows.term_coef, count)
    linear = sum_by(rows.linear_row, rows.linear.data, count)
    if not len(owner):
        return origin, pure, linear, rows.constant
    origin[owner] = -rows.offsets / slope
    inner = slope * origin[owner] + rows.offsets
    p = pure + sum_by(owner, rows.square_weight * slope**2, count)
    q = linear + 2 * pure * origin + sum_by(owner, 2 * rows.square_weight * slope * inner, count)
    r = (
        rows.constant
        + (linear + pure * origin) * origin
        + sum_by(owner, rows.square_weight * inner**2, count)
    )
    return origin, p, q, r


@np.errstate(all="ignore")
def _where_positive(variable: Indices, origin: Vector, p: Vector, q: Vector, r: Vector) -> Gaps:
    """The open intervals of x on which `p t² + q t + r > 0`."""
    discriminant = q * q - 4 * p * r
    discriminant[np.abs(discriminant) <= 8 * UNIT_ROUNDOFF * q * q] = 0.0
    stable = -0.5 * (q + np.copysign(np.sqrt(discriminant), q))
    one = np.where(p == 0, -r / q, stable / p)
    other = np.where((p == 0) | (discriminant == 0), one, np.where(q == 0, -one, r / stable))
    small, large = origin + np.minimum(one, other), origin + np.maximum(one, other)

    crosses = np.isfinite(r) & np.where(p == 0, q != 0, discriminant >= 0)
    far = np.full(len(p), np.inf)
    cases = [
        (crosses & ((p > 0) | (p == 0) & (q < 0)), -far, small),
        (crosses & ((p > 0) | (p == 0) & (q > 0)), large, far),
        (crosses & (p < 0) & (small < large), small, large),
        (~crosses & (r > 0), -far, far),
    ]
    return Gaps.join(*(Gaps(variable[case], start[case], end[case]) for case, start, end in cases))
