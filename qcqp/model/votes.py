"""Robust least squares on the votes from which `scaling.py` takes its units."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.runtime.arrays import Indices, Mask, Matrix, Sparse, Vector, sum_by
from qcqp.runtime.csr import stacked, unchecked_csr

# Rounds of reweighting. More of them discount stray coefficients (1e-17 for 0, 1e9 for no limit) further.
ROBUST_ROUNDS = 4
# A vote that is off by more than this many powers of two loses weight in proportion.
AGREEMENT = 2.0
# Pulls a unit that nothing decides towards 1.
RIDGE = 1e-9
# Exponents are rounded to whole numbers, so the normal equations need no more than this.
CG_TOLERANCE, CG_STEPS = 1e-6, 300
# With up to this many entries for each vote, the normal equations are summed faster in a dense matrix.
DENSE_NORMAL = 5
# So they are with up to this many unknowns, where making sparse matrices costs more than the arithmetic.
FEW_UNKNOWNS = 160
# With more votes, a sparse normal matrix takes longer to form than it saves, and keeps Ctrl-C waiting.
MANY_VOTES = 1_000_000

Operator = Callable[[Vector], Vector]


class Votes(NamedTuple):
    """Vote k says that `log_size[k]` plus the exponents of `first[k]` and `second[k]` is `row[k]`'s level.

    A missing variable or row is -1, and counts as 0.
    """

    first: Indices
    second: Indices
    log_size: Vector
    row: Indices
    weight: Vector
    is_formal: Mask


def solve_votes(votes: Votes, known: Vector, free: Indices, guess: Vector | None = None) -> Vector:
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
    normal_equations = _normal_operators(A, ridge)
    solution, weight, transposed = np.zeros(count) if guess is None else guess, votes.weight, A.T
    for _ in range(ROBUST_ROUNDS):
        pulls = transposed @ (weight * target)
        solution = _conjugate_gradients(*normal_equations(weight), pulls[:-1], solution)
        misses = np.abs(A @ np.append(solution, 0.0) - target)
        before, weight = weight, votes.weight / np.maximum(1.0, misses / AGREEMENT)
        if np.array_equal(weight, before):
            break
    return solution


def _conjugate_gradients(apply: Operator, diagonal: Vector, b: Vector, guess: Vector) -> Vector:
    """With Jacobi's preconditioner. On a small model, SciPy's wrappers take longer than its arithmetic."""
    if not b.any():
        return np.zeros(len(b))
    x, residual, jacobi = guess.copy(), b - apply(guess), 1 / diagonal
    enough, direction, before = CG_TOLERANCE**2 * (b @ b), np.zeros(len(b)), 1.0
    for _ in range(CG_STEPS):
        if residual @ residual < enough:
            break
        scaled = jacobi * residual
        size = float(residual @ scaled)
        direction, before = scaled + size / before * direction, size
        image = apply(direction)
        step = size / (direction @ image)
        x += step * direction
        residual -= step * image
    return x


def _normal_operators(A: Sparse, ridge: Vector) -> Callable[[Vector], tuple[Operator, Vector]]:
    """From weights to the product with `Aᵀ diag(weights) A + diag(ridge)`, and its diagonal.

    A's last column is left out.
    """
    if A.shape[0] <= MANY_VOTES or A.shape[1] ** 2 <= DENSE_NORMAL * A.shape[0]:
        matrices = _normal_matrices(A, ridge)
        return lambda weight: ((normal := matrices(weight)).__matmul__, normal.diagonal())
    kept = A[:, :-1]
    kept.sum_duplicates()
    squares = unchecked_csr(kept.data**2, kept.indices, kept.indptr, len(ridge))
    return lambda weight: (lambda x: (weight * (kept @ x)) @ kept + ridge * x, weight @ squares + ridge)


def _normal_matrices(A: Sparse, ridge: Vector) -> Callable[[Vector], Any]:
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
