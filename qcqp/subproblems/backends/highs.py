"""Linear programs on HiGHS: silent, on one thread, on time, and warm-started as they grow and shrink."""

import threading
from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np

from qcqp.runtime.arrays import Indices, Mask, Sparse, Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.runtime.waiting import POLL
from qcqp.subproblems.backends.terms import SOLVER_INFINITY, Answer, Outcome

_Status = highspy.HighsModelStatus
_OUTCOMES: dict[Any, Outcome] = {
    _Status.kOptimal: "solved",
    _Status.kInfeasible: "infeasible",
    _Status.kUnbounded: "unbounded",
    _Status.kTimeLimit: "stopped",
    _Status.kIterationLimit: "stopped",
    _Status.kSolutionLimit: "stopped",
    _Status.kInterrupt: "stopped",
}
# Presolve would lose the basis, the rays, and the multipliers of an interrupted solve.
_DEFAULTS: dict[str, float | str] = {"presolve": "off", "small_matrix_value": 1e-12}
_MOST_ITERATIONS = 2**31 - 1
# Counted work, in seconds: a call, each of its rows and columns, and each row in each pivot.
CALL_COST, LINE_COST, PIVOT_COST = 5e-4, 1e-6, 5e-8
# The same for a call that only fixes columns anew.
FIXED_COST = 3e-4
# A pivot of the smallest program costs as much as this many rows.
PIVOT_ROWS = 100
# A program with fewer rows times nonzeros ends within about a second, and is spared a watching thread.
WATCHED_SIZE = 3e7


class LinearProgram:
    """Minimise `cost @ x` subject to `lo <= A @ x <= hi` and bounds. Each thread needs its own."""

    def __init__(self, **options: float | str) -> None:
        self._highs = new_highs(_DEFAULTS | options)
        self._has_lost_sides = False  # whether HiGHS took a finite one for infinite

    @property
    def shape(self) -> tuple[int, int]:
        return self._highs.getNumRow(), self._highs.getNumCol()

    def replace(self, cost: Vector, A: Sparse, lo: Vector, hi: Vector, lower: Vector, upper: Vector) -> None:
        """Another program altogether. If it has the same shape, it starts from the last basis."""
        basis = self._highs.getBasis() if A.shape == self.shape else None
        load(self._highs, cost, A, lo, hi, lower, upper, np.zeros(len(cost), bool))
        self._has_lost_sides = _loses(lo, hi, lower, upper)
        if basis is not None and basis.valid:
            self._highs.setBasis(basis)

    def add_columns(self, cost: Vector, lower: Vector, upper: Vector) -> None:
        starts, nothing = np.zeros(len(cost), np.int32), np.zeros(0, np.int32)
        _require(self._highs.addCols(len(cost), cost, lower, upper, 0, starts, nothing, np.zeros(0)))
        self._has_lost_sides |= _loses(lower, upper)

    def add_rows(self, A: Sparse, lo: Vector, hi: Vector) -> None:
        starts, columns = A.indptr[:-1].astype(np.int32), A.indices.astype(np.int32)
        _require(self._highs.addRows(len(lo), lo, hi, A.nnz, starts, columns, A.data))
        self._has_lost_sides |= _loses(lo, hi)

    def drop_rows(self, rows: Indices) -> None:
        """The rows must be in order. The basis survives if they are all slack."""
        _require(self._highs.deleteRows(len(rows), rows.astype(np.int32)))

    def set_cost(self, cost: Vector) -> None:
        _require(self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost))

    def solve_counted(self, budget: Budget) -> Answer:
        """As `solve`, but the work is charged, and a budget of counted work limits it."""
        rows, columns = self.shape
        pivot = pivot_cost(rows)
        answer = self.solve(budget, 1 + budget.remaining / pivot if CLOCK.counts_work else np.inf)
        CLOCK.charge(CALL_COST + LINE_COST * (rows + columns) + pivot * answer.iterations)
        return answer

    def solve_fixed(self, columns: Indices, values: Vector, cutoff: float, budget: Budget) -> Answer | None:
        """Fix these columns, solve, and charge the work. None if nothing is below `cutoff` in time."""
        highs = self._highs
        highs.changeColsBounds(len(columns), columns.astype(np.int32), values, values)
        highs.setOptionValue("objective_bound", cutoff)
        outcome = _run_watched(highs, budget)
        pivots = max(0, highs.getInfoValue("simplex_iteration_count")[1])
        CLOCK.charge(FIXED_COST + PIVOT_COST * pivots * highs.getNumRow())
        if outcome != "solved":
            return None
        solution = highs.getSolution()
        return Answer(outcome, np.array(solution.col_value), -np.array(solution.row_dual), pivots)

    def solve(self, budget: Budget, max_iterations: float = np.inf) -> Answer:
        highs, (m, n) = self._highs, self.shape
        x, y = np.zeros(n), np.zeros(m)
        if budget.expired:
            return Answer("stopped", x, y, 0)
        highs.setOptionValue("simplex_iteration_limit", int(min(max_iterations, _MOST_ITERATIONS)))
        outcome = _run_watched(highs, budget)
        if outcome == "failed" and not budget.expired:
            highs.clearSolver()  # an ill-conditioned basis is the usual cause
            outcome = _run_watched(highs, budget)
        iterations, solution = max(0, highs.getInfo().simplex_iteration_count), highs.getSolution()
        if outcome == "unbounded":
            x = _usable(highs.getPrimalRay()[2], n)
        elif outcome == "infeasible":
            y = -_usable(highs.getDualRay()[2], m)
        else:
            x, y = _usable(solution.col_value, n), -_usable(solution.row_dual, m)
        is_firm = outcome in ("solved", "infeasible", "unbounded") and not self._has_lost_sides
        return Answer(outcome, x, y, iterations, is_firm)


