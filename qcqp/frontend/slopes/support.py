"""The rule of a support function, whose slope is the point of the set that a convex solve finds."""

from typing import Any

import cvxpy as cp
import numpy as np

from qcqp.frontend.convex.stand_ins import substituted
from qcqp.frontend.slopes.entrywise import Rng, Tangent


def support(u: Any, rng: Rng, function: Any) -> Tangent:
    slopes = np.array([_furthest(function, direction, rng) for direction in u])
    return (u * slopes).sum(1), slopes


def _furthest(function: Any, direction: Any, rng: Rng) -> Any:
    """NaN if the set has no end in this direction."""
    if rng is not None and not direction.any():  # every point of the set is a subgradient
        point = _furthest(function, rng.standard_normal(len(direction)), None)
        if np.isfinite(point).all():
            return point
    x, *constraints = _with_own_variables([function.x, *function.constraints])
    unit = direction / (np.abs(direction).max() or 1.0)
    problem = cp.Problem(cp.Maximize(unit @ cp.vec(x, order="F")), constraints)
    try:
        problem.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return np.full(len(direction), np.nan)
    return np.ravel(x.value, "F") if problem.status == cp.OPTIMAL else np.full(len(direction), np.nan)


def _with_own_variables(roots: list[Any]) -> list[Any]:
    """A solve writes to its variables, and the user's must keep their values."""
    variables = {variable.id: variable for root in roots for variable in root.variables()}
    own = {key: cp.Variable(variable.shape, **variable.attributes) for key, variable in variables.items()}
    return substituted(roots, lambda leaf: own[leaf.id] if isinstance(leaf, cp.Variable) else leaf)
