"""Warm-started solvers, to a few digits, for a conic program whose linear cost and diagonal change.

They minimise `½ xᵀ(P + diag(pull))x + qᵀx`, to a tolerance relative to `√(floor + Σ pull x²)`.
They prove nothing: a solve that fails returns None, and an accurate solver must find out why.
"""

import numpy as np
import scipy.sparse as sp

from qcqp.kernels.conic_steps import Blocks, ascend, split
from qcqp.kernels.sparse_lines import Factor
from qcqp.model.quadratics import Quadratics, Terms
from qcqp.runtime.arrays import Sparse, Vector, owners
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.subproblems.conic.program import ConicProgram
from qcqp.subproblems.conic.reduction import split_bounds, split_norm_balls
from qcqp.subproblems.consensus.system import SparseSystem, as_lines, consensus_system

# The residual at which a solve ends. Errors are a few times this, and a tenth of it costs half as much again.
TOLERANCE = 3e-4
# A solve gives up after this many sweeps or iterations.
MAX_SWEEPS, MAX_ITERATIONS = 500, 2000
# About what an iteration takes for each nonzero, and how long a kernel may run between looks at the budget.
NONZERO_SECONDS, SLICE_SECONDS = 3e-9, 0.02
# ADMM's penalties, over the curvature that they face: at first, for an equality, and for no constraint.
FIRST_PENALTY, STIFF, SLACK = 0.5, 1e4, 1e-6
OVER_RELAXATION = 1.6
# After this many iterations, and each time they double, a penalty off by this factor is changed.
FIRST_REVIEW, IMBALANCE = 50, 3.0


class DualAscent:
    """For linear rows and a separable, strongly convex objective. It factorises nothing."""

    def __init__(self, program: ConicProgram) -> None:
        rest, self._lower, self._upper = split_bounds(program)
        least = np.where(np.arange(len(rest.b)) < rest.cones.zero, -np.inf, 0.0)
        self._rows, self._sides = as_lines(rest.A), np.array([rest.b, least])
        self._curvature, self._y = program.P.diagonal(), np.zeros(len(rest.b))
        self._seconds = NONZERO_SECONDS * (2 * rest.A.nnz + program.n)

    @staticmethod
    def takes(program: ConicProgram, pull: Vector) -> bool:
        curvature = program.P.diagonal()
        is_separable = program.P.count_nonzero() == np.count_nonzero(curvature)
        return is_separable and len(program.b) == program.cones.linear and bool((curvature + pull > 0).all())

    def set_pull(self, pull: Vector) -> None:
        self._columns = np.array([1 / (self._curvature + pull), self._lower, self._upper, pull])

    def solve(self, q: Vector, floor: float, budget: Budget) -> Vector | None:
        x, count = np.empty(len(q)), min(1 + int(SLICE_SECONDS / self._seconds), MAX_SWEEPS)
        for _ in range(0, MAX_SWEEPS, count):
            taken = ascend(self._rows, self._sides, self._columns, q, self._y, x, TOLERANCE, floor, count)
            CLOCK.charge(self._seconds * (taken or count))
            if taken or budget.expired:
                return x
        self._y[:] = 0.0
        return None


