"""The price of a pattern: the least objective that a local solve finds with the pattern fixed."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from qcqp.improve.patterns.layout import TIGHT, Layout
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.subproblems.nlp.augmented_lagrangian import AugmentedLagrangian
from qcqp.subproblems.restoration import restore_feasibility

# In scaled units. Prices need only rank the patterns, and a dive need only come near its rows.
PRICE_TOLERANCE, ROUGH = 1e-5, 1e-4
# A stiff first penalty keeps a solve near its warm start, and shows sooner that a pattern is hopeless.
PENALTY = 200.0
# Until a walk ends feasible it grows by this factor, up to STIFF: the solves may be fleeing the rows.
GROWTH, STIFF = 5.0, 1e5
# The tolerance of a point that is offered.
FINAL_TOLERANCE = 1e-9
# A dive fixes the discrete variables in this many stages, with a solve before each.
STAGES = 5
# The share of dives that round nearly everything up, which keeps open whatever the relaxation uses.
UPWARD = 0.7
# Counted seconds for the bookkeeping around one price, and for each nonzero in it.
CALL_COST, ENTRY_COST = 2e-4, 2e-8


class Price(NamedTuple):
    """Less is better. Patterns that break a rule come last, and before them those that break another row."""

    broken: float
    violation: float
    value: float


class Priced(NamedTuple):
    price: Price
    x: Vector
    y: Vector | None  # the multipliers, in the pricer's own order
    feasible: bool


class LocalPricer:
    """Prices by the augmented Lagrangian, on the rows that are neither rules nor switches."""

    patience = 4  # a walk ends after this many steps uphill without a new best of its own

    def __init__(self, model: Model) -> None:
        self._layout, self._working = model.derived(Layout), model.working
        self._solver = AugmentedLagrangian(self._layout.rest)
        self._relaxed = AugmentedLagrangian(self._working)
        self._penalty, self._has_succeeded = PENALTY, False
        self._tol = PRICE_TOLERANCE
        self._unfinished: Vector | None = None

    def adapt(self, was_feasible: bool) -> None:
        """Called after each walk, with whether its least price was of a feasible point."""
        self._has_succeeded |= was_feasible
        if not self._has_succeeded:
            self._penalty = min(self._penalty * GROWTH, STIFF)

    def price(self, x: Vector, near: Priced, cutoff: float, budget: Budget) -> Priced | None:
        """Starts from x and the multipliers of `near`. A price above `cutoff` may be rough.

        If the budget ends first there is no price, and a call with the same x goes on from there.
        """
        CLOCK.charge(CALL_COST + ENTRY_COST * self._working.functions.nonzeros)
        lower, upper = self._layout.bounds(x)
        broken = self._layout.rules.violations(x).sum() + np.maximum(lower - upper, 0.0).sum()
        if broken > TIGHT:
            return Priced(Price(float(broken), math.inf, math.inf), x, None, False)
        if x is self._unfinished:
            found = self._solver.resume(budget)
        else:
            upper, penalty = np.maximum(lower, upper), self._penalty
            found = self._solver.solve(
                x, lower, upper, budget, y=near.y, penalty=penalty, tol=self._tol, cutoff=cutoff
            )
        self._unfinished = x if self._solver.interrupted else None
        if self._solver.interrupted:
            return None
        if found.violation <= self._tol:
            x = self._layout.tidied(found.x)
            value = found.objective if x is found.x else float(self._working.objective.values(x)[0])
            return Priced(Price(0.0, 0.0, value), x, found.y, True)
        violation = float(np.nan_to_num(self._layout.rest.violations(found.x).sum(), nan=math.inf))
        return Priced(Price(0.0, violation, found.objective), found.x, None, False)

    def slopes(self, priced: Priced) -> Vector:
        rest = self._layout.rest
        if priced.y is not None:
            return self._layout.slopes(priced.x, priced.y, 1.0)
        values = rest.rows.values(priced.x)
        return self._layout.slopes(priced.x, values - np.clip(values, rest.lo, rest.hi), 0.0)

    def finish(self, x: Vector, budget: Budget) -> Vector:
        """The local solution of x's pattern, to the model's own tolerance."""
        lower, upper = self._layout.bounds(x)
        upper = np.maximum(lower, upper)
        self._unfinished = None
        for penalty in (PENALTY, STIFF):
            found = self._solver.solve(x, lower, upper, budget, penalty=penalty, tol=FINAL_TOLERANCE)
            if found.violation <= ROUGH:
                x = found.x
                break
        if not self._working.assess(x).feasible:
            x = restore_feasibility(self._working, x, budget)
            if not budget.expired and not self._working.assess(x).feasible:
                # It passed for feasible and is not. Such patterns are cheap, and would lure every walk.
                self._tol = max(self._tol / 3, 10 * FINAL_TOLERANCE)
        return x

    def dive(self, x: Vector, rng: Generator, budget: Budget) -> Vector:
        """A pattern from the continuous relaxation, started at x. Large values are rounded first, and up."""
        domains, free = self._working.domains, self._layout.discrete
        lower, upper, y = domains.lower.copy(), domains.upper.copy(), None
        x = self._layout.shaken(x, rng)
        lift = 0.499 if rng.random() < UPWARD else 0.2
        for stage in range(STAGES, 0, -1):
            x, y, *_ = self._relaxed.solve(x, lower, upper, budget.share(0.5), y=y, tol=ROUGH)
            unsettled = free[np.abs(x - domains.project(x))[free] > ROUGH]
            if not len(unsettled):
                break
            height = (x - np.floor(x))[unsettled] * rng.uniform(0.5, 1.0, len(unsettled))
            fixed = unsettled[np.argsort(-height)[: math.ceil(len(unsettled) / stage**2)]]
            lower[fixed] = upper[fixed] = x[fixed] = domains.project(x + lift)[fixed]
        return domains.project(x)
