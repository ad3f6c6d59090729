"""Prices from a warm-started LP, where the objective is linear and tangents can stand for the curved rows."""

import math

import numpy as np
import scipy.sparse as sp

from qcqp.improve.patterns.layout import TIGHT
from qcqp.improve.patterns.pricing import LocalPricer, Price, Priced
from qcqp.improve.patterns.tangents import Tangents
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.subproblems.backends.highs import LinearProgram

# Tangents are added until a promising pattern misses no cone by this share, in at most so many rounds.
DEPTH, ROUNDS = 1e-3, 8
# The first cost of missing a row by 1, and its factors after a walk that ended feasible or not.
WEIGHT, LIGHTER, HEAVIER = 8.0, 0.7, 1.5
WEIGHTS = 1e-2, 1e6
# In scaled units, rows that are missed by less than this in all count as met.
MET = 1e-7
# Recognising more curved rows or terms than this takes longer than a short search can repay.
MAX_CURVED_ROWS, MAX_TERMS = 50, 1000
# Counted seconds for a round of tangents.
ROUND_COST = 1e-3
# A solve takes a few pivots, so whatever HiGHS sets up for long ones is wasted.
SHORT_SOLVES = {
    "simplex_dual_edge_weight_strategy": 1,
    "simplex_scale_strategy": 0,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}


class LinearPricer(LocalPricer):
    """Rows may be missed at a cost, so that a walk can cross patterns which are not quite feasible."""

    patience = 6

    @staticmethod
    def suits(model: Model) -> bool:
        working = model.working
        curved, terms = ~working.rows.is_affine, len(working.rows.term_coef) + working.rows.factors.nnz
        if not working.objective.is_affine.all() or curved.sum() > MAX_CURVED_ROWS or terms > MAX_TERMS:
            return False
        if (curved & np.isfinite(working.lo) & np.isfinite(working.hi)).any():
            return False
        tangents = model.derived(Tangents)
        return tangents.is_exact and not tangents.square_count

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._tangents = tangents = model.derived(Tangents)
        kept = np.flatnonzero(abs(tangents.A) @ (1.0 * self._layout.continuous))
        self._A, lo, hi = tangents.A[kept], tangents.lo[kept], tangents.hi[kept]
        identity = sp.eye_array(len(kept), format="csr")
        slacks = sp.vstack([identity[np.isfinite(lo)], -identity[np.isfinite(hi)]]).T
        self._ones, self._weight = np.ones(slacks.shape[1]), WEIGHT
        self._own_rows, self._is_used = len(kept), np.ones(len(kept), bool)
        self._program = LinearProgram(**SHORT_SOLVES)
        self._program.add_columns(tangents.cost, tangents.lower, tangents.upper)
        self._program.add_columns(WEIGHT * self._ones, 0 * self._ones, np.inf * self._ones)
        self._program.add_rows(sp.hstack([self._A, slacks], format="csr"), lo, hi)

    def adapt(self, was_feasible: bool) -> None:
        """Move the weight towards the edge of feasibility, and drop the tangents that went unused."""
        self._weight = float(np.clip(self._weight * (LIGHTER if was_feasible else HEAVIER), *WEIGHTS))
        self._program.set_cost(np.append(self._tangents.cost, self._weight * self._ones))
        self._program.drop_rows(np.flatnonzero(~self._is_used))
        self._A = self._A[np.flatnonzero(self._is_used)]
        self._is_used = np.arange(self._A.shape[0]) < self._own_rows

    def price(self, x: Vector, near: Priced, cutoff: float, budget: Budget) -> Priced | None:
        rules, discrete, tangents = self._layout.rules, self._layout.discrete, self._tangents
        if (broken := float(rules.violations(x).sum())) > TIGHT:
            return Priced(Price(broken, math.inf, math.inf), x, None, False)
        for _ in range(ROUNDS):
            answer = self._program.solve_fixed(discrete, x[discrete], cutoff - tangents.offset, budget)
            if answer is None:
                return None if budget.expired else Priced(Price(0.0, math.inf, math.inf), x, None, False)
            z, missed, y = answer.x[: len(x)], answer.x[len(x) :].sum(), answer.y
            value = float(tangents.cost @ z + tangents.offset + self._weight * missed)
            if value >= cutoff:
                break
            self._is_used |= y != 0
            if not self._cut_off(z):
                break
        z[discrete] = x[discrete]
        return Priced(Price(0.0, 0.0, value), z, y, bool(missed <= MET and value < cutoff))

    def slopes(self, priced: Priced) -> Vector:
        y = np.zeros(self._A.shape[0])
        if priced.y is not None:
            # A resumed walk may hold multipliers of tangents that `adapt` has since dropped.
            count = len(priced.y) if len(priced.y) <= len(y) else self._own_rows
            y[:count] = priced.y[:count]
        return self._tangents.cost + y @ self._A

    def _cut_off(self, z: Vector) -> bool:
        A, hi = self._tangents.cuts(z, DEPTH)
        if len(hi):
            CLOCK.charge(ROUND_COST)
            self._program.add_rows(A, np.full(len(hi), -np.inf), hi)
            self._A = sp.vstack([self._A, A], format="csr")
            self._is_used = np.append(self._is_used, np.ones(len(hi), bool))
        return bool(len(hi))
