"""Which solver answers for the semidefinite relaxation without cuts."""

from contextlib import suppress

import numpy as np

from qcqp.bounds.lifted.elimination import affine_equalities
from qcqp.bounds.lifted.tightening import Tightened, tightened
from qcqp.bounds.relaxation import Relaxation
from qcqp.bounds.sdr.first_order import first_order_relaxation
from qcqp.bounds.sdr.interior_point import SOLVER_SHARE, interior_point_relaxation
from qcqp.bounds.sdr.low_rank import low_rank_relaxation, tightened_with_spheres
from qcqp.bounds.tractable import exact_relaxation
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import TooLargeError
from qcqp.subproblems.sdp.interior_point import SPEED
from qcqp.subproblems.sdp.memory import require_dense_room, require_solver_room

# Up to this order the dense solver takes a fraction of a second, and its answers have more digits.
SMALL_ORDER = 250
# A dense solve takes about `(ORDER_COST * order³ + ROW_COST * rows³)` seconds.
ORDER_COST, ROW_COST = 8e-9, 4e-10
# Without spheres the dense solver is the surer one, and is worth this many seconds at a fine tolerance.
DENSE_PATIENCE = 60.0
# From this tolerance up, the augmented Lagrangian is reliable, and a tenth of that patience will do.
COARSE = 1e-4
# An interior-point solve takes about this many iterations, and this many operations for each pair of rows.
USUAL_ITERATIONS, ROW_PAIR_COST = 25, 400
# With more rows than this for each line of the matrix, one such iteration costs tens of first-order ones.
ROWS_PER_ORDER = 4
# Seconds that the interior-point method's accuracy is worth when time is not short.
LONGEST_WAIT = 20.0


def relaxation_without_cuts(
    model: Model, tighten: bool, tol: float, solver: str | None, budget: Budget
) -> Relaxation:
    if solver is not None:
        return _by_named_solver(model, tighten, tol, solver, budget)
    if tighten and (exact := exact_relaxation(model, tol, budget)):
        return exact
    if not prefers_low_rank(model, tighten, tol, budget):
        # The choice rests on estimates, and a refusal comes before the large allocations.
        with suppress(TooLargeError):
            return whole_matrix_relaxation(model, tighten, tol, budget)
    return low_rank_relaxation(model, tighten, tol, budget)


def whole_matrix_relaxation(model: Model, tighten: bool, tol: float, budget: Budget) -> Relaxation:
    problem = tightened(model.scaled, tighten)
    if _has_too_many_rows(problem, budget):
        return first_order_relaxation(model, problem, tol, budget)
    return interior_point_relaxation(model, problem, tol, None, budget)


def _by_named_solver(model: Model, tighten: bool, tol: float, solver: str, budget: Budget) -> Relaxation:
    # The SDP is checked too, but only once it is built. Each equality may take one line from the matrix.
    eliminated = len(affine_equalities(model)) if tighten else 0
    order = 1 + max(0, int(np.count_nonzero(model.functions.is_nonlinear_variable) - eliminated))
    try:
        require_solver_room(solver, [order])
        return interior_point_relaxation(model, tightened(model.scaled, tighten), tol, solver, budget)
    except TooLargeError as error:
        raise TooLargeError(f"{error} Leave out `solver`: SDR then picks one of its own that fits.") from None


def prefers_low_rank(model: Model, tighten: bool, tol: float, budget: Budget) -> bool:
    """Whether `low_rank_relaxation` is a better choice than the dense interior-point solver."""
    if model.n <= SMALL_ORDER and model.m <= 4 * SMALL_ORDER:
        return False
    problem, spheres = model.derived(tightened_with_spheres, tighten)
    order, rows = problem.order, int(problem.used_rows.sum()) + 1
    functions = problem.model.rows
    free = int((~problem.lifted & np.isinf(problem.lower) & np.isinf(problem.upper)).sum())
    # The dense solver holds a function as a matrix or as vectors, whichever is less.
    pieces = np.diff(functions.term_ptr) + np.diff(functions.square_ptr)
    is_long = pieces > order
    vectors = order + int(np.diff(functions.square_ptr)[~is_long].sum()) + int(functions.is_affine.sum())
    try:
        require_dense_room(order, rows + free, vectors, int(is_long.sum()))
    except TooLargeError:
        return True
    if spheres is not None:
        return order > SMALL_ORDER
    patience = DENSE_PATIENCE / 10 if tol >= COARSE else DENSE_PATIENCE
    return ORDER_COST * order**3 + ROW_COST * rows**3 > min(patience, max(budget.remaining, 0.2))


def _has_too_many_rows(problem: Tightened, budget: Budget) -> bool:
    """Whether the rows make the interior-point method too slow. They cost the first-order one little."""
    rows, order = int(np.count_nonzero(~problem.replaced)), problem.order
    seconds = USUAL_ITERATIONS * (rows**3 / 3 + ROW_PAIR_COST * rows**2) / SPEED
    return rows > ROWS_PER_ORDER * order and seconds > min(SOLVER_SHARE * budget.remaining, LONGEST_WAIT)
