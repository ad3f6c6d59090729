"""Puts sets in the place of ordinary Boolean and integer variables."""

import cvxpy as cp

from qcqp.frontend.convex.stand_ins import attribute_bounds, substituted
from qcqp.sets.declared import Declared


def with_declared_sets(problem: cp.Problem) -> cp.Problem:
    """The problem itself, or a copy with a `Declared` for each Boolean or integer variable."""
    sets = {
        variable.id: Declared(variable, attribute_bounds(variable))
        for variable in problem.variables()
        if variable.attributes["boolean"] is not False or variable.attributes["integer"] is not False
    }
    if not sets:
        return problem
    objective, *rows = substituted(
        [problem.objective.expr, *problem.constraints],
        lambda leaf: sets.get(leaf.id, leaf) if isinstance(leaf, cp.Variable) else leaf,
    )
    return cp.Problem(type(problem.objective)(objective), rows)
