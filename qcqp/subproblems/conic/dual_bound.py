"""A lower bound on a conic program from any point and multipliers, which pays for their errors.

For y in the dual cones, the objective is at least the Lagrangian wherever the rows hold. That is convex, so
it lies above its tangent at x, whose slope would be zero after an exact solve.
"""

import math

import numpy as np

from qcqp.runtime.arrays import UNIT_ROUNDOFF, Indices, Vector, max_by, owners
from qcqp.subproblems.backends.terms import Cones
from qcqp.subproblems.conic.curvature import least_curvature
from qcqp.subproblems.conic.program import ConicProgram
from qcqp.subproblems.conic.reduction import split_bounds
from qcqp.subproblems.packed_cone import PackedCone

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
    y, cone = _in_dual_cones(y, cones)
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


def _in_dual_cones(y: Vector, cones: Cones) -> tuple[Vector, Indices]:
    """A point of the dual cones near y, and the number of each entry's cone."""
    y, ends = y.copy(), np.cumsum([0, *cones.heights()])
    _, signed, second_order, semidefinite, exponential, *_ = np.split(y, ends[1:-1])  # views
    np.maximum(signed, 0.0, out=signed)
    heads = np.cumsum([0, *cones.second_order])
    tails = np.bincount(owners(heads), np.where(np.isin(np.arange(heads[-1]), heads), 0.0, second_order**2))
    second_order[heads[:-1]] = np.maximum(second_order[heads[:-1]], np.sqrt(tails))
    packed = [order * (order + 1) // 2 for order in cones.semidefinite]
    for order, part in zip(cones.semidefinite, np.split(semidefinite, np.cumsum(packed))):
        part[:] = PackedCone(order, None).project(part)
    exponential[:] = _in_dual_exponential_cones(*exponential.reshape(-1, 3).T).ravel()
    weights = [*((weight, 1 - weight) for weight in cones.power), *cones.general_power]
    lengths = [len(each) + 1 for each in weights]
    for each, part in zip(weights, np.split(y[ends[-3] :], np.cumsum(lengths))):
        part[:-1] = np.maximum(part[:-1], 0.0)
        mean = np.prod((part[:-1] / each) ** each)
        part[-1] = min(max(part[-1], -mean), mean)
    heights = [*[1] * cones.linear, *cones.second_order, *packed, *[3] * cones.exponential, *lengths]
    return y, owners(np.cumsum([0, *heights]))


def _in_dual_exponential_cones(u: Vector, v: Vector, w: Vector) -> Vector:
    """`-u exp(v/u - 1) <= w` with u < 0, or else the face u = 0, whichever is nearer."""
    raised = np.where(u < 0, np.maximum(w, -u * np.exp(v / u - 1)), np.inf)
    on_face = np.column_stack([np.zeros(len(u)), np.maximum(v, 0.0), np.maximum(w, 0.0)])
    is_raised = raised - w <= np.abs(on_face - np.column_stack([u, v, w])).sum(axis=1)
    return np.where(is_raised[:, None], np.column_stack([u, v, raised]), on_face)
