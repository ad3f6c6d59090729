"""Plain real variables that stand in for the user's, so that CVXPY compiles them to known columns."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine import wraps
from cvxpy.atoms.suppfunc import SuppFuncAtom

from qcqp.frontend.expressions.algebra import dense
from qcqp.frontend.layout import Layout, counted_in
from qcqp.runtime.arrays import Sparse, Vector

_STRUCTURES = ("symmetric", "hermitian", "complex", "imag", "diag", "PSD", "NSD")


class StandIns:
    """A flat point: every entry of the `whole` variables, column-major, then the scalars of the others.

    `constraints` and the bounds `lower` and `upper` say what the variables' attributes say.
    """

    def __init__(self, whole: Sequence[cp.Variable], others: Sequence[cp.Variable]) -> None:
        self.variables = [*whole, *others]
        entries = 0
        for variable in self.variables:
            entries = counted_in(variable, entries)
        self.expressions: dict[int, Any] = {}  # by the id of the user's variable
        self.starts: dict[int, int] = {}  # by the id of its stand-in
        self.constraints: list[cp.Constraint] = []
        self.n = 0
        self._places: dict[int, tuple[slice, Sparse | None]] = {}
        bounds = [self._add(variable, i < len(whole)) for i, variable in enumerate(self.variables)]
        self.lower, self.upper = np.concatenate([np.zeros((2, 0)), *bounds], axis=1)

    def place(self, variable: cp.Variable) -> tuple[slice, Sparse | None]:
        """Its scalars in the point, and the matrix from them to its entries (None for the identity)."""
        return self._places[variable.id]

    def value(self, variable: cp.Variable, point: Vector) -> Any:
        span, basis = self._places[variable.id]
        return (point[span] if basis is None else basis @ point[span]).reshape(variable.shape, order="F")

    def _add(self, variable: cp.Variable, is_whole: bool) -> Any:
        attributes, shape = variable.attributes, variable.shape
        is_structured = variable.sparse_idx is not None or any(attributes[name] for name in _STRUCTURES)
        if is_whole or not is_structured:
            basis, entries = None, np.arange(variable.size)
            scalars = expression = cp.Variable(shape)
            if attributes["symmetric"] or attributes["PSD"] or attributes["NSD"]:
                self.constraints.append(scalars == scalars.T)
        else:
            is_cone = attributes["PSD"] or attributes["NSD"]
            laid, layout = cp.Variable(shape, symmetric=True) if is_cone else variable, Layout()
            layout.polynomial(laid)
            basis, block = layout.basis(laid, layout.n), layout.blocks[0]
            entries, scalars = np.append(block.real_entries, block.imag_entries), cp.Variable(layout.n)
            flat = basis.real @ scalars
            if variable.is_complex():
                flat = flat + 1j * (basis.imag @ scalars)
            expression = cp.reshape(flat, shape, order="F")
        if attributes["PSD"] or attributes["NSD"]:
            self.constraints.append(expression >> 0 if attributes["PSD"] else expression << 0)
        self.expressions[variable.id] = _with_properties(expression, variable)
        self.starts[scalars.id] = self.n
        self._places[variable.id] = slice(self.n, self.n + scalars.size), basis
        self.n += scalars.size
        return attribute_bounds(variable)[:, entries]


def nodes_under(roots: Sequence[Any]) -> Iterator[Any]:
    """Each node once, after its arguments."""
    seen, stack = set(), [(root, False) for root in reversed(roots)]
    while stack:
        node, is_ready = stack.pop()
        if is_ready:
            yield node
        elif id(node) not in seen:
            seen.add(id(node))
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(getattr(node, "args", ())))


def substituted(roots: Sequence[Any], replace: Callable[[Any], Any]) -> list[Any]:
    """Copies of expressions and constraints, with `replace(leaf)` for each leaf."""
    copies: dict[int, Any] = {}
    for node in nodes_under(roots):
        args = [copies[id(arg)] for arg in node.args]
        if not args:
            copies[id(node)] = replace(node)
        else:
            copies[id(node)] = node if all(a is b for a, b in zip(args, node.args)) else with_args(node, args)
    return [copies[id(root)] for root in roots]


def with_args(node: Any, args: list[Any]) -> Any:
    """A copy on other arguments. CVXPY's own `copy` loses the set of a support function."""
    return SuppFuncAtom(args[0], node._parent) if type(node) is SuppFuncAtom else node.copy(args)


def _with_properties(expression: Any, variable: cp.Variable) -> Any:
    """What CVXPY's rules of curvature know about the variable."""
    if variable.is_nonneg():
        return wraps.nonneg_wrap(expression)
    if variable.is_nonpos():
        return wraps.nonpos_wrap(expression)
    if variable.ndim == 2 and variable.size > 1 and variable.is_hermitian():
        return (wraps.hermitian_wrap if variable.is_complex() else wraps.symmetric_wrap)(expression)
    return expression


def attribute_bounds(variable: cp.Variable) -> Any:
    sides = np.repeat([[-np.inf], [np.inf]], variable.size, axis=1)
    for side, given in zip(sides, variable.bounds or ()):
        if given is not None:
            value = given.value if isinstance(given, cp.Expression) else given
            side[:] = np.broadcast_to(dense(value) if sp.issparse(value) else value, variable.shape).ravel(
                "F"
            )
    if variable.attributes["nonneg"] or variable.attributes["pos"]:
        sides[0] = np.maximum(sides[0], 0.0)
    if variable.attributes["nonpos"] or variable.attributes["neg"]:
        sides[1] = np.minimum(sides[1], 0.0)
    if variable.attributes["symmetric"]:
        mirrored = sides[
            :, np.swapaxes(np.arange(variable.size).reshape(variable.shape, order="F"), -1, -2).ravel("F")
        ]
        sides = np.array([np.maximum(sides[0], mirrored[0]), np.minimum(sides[1], mirrored[1])])
    return sides
