"""From CVXPY's expression trees to polynomials, without recursion and once for each node."""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import cvxpy as cp
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.power import Power

from qcqp.frontend import refusals
from qcqp.frontend.expressions.algebra import Operand
from qcqp.frontend.expressions.atoms import Rule, rule_for
from qcqp.frontend.expressions.broadcasts import warn_of_outer_sum
from qcqp.frontend.expressions.constants import ParameterWatch, as_numbers, fold
from qcqp.frontend.expressions.polynomials import Polynomial
from qcqp.frontend.expressions.pool import Pool
from qcqp.frontend.layout import Layout
from qcqp.frontend.refusals import Refusal
from qcqp.model.limits import MOST_TERMS, Oversized, require_terms

ATOM, POWER, SUM, VARIABLE, PARAMETER, CONSTANT, FOREIGN = range(7)
# These atoms take memory for their terms alone, as in `A @ diag(x) @ b` with a sparse A.
_SPARSE_RESULTS = ("diag_vec", "MulExpression", "NegExpression")


@cache
def _kind(node_type: type) -> int:
    """Asked once for each class, since `isinstance` is slow on CVXPY's abstract ones."""
    kinds = [
        (cp.Variable, VARIABLE),
        (cp.Parameter, PARAMETER),
        (cp.Constant, CONSTANT),
        (Power, POWER),
        (cp.atoms.affine.add_expr.AddExpression, SUM),
        (Atom, ATOM),
    ]
    return next((kind for base, kind in kinds if issubclass(node_type, base)), FOREIGN)


class Walker:
    """Evaluates `roots`, each as often as it is listed. Variables are laid out as they are first met."""

    def __init__(self, roots: Iterable[Any]) -> None:
        self.pool, self.layout, self.parameters = Pool(), Layout(), ParameterWatch()
        self._values: dict[int, Operand] = {}
        self._uses: dict[int, int] = {}
        self.variables: list[cp.Variable] = []  # under the roots so far, in no order
        self.expect(roots)

    def expect(self, roots: Iterable[Any]) -> None:
        """Count each node's uses, so that its value can be dropped after the last one."""
        uses, pending = self._uses, list(roots)
        while pending:
            node = pending.pop()
            identity = id(node)
            if identity in uses:
                uses[identity] += 1
            else:
                uses[identity] = 1
                kind = _kind(node.__class__)
                if kind <= SUM:
                    pending += node.args
                elif kind == VARIABLE:
                    self.variables.append(node)

    def evaluate(self, root: Any) -> Operand:
        """A polynomial, or the value if the root is constant. Raises a `Refusal` that names the atom."""
        values = self._values
        pending = [(root, False)]
        while pending:
            node, is_ready = pending.pop()
            if is_ready:
                values[id(node)] = self._apply(node, self._collect(node.args))
            elif id(node) not in values:
                kind = _kind(node.__class__)
                if kind <= SUM:
                    pending.append((node, True))
                    pending += [(arg, False) for arg in reversed(node.args)]
                else:
                    values[id(node)] = self._leaf(node, kind)
        return self._collect([root])[0]

    def _collect(self, nodes: Sequence[Any]) -> list[Operand]:
        values, uses, found = self._values, self._uses, []
        for identity in map(id, nodes):
            found.append(values[identity])
            uses[identity] -= 1
            if not uses[identity]:
                del values[identity], uses[identity]
        return found

    def _leaf(self, node: Any, kind: int) -> Operand:
        if kind == CONSTANT:
            return as_numbers(node.value, node.shape)
        if kind == VARIABLE:
            return self.layout.polynomial(node)
        if kind == PARAMETER:
            return self.parameters.read(node)
        raise Refusal(refusals.NOT_QUADRATIC, refusals.atom_name(node))

    def _rule(self, atom: type) -> Rule:
        return rule_for(atom)

    def _watch_settings(self, atom: Any) -> None:
        """An exponent, or the M of `huber`, may hold parameters and yet is no argument."""
        for setting in atom.get_data() or ():
            if _kind(setting.__class__) in (ATOM, POWER, SUM, PARAMETER):
                for parameter in setting.parameters():
                    self.parameters.read(parameter)

    def _apply(self, node: Any, args: list[Operand]) -> Operand:
        kind = _kind(node.__class__)
        if kind == POWER:
            self._watch_settings(node)
        try:
            if Polynomial not in map(type, args):
                self._watch_settings(node)
                return fold(node, args)
            if (size := math.prod(node.shape)) > MOST_TERMS and type(node).__name__ not in _SPARSE_RESULTS:
                require_terms(size, unit="entries")
            if kind == SUM and len(node.shape) == 2:
                warn_of_outer_sum(node.args, args, node.shape)
            return self._rule(node.__class__)(self.pool, node, args)
        except Oversized as error:
            raise error.naming(f"the atom {refusals.atom_name(node)} of shape {node.shape}") from None
        except Refusal as refusal:
            name = refusals.atom_name(node)
            raise Refusal(
                refusal.reason, f"{refusal.atom}, inside {name}," if refusal.atom else name
            ) from None
