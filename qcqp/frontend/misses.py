"""Which of the user's constraints a point misses, and by how much."""

import math
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, Equality, Inequality, NonNeg, NonPos, Zero

from qcqp.frontend.labels import constraint_name
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector

ELEMENTWISE = (Equality, Zero, Inequality, NonPos, NonNeg)

Miss = tuple[str, float, Any]  # a name, an amount, and the constraint if there is one


def misses_at(x: Vector, model: Model, source: Any) -> list[Miss]:
    """The rows and domains of a model that x fails, worst first."""
    missed = model.residuals(x)
    found = [
        (model.row_names[i], float(missed.rows[i]), source.constraint_of_row(i))
        for i in np.flatnonzero(missed.row_fails).tolist()
    ] + [
        (source.domain_name(j), float(missed.domains[j]), None)
        for j in np.flatnonzero(missed.domain_fails).tolist()
    ]
    # One written entry can be several rows, and a set many. Each is listed once, with its worst miss.
    once = {miss[0]: miss for miss in sorted(found, key=lambda miss: miss[1])}
    return sorted(once.values(), key=lambda miss: -miss[1])


def misses_of(problem: cp.Problem) -> list[Miss]:
    """For any atoms: the constraints with a residual at the variables' values, worst first."""
    with np.errstate(all="ignore"):
        found = [
            (constraint_name(i, row.label), float(np.max(row.residual)), None)
            for i, row in enumerate(problem.constraints)
        ]
    return sorted((miss for miss in found if miss[1] != 0), key=lambda miss: -miss[1])


def missed_by(constraint: cp.Constraint, args: list[Any]) -> float:
    """The sum of `constraint.residual`, were these the values of its arguments."""
    if not all(np.isfinite(arg).all() for arg in args) and not isinstance(constraint, ELEMENTWISE):
        return math.inf
    if isinstance(constraint, PSD):
        halves = (args[0] + np.swapaxes(args[0], -1, -2).conj()) / 2
        return float(np.maximum(-np.linalg.eigvalsh(halves)[..., 0], 0.0).sum())
    if not isinstance(constraint, ELEMENTWISE):
        return float(np.sum(constraint.copy([cp.Constant(arg) for arg in args]).residual))
    return float(np.maximum(excess(constraint, args), 0.0).sum())


def excess(constraint: cp.Constraint, args: list[Any]) -> Any:
    """For each entry of an elementwise constraint, a number that is positive by as much as it is missed."""
    difference = args[0] - args[1] if len(args) == 2 else args[0]
    if isinstance(constraint, (Equality, Zero)):
        return np.abs(difference)
    return -difference.real if isinstance(constraint, NonNeg) else difference.real
