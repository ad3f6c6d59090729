"""Problems so small that no step on them is long. Their work stays in the caller's thread."""

import math

import cvxpy as cp

from qcqp.model.model import Model

# Even a full factorisation of this order takes a tenth of a second, as does setting up this many nonzeros.
MOST_ORDER, MOST_NONZEROS = 1000, 30_000
# Reading this many of CVXPY's nodes takes about as long.
MOST_NODES = 3000


def is_small(model: Model) -> bool:
    return model.n + model.m <= MOST_ORDER and model.nonzeros <= MOST_NONZEROS


def is_small_as_written(problem: cp.Problem) -> bool:
    """The same before parsing, from the shapes of the expressions. It stops early on a large problem."""
    nodes, entries = [problem.objective.expr], 0
    for constraint in problem.constraints[:MOST_NODES]:
        nodes += constraint.args
    for node in nodes:  # which grows meanwhile
        size = math.prod(node.shape)
        entries += size
        nodes += node.args
        if len(nodes) >= MOST_NODES or entries > MOST_NONZEROS:
            return False
        if size > MOST_ORDER and isinstance(node, cp.Variable):
            return False
    return True
