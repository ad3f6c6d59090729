"""The dense factor of a matrix that is definite if P is semidefinite, and the error if it is not."""

from qcqp.runtime.arrays import Matrix
from qcqp.runtime.errors import QCQPError
from qcqp.subproblems.cholesky import cholesky


def cholesky_factor(matrix: Matrix) -> Matrix:
    """The upper factor of P plus a positive definite part. It fails if P's negativity was not rounding."""
    if (factor := cholesky(matrix, lower=False)) is not None:
        return factor
    raise QCQPError(
        "P is slightly indefinite, and that matters over sets as wide as these. "
        "Add a little to its diagonal, or use qcqp.QCQP for a nonconvex objective."
    )
