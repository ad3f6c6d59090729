"""What products and unions share: they move their parts' constraints to other expressions."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.lin_ops.lin_utils import get_id
from cvxpy.reductions import CvxAttr2Constr, Dcp2Cone, EvalParams

from qcqp.runtime.errors import QCQPError
from qcqp.sets.arguments import Shape
from qcqp.sets.base import Constraints, Description, SetVariable


class Combination(SetVariable):
    """A set made of other sets. It has a description if every part has one."""

    def __init__(self, parts: tuple[SetVariable, ...], shape: Shape, name: str | None) -> None:
        self._parts = parts
        super().__init__(shape, name)
        self._is_discrete = all(part._is_discrete for part in parts)

    def _cone_orders(self, light: bool) -> list[int]:
        return [order for part in self._parts for order in part._cone_orders(light)]

    def _quadratic_description(self) -> Description | None:
        return self._described_by([part._quadratic_description() for part in self._parts])

    def _lifted_description(self) -> Description | None:
        return self._described_by([part._lifted_description() for part in self._parts])

    def _described_by(self, of_parts: list[Description | None]) -> Description | None:
        described = [found for found in of_parts if found is not None]
        return self._combined(described) if len(described) == len(self._parts) else None

    def _combined(self, described: list[Description]) -> Description:
        """From the description of each part."""
        raise NotImplementedError


def as_parts(owner: str, parts: tuple[Any, ...]) -> tuple[SetVariable, ...]:
    """From separate arguments, or from one list."""
    if len(parts) == 1 and isinstance(parts[0], (list, tuple)):
        parts = tuple(parts[0])
    if not parts:
        raise QCQPError(f"{owner} is empty: it has no parts. Give at least one set variable.")
    for part in parts:
        if not isinstance(part, SetVariable):
            raise QCQPError(
                f"The parts of {owner} must be set variables, such as Boolean(n); got {part!r:.80}."
            )
    return parts


def substituted(constraints: Constraints, part: SetVariable, by: cp.Expression) -> Constraints:
    return _rewritten(constraints, {id(part): by})


def detached(constraints: Constraints, part: SetVariable, by: cp.Expression) -> Constraints:
    """`substituted`, with new auxiliary variables too, since one part may be used several times."""
    variables = {id(v): v for row in constraints for v in row.variables() if v is not part}
    fresh = {key: cp.Variable(v.shape, **v.attributes) for key, v in variables.items()}
    return _rewritten(constraints, {**fresh, id(part): by})


def perspective(constraints: Constraints, weight: cp.Expression) -> Constraints:
    """The convex set scaled by a weight. In conic form, that scales each constant term."""
    problem = cp.Problem(cp.Minimize(0), constraints)
    if not problem.is_dcp():
        raise QCQPError(
            "The relaxation of a part of a Union is not convex: relax() must follow the DCP rules."
        )
    for reduction in (EvalParams(), Dcp2Cone(), CvxAttr2Constr(reduce_bounds=True)):
        problem, _ = reduction.apply(problem)
    origin = {id(v): cp.Constant(np.zeros(v.shape)) for v in problem.variables()}
    # CVXPY writes a matrix norm with sparse blocks, which it cannot stack when it evaluates them.
    origin |= {id(c): cp.Constant(c.value.toarray()) for c in problem.constants() if sp.issparse(c.value)}

    def scaled(affine: cp.Expression) -> cp.Expression:
        constant = affine.tree_copy(origin).value
        constant = constant.toarray() if sp.issparse(constant) else np.reshape(constant, affine.shape)
        return affine + (weight - 1) * constant if constant.any() else affine

    return [row.copy([scaled(arg) for arg in row.args]) for row in problem.constraints]


def _rewritten(constraints: Constraints, replacements: dict[int, cp.Expression]) -> Constraints:
    copies = [row.tree_copy(replacements) for row in constraints]
    for row in copies:
        row.constr_id = get_id()  # a copy keeps the id, and CVXPY tells constraints apart by it
    return copies
