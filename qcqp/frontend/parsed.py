"""A CVXPY problem beside its `Model`, with the maps between the two."""

from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from qcqp.frontend.constraints.duals import set_dual_values
from qcqp.frontend.expressions.polynomials import Numbers
from qcqp.frontend.parsing import Parse, parse
from qcqp.model.checks import as_point
from qcqp.model.model import Model
from qcqp.runtime.arrays import Sparse, Vector
from qcqp.runtime.errors import QCQPError, TooLargeError


class ParsedProblem:
    """The flat point holds the variables in the order of `problem.variables()`, then any extra ones.

    Extra variables belong to sets and rewritings, and are completed from the user's. Each variable is
    column-major, with its real parts before its imaginary parts. With `lift`, terms that are not quadratic
    get extra variables too.
    """

    def __init__(self, problem: cp.Problem, lift: bool = False) -> None:
        if not isinstance(problem, cp.Problem):
            raise QCQPError(f"Expected a cvxpy.Problem; got {type(problem).__name__}.")
        if not isinstance(lift, (bool, np.bool_)):
            raise QCQPError(f"lift must be True or False; got {lift!r}.")
        self.problem, self.lift = problem, bool(lift)
        self._constraints = problem.constraints  # CVXPY copies the list at each call
        self._parse = self._parsed()

    @property
    def model(self) -> Model:
        return self._parse.model

    def refresh(self) -> bool:
        """Parse again if a parameter has changed, and say whether one had. An error changes nothing.

        The number of rows and of extra variables may change with the parameters.
        """
        if not self._parse.parameters.changed():
            return False
        self._parse = self._parsed()
        return True

    @property
    def has_point(self) -> bool:
        """Whether every variable has a value."""
        return self._parse.layout.has_point

    def read(self) -> Vector:
        """The flat point that the variables hold, with the extra variables completed."""
        return self._completed(self._parse.layout.read())

    def read_partly(self) -> Vector | None:
        """As `read`, with zeros for the variables that have no value. None if none has one."""
        own = self._parse.layout.read_partly()
        return None if own is None else self._completed(own)

    def clear(self) -> None:
        self.restore([None] * len(self.save()))

    @property
    def has_duals(self) -> bool:
        return bool(self._constraints)

    def set_duals(self, x: Vector, y: Vector | None) -> None:
        """Give the constraints their `dual_value` from the multipliers at the KKT point x, or clear them."""
        set_dual_values(self._constraints, self._parse.duals, self.model, x, y)

    def write(self, x: ArrayLike) -> None:
        """Give each variable a fresh array, also where the point breaks its attributes."""
        self._parse.layout.write(as_point(x, self.model.n))

    def save(self) -> list[Any]:
        """The variables' values as they are, missing ones included, for `restore`."""
        return self._parse.layout.save()

    def restore(self, saved: Any) -> None:
        self._parse.layout.restore(saved)

    def basis(self, variable: cp.Variable) -> Sparse:
        """The sparse matrix with `vec(variable) = basis @ x`, column-major."""
        return self._parse.layout.basis(variable, self.model.n)

    def per_constraint(self, y: ArrayLike) -> list[Numbers]:
        """CVXPY's duals, from the multipliers y in `f + Σ y_i (row_i - side_i)` of the minimised model.

        Where a norm was squared or a ratio multiplied out, the dual is that of the rewritten constraint.
        Where the objective is a lone norm, every dual refers to its square. A `FiniteSet` gets zeros.
        """
        return self._parse.duals.per_constraint(y)

    def row_weights(self, weights: Any) -> Vector:
        """Each row's weight, from a number or array for each constraint, or a number for each row."""
        return self._parse.duals.row_weights(weights)

    def constraint_of_row(self, i: int) -> cp.Constraint | None:
        """None for a row that describes a set or a lifted variable."""
        duals = self._parse.duals
        if not isinstance(i, (int, np.integer)) or not -self.model.m <= i < self.model.m:
            raise QCQPError(f"There is no row {i!r}: the model has {self.model.m}, counted from 0.")
        k = duals.entries.constraint_of(duals.source[i])
        return self._constraints[k] if k < len(self._constraints) else None

    def domain_name(self, j: int) -> str:
        """What a point misses where scalar variable j is outside its domain."""
        for described in self._parse.sets:
            block = self._parse.layout.block(described.variable)
            if block.start <= j < block.start + block.length:
                return described.name
        return f"the domain of {self.model.name_of(j)}"

    def _parsed(self) -> Parse:
        try:
            return parse(self.problem, self.lift)
        except MemoryError:
            pass  # leaving this block frees what was parsed
        raise TooLargeError(
            "Memory ran out while the problem was parsed, which takes 100 to 300 bytes for each term. "
            "Use smaller shapes, or give sums that many constraints share variables of their own."
        )

    def _completed(self, own: Vector) -> Vector:
        return self.model.wording.complete(np.concatenate([own, np.zeros(self.model.n - len(own))]))