def new_highs(options: Mapping[str, float | str]) -> Any:
    """`options` are HiGHS's own. It ignores an unknown one without a word."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def feasible_point(highs: Any) -> Vector | None:
    x = np.asarray(highs.getSolution().col_value, float)
    is_feasible = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    return x if is_feasible and np.isfinite(x).all() else None


def pivot_cost(rows: int) -> float:
    return PIVOT_COST * (rows + PIVOT_ROWS)


def load(
    highs: Any, cost: Vector, A: Sparse, lo: Vector, hi: Vector, lower: Vector, upper: Vector, integer: Mask
) -> None:
    shape = len(cost), len(lo), A.nnz, int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
    matrix = A.indptr.astype(np.int32), A.indices.astype(np.int32), A.data
    status = highs.passModel(*shape, 0.0, cost, lower, upper, lo, hi, *matrix, integer.astype(np.int32))
    _require(status)


def run(highs: Any, budget: Budget) -> Outcome:
    highs.setOptionValue("time_limit", highs.getRunTime() + budget.wall_seconds)  # its clock runs on
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == _Status.kNotset:
        # Another user of HiGHS has sized this thread's pool, and it refuses any other size.
        highs.setOptionValue("threads", 0)
        highs.run()
    return _OUTCOMES.get(highs.getModelStatus(), "failed")


def _run_watched(highs: Any, budget: Budget) -> Outcome:
    """As `run`, but a cancelled budget stops the simplex method too.

    A callback takes the interpreter's lock at each pivot, and waits for it beside any busy thread. So
    another thread installs one only when it is needed.
    """
    is_cancelled = CLOCK.cancellation
    if is_cancelled is None or highs.getNumRow() * highs.getNumNz() < WATCHED_SIZE:
        return run(highs, budget)
    ended = threading.Event()

    def watch() -> None:
        while not ended.wait(POLL):
            if is_cancelled():
                highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt())
                return

    watcher = threading.Thread(target=watch, name="qcqp", daemon=True)
    watcher.start()
    try:
        return run(highs, budget)
    finally:
        ended.set()
        watcher.join()
        highs.cbSimplexInterrupt.clear()


class Refused(ArithmeticError):
    """HiGHS takes no coefficient beyond 1e15, and no lower side beyond 1e20."""


def _require(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise Refused


def _loses(*sides: Vector) -> bool:
    sizes = np.abs(np.concatenate(sides))
    return bool(sizes.max(initial=0.0, where=sizes < np.inf) >= SOLVER_INFINITY)


def _usable(values: Any, count: int) -> Vector:
    vector = np.asarray(values, float)
    return vector if len(vector) == count and np.isfinite(vector).all() else np.zeros(count)
