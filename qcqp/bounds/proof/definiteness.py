"""Proofs, by a Cholesky factorisation with a rounding margin, about every matrix in an enclosure."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsv

from qcqp.bounds.proof.enclosure import Enclosure
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Matrix, Vector
from qcqp.subproblems.cholesky import cholesky

# Error bounds are sums of positive numbers, and are rounded too. This covers sums of up to 1e13 terms.
ROUNDED_UP = 1.01
# More than all that underflow can lose.
UNDERFLOW = 1e-280
# At first, errors of the linear part take at most this share of a pivot; the constant pays for the rest.
LINEAR_ERROR_SHARE = 1e-7
# If the constant pays less than this share of the value, a better division is not worth a factorisation.
NEGLIGIBLE_PRICE = 1e-9


class Minimum(NamedTuple):
    """`vᵀ M v >= value` for every `v = (d, 1)` and every M in the enclosure."""

    value: float
    v: Vector  # about where the form is least
    rounding: float  # about how much of the value the margins took


def is_positive_definite(form: Enclosure) -> bool:
    """True only if every matrix in the enclosure is positive definite."""
    diagonal = form.matrix.diagonal()
    if not (diagonal > 0).all():
        return False
    shift = _dominating_diagonal(form.error, np.sqrt(diagonal))
    return _factor(form.matrix, shift, _cholesky_margin(len(diagonal))) is not None


def proved_minimum(form: Enclosure) -> Minimum | None:
    """A lower limit of `dᵀPd + 2qᵀd + r`, or None unless P is proved positive definite."""
    M, E = form
    if not (M.diagonal()[:-1] > 0).all():
        return None
    s = np.sqrt(M.diagonal()[:-1])
    # The last scale divides the errors of q between P and r. First spare P, which may be nearly singular.
    doubt = float(np.linalg.norm(E[-1, :-1] / s))
    last = np.sqrt(abs(M[-1, -1]) + UNDERFLOW) + np.linalg.norm(M[-1, :-1] / s) + doubt / LINEAR_ERROR_SHARE
    least = _minimum(form, np.append(s, last))
    if least is None or doubt * last <= NEGLIGIBLE_PRICE * abs(least.value):
        return least
    balanced = np.linalg.norm(s * least.v[:-1]) + 4 * doubt
    if 4 * balanced < last:
        for scale in (balanced, np.sqrt(balanced * last)):
            other = _minimum(form, np.append(s, scale))
            if other and other.value > least.value:
                return other
    return least


def _minimum(form: Enclosure, s: Vector) -> Minimum | None:
    M, E = form
    P, q, r = M[:-1, :-1], M[-1, :-1], M[-1, -1]
    shift = _dominating_diagonal(E, s)
    margin = _cholesky_margin(len(M))
    L = _factor(P, shift[:-1], margin)
    if L is None:
        return None
    z = dtrsv(L, q, lower=1) if len(q) else q
    d = -dtrsv(L, z, lower=1, trans=1) if len(q) else q
    squared = z @ z
    paid = shift[-1] + 2 * margin * squared + 4 * UNIT_ROUNDOFF * (abs(r) + shift[-1])
    value = r - squared - paid
    rounding = paid + (shift[:-1] + margin * P.diagonal()) @ d**2
    return (
        Minimum(float(value), np.append(d, 1.0), float(rounding)) if np.isfinite(value + rounding) else None
    )


def _dominating_diagonal(error: Matrix, s: Vector) -> Vector:
    """D with `|v|ᵀ error |v| <= vᵀ diag(D) v`, for any positive s."""
    return ROUNDED_UP * s * (error @ (1 / s)) + UNDERFLOW


def _cholesky_margin(n: int) -> float:
    """The share of the diagonal that covers Cholesky's backward error, in any order of summation."""
    return ROUNDED_UP * (n + 1) * (n + 4) * UNIT_ROUNDOFF


def _factor(P: Matrix, shift: Vector, margin: float) -> Matrix | None:
    lowered = P.copy()
    if not len(P):
        return lowered
    np.fill_diagonal(lowered, (P.diagonal() - shift) * (1 - margin))
    L = cholesky(lowered.T, lower=True, overwrite=True)
    # Some builds of LAPACK report success on NaN. A NaN anywhere in L reaches a pivot.
    return None if L is None or not (np.isfinite(L.diagonal()) & (L.diagonal() > 0)).all() else L
