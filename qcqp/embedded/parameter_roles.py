"""Refuses the parameters that would change P or A, or that do not enter q and b affinely."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import cvxpy as cp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm

from qcqp.embedded.epigraphs import is_piecewise_linear
from qcqp.frontend.convex.stand_ins import nodes_under
from qcqp.runtime.errors import QCQPError

_PRODUCTS = (MulExpression, cp.multiply, cp.kron, cp.conv, cp.convolve)


class _Role(NamedTuple):
    degree: float  # in the variables and the parameters together
    has_variables: bool
    parameters: frozenset[str]
    factors: frozenset[str]  # the parameters that multiply something, or stand alone inside a function


def check_parameters(expression: Any, most: int, place: str) -> None:
    """Refuse a parameter that takes the expression's degree above `most`.

    What is too nonlinear in the variables alone is left for the parser to refuse.
    """
    roles: dict[int, _Role] = {}
    for node in nodes_under([expression]):
        args = [roles[id(arg)] for arg in node.args]
        roles[id(node)] = role = _role(node, args)
        if role.factors and role.degree > most and all(arg.degree <= most for arg in args):
            raise refusal(role.factors, place)


def refusal(names: Iterable[str], place: str) -> QCQPError:
    listed = sorted(names)
    subject = f"parameter {listed[0]} enters" if len(listed) == 1 else f"parameters {', '.join(listed)} enter"
    return QCQPError(
        f"The {subject} {place} in a way that changes P or A, or is not affine. EmbeddedQP factorises P and "
        "A once, so parameters may only shift q and b. Use a constant and call from_problem again when it "
        "changes, or let one new Parameter hold the value of a nonlinear expression of parameters."
    )


def _role(node: Any, args: list[_Role]) -> _Role:
    none: frozenset[str] = frozenset()
    if not args:
        names = frozenset([node.name()]) if isinstance(node, cp.Parameter) else none
        is_variable = isinstance(node, cp.Variable)
        return _Role(float(is_variable or bool(names)), is_variable, names, none)
    has_variables = any(arg.has_variables for arg in args)
    degrees = [arg.degree for arg in args]
    factors = none.union(*(arg.factors for arg in args))
    if has_variables and (is_piecewise_linear(node) or isinstance(node, Pnorm)):
        degree = 1.0 if max(degrees) <= 1 else math.inf
    else:
        degree = _degree(node, degrees)
        if degree > max(degrees):
            factors = factors.union(*(arg.parameters for arg in args if not arg.has_variables))
    return _Role(degree, has_variables, none.union(*(arg.parameters for arg in args)), factors)


def _degree(node: Any, degrees: list[float]) -> float:
    if not any(degrees):
        return 0.0
    if isinstance(node, DivExpression):
        return math.inf if degrees[1] else degrees[0]
    if isinstance(node, _PRODUCTS):
        return sum(degrees)
    if isinstance(node, AffAtom):
        return max(degrees)
    if isinstance(node, QuadForm):
        return 2 * degrees[0] + degrees[1]
    if isinstance(node, cp.quad_over_lin) and not degrees[1]:
        return 2 * degrees[0]
    if isinstance(node, Power) and node.p.value in (1, 2):
        return float(node.p.value) * degrees[0]
    return math.inf
