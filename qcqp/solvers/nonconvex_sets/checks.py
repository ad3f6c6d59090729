"""What the set methods refuse: anything nonconvex but the sets themselves, and relaxations too large."""

from typing import Any

import cvxpy as cp
import numpy as np

from qcqp.frontend.convex.stand_ins import nodes_under
from qcqp.frontend.expressions.constants import ParameterWatch
from qcqp.frontend.labels import constraint_name
from qcqp.frontend.refusals import atom_name
from qcqp.runtime.errors import QCQPError, TooLargeError
from qcqp.sets.base import SetVariable
from qcqp.subproblems.sdp.memory import require_solver_room

_USE_A_SET = "Use Boolean, Integer or Finite from qcqp.sets in its place"
# Each entry of a set takes as much memory as this many nonzeros. It was measured on Cycle, the dearest.
NONZEROS_EACH = 18


def require_convex(problem: cp.Problem, sets: list[SetVariable]) -> None:
    for parameter in problem.parameters():
        ParameterWatch().read(parameter)
    for variable in sets:
        if not type(variable).__module__.startswith("qcqp.sets."):
            _try_out(variable)
    places = [("the objective", problem.objective)]
    places += [(constraint_name(i, row.label), row) for i, row in enumerate(problem.constraints)]
    for place, part in places:
        if isinstance(part, cp.FiniteSet):
            raise QCQPError(f"The set methods do not take FiniteSet, as in {place}. {_USE_A_SET}.")
        if not part.is_dcp():
            raise QCQPError(f"In {place}, {_fault(part)}. {_way_out(sets)}")
        for node in nodes_under(part.args):
            if node.args and not isinstance(node, cp.atoms.atom.Atom) and isinstance(node, cp.Expression):
                raise QCQPError(
                    f"In {place}, the set methods cannot evaluate {type(node).__name__}. "
                    "Write its variables and constraints into the problem itself."
                )


def require_room(sets: list[SetVariable], solver: str | None, light: bool) -> None:
    """Our own solver for large cones is SCS."""
    orders = [order for variable in sets for order in variable._cone_orders(light)]
    entries = sum(variable.size for variable in sets if variable._cone_orders(light))
    try:
        require_solver_room(solver or "SCS", orders, entries, NONZEROS_EACH * entries)
    except TooLargeError as error:
        ways = ["Use smaller sets", *["leave out solver="] * (solver is not None)]
        if any(variable._cone_orders(light) != variable._cone_orders(True) for variable in sets):
            ways.append('use method="nc-admm", which leaves out the semidefinite row of Cycle')
        raise TooLargeError(f"{error} {', or '.join(ways)}.") from None


def _try_out(variable: SetVariable) -> None:
    """A slip in a user's own set is named here, before it can surface deep inside a solver."""
    kind = type(variable).__name__
    try:
        member = variable._point(variable.project(np.zeros(variable.shape)))
    except QCQPError as error:
        raise QCQPError(f"{kind}.project(z) failed at z = 0. {error}") from error
    for name, rows in (("relax()", variable.relax()), ("restrict(z)", variable.restrict(member))):
        if not isinstance(rows, (list, tuple)) or not all(isinstance(row, cp.Constraint) for row in rows):
            raise QCQPError(f"{kind}.{name} must return a list of CVXPY constraints; got {rows!r}.")
        if not all(row.is_dcp() for row in rows):
            raise QCQPError(f"{kind}.{name} must return constraints that are convex by CVXPY's rules.")


def _fault(part: Any) -> str:
    curved = [
        node for node in nodes_under(part.args) if isinstance(node, cp.Expression) and not node.is_affine()
    ]
    broken = [node for node in curved if not node.is_dcp()]
    if broken:
        return f"the atom {atom_name(broken[0])} is neither convex nor concave by CVXPY's rules"
    atoms = [node for node in curved if not node.is_atom_affine()] or curved
    return f"the atom {atom_name(atoms[-1])} curves the wrong way" if atoms else "a term is not convex"


def _way_out(sets: list[SetVariable]) -> str:
    need = "The set methods need a problem that is convex but for its sets."
    for variable in sets:
        if variable._lifted_description() is None:
            return (
                f'{need} QCQP(problem) and method="qcqp" take nonconvex quadratic terms, but the set '
                f"{type(variable).__name__} of {variable.name()} has no quadratic description."
            )
    if any(variable._quadratic_description() is None for variable in sets):
        return f'{need} Use QCQP(problem, lift=True), or method="qcqp" with lift=True.'
    return f'{need} If it is quadratic, use QCQP(problem) or method="qcqp".'
