"""A semidefinite program with one matrix and a block of scalars, and what its solvers return."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from qcqp.runtime.arrays import Matrix, Sparse, Vector
from qcqp.subproblems.sdp.symmetric_batch import SymmetricBatch

Outcome = Literal["solved", "infeasible", "unbounded", "out of time", "stalled"]


@dataclass(frozen=True, eq=False)
class Sdp:
    """Minimise `<C, X> + c @ z + offset` over positive semidefinite X and `lower <= z <= upper`,
    subject to `lo <= A.apply(X) + B @ z <= hi`.

    Row 0 is `X[0, 0] == 1`. Units are such that the identity is a fair guess at X.
    """

    C: Matrix
    c: Vector
    offset: float
    A: SymmetricBatch
    B: Sparse
    lo: Vector
    hi: Vector
    lower: Vector
    upper: Vector


@dataclass(frozen=True, eq=False)
class SdpSolution:
    """A solver's last word, always finite. Nothing in it is proved."""

    outcome: Outcome
    X: Matrix
    z: Vector
    y: Vector  # positive on `hi`, negative on `lo`; if infeasible, the direction that shows it
    value: float  # the dual objective; -inf if there is none, and then X is the identity
    iterations: int = 0

    @staticmethod
    def guess(sdp: Sdp, outcome: Outcome, y: Vector | None = None, iterations: int = 0) -> "SdpSolution":
        """For a solve that ends without a primal point."""
        y = np.zeros(sdp.A.count) if y is None else y
        z = np.clip(0.0, sdp.lower, sdp.upper)
        return SdpSolution(outcome, np.eye(sdp.A.order), z, y, -np.inf, iterations)
