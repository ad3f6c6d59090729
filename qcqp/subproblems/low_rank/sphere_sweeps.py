"""The coordinate method, over-relaxed, for a relaxation whose rows are spheres (Wang, Chang and Kolter).

Each variable is a row of the factor V, and so is the constant 1 unless the objective is even.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from qcqp.kernels.low_rank import Coupling, sweep_spheres
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Matrix, Sparse, Vector, max_by, owners, sum_by
from qcqp.runtime.budget import Budget
from qcqp.subproblems.low_rank.iterate import (
    GLANCE,
    LOOK,
    Iterate,
    affordable_rank,
    lowest_eigenpair,
    lowest_in_span,
    principal_axes,
)
from qcqp.subproblems.low_rank.spheres import Spheres

# The first rank and each increase. A sweep's cost grows with the rank; too low a rank stalls.
FIRST_RANK, RANK_STEP = 16, 16
# A factor whose eigenvalues span less than this ratio uses all its rank.
FULL_RANK = 1e-2
# The rank is short when the curvature outside the factor's span is this many times that inside.
OUTSIDE = 4.0
# After k sweeps the momentum is `1 - DAMPING / (k + DELAY)`: the modes that are left are ever slower.
DAMPING, DELAY = 11.0, 36.0
# Sweeps before the first look at the dual matrix, and the growth of their total from look to look.
FIRST_SWEEPS, GROWTH = 40, 1.4
# Sweeps after which the method has stalled.
MAX_SWEEPS = 30_000
# Multiplications after which a solve with no time limit ends: about a minute.
MAX_WORK = 1e11
# Multiplications in one slice: about 20 ms.
SLICE_WORK = 4e7
# A square of at most this many variables is cheaper multiplied out.
SHORT_SQUARE = 4
# Arrays of the factor's size that are alive at once.
COPIES = 6


class SphereSweeps:
    def __init__(self, model: Model, spheres: Spheres, tol: float) -> None:
        self._tol = tol
        self._spheres, self._m, self._rng = spheres, model.m, np.random.default_rng(0)
        order, groups = len(spheres.variables), len(spheres.rows)
        enough = math.isqrt(2 * groups + 2) + 1  # some solution has a lower rank (Barvinok, Pataki)
        rows = order + len(model.objective.offsets)
        room = affordable_rank(rows, model.objective.nonzeros, COPIES, min(enough, FIRST_RANK))
        self._max_rank = min(enough, room)

        C, self._F, self._weight, self._constant = _homogeneous(model.objective, spheres)
        self.unit = (
            float(np.abs(np.append(C.data, self._weight * self._F.power(2).sum(axis=1))).max(initial=0.0))
            or 1.0
        )
        self._is_even = C.shape[0] == order
        self._ptr = spheres.group_ptr if self._is_even else np.append(spheres.group_ptr, order + 1)
        self._group, self._is_ball = (
            owners(self._ptr),
            np.append(spheres.is_ball, False)[: len(self._ptr) - 1],
        )
        # Less this multiple of the identity each group's own block is concave, so a step cannot go uphill.
        self._own = self._own_curvature(C)
        self._C = sp.csr_array(C - sp.diags_array(self._own[self._group]))
        self._Ft = sp.csr_array(self._F.T)
        self._coupling = Coupling(*_flat(self._C), *_flat(self._Ft), self._weight)
        self._V = self._on_spheres(self._rng.random((C.shape[0], min(self._max_rank, FIRST_RANK))) - 0.5)
        self._lowest = self._rng.standard_normal(C.shape[0]) / math.sqrt(C.shape[0])
        self._sweeps = self._age = 0
        self._lacks_rank = False

    def advance(self, budget: Budget) -> Iterate:
        """One round of sweeps, and then a look at the dual matrix."""
        if budget.expired:
            return self._look(GLANCE, budget)
        if self._lacks_rank:
            self._raise_rank()
        self._sweep(max(FIRST_SWEEPS // 2, FIRST_SWEEPS - self._age, int((GROWTH - 1) * self._age)), budget)
        return self._look(LOOK, budget)

    def moments(self) -> tuple[Vector, Matrix]:
        """The mean x, and a factor of the covariance."""
        spheres, V = self._spheres, self._V
        mean = spheres.centre.copy()
        if not self._is_even:
            along = V[:-1] @ V[-1]
            mean[spheres.variables] += spheres.radius * along
            V = V[:-1] - np.outer(along, V[-1])
        V = principal_axes(V)
        spread = np.zeros((len(mean), V.shape[1]))
        spread[spheres.variables] = spheres.radius[:, None] * V
        return mean, spread

    def _sweep(self, count: int, budget: Budget) -> None:
        V, floor = self._V, np.where(self._is_ball, np.maximum(self._own, 0.0), 0.0)
        images, pull = self._F @ V, np.empty((int(np.diff(self._ptr).max()), V.shape[1]))
        while count > 0 and not budget.expired:
            sweeps = min(count, 1 + int(SLICE_WORK / self._sweep_work), 5 + self._age // 8)
            momentum = 1 - DAMPING / (self._age + DELAY)
            sweep_spheres(self._coupling, self._ptr, floor, V, images, pull, momentum, sweeps)
            count, self._age, self._sweeps = count - sweeps, self._age + sweeps, self._sweeps + sweeps

    def _look(self, steps: int, budget: Budget) -> Iterate:
        V, group, groups = self._V, self._group, len(self._own)
        image = self._times(V)
        pulls, lengths = (sum_by(group, np.einsum("ij,ij->i", V, W), groups) for W in (image, V))
        primal = self._constant + pulls.sum() + self._own @ lengths
        y = -pulls / np.maximum(lengths, UNIT_ROUNDOFF) - self._own
        y[self._is_ball & ((y < 0) | (lengths < 0.5))] = 0.0
        diagonal = (self._own + y)[group]
        image += diagonal[:, None] * V
        inside, start, thinness = lowest_in_span(V, image)
        start += math.copysign(0.3, start @ self._lowest) * self._lowest

        def dual_matrix(v: Vector) -> Vector:
            return self._times(v) + diagonal * v

        lowest, self._lowest = lowest_eigenpair(dual_matrix, start, steps, budget)
        if -lowest * groups < self._tol * abs(primal) and not budget.expired:
            # Before a proof is risked. A spectrum that needed many sweeps needs as many Lanczos steps.
            start = self._lowest + 0.5 * self._rng.standard_normal(len(V)) / math.sqrt(len(V))
            lowest = min(lowest, lowest_eigenpair(dual_matrix, start, self._age, budget)[0])
        lowest = min(lowest, inside, 0.0)
        self._lacks_rank = thinness > FULL_RANK and lowest < OUTSIDE * inside and V.shape[1] < self._max_rank

        multipliers, spheres = np.zeros(self._m), self._spheres
        multipliers[spheres.rows] = y[: len(spheres.rows)] / spheres.gain
        iterate = Iterate(multipliers, float(primal), float(self._constant - y.sum()), -lowest * groups)
        is_tired = budget.remaining == math.inf and self._sweeps * self._sweep_work >= MAX_WORK
        return iterate._replace(outlook="stalled") if self._sweeps >= MAX_SWEEPS or is_tired else iterate

    @property
    def _sweep_work(self) -> int:
        return int((self._C.nnz + 2 * self._F.nnz + 8 * len(self._V)) * self._V.shape[1])

    def _raise_rank(self) -> None:
        """The direction of negative curvature becomes a column. Noise lets the others find more of them."""
        count, added = len(self._V), min(RANK_STEP, self._max_rank - self._V.shape[1])
        columns = 0.1 * (self._rng.random((count, added)) - 0.5)
        columns[:, 0] = 0.1 * math.sqrt(count) * self._lowest
        self._V, self._age = self._on_spheres(np.hstack([self._V, columns])), self._age // 2

    def _times(self, V: Matrix) -> Matrix:
        if not len(self._weight):
            return self._C @ V
        return self._C @ V + self._Ft @ (self._weight * (self._F @ V).T).T

    def _on_spheres(self, V: Matrix) -> Matrix:
        lengths = np.sqrt(sum_by(self._group, np.einsum("ij,ij->i", V, V), len(self._own)))
        return V / lengths[self._group, None]

    def _own_curvature(self, C: Sparse) -> Vector:
        """At least the largest eigenvalue of each group's block, and exactly that for a lone variable."""
        group, groups, squared = self._group, len(self._ptr) - 1, self._F.power(2)
        if groups == len(group):
            return C.diagonal() + self._weight @ squared
        row = owners(C.indptr)
        beside = (group[row] == group[C.indices]) & (row != C.indices)
        discs = C.diagonal() + sum_by(row[beside], np.abs(C.data[beside]), len(group))
        return max_by(group, discs, groups, -np.inf) + sum_by(group, self._weight.clip(0) @ squared, groups)


