"""The values of constant subtrees, and the watch on parameters."""

import math
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from qcqp.frontend.expressions.algebra import dense
from qcqp.model.limits import MOST_TERMS, require_terms
from qcqp.runtime.errors import QCQPError

# Atoms whose own `numeric` keeps a sparse argument sparse.
_SPARSE_SAFE = ("NegExpression", "AddExpression", "MulExpression", "conj")


def as_numbers(value: Any, shape: tuple[int, ...]) -> Any:
    """A float or complex array of this shape. A sparse matrix stays sparse."""
    if type(value) is not np.ndarray:
        if sp.issparse(value) and value.shape == shape and len(shape) == 2:
            return sp.csr_array(value, dtype=np.result_type(value.dtype, float))
        value = value.toarray() if sp.issparse(value) else np.asarray(value)
    if value.dtype.char not in "dD":
        value = value.astype(complex if value.dtype.kind == "c" else float)
    return value if value.shape == shape else value.reshape(shape, order="F")


def stored_value(leaf: Any) -> Any:
    """A variable's or parameter's value. CVXPY warns if a sparse one is read through `.value`."""
    return leaf.value if leaf.sparse_idx is None else leaf.value_sparse


def fold(node: Any, args: list[Any]) -> Any:
    """The value of an atom of constants. A large sparse matrix survives scaling and transposing."""
    name = type(node).__name__
    if name == "Promote":
        return np.broadcast_to(dense(args[0]).reshape(()), node.shape)
    if not all(type(arg) is np.ndarray for arg in args):
        if name == "transpose" and node.axes is None:
            return as_numbers(args[0].T, node.shape)
        if name in ("multiply", "DivExpression"):
            for matrix, other in (args, args[::-1]) if name == "multiply" else (args,):
                if type(other) is np.ndarray and other.size and not any(other.strides):
                    return matrix * other.flat[0] if name == "multiply" else matrix / other.flat[0]
        if name not in _SPARSE_SAFE and not name.endswith("_wrap"):
            args = [dense(arg) for arg in args]
    if (size := math.prod(node.shape)) > MOST_TERMS and not all(map(sp.issparse, args)):
        held = [
            arg.nnz if sp.issparse(arg) else arg.size for arg in args if sp.issparse(arg) or all(arg.strides)
        ]
        require_terms(size, sum(held), "entries")
    if name == "QuadForm":  # CVXPY's own asks a flag whether to conjugate
        return as_numbers(np.vdot(args[0], np.dot(args[1], args[0])).real, node.shape)
    return as_numbers(node.numeric(args), node.shape)


class ParameterWatch:
    """Copies of the parameters' values as they were parsed, so that a change in place is seen too."""

    def __init__(self) -> None:
        self._seen: dict[int, tuple[cp.Parameter, Any]] = {}

    def read(self, parameter: cp.Parameter) -> Any:
        if id(parameter) not in self._seen:
            self._seen[id(parameter)] = parameter, _value_of(parameter).copy()
        return self._seen[id(parameter)][1]

    def changed(self) -> bool:
        return any(not _same(_value_of(parameter), seen) for parameter, seen in self._seen.values())


def _value_of(parameter: cp.Parameter) -> Any:
    value = stored_value(parameter)
    if value is None:
        raise QCQPError(f"The parameter {parameter.name()} has no value. Set its .value first.")
    return as_numbers(value, parameter.shape)


def _same(a: Any, b: Any) -> bool:
    if sp.issparse(a) and sp.issparse(b):
        return (a != b).nnz == 0
    return bool((dense(a) == dense(b)).all())
