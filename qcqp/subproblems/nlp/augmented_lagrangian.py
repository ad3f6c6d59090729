"""A local solver for many cheap starts: the method of multipliers, compiled whole.

Its steps are Newton's where the Hessian's factor is sparse enough, and else those of projected L-BFGS.
`interior_point` costs more for each start, and is for many digits and for degenerate or stiff rows.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from qcqp.kernels import merit_iterate as line
from qcqp.kernels.augmented_lagrangian import CONVERGED, DIVERGED, MAX_PENALTY, RUNNING, minimise
from qcqp.kernels.expansion import SHORTEST_RUN, Columns, Expansion, Functions
from qcqp.model.model import Model
from qcqp.runtime.arrays import Indices, Sparse, Vector, owners
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.subproblems.nlp.local_solution import LocalSolution
from qcqp.subproblems.nlp.merit_hessian import HessianLayout, hessian_layout

# The first penalty, unless one is given. A larger one stays nearer to the start, and takes more steps.
PENALTY = 30.0
# The first round's tolerance on the gradient. A looser one updates the multipliers sooner, and more wildly.
FIRST_TOLERANCE = 1e-2
MAX_ROUNDS = 60
# The penalty's factor after a slow round. More takes fewer rounds, and spoils the conditioning for L-BFGS.
NEWTON_GROWTH, LBFGS_GROWTH = 5.0, 2.5
# A column this full between its first and last entry is faster with its holes filled by zeros.
DENSE = 0.2
# Newton steps are so much fewer that their factorisation may cost this many times the rest of a step.
NEWTON_WORTH = 5.0
# ... or this many where rows are sparse: chains of those are what L-BFGS is slowest on.
SPARSE_NEWTON_WORTH = 40.0
# A run that grows to this many times its start's size has a merit with no minimum. It starts again ...
FAR = 1e6
# ... with this many times the penalty.
STIFFER = 100.0
# Work is counted in entries of a dense loop. Each takes about this long, and so does a call's set-up.
SECONDS_PER_WORK, SECONDS_PER_CALL = 2.5e-10, 5e-5
SLICE_WORK = 2e7


class AugmentedLagrangian:
    """Local solves of one working model. It holds scratch arrays, so each thread needs its own."""

    def __init__(self, model: Model) -> None:
        self._model, self._functions = model, model.derived(_by_variable)
        entries, squares = len(self._functions.linear.value), len(self._functions.square_row)
        self._at = Expansion(*map(np.zeros, [model.m + 1] * 3 + [entries] * 2 + [squares] * 2))
        self._everything, self._at_zero = np.arange(model.n), model.functions.values(np.zeros(model.n))
        self._row_work, self._column_work = _step_work(self._functions, model.m)
        layout = model.derived(_newton_layout)
        self._newton = None if layout is None else layout.with_scratch()
        self.interrupted = False  # whether the last solve was cut short, so that `resume` can continue it

    def solve(
        self,
        x: Vector,
        lower: Vector,
        upper: Vector,
        budget: Budget,
        *,
        y: Vector | None = None,
        penalty: float | None = None,
        tol: float = 1e-6,
        cutoff: float = math.inf,
        rounds: int = MAX_ROUNDS,
        until: Callable[[float, float], bool] | None = None,
    ) -> LocalSolution:
        """A KKT point near x within the bounds, or the point at which the solve gave up.

        It gives up where the violation stops falling, or the objective is bound to end above `cutoff`.
        `tol` limits the rows' errors and the projected gradient, both in the model's units.
        `until` sees the counted seconds and the violation after each slice, and may interrupt the solve.
        """
        self._start, self._rounds = np.minimum(np.maximum(x, lower), upper, dtype=float), rounds
        free = (lower < upper).nonzero()[0]
        vectors, rows = np.zeros((line.VECTORS, len(free))), np.zeros((line.ROWS, self._model.m + 1))
        vectors[line.LOWER], vectors[line.UPPER] = lower[free], upper[free]
        rows[line.LO, :-1], rows[line.HI, :-1], rows[line.WEIGHT, -1] = self._model.lo, self._model.hi, 1.0
        self._iterate = line.Iterate(free, vectors, rows, np.zeros(line.COUNTERS))
        far = FAR * float(np.abs(self._start).max(initial=1.0))
        step_work = self._row_work + float(self._column_work[free].sum())
        self._limits = float(tol), float(cutoff), far, step_work
        return self._go_on(self._begin(y, PENALTY if penalty is None else penalty), budget, until)

    def resume(self, budget: Budget) -> LocalSolution:
        """Go on with the last solve, which was interrupted."""
        return self._go_on(RUNNING, budget)

    @property
    def penalty(self) -> float:
        """The penalty that the last solve came to: the one to give a solve that refines it."""
        return float(self._iterate.counters[line.PENALTY])

    @property
    def merit(self) -> float:
        """The augmented Lagrangian where the last round ended."""
        return float(self._iterate.counters[line.MERIT])

    def _begin(self, y: Vector | None, penalty: float) -> int:
        free, vectors, rows, counters = self._iterate
        vectors[line.X], rows[line.Y, :-1] = self._start[free], 0.0 if y is None else y
        counters[:] = 0.0
        counters[line.PENALTY], counters[line.TOLERANCE] = min(penalty, MAX_PENALTY), FIRST_TOLERANCE
        counters[line.ERROR], counters[line.MERIT], counters[line.ROUNDS_LEFT] = np.inf, np.inf, self._rounds
        counters[line.GROWTH] = LBFGS_GROWTH if self._newton is None else NEWTON_GROWTH
        at, offsets = self._at, self._model.functions.offsets
        at.value[:], at.jacobian[:], at.root[:] = self._at_zero, self._functions.linear.value, offsets
        CLOCK.charge(SECONDS_PER_CALL)
        return self._slice(self._start, 0.0)

    def _go_on(
        self, status: int, budget: Budget, until: Callable[[float, float], bool] | None = None
    ) -> LocalSolution:
        seconds = 0.0
        while status == RUNNING and not budget.expired:
            status = self._slice(self._start[:0], SLICE_WORK)
            if status == DIVERGED and self._violation() > self._limits[0] and self.penalty < MAX_PENALTY:
                status = self._begin(None, STIFFER * self.penalty)
            seconds += SECONDS_PER_WORK * SLICE_WORK
            if until is not None and until(seconds, self._violation()):
                break
        self.interrupted = status == RUNNING
        free, vectors, rows, _ = self._iterate
        x = self._start.copy()
        x[free] = vectors[line.X]
        y, objective = rows[line.Y, :-1].copy(), float(self._at.value[-1])
        return LocalSolution(x, y, objective, self._violation(), status == CONVERGED)

    def _slice(self, shift: Vector, work: float) -> int:
        newton, limits = self._newton, (*self._limits, work)
        lbfgs = True if newton is None else None
        status = minimise(
            self._functions, self._at, self._iterate, newton, lbfgs, self._everything, shift, limits
        )
        CLOCK.charge(SECONDS_PER_WORK * self._iterate.counters[line.WORK])
        return status

    def _violation(self) -> float:
        values = self._at.value[:-1]
        return float(np.maximum(self._model.lo - values, values - self._model.hi).max(initial=0.0))


def _step_work(f: Functions, m: int) -> tuple[int, Indices]:
    """The work of a step, second derivatives aside: what any takes, and what each free variable adds."""
    always = 2000 + 20 * m + len(f.linear.value) + 10 * len(f.square_row)
    return always, 60 + 4 * np.diff(f.linear.ptr) + 2 * np.diff(f.factors.ptr)


def _newton_layout(model: Model) -> HessianLayout | None:
    """None where L-BFGS is the faster. So it is without rows, whose penalty is what slows it."""
    f = model.derived(_by_variable)
    always, columns = _step_work(f, model.m)
    sparse = model.rows.support.nnz < DENSE * model.m * model.n
    allowed = (SPARSE_NEWTON_WORTH if sparse else NEWTON_WORTH) * float(always + columns.sum())
    return hessian_layout(model.functions, f.linear, allowed) if model.m else None


def _by_variable(model: Model) -> Functions:
    f = model.functions
    row, coef = np.tile(f.term_row, 2), np.tile(f.term_coef, 2)
    one, other = np.append(f.term_left, f.term_right), np.append(f.term_right, f.term_left)
    entries = np.append(f.linear.indices, one), np.append(f.linear_row, row)
    linear = _columns(sp.csr_array((np.append(f.linear.data, 0 * coef), entries), (f.n, f.count)))
    entry = np.searchsorted(owners(linear.ptr) * f.count + linear.place, one * f.count + row)
    hessian = _columns(sp.csr_array((coef, (other, entry)), (f.n, len(linear.value))))
    return Functions(linear, hessian, _columns(sp.csr_array(f.factors.T)), f.square_row, f.square_weight)


def _columns(transposed: Sparse) -> Columns:
    """The matrix whose columns are these lines, with the holes of the dense ones filled."""
    transposed.sum_duplicates()
    ptr, place = transposed.indptr.astype(np.int64), transposed.indices.astype(np.int64)
    counts, owner = np.diff(ptr), owners(ptr)
    first: Indices = np.append(place, 0)[ptr[:-1]]
    span = np.where(counts > 0, np.append(place, 0)[ptr[1:] - 1] - first + 1, 0)
    filled = (counts >= DENSE * span) & (counts >= SHORTEST_RUN)
    new_ptr = np.append(0, np.cumsum(np.where(filled, span, counts)))
    new_owner = owners(new_ptr)
    new_place = np.arange(new_ptr[-1]) + (first - new_ptr[:-1])[new_owner]
    value = np.zeros(new_ptr[-1])
    entry = new_ptr[owner] + np.where(filled[owner], place - first[owner], np.arange(len(place)) - ptr[owner])
    new_place[entry], value[entry] = place, transposed.data
    return Columns(new_ptr, new_place, value)
