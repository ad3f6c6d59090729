"""One variable that is not fixed, with any rows and any domain: intervals in exact arithmetic."""

import math
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from qcqp.bounds.relaxation import Relaxation
from qcqp.bounds.tractable.answers import feasible_near, infeasible, solved, unbounded
from qcqp.model.lines import Parabola, along, is_affordable
from qcqp.model.model import Model
from qcqp.model.propagation import DATA_SLACK
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Vector
from qcqp.runtime.budget import Budget

End: TypeAlias = Fraction | float  # a float only if infinite
Interval: TypeAlias = tuple[End, End]

CASE = "one variable"
# Data is rounded, and `0.1 k <= 0.3` must allow k = 3. Each row is loosened by this share of its terms.
ROUNDING = 16 * UNIT_ROUNDOFF
ROOT_BITS = 128


def solve_one_variable(model: Model, tol: float, budget: Budget) -> Relaxation | None:
    pinning = np.where(model.lo == model.hi, 1.0, 0.5) @ model.rows.is_affine
    if np.count_nonzero(model.declared.lower < model.declared.upper) - pinning > 1:
        return None
    moving = model.domains.lower < model.domains.upper
    if np.count_nonzero(moving) > 1 or not is_affordable(model.functions, budget):
        return None
    scaled, j = model.scaled, int(moving.argmax())
    axis = (np.arange(model.n) == j).astype(float)
    origin = np.where(axis, 0.0, scaled.domains.lower)
    *rows, (a, b, c) = along(scaled.functions, origin, [Fraction(v) for v in axis])
    sizes = scaled.functions.sizes(origin) + np.abs(scaled.functions.constant)
    if not np.isfinite(sizes).all():
        return None

    pieces = _feasible_set(scaled, j, rows, sizes, ROUNDING)
    if not pieces:
        return None if _feasible_set(scaled, j, rows, sizes, DATA_SLACK) else infeasible(model, CASE)
    for sign, near, far in ((-1, *pieces[0][::-1]), (1, *pieces[-1])):
        if far == sign * math.inf and (a or sign * b) < 0:
            x = origin + sign * float(max(2 * sign * near, 0) + 1) * axis
            return unbounded(model, CASE, x, sign * axis) if scaled.assess(x).feasible else None

    vertex = -b / (2 * a) if a > 0 else Fraction(0)
    inner = [Fraction(round(vertex)) if scaled.declared.integer[j] else vertex]
    candidates = [s for lo, hi in pieces for s in (lo, hi, *inner) if lo <= s <= hi and abs(s) != math.inf]
    least, best = min(((a * s + b) * s + c, s) for s in candidates)
    bound = math.nextafter(float(least) - ROUNDING * sizes[-1], -math.inf)
    point = feasible_near(model, scaled.domains.project(origin + float(best) * axis), budget)
    return None if point is None else solved(model, CASE, bound, point, np.zeros(model.m), tol)


def _feasible_set(model: Model, j: int, rows: list[Parabola], sizes: Vector, slack: float) -> list[Interval]:
    """Sorted intervals that hold every feasible value of variable j."""
    domain = model.declared.take(np.array([j]))
    gaps: list[Interval] = [
        (_exact(start), _exact(end))
        for start, end in zip([-math.inf, *domain.piece_hi], [*domain.piece_lo, math.inf])
    ]
    for (a, b, c), lo, hi, size in zip(rows, model.lo, model.hi, sizes):
        for sign, side in ((1, hi), (-1, lo)):
            if math.isfinite(side):
                room = Fraction(slack * (size + abs(side)))
                gaps += _where_missed(sign * a, sign * b, sign * (c - Fraction(side)) - room, Fraction(slack))
    pieces: list[Interval] = []
    covered: End = -math.inf
    for start, end in sorted(gaps):
        if covered <= start and start != -math.inf and covered != math.inf:
            pieces.append((covered, start))
        covered = max(covered, end)
    if domain.integer[0]:
        pieces = [(-_floor(-lo), _floor(hi)) for lo, hi in pieces]
    return [(lo, hi) for lo, hi in pieces if lo <= hi]


def _where_missed(a: Fraction, b: Fraction, c: Fraction, slack: Fraction) -> list[Interval]:
    """Open intervals on which `a s² + b s + c` is positive, even if a and b each err by this share."""
    below, above = (_where_positive(a - slack * abs(a), b * (1 + error), c) for error in (-slack, slack))
    common = ((max(one[0], other[0]), min(one[1], other[1])) for one in below for other in above)
    return [(start, end) for start, end in common if start < end]


def _where_positive(a: Fraction, b: Fraction, c: Fraction) -> list[Interval]:
    """Open intervals on which `a s² + b s + c > 0`. Irrational ends are rounded inward."""
    everywhere: list[Interval] = [(-math.inf, math.inf)]
    if not a:
        if not b:
            return everywhere if c > 0 else []
        return [(-c / b, math.inf)] if b > 0 else [(-math.inf, -c / b)]
    centre = -b / (2 * a)
    squared = centre**2 - c / a
    if squared < 0:
        return everywhere if a > 0 else []
    root = math.isqrt(squared.numerator * squared.denominator << 2 * ROOT_BITS)
    radius = Fraction(root + (a > 0), squared.denominator << ROOT_BITS)
    if a > 0:
        return [(-math.inf, centre - radius), (centre + radius, math.inf)]
    return [(centre - radius, centre + radius)] if radius else []


def _exact(end: float) -> End:
    return Fraction(end) if math.isfinite(end) else float(end)


def _floor(end: End) -> End:
    return Fraction(math.floor(end)) if isinstance(end, Fraction) else end