class Splitting:
    """ADMM for linear rows, second-order cones and 1-norm balls, on one factorisation for each `pull`.

    Least squares under equalities takes two or three iterations, which only refine the first.
    """

    def __init__(self, program: ConicProgram, kept: int) -> None:
        """Only the first `kept` entries of an answer mean anything."""
        program, balls, ball_ptr, radii = split_norm_balls(program, kept)
        rest, lower, upper = split_bounds(program)
        cones, n = rest.cones, rest.n
        self._A = A = sp.vstack([-rest.A, balls], format="csr")
        A.sort_indices()
        m, cone_ptr = A.shape[0], cones.linear + np.cumsum([0, *cones.second_order], dtype=np.int64)
        radius = np.append(np.full(len(cones.second_order), -1.0), radii)
        self._rows, self._blocks = (
            as_lines(A),
            Blocks(np.append(cone_ptr, cone_ptr[-1] + ball_ptr[1:]), radius),
        )
        self._copies = np.zeros((7, m + n))
        offset, low, high, _, relaxation, _, _ = self._copies
        offset[: len(rest.b)], low[cones.linear : m], high[cones.zero : m] = rest.b, -np.inf, np.inf
        low[m:], high[m:] = lower, upper
        self._is_equality = low == high
        self._is_loose = np.append(np.zeros(m, bool), np.isinf(lower) & np.isinf(upper))
        relaxation[:] = np.where(self._is_equality | self._is_loose, 1.0, OVER_RELAXATION)

        P = rest.P.tocoo()
        form = Quadratics.build(1, n, Terms(np.zeros(P.nnz), P.row, P.col, P.data))
        self._system, self._curvature = consensus_system(form, A), rest.P.diagonal()
        self._state, self._scratch = np.zeros((2, m + n)), np.zeros((4, m + n))
        self._level, self._n = FIRST_PENALTY, n
        self._factor: Factor | None = None

    @staticmethod
    def takes(program: ConicProgram) -> bool:
        return len(program.b) == sum(program.cones.heights()[:3])

    def set_pull(self, pull: Vector) -> None:
        self._pull, self._factor = pull[: self._n], None
        # P may be singular, and the best penalty is the geometric mean of the extreme curvatures.
        total = self._curvature + self._pull
        curvature = np.where(self._pull > 0, np.sqrt(total * self._pull), total)
        self._copies[5] = _stiffness(self._A, curvature, self._blocks)
        self._copies[6, -self._n :] = self._pull

    def solve(self, q: Vector, floor: float, budget: Budget) -> Vector | None:
        q, done, review = q[: self._n], 0, FIRST_REVIEW
        while done < MAX_ITERATIONS:
            factor = self._factor or self._factorise(budget)
            if factor is None:
                break
            seconds = NONZERO_SECONDS * (len(factor.upper.value) + self._A.nnz + 4 * self._state.shape[1])
            count = min(1 + int(SLICE_SECONDS / seconds), review - done)
            data = self._rows, self._blocks, factor, self._copies, q, self._state, self._scratch
            taken, primal, dual = split(*data, TOLERANCE, floor, count)
            CLOCK.charge(seconds * (taken or count))
            if not primal + dual < np.inf:
                break
            if taken or budget.expired:
                return self._state[0, -self._n :].copy()
            done += count
            if done == review:
                review = min(2 * review, MAX_ITERATIONS)
                change = min(max((primal / dual) ** 0.25 if dual else np.inf, 0.1), 10.0)
                if max(change, 1 / change) > IMBALANCE**0.5:
                    self._level, self._factor = self._level * change, None
        self._state[:], self._level, self._factor = 0.0, FIRST_PENALTY, None
        return None

    def _factorise(self, budget: Budget) -> Factor | None:
        system = self._system
        if isinstance(system, SparseSystem) and not self._copies[3].any() and not system.fits(budget):
            return None
        penalty = self._copies[5] * np.where(
            self._is_equality, STIFF, np.where(self._is_loose, SLACK, self._level)
        )
        self._state[1] *= self._copies[3] / penalty
        self._copies[3] = penalty
        penalty[-self._n :] += self._pull
        self._factor = system.factor(1.0, penalty)
        return self._factor


def _stiffness(A: Sparse, curvature: Vector, blocks: Blocks) -> Vector:
    """The curvature that each row and each variable faces. A variable without any takes it from its rows."""
    squares, curvature = A.power(2), curvature.copy()
    transposed = sp.csr_array(squares.T)
    while True:
        compliance = squares @ np.divide(1, curvature, out=np.zeros(len(curvature)), where=curvature > 0)
        rows = np.divide(1, compliance, out=np.zeros(len(compliance)), where=compliance > 0)
        if len(blocks.radius):  # a projection onto a block needs one penalty for all its rows
            block = owners(blocks.ptr)
            inside = rows[blocks.ptr[0] :]
            inside[:] = (np.bincount(block, inside) / np.maximum(np.bincount(block, inside > 0), 1))[block]
        if curvature.all():
            break
        passed = transposed @ rows
        reached = (curvature == 0) & (passed > 0)
        curvature[reached] = passed[reached]
        if reached.sum() <= 0.05 * np.sum(curvature == 0):  # a long chain would take a round for each link
            curvature[curvature == 0] = curvature.mean() or 1.0
    return np.append(np.where(rows > 0, rows, curvature.mean()), curvature)
