"""A primal-dual point strictly inside its bounds, and the steps that lower its merit."""

from typing import NamedTuple

import numpy as np

from qcqp.kernels import barrier
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.subproblems.nlp.derivatives import Derivatives
from qcqp.subproblems.nlp.systems import ENTRY_SECONDS, DenseSystem, SparseSystem

# A step may close this share of a gap to a bound.
REACH = 0.995
# Bounds closer than this, relatively, have no room for an interior.
NARROW = 1e-11
# The Hessian's shift: the first that is tried, the least that is kept, and where to give up.
FIRST_SHIFT, LEAST_SHIFT, MOST_SHIFT = 1e-4, 1e-10, 1e14
# No step is longer than this many times the point itself, or than this many units.
LONGEST_STEP = 10.0
# The share of the predicted decrease that a step must bring, and the relative noise in the merit.
ARMIJO, NOISE = 1e-4, 1e-14
# Halvings of a step, and corrections for the rows' curvature at each length.
HALVINGS, CORRECTIONS = 20, 2
# Rounds of inverse iteration in the search for negative curvature.
CURVATURE_ROUNDS = 6
# When multipliers are estimated, a bound this near counts as met.
TOUCHING = 3e-7
# Seconds of interpreter time in one evaluation with its solve.
CALL_SECONDS = 3e-5


class Errors(NamedTuple):
    subproblem: float  # of the conditions for a minimum of the merit
    violation: float
    transient: float  # how far r is from what that minimum would leave


