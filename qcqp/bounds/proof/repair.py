"""The search for the best bound from `base + τ convex + σ boxes`, each weight on a log scale."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qcqp.bounds.proof.assembly import TERM_ERROR
from qcqp.bounds.proof.definiteness import is_positive_definite, proved_minimum
from qcqp.bounds.proof.enclosure import Enclosure, Minorant
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Vector
from qcqp.runtime.budget import Budget

# A gain below this share of the bound is not worth a factorisation.
NEGLIGIBLE = 1e-8
# Steps are in units that make a direction as large as the base. Accurate multipliers need about this one.
FIRST_STEP = 1e-10
SHORTEST_STEP, LONGEST_STEP = 1e-40, 1e16
# A line search ends when its bracket is this tight, which wastes that share of the repair's cost.
BRACKET = 1.05
# The factors between the values of τ that are tried when σ is searched too: outward, then around the best.
STRIDE, REFINEMENTS = 30.0, (5.0, 2.0)


class Proof(NamedTuple):
    """The objective is at least `value`. With no weight on the objective, 0 is."""

    value: float
    v: Vector
    rounding: float  # about how much of the value the margins took
    weight: float  # what the Lagrangian's minimum was divided by
    cost: float = 0.0  # about how much of the value the repair took

    @property
    def tolerance(self) -> float:
        return NEGLIGIBLE * abs(self.value) + self.rounding

    @property
    def prospect(self) -> float:
        """A generous guess at what a better repair or centre could prove."""
        return self.value + 10 * (self.cost + self.rounding)

    def slope(self, direction: Minorant) -> float:
        """The derivative of the value as the direction is added."""
        return float(self.v @ direction.form.matrix @ self.v - self.value * direction.weight) / self.weight


def divided(value: float, weight: float) -> float:
    """Rounded down, and allowing for a weight that was rounded too. A weight of 0 divides nothing."""
    value /= weight or 1.0
    return value - 8 * UNIT_ROUNDOFF * abs(value)


def best_of(*proofs: Proof | None) -> Proof | None:
    return max((proof for proof in proofs if proof), key=lambda proof: proof.value, default=None)


def repaired(
    base: Minorant,
    boxes: Minorant | None,
    find_convex: Callable[[], Minorant | None],
    known: float,
    budget: Budget,
) -> Proof | None:
    """The best proof found. The convex direction costs an assembly, so it is found only when needed."""
    if boxes is None:
        plain, convex = _prove(base), find_convex()
        return plain if convex is None else _line_search(base, convex, plain, budget)

    unbounded = np.flatnonzero(boxes.form.matrix.diagonal()[:-1] == 0)

    def with_boxes(start: Minorant) -> Proof | None:
        block = np.ix_(unbounded, unbounded)
        if not is_positive_definite(Enclosure(start.form.matrix[block], start.form.error[block])):
            return None
        return _line_search(start, boxes, _prove(start), budget)

    best = with_boxes(base)
    if best and (best.cost <= 10 * best.tolerance and best.rounding <= NEGLIGIBLE * abs(best.value)):
        return best
    if best and (budget.expired or best.prospect < known) or (convex := find_convex()) is None:
        return best
    alone = _line_search(base, convex, _prove(base), budget)
    if alone and alone.cost <= 10 * alone.tolerance and alone.slope(boxes) <= 0:
        return best_of(best, alone)
    return best_of(best, alone, _scan(base, convex, with_boxes, budget))


def _prove(minorant: Minorant) -> Proof | None:
    least = proved_minimum(minorant.form)
    if least is None:
        return None
    weight = minorant.weight or 1.0
    value = divided(least.value, weight)
    return Proof(value, least.v, least.rounding / weight, weight) if math.isfinite(value) else None


def _unit(base: Minorant, direction: Minorant) -> float:
    """The step at which the direction's curvature matches the base's size. 0 if it has none."""
    # The error tells the size of the terms, even where they cancelled.
    M, D = (
        np.abs(base.form.matrix) + base.form.error / (TERM_ERROR * UNIT_ROUNDOFF),
        direction.form.matrix.diagonal(),
    )
    curved = np.flatnonzero(D[:-1] > 0)
    if not len(curved):
        return 0.0
    ratios = M[curved, :-1].sum(axis=1) / D[curved]
    typical = ratios[ratios > 0]
    unit = float(np.exp(np.log(typical).mean())) if len(typical) else 1.0
    return unit if math.isfinite(unit) else 0.0


def _line_search(base: Minorant, direction: Minorant, start: Proof | None, budget: Budget) -> Proof | None:
    """Steps that fail or still climb lie below the best one, and steps that descend lie above it."""
    if start and (start.slope(direction) <= 0 or budget.expired):
        return start
    best, best_step, unit = start, 0.0, _unit(base, direction)
    below, above, step, stride = 0.0, math.inf, FIRST_STEP, 100.0
    climb, descent = start.slope(direction) * unit if start else math.inf, math.inf
    while unit and SHORTEST_STEP < step < LONGEST_STEP and above > BRACKET * below:
        proof = _prove(base.plus(step * unit, direction))
        slope = proof.slope(direction) * unit if proof else math.inf
        if proof and (best is None or proof.value > best.value):
            best, best_step = proof._replace(cost=abs(slope) * step), step
        if slope > 0:
            below, climb = step, slope
        else:
            above, descent = step, -slope
        # By concavity, neither tangent of the bracket is exceeded.
        if best and (min(climb, descent) * (above - below) <= best.tolerance or budget.expired):
            break
        if below and above < math.inf:
            step = math.sqrt(below * above)
        else:
            step = step * stride if below else step / stride
            stride = min(10 * stride, 1e5)
    if best and best.rounding > max(NEGLIGIBLE * abs(best.value), 4 * best.cost) and best.cost:
        # Slopes do not see the margins, whose price may fall as 1 / step. This step balances the two.
        step = best_step * math.sqrt(best.rounding / best.cost)
        best = best_of(best, _prove(base.plus(step * unit, direction)))
    return best


def _scan(
    base: Minorant, convex: Minorant, finish: Callable[[Minorant], Proof | None], budget: Budget
) -> Proof | None:
    """The best τ, when `finish` chooses σ for each. Slopes mislead where σ is at the edge of convexity."""
    unit, best, best_step = _unit(base, convex), None, 0.0

    def attempt(step: float) -> Proof | None:
        nonlocal best, best_step
        proof = finish(base.plus(step * unit, convex))
        if proof and (best is None or proof.value > best.value):
            best, best_step = proof, step
        return proof

    step = FIRST_STEP / STRIDE**2
    while unit and step < LONGEST_STEP and not (best and budget.expired):
        proof = attempt(step)
        if proof and best and proof.value < best.value - (BRACKET - 1) * best.cost - best.tolerance:
            break
        if best and best.cost <= best.tolerance and best.rounding <= NEGLIGIBLE * abs(best.value):
            return best
        step *= STRIDE**4 if budget.expired else STRIDE
    for factor in REFINEMENTS:
        for step in (best_step / factor, best_step * factor):
            if best and not budget.expired:
                attempt(step)
    return best
