"""Units in which variables and functions are near 1, found from the data alone.

Each coefficient votes that its monomial is as large as the rest of its function. In logarithms the votes
are linear equations, solved by robust least squares. Rescaling a row or a variable shifts the solution by
exactly that factor, so the scaled model does not depend on the user's units. The one exception is a limit
such as `y >= 1e-9` or `x <= 1e9`, which gives way where the other data say that the sizes are nearer to 1.
"""

from typing import NamedTuple

import numpy as np

from qcqp.model.domains import Domains
from qcqp.model.propagation import Box
from qcqp.model.quadratics import Quadratics
from qcqp.model.votes import Votes, solve_votes
from qcqp.runtime.arrays import Indices, Mask, Vector, sum_by

# Units within this many powers of two of their block's median become equal, which keeps its geometry.
SAME_UNIT = 2.5
# A box this many powers of two wider than the votes is taken as a formality, not as the variable's size.
LOOSE_BOX = 5.0
# One this many powers of two narrower is the rounding around a variable that is fixed at zero.
VANISHING_BOX = 100.0
# A limit this many powers of two from 1 may only stand for "positive" or "no limit".
FORMAL_LIMIT = 16.0
# The share of its weight that such a limit keeps: enough to decide a unit that nothing else does.
FORMAL_WEIGHT = 1e-3
# Squares of units must stay far from overflow.
MAX_EXPONENT = 200


class Units(NamedTuple):
    """`x = variable * y`; row i is `row[i]` times the scaled row, and likewise the objective."""

    variable: Vector
    row: Vector
    objective: float

    def times(self, other: "Units") -> "Units":
        return Units(self.variable * other.variable, self.row * other.row, self.objective * other.objective)


class _Limits(NamedTuple):
    """The larger finite end of each interval."""

    size: Vector
    is_inequality: Mask
    is_ceiling: Mask  # it keeps the value from moving away from zero

    @staticmethod
    def of(lower: Vector, upper: Vector) -> "_Limits":
        below, above = (np.where(np.isfinite(end), np.abs(end), 0.0) for end in (lower, upper))
        return _Limits(
            np.maximum(below, above), lower < upper, np.where(above >= below, upper > 0, lower < 0)
        )

    def is_formal(self, slope: Vector | float) -> Mask:
        """Whether a limit is tiny, or a huge ceiling, beside the slope of what it limits."""
        far = 2**FORMAL_LIMIT
        return self.is_inequality & ((self.size < slope / far) | self.is_ceiling & (self.size / far > slope))


def choose_units(
    functions: Quadratics, lo: Vector, hi: Vector, domains: Domains, box: Box, blocks: Indices
) -> Units:
    """`functions` holds the rows and then the objective."""
    limits = _Limits.of(*(np.append(side - functions.constant[:-1], 0.0) for side in (lo, hi)))
    constant = limits.size
    variable = _power_of_two(_variable_exponents(functions, limits, domains, box, blocks))
    size = _function_sizes(functions.rescaled(np.ones(functions.count), variable))
    size = np.where(size > 0, size, np.where(constant > 0, constant, 1.0))
    unit = _power_of_two(np.log2(size))
    return Units(variable, unit[:-1], float(unit[-1]))


def _power_of_two(exponent: Vector) -> Vector:
    return np.exp2(np.clip(np.round(exponent), -MAX_EXPONENT, MAX_EXPONENT))


def _function_sizes(functions: Quadratics) -> Vector:
    """About the largest slope of each function in a direction of unit length, for x near 1."""
    count = functions.count
    widths = np.sqrt(sum_by(functions.factor_square, functions.factors.data**2, len(functions.offsets)))
    squares = functions.square_weight * widths**2
    parts = [
        (functions.term_row, functions.term_coef),
        (functions.square_row, squares),
        (functions.linear_row, functions.linear.data),
    ]
    return np.sqrt(sum(sum_by(owner, numbers**2, count) for owner, numbers in parts))


