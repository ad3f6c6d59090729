"""Variables measured from a far centre, as in `norm(x - 1000) >= 1`. No unit shows such a small feature."""

from collections import defaultdict
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression

from qcqp.frontend.convex.stand_ins import nodes_under, substituted
from qcqp.runtime.arrays import Vector
from qcqp.sets.base import SetVariable

# A centre is far from this size on, and if the centres of one variable differ by this many times less.
FAR = 100.0


def far_origins(problem: cp.Problem) -> dict[int, Vector]:
    """By id, for each variable that the nonconvex constraints hold only as its offset from a far centre."""
    with suppress(RecursionError):
        roots = [arg for row in problem.constraints if not row.is_dcp() for arg in row.args]
        centres: dict[int, list[Any]] = defaultdict(list)
        for root in roots:
            if isinstance(root, cp.Variable):
                centres[root.id].append(np.zeros(root.shape))
        for node in nodes_under(roots):
            for arg in node.args:
                if isinstance(arg, cp.Variable):
                    centres[arg.id].append(_centre(node, arg))
        means = {identity: np.mean(own, axis=0) for identity, own in centres.items()}
        return {
            identity: mean
            for identity, mean in means.items()
            if np.abs(mean).max() >= FAR * max(1.0, np.abs(centres[identity] - mean).max())
        }
    return {}


def shifted(problem: cp.Problem, origins: dict[int, Vector]) -> cp.Problem:
    """The same problem, in which these variables stand for their offsets."""
    if not origins:
        return problem

    def moved(leaf: Any) -> Any:
        return leaf + origins[leaf.id] if isinstance(leaf, cp.Variable) and leaf.id in origins else leaf

    objective, *rows = substituted([problem.objective.expr, *problem.constraints], moved)
    for row, original in zip(rows, problem.constraints):
        row.label = original.label
    return cp.Problem(type(problem.objective)(objective), rows)


def _centre(node: Any, variable: cp.Variable) -> Vector:
    """Where this parent of the variable vanishes. Zero unless it only adds constants to a free variable."""
    others = [arg for arg in node.args if arg is not variable]
    is_free = not isinstance(variable, SetVariable) and not variable.num_attributes
    is_offset = isinstance(node, AddExpression) and node.shape == variable.shape
    if (
        is_free
        and is_offset
        and len(others) == len(node.args) - 1
        and all(arg.is_constant() for arg in others)
    ):
        values = [arg.value for arg in others]
        if all(isinstance(value, (np.ndarray, float)) and np.isrealobj(value) for value in values):
            return np.nan_to_num(np.zeros(variable.shape) - sum(values), posinf=0.0, neginf=0.0)
    return np.zeros(variable.shape)
