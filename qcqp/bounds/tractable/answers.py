"""The three ways in which a tractable case ends. Arguments are in the units of `model.scaled`."""

import math

import numpy as np

from qcqp.bounds.lifted.multipliers import stationary_at
from qcqp.bounds.notes import some_names
from qcqp.bounds.relaxation import Relaxation
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.restoration import restore_feasibility

# No relative accuracy is possible at an optimum of 0. Where the objective's terms are near 1, this serves.
NEGLIGIBLE_GAP = 1e-9


def allowed_gap(value: float, tol: float) -> float:
    return max(tol * abs(value), NEGLIGIBLE_GAP)


def feasible_near(model: Model, x: Vector, budget: Budget) -> Vector | None:
    x = model.scaled.declared.project(x)
    if not model.scaled.assess(x).feasible:
        x = restore_feasibility(model.working, x, budget)
    return x if model.scaled.assess(x).feasible else None


def solved(model: Model, case: str, bound: float, x: Vector, y: Vector, tol: float) -> Relaxation | None:
    """None unless x is feasible and the proved bound meets its objective."""
    units = model.scaling
    point = model.snapped(x * units.variable)
    verdict = model.assess(point)
    value = verdict.objective / units.objective
    if not (verdict.feasible and value - bound <= allowed_gap(value, tol)):
        return None
    y = stationary_at(model.scaled, y, x) * units.objective / units.row
    bound = float(min(bound, value) * units.objective)
    return Relaxation(bound, True, "solved", "", y, point, np.zeros((model.n, 0)), 1, point, case=case)


def infeasible(model: Model, case: str) -> Relaxation:
    x, note = model.declared.project(np.zeros(model.n)), "The problem has no feasible point."
    y, spread = np.zeros(model.m), np.zeros((model.n, 0))
    return Relaxation(math.inf, True, "infeasible", note, y, x, spread, None, case=case)


def unbounded(model: Model, case: str, x: Vector, ray: Vector) -> Relaxation:
    """x and the ray must have been verified."""
    names, unit = some_names(model, np.flatnonzero(ray)), model.scaling.variable
    note = f"The problem itself is unbounded, along a feasible ray. Give finite bounds to {names}."
    y, spread = np.zeros(model.m), (ray * unit)[:, None]
    return Relaxation(-math.inf, False, "unbounded", note, y, x * unit, spread, None, case=case)
