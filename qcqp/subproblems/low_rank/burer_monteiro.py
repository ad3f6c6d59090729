"""Burer and Monteiro's method for any lifted relaxation: an augmented Lagrangian in a factor of the matrix.

Each round minimises over the factor, moves the multipliers, and adds a column if the dual matrix has
negative curvature that the factor cannot reach.
"""

import math
from collections import deque

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import daxpy

from qcqp.kernels.low_rank import penalised_step
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Mask, Matrix, Vector, owners, sum_by
from qcqp.runtime.budget import Budget
from qcqp.subproblems.low_rank.iterate import (
    GLANCE,
    LOOK,
    Iterate,
    affordable_rank,
    lowest_eigenpair,
    lowest_in_span,
)
from qcqp.subproblems.low_rank.lifted_functions import LiftedFunctions, Subspace

# The first rank. Each increase adds half as much again.
FIRST_RANK = 12
# A factor whose eigenvalues span less than this ratio uses all its rank.
FULL_RANK = 1e-3
# Pairs that L-BFGS remembers. Each costs two copies of the factor, and four passes a step.
MEMORY = 6
COPIES = 2 * MEMORY + 10
# A round ends when its gradient has fallen to this share of the first, or after this many steps.
REDUCTION, ROUND_STEPS = 0.1, 300
# In units of the objective's slope. A stiffer one needs fewer rounds, and more steps in each.
FIRST_PENALTY = 4.0
# The penalty changes by this factor, to keep the rows' error level with the gradient's.
PENALTY_STEP = 2.0
# The rows' error that is level with a unit of the dual matrix's, which a better proof mostly recovers.
BALANCE = 0.03
# The range of the penalty, relative to the first. At the top, the rows look infeasible.
LEAST_PENALTY, MOST_PENALTY = 1e-3, 1e7
# The method has stalled after this many rounds without halving its error.
PATIENCE = 60
# A factor with an entry this many times beyond the bounds and sides has left along a ray.
DIVERGED = 1e7

Pair = tuple[Matrix, Matrix, float]


