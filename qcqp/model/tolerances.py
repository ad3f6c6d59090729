"""When a row or a domain counts as satisfied."""

import numpy as np

from qcqp.model.domains import Domains
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Indices, Vector, max_by, owners, sum_by

# A row may be missed by this share of its own size, and by no more than this in the user's units.
RELATIVE_TOLERANCE = 1e-6
# ... unless moving its variables by this share of their magnitude changes it by more.
ROUNDING = 1e-13
# Entries of one array whose natural units differ by more than this do not share their rounding error.
SAME_UNIT = 1024.0
# In natural units, the most that an entry takes from the others. One that runs away must not excuse them all.
MOST_SHARED = RELATIVE_TOLERANCE / ROUNDING


def block_magnitudes(x: Vector, blocks: Indices, unit: Vector) -> Vector:
    """For each variable, the largest magnitude in its block: the scale of its rounding error.

    One array may hold both hertz and farads, so the magnitudes are also compared in their natural `unit`.
    """
    count = int(blocks.max(initial=0)) + 1
    as_given, natural = (max_by(blocks, np.abs(v), count)[blocks] for v in (x, x / unit))
    shared = np.minimum(as_given, unit * np.minimum(SAME_UNIT * natural, MOST_SHARED))
    return np.maximum(np.abs(x), shared)


def row_tolerances(
    rows: Quadratics, constant: Vector, x: Vector, magnitudes: Vector, one: Vector | float
) -> Vector:
    """How far each row may be missed at x. `constant` includes the nearer side; `one` is the user's 1."""
    size = rows.sizes(x) + np.abs(constant)
    reach = np.abs(rows.jacobian_entries(x)) * magnitudes[rows.support.indices]
    rounding = ROUNDING * sum_by(owners(rows.support.indptr), reach, rows.count)
    return _tolerances(size, rounding, constant, one)


def domain_tolerances(domains: Domains, x: Vector, magnitudes: Vector, one: Vector | float) -> Vector:
    """How far each variable may be from its domain: as a row `x - nearest`, or by its set's extent."""
    nearest = domains.project(x)
    extent = np.where(domains.is_discrete, domains.upper - domains.lower, 0.0)
    return _tolerances(np.abs(x) + np.abs(nearest) + extent, ROUNDING * magnitudes, nearest, one)


def _tolerances(size: Vector, rounding: Vector, constant: Vector, one: Vector | float) -> Vector:
    tolerance = np.maximum(RELATIVE_TOLERANCE * np.minimum(one, size), rounding)
    # Without this cap, a**2 - b**2 == 1 would hold at a = b = 3e6.
    cap = np.where(constant != 0, RELATIVE_TOLERANCE * np.maximum(one, np.abs(constant)), np.inf)
    return np.minimum(tolerance, cap)
