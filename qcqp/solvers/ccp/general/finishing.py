"""From a last iterate to a feasible point: round the Booleans, and project onto the tangents."""

from typing import TYPE_CHECKING

import numpy as np

from qcqp.model.feasibility import Point
from qcqp.model.tolerances import RELATIVE_TOLERANCE
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget

if TYPE_CHECKING:
    from qcqp.solvers.ccp.general.problem import GeneralDcProblem

# Finishing ends after this many projections, or after one that leaves this share of the violation.
MAX_PROJECTIONS, STALLED = 30, 0.9
# A subproblem that takes more seconds than this is slow enough to overrun a time limit.
SLOW_SOLVE = 0.2
# The iterations that the other variables get once the Booleans are rounded.
ROUNDED_ITERATIONS = 30


def finished(dc: "GeneralDcProblem", x: Vector, budget: Budget) -> Vector:
    steps, booleans = dc.convexification(), dc.booleans
    rounded = np.round(dc.interior.clipped(x)[booleans])

    def assessed(y: Vector) -> Point:
        y = y.copy()
        y[booleans] = rounded
        return dc.assess(y)

    best = last = assessed(x)
    if len(booleans) == dc.n:
        return best.x
    if len(booleans):
        steps.fix(booleans, rounded)
        if not np.allclose(rounded, x[booleans], atol=RELATIVE_TOLERANCE) and not dc.variant.hard:
            last = assessed(dc.path_from(best.x, steps, ROUNDED_ITERATIONS, 1e-6, budget)[-1])
            best = last if last.better_than(best) else best
    for count in range(MAX_PROJECTIONS):
        # A large solver cannot be interrupted while it is set up, so none is begun in vain.
        is_hopeless = dc.solve_seconds > max(budget.remaining, SLOW_SOLVE)
        if last.feasible or is_hopeless or (y := steps.project(last.x, budget)) is None:
            break
        previous, last = last, assessed(y)
        best = last if last.better_than(best) else best
        if count and last.violation > STALLED * previous.violation:
            break
    return best.x
