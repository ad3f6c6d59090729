"""Sparse factors of positive semidefinite matrices, each with a measured remainder.

The factor itself is wanted here, as rows of a cone program, and `H - C Cᵀ` is multiplied out to check it.
`proof.sparse.factor` needs only the pivots' signs, and bounds its error without that product.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from qcqp.bounds.proof.definiteness import ROUNDED_UP
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Sparse, Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.fill import factorises_within

# A proof takes about as long as this many of QDLDL's factorisations, and never plans for longer than this.
FACTORISATIONS, MAX_SECONDS = 10, 30.0
# Shares of the diagonal given up to cover a factor's rounding. The bound loses about as much.
MARGINS = (1e-13, 1e-10)


def is_factorable(H: sp.csc_array, budget: Budget) -> bool:
    seconds = min(budget.remaining, MAX_SECONDS) / FACTORISATIONS
    return factorises_within(sp.triu(H, format="csc"), seconds, budget)


def symmetric_lu(H: sp.csc_array) -> Any:
    """None if H is singular."""
    try:
        return splu(H, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None


def gram_error(M: Sparse, data_error: int = 0) -> float:
    """A limit on the norm of the error of `M Mᵀ`, if each entry of M is off by that many roundoffs."""
    count = np.diff(M.indptr).max() + 2 * data_error + 8
    return float(count * UNIT_ROUNDOFF * (abs(M) @ abs(M).sum(axis=0)).max())


def shifted_cholesky(H: sp.csc_array, shift: float) -> tuple[Sparse, float] | None:
    """C, and a number that is proved to be at most the least eigenvalue of `H - C Cᵀ`."""
    lowered = sp.csc_array(H - shift * sp.eye_array(H.shape[0]))
    if (factor := symmetric_lu(lowered)) is None or not (factor.U.diagonal() > 0).all():
        return None
    C = sp.csr_array(sp.csr_array(factor.L) @ sp.diags_array(np.sqrt(factor.U.diagonal())))[factor.perm_r]
    remainder = abs(lowered - C @ C.T)
    doubt = max(remainder.sum(axis=0).max(), remainder.sum(axis=1).max()) + gram_error(C)
    return C, float(shift - ROUNDED_UP * doubt)


def sparse_squares(P: Sparse, budget: Budget) -> tuple[Vector, Sparse] | None:
    """Positive weights and lines with `xᵀPx >= Σ weights (lines @ x)²`. P is symmetric."""
    if not (P.diagonal() > 0).all():
        return None
    if dominant := _by_dominance(P):
        return dominant
    unit = np.exp2(np.round(0.5 * np.log2(P.diagonal())))
    H = sp.csc_array(sp.diags_array(1 / unit) @ P @ sp.diags_array(1 / unit))
    for margin in MARGINS if is_factorable(H, budget) else ():
        if budget.expired or (found := shifted_cholesky(H, margin)) is None:
            break
        if found[1] >= 0:
            return np.ones(len(unit)), sp.csr_array(found[0].T @ sp.diags_array(unit))
    return None


def _by_dominance(P: Sparse) -> tuple[Vector, Sparse] | None:
    """One square `(xᵢ ± xⱼ)²` for each pair. It needs no margin, so it serves for a graph's Laplacian."""
    signed = sp.csr_array(sp.diags_array(2 * P.diagonal()) - abs(P))
    spare = np.array([math.fsum(signed.data[a:b]) for a, b in zip(signed.indptr, signed.indptr[1:])])
    if not (spare >= 0).all():
        return None
    pairs, identity = sp.triu(P, 1, format="coo"), sp.eye_array(len(spare), format="csr")
    lines = identity[pairs.row] + sp.diags_array(np.sign(pairs.data)) @ identity[pairs.col]
    left = np.flatnonzero(spare)
    return np.append(np.abs(pairs.data), spare[left]), sp.vstack([lines, identity[left]], format="csr")
