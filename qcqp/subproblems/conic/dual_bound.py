"""A lower bound on a conic program from any point and multipliers, which pays for their errors.

For y in the dual cones, the objective is at least the Lagrangian wherever the rows hold. That is convex, so
it lies above its tangent at x, whose slope would be zero after an exact solve.
"""

import math

import numpy as np

from qcqp.runtime.arrays import UNIT_ROUNDOFF, Vector, max_by
from qcqp.subproblems.conic.curvature import least_curvature
from qcqp.subproblems.conic.program import ConicProgram
from qcqp.subproblems.conic.reduction import split_bounds
from qcqp.subproblems.dual_cones import in_dual_cones

# A slope is a solver's noise below this share of its own terms: towards a bound, and towards none.
NOISE, OPEN_NOISE = 1e-9, 1e-5
# Rounds of dropping multipliers. Each reaches one link farther along a chain of auxiliary variables.
MOST_ROUNDS = 8
# The rounding of the sums, as a share of their terms.
ROUNDING = 16 * UNIT_ROUNDOFF


@np.errstate(all="ignore")
def dual_bound(program: ConicProgram, x: Vector, y: Vector) -> float:
    """The slope is paid for all the way to the variable's bound, so it may cost everything.

    Noise is paid for only as far as x's largest entry. That is an assumption, and so this is no certificate.
    """
    P, q, r, A, b, cones = program
    y, cone = in_dual_cones(y, cones)
    _, lower, upper = split_bounds(program)
    curvature, is_curved, reach = least_curvature(P), P.diagonal() > 0, np.abs(x).max(initial=0.0)
    couplings, links = abs(P), abs(A)
    for _ in range(MOST_ROUNDS):
        slope, pulls = P @ x + q + A.T @ y, links.T @ max_by(cone, np.abs(y), len(y))[cone]
        terms = couplings @ np.abs(x) + np.abs(q) + pulls
        room = np.where(slope > 0, x - lower, upper - x)
        is_noise = np.abs(slope) <= np.where(np.isinf(room), OPEN_NOISE, NOISE) * terms
        loss = np.abs(slope) * np.where(is_noise, np.minimum(room, reach), room)
        loss = np.where(curvature > 0, np.minimum(loss, slope**2 / (2 * curvature)), loss)
        if not np.isinf(loss).any():
            rounding = ROUNDING * (terms @ np.abs(x) + np.abs(y) @ np.abs(b) + abs(r))
            bound = float(program.value(x) - y @ (b - A @ x) - loss.sum() - rounding)
            return bound if math.isfinite(bound) else -math.inf
        # Zero is in every dual cone. It is also the true multiplier of a row that does not bind.
        y[np.isin(cone, cone[links @ np.isinf(loss) > 0])] = 0.0
        # A slope of the quadratic alone may come from a solver's zeros. The tangent may be taken anywhere.
        if (is_stuck := np.isinf(loss) & is_curved & (pulls == 0)).any():
            x = np.where(is_stuck | (is_curved & (np.abs(x) <= OPEN_NOISE * reach)), 0.0, x)
    return -math.inf