class BurerMonteiro:
    """Minimise the lifted objective subject to the `used` rows, and to bounds on variables not `lifted`.

    With `eliminate`, affine equalities of lifted variables hold for every draw, and not only for the mean.
    """

    def __init__(
        self, model: Model, used: Mask, lifted: Mask, lower: Vector, upper: Vector, eliminate: bool
    ) -> None:
        n, self._rows, self._m, self._lifted = model.n, np.flatnonzero(used), model.m, lifted
        enough = min(math.isqrt(2 * len(self._rows) + 2) + 2, int(lifted.sum()) + 1)
        height, nonzeros = n + len(model.functions.offsets), model.functions.nonzeros
        self._max_rank = min(enough, affordable_rank(height, nonzeros, COPIES, min(enough, FIRST_RANK)))

        bounded = np.flatnonzero(~lifted & (np.isfinite(lower) | np.isfinite(upper)))
        bounds = Quadratics.build(len(bounded), n, linear=sp.eye_array(n, format="csr")[bounded])
        self._f = LiftedFunctions(Quadratics.stack([model.rows.take(self._rows), bounds, model.objective]))
        self._lo, self._hi = (
            np.append(model.lo[used], lower[bounded]),
            np.append(model.hi[used], upper[bounded]),
        )
        rows, widths = model.rows, np.diff(model.rows.linear.indptr)
        held = used & rows.is_affine & (model.lo == model.hi) & (widths > 0) & eliminate
        held = held & (sum_by(rows.linear_row, ~lifted[rows.linear.indices], model.m) == 0)
        self._subspace = Subspace(rows.linear[np.flatnonzero(held)], (model.lo - rows.constant)[held])
        ends = np.abs(np.concatenate([lower, upper, self._lo, self._hi]))
        self._far = DIVERGED * ends[np.isfinite(ends)].max(initial=1.0)

        self._rng, rank = np.random.default_rng(0), min(self._max_rank, FIRST_RANK)
        radius = np.minimum(0.5 * (upper - lower), 1.0) * lifted
        W = self._rng.standard_normal((n, rank)) * (radius / math.sqrt(rank))[:, None]
        W[:, 0] += np.clip(0.0, lower + radius, upper - radius)
        self._W, self._y = self._subspace.nearest(W), np.zeros(len(self._lo))
        self._lowest = self._rng.standard_normal(n + 1) / math.sqrt(n + 1)
        self._sizes, self._first_penalty = self._scales()
        self._stiffness, self._least_error, self._idle_rounds = 1.0, math.inf, 0
        self._escape: Vector | None = None
        self._is_full, self._violation = False, math.inf

    def advance(self, budget: Budget) -> Iterate:
        if self._escape is not None:
            self._raise_rank(self._escape)
        penalty, start = self._stiffness * self._first_penalty, self._W.copy()
        steps = GLANCE if budget.expired else LOOK
        converged = self._minimise(penalty, budget)
        if not np.abs(self._W).max() < self._far:
            self._W = start
            return Iterate(np.zeros(self._m), -math.inf, -math.inf, math.inf, math.inf, "unbounded")
        values = self._f.values(self._W)
        before, self._y = self._y, self._multipliers(values[:-1] + self._y / penalty, penalty)
        missed = (self._y - before) / penalty
        dual, deficit = float(values[-1] + self._y @ missed), self._deficit(steps)
        violation = float(np.abs(missed / self._sizes).max(initial=0.0))
        # What the rows' misses may be worth, without cancellation.
        doubt = float((np.abs(self._y) + np.abs(before)) @ np.abs(missed)) / 2
        if doubt > BALANCE * deficit and violation > 0.5 * self._violation and (converged or doubt > deficit):
            self._stiffness = min(self._stiffness * PENALTY_STEP, MOST_PENALTY)
        elif not converged and doubt < 0.1 * BALANCE * deficit:
            self._stiffness = max(self._stiffness / PENALTY_STEP, LEAST_PENALTY)
        self._violation = violation

        self._idle_rounds += 1
        if doubt + deficit < 0.5 * self._least_error:
            self._least_error, self._idle_rounds = doubt + deficit, 0
        y = np.zeros(self._m)
        y[self._rows] = self._y[: len(self._rows)]
        # A factor that misses rows may lie below the optimum, so its value is raised by their worth.
        primal = dual + max(abs(float(self._y @ missed)), 0.5 * doubt)
        iterate = Iterate(y, primal, dual, deficit, violation)
        if self._idle_rounds >= PATIENCE:
            return iterate._replace(outlook="stalled")
        is_stuck = self._idle_rounds > 0 and self._idle_rounds % 10 == 0 and doubt > 1e3 * self._least_error
        return iterate._replace(outlook="infeasible") if is_stuck else iterate

    def moments(self) -> tuple[Vector, Matrix]:
        """The mean x, and a factor of the covariance."""
        return self._W[:, 0].copy(), self._W[:, 1:].copy()

    def _minimise(self, penalty: Vector, budget: Budget) -> bool:
        """L-BFGS with exact line searches: along a line, every function is a parabola."""
        f, tangent = self._f, self._subspace.tangent
        W = self._W = self._subspace.nearest(self._W)
        values, images = f.values(W), f.images(W)
        values[:-1] += self._y / penalty

        def gradient() -> Matrix:
            return tangent(f.gradient(np.append(self._multipliers(values[:-1], penalty), 1.0), W, images))

        G, scaling = gradient(), self._inverse_curvatures(values[:-1], penalty)[:, None]
        pairs: deque[Pair] = deque(maxlen=MEMORY)
        target = REDUCTION**2 * np.vdot(G, G)
        for _ in range(ROUND_STEPS):
            if np.vdot(G, G) <= target or budget.expired:
                return True
            D = tangent(_quasi_newton_direction(G, pairs, scaling))
            along, rates = f.along(W, images, D)
            t = penalised_step(values, along, self._lo, self._hi, penalty)
            D *= t
            W += D
            if not t > 0 or not max(W.max(), -W.min()) < self._far:
                return True
            values += t * (along[0] + t * along[1])
            images += t * rates
            change, G = G, gradient()
            np.subtract(G, change, out=change)
            if (curvature := float(np.vdot(D, change))) > 0:
                pairs.append((D, change, curvature))
        return False

    def _multipliers(self, shifted: Vector, penalty: Vector) -> Vector:
        return penalty * (shifted - np.minimum(np.maximum(shifted, self._lo), self._hi))

    def _deficit(self, steps: int) -> float:
        """The dual matrix's negative curvature, about the mean, times the lifted matrix's trace."""
        f, W, weights, tangent = self._f, self._W, np.append(self._y, 1.0), self._subspace.tangent
        half = 0.5 * tangent(f.gradient(weights, W, f.images(W)))
        slope, corner = half[:, 0] * self._lifted, -float(np.vdot(half[:, 1:], W[:, 1:]))

        def dual_matrix(v: Vector) -> Vector:
            d = tangent(v[:-1, None])
            return np.append(
                tangent(f.times(weights, d))[:, 0] + v[-1] * slope, slope @ d[:, 0] + corner * v[-1]
            )

        inside, start, thinness = (
            lowest_in_span(W[:, 1:], half[:, 1:]) if W.shape[1] > 1 else (0.0, slope, 0.0)
        )
        noise = self._rng.standard_normal(len(W) + 1) / math.sqrt(len(W) + 1)
        start = np.append(start, 0.0)
        start += math.copysign(1.0, start @ self._lowest) * self._lowest + 0.01 * noise
        lowest, self._lowest = lowest_eigenpair(dual_matrix, start, steps, Budget())
        is_outside = lowest < 4 * min(inside, -float(np.linalg.norm(slope)))
        self._escape = tangent(self._lowest[:-1, None])[:, 0] * self._lifted if is_outside else None
        self._is_full = thinness > FULL_RANK
        linear = float(np.abs(2 * half[:, 0] * ~self._lifted) @ np.maximum(np.abs(W[:, 0]), 1.0))
        return -min(lowest, inside, 0.0) * (1 + float(np.vdot(W[self._lifted], W[self._lifted]))) + linear

    def _raise_rank(self, direction: Vector) -> None:
        """The factor's thinnest column, a new one if it has none to spare, moves along the direction."""
        W = self._W
        spread = W[:, 1:] @ np.linalg.eigh(W[:, 1:].T @ W[:, 1:])[1][:, ::-1]
        added = min(W.shape[1] // 2, self._max_rank - W.shape[1]) if self._is_full else 0
        noise = self._rng.standard_normal((len(W), added)) * self._lifted[:, None]
        W = self._W = np.hstack([W[:, :1], spread, 1e-3 * self._subspace.tangent(noise)])
        D, penalty = np.zeros_like(W), self._stiffness * self._first_penalty
        D[:, -1] = direction
        values, along = self._f.values(W), self._f.along(W, self._f.images(W), D)[0]
        values[:-1] += self._y / penalty
        if along[0] @ np.append(self._multipliers(values[:-1], penalty), 1.0) > 0:
            D, along[0] = -D, -along[0]
        W += penalised_step(values, along, self._lo, self._hi, penalty) * D

    def _squared_slopes(self) -> Vector:
        """Of each function in each of its variables, averaged over a few draws."""
        W = self._W
        draws = W[:, 0] + self._rng.standard_normal((4, W.shape[1] - 1)) @ W[:, 1:].T
        return np.mean([self._f.functions.jacobian_entries(x) ** 2 for x in draws], axis=0)

    def _scales(self) -> tuple[Vector, Vector]:
        """Each row's size, and a penalty that makes it about as stiff as the objective."""
        functions = self._f.functions
        squared = sum_by(owners(functions.support.indptr), self._squared_slopes(), functions.count)
        squared = np.where(squared > 0, squared, 1.0)
        typical = math.sqrt(squared[-1] / max(1, np.diff(functions.support.indptr)[-1]))
        return np.sqrt(squared[:-1]), FIRST_PENALTY * typical / squared[:-1]

    def _inverse_curvatures(self, shifted: Vector, penalty: Vector) -> Vector:
        support = self._f.functions.support
        stiff = np.append(penalty * np.where((shifted <= self._lo) | (shifted >= self._hi), 1.0, 0.1), 0.0)
        of_rows = sum_by(
            support.indices, stiff[owners(support.indptr)] * self._squared_slopes(), len(self._W)
        )
        curvatures = self._f.curvatures(np.append(self._y, 1.0)) + of_rows
        return 1 / (curvatures + (1e-2 * curvatures.mean() or 1.0))


def _quasi_newton_direction(G: Matrix, pairs: deque[Pair], scaling: Matrix) -> Matrix:
    D, shares = -G.ravel(), []
    for step, change, curvature in reversed(pairs):
        shares.append(np.vdot(step, D) / curvature)
        D = daxpy(change.ravel(), D, a=-shares[-1])
    if pairs:
        _, change, curvature = pairs[-1]
        scaling = scaling * (curvature / np.vdot(change, scaling * change))
    D = (D.reshape(G.shape) * scaling).ravel()
    for (step, change, curvature), share in zip(pairs, reversed(shares)):
        D = daxpy(step.ravel(), D, a=share - np.vdot(change, D) / curvature)
    return D.reshape(G.shape)
