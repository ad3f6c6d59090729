"""The dense factor of a matrix that is definite if P is semidefinite, and the error if it is not."""

from contextlib import suppress

import numpy as np

from qcqp.runtime.arrays import Matrix
from qcqp.runtime.errors import QCQPError
from qcqp.subproblems.cholesky import cholesky

# From this order NumPy factorises. `cholesky` is no slower, but would change seeded results by rounding.
NUMPY_ORDER = 1818


def cholesky_factor(matrix: Matrix) -> Matrix:
    """The upper factor of P plus a positive definite part. It fails if P's negativity was not rounding."""
    if len(matrix) >= NUMPY_ORDER:
        with suppress(np.linalg.LinAlgError):
            return np.asarray(np.linalg.cholesky(matrix), float).T
    elif (factor := cholesky(matrix, lower=False)) is not None:
        return factor
    raise QCQPError(
        "P is slightly indefinite, and that matters over sets as wide as these. "
        "Add a little to its diagonal, or use qcqp.QCQP for a nonconvex objective."
    )
