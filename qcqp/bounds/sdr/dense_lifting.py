"""From a model to its SDP, in which `(1, x)(1, x)ᵀ` becomes any positive semidefinite matrix, and back.

Rows stay products of vectors, which suits the interior-point method. `sparse_lifting` multiplies them out.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from qcqp.bounds.lifted.centring import Frame, centred, is_pinned
from qcqp.bounds.lifted.elimination import equality_subspace
from qcqp.bounds.lifted.tightening import Tightened
from qcqp.bounds.sdr.solved import covariance_factor
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Indices, Mask, Matrix, Sparse, Vector, owners
from qcqp.subproblems.sdp.memory import require_dense_room
from qcqp.subproblems.sdp.program import Sdp, SdpSolution
from qcqp.subproblems.sdp.symmetric_batch import Products, SymmetricBatch, choose_dense, summed

# A box wider than this, in scaled units, may be a formality, so the solve does not start from its middle.
TRUSTED_WIDTH = 16.0
# A linear part with more entries than this is one product with a vector of its own.
SHORT_LINEAR_PART = 2


@dataclass(frozen=True, eq=False)
class Lifting:
    """`x = centre + unit * w`, where `w[lifted] = basis @ (1, u)`, X stands for `(1, u)(1, u)ᵀ`, and the
    rest of w is z. Row `k + 1` of the SDP is row `rows[k]` of the model."""

    sdp: Sdp
    lifted: Mask
    basis: Matrix
    centre: Vector
    unit: Vector
    rows: Indices
    row_gain: Vector
    objective_unit: float

    def multipliers(self, solution: SdpSolution) -> Vector:
        y = np.zeros(len(self.row_gain))
        y[self.rows] = solution.y[1:]
        return y * self.row_gain

    def moments(self, solution: SdpSolution) -> tuple[Vector, Matrix]:
        """The mean x, and a factor of the covariance `X - x xᵀ` with its largest columns first."""
        X, factor = solution.X / solution.X[0, 0], self.basis[:, 1:]
        if np.isfinite(solution.value):  # otherwise X is the identity
            factor = factor @ covariance_factor(X)
        mean, spread = np.empty(len(self.unit)), np.zeros((len(self.unit), factor.shape[1]))
        mean[self.lifted], mean[~self.lifted], spread[self.lifted] = self.basis @ X[0], solution.z, factor
        return self.centre + self.unit * mean, self.unit[:, None] * spread


def lift(problem: Tightened, frame: Frame | None = None, trust_boxes: bool = False) -> Lifting:
    """With `trust_boxes`, each finite box gives its variable's size, however wide it is."""
    model, lifted, lower, upper = problem.model, problem.lifted, problem.lower, problem.upper
    rows = np.flatnonzero(problem.used_rows)
    require_dense_room(order := problem.order, len(rows))
    trusted = model.declared.integer & (upper - lower <= TRUSTED_WIDTH**3) & (frame is None) | trust_boxes

    model, centre, (unit, row_unit, objective_unit) = frame or centred(model, lower, upper)
    lower, upper, row_gain = (lower - centre) / unit, (upper - centre) / unit, objective_unit / row_unit
    middle, radius = _guessed_ranges(lower, upper, trusted, is_pinned(problem.lower, problem.upper))
    shift = sp.csr_array((middle[lifted], (np.arange(1, order), np.zeros(order - 1, int))), (order, order))
    T = sp.csr_array(sp.diags_array(np.append(1.0, radius[lifted])) + shift)
    sdp, basis = _sdp(model, rows, lifted, T, lower[~lifted], upper[~lifted]), T[1:].toarray()

    if problem.is_tight and (Z := equality_subspace(model, middle, radius, lifted)) is not None:
        sdp, basis = replace(sdp, C=Z.T @ sdp.C @ Z, A=sdp.A.congruent(Z)), T[1:] @ Z
    return Lifting(sdp, lifted, basis, centre, unit, rows, row_gain, objective_unit)


def _guessed_ranges(lower: Vector, upper: Vector, trusted: Mask, pinned: Mask) -> tuple[Vector, Vector]:
    """Where each variable is likely to be, and within what distance."""
    width, nearest = upper - lower, np.clip(0.0, lower, upper)
    boxed = np.isfinite(width) & (trusted | (width <= TRUSTED_WIDTH)) & ~pinned
    radius = np.where(boxed, 0.5 * width, 1.0)
    return np.where(boxed, lower + radius, nearest), radius


def _sdp(model: Model, rows: Indices, lifted: Mask, T: Sparse, lower: Vector, upper: Vector) -> Sdp:
    corner = Quadratics.build(1, model.n)
    functions, scalars = Quadratics.stack([corner, model.rows.take(rows)]), np.flatnonzero(~lifted)
    vectors, terms = _products(functions, lifted)
    terms = Products(*(np.append(first, rest) for first, rest in zip((0, 0, 0, 1.0), terms)))
    lengths = np.bincount(terms.owner, minlength=functions.count)
    own_vectors = np.bincount(terms.owner[terms.right >= T.shape[0]], minlength=functions.count)
    is_dense, vector_count = choose_dense(lengths.astype(float), own_vectors.astype(float), T.shape[0])
    free = int((np.isinf(lower) & np.isinf(upper)).sum())
    require_dense_room(T.shape[0], functions.count + free, vector_count, int(is_dense.sum()))
    objective_vectors, objective_terms = _products(model.objective, lifted)
    return Sdp(
        summed(objective_vectors @ T, objective_terms),
        model.objective.linear.toarray()[0, scalars],
        float(model.objective.constant[0]),
        SymmetricBatch.build(functions.count, vectors @ T, terms, is_dense),
        sp.csr_array(functions.linear[:, scalars]),
        np.append(1.0, model.lo[rows]) - functions.constant,
        np.append(1.0, model.hi[rows]) - functions.constant,
        lower,
        upper,
    )


def _products(functions: Quadratics, lifted: Mask) -> tuple[Sparse, Products]:
    """The functions of `(1, x[lifted])`, without their constants. The unit vectors come first."""
    columns, place = np.flatnonzero(lifted), np.cumsum(lifted)
    order, linear = len(columns) + 1, sp.csr_array(functions.linear[:, columns])
    is_long = np.diff(linear.indptr) > SHORT_LINEAR_PART
    long, entry_row = np.flatnonzero(is_long), owners(linear.indptr)
    short = ~is_long[entry_row]
    own = sp.vstack([functions.factors[:, columns], linear[long]])
    offsets = sp.csr_array(np.append(functions.offsets, np.zeros(len(long)))[:, None])
    vectors = sp.vstack([sp.eye_array(order), sp.hstack([offsets, own])], format="csr")

    squares, linear_parts = np.split(order + np.arange(own.shape[0]), [len(functions.offsets)])
    kinds = [
        (functions.term_row, place[functions.term_left], place[functions.term_right], functions.term_coef),
        (functions.square_row, squares, squares, functions.square_weight),
        (long, np.zeros_like(long), linear_parts, np.ones(len(long))),
        (entry_row[short], np.zeros_like(entry_row[short]), linear.indices[short] + 1, linear.data[short]),
    ]
    owner, left, right, coef = map(np.concatenate, zip(*kinds))
    by_owner = np.argsort(owner, kind="stable")
    return vectors, Products(owner[by_owner], left[by_owner], right[by_owner], coef[by_owner])
