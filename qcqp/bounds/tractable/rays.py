"""The ray that proves a tractable problem unbounded: no row gets worse anywhere along it."""

import numpy as np

from qcqp.model.lines import along, crosses_side, exact_direction, is_affordable
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget

# A ray may leave the feasible set before it enters for good, so it is also started this far along.
HEAD_STARTS = (0.0, 1.0, 1e2, 1e4)


def verified_ray(model: Model, x: Vector, guess: Vector, budget: Budget) -> tuple[Vector, Vector] | None:
    """A feasible point, and a ray near the guess on which no row gets worse and the objective has no floor.

    The declared domains must be intervals.
    """
    if not is_affordable(model.functions, budget) or not 0 < np.abs(guess).max() < np.inf:
        return None
    exact = exact_direction(model, guess / np.abs(guess).max(), budget)
    if exact is None:
        return None
    d = np.array([float(v) for v in exact])
    for start in (x + distance * d for distance in HEAD_STARTS):
        if budget.expired or not model.assess(start).feasible:
            continue
        *rows, objective = along(model.functions, start, exact)
        if objective.trend < 0 and not any(
            crosses_side(row.curvature, lo, hi) or crosses_side(row.slope, lo, hi)
            for row, lo, hi in zip(rows, model.lo, model.hi)
        ):
            return start, d
    return None
