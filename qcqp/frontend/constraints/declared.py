"""The domains that attributes and finite sets declare."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from qcqp.frontend.expressions.algebra import dense
from qcqp.frontend.expressions.walker import Walker
from qcqp.frontend.layout import Block
from qcqp.model.domains import Domains, Gaps
from qcqp.runtime.arrays import Indices, Vector
from qcqp.runtime.errors import QCQPError

_SIGNS = {"nonneg": (0.0, np.inf), "pos": (0.0, np.inf), "nonpos": (-np.inf, 0.0), "neg": (-np.inf, 0.0)}


class Declarations:
    """Each declaration confines one scalar variable to one set. A variable may have several."""

    def __init__(self) -> None:
        none = np.zeros(0, np.int64)
        self._variables, self._integer = [none], [np.zeros(0, bool)]
        self._gaps = [Gaps(none, np.zeros(0), np.zeros(0))]  # of the declarations, by their own numbers
        self._count = 0

    def interval(self, variables: Indices, lower: Any, upper: Any, integer: bool = False) -> None:
        ends = (np.full(len(variables), end, float) for end in (lower, upper))
        self._gaps.append(Gaps.outside(self._add(variables, integer), *ends))

    def finite(self, variables: Indices, values: Vector) -> None:
        self._gaps.append(Gaps.around(self._add(variables, False), values))

    def overlap(self) -> bool:
        return self._count > 1 and bool(np.bincount(np.concatenate(self._variables)).max(initial=0) > 1)

    def separately(self) -> tuple[Indices, Domains]:
        """The variable and the set of each declaration."""
        sets = Domains.build(self._count, integer=np.concatenate(self._integer), gaps=Gaps.join(*self._gaps))
        return np.concatenate(self._variables), sets

    def together(self, n: int) -> Domains:
        """For each of n variables, what all its declarations allow."""
        if not self._count:
            return Domains.build(n)
        variables, gaps = np.concatenate(self._variables), Gaps.join(*self._gaps)
        integer = np.zeros(n, bool)
        integer[variables[np.concatenate(self._integer)]] = True
        return Domains.build(n, integer=integer, gaps=gaps._replace(variable=variables[gaps.variable]))

    def _add(self, variables: Indices, integer: bool) -> Indices:
        self._variables.append(variables)
        self._integer.append(np.full(len(variables), integer))
        self._count += len(variables)
        return np.arange(self._count - len(variables), self._count)


def declare_attributes(declarations: Declarations, block: Block, walker: Walker) -> None:
    variable, p = block.variable, block.polynomial
    attributes = variable.attributes
    for sign, ends in _SIGNS.items():
        if attributes[sign]:
            declarations.interval(p.key - 1, *ends)
    if variable.bounds is not None:
        lower, upper = (_bound_at(bound, variable, p.entry, walker) for bound in variable.bounds)
        declarations.interval(p.key - 1, lower, upper)
    for name, ends in (("boolean", (0.0, 1.0)), ("integer", (-np.inf, np.inf))):
        if attributes[name] is not False and attributes[name] is not None:
            if p.is_complex:
                raise QCQPError(
                    f"The variable {variable.name()} is both complex and {name}. Use two real variables."
                )
            chosen = slice(None) if attributes[name] is True else _marked(variable, name)[p.entry]
            declarations.interval(p.key[chosen] - 1, *ends, integer=True)


def _bound_at(bound: Any, variable: cp.Variable, entries: Indices, walker: Walker) -> Vector:
    if isinstance(bound, cp.Expression):
        walker.expect([bound])
        bound = walker.evaluate(bound)
    values = np.asarray(dense(bound) if sp.issparse(bound) else bound)
    if np.iscomplexobj(values) or np.isnan(values).any():
        raise QCQPError(
            f"A bound of the variable {variable.name()} is NaN or complex. For no limit, use None."
        )
    return (np.full(len(entries), values.item()) if values.size == 1 else values.ravel("F")[entries]).astype(
        float
    )


def _marked(variable: cp.Variable, attribute: str) -> Any:
    """Which entries a partial `boolean=` or `integer=` names, flat."""
    indices, marked = variable.attributes[attribute], np.zeros(variable.shape or (1,), bool)
    try:
        if np.size(indices):
            marked[np.ravel(indices) if marked.ndim == 1 else tuple(indices)] = True
    except (IndexError, TypeError, ValueError):
        raise QCQPError(
            f"The {attribute} indices of the variable {variable.name()} do not fit its shape. "
            "Give one sequence of indices for each dimension."
        ) from None
    return marked.ravel("F")
