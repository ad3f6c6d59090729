"""A second try in the scales of a point. `exp` and `log` hide theirs, so the data cannot tell them."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from qcqp.frontend.slopes import OutsideDomain
from qcqp.model.feasibility import Point
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.solvers.ccp.protocol import OutOfTime
from qcqp.subproblems.conic.solver import ConicProgramSolver

if TYPE_CHECKING:
    from qcqp.solvers.ccp.general.problem import GeneralDcProblem

# A size within this factor of its scale is in focus: a solver's absolute tolerance leaves it six digits.
DEPTH = 100.0
# Each round gains about ten powers of ten, and costs a new reading of the problem.
MAX_ROUNDS = 8
# A point that is still shrinking after this many rounds is tried at zero.
ROUNDS_TO_ZERO = 2
# The iterations of the procedure in one round, and the Newton steps towards the feasible set.
ITERATIONS, NEWTON_STEPS = 100, 100
# A ray is followed to 2 to this power. As many halvings find its end, or shorten a Newton step.
DOUBLINGS = 60


class Focused(NamedTuple):
    problem: GeneralDcProblem
    point: Point  # feasible, and in that problem's units
    is_settled: bool = False  # it is a solution on its own scale
    is_zero: bool = False  # ... at which the variables that were shrinking have vanished


def sharpened(dc: GeneralDcProblem, point: Point, budget: Budget) -> Focused | None:
    """For a feasible point whose objective may be tiny or huge. None if it is on its own scale."""
    if _is_sharp(dc, point):
        return None
    if (closer := _refocused(dc, point.x, budget)) is None:
        return Focused(dc, point)
    if _is_ordinary(closer[0].objective_scale / dc.objective_scale):  # its terms cancel
        return None
    return _solved(*closer, budget) or Focused(dc, point)


def rescued(dc: GeneralDcProblem, point: Point, budget: Budget) -> Focused | None:
    """For a run that ended infeasible or ran off: a solution at another scale, if one is found."""
    y = (_end_of_descent if point.feasible else restored)(dc, point.x, budget)
    closer = None if y is None else _refocused(dc, y, budget)
    found = closer and _solved(*closer, budget)
    return found if found and (found.is_settled or not point.feasible) else None


def _refocused(dc: GeneralDcProblem, y: Vector, budget: Budget) -> tuple[GeneralDcProblem, Vector] | None:
    """The problem and y in the scales at y. None if those are its own, or time is up."""
    with suppress(OutOfTime):
        if dc.blur(y) > DEPTH and not budget.expired:
            sharper = dc.focused(y, budget)
            return sharper, y * dc.unit / sharper.unit
    return None


def _is_sharp(dc: GeneralDcProblem, point: Point) -> bool:
    return _is_ordinary(point.objective / dc.objective_scale) or dc.blur(point.x) <= DEPTH


def _is_ordinary(ratio: float) -> bool:
    return 1 / DEPTH <= abs(ratio) <= DEPTH


def _solved(dc: GeneralDcProblem, y: Vector, budget: Budget) -> Focused | None:
    """Solve and refocus in turn, until the solution lies at the scales that it was found in."""
    found = None
    for count in range(1, MAX_ROUNDS + 1):
        y, has_converged = _descended(dc, y, budget)
        point = dc.assess(y)
        if point.feasible:
            if _is_sharp(dc, point):
                return Focused(dc, point, has_converged)
            found, zero = Focused(dc, point), dc.assess(np.where(np.abs(y) * DEPTH < 1, 0.0, y))
            vanishes = zero.feasible and zero.objective == 0 <= point.objective
            if vanishes and has_converged and count >= ROUNDS_TO_ZERO:
                return Focused(dc, zero, is_settled=True, is_zero=True)
        if not np.isfinite(point.objective) or (closer := _refocused(dc, y, budget)) is None:
            break
        dc, y = closer
    return found


def _descended(dc: GeneralDcProblem, y: Vector, budget: Budget) -> tuple[Vector, bool]:
    """The last iterate, and whether it is a solution."""
    tau, rng = dc.high_penalties, np.random.default_rng(0)
    if dc.is_convex and not len(tau):
        program = dc.subproblem.program(dc.subproblem.tangents(y, rng), tau)
        status, solution = ConicProgramSolver(dc.variant.solver).solve(program, budget)
        if status == "optimal" and solution is not None:
            solution = dc.interior.clipped(solution[: dc.n])
            if dc.functions.is_defined(solution):
                return dc.finish(solution, budget), True
    path = dc.path_from(y, dc.convexification(), ITERATIONS, 1e-7, budget)
    rests = not dc.is_convex and 1 < len(path) <= ITERATIONS and not budget.expired
    return dc.finish(path[-1], budget), rests


def restored(dc: GeneralDcProblem, y: Vector, budget: Budget) -> Vector | None:
    """Newton steps on the violated rows. They need no conic solver, and so no scale."""
    for _ in range(NEWTON_STEPS):
        if dc.assess(y).feasible:
            return y
        try:
            missed, slopes = dc.functions.missed_rows(y)
        except OutsideDomain:
            return None
        size = np.maximum(np.abs(y), 1.0)
        slopes = slopes @ sp.diags_array(size)
        weight = 1 / np.maximum(abs(slopes) @ np.ones(dc.n), np.finfo(float).tiny)
        if budget.expired or not len(missed) or not np.isfinite(weight * missed).all():
            return None
        step = size * lsqr(sp.diags_array(weight) @ slopes, -weight * missed, iter_lim=NEWTON_STEPS)[0]
        trials = (dc.interior.clipped(y + step / 2.0**k) for k in range(DOUBLINGS))
        moved = next((trial for trial in trials if dc.functions.is_defined(trial)), y)
        if np.array_equal(moved, y):
            return None
        y = moved
    return None


def _end_of_descent(dc: GeneralDcProblem, y: Vector, budget: Budget) -> Vector | None:
    """Where the objective's steepest ray leaves the feasible set. None if it only ends by overflow.

    Without an end nothing is refocused: far enough out, `log(x)` would seem to have come to rest.
    """
    try:
        ray = -dc.functions.objective_slope(y)
    except OutsideDomain:
        return None
    if not 0 < (length := np.abs(ray).max()) < np.inf:
        return None
    ray, inside, outside = ray / length, 0.0, np.inf
    for _ in range(2 * DOUBLINGS):
        trial = max(2 * inside, 1.0) if outside == np.inf else (inside + outside) / 2
        if budget.expired or trial > 2.0**DOUBLINGS:
            return None
        inside, outside = (trial, outside) if dc.assess(y + trial * ray).feasible else (inside, trial)
    return y + inside * ray if np.isfinite(dc.assess(y + outside * ray).violation) else None
