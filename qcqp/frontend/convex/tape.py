"""CVXPY expressions evaluated at a flat point, without touching any variable."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.suppfunc import SuppFuncAtom

from qcqp.frontend.convex.stand_ins import StandIns, nodes_under
from qcqp.frontend.expressions.algebra import dense
from qcqp.frontend.expressions.constants import as_numbers, fold, stored_value
from qcqp.frontend.slopes.support import support
from qcqp.runtime.arrays import Vector


class Tape:
    """The atoms in an order of evaluation, with the constant ones folded. Threads may share it."""

    def __init__(self, stand_ins: StandIns, expressions: Sequence[Any]) -> None:
        self._stand_ins = stand_ins
        self._constants: list[Any] = []  # None for a node that varies
        self._steps: list[tuple[int, Any, list[int]]] = []
        slots: dict[int, int] = {}
        for slot, node in enumerate(nodes_under(expressions)):
            slots[id(node)], args = slot, [slots[id(arg)] for arg in node.args]
            values = [self._constants[arg] for arg in args]
            if isinstance(node, cp.Variable) or any(value is None for value in values):
                self._steps.append((slot, node, args))
                self._constants.append(None)
            else:
                self._constants.append(
                    _value(node, values) if args else as_numbers(stored_value(node), node.shape)
                )
        self._results = [slots[id(expression)] for expression in expressions]

    def __call__(self, point: Vector) -> list[Any]:
        values = self._constants.copy()
        with np.errstate(all="ignore"):
            for slot, node, args in self._steps:
                values[slot] = (
                    _value(node, [values[i] for i in args]) if args else self._stand_ins.value(node, point)
                )
        return [dense(values[slot]) for slot in self._results]


def _value(node: Any, args: list[Any]) -> Any:
    if type(node) is SuppFuncAtom:  # it has no `numeric`
        return support(dense(args[0]).ravel("F")[None], None, node._parent)[0].reshape(())
    return fold(node, args)
