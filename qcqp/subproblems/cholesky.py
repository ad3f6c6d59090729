"""Dense Cholesky factors that let other threads run.

SciPy's routine holds the interpreter's lock, for over a second at order 5,000. NumPy's releases it, but
makes two copies and takes half as long again.
"""

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf, dpotrs

from qcqp.runtime.arrays import Matrix

# Up to this order one call of LAPACK takes about a tenth of a second.
LOCKED_ORDER = 2000
# Wider panels make the products more efficient, and hold the lock for longer.
PANEL = 384
# The most multiply-adds in one call that solves with a factor.
LOCKED_WORK = 1e9


def cholesky(A: Matrix, *, lower: bool, overwrite: bool = False) -> Matrix | None:
    """The factor of that triangle of A, or None at a pivot that is not positive. NaN may pass, as in LAPACK.

    The other triangle is not read, and holds nothing of use afterwards.
    """
    if len(A) <= LOCKED_ORDER:
        factor, failed = dpotrf(A, lower=lower, clean=False, overwrite_a=overwrite)
        return None if failed else factor
    factor = np.array(A, float, order="F", copy=None if overwrite else True)
    return factor if _by_panels(factor if lower else factor.T) else None


def solve_factored(upper: Matrix, right: Matrix) -> Matrix:
    """A few columns at a time, so that other threads get their turns."""
    width = max(int(LOCKED_WORK / len(upper) ** 2), 1)
    blocks = np.split(right, range(width, right.shape[1], width), axis=1)
    return np.hstack([dpotrs(upper, block)[0] for block in blocks])


@np.errstate(all="ignore")
def _by_panels(L: Matrix) -> bool:
    """LAPACK's own method, with the products left to NumPy. Only the order of each sum differs."""
    for start in range(0, len(L), PANEL):
        end = min(start + PANEL, len(L))
        panel = L[start:, start:end]
        panel -= np.matmul(L[start:, :start], L[start:end, :start].T, out=np.empty_like(panel))
        block, failed = dpotrf(panel[: end - start], lower=True)
        if failed:
            return False
        panel[: end - start] = block
        if end < len(L):
            panel[end - start :] = dtrsm(1.0, block, panel[end - start :], side=1, lower=1, trans_a=1)
    return True
