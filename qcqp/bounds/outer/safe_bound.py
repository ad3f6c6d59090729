"""Bounds that hold despite rounding, from the multipliers of a linear or second-order cone relaxation."""

import math

import numpy as np

from qcqp.bounds.lifted.tightening import Added
from qcqp.bounds.outer.entries import LONG_SUM, Linear
from qcqp.bounds.outer.program import Program, Solution
from qcqp.bounds.proof.assembly import TERM_ERROR
from qcqp.bounds.proof.attempts import in_range
from qcqp.bounds.proof.certificate import Certificate
from qcqp.bounds.proof.certifier import certify
from qcqp.bounds.proof.definiteness import UNDERFLOW
from qcqp.bounds.proof.linear_variables import Signs, corrected
from qcqp.model.propagation import PAD, Box
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Vector
from qcqp.runtime.budget import Budget


def bound_over_box(program: Program, solution: Solution, box: Box, budget: Budget | None = None) -> float:
    """The Lagrangian is linear in z, so its least value over z's box is a bound (Neumaier and Shcherbina).

    From a Farkas ray it is +inf or -inf. With a budget, the multipliers are first corrected in exact
    arithmetic for the variables that are only linear and lack a bound.
    """
    rows, width, weight = solution.rows, len(solution.z), float(solution.outcome != "infeasible")
    lower, upper = (end[:width] for end in program.entries.box(box.lower, box.upper)[:2])
    signs = Signs(np.isfinite(rows.hi), np.isfinite(rows.lo))
    y = in_range(np.where(np.where(solution.y > 0, *signs), solution.y, 0.0))
    y = np.concatenate([y, _in_negative_cones(in_range(solution.cone_y)), [weight]])
    A, size = Linear.stack([rows.linear, solution.cones, program.objective], len(program.entries))
    A, size, m = A[:, :width], size[:, :width], len(rows.lo)

    held = np.zeros(width, bool)  # entries whose exact slope is known not to point at a missing bound
    if budget is not None:
        held[1 : program.entries.order] = ~rows.functions.is_nonlinear_variable
        held[1 : program.entries.order] &= ~program.model.objective.is_nonlinear_variable
        held[solution.cones.A.indices] = False
        signs = Signs(*(np.pad(allowed, (0, len(y) - m)) for allowed in signs))
        exact = corrected(
            Quadratics.build(len(y), width, linear=A), y, signs, held, Box(lower, upper), budget
        )
        # The correction may drop a multiplier that it cannot move, such as the objective's or a cone's.
        if exact is None or not np.array_equal(exact[m:], y[m:]):
            return -math.inf
        y = exact

    count = np.bincount(size.indices, np.repeat(y != 0, np.diff(size.indptr)), width)
    slope = y @ A
    error = (count + TERM_ERROR + LONG_SUM) * UNIT_ROUNDOFF * (np.abs(y) @ size) + UNDERFLOW * count
    ends = np.array([lower, upper])
    ends = np.where(held & np.isinf(ends), np.where(np.isfinite(ends[::-1]), ends[::-1], 0.0), ends)
    corners = np.array([slope - error, slope + error])[:, None] * ends
    least = np.where(np.isnan(corners), 0.0, corners).min(axis=(0, 1))  # NaN is zero times no bound
    sides = np.where(y[:m] > 0, rows.hi, np.where(y[:m] < 0, rows.lo, 0.0))
    parts = np.append(least, -y[:m] * sides)
    value = parts.sum() - (np.count_nonzero(parts) + TERM_ERROR) * UNIT_ROUNDOFF * np.abs(parts).sum()
    if not (np.isfinite(value) and np.isfinite(error).all()):
        return -math.inf
    return float(value) if weight else math.inf if value > 0 else -math.inf


def bound_by_curvature(program: Program, solution: Solution, box: Box, budget: Budget) -> Certificate:
    """For variables without bounds. The squares and the cones are left out: they only show convexity."""
    rows = solution.rows
    kept = np.flatnonzero((np.arange(len(rows.lo)) < program.model.m) | ~rows.is_square & (solution.y != 0))
    model = Added(rows.functions, rows.lo, rows.hi).take(kept).as_rows_of(program.model)
    return certify(
        model, solution.y[kept], weight=float(solution.outcome != "infeasible"), box=box, budget=budget
    )


def _in_negative_cones(y: Vector) -> Vector:
    p, q, r = y.reshape(-1, 3).T
    return np.column_stack([np.minimum(p, -(1 + PAD) * np.hypot(q, r)), q, r]).ravel()
