"""A convex quadratic in a box, some of whose variables may be nonzero only a few at a time."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from qcqp.kernels.supports import BoxQuadratic
from qcqp.model.model import Model
from qcqp.runtime.arrays import Indices, Matrix, Vector

# Added to the diagonal, which is near 1, so that dependent columns can be factored.
RIDGE = 1e-10
# The curvature that holds a linear row. More holds it better, and costs the prices their digits.
STIFFNESS = 1e5
# The matrix is dense, and each step inverts the support's part of it.
MOST_VARIABLES, LARGEST_SUPPORT = 4000, 500
# The group of the variables that are in every support.
ALWAYS = -1


class SupportProblem(NamedTuple):
    """The variables are the model's, divided by `unit`, and then a slack for each inequality."""

    f: BoxQuadratic
    unit: Vector
    group: Indices
    room: Indices  # how many of each group's variables a support holds


def support_problem(model: Model, group: Indices, counts: Indices, bound: Vector) -> SupportProblem | None:
    """At most `counts[g]` variables of group g are nonzero, and `|x| <= bound`. None if it does not fit."""
    kept = model.working_rows
    rows, lo, hi, domains = model.rows.take(kept), model.lo[kept], model.hi[kept], model.domains
    lower, upper = np.maximum(domains.lower, -bound), np.minimum(domains.upper, bound)
    if not (rows.is_affine.all() and domains.is_interval.all() and (lower <= upper).all()):
        return None
    is_needed = (group != ALWAYS) & ((lower > 0) | (upper < 0))
    counts = counts - np.bincount(group[is_needed], minlength=len(counts))
    group = np.concatenate([np.where(is_needed, ALWAYS, group), np.full((lo < hi).sum(), ALWAYS)])
    room = np.minimum(counts, np.bincount(group[group != ALWAYS], minlength=len(counts)))
    size = room.sum() + (group == ALWAYS).sum()
    if room.min() < 0 or not room.any() or size > LARGEST_SUPPORT or len(group) + len(kept) > MOST_VARIABLES:
        return None

    P, q, _ = model.objective.dense_form(np.ones(1))
    curvature = np.abs(P.diagonal()) + np.abs(q) / np.where(lower < upper, upper - lower, np.inf)
    typical = np.median(curvature[curvature > 0]) if curvature.any() else 1.0
    unit = np.exp2(np.round(-0.5 * np.log2(np.where(curvature > 0, curvature, typical))))  # bounds stay exact
    f = BoxQuadratic(P * unit * unit[:, None], 0.5 * q * unit, lower / unit, upper / unit)
    f.P[np.diag_indices(model.n)] += RIDGE
    if la.lapack.dpotrf(f.P)[1]:  # not convex
        return None
    if len(kept):
        f = _with_rows(f, rows.linear.toarray() * unit, lo - rows.constant, hi - rows.constant)
    return SupportProblem(f, unit, group, room)


def _with_rows(f: BoxQuadratic, A: Matrix, lo: Vector, hi: Vector) -> BoxQuadratic:
    """Adds stiff squares of `A @ x - slack`, where each slack lies between its row's sides."""
    norms = np.linalg.norm(A, axis=1)
    norms[norms == 0] = 1.0
    lo, hi, is_range = lo / norms, hi / norms, lo < hi
    B = np.hstack([A / norms[:, None], -np.eye(len(A))[:, is_range]])
    slacks = int(is_range.sum())
    return BoxQuadratic(
        la.block_diag(f.P, RIDGE * np.eye(slacks)) + STIFFNESS * B.T @ B,
        np.concatenate([f.c, np.zeros(slacks)]) - STIFFNESS * np.where(is_range, 0.0, lo) @ B,
        np.concatenate([f.lower, lo[is_range]]),
        np.concatenate([f.upper, hi[is_range]]),
    )
