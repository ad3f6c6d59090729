"""Interval arithmetic, and the ranges of functions and of their slopes term by term.

Nothing here is rounded outward, so ties are seen. Proofs use `propagation.py`, which pads these results.
"""

from typing import TypeAlias

import numpy as np

from qcqp.model.domains import Domains
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Indices, Sparse, Vector, owners, sum_by

Range: TypeAlias = tuple[Vector, Vector]


def at(x: Range, index: Indices) -> Range:
    return x[0][index], x[1][index]


def times(factor: Vector, x: Range) -> Range:
    one, other = factor * x[0], factor * x[1]
    return np.minimum(one, other), np.maximum(one, other)


@np.errstate(invalid="ignore")
def product(x: Range, y: Range) -> Range:
    corners = np.array([a * b for a in x for b in y])
    corners[np.isnan(corners)] = 0.0  # zero times an infinite end
    return corners.min(axis=0), corners.max(axis=0)


def square(x: Range) -> Range:
    return np.minimum(np.maximum(0.0, x[0]), x[1]) ** 2, np.maximum(x[0] ** 2, x[1] ** 2)


def affine_ranges(matrix: Sparse, constant: Vector, domains: Domains) -> Range:
    row, count = owners(matrix.indptr), len(constant)
    least, most = times(matrix.data, at(domains.ends, matrix.indices))
    return constant + sum_by(row, least, count), constant + sum_by(row, most, count)


def term_ranges(f: Quadratics, domains: Domains) -> Range:
    """Of each function's sum of terms."""
    left, right = at(domains.ends, f.term_left), at(domains.ends, f.term_right)
    least, most = product(left, right)
    least, most = times(f.term_coef, (np.where(f.term_left == f.term_right, square(left)[0], least), most))
    return sum_by(f.term_row, least, f.count), sum_by(f.term_row, most, f.count)


def square_ranges(f: Quadratics, domains: Domains) -> Range:
    """Of each function's sum of squares."""
    least, most = times(f.square_weight, square(affine_ranges(f.factors, f.offsets, domains)))
    return sum_by(f.square_row, least, f.count), sum_by(f.square_row, most, f.count)


def value_ranges(f: Quadratics, domains: Domains) -> Range:
    low, high = affine_ranges(f.linear, f.constant, domains)
    for items, ranges in (f.term_coef, term_ranges), (f.offsets, square_ranges):
        if len(items):
            least, most = ranges(f, domains)
            low, high = low + least, high + most
    return low, high


def slope_ranges(f: Quadratics, domains: Domains) -> tuple[Indices, Indices, Range]:
    """For each place where a variable occurs: the function, the variable, and the slope that it adds."""
    left, right = at(domains.ends, f.term_left), at(domains.ends, f.term_right)
    # Between two values only the chord matters, and a square's is its slope at their middle.
    chord = np.flatnonzero((f.term_left == f.term_right) & domains.is_two_valued[f.term_left])
    middle = 0.5 * (left[0][chord] + left[1][chord])
    for end in (*left, *right):
        end[chord] = middle
    inner, owner = affine_ranges(f.factors, f.offsets, domains), f.factor_square
    parts = [
        (f.linear.data, f.linear.data),
        times(f.term_coef, right),
        times(f.term_coef, left),
        times(2 * f.square_weight[owner] * f.factors.data, at(inner, owner)),
    ]
    return (
        np.concatenate([f.linear_row, f.term_row, f.term_row, f.square_row[owner]]),
        np.concatenate([f.linear.indices, f.term_left, f.term_right, f.factors.indices]),
        (np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])),
    )
