"""Mixed-integer linear programs as arrays."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.runtime.arrays import Indices, Mask, Sparse, Vector, owners, sum_by

# In scaled units, a row that can be missed by no more than this always holds.
HARMLESS = 1e-11


class Program(NamedTuple):
    """Minimise `cost @ z` subject to `lo <= A @ z <= hi` and bounds."""

    cost: Vector
    A: Sparse
    lo: Vector
    hi: Vector
    lower: Vector
    upper: Vector
    integer: Mask

    def softened(self, rows: Indices, penalty: float) -> "Program":
        """These rows may be missed at a price. Their slacks come last."""
        none = np.zeros(2 * len(rows))
        return self._replace(
            cost=np.r_[self.cost, none + penalty],
            A=sp.hstack([self.A, slack_columns(rows, len(self.lo))], format="csr"),
            lower=np.r_[self.lower, none],
            upper=np.r_[self.upper, none + np.inf],
            integer=np.r_[self.integer, none > 0],
        )

    def without(self, columns: Indices) -> "Program":
        """The relaxation that drops every row which holds one of these columns, unless it is fixed."""
        moving = columns[self.lower[columns] < self.upper[columns]]
        return self.keeping(abs(self.A[:, moving]).sum(axis=1) == 0)

    def keeping(self, rows: Mask) -> "Program":
        return self._replace(A=self.A[rows], lo=self.lo[rows], hi=self.hi[rows])

    def pruned(self) -> "Program":
        """Without the rows that hold all over the box."""
        return self.keeping(may_fail(self.A, self.lo, self.hi, self.lower, self.upper))


def slack_columns(rows: Indices, height: int) -> Sparse:
    """A column that raises each of the rows, and then one that lowers each."""
    places = np.tile(rows, 2), np.arange(2 * len(rows))
    return sp.csr_array((np.repeat([1.0, -1.0], len(rows)), places), (height, 2 * len(rows)))


def may_fail(A: Sparse, lo: Vector, hi: Vector, lower: Vector, upper: Vector) -> Mask:
    """Which of the rows `lo <= A @ x <= hi` fail somewhere in the box."""
    ends = [A.data * np.where(A.data == 0, 0.0, side[A.indices]) for side in (lower, upper)]
    least, most = (sum_by(owners(A.indptr), pick(*ends), len(lo)) for pick in (np.minimum, np.maximum))
    return (least < lo - HARMLESS) | (most > hi + HARMLESS)
