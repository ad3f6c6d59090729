"""Douglas-Rachford splitting between the semidefinite cone and a polyhedron, for SDPs with very many rows.

The polyhedron's projection is a few warm sweeps over its rows. Nothing is factorised, so rows come and go
at no cost, and slack ones do not slow the iteration.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError

from qcqp.kernels.polyhedron import project_onto_rows
from qcqp.runtime.arrays import Mask, Sparse, Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.subproblems.packed_cone import PackedCone
from qcqp.subproblems.sdp.anderson import Anderson
from qcqp.subproblems.sdp.program import Outcome, SdpSolution

# 1 is the plain method and 2 its limit.
RELAXATION = 1.6
# Iterations between measurements, each of which costs about one iteration.
CHECK_EVERY = 20
# Sweeps end when one moves the point by this share of the outer residual.
SWEEP_ACCURACY = 0.1
# Sweeps may read this many entries for each entry of the matrix: about the time of its eigenvectors.
SWEEP_WORK = 60
# The step changes when it is off by this factor. Each change costs the acceleration its memory.
STEP_SLACK = 1.4
# The step is reviewed when the iterations since the rows changed have grown by this factor.
REVIEW = 1.3
# Steps outside this range would lose the point or the cost to rounding.
STEP_RANGE = 1e-4, 1e9
# Errors below this, where the objective has norm 1, are as good as zero.
NEGLIGIBLE = 1e-9
# A ray of multipliers is believed if any solution would have to be this many times the expected size.
RAY = 100.0
# A primal ray is believed if it leaves the rows and the cone by less than this share of what it gains.
RECESSION = 1e-8
# An iterate this large has run away.
RUNAWAY = 1e9
# An iteration takes about this long for each cubed order of the matrix.
EIGEN_SECONDS = 3e-10


class Rows(NamedTuple):
    """`lo <= A @ v <= hi`, where v is the packed matrix followed by the scalars. Rows have norm 1 or 0."""

    A: Sparse
    lo: Vector
    hi: Vector


class Reading(NamedTuple):
    """Multipliers, their dual value, and the price of what they leave infeasible."""

    y: Vector
    value: float = -np.inf
    shortfall: float = 0.0

    @property
    def bound(self) -> float:
        return self.value - self.shortfall


class Point(NamedTuple):
    """What one solver needs to go on from another."""

    x: Vector
    slack: Vector  # the dual matrix, packed like x
    y: Vector
    step: float


class FirstOrder:
    """Minimises `cost @ v + offset` over the cone and the rows. Each solve goes on from the last.

    The cost has norm 1 or 0. `reach` is about the largest that a solution's trace, then each scalar, can be.
    """

    def __init__(self, cone: PackedCone, cost: Vector, offset: float, rows: Rows, reach: Vector) -> None:
        self.cone, self.cost, self.offset, self._reach = cone, cost, offset, reach
        self._step = float(reach[0])
        self._w = np.zeros(len(cost))  # the primal point less `step` times the dual matrix
        self._w[: cone.size] = cone.pack(np.eye(cone.order)) * (reach[0] - 1) / cone.order
        self._w[0] = 1.0
        self._u = np.zeros(len(rows.lo))  # `step` times the multipliers
        self._best = Reading(self._u.copy())
        self._age = 0  # iterations since the rows changed
        self._reviewed: tuple[Vector, Vector, int] | None = None  # x, dual matrix and age at the last review
        self._set_rows(rows)

    @property
    def point(self) -> Point:
        x = self.cone.project(self._w)
        return Point(x, (x - self._w) / self._step, self._u / self._step, self._step)

    def move_to(self, point: Point) -> None:
        x, slack, y, self._step = point
        self._w, self._u = x - self._step * slack, self._step * y
        # Row 0 is the corner, whose multiplier depends on the coordinates. Fit it to the dual matrix.
        self._u[0] += self._step * (x @ (slack - self.cost - y @ self._rows.A)) / max(x[0], 0.5)

    def add(self, rows: Rows) -> None:
        old, zeros = self._rows, np.zeros(len(rows.lo))
        A = sp.vstack([old.A, rows.A], format="csr")
        self._set_rows(Rows(A, np.append(old.lo, rows.lo), np.append(old.hi, rows.hi)))
        self._u, self._best = np.append(self._u, zeros), self._best._replace(y=np.append(self._best.y, zeros))

    def keep(self, kept: Mask) -> None:
        A, lo, hi = self._rows
        self._set_rows(Rows(A[np.flatnonzero(kept)], lo[kept], hi[kept]))
        self._u, self._best = self._u[kept], Reading(self._best.y[kept])

    def solve(self, tol: float, budget: Budget, max_iterations: int) -> SdpSolution:
        """Iterate until the value is known to `tol`. The multipliers are the best that were seen."""
        size, done = len(self.cost), 0
        state = np.append(self._w, self._u)
        mixer, earlier = Anderson(len(state), size), (self._w, self._u / self._step)
        outcome: Outcome | None = None
        while outcome is None:
            try:
                x, image = self._advance(state)
            except LinAlgError:
                x, image, max_iterations = self._w, np.append(self._w, self._u), 0
            done, self._age = done + 1, self._age + 1
            CLOCK.charge(EIGEN_SECONDS * (2 * size) ** 1.5)
            is_last = budget.expired or done >= max_iterations
            if done % CHECK_EVERY and not is_last:
                state = mixer.next(state, image)
                continue

            self._w, self._u = image[:size], image[size:]
            y = self._u / self._step
            if self._shows_infeasible(ray := self._signed(y - earlier[1])):
                return self._solution("infeasible", x, Reading(ray), done)
            outcome = "unbounded" if self._shows_unbounded(x - earlier[0]) else self._verdict(x, y, tol)
            earlier = x, y
            if outcome is None and is_last:
                outcome = "out of time" if budget.expired else "stalled"
            if outcome in (None, "stalled") and not done % CHECK_EVERY and self._adapt_step(x, state[:size]):
                state, mixer = np.append(self._w, self._u), Anderson(len(state), size)
            else:
                state = mixer.next(state, image)
        return self._solution(outcome, x, self._best, done)

    def _advance(self, state: Vector) -> tuple[Vector, Vector]:
        """One iteration: the point in the cone, and the next state."""
        size, image = len(self.cost), state.copy()
        w, u = image[:size], image[size:]
        x = self.cone.project(w)
        v = 2 * x - w - self._step * self.cost
        work = SWEEP_WORK * self.cone.order**2 + 3 * self._rows.A.nnz
        project_onto_rows(*self._flat_rows, v, u, x, SWEEP_ACCURACY, work, self._scratch)
        w += RELAXATION * (v - x)
        return x, image

    def _verdict(self, x: Vector, y: Vector, tol: float) -> Outcome | None:
        if not np.abs(x).max() < RUNAWAY:
            return "unbounded" if self.cost @ x < -np.sqrt(RUNAWAY) else "stalled"
        now = self._reading(y, x)
        if now.bound < self._best.bound:  # the old price may rest on a point that was too small
            self._best = self._reading(self._best.y, x)
        self._best = max(now, self._best, key=lambda reading: reading.bound)
        values = self._rows.A @ x
        missed = np.abs(values - np.clip(values, self._rows.lo, self._rows.hi))
        primal, bound = float(self.cost @ x), self._best.bound
        uncertainty = max(abs(primal - bound), self._best.shortfall, float(np.abs(y) @ missed))
        allowed = max(tol * min(abs(primal + self.offset), abs(bound + self.offset)), NEGLIGIBLE)
        is_feasible = missed.max() <= max(10 * tol, NEGLIGIBLE) * max(1.0, np.abs(x).max())
        return "solved" if uncertainty <= allowed and is_feasible else None

    def _reading(self, y: Vector, x: Vector) -> Reading:
        return Reading(y, self._dual_value(y), self._shortfall(self.cost + y @ self._rows.A, x))

    def _dual_value(self, y: Vector) -> float:
        return -float(y @ np.where(y > 0, self._rows.hi, np.where(y < 0, self._rows.lo, 0.0)))

    def _shortfall(self, slack: Vector, x: Vector) -> float:
        """How far below zero `slack @ v` can be, for v in the cone and of the expected size or that of x."""
        cone = self.cone
        trace = max(self._reach[0], float(cone.unpack(x).trace()))
        scalars = np.abs(slack[cone.size :]) @ np.maximum(self._reach[1:], np.abs(x[cone.size :]))
        return float(scalars - trace * min(0.0, cone.least_eigenvalue(slack)))

    def _signed(self, y: Vector) -> Vector:
        return np.where(np.isfinite(np.where(y > 0, self._rows.hi, self._rows.lo)), y, 0.0)

    def _shows_infeasible(self, ray: Vector) -> bool:
        value = self._dual_value(ray)
        if not value > np.sqrt(NEGLIGIBLE) * np.linalg.norm(ray):
            return False
        return value > RAY * self._shortfall(ray @ self._rows.A, np.zeros(len(self.cost)))

    def _shows_unbounded(self, ray: Vector) -> bool:
        (A, lo, hi), allowed = self._rows, -RECESSION * float(self.cost @ ray)
        if not allowed > NEGLIGIBLE:
            return False
        change = A @ ray
        missed = np.abs(change[np.isfinite(np.where(change > 0, hi, lo))]).max(initial=0.0)
        return bool(missed < allowed and np.linalg.norm(self.cone.project(ray) - ray) < allowed)

    def _adapt_step(self, x: Vector, w: Vector) -> bool:
        """Lean towards the step at which the primal point and the scaled dual one move equally far."""
        slack, last = (x - w) / self._step, self._reviewed
        if last and self._age < REVIEW * last[2]:
            return False
        self._reviewed = x, slack, self._age
        if last is None:
            return False
        primal, dual = np.linalg.norm(x - last[0]), self._step * np.linalg.norm(slack - last[1])
        factor = float(np.clip((primal + NEGLIGIBLE) / (dual + NEGLIGIBLE), 0.01, 100.0) ** 0.5)
        factor = float(np.clip(factor * self._step, *STEP_RANGE)) / self._step
        if 1 / STEP_SLACK < factor < STEP_SLACK:
            return False
        self._step, self._u, self._w = factor * self._step, factor * self._u, x + factor * (w - x)
        return True

    def _set_rows(self, rows: Rows) -> None:
        A, self._age = rows.A, 0
        self._reviewed = None
        self._rows, self._scratch = rows, np.empty(len(rows.lo), np.int64)
        self._flat_rows = A.indptr.astype(np.int64), A.indices.astype(np.int64), A.data, rows.lo, rows.hi

    def _solution(self, outcome: Outcome, x: Vector, reading: Reading, iterations: int) -> SdpSolution:
        cone, y, bound = self.cone, reading.y, reading.bound
        X, z = cone.unpack(x), x[cone.size :]
        if outcome in ("infeasible", "unbounded") or not np.isfinite(x).all():
            X, z, bound = np.eye(cone.order), np.zeros(len(z)), -np.inf
        return SdpSolution(outcome, X, z, y, bound + self.offset, iterations)
