"""The rank of a relaxed solution as users count it, and the point that a rank-one solution stands for.

An interior-point method returns the average of all solutions. If x and -x are both solutions that is
`x = 0, X = v vᵀ`, and if every phase of a complex z is, the real matrix has two columns for each one.
"""

from typing import NamedTuple

import numpy as np

from qcqp.model.model import Model
from qcqp.runtime.arrays import Mask, Matrix, Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.restoration import restore_feasibility

# An eigenvalue of the lifted matrix below this share of the largest is the solver's error.
RANK_TOLERANCE = 1e-5
# Functions that agree to this share of their size at a random point and its image are invariant.
INVARIANT = 1e-9
# A point that misses rows by more than this, in scaled units, is not the relaxation's solution.
NEAR = 1e-2


class Reading(NamedTuple):
    """The variables that a symmetry moves, their rank up to it, and candidates for their values."""

    moving: Mask
    rank: int
    axes: list[Vector]


def read_rank(
    scaled: Model, mean: Vector, spread: Matrix, origin: Vector, unit: Vector
) -> tuple[int, Vector]:
    """The rank, and the point to take if it is one. Sizes are judged in `(x - origin) / unit`."""
    lifted = scaled.functions.is_nonlinear_variable
    if not lifted.any():
        return 1, mean
    centre, deviations = (mean - origin)[lifted] / unit[lifted], spread / unit[:, None]
    variances = _eigenvalues(deviations)
    noise = RANK_TOLERANCE * float(variances.max(initial=1 + float(centre @ centre)))
    rank = 1 + int((variances > noise).sum())
    if rank == 1:
        return rank, mean

    varying = (deviations**2).sum(axis=1) > noise / len(centre)
    factor = np.column_stack([mean, spread])
    sample = mean + spread @ np.random.default_rng(0).standard_normal(spread.shape[1])
    for reading in (_up_to_phase, _up_to_sign):
        if found := reading(scaled, factor, sample, varying):
            moving, lower_rank, axes = found
            lower_rank += int((_eigenvalues(deviations[varying & ~moving]) > noise).sum())
            points = [np.where(moving, sign * axis, mean) for axis in axes for sign in (1, -1)]
            point = min(points, key=lambda point: _distance(scaled, point))
            if lower_rank > 1 or _distance(scaled, point) <= NEAR:
                return min(rank, lower_rank), point
    return rank, mean


def solution_point(
    model: Model, x: Vector, rank: int | None, ceiling: float, budget: Budget
) -> Vector | None:
    """The point of a rank-one solution, or a mean that solves the problem though some variance is idle.

    x and the objective's `ceiling` for such a mean are in the units of `model.scaled`.
    """
    if rank != 1:
        verdict = model.scaled.assess(x)
        return x if verdict.feasible and verdict.objective <= ceiling else None
    working = model.working
    # An integer that appears only linearly is not lifted, and may be fractional at any rank.
    if not _distance(working, x) <= NEAR:
        return None
    restored = restore_feasibility(working, x, budget)  # which removes the solver's error
    return restored if working.assess(restored).feasible else working.domains.project(x)


def _up_to_sign(scaled: Model, factor: Matrix, sample: Vector, varying: Mask) -> Reading | None:
    if not _is_invariant(scaled, sample, np.where(varying, -sample, sample), affine_too=True):
        return None
    return Reading(varying, _rank(factor[varying]), [_leading(factor * varying[:, None])])


def _up_to_phase(scaled: Model, factor: Matrix, sample: Vector, varying: Mask) -> Reading | None:
    """Affine rows need not be invariant: one that pins a phase only picks among the solutions."""
    if scaled.complex_pairs is None or not len(scaled.complex_pairs):
        return None
    real, imaginary = scaled.complex_pairs.T
    unit = np.ones(scaled.n) if scaled.units is None else scaled.units.variable
    ratio, moving = unit[imaginary] / unit[real], np.zeros(scaled.n, bool)
    moving[real] = moving[imaginary] = True

    def turned(x: Vector, angle: float) -> Vector:
        z, image = (x[real] + 1j * ratio * x[imaginary]) * np.exp(1j * angle), x.copy()
        image[real], image[imaginary] = z.real, z.imag / ratio
        return image

    if not (varying & moving).any() or not _is_invariant(scaled, sample, turned(sample, 1.0), False):
        return None
    stretch = np.ones(scaled.n)
    stretch[imaginary] = ratio  # the two parts of an entry may have different units
    axis = _leading(factor * (moving * stretch)[:, None]) / stretch
    plane = np.column_stack([axis, turned(axis, np.pi / 2)])
    pins = scaled.rows.linear[np.flatnonzero(scaled.rows.is_affine & (scaled.lo == scaled.hi))] @ plane
    pinned = plane @ np.linalg.eigh(pins.T @ pins)[1][:, 0]
    return Reading(moving, _rank(factor[real] + 1j * ratio[:, None] * factor[imaginary]), [axis, pinned])


def _is_invariant(scaled: Model, x: Vector, image: Vector, affine_too: bool) -> bool:
    functions, domains = scaled.functions, scaled.domains
    asked = np.append(~scaled.is_domain_row & (affine_too | ~scaled.rows.is_affine), True)
    size = functions.sizes(x) + functions.sizes(np.full(scaled.n, np.abs(x).max(initial=0.0)))
    differs = np.abs(functions.values(x) - functions.values(image)) > INVARIANT * size
    lopsided = (x != image) & domains.is_discrete & (domains.lower != -domains.upper)
    return not ((asked & differs).any() or lopsided.any())


def _eigenvalues(factor: Matrix) -> Vector:
    return np.linalg.eigvalsh(factor.conj().T @ factor).astype(float)


def _rank(factor: Matrix) -> int:
    eigenvalues = _eigenvalues(factor)
    return max(1, int((eigenvalues > RANK_TOLERANCE * eigenvalues[-1]).sum()))


def _leading(factor: Matrix) -> Vector:
    """The main axis, as long as all axes together: each vector in the plane of a phase is a solution."""
    axis = factor @ np.linalg.eigh(factor.T @ factor)[1][:, -1]
    return axis * (np.linalg.norm(factor) / (np.linalg.norm(axis) or 1.0))


def _distance(scaled: Model, x: Vector) -> float:
    """How far x is from meeting the rows and the domains."""
    return float(max(scaled.violations(x).max(initial=0.0), np.abs(x - scaled.domains.project(x)).max()))
