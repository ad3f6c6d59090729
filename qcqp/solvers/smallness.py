"""Problems so small that no step on them is long. Their work stays in the caller's thread."""

import math

import cvxpy as cp
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.atoms.axis_atom import AxisAtom

from qcqp.model.model import Model

# Even a full factorisation of this order takes a tenth of a second, as does setting up this many nonzeros.
MOST_ORDER, MOST_NONZEROS = 1000, 30_000
# Reading this many of CVXPY's nodes takes about as long, as does multiplying out this many terms.
MOST_NODES, MOST_TERMS = 3000, 1_000_000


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
    return _terms(nodes) <= MOST_TERMS


def _terms(nodes: list[cp.Expression]) -> int:
    """About how many terms the products make if all data are dense. Each node comes before its arguments."""
    terms = 0
    width: dict[int, int] = {}  # the variables in one entry
    for node in reversed(nodes):
        widths, size, summed = [width[id(arg)] for arg in node.args], math.prod(node.shape), 1
        if isinstance(node, MulExpression):
            summed = 1 if isinstance(node, cp.multiply) else math.prod(node.args[0].shape[-1:])
            terms += size * summed * math.prod(max(each, 1) for each in widths)
        elif isinstance(node, AxisAtom):
            summed = math.prod(node.args[0].shape) // max(size, 1)
        width[id(node)] = 1 if isinstance(node, cp.Variable) else min(summed * sum(widths), MOST_ORDER)
    return terms
