"""From CVXPY's trees to recorded steps, without recursion and once for each node."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.atom import Atom

from qcqp.frontend.convex.stand_ins import nodes_under
from qcqp.frontend.expressions.algebra import Operand, as_polynomial, multiply
from qcqp.frontend.expressions.atoms import rule_for
from qcqp.frontend.expressions.constants import fold
from qcqp.frontend.expressions.polynomials import Polynomial
from qcqp.frontend.refusals import Refusal, atom_name
from qcqp.frontend.slopes.recorder import Recorder
from qcqp.frontend.slopes.tracers import NO_RULE, TRACERS, Tracer, constant, over_positive, refuse
from qcqp.runtime.errors import QCQPError


def trace(
    recorder: Recorder, roots: Sequence[Any], variable: Callable[[Any], Polynomial]
) -> list[Polynomial]:
    """Each root as an affine function of the point and the recorded steps."""
    nodes = list(nodes_under(roots))
    for node in reversed(nodes):  # outermost first: it is the one that the user wrote
        if _is_foreign(node.__class__):
            raise QCQPError(f"The term {atom_name(node)} {NO_RULE}")
    values: dict[int, Operand] = {}
    for node in nodes:
        if node.args:
            values[id(node)] = _apply(recorder, node, [values[id(arg)] for arg in node.args])
        else:
            values[id(node)] = variable(node) if isinstance(node, cp.Variable) else constant(node)
    return [as_polynomial(values[id(root)]) for root in roots]


def _apply(recorder: Recorder, node: Any, args: list[Operand]) -> Operand:
    if Polynomial not in map(type, args):
        return fold(node, args)
    recorder.atom = type(node).__name__
    try:
        return _tracer_for(node.__class__)(recorder, node, args)
    except Refusal as refusal:
        raise QCQPError(f"The atom {atom_name(node)} {refusal.reason}") from None


@cache
def _is_foreign(node_type: type) -> bool:
    return not issubclass(node_type, (Atom, cp.Variable, cp.Parameter, cp.Constant))


@cache
def _tracer_for(atom: type) -> Tracer:
    """The nearest CVXPY class decides, so `log1p` comes before its base `log`."""
    tracers = {**TRACERS, "perspective": _perspective}
    for base in atom.__mro__:
        if base.__module__.startswith("cvxpy.") and base.__name__ in tracers:
            return tracers[base.__name__]
    return rule_for(atom) if issubclass(atom, AffAtom) else refuse


def _perspective(recorder: Recorder, node: Any, args: list[Operand]) -> Operand:
    scale, *rest = args
    scaled = {
        v.id: over_positive(recorder, as_polynomial(arg), scale) for v, arg in zip(node.f.variables(), rest)
    }
    (inner,) = trace(recorder, [node.f], lambda variable: scaled[variable.id])
    return multiply(recorder, inner.reshaped(()), scale.reshaped(()), ()).reshaped(node.shape)
