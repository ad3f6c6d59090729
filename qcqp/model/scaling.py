"""Units in which variables and functions are near 1, found from the data alone.

Each coefficient votes that its monomial is as large as the rest of its function. In logarithms the votes
are linear equations, solved by robust least squares. Rescaling a row or a variable shifts the solution by
exactly that factor, so the scaled model does not depend on the user's units. The one exception is a limit
such as `y >= 1e-9` or `x <= 1e9`, which gives way where the other data say that the sizes are nearer to 1.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.model.domains import Domains
from qcqp.model.propagation import Box
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Indices, Mask, Matrix, Sparse, Vector, sum_by
from qcqp.runtime.csr import stacked, unchecked_csr

# Rounds of reweighting. More of them discount stray coefficients (1e-17 for 0, 1e9 for no limit) further.
ROBUST_ROUNDS = 4
# A vote that is off by more than this many powers of two loses weight in proportion.
AGREEMENT = 2.0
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
# Pulls a unit that nothing decides towards 1.
RIDGE = 1e-9
# Exponents are rounded to whole numbers, so the normal equations need no more than this.
CG_TOLERANCE, CG_STEPS = 1e-6, 300
# Squares of units must stay far from overflow.
MAX_EXPONENT = 200
# With up to this many entries for each vote, the normal equations are summed faster in a dense matrix.
DENSE_NORMAL = 5
# So they are with up to this many unknowns, where making sparse matrices costs more than the arithmetic.
FEW_UNKNOWNS = 160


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


class _Votes(NamedTuple):
    """Vote k says that `log_size[k]` plus the exponents of `first[k]` and `second[k]` is `row[k]`'s level.

    A missing variable or row is -1, and counts as 0.
    """

    first: Indices
    second: Indices
    log_size: Vector
    row: Indices
    weight: Vector
    is_formal: Mask


def _votes(f: Quadratics, limits: _Limits, domains: Domains) -> _Votes:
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
        parts.append(_Votes(first, second, size, row, (1 / peers)[row], np.zeros(len(row), bool)))
    parts[-1] = parts[-1]._replace(is_formal=limits.is_formal(_function_sizes(f))[sided])
    ends = _Limits.of(domains.lower, domains.upper)
    limited = np.flatnonzero(ends.size)
    missing, size, weight = (
        np.full(len(limited), -1),
        -np.log2(ends.size[limited]),
        np.full(len(limited), 0.1),
    )
    parts.append(_Votes(limited, missing, size, missing, weight, ends.is_formal(1.0)[limited]))
    return _Votes(*map(np.concatenate, zip(*parts)))


def _voted_exponents(votes: _Votes, known: Vector, free: Indices) -> Vector:
    """Those of the free variables. Formal limits are overruled if that brings the units much nearer to 1."""
    solution = _solve_votes(votes, known, free)
    voted = solution[: len(free)]
    if not votes.is_formal.any():
        return voted
    doubting = votes._replace(weight=np.where(votes.is_formal, FORMAL_WEIGHT, 1.0) * votes.weight)
    other = _solve_votes(doubting, known, free, solution)[: len(free)]
    gains = np.abs(voted) - np.abs(other)
    return other if gains.max() > LOOSE_BOX and gains.sum() > 0 else voted


def _solve_votes(votes: _Votes, known: Vector, free: Indices, guess: Vector | None = None) -> Vector:
    """The exponents of the free variables, and then the rows' levels."""
    count = len(free) + int(votes.row.max(initial=0)) + 1
    # Whatever is known or missing goes to one more column, which is dropped.
    column, known = np.full(len(known) + 1, count), np.append(known, 0.0)
    column[free] = np.arange(len(free))
    first, second = column[votes.first], column[votes.second]
    level = np.where(votes.row >= 0, len(free) + votes.row, count)
    target = -votes.log_size
    if known.any():
        target -= known[votes.first] + known[votes.second]
    columns = np.column_stack([first, second, level]).ravel()
    pattern = np.tile([1.0, 1.0, -1.0], len(target)), columns, np.arange(0, len(columns) + 1, 3)
    A = unchecked_csr(*pattern, count + 1)
    ridge = np.where(np.arange(count) < len(free), RIDGE, RIDGE**2)
    normal_matrix = _normal_matrices(A, ridge)
    solution, weight, transposed = np.zeros(count) if guess is None else guess, votes.weight, A.T
    for _ in range(ROBUST_ROUNDS):
        solution = _conjugate_gradients(
            normal_matrix(weight), (transposed @ (weight * target))[:-1], solution
        )
        misses = np.abs(A @ np.append(solution, 0.0) - target)
        before, weight = weight, votes.weight / np.maximum(1.0, misses / AGREEMENT)
        if np.array_equal(weight, before):
            break
    return solution


def _conjugate_gradients(A: Any, b: Vector, guess: Vector) -> Vector:
    """With Jacobi's preconditioner. On a small model, SciPy's wrappers take longer than its arithmetic."""
    if not b.any():
        return np.zeros(len(b))
    x, residual, jacobi = guess.copy(), b - A @ guess, 1 / A.diagonal()
    enough, direction, before = CG_TOLERANCE**2 * (b @ b), np.zeros(len(b)), 1.0
    for _ in range(CG_STEPS):
        if residual @ residual < enough:
            break
        scaled = jacobi * residual
        size = residual @ scaled
        direction, before = scaled + size / before * direction, size
        image = A @ direction
        step = size / (direction @ image)
        x += step * direction
        residual -= step * image
    return x


def _normal_matrices(A: Sparse, ridge: Vector) -> Callable[[Vector], Any]:
    """From weights to `Aᵀ diag(weights) A + diag(ridge)`, without A's last column."""
    size, (first, second, level) = A.shape[1], A.indices.astype(np.int64, copy=False).reshape(-1, 3).T
    if size > FEW_UNKNOWNS and size**2 > DENSE_NORMAL * len(level):
        kept = stacked([A[:, :-1], sp.eye_array(size - 1, format="csr")])  # the ridge is more votes
        transposed, lengths = sp.csr_array(kept.T), np.diff(kept.indptr)
        return lambda weight: (
            transposed
            @ unchecked_csr(
                kept.data * np.append(weight, ridge).repeat(lengths), kept.indices, kept.indptr, size - 1
            )
        )
    pairs, levels = first * size + second, [level * size + first, level * size + second]

    def dense(weight: Vector) -> Matrix:
        links = sum_by(pairs, weight, size**2).reshape(size, size)
        pulls = (sum_by(levels[0], weight, size**2) + sum_by(levels[1], weight, size**2)).reshape(size, size)
        diagonal = pulls.sum(axis=0) + 0.5 * pulls.sum(axis=1)
        links -= pulls
        normal = links[:-1, :-1] + links[:-1, :-1].T
        np.fill_diagonal(normal, normal.diagonal() + diagonal[:-1] + ridge)
        return normal

    return dense


def _evened(exponent: Vector, blocks: Indices) -> Vector:
    order = np.lexsort((exponent, blocks))
    _, first, member, size = np.unique(
        blocks[order], return_index=True, return_inverse=True, return_counts=True
    )
    median = np.empty(len(exponent))
    median[order] = exponent[order][first + size // 2][member]
    return np.where(np.abs(exponent - median) <= SAME_UNIT, median, exponent)
