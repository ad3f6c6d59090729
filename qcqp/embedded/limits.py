"""Refusals of what would not fit in memory, or would not end."""

import scipy.sparse as sp

from qcqp.runtime.arrays import Sparse
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import TooLargeError
from qcqp.subproblems.fill import WORK_PER_SECOND, factorises_within

# The sparse factorisation may cost as much as a full one of this order: 2 GB, and ten minutes.
MOST_FILLED = 15_000
# The estimate gives up on a pattern that elimination grows by this factor, to this many entries at least.
# Larger numbers judge more fairly, and refuse later.
GROWTH, LEAST_GROWN = 5, 3_000_000
# Restarts times the variables and rows. ADMM holds about ten arrays of this size: 4 GB.
MOST_ITERATES = 50_000_000
# The schedule of rho has a number for each iteration.
MOST_ITERATIONS = 100_000_000


def require_room_for_factor(P: Sparse, A: Sparse) -> None:
    """Sparse matrices with no structure have a dense factor, however few their own entries."""
    order = sum(A.shape)
    if order <= MOST_FILLED:
        return
    pattern = sp.block_array([[abs(P), None], [abs(A), sp.csr_array((A.shape[0],) * 2)]])
    upper = sp.csc_array(sp.triu(pattern.T) + sp.eye_array(order))
    entries = max(GROWTH * (2 * upper.nnz - order), LEAST_GROWN)
    if not factorises_within(upper, MOST_FILLED**3 / 3 / WORK_PER_SECOND, Budget(), entries):
        raise TooLargeError(
            f"P and A link {order:,} variables and rows so widely that their factor would fill in. The limit "
            f"is the work of a full factor of order {MOST_FILLED:,}. Split the problem, or use qcqp.QCQP."
        )


def require_room_for_iterates(restarts: int | None, iterations: int | None, order: int) -> None:
    if restarts and int(restarts) * order > MOST_ITERATES:
        raise TooLargeError(
            f"restarts={restarts} times {order:,} variables and rows is past the limit of {MOST_ITERATES:,}. "
            "Use fewer restarts, and solve again with other seeds."
        )
    if iterations and iterations > MOST_ITERATIONS:
        raise TooLargeError(f"iterations={iterations} is past the limit of {MOST_ITERATIONS:,}. Use fewer.")
