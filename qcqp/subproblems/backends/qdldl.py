"""Sparse `L D Lᵀ` by QDLDL, checked. It does not pivot, and it cannot be interrupted: see `fill`.

QDLDL accepts an indefinite matrix and NaN without a word, and its `update` hides a singular one.
"""

from typing import Any, NamedTuple

import numpy as np
import qdldl
import scipy.sparse as sp

from qcqp.runtime.arrays import Indices, Vector


class Ldl(NamedTuple):
    """`M[order][:, order] = (I + lower) diag(pivots) (I + lower)ᵀ`. The pivots' signs are M's inertia."""

    lower: sp.csc_matrix
    pivots: Vector
    order: Indices


def factorise(matrix: sp.sparray, *, upper: bool = False) -> Ldl | None:
    """None if a pivot is zero or not finite. With `upper`, the matrix is given as that triangle alone."""
    solver = _solver(matrix, upper)
    if solver is None:
        return None
    lower, pivots, order = solver.factors()
    return Ldl(lower, pivots, order.astype(np.int64)) if np.isfinite(pivots).all() else None


def factorise_definite(matrix: sp.sparray, *, upper: bool = False) -> Ldl | None:
    """None unless the matrix is positive definite, up to rounding."""
    factor = factorise(matrix, upper=upper)
    return factor if factor is not None and (factor.pivots > 0).all() else None


def solve_quasidefinite(triangle: sp.sparray, right: Vector) -> Vector | None:
    """One solve, from the upper triangle. None if it breaks down."""
    solver = _solver(triangle, True)
    if solver is None:
        return None
    solution = solver.solve(right)
    return solution if np.isfinite(solution).all() else None


def _solver(matrix: sp.sparray, upper: bool) -> Any:
    try:
        return qdldl.Solver(matrix.tocsc(), upper=upper)
    except (RuntimeError, ValueError):  # a pivot of zero, or a diagonal entry that is not stored
        return None
