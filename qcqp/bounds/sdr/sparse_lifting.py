"""From a model to an SDP whose rows are sparse in the entries of the lifted matrix, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from qcqp.bounds.lifted.centring import centred, is_pinned, shifted
from qcqp.bounds.lifted.elimination import equality_subspace
from qcqp.bounds.lifted.tightening import Tightened
from qcqp.bounds.sdr.solved import covariance_factor
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Mask, Matrix, Sparse, Vector, owners
from qcqp.subproblems.packed_cone import PackedCone, packed_position
from qcqp.subproblems.sdp.first_order import Point, Rows
from qcqp.subproblems.sdp.program import SdpSolution

# A box wider than this, in scaled units, may be a formality, and does not set its variable's unit.
TRUSTED_WIDTH = 256.0
# Units are this many times a variable's size. More weighs the mean more, against the covariance.
STRETCH = 2.0
# A variable's size is the geometric mean of its radius and deviation, but at least this share of the radius.
NARROWEST = 0.3


@dataclass(frozen=True, eq=False)
class SparseLifting:
    """`x = centre + unit * w`. The unknown is `(1, w[lifted])(1, w[lifted])ᵀ` packed, then the other w."""

    lifted: Mask
    centre: Vector
    unit: Vector
    radius: Vector  # how far each variable is likely to be from the middle of its range

    @staticmethod
    def of(problem: Tightened) -> "SparseLifting":
        lower, upper = problem.lower, problem.upper
        _, centre, (unit, _, _) = centred(problem.model, lower, upper)
        boxed = (upper - lower <= TRUSTED_WIDTH) & ~is_pinned(lower, upper)
        low, high = np.where(boxed, lower, centre - unit), np.where(boxed, upper, centre + unit)
        radius = 0.5 * (high - low)
        return SparseLifting(problem.lifted, low + radius, STRETCH * radius, radius)

    def around(self, problem: Tightened, mean: Vector, spread: Matrix) -> "SparseLifting":
        """Coordinates that suit a solution with these moments. The iteration is much faster in them."""
        deviation = np.linalg.norm(spread, axis=1)
        centre = np.clip(mean, problem.lower, problem.upper)
        is_open = problem.upper - problem.lower > TRUSTED_WIDTH
        radius = np.where(
            is_open, np.maximum(self.radius, np.maximum(deviation, abs(centre - self.centre))), self.radius
        )
        share = np.sqrt(np.clip(deviation / radius, NARROWEST**2, 1.0))
        share = np.where(self.lifted, share, share[self.lifted].max(initial=NARROWEST))
        return SparseLifting(self.lifted, centre, STRETCH * radius * share, radius)

    def carried(self, old: "SparseLifting", cone: PackedCone, point: Point) -> tuple[Vector, Vector]:
        """The primal point and the dual matrix of other coordinates, in these."""
        gain, shift = old.unit / self.unit, (old.centre - self.centre) / self.unit
        T, inverse = (np.diag(np.append(1.0, part[self.lifted])) for part in (gain, 1 / gain))
        T[1:, 0], inverse[1:, 0] = shift[self.lifted], -(shift / gain)[self.lifted]
        z = point.x[cone.size :] * gain[~self.lifted] + shift[~self.lifted]
        X, S = T @ cone.unpack(point.x) @ T.T, inverse.T @ cone.unpack(point.slack) @ inverse
        return np.append(cone.pack(X), z), np.append(cone.pack(S), np.zeros(len(z)))

    @property
    def reach(self) -> Vector:
        """About the largest that the matrix's trace, and then each other entry of w, can be."""
        reach = self.radius / self.unit
        return np.append(1 + np.sum(reach[self.lifted] ** 2), reach[~self.lifted])

    @property
    def order(self) -> int:
        return int(self.lifted.sum()) + 1

    def face(self, problem: Tightened) -> Matrix | None:
        """An orthonormal basis of the `(1, w[lifted])` that the affine equalities allow, unless all are."""
        Z = (
            equality_subspace(problem.model, self.centre, self.unit, self.lifted)
            if problem.is_tight
            else None
        )
        return None if Z is None else Z / np.linalg.norm(Z, axis=0)

    def rows(self, functions: Quadratics, lo: Vector, hi: Vector) -> tuple[Rows, Vector]:
        """The rows with unit norms, and what each was divided by."""
        A, constant = self.linearised(functions)
        norms = np.sqrt(A.multiply(A).sum(axis=1))
        is_empty = norms == 0  # the multiplier of such a row would grow on a rounding error
        norms[is_empty] = 1.0
        A.data /= norms[owners(A.indptr)]
        is_idle = is_empty & (np.abs(constant - np.clip(constant, lo, hi)) <= 1e-9)
        lo, hi = np.where(is_idle, -np.inf, lo - constant), np.where(is_idle, np.inf, hi - constant)
        return Rows(A, lo / norms, hi / norms), norms

    def linearised(self, functions: Quadratics) -> tuple[Sparse, Vector]:
        """The functions as `A @ v + constant`."""
        f = shifted(functions, self.centre).rescaled(np.ones(functions.count), self.unit)
        place, size = np.cumsum(self.lifted.astype(np.int64)), self.order * (self.order + 1) // 2
        weighted = sp.csr_array(
            (f.square_weight, np.arange(len(f.offsets)), f.square_ptr), (f.count, len(f.offsets))
        )
        linear = sp.coo_array(f.linear + 2 * weighted @ sp.csr_array(f.factors.multiply(f.offsets[:, None])))
        is_lifted = self.lifted[linear.col]
        alone = np.where(self.lifted, packed_position(0 * place, place), size + np.cumsum(~self.lifted) - 1)

        owner, left, right, coef = _expanded(f)
        entries = np.append(
            np.where(left == right, coef, coef * np.sqrt(0.5)),
            np.where(is_lifted, linear.data * np.sqrt(0.5), linear.data),
        )
        columns = np.append(packed_position(place[left], place[right]), alone[linear.col])
        shape = f.count, size + int((~self.lifted).sum())
        A = sp.csr_array((entries, (np.append(owner, linear.row), columns)), shape)
        A.eliminate_zeros()
        return A, f.constant + weighted @ f.offsets**2

    def moments(self, solution: SdpSolution) -> tuple[Vector, Matrix]:
        """The mean x, and a factor of the covariance `X - x xᵀ` with its largest columns first."""
        X = solution.X / max(solution.X[0, 0], 0.5)  # an early iterate may have no corner yet
        factor = covariance_factor(X, len(X))
        mean, spread = np.empty(len(self.unit)), np.zeros((len(self.unit), factor.shape[1]))
        mean[self.lifted], mean[~self.lifted] = X[0, 1:], solution.z
        spread[self.lifted] = factor
        return self.centre + self.unit * mean, self.unit[:, None] * spread


def expanded_entries(functions: Quadratics) -> float:
    """About how many entries the functions have in the SDP."""
    widths = np.diff(functions.factors.indptr).astype(float)
    squares = np.bincount(functions.square_row, widths**2, functions.count)
    return 3.0 * len(functions.term_coef) + functions.linear.nnz + np.minimum(squares, functions.n**2).sum()


def _expanded(f: Quadratics) -> tuple[Any, ...]:
    """The terms, with those that the squares multiply out to: owner, left, right and coefficient."""
    F = sp.coo_array(f.factors)
    # A line for each variable of each function, so that one sparse product expands every square.
    lines, line = np.unique(f.square_row[F.row] * f.n + F.col, return_inverse=True)
    spread = sp.csr_array((F.data * f.square_weight[F.row], (line, F.row)), (len(lines), F.shape[0]))
    P = sp.coo_array(spread @ f.factors)
    squares = *np.divmod(lines[P.row], f.n), P.col, P.data
    return tuple(map(np.append, (f.term_row, f.term_left, f.term_right, f.term_coef), squares))
