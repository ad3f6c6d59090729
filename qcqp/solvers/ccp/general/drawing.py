"""A start at which every atom is defined: the user's values, filled in at random and moved inside."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from qcqp.improve.convex_concave.penalty_loop import nudged
from qcqp.runtime.arrays import Vector
from qcqp.runtime.errors import QCQPError
from qcqp.solvers.ccp.general.interior import Interior

if TYPE_CHECKING:
    from qcqp.solvers.ccp.general.problem import GeneralDcProblem

# A drawn start that is nearer to a domain's edge than this share of the centre's distance moves inwards.
# A steep tangent there would pin it to the edge. More makes the starts more alike.
DRAWN_CLEARANCE = 0.4
# A start outside a domain is moved by these shares of its way to the centre, until it is inside.
START_DAMPING = (1e-6, 0.1, 0.3, 0.5, 0.75, 0.9, 0.99, 1.0)
# Where a unit is far too large, an exponential overflows. Such a start is shrunk to these shares.
SHRINKING = (1e-3, 1e-6, 1e-9, 0.0)
# A side with no bound within this many units is drawn as if it had none.
WIDE = 100.0


def start_inside(dc: "GeneralDcProblem", rng: Generator, given: Vector | None) -> Vector:
    interior, drawn = dc.interior, _inside(dc.interior, _drawn(dc.interior, rng))
    given = np.full(dc.n, np.nan) if given is None else given
    is_drawn = np.isnan(given)
    y = interior.clipped(np.where(is_drawn, drawn, given))
    if not y.any() and not dc.variant.hard:
        y = interior.clipped(nudged(y, rng))
    for only_drawn in (True, False):
        for moved in interior.inwards(y, START_DAMPING):
            moved = np.where(is_drawn, moved, y) if only_drawn else moved
            if dc.functions.is_defined(moved):
                return moved
    for share in SHRINKING:
        if dc.functions.is_defined(moved := interior.clipped(share * y)):
            return moved
    raise QCQPError(
        "No point was found at which every atom is defined. Check the arguments of log, sqrt and the "
        "like against the variables' bounds, or give the variables values inside the domains."
    )


def _drawn(interior: Interior, rng: Generator) -> Vector:
    """Uniform between near bounds, and otherwise normal, reflected at a bound."""
    lower, upper = interior.lower, interior.upper
    normal, is_boxed = rng.standard_normal(len(interior.centre)), upper - lower <= WIDE
    y = np.where(normal < lower, 2 * np.maximum(lower, -WIDE) - normal, normal)
    y = np.where(y > upper, 2 * np.minimum(upper, WIDE) - y, y)
    y[is_boxed] = rng.uniform(lower[is_boxed], np.maximum(lower, upper)[is_boxed])
    return y


def _inside(interior: Interior, y: Vector) -> Vector:
    if not interior.margin(y) >= 0:  # most domains are signs, and the centre has the right ones
        y = interior.clipped(np.where(interior.centre != 0, np.copysign(y, interior.centre), y))
    least = (
        DRAWN_CLEARANCE * interior.depth * (1 - 1 / len(interior.centre))
    )  # few entries are seldom near an edge
    return next((z for z in interior.inwards(y, START_DAMPING) if interior.margin(z) >= least), y)
