"""Multiplying cuts out into rows that hold despite rounding. appendix_notes/cuts.md has the proof."""

import numpy as np
import scipy.sparse as sp

from qcqp.bounds.cuts.candidates import Candidates, Space
from qcqp.bounds.lifted.tightening import Added
from qcqp.model.quadratics import Quadratics, Terms
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Indices, Mask, Vector, gather, max_by, owners, sum_by

# Products of three multiples of 1 / GRID add up exactly while the sum of their sizes is below EXACT_SUM.
GRID, EXACT_SUM = 2.0**8, 2.0**28
# Error bounds are multiplied by this, which covers the rounding in their own sums.
MARGIN = 1.01
# Covers products that underflow.
UNDERFLOW = 1e-290


def expanded(space: Space, cuts: Candidates) -> Added:
    """The cuts as rows over all variables, each with its largest coefficient near 1."""
    count, n = len(cuts.side), space.model.n
    row, left, right, coef, error = _coefficients(cuts)
    if cuts.is_equality:  # a factor times one variable, in which nothing is rounded
        pad = np.zeros(count)
    else:
        pad, (extra_row, place, extra) = _padding(space, count, row, left, right, error)
        row, coef = np.append(row, extra_row), np.append(coef, extra)
        left, right = np.append(left, place), np.append(right, place)

    is_constant, is_term = right == 0, left > 0
    is_linear = ~is_constant & ~is_term
    side = cuts.side - sum_by(row[is_constant], coef[is_constant], count)
    if not cuts.is_equality:
        side -= MARGIN * pad + 4 * UNIT_ROUNDOFF * (np.abs(side) + pad)
    largest = max_by(row[~is_constant], np.abs(coef[~is_constant]), count)
    gain = np.ldexp(1.0, 1 - np.frexp(largest)[1])
    coef, side, variable = coef * gain[row], side * gain, np.append(0, space.variables)
    rows = Quadratics.build(
        count,
        n,
        Terms(row[is_term], variable[left[is_term]], variable[right[is_term]], coef[is_term]),
        linear=sp.csr_array((coef[is_linear], (row[is_linear], variable[right[is_linear]])), (count, n)),
    )
    return Added(rows, side, side if cuts.is_equality else np.full(count, np.inf))


def _coefficients(cuts: Candidates) -> tuple[Indices, Indices, Indices, Vector, Vector]:
    """Each monomial's cut, its two coordinates in order, its coefficient, and a bound on that one's error."""
    table, order = cuts.table, cuts.table.shape[1]
    ptr, first = gather(table.indptr, cuts.left)
    product = owners(ptr)
    ptr, second = gather(table.indptr, cuts.right[product])
    product, first = product[owners(ptr)], first[owners(ptr)]
    parts = cuts.weight[product], table.data[first], table.data[second]
    terms, i, j = parts[0] * parts[1] * parts[2], table.indices[first], table.indices[second]
    key = (cuts.owner[product] * order + np.minimum(i, j)) * order + np.maximum(i, j)
    keys, slot, summands = np.unique(key, return_inverse=True, return_counts=True)

    def total(values: Vector | Mask) -> Vector:
        return sum_by(slot, values, len(keys))

    size = total(np.abs(terms))
    on_grid = np.logical_and.reduce([part * GRID == np.rint(part * GRID) for part in parts])
    only_shifted = np.sum([np.abs(np.frexp(part)[0]) == 0.5 for part in parts], axis=0) >= 2
    exact = (total(~on_grid) == 0) & (size < EXACT_SUM)
    exact |= (summands == 1) & (total(only_shifted) == 1) & (size > UNDERFLOW)
    error = np.where(exact, 0.0, MARGIN * (summands + 1) * UNIT_ROUNDOFF * size + UNDERFLOW)
    row, pair = np.divmod(keys, order * order)
    return row, pair // order, pair % order, total(terms), error


def _padding(
    space: Space, count: int, row: Indices, left: Indices, right: Indices, error: Vector
) -> tuple[Vector, tuple[Indices, Indices, Vector]]:
    """A constant and multiples of unbounded variables' squares, which together exceed each cut's error."""
    reach = np.append(1.0, np.maximum(np.abs(space.lower), np.abs(space.upper)))
    wrong = np.flatnonzero(error)
    row, place = np.tile(row[wrong], 2), np.append(left[wrong], right[wrong])
    half, bounded = np.tile(0.5 * error[wrong], 2), np.isfinite(reach[place])
    pad = sum_by(row[bounded], half[bounded] * reach[place[bounded]] ** 2, count)
    keys, slot = np.unique(row[~bounded] * space.order + place[~bounded], return_inverse=True)
    return pad, (keys // space.order, keys % space.order, MARGIN * sum_by(slot, half[~bounded], len(keys)))
