"""Successive linear programs for bilinear rows, with the trust region on a cover of the products only."""

import numpy as np
import scipy.sparse as sp

from qcqp.model.milp.bilinear import Bilinear, Leeway
from qcqp.model.milp.programs import may_fail, slack_columns
from qcqp.model.propagation import Box
from qcqp.runtime.arrays import Mask, Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.backends.highs import LinearProgram, Refused

# As shares of a variable's range: the first trust region, and the one at which the descent has ended.
FIRST_RADIUS, LAST_RADIUS = 0.2, 1e-6
# A step that gains this share of what its LP promised is taken; with the larger share the region grows.
FAIR, GOOD = 0.1, 0.6
# A promise below this share of the merit is not worth a step.
STATIONARY = 1e-6
# In scaled units, rows missed by this much in all are left to a Newton projection.
NEARLY_FEASIBLE = 1e-7
# At an infeasible stationary point the penalty grows by this factor, at most this many times.
PENALTY_GROWTH, MOST_GROWTHS = 10.0, 3
MOST_STEPS = 80
# Outside the cover, an unbounded factor moves at most this many times its size, to keep the LP bounded.
FAR = 1e3


class SuccessiveLp:
    """One descent on `objective + penalty * violation` within a box, which can be resumed.

    Rows that are not soft hold after the first step. The exact LP with the cover fixed corrects a poor one.
    """

    def __init__(
        self, form: Bilinear, box: Box, cover: Mask, x: Vector, penalty: float, leeway: Leeway
    ) -> None:
        self.x, self.penalty, self.finished = np.clip(x, box.lower, box.upper), penalty, False
        self._box, self._cover, self._free = box, cover, box.lower < box.upper
        f = form.functions
        constant = f.constant[:-1]
        binding = may_fail(f.linear[:-1], form.lo - constant, form.hi - constant, box.lower, box.upper)
        rows = np.flatnonzero(binding | ~f.is_affine[:-1])
        self._functions = f.take(np.r_[rows, f.count - 1])
        self._lo, self._hi = form.lo[rows], form.hi[rows]
        self._slacks = slack_columns(np.flatnonzero(form.soft_rows(leeway)[rows]), len(rows))
        self._lp, self._radius, self._steps, self._growths = LinearProgram(), FIRST_RADIUS, 0, 0

    @property
    def violation(self) -> float:
        return self._measure(self.x)[1]

    def advance(self, budget: Budget) -> None:
        while not (self.finished or budget.expired):
            moved = self._step(budget) if self._steps else self._enter(budget)
            if budget.expired:
                return
            self._steps += 1
            self.finished = self._steps > MOST_STEPS or not (moved or self._raise_penalty())

    def _enter(self, budget: Budget) -> bool:
        """Meet the rows that are not soft, moving the cover as little as need be."""
        for radius in (0.0, FIRST_RADIUS, FAR):
            if found := self._solve(self.x, radius, budget):
                self.x = found[0]
                return True
        self._growths = self._growths if budget.expired else MOST_GROWTHS
        return False

    def _step(self, budget: Budget) -> bool:
        merit, found = self._merit(self.x), self._solve(self.x, self._radius, budget)
        if found is None or (promise := merit - found[1]) <= STATIONARY * abs(merit) + 1e-12:
            return False
        trial = found[0]
        if merit - self._merit(trial) < GOOD * promise and (exact := self._solve(trial, 0.0, budget)):
            trial = exact[0]
        if budget.expired:
            return False
        ratio = (merit - self._merit(trial)) / promise
        length = float((np.abs(trial - self.x) / ranges(self._box, self.x))[self._cover].max(initial=0.0))
        if ratio > 0:
            self.x = trial
        self._radius = length / 3 if ratio < FAIR else min(self._radius * (2 if ratio > GOOD else 0.7), 1.0)
        return self._radius > LAST_RADIUS

    def _raise_penalty(self) -> bool:
        if self._growths == MOST_GROWTHS or self.violation <= NEARLY_FEASIBLE:
            return False
        self.penalty, self._radius = self.penalty * PENALTY_GROWTH, max(self._radius, FIRST_RADIUS / 4)
        self._growths += 1
        return True

    def _solve(self, x: Vector, radius: float, budget: Budget) -> tuple[Vector, float] | None:
        """The minimiser of the merit linearised at x, and the minimum."""
        free, count = self._free, self._slacks.shape[1]
        reach = np.where(self._cover, radius, FAR) * ranges(self._box, x)
        lower, upper = np.maximum(self._box.lower, x - reach), np.minimum(self._box.upper, x + reach)
        J = self._functions.jacobian(x)[:, free]
        constant = self._functions.values(x) - J @ x[free]
        A = sp.hstack([J[:-1], self._slacks], format="csr")
        cost = np.r_[J[-1:].toarray()[0], np.full(count, self.penalty)]
        bounds = np.r_[lower[free], np.zeros(count)], np.r_[upper[free], np.full(count, np.inf)]
        try:
            self._lp.replace(cost, A, self._lo - constant[:-1], self._hi - constant[:-1], *bounds)
        except Refused:
            return None
        answer = self._lp.solve_counted(budget)
        if answer.outcome != "solved":
            return None
        found = x.copy()
        found[free] = answer.x[: len(cost) - count]
        return np.clip(found, lower, upper), float(cost @ answer.x + constant[-1])

    def _measure(self, x: Vector) -> tuple[float, float]:
        values = self._functions.values(x)
        missed = np.maximum(np.maximum(self._lo - values[:-1], values[:-1] - self._hi), 0.0)
        return float(values[-1]), float(missed.sum())

    def _merit(self, x: Vector) -> float:
        objective, violation = self._measure(x)
        return objective + self.penalty * violation


def ranges(box: Box, x: Vector) -> Vector:
    """The lengths in which trust regions at x are measured. None is zero or infinite."""
    return np.where(box.lower < box.upper, np.minimum(box.upper - box.lower, 2 * (1 + np.abs(x))), 1.0)
