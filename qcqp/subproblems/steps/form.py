"""The convex subproblem of the convex-concave procedure, in the step d from the point of linearisation:

    minimise    gradient @ d + |objective_factors @ d|² + PROXIMAL |d|² + penalty @ s
    subject to  values[i] + slopes[i] @ d + |F_i @ d|²  <= s[i]   (soft rows, with s >= 0)
                                                        <= 0      (hard rows)
                                                        == 0      (equalities, which have no F_i)
                lower <= d <= upper

Written in d, it has no large numbers that cancel, however far the point is from the origin.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from qcqp.runtime.arrays import Indices, Sparse, Vector, gather, owners, pointers
from qcqp.runtime.budget import Budget
from qcqp.runtime.csr import rows_of

# Gives every subproblem one finite solution. It vanishes at a fixed point, so a larger value costs only
# iterations; a smaller one costs conditioning.
PROXIMAL = 1e-6


@dataclass(frozen=True, eq=False)
class StepShape:
    """What all subproblems of one problem share. Rows come in the order soft, hard, equalities."""

    objective_factors: Sparse
    factors: Sparse
    factor_row: Indices  # sorted: F_i is the lines of `factors` where this is i
    pattern: Sparse  # of the slopes. A row holds every variable of its F_i.
    soft: int
    inequalities: int  # soft and hard rows together
    has_lower: Indices
    has_upper: Indices

    @property
    def n(self) -> int:
        return int(self.pattern.shape[1])

    @property
    def m(self) -> int:
        return int(self.pattern.shape[0])

    def restricted(self, rows: Indices) -> "StepShape":
        """With only these sorted rows."""
        ptr, squares = gather(self._square_ptr, rows)
        soft, inequalities = np.searchsorted(rows, [self.soft, self.inequalities]).tolist()
        lines = {"factors": rows_of(self.factors, squares), "pattern": rows_of(self.pattern, rows)}
        return replace(self, factor_row=owners(ptr), soft=soft, inequalities=inequalities, **lines)

    @cached_property
    def _square_ptr(self) -> Indices:
        return pointers(self.factor_row, self.m)


class StepData(NamedTuple):
    """What changes from one subproblem to the next."""

    gradient: Vector
    values: Vector
    slopes: Vector  # in the order of the pattern's stored entries
    penalty: Vector
    lower: Vector  # of the variables `has_lower`
    upper: Vector
    # Of the inequalities and then the bounds: a guess, which a solver may use and overwrite with its own.
    multipliers: Vector | None = None
    is_rough: bool = False  # whether a few digits will do


class StepSolver(Protocol):
    def solve(self, data: StepData, budget: Budget) -> Vector | None:
        """The step, or None if there is none or it was not found in time."""
