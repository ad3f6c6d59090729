"""Changes of variables that make a conic program smaller."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qcqp.runtime.arrays import Indices, Mask, Sparse, Vector, owners
from qcqp.subproblems.conic.program import ConicProgram

# A row without variables holds if it misses by at most this share of its terms.
ROUNDING = 1e-10
# Defined variables are kept where substituting them would make more nonzeros than this.
MAX_FILL = 2e6


class Substitution(NamedTuple):
    """The old variables are `basis @ new + shift`."""

    basis: Sparse
    shift: Vector

    def __call__(self, new: Vector) -> Vector:
        return self.basis @ new + self.shift

    def into(self, program: ConicProgram) -> ConicProgram:
        """Linear rows that lose all variables are dropped, unless they fail."""
        T, shift = self
        P, q, _, A, b, cones = program
        rows, sides = A @ T, b - A @ shift
        rows.eliminate_zeros()
        missed = np.where(np.arange(len(b)) < cones.zero, np.abs(sides), -sides)
        matters = (np.diff(rows.indptr) > 0) | (missed > ROUNDING * (np.abs(b) + abs(A) @ np.abs(shift)))
        curvature = sp.csr_array(T.T @ P @ T) if P.nnz else sp.csr_array((T.shape[1], T.shape[1]))
        changed = ConicProgram(curvature, T.T @ (q + P @ shift), program.value(shift), rows, sides, cones)
        return changed.with_linear_rows(np.flatnonzero(matters[: cones.linear]))


def fixing(fixed: Mask, values: Vector) -> Substitution:
    free = int(np.count_nonzero(~fixed))
    basis = sp.csr_array(
        (np.ones(free), np.arange(free), np.append(0, np.cumsum(~fixed))), (len(fixed), free)
    )
    return Substitution(basis, np.where(fixed, values, 0.0))


def without_defined(program: ConicProgram, kept: int) -> tuple[ConicProgram, Substitution]:
    """Eliminate the later variables that an equality gives in terms of the first `kept`."""
    n, A = program.n, program.A
    later = A[: program.cones.zero, kept:]
    rows = np.flatnonzero(np.diff(later.indptr) == 1)
    columns, first = np.unique(later.indices[later.indptr[rows]] + kept, return_index=True)
    rows = rows[first]
    if min(np.sum(np.diff(A.indptr)[rows].astype(float) ** 2), kept**2) > MAX_FILL or not len(rows):
        return program, fixing(np.zeros(n, bool), np.zeros(n))
    others = fixing(np.isin(np.arange(n), columns), np.zeros(n)).basis
    solve = sp.csr_array(
        (1 / later.data[later.indptr[rows]], (columns, np.arange(len(rows)))), (n, len(rows))
    )
    change = Substitution(others - solve @ A[rows] @ others, solve @ program.b[rows])
    return change.into(program.with_linear_rows(_all_but(rows, program.cones.linear))), change


def merging(program: ConicProgram) -> Substitution:
    """One variable for each group that rows `x[i] == x[j]` tie, as in a symmetric matrix."""
    A, zero, n = program.A, program.cones.zero, program.n
    starts = A.indptr[:zero][(np.diff(A.indptr[: zero + 1]) == 2) & (program.b[:zero] == 0)]
    starts = starts[A.data[starts] == -A.data[starts + 1]]
    ties = sp.csr_array((np.ones(len(starts)), (A.indices[starts], A.indices[starts + 1])), (n, n))
    count, group = connected_components(ties, directed=False)
    return Substitution(sp.csr_array((np.ones(n), group, np.arange(n + 1)), (n, count)), np.zeros(n))


def split_bounds(program: ConicProgram) -> tuple[ConicProgram, Vector, Vector]:
    """The program without its linear rows of one variable, and the bounds that those give."""
    A, b, cones = program.A, program.b, program.cones
    rows = np.flatnonzero(np.diff(A.indptr[: cones.linear + 1]) == 1)
    column, coef = A.indices[A.indptr[rows]], A.data[A.indptr[rows]]
    lower, upper = np.full(program.n, -np.inf), np.full(program.n, np.inf)
    below, above = (coef < 0) | (rows < cones.zero), (coef > 0) | (rows < cones.zero)
    np.maximum.at(lower, column[below], (b[rows] / coef)[below])
    np.minimum.at(upper, column[above], (b[rows] / coef)[above])
    return program.with_linear_rows(_all_but(rows, cones.linear)), lower, upper


def split_norm_balls(program: ConicProgram, kept: int) -> tuple[ConicProgram, Sparse, Indices, Vector]:
    """Undo the lifting of `‖x‖₁ <= r` to `-t <= x <= t` and `sum(t) <= r`, if t is all that follows `kept`.

    Returns the program without t, and the balls' rows, pointers and radii.
    """
    A, b, cones, count = program.A, program.b, program.cones, program.n - kept
    nothing = program, sp.csr_array((0, program.n)), np.zeros(1, np.int64), np.zeros(0)
    own, lifted = A[:, :kept], A[:, kept:].tocsc()
    if not count or program.q[kept:].any() or program.P[kept:].nnz or (np.diff(lifted.indptr) != 3).any():
        return nothing
    order = np.argsort(lifted.data.reshape(count, 3), axis=1)
    rows, coef = (
        np.take_along_axis(part.reshape(count, 3), order, 1) for part in (lifted.indices, lifted.data)
    )
    pairs, total = rows[:, :2].ravel(), rows[:, 2]
    if (
        rows.min() < cones.zero
        or rows.max() >= cones.linear
        or (coef[:, :2] != -1).any()
        or (coef[:, 2] <= 0).any()
        or (np.bincount(lifted.indices)[pairs] > 1).any()
        or b[pairs].any()
        or (b[total] < 0).any()
        or own[total].nnz
        or (own[rows[:, 0]] + own[rows[:, 1]]).count_nonzero()
    ):
        return nothing
    by_ball = np.argsort(total, kind="stable")
    totals, sizes = np.unique(total, return_counts=True)
    balls = sp.csr_array(sp.diags_array(coef[by_ball, 2]) @ own[rows[by_ball, 0]])
    rest = ConicProgram(program.P[:kept, :kept], program.q[:kept], program.r, own, b, cones)
    return (
        rest.with_linear_rows(_all_but(rows.ravel(), cones.linear)),
        balls,
        np.append(0, np.cumsum(sizes)),
        b[totals],
    )


def row_sizes(A: Sparse) -> Vector:
    """The 2-norm of each row, or 1 for an empty one."""
    sizes = np.sqrt(np.bincount(owners(A.indptr), A.data**2, A.shape[0]))
    return np.where(sizes > 0, sizes, 1.0)


def _all_but(rows: Indices, count: int) -> Indices:
    return np.delete(np.arange(count), rows)