class Iterate:
    """`mu` weighs the barrier and `1 / delta` the penalty. The method above sets both, and the anchor."""

    def __init__(
        self,
        model: Model,
        derivatives: Derivatives,
        system: SparseSystem | DenseSystem,
        x: Vector,
        lower: Vector,
        upper: Vector,
    ) -> None:
        n, m = model.n, model.m
        self._n, self._derivatives, self._system = n, derivatives, system
        self._seconds = CALL_SECONDS + ENTRY_SECONDS * (2 * model.functions.nonzeros + 20 * (n + m))
        self.values = derivatives.values(x)
        # A row without a free variable is beyond help, and must not hold up the others.
        constant, rows = model.rows.support @ (lower < upper) == 0, self.values[:m]
        lower = np.concatenate([lower, np.where(constant, rows, model.lo)])
        upper = np.concatenate([upper, np.where(constant, rows, model.hi)])
        upper = np.where(upper - lower < NARROW * np.maximum(1.0, np.abs(lower)), lower, upper)
        v = np.clip(np.concatenate([x, rows]), lower, upper)
        self.state = barrier.State(v, lower, upper, *np.zeros((4, n + m)), *np.zeros((2, m)))
        self._free = lower < upper
        self._gradient, (self._diagonal, self._rhs) = np.zeros(n), np.empty((2, n + m))
        self.mu = self.delta = 1.0
        self.shift = self._last_shift = 0.0
        self.widest_violation = np.inf

    @property
    def x(self) -> Vector:
        return self.state.v[: self._n]

    def centre(self, margin: float) -> None:
        """Start well inside the bounds, with the multipliers of the barrier."""
        s = self.state
        room = margin * np.minimum(s.upper - s.lower, np.maximum(1.0, np.abs(s.v)))
        self._enter(room, room, 0.0)

    def resume(self, margin: float) -> None:
        """Start where the point is, with the bounds' multipliers that y implies."""
        s = self.state
        slope = np.concatenate([self._derivatives.gradient(s.y), -s.y])
        rooms = (
            np.minimum(self.mu / np.maximum(push, self.mu / margin), margin * (s.upper - s.lower))
            for push in (slope, -slope)
        )
        self._enter(next(rooms), next(rooms), slope)

    def estimate_multipliers(self, budget: Budget) -> None:
        """Set y by least squares, where each error of stationarity is weighed by its gap to a bound."""
        s, n = self.state, self._n
        slope = self._derivatives.gradient(np.zeros(len(s.y)))
        self._derivatives.gradient(np.zeros(len(s.y)), 0.0)
        self._system.assemble()
        gap = np.clip(np.minimum(s.v - s.lower, s.upper - s.v), TOUCHING, 1.0)
        if self._system.factorise(np.concatenate([gap[:n] ** -2, -(gap[n:] ** 2)]), budget):
            s.y[:] = np.nan_to_num(self._system.solve(np.concatenate([-slope, 0 * s.y]), 1)[n:])

    def linearise(self) -> Errors:
        """Set up Newton's equations at the point, and say how far it is from a solution."""
        self.values = self._derivatives.values(self.x)
        self._gradient = self._derivatives.gradient(self.state.y)
        CLOCK.charge(2 * self._seconds)
        return self.reweigh()

    def reweigh(self) -> Errors:
        """As `linearise`, where only mu, delta or the anchor have changed since."""
        s = self.state
        stationarity, centring, shifted, violation = barrier.linearise(
            s, self.values, self._gradient, self.mu, self.delta, self._diagonal, self._rhs
        )
        size = max(1.0, float(np.abs(s.y).max(initial=0.0)) / 10)
        return Errors(max(stationarity / size, centring / size, shifted), violation, shifted)

    def factorise(self, budget: Budget) -> bool | None:
        """Shift the Hessian until the merit's is positive definite. None if time ran out."""
        self._system.assemble()
        shift = self.shift / 3 if self.shift > LEAST_SHIFT and self._last_shift else 0.0
        while shift < MOST_SHIFT:
            diagonal = self._diagonal.copy()
            diagonal[: self._n] += shift
            CLOCK.charge(CALL_SECONDS / 2)
            done = self._system.factorise(diagonal, budget)
            if done:
                self._last_shift, self.shift = self.shift, shift
                return True
            if done is None or budget.expired:
                if shift:  # so that the next turn does not begin with what has failed
                    self.shift = self._last_shift = 6 * shift
                return None
            shift = 6 * shift if shift else max(self.shift, self._last_shift) / 3 or FIRST_SHIFT
        return False

    def newton_step(self) -> bool:
        """Move along Newton's direction, and say whether any length of it lowered the merit."""
        s, n = self.state, self._n
        solution, dv = self._system.solve(self._rhs, 1), np.empty(len(s.v))
        length = barrier.complete_step(s, solution, 1.0, REACH, dv)
        dy, r = solution[n:], self.values[:-1] - s.v[n:]
        change = self.delta * (s.y + dy - s.anchor) - r
        slope = float(s.slope @ dv + (s.anchor + r / self.delta - s.y) @ change)
        return self._search(dv, dy, change, length, ARMIJO * min(slope, 0.0), 0.0)

    def curvature_step(self) -> bool:
        """Leave a saddle point along a direction of negative curvature, if the shifted factor shows one."""
        s, n = self.state, self._n
        rhs, dv = np.zeros(len(s.v)), np.empty(len(s.v))
        solution = np.random.default_rng(0).standard_normal(len(s.v))
        for _ in range(CURVATURE_ROUNDS):
            rhs[:n] = solution[:n] / np.linalg.norm(solution[:n])
            solution = self._system.solve(rhs, 0)
            CLOCK.charge(self._seconds)
        size = float(np.linalg.norm(solution[:n]))
        bend = float(rhs @ solution) / size**2 - self.shift
        if not bend < 0:
            return False
        solution /= size if s.slope[:n] @ solution[:n] <= 0 else -size
        length = barrier.complete_step(s, solution, 0.0, REACH, dv)
        return self._search(dv, 0 * s.y, self.delta * solution[n:], length, 0.0, bend / 10)

    def _search(
        self, dv: Vector, dy: Vector, change: Vector, length: float, slope: float, bend: float
    ) -> bool:
        """Backtrack until the merit falls as `slope` and `bend` ask. `change` is r's, to first order."""
        s, n = self.state, self._n
        r = self.values[:-1] - s.v[n:]
        start = barrier.merit(s, s.v, self.values, r, self.mu, self.delta, 0.0)[0]
        noise = NOISE * (1 + abs(start) + float(np.abs(s.y) @ (1 + np.abs(s.v[n:]))))
        length = min(length, LONGEST_STEP * max(1.0, np.abs(self.x).max()) / np.abs(dv[:n]).max())
        for _ in range(HALVINGS):
            asked = length * (slope + length * bend)
            if bend and asked > -100 * noise:
                break
            v = self._corrected(s.v + length * dv, r + length * change, start + asked + noise)
            if v is not None:
                barrier.move(s, length * dv if bend else dv, v, self.mu, REACH)
                s.y[:] += length * dy
                return True
            length /= 2
        self._derivatives.values(self.x)  # the next matrix is that of the point, and not of the last trial
        return False

    def _corrected(self, v: Vector, aim: Vector, enough: float) -> Vector | None:
        """v or a point near it with a merit of at most `enough`, found by pulling r back to its `aim`."""
        s, n, last = self.state, self._n, np.inf
        for left in range(CORRECTIONS, -1, -1):
            CLOCK.charge(self._seconds)
            values = self._derivatives.values(v[:n])
            value, violation = barrier.merit(s, v, values, aim, self.mu, self.delta, REACH)
            if value <= enough and violation <= self.widest_violation:
                return v
            if not (left and len(aim) and value < last):
                break
            rhs, back, last = np.zeros(len(v)), np.empty(len(v)), value
            rhs[n:] = aim - values[:-1] + v[n:]
            barrier.complete_step(s, self._system.solve(rhs, 0), 0.0, REACH, back)
            v = s.v + np.clip(v + back - s.v, REACH * (s.lower - s.v), REACH * (s.upper - s.v))
        return None

    def _enter(self, below: Vector, above: Vector, slope: Vector | float) -> None:
        s, n = self.state, self._n
        least = NARROW / 10 * np.abs(s.v) * self._free
        floor, ceiling = s.lower + np.maximum(below, least), s.upper - np.maximum(above, least)
        s.v[:] = np.clip(s.v, floor, ceiling)
        s.v[n:] = np.clip(self._derivatives.values(self.x)[:-1], floor[n:], ceiling[n:])
        for z, gap, push in ((s.on_lower, s.v - s.lower, slope), (s.on_upper, s.upper - s.v, -slope)):
            z[:] = np.where(self._free & (gap < np.inf), np.maximum(self.mu / gap, push * (gap < 0.01)), 0.0)
        s.anchor[:] = s.y
