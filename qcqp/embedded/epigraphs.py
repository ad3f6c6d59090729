"""Replaces convex piecewise-linear terms by new variables and linear constraints."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.constraints import Inequality
from cvxpy.reductions.eliminate_pwl.canonicalizers import CANON_METHODS

from qcqp.frontend.convex.stand_ins import nodes_under, substituted
from qcqp.runtime.errors import QCQPError


def is_piecewise_linear(node: Any) -> bool:
    # CVXPY's table also lists cumsum, which is affine. The modulus of a complex number is not linear.
    return type(node) in CANON_METHODS and type(node) is not cp.cumsum and node.args[0].is_real()


class Epigraphs:
    """Copies expressions with `stand_ins[leaf.id]` for each leaf so listed, and with no such terms.

    The new variables bound the terms from the safe side only, which is exact under CVXPY's DCP rules.
    """

    def __init__(self, stand_ins: Mapping[int, Any]) -> None:
        self.constraints: list[cp.Constraint] = []  # on the new variables
        self._stand_ins = stand_ins
        self._copies: dict[int, tuple[Any, Any]] = {}  # holds each original, so that its id stays its own

    def objective(self, objective: Any) -> Any:
        terms = objective.expr.args if isinstance(objective.expr, AddExpression) else [objective.expr]
        for term in terms:
            if has_pieces(term) and not type(objective)(term).is_dcp():
                raise QCQPError(
                    f"The term {term} of the objective is not convex (concave, if maximised) by CVXPY's "
                    "rules. If a Parameter weighs it, declare that with nonneg=True. If it is truly "
                    "nonconvex, write it with Boolean variables."
                )
        return type(objective)(self._linear(objective.expr))

    def constraint(self, constraint: Any) -> Any:
        if not has_pieces(constraint) or not constraint.is_dcp():
            return self.unchanged(constraint)  # the parser reads abs(x) >= 1 as a domain, or refuses
        if isinstance(constraint, Inequality) and _limits_a_modulus(constraint):
            # Two plain inequalities need no new variable, and become bounds where they can.
            inside, limit = self._linear(constraint.args[0].args[0]), self._linear(constraint.args[1])
            self.constraints.append(-inside <= limit)
            return inside <= limit
        return constraint.copy([self._linear(arg) for arg in constraint.args])

    def unchanged(self, root: Any) -> Any:
        """A copy with the stand-ins alone."""
        return substituted([root], self._leaf)[0]

    def _leaf(self, leaf: Any) -> Any:
        return leaf if isinstance(leaf, cp.Constant) else self._stand_ins.get(leaf.id, leaf)

    def _linear(self, root: Any) -> Any:
        for node in nodes_under([root]):
            if id(node) not in self._copies:
                args = [self._copies[id(arg)][1] for arg in node.args]
                self._copies[id(node)] = node, self._copy(node, args)
        return self._copies[id(root)][1]

    def _copy(self, node: Any, args: list[Any]) -> Any:
        if not args:
            return self._leaf(node)
        if not is_piecewise_linear(node) or not node.variables():
            return node if all(a is b for a, b in zip(args, node.args)) else node.copy(args)
        if isinstance(node, cp.abs):
            return self._modulus(args[0])
        if isinstance(node, cp.norm1):
            return cp.sum(self._modulus(args[0]), axis=node.axis, keepdims=node.keepdims)
        bound, constraints = CANON_METHODS[type(node)](node, args)
        self.constraints += constraints
        return bound

    def _modulus(self, inside: Any) -> Any:
        """One row and two variables for each entry, where CVXPY's form would need two and three."""
        rise, fall = (cp.Variable(inside.shape, nonneg=True) for _ in range(2))
        self.constraints.append(inside == rise - fall)
        return rise + fall


def has_pieces(root: Any) -> bool:
    return any(is_piecewise_linear(node) and node.variables() for node in nodes_under([root]))


def _limits_a_modulus(inequality: Any) -> bool:
    left = inequality.args[0]
    is_largest = isinstance(left, cp.norm_inf) and not inequality.shape
    return is_piecewise_linear(left) and (isinstance(left, cp.abs) or is_largest)