def _variable_exponents(
    functions: Quadratics, limits: _Limits, domains: Domains, box: Box, blocks: Indices
) -> Vector:
    with np.errstate(divide="ignore"):
        reach = np.log2(np.maximum(np.abs(box.lower), np.abs(box.upper)))
    bounded = np.isfinite(reach)
    exponent = np.where(bounded & ~domains.integer, reach, 0.0)
    free = np.flatnonzero(~(domains.integer | domains.is_discrete & bounded))
    if not len(free):
        return exponent
    known = np.where(bounded & domains.is_discrete, reach, 0.0)
    voted = _voted_exponents(_votes(functions, limits, domains), known, free)
    tight = bounded[free] & (reach[free] < voted + LOOSE_BOX) & (reach[free] > voted - VANISHING_BOX)
    exponent[free] = _evened(np.where(tight, reach[free], voted), blocks[free])
    return exponent


def _votes(f: Quadratics, limits: _Limits, domains: Domains) -> Votes:
    pure, constant = f.term_left == f.term_right, limits.size
    entry_row, entry_weight = f.square_row[f.factor_square], f.square_weight[f.factor_square]
    shifted, sided = np.flatnonzero(f.offsets), np.flatnonzero(constant)
    # Each kind: rows, coefficients, variables, and how a sum of k such terms grows with k.
    kinds = [
        (f.term_row[pure], f.term_coef[pure], [f.term_left[pure]] * 2, 1.0),
        (f.term_row[~pure], f.term_coef[~pure], [f.term_left[~pure], f.term_right[~pure]], 0.5),
        (entry_row, entry_weight * f.factors.data**2, [f.factors.indices] * 2, 1.0),
        (f.linear_row, f.linear.data, [f.linear.indices], 0.5),
        (f.square_row[shifted], f.square_weight[shifted] * f.offsets[shifted] ** 2, [], 1.0),
        (sided, constant[sided], [], 0.0),
    ]
    parts = []
    for row, coef, variables, growth in kinds:
        if not len(row) and row is not sided:
            continue
        peers = np.maximum(np.bincount(row, minlength=f.count), 1)
        size = np.log2(np.maximum(np.abs(coef), np.finfo(float).tiny)) + (growth * np.log2(peers))[row]
        first, second = [*variables, *[np.full(len(row), -1)] * 2][:2]
        parts.append(Votes(first, second, size, row, (1 / peers)[row], np.zeros(len(row), bool)))
    parts[-1] = parts[-1]._replace(is_formal=limits.is_formal(_function_sizes(f))[sided])
    ends = _Limits.of(domains.lower, domains.upper)
    limited = np.flatnonzero(ends.size)
    missing, size, weight = (
        np.full(len(limited), -1),
        -np.log2(ends.size[limited]),
        np.full(len(limited), 0.1),
    )
    parts.append(Votes(limited, missing, size, missing, weight, ends.is_formal(1.0)[limited]))
    return Votes(*map(np.concatenate, zip(*parts)))


def _voted_exponents(votes: Votes, known: Vector, free: Indices) -> Vector:
    """Those of the free variables. Formal limits are overruled if that brings the units much nearer to 1."""
    solution = solve_votes(votes, known, free)
    voted = solution[: len(free)]
    if not votes.is_formal.any():
        return voted
    doubting = votes._replace(weight=np.where(votes.is_formal, FORMAL_WEIGHT, 1.0) * votes.weight)
    other = solve_votes(doubting, known, free, solution)[: len(free)]
    gains = np.abs(voted) - np.abs(other)
    return other if gains.max() > LOOSE_BOX and gains.sum() > 0 else voted


def _evened(exponent: Vector, blocks: Indices) -> Vector:
    order = np.lexsort((exponent, blocks))
    _, first, member, size = np.unique(
        blocks[order], return_index=True, return_inverse=True, return_counts=True
    )
    median = np.empty(len(exponent))
    median[order] = exponent[order][first + size // 2][member]
    return np.where(np.abs(exponent - median) <= SAME_UNIT, median, exponent)
