"""The global minimum of one quadratic subject to `lo <= g(x) <= hi` for another, convex or not.

appendix_notes/one_constraint_pencil.md derives the cases.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
import scipy.linalg as la

from qcqp.runtime.arrays import Matrix, Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.one_constraint.dense_quadratic import (
    FLAT,
    LEVEL,
    Quadratic,
    eigenpairs,
    reach,
    step_to,
    valley,
)
from qcqp.subproblems.one_constraint.pencil import (
    Diagonalised,
    Member,
    OutOfTime,
    guess_definite,
    null_space_multiplier,
    search_semidefinite,
    split_common_null_space,
)
from qcqp.subproblems.one_constraint.units import pencil_units

# Stands for the infinite multiplier of a constraint that holds only where g is extreme. The dual value
# falls short by about its inverse, and rounding grows with it.
HUGE_MULTIPLIER = 1e7
# Where the infimum is not attained, the point is this far from the Lagrangian's minimisers. It is worse by
# the square of this, and as large as the inverse.
OFF_VALLEY = 1e-4
# To find a point of an unbounded problem, add this many times the shift that makes the objective convex.
CONVEX_SHIFT = 1.5
_UNLIMITED = Budget()


class Solution(NamedTuple):
    """`x` is finite. It is feasible if "solved" or "unbounded", and least violating if "infeasible"."""

    status: Literal["solved", "infeasible", "unbounded", "stopped"]
    x: Vector
    value: float  # the infimum, which x only approaches if it is not attained; -inf if stopped
    multiplier: float  # in f + λ (g - side): positive on `hi`; if infeasible, its sign tells the side missed
    inner: float | None = None  # a multiplier, of either sign, that makes the Lagrangian strictly convex


def solve_one_constraint(
    f: Quadratic, g: Quadratic, lo: float, hi: float, budget: Budget = _UNLIMITED
) -> Solution:
    """Minimise f subject to `lo <= g <= hi`. Either side may be infinite, and `lo <= hi`."""
    unit = pencil_units(f, g)
    f, g = (Quadratic(h.P * unit * unit[:, None], h.q * unit, h.r) for h in (f, g))
    f_size, g_size = f.magnitude, g.magnitude
    f, g, lo, hi = f.times(1 / f_size), g.times(1 / g_size), lo / g_size, hi / g_size
    try:
        solution = _solve(f, g, lo, hi, budget) or _unbounded(f, g, lo, hi)
    except OutOfTime:
        solution = Solution("stopped", np.zeros(len(unit)), -math.inf, 0.0)
    status, x, value, multiplier, inner = solution
    ratio = f_size / g_size
    return Solution(
        status, unit * x, f_size * value, ratio * multiplier, None if inner is None else ratio * inner
    )


def _solve(f: Quadratic, g: Quadratic, lo: float, hi: float, budget: Budget) -> Solution | None:
    """None if the problem is unbounded. Both functions are of size 1."""
    for sign, side in ((1.0, hi), (-1.0, -lo)):
        if side <= sign * g.r and (sign * g.P.diagonal() >= -FLAT).all():
            lowest = valley(g.times(sign), g.slope_size(0 * g.q))
            if lowest:
                excess, rounding = sign * g.at(lowest.x) - side, 0.01 * FLAT * (g.size(lowest.x) + abs(side))
                if excess > rounding:
                    return Solution("infeasible", lowest.x, math.inf, sign)
                if excess >= -rounding:
                    return _on_subspace(f, *lowest, sign * HUGE_MULTIPLIER if g.P.any() else 0.0)
    if not g.P.any():
        return _affine_constraint(f, g, lo, hi)
    if member := guess_definite(f.P, g.P):
        return _regular(f, g, lo, hi, member)
    curved, flat = split_common_null_space(f.P, g.P)
    a, b, origin = f.q @ flat, g.q @ flat, np.zeros(len(f.q))
    if np.linalg.norm(b) > LEVEL * np.linalg.norm(g.q):
        multiplier = null_space_multiplier(a, b, float(np.linalg.norm(f.q)))
        return None if multiplier is None else _at_multiplier(f, g, lo, hi, multiplier)
    if np.linalg.norm(a) > LEVEL * np.linalg.norm(f.q):
        return None
    f, g = f.on(origin, curved), g.on(origin, curved)
    member = search_semidefinite(f.P, g.P, budget)
    solution = _regular(f, g, lo, hi, member) if member else None
    return solution._replace(x=curved @ solution.x) if solution else None


def _regular(f: Quadratic, g: Quadratic, lo: float, hi: float, member: Member) -> Solution | None:
    if not member.definite:
        return _at_multiplier(f, g, lo, hi, member.multiplier)
    found = Diagonalised.of(f, g, member.multiplier).solve(lo, hi)
    if found is None:
        return _at_multiplier(f, g, lo, hi, 0.0)
    x, multiplier = found
    return Solution("solved", x, f.at(x), multiplier, member.multiplier)


def _at_multiplier(f: Quadratic, g: Quadratic, lo: float, hi: float, multiplier: float) -> Solution | None:
    """Only this multiplier can give a finite dual value, so it is optimal or the problem is unbounded."""
    side = hi if multiplier > 0 else lo if multiplier < 0 else 0.0
    if math.isinf(side):
        return None
    lagrangian = f.plus(multiplier, g._replace(r=g.r - side))
    size = float(f.P.any()) + abs(multiplier) or 1.0
    slope_size = float(np.linalg.norm(f.q) + abs(multiplier) * np.linalg.norm(g.q))
    lowest = valley(lagrangian.times(1 / size), slope_size / size, 4 * FLAT)
    if lowest is None:
        return None
    lo, hi = (side, side) if multiplier else (lo, hi)
    w = reach(g.on(*lowest), lo, hi, g.slope_size(lowest.x))
    x = _approach(g, *lowest, lo, hi) if w is None else lowest.x + lowest.floor @ w
    return Solution("solved", x, lagrangian.at(lowest.x), multiplier)


def _approach(g: Quadratic, x: Vector, floor: Matrix, lo: float, hi: float) -> Vector:
    """A feasible point beside the valley: a short step off it gives g a slope along it."""
    curvature, axes = eigenpairs(floor.T @ g.P @ floor)
    miss = g.at(x) - min(max(g.at(x), lo), hi)
    if not len(curvature) or abs(miss) <= FLAT * g.size(x):
        return x
    along = floor @ axes[:, np.abs(curvature).argmin()]
    off = g.P @ along
    x = x + OFF_VALLEY * math.sqrt(abs(miss)) * off / (np.linalg.norm(off) or 1.0)
    miss = g.at(x) - min(max(g.at(x), lo), hi)
    return x + (step_to(float(along @ off), float((2 * g.P @ x + g.q) @ along), miss) or 0.0) * along


def _on_subspace(f: Quadratic, origin: Vector, basis: Matrix, multiplier: float) -> Solution | None:
    lowest = valley(f.on(origin, basis), f.slope_size(origin))
    if lowest is None:
        return None
    x = origin + basis @ lowest.x
    return Solution("solved", x, f.at(x), multiplier)


def _affine_constraint(f: Quadratic, g: Quadratic, lo: float, hi: float) -> Solution | None:
    """Between two planes f may be bounded though no Lagrangian is, so each plane is solved on its own."""
    origin = np.zeros(len(f.q))
    if not g.q.any():
        return _on_subspace(f, origin, np.eye(len(origin)), 0.0)
    normal, plane = g.q / (g.q @ g.q), la.qr(g.q[:, None])[0][:, 1:]
    candidates = []
    for side in sorted({lo, hi} - {-math.inf, math.inf}):
        solution = _on_subspace(f, (side - g.r) * normal, plane, 0.0)
        if solution is None:
            return None
        candidates.append(solution._replace(multiplier=float(-(2 * f.P @ solution.x + f.q) @ normal)))
    if lo == hi:
        return candidates[0]
    if (lowest := valley(f, f.slope_size(origin))) is not None:
        w = reach(g.on(*lowest), lo, hi, g.slope_size(origin))
        return (
            _on_subspace(f, lowest.x + lowest.floor @ w, plane[:, :0], 0.0)
            if w is not None
            else _least(candidates)
        )
    if len(candidates) == 2:
        return _least(candidates)
    # On a half-space f must be convex, and must not fall from the plane inwards.
    inward = -1.0 if math.isinf(lo) else 1.0
    if not candidates or inward * candidates[0].multiplier > 0 or eigenpairs(f.P)[0].min() < -FLAT:
        return None
    return candidates[0]


def _least(candidates: list[Solution]) -> Solution:
    return min(candidates, key=lambda solution: solution.value)


def _unbounded(f: Quadratic, g: Quadratic, lo: float, hi: float) -> Solution:
    """A feasible point that leans the way the objective falls."""
    shift = max(-CONVEX_SHIFT * eigenpairs(f.P)[0].min(), 0.5)
    convex = Quadratic(f.P + shift * np.eye(len(f.q)), f.q, f.r)
    solution = _solve(convex.times(1 / convex.magnitude), g, lo, hi, _UNLIMITED)
    return Solution("unbounded", solution.x if solution else np.zeros(len(f.q)), -math.inf, 0.0)
