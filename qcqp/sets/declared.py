"""Ordinary variables with `boolean=True` or `integer=True`, read as sets."""

import cvxpy as cp
import numpy as np

from qcqp.model.domains import Domains
from qcqp.runtime.errors import QCQPError
from qcqp.sets.base import Point
from qcqp.sets.integer import IntegerBox

_SIGNS = {"nonneg", "nonpos", "pos", "neg"}


class Declared(IntegerBox):
    """The integers within the bounds of `variable`."""

    def __init__(self, variable: cp.Variable, bounds: Point) -> None:
        """`bounds` has a row of lower and a row of upper limits, each column-major."""
        self.variable = variable
        super().__init__(variable.shape, variable.name())
        given = {
            name for name, value in variable.attributes.items() if value is not None and value is not False
        }
        kind = "boolean" if "boolean" in given else "integer"
        lower, upper = bounds.reshape((2, *self.shape), order="F")
        if kind == "boolean":
            lower, upper = np.maximum(lower, 0.0), np.minimum(upper, 1.0)
        is_plain = variable.attributes[kind] is True and given <= {kind, "bounds", *_SIGNS}
        if not is_plain or not np.isfinite([lower, upper]).all():
            raise QCQPError(
                f"The variable {variable.name()} has the attribute {kind}, which the set methods take only "
                "on all entries, with finite bounds= and no matrix structure. Add bounds=, or use Boolean, "
                'Integer or Finite from qcqp.sets, or method="qcqp" if the problem is quadratic.'
            )
        domains = Domains.build(self.size, np.ravel(lower), np.ravel(upper), integer=True)
        if domains.is_empty.any():
            raise QCQPError(f"The bounds of {variable.name()} hold no integer, so its set is empty.")
        self._confine(domains)

    def is_nonneg(self) -> bool:
        """CVXPY's rules of curvature may rest on the variable's sign."""
        return self.variable.is_nonneg()

    def is_nonpos(self) -> bool:
        return self.variable.is_nonpos()
