"""Affine equalities and fixed variables, as a substitution `v = Z w` that every feasible point obeys.

A Lagrangian then needs to be convex only along the equalities, whatever their multipliers are.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from qcqp.bounds.proof.assembly import DATA_ERROR, Frame, affine_values
from qcqp.bounds.proof.definiteness import ROUNDED_UP
from qcqp.bounds.proof.enclosure import Enclosure
from qcqp.model.model import Model
from qcqp.model.propagation import Box
from qcqp.model.rational import column, eliminate
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Indices, Mask, Matrix, Sparse, Vector
from qcqp.runtime.budget import Budget

# A pivot this small beside the first marks a dependent row. Leaving a row out is always valid.
DEPENDENT = 1e-11
# A box this narrow, relatively, is one value that was rounded outward.
NARROW = 1e-13
# A substitution cannot be interrupted. Its seconds for each cube of the order, and those always allowed.
SUBSTITUTION_SECONDS, GRACE_SECONDS = 3e-10, 0.05
# Of the dense copy of the equalities: 200 MB.
MAX_ENTRIES = 25_000_000


class Equalities(NamedTuple):
    """`A @ x + constant == side`, which are the model's `rows`."""

    rows: Indices
    A: Sparse
    constant: Vector
    side: Vector

    @staticmethod
    def of(model: Model) -> "Equalities":
        rows = np.flatnonzero(model.rows.is_affine & (model.lo == model.hi))
        return Equalities(rows, model.rows.linear[rows], model.rows.constant[rows], model.lo[rows])

    def affordable(self, variables: Mask, budget: Budget) -> "Equalities":
        """These, or none if a substitution among these variables would take too much time or memory."""
        count, order = len(self.rows), np.count_nonzero(variables)
        seconds = SUBSTITUTION_SECONDS * (order + count) * order**2
        if not count or (count * order <= MAX_ENTRIES and seconds <= max(budget.remaining, GRACE_SECONDS)):
            return self
        return Equalities(self.rows[:0], self.A[:0], self.constant[:0], self.side[:0])

    @property
    def holds(self) -> Mask:
        return np.bincount(self.A.indices, minlength=self.A.shape[1]) > 0

    def determine(self, variables: Mask) -> bool:
        """Whether these variables follow from the others."""
        count = np.count_nonzero(variables)
        return bool(count <= len(self.rows) and len(_basis(self.A[:, variables].toarray())[0]) == count)

    def without(self, variables: Mask, budget: Budget) -> Sparse:
        """Combinations of the rows, exact before they were rounded, in which these variables cancel."""
        count, held = len(self.rows), np.flatnonzero(variables & self.holds)
        if not len(held):
            return sp.eye_array(count, format="csr")
        columns = self.A.tocsc()
        held = held[np.argsort(np.diff(columns.indptr)[held], kind="stable")]
        equations = (column(columns, j) for j in held.tolist())
        solved = eliminate(equations, lambda e: max(e, key=lambda i: abs(e[i])), budget)
        if solved is None:
            solved = {i: {} for i in columns[:, held].indices.tolist()}
        entries = [(i, i, 1.0) for i in range(count) if i not in solved]
        entries += [(i, pivot, float(a)) for pivot, value in solved.items() for i, a in value.items()]
        row, source, weight = np.reshape(entries, (-1, 3)).T
        combinations = sp.csr_array((weight, (row.astype(int), source.astype(int))), (count, count))
        return combinations[np.unique(row).astype(int)]

    def in_frame(self, combinations: Sparse, frame: Frame) -> Enclosure:
        """H with `H v = 0`. The combinations must cancel every variable outside the frame."""
        if not combinations.shape[0]:
            return Enclosure(*np.zeros((2, 0, len(frame.kept) + 1)))
        values, doubt = affine_values(self.A, self.constant - self.side, frame.centre)
        doubt = doubt + DATA_ERROR * UNIT_ROUNDOFF * (np.abs(self.constant) + np.abs(self.side))
        H = np.column_stack([self.A[:, frame.kept].toarray(), values])
        size = abs(combinations) @ np.abs(H)
        error = (np.diff(combinations.indptr)[:, None] + DATA_ERROR + 2) * UNIT_ROUNDOFF * size
        error[:, -1] += abs(combinations) @ doubt
        combined = combinations @ H
        # What is left of a cancelled coefficient must not be taken for a pivot.
        noise = np.abs(combined) <= error
        return Enclosure(np.where(noise, 0.0, combined), np.where(noise, 2 * error, error))


def is_fixed(box: Box) -> Mask:
    width = box.upper - box.lower
    return np.isfinite(width) & (width <= NARROW * np.abs(box.upper) + 1e-100)


def substitution(H: Enclosure, frame: Frame, box: Box) -> Enclosure | None:
    """Z, or None if there is nothing to substitute. The centre must lie in the box."""
    fixed = np.append(is_fixed(box)[frame.kept], False)
    if not len(H.matrix) and not fixed.any():
        return None
    moving = np.flatnonzero(~fixed)[:-1]
    rows, basic = _basis(H.matrix[:, moving])
    width = (box.upper - box.lower)[frame.kept][fixed[:-1]]

    def unsolved(basic: Indices) -> Enclosure:
        free = np.setdiff1d(np.flatnonzero(~fixed), basic)
        Z, error = np.zeros((2, len(fixed), len(free)))
        Z[free, np.arange(len(free))] = 1.0
        error[fixed, -1] = ROUNDED_UP * width
        return Enclosure(Z, error)

    solved = _solved(Enclosure(H.matrix[rows], H.error[rows]), moving[basic], unsolved(moving[basic]))
    return solved or unsolved(basic[:0])


def _solved(H: Enclosure, basic: Indices, unsolved: Enclosure) -> Enclosure | None:
    """Z with the rows of the basic variables filled in, and their error bounded through the residual."""
    Z, error = unsolved
    if not len(basic):
        return unsolved
    A, rounding = H.matrix[:, basic], (len(Z) + 2) * UNIT_ROUNDOFF
    try:
        G = np.linalg.inv(A)
    except np.linalg.LinAlgError:
        return None
    for _ in range(2):  # the second pass refines
        Z[basic] -= G @ (H.matrix @ Z)
    size = np.abs(H.matrix)
    doubt = H.error + (np.count_nonzero(size, axis=1)[:, None] + 2) * UNIT_ROUNDOFF * size
    residual = np.abs(H.matrix @ Z) + doubt @ np.abs(Z) + (size + H.error) @ error
    K = np.abs(np.eye(len(A)) - G @ A) + np.abs(G) @ (H.error[:, basic] + rounding * np.abs(A))
    contraction = ROUNDED_UP * K.sum(axis=1)
    if not (contraction < 0.5).all():
        return None
    first = np.abs(G) @ residual
    error[basic] = ROUNDED_UP * (first + 2 * np.outer(contraction, first.max(axis=0)))
    return Enclosure(Z, error)


def _basis(A: Matrix) -> tuple[Indices, Indices]:
    """The rows and columns of a largest well-conditioned square block."""
    if not A.any() or not np.isfinite(A).all():
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    for axis in (1, 0):
        largest = np.abs(A).max(axis=axis, keepdims=True)
        A = A / np.where(largest > 0, largest, 1.0)
    R, columns = la.qr(A, mode="r", pivoting=True, check_finite=False)
    rank = np.count_nonzero(np.abs(R.diagonal()) > DEPENDENT * abs(R[0, 0]))
    if rank == len(A):
        return np.arange(rank), columns[:rank]
    return la.qr(A[:, columns[:rank]].T, mode="r", pivoting=True)[1][:rank], columns[:rank]
