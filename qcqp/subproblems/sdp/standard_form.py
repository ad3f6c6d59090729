"""An SDP as the interior-point method wants it: independent equalities of unit norm, and simple bounds."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack, solve_triangular

from qcqp.runtime.arrays import Indices, Mask, Matrix, Sparse, Vector, sum_by
from qcqp.subproblems.cholesky import LOCKED_ORDER, cholesky
from qcqp.subproblems.sdp.program import Outcome, Sdp, SdpSolution
from qcqp.subproblems.sdp.symmetric_batch import SymmetricBatch

# Limits this close, relatively, leave no interior, and are read as one value.
SAME_LIMIT = 1e-12
# A row that varies by less than this is constant: all that eliminating equalities left of it is rounding.
CONSTANT_ROW = 1e-12
# An equality whose squared sine to the span of the others is below this adds nothing to them.
DEPENDENT = 1e-13
# A constant or dependent row that misses its side by more than this makes the SDP infeasible.
CONSISTENT = 1e-7
# A scalar this far from all its bounds would swamp the Schur matrix, so it is solved for like a free one.
FAR_FROM_BOUNDS = 1e3


@dataclass(frozen=True, eq=False)
class StandardForm:
    """Minimise `<C, X> + c @ z + offset` with `A.apply(X) + B @ z == b` and `sign * z[bounded] >= limit`.

    z holds the SDP's scalars that can move, and then a slack for each inequality.
    """

    C: Matrix
    c: Vector
    offset: float
    A: SymmetricBatch
    B: Sparse
    b: Vector
    bounded: Indices
    sign: Vector
    limit: Vector
    start: Vector
    is_free: Mask
    # The way back.
    objective_unit: float
    row_gain: Vector  # zero for a row that was dropped
    moving: Indices
    resting: Vector
    # What linear algebra alone shows. Either would make the Newton system singular.
    conflict: Vector | None  # multipliers of the SDP's equalities that sum to `0 == 1`
    falls_freely: bool  # free scalars can lower the objective and change no row

    def foregone(self, sdp: Sdp) -> SdpSolution | None:
        """The answer, if no solver is needed for it."""
        if self.conflict is not None:
            return SdpSolution.guess(sdp, "infeasible", self.conflict)
        return SdpSolution.guess(sdp, "unbounded") if self.falls_freely else None

    @property
    def has_objective(self) -> bool:
        return bool(self.C.any() or self.c.any())

    def on_variables(self, per_bound: Vector) -> Vector:
        return sum_by(self.bounded, per_bound, len(self.c))

    def solution(
        self, sdp: Sdp, outcome: Outcome, X: Matrix, z: Vector, y: Vector, value: float, iterations: int = 0
    ) -> SdpSolution:
        """A solution of this form, as one of the SDP that it came from."""
        scalars, multipliers = self.resting.copy(), self.multipliers(y)
        scalars[self.moving] = z[: len(self.moving)]
        multipliers[0] -= sdp.C[0, 0]
        value = float((value + self.offset) * self.objective_unit)
        return SdpSolution(outcome, X, np.clip(scalars, sdp.lower, sdp.upper), multipliers, value, iterations)

    def multipliers(self, y: Vector) -> Vector:
        full = np.zeros(len(self.row_gain))
        full[self.row_gain != 0] = -self.objective_unit * y
        return full * self.row_gain


def standard_form(sdp: Sdp) -> StandardForm:
    fixed = _meet(sdp.lower, sdp.upper)
    idle, falls_freely = _idle_scalars(sdp)
    moving, resting = np.setdiff1d(np.flatnonzero(~fixed), idle), np.where(fixed, sdp.lower, 0.0)
    B, taken = sp.csr_array(sdp.B[:, moving]), sdp.B @ resting
    lo, hi = sdp.lo - taken, sdp.hi - taken
    is_equality = _meet(sdp.lo, sdp.hi)
    kept, gain, conflict = _needed_rows(sdp.A, B, lo, hi, is_equality)

    lo, hi, is_equality = (lo * gain)[kept], (hi * gain)[kept], is_equality[kept]
    slack = np.flatnonzero(~is_equality)
    slacks = sp.csr_array((-np.ones(len(slack)), (slack, np.arange(len(slack)))), (len(lo), len(slack)))
    B = sp.hstack([sp.csr_array(B.multiply(gain[:, None]))[np.flatnonzero(kept)], slacks], format="csr")
    lower, upper = np.append(sdp.lower[moving], lo[slack]), np.append(sdp.upper[moving], hi[slack])
    below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
    margin = np.minimum(1.0, 0.5 * (upper - lower))
    start = np.clip(0.0, lower + margin, upper - margin)
    room = np.minimum(start - lower, upper - start)
    couples_rows = np.bincount(B.indices, minlength=len(start)) > 1

    C = sdp.C.copy()
    C[0, 0] = 0.0
    unit = float(np.sqrt((np.vdot(C, C) + sdp.c[moving] @ sdp.c[moving]) / len(C))) or 1.0
    return StandardForm(
        C / unit,
        np.append(sdp.c[moving], np.zeros(len(slack))) / unit,
        (sdp.offset + sdp.C[0, 0] + sdp.c @ resting) / unit,
        sdp.A.take(kept, gain),
        B,
        np.where(is_equality, lo, 0.0),
        np.concatenate([below, above]),
        np.concatenate([np.ones(len(below)), -np.ones(len(above))]),
        np.concatenate([lower[below], -upper[above]]),
        start,
        np.isinf(room) | (room > FAR_FROM_BOUNDS) & couples_rows,
        unit,
        np.where(kept, gain, 0.0),
        moving,
        resting,
        conflict,
        falls_freely,
    )


def _meet(low: Vector, high: Vector) -> Mask:
    return np.isfinite(high - low) & (high - low <= SAME_LIMIT * np.maximum(1.0, np.abs(high)))


def _needed_rows(
    A: SymmetricBatch, B: Sparse, lo: Vector, hi: Vector, equal: Mask
) -> tuple[Mask, Vector, Vector | None]:
    """The rows that say something, the gain that gives each unit norm, and any conflict of equalities."""
    probes = np.random.default_rng(0).standard_normal((3, A.order))
    probes[:, 0] = 1.0
    values = np.array([A.at(probe) for probe in probes])
    level, size = values[0], np.maximum(1.0, np.abs(values[0]))
    constant = (np.ptp(values, axis=0) <= CONSTANT_ROW * size) & (np.diff(B.indptr) == 0)
    holds = np.maximum(lo - level, level - hi) <= CONSISTENT * size
    kept = ~(constant & holds) & (np.isfinite(lo) | np.isfinite(hi))
    kept[0] = True

    gram = A.gram()
    squared_norm = gram.diagonal() + B.multiply(B).sum(axis=1)
    gain = 1 / np.where(constant, size, np.sqrt(np.maximum(squared_norm, CONSTANT_ROW**2)))
    rows = np.flatnonzero(kept & equal)
    gram = gram[np.ix_(rows, rows)] + (B[rows] @ B[rows].T).toarray()
    gram *= gain[rows]
    gram *= gain[rows, None]
    dependent, conflict = _dependence(gram, lo[rows] * gain[rows], CONSTANT_ROW * gain[rows].max())
    kept[rows[dependent]] = False
    return kept, gain, None if conflict is None else sum_by(rows, -conflict * gain[rows], A.count)


def _idle_scalars(sdp: Sdp) -> tuple[Indices, bool]:
    """Free scalars whose columns the other free ones span; and whether trading them lowers the cost."""
    free = np.flatnonzero(np.isinf(sdp.lower) & np.isinf(sdp.upper))
    if not len(free):
        return free, False
    gram = (sdp.B[:, free].T @ sdp.B[:, free]).toarray()
    norms = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    dependent, conflict = _dependence(gram / np.outer(norms, norms), sdp.c[free] / norms)
    return free[dependent], conflict is not None


def _dependence(gram: Matrix, b: Vector, noise: float = 0.0) -> tuple[Indices, Vector | None]:
    """Which of some unit vectors the others span, by pivoted Cholesky on their Gram matrix's lower triangle.

    If b does not follow suit, up to its noise: also weights that sum the vectors to 0 and b to 1.
    """
    if len(b) > LOCKED_ORDER:  # pivoting holds the interpreter's lock, and most programs need none
        lowered = gram.copy()
        lowered[np.diag_indices(len(b))] -= DEPENDENT
        if cholesky(lowered.T, lower=False, overwrite=True) is not None:
            return np.zeros(0, np.int64), None
    L, pivots, rank, _ = lapack.dpstrf(gram, tol=DEPENDENT, lower=1)
    basis, rest, corner = pivots[:rank] - 1, pivots[rank:] - 1, L[:rank, :rank]
    missed = b[rest] - L[rank:, :rank] @ solve_triangular(corner, b[basis], lower=True, check_finite=False)
    if np.abs(missed).max(initial=0.0) <= CONSISTENT * np.abs(b).max() + noise:
        return rest, None
    weights = np.empty(len(b))
    weights[rest] = missed / (missed @ missed)
    weights[basis] = -solve_triangular(corner, weights[rest] @ L[rank:, :rank], lower=True, trans="T")
    return rest, weights