def _homogeneous(objective: Quadratics, spheres: Spheres) -> tuple[Sparse, Sparse, Vector, float]:
    """C, F, w and r such that the objective is `vᵀ C v + w @ (F v)² + r`, where v is u, or `(u, 1)`."""
    variables, radius, centre = spheres.variables, spheres.radius, spheres.centre
    widths = np.diff(objective.factors.indptr)
    is_long = (widths > SHORT_SQUARE) & (2 * objective.factors.nnz < len(variables) ** 2)
    P, q, r = replace(objective, square_weight=objective.square_weight * ~is_long).form(np.ones(1))
    long = np.flatnonzero(is_long)
    F, weight = objective.factors[long], objective.square_weight[long]
    offsets, pushed = F @ centre + objective.offsets[long], P @ centre
    constant, slope = float(r + centre @ (q + pushed)), (0.5 * q + pushed)[variables] * radius
    if not np.array_equal(variables, np.arange(objective.n)):
        P, F = P[variables][:, variables], F[:, variables]
    P.data *= radius[P.indices] * radius[owners(P.indptr)]
    F.data *= radius[F.indices]
    if not offsets.any() and np.abs(slope).max() <= 64 * UNIT_ROUNDOFF * np.abs(P.data).max(initial=0.0):
        return P, F, weight, constant
    border = sp.csr_array(slope[None, :])
    C = sp.block_array([[P, border.T], [border, None]], format="csr")
    return C, sp.hstack([F, sp.csr_array(offsets[:, None])], format="csr"), weight, constant


def _flat(matrix: Sparse) -> tuple[np.ndarray, np.ndarray, Vector]:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
