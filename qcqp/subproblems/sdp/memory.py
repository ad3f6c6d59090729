"""What each SDP solver would allocate, from counts. A compiled solver that runs out ends the process."""

from collections.abc import Sequence

from qcqp.runtime.errors import TooLargeError

# In bytes. A solve of this size takes many minutes.
MEMORY_LIMIT = 4 * 2**30
# The first-order solver's bytes for each entry of the matrix and of the rows, with all copies.
MATRIX_BYTES, ENTRY_BYTES = 320, 100
# The same for CVXPY's compilation with SCS, which needs the least of its solvers.
CVXPY_MATRIX_BYTES, CVXPY_ENTRY_BYTES = 850, 150
# Clarabel's bytes for each pair of entries in a cone's triangle: its system holds that block dense.
CLARABEL_PAIR_BYTES = 54
# Its own cliques may take this many times the memory of those that we find: it eliminates in another order.
CLIQUE_MARGIN = 2
# These solvers factor a dense Schur matrix with a line for each of CVXPY's variables.
SCHUR_SOLVERS = ("MOSEK", "COPT", "SDPA", "CVXOPT")


def require_dense_room(order: int, rows: int, vectors: int = 0, dense: int = 0) -> None:
    """For our interior-point method, whose rows are `dense` matrices and products of `vectors`."""
    needed = 8 * ((24 + 4 * dense) * order**2 + 3 * rows**2 + vectors * (vectors + 6 * order))
    _require(needed, f"a matrix of order {order:,} and {rows:,} rows", "The dense solver")


def require_first_order_room(order: int, entries: float) -> None:
    needed = MATRIX_BYTES * order**2 + ENTRY_BYTES * entries
    size = f"a matrix of order {order:,} and {entries:,.0f} entries in its rows"
    _require(needed, size, "The first-order solver")


def require_solver_room(
    solver: str,
    orders: Sequence[int],
    variables: int = 0,
    entries: float = 0,
    cliques: Sequence[Sequence[int]] = (),
) -> None:
    """For a CVXPY solver, on semidefinite cones of these orders.

    `variables` counts those in the cones, and `entries` the nonzeros of the rows. Either may be left out.
    `cliques` has the orders into which Clarabel would split each cone. Without it they count as dense.
    """
    if not len(orders):
        return
    cells = sum(float(order) ** 2 for order in orders)
    needed = CVXPY_MATRIX_BYTES * cells + CVXPY_ENTRY_BYTES * entries
    if solver == "CLARABEL":
        split = cliques or [[order] for order in orders]
        needed += CLARABEL_PAIR_BYTES * sum(map(_pairs, split))
    if solver in SCHUR_SOLVERS:
        needed += 8.0 * variables**2
    if solver == "CVXOPT":  # it keeps each variable's scaled matrix
        needed += 16.0 * variables * cells
    _require(needed, f"a matrix of order {max(orders):,}", solver)


def _pairs(cliques: Sequence[int]) -> float:
    return (CLIQUE_MARGIN if len(cliques) > 1 else 1) * sum((k * (k + 1.0) / 2) ** 2 for k in cliques)


def _require(needed: float, size: str, solver: str) -> None:
    if needed > MEMORY_LIMIT:
        raise TooLargeError(
            f"The semidefinite relaxation has {size}. {solver} would need about {needed / 2**30:,.1f} GB, "
            f"and the limit is {MEMORY_LIMIT / 2**30:g} GB."
        )
