"""Iterations of consensus ADMM: a linear solve for z, then a projection for each copy."""

import math
from typing import NamedTuple

import numpy as np

from qcqp.kernels.compiler import reordering_kernel
from qcqp.kernels.projection import Quadrics, project_onto_quadrics
from qcqp.kernels.sparse_lines import Factor, Lines, add_transposed, multiply, solve
from qcqp.runtime.arrays import Indices, Mask, Matrix, Vector

# A rounded iterate is worth the driver's look if no scaled row misses by more than this.
NEARLY_FEASIBLE = 1e-9


class Pieces(NamedTuple):
    """The arrays of `Domains`."""

    ptr: Indices
    lo: Vector
    hi: Vector
    integer: Mask


@reordering_kernel
def project_onto_domains(pieces: Pieces, v: Vector, firmness: float, nearest: Vector) -> None:
    """Find the domains' nearest point. Move v into their hull, and this share of the way on to that point."""
    ptr, lo, hi, integer = pieces
    for j in range(len(integer)):
        piece, last = ptr[j], ptr[j + 1] - 1
        inside = min(max(v[j], lo[piece]), hi[last])
        while piece < last and inside >= 0.5 * (hi[piece] + lo[piece + 1]):
            piece += 1
        nearest[j] = min(max(np.floor(inside + 0.5) if integer[j] else inside, lo[piece]), hi[piece])
        v[j] = nearest[j] + (1.0 - firmness) * (inside - nearest[j])


@reordering_kernel
def satisfies(sets: Quadrics, w: Vector) -> bool:
    ptr, curvature, slope, lo, hi = sets
    for i in range(len(lo)):
        value = 0.0
        for j in range(ptr[i], ptr[i + 1]):
            value += (curvature[j] * w[j] + slope[j]) * w[j]
        if not lo[i] - NEARLY_FEASIBLE <= value <= hi[i] + NEARLY_FEASIBLE:
            return False
    return True


@reordering_kernel
def iterate(
    basis: Lines,
    sets: Quadrics,
    pieces: Pieces,
    factor: Factor,
    pull: Vector,
    rho: Vector,
    firmness: float,
    count: int,
    state: Matrix,
    scratch: Matrix,
    trail: Matrix,
) -> int:
    """Run `count` iterations, and return how many feasible rounded iterates were left in `trail`.

    `state` holds the copies x, their scaled multipliers u, and their squared residuals, summed over the
    iterations. Each has an entry for every line of `basis`, and then one for every variable's domain.
    `scratch` has five long enough lines, and ends with z in the first and its rounding in the second.
    """
    x, u, missed = state[0], state[1], state[2]
    z, nearest, image, permuted, previous = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    n, lines = len(pull), len(basis.ptr) - 1
    own = x[lines:]
    found = 0
    for _ in range(count):
        for j in range(lines):
            image[j] = rho[j] * (x[j] - u[j])
        for j in range(len(factor.order)):
            z[j] = pull[j] + rho[lines + j] * (own[j] - u[lines + j]) if j < n else 0.0
        add_transposed(basis, image, 1.0, z)
        solve(factor, z, permuted)

        multiply(basis, z, image, False)
        for j in range(n):
            image[lines + j] = z[j]
        for j in range(lines + n):
            x[j] = image[j] + u[j]
        project_onto_quadrics(sets, x)
        project_onto_domains(pieces, own, firmness, nearest)

        for j in range(lines + n):
            residual = image[j] - x[j]
            u[j] += residual
            missed[j] += residual * residual

        if found < len(trail):
            moved = 0.0
            for j in range(n):
                moved += math.fabs(nearest[j] - previous[j])
                previous[j] = trail[found, j] = nearest[j]
            if moved != 0.0:
                multiply(basis, nearest, image, False)
                found += satisfies(sets, image)
    return found
