"""A bound on a cone program that holds despite rounding, from an approximate dual point. It stays sparse."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from qcqp.bounds.proof.definiteness import ROUNDED_UP, UNDERFLOW
from qcqp.bounds.tractable.branch_program import BranchProgram
from qcqp.bounds.tractable.gram_factors import gram_error, is_factorable, shifted_cholesky, symmetric_lu
from qcqp.model.propagation import Box
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Mask, Sparse, Vector
from qcqp.runtime.budget import Budget

# The proof holds for all data within this many roundoffs of the program's.
DATA_ERROR = 64
# A variable that may be larger than this is treated as free, since its box would magnify the residual.
WIDE = 1e3
# The lines' weights in the correction span about this ratio. The Gram matrix suffers its square.
WEIGHT_RANGE = 1e2
# Lines are left out of the correction, longest first, until its Gram matrix takes this many products.
MAX_PRODUCTS = 2e8


def dual_bound(program: BranchProgram, z: Vector, weight: float, box: Box, budget: Budget) -> float:
    """A lower limit of `weight * objective` at feasible points in the box, or -inf. The weight is 0 or 1."""
    z, cost = z.copy(), weight * program.cost
    z[: program.squares] *= weight
    z[program.heads] += np.maximum(-2 * _margins(program, z), 0.0)
    reach = np.maximum(np.abs(box.lower), np.abs(box.upper))
    used = np.append(np.zeros(program.free, bool), z[program.heads][program.cone_of] != 0)
    used[program.squares * (not weight) : program.free] = True
    held = (used @ abs(program.lines) + np.abs(cost))[:-1] > 0
    bound = -math.inf
    if np.isfinite(reach[held]).all():
        bound = _value(program, z, cost, box, held, np.zeros(len(z)))
    free = held & ~(reach < WIDE)
    if free.any() and (moves := _corrected(program, z, cost, free, weight, budget)) is not None:
        bound = max(bound, _value(program, z, cost, box, held & ~free, moves))
    return bound


def _margins(program: BranchProgram, z: Vector) -> Vector:
    """A lower limit of how far each cone's first entry exceeds the norm of the others."""
    padded = program.tail_norms(z) * (1 + (np.diff(program.cone_ptr) + 8) * 2 * UNIT_ROUNDOFF)
    is_used = np.bincount(program.cone_of, z[program.free :] != 0, len(padded)) > 0
    return z[program.heads] - padded - is_used * math.sqrt(UNDERFLOW)


def _residual(program: BranchProgram, z: Vector, cost: Vector) -> tuple[Vector, Vector]:
    """`cost - linesᵀ z` and its error."""
    size = np.abs(cost) + np.abs(z) @ abs(program.lines)
    size[-1] += np.abs(z) @ program.constant_size
    count = np.bincount(program.lines.indices, minlength=len(cost))
    return cost - z @ program.lines, (count + 2 * DATA_ERROR) * UNIT_ROUNDOFF * size + UNDERFLOW


def _value(program: BranchProgram, z: Vector, cost: Vector, box: Box, boxed: Mask, moves: Vector) -> float:
    """The least dual value of any point within `moves` of z that leaves no residual outside `boxed`."""
    # The moves of a cone's lines are equal, and limit the norm of its change too.
    if not (_margins(program, z) >= 2 * moves[program.heads]).all():
        return -math.inf
    residual, error = _residual(program, z, cost)
    error += ROUNDED_UP * (moves @ abs(program.lines))
    error[-1] += moves @ program.constant_size
    ends, j = np.array([box.lower[boxed], box.upper[boxed]]), np.flatnonzero(boxed)
    least = (residual[j] * ends - ROUNDED_UP * error[j] * np.abs(ends)).min(axis=0)
    conjugates = -0.25 * (np.abs(z) + moves)[: program.squares] ** 2
    parts = np.concatenate([least, conjugates, [residual[-1], -error[-1]]])
    value = (
        math.fsum(parts) - 8 * UNIT_ROUNDOFF * np.abs(parts).sum() if np.isfinite(parts).all() else -math.inf
    )
    return float(value)


def _corrected(
    program: BranchProgram, z: Vector, cost: Vector, free: Mask, weight: float, budget: Budget
) -> Vector | None:
    """Moves z in place to cancel the free variables' residual. Returns how far an exact solution can be."""
    margins = np.maximum(_margins(program, z), 0.0)
    cap = WEIGHT_RANGE * float(np.quantile(margins[margins > 0], 0.1)) if margins.any() else 1.0
    room = np.append(np.ones(program.free), np.minimum(margins / cap, 1.0)[program.cone_of])
    room[: program.squares] *= weight
    j = np.flatnonzero(free)
    G = sp.csr_array(sp.diags_array(room) @ program.lines[:, j])
    widths = np.diff(G.indptr).astype(float)
    by_width = np.argsort(widths)
    short = np.ones(len(z))
    short[by_width[np.cumsum(widths[by_width] ** 2) > MAX_PRODUCTS]] = 0.0
    G = sp.diags_array(short) @ G
    unit = 1 / np.sqrt((G**2).sum(axis=0))
    if not np.isfinite(unit).all():
        return None
    G = sp.csr_array(G @ sp.diags_array(unit))
    H = sp.csc_array(G.T @ G)
    if not is_factorable(H, budget) or (factor := symmetric_lu(H)) is None:
        return None
    for _ in range(2):
        z += room * (G @ factor.solve(unit * _residual(program, z, cost)[0][j]))
    least = _least_singular_value(G, H, factor)
    if not least > 0:
        return None
    residual, error = _residual(program, z, cost)
    return room * (ROUNDED_UP * np.linalg.norm(unit * (np.abs(residual) + error)[j]) / least)


def _least_singular_value(G: Sparse, H: sp.csc_array, factor: Any) -> float:
    """A lower limit for every matrix near G: `GᵀG - shift` is `C Cᵀ` and a remainder that is measured."""
    n = H.shape[0]
    v = np.random.default_rng(0).standard_normal(n)
    for _ in range(6):
        v = factor.solve(v / np.linalg.norm(v))
    found = shifted_cholesky(H, float(0.25 / np.linalg.norm(v)))
    if found is None:
        return 0.0
    return math.sqrt(max(found[1] - ROUNDED_UP * gram_error(sp.csr_array(G.T), 2 * DATA_ERROR), 0.0))
