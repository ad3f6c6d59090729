"""What the solvers that hold a factor of the lifted matrix share: their report, memory and eigenvalues."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.linalg.blas import daxpy

from qcqp.runtime.arrays import Matrix, Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import TooLargeError
from qcqp.subproblems.sdp import memory

# Lanczos steps in a look at the dual matrix: with no time left, and as a rule.
GLANCE, LOOK = 3, 30
# Numbers that a solve holds for each nonzero of the problem.
COPIES_OF_DATA = 12
# Directions of a factor with less than this share of its largest eigenvalue are rounding.
ROUNDING = 1e-12


class Iterate(NamedTuple):
    """A solver's position after a round. Nothing in it is proved."""

    y: Vector  # positive on `hi`, negative on `lo`
    primal: float  # the objective at the factor
    dual: float  # the Lagrangian there
    deficit: float  # about what the dual matrix's negative curvature takes from `dual`
    violation: float = 0.0  # of the rows, each relative to its size
    outlook: Literal["going", "stalled", "infeasible", "unbounded"] = "going"


def affordable_rank(n: int, nonzeros: int, copies: int, least: int) -> int:
    """The largest rank at which `copies` factors with n rows fit. Refuses if that is below `least`."""
    fixed = COPIES_OF_DATA * nonzeros + LOOK * n
    rank = (memory.MEMORY_LIMIT // 8 - fixed) // (copies * max(n, 1))
    if rank < least:
        raise TooLargeError(
            f"The semidefinite relaxation has a factor of {n:,} rows and {nonzeros:,} nonzeros. At rank "
            f"{least} it would need about {8 * (fixed + copies * n * least) / 2**30:,.1f} GB, and the limit "
            f"is {memory.MEMORY_LIMIT / 2**30:g} GB. Use SPECTRAL for a bound, and RANDOM for a start."
        )
    return rank


def principal_axes(V: Matrix) -> Matrix:
    """A factor of `V Vᵀ` with orthogonal columns, the longest first, and none that is only rounding."""
    variances, axes = np.linalg.eigh(V.T @ V)
    return V @ axes[:, np.flatnonzero(variances > ROUNDING * variances.max(initial=0.0))[::-1]]


def lowest_in_span(V: Matrix, image: Matrix) -> tuple[float, Vector, float]:
    """The lowest Ritz pair of S on V's columns, given `S V`, and how thin V is: 0 if it has rank to spare."""
    variances, axes = np.linalg.eigh(V.T @ V)
    kept = variances > ROUNDING * variances[-1]
    if not kept.any():
        return 0.0, np.zeros(len(V)), 0.0
    basis = axes[:, kept] / np.sqrt(variances[kept])
    values, vectors = np.linalg.eigh(basis.T @ (V.T @ image) @ basis)
    return float(values[0]), V @ (basis @ vectors[:, 0]), float(variances[0] / variances[-1])


def lowest_eigenpair(
    apply: Callable[[Vector], Vector], start: Vector, steps: int, budget: Budget
) -> tuple[float, Vector]:
    """Lanczos' estimate, which is never below the truth. Steps past `LOOK` refine only the value."""
    basis = np.empty((min(steps, LOOK), len(start)))
    diagonal: list[float] = []
    beside = [0.0]
    q, last = start / np.linalg.norm(start), start
    for k in range(min(steps, len(start))):
        if k < len(basis):
            basis[k] = q
        elif budget.expired:
            break
        w = apply(q)
        diagonal.append(float(q @ w))
        w = daxpy(last, daxpy(q, w, a=-diagonal[-1]), a=-beside[-1])
        beside.append(float(w @ w) ** 0.5)
        if beside[-1] <= ROUNDING * abs(diagonal[-1]):
            break
        w *= 1 / beside[-1]
        q, last = w, q

    def ritz(k: int) -> tuple[Vector, Matrix]:
        return eigh_tridiagonal(
            np.array(diagonal[:k]), np.array(beside[1:k]), select="i", select_range=(0, 0)
        )

    stored = min(len(diagonal), len(basis))
    vector = ritz(stored)[1][:, 0] @ basis[:stored]
    return float(ritz(len(diagonal))[0][0]), vector / np.linalg.norm(vector)
