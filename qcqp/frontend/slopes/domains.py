"""Where the atoms of some expressions are defined."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.power import Power

from qcqp.frontend.convex.stand_ins import nodes_under, substituted
from qcqp.frontend.slopes.entrywise import is_power_of_two

# The argument that must be symmetric. CVXPY's `>> 0` alone constrains only its symmetric part.
_SYMMETRIC_ARGUMENT = {"log_det": 0, "tr_inv": 0, "von_neumann_entr": 0, "MatrixFrac": 1}


def domain_constraints(expressions: Sequence[Any]) -> list[cp.Constraint]:
    """Convex constraints for the closure of the domain, without what the variables' attributes say.

    A condition that is not convex, such as that of `power(exp(x) - 2, 3)`, is left to `Tangents.at`.
    """
    found: dict[Any, cp.Constraint] = {}
    for node in nodes_under(expressions):
        for constraint in _conditions(node) if isinstance(node, Atom) else ():
            if not all(arg.is_constant() for arg in constraint.args) and constraint.is_dcp():
                found.setdefault((type(constraint), *map(_identity, constraint.args)), constraint)
    return list(found.values())


def _conditions(node: Any) -> list[cp.Constraint]:
    if isinstance(node, Power):  # CVXPY's own takes the exponent 2.0 for one that needs a sign
        p = node.p.value
        return [] if p is None or p == 0 or is_power_of_two(float(p)) else [node.args[0] >= 0]
    name = type(node).__name__
    if name in ("lambda_max", "lambda_sum_largest") and node.args[0].is_hermitian():
        return []
    if name == "perspective":
        return [node.args[0] >= 0, *_homogeneous(domain_constraints([node.f]), node.args[0])]
    conditions = list(node._domain())
    if name in _SYMMETRIC_ARGUMENT and not (matrix := node.args[_SYMMETRIC_ARGUMENT[name]]).is_hermitian():
        conditions.append(matrix == matrix.H)
    return conditions


def _homogeneous(constraints: list[cp.Constraint], scale: Any) -> list[cp.Constraint]:
    """The affine ones among the conditions on `x / scale`, as conditions on x and the scale."""
    affine = [constraint for constraint in constraints if all(arg.is_affine() for arg in constraint.args)]
    at_zero = substituted(
        affine, lambda leaf: cp.Constant(np.zeros(leaf.shape)) if isinstance(leaf, cp.Variable) else leaf
    )
    return [
        constraint.copy([side + (scale - 1) * offset for side, offset in zip(constraint.args, zero.args)])
        for constraint, zero in zip(affine, at_zero)
    ]


def _identity(side: Any) -> Any:
    """Each `x >= 0` has a zero of its own."""
    return ("number", side.value.item()) if isinstance(side, cp.Constant) and not side.shape else id(side)
