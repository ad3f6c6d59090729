"""Dense Cholesky factors, computed so that Ctrl-C is heard meanwhile."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from qcqp.runtime.arrays import Matrix
from qcqp.runtime.errors import QCQPError

# The most multiply-adds in one call of SciPy's LAPACK. Unlike NumPy's, it stops every other thread.
BLOCKING_WORK = 1e9


def cholesky_factor(matrix: Matrix) -> Matrix:
    """The upper factor of P plus a positive definite part. It fails if P's negativity was not rounding."""
    if (factor := try_cholesky(matrix)) is None:
        raise QCQPError(
            "P is slightly indefinite, and that matters over sets as wide as these. "
            "Add a little to its diagonal, or use qcqp.QCQP for a nonconvex objective."
        )
    return factor


def solve_factored(factor: Matrix, right: Matrix) -> Matrix:
    """A few columns at a time, so that the caller's thread gets its turns."""
    width = max(int(BLOCKING_WORK / len(factor) ** 2), 1)
    blocks = np.split(right, range(width, right.shape[1], width), axis=1)
    return np.hstack([dpotrs(factor, block)[0] for block in blocks])


def try_cholesky(matrix: Matrix) -> Matrix | None:
    if len(matrix) ** 3 / 6 <= BLOCKING_WORK:
        factor, failed = dpotrf(matrix)
        return None if failed else factor
    try:
        return np.asarray(np.linalg.cholesky(matrix), float).T
    except np.linalg.LinAlgError:
        return None
