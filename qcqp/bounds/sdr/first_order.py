"""The SDR by the first-order method, which may gain and lose cuts between warm-started solves."""

import sys

import numpy as np
import scipy.sparse as sp

from qcqp.bounds.lifted.tightening import Added, Tightened
from qcqp.bounds.relaxation import Relaxation
from qcqp.bounds.sdr.reading import prove, read_relaxation
from qcqp.bounds.sdr.solved import Solved, in_model_terms
from qcqp.bounds.sdr.sparse_lifting import SparseLifting, expanded_entries
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Mask, Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.packed_cone import PackedCone
from qcqp.subproblems.sdp.first_order import FirstOrder, Point, Rows
from qcqp.subproblems.sdp.memory import require_first_order_room

# Iterations of one solve without any limit, after which it has stalled.
MAX_ITERATIONS = 20_000
# The coordinates follow the solution after this many iterations, and again whenever the count has grown by
# this factor. Each move builds the rows anew.
FIRST_MOVE, MOVE_GROWTH = 20, 3
# The solver's share of the time that is left, when there are no rounds. The certifier has the rest.
SOLVER_SHARE = 0.85


def first_order_relaxation(model: Model, problem: Tightened, tol: float, budget: Budget) -> Relaxation:
    solved = GrowingSdr(problem).solve(tol, budget.share(SOLVER_SHARE))
    return read_relaxation(model, problem, solved, prove(problem, solved, budget), tol, budget)


class GrowingSdr:
    """`problem` is the tightened model with the cuts so far."""

    def __init__(self, problem: Tightened) -> None:
        model = problem.model
        require_first_order_room(problem.order, expanded_entries(model.functions))
        self.problem, self.iterations = problem, 0
        self._linear = np.flatnonzero(~model.functions.is_nonlinear_variable)
        self._next_move = FIRST_MOVE
        self._norms: Vector  # what each of the solver's rows was divided by
        self._set_up(SparseLifting.of(problem))

    def add(self, cuts: Added) -> None:
        """Append valid rows, whose products are of lifted variables only."""
        model = self.problem.model
        if (cuts.rows.is_nonlinear_variable & ~self.problem.lifted).any():
            raise ValueError("A cut holds a product of a variable that is not lifted.")
        require_first_order_room(
            self._lifting.order, expanded_entries(model.rows) + expanded_entries(cuts.rows)
        )
        rows, norms = self._lifting.rows(*cuts)
        self._method.add(rows)
        self._norms, self.problem = np.append(self._norms, norms), self.problem.with_cuts(cuts)

    def drop(self, dropped: Mask) -> None:
        """The mask has an entry for each cut."""
        kept = np.append(np.ones(len(self._norms) - len(dropped), bool), ~dropped)
        self._method.keep(kept)
        self._norms, self.problem = self._norms[kept], self.problem.without_cuts(dropped)

    def solve(self, tol: float, budget: Budget, max_iterations: int | None = None) -> Solved:
        """At least one iteration. The outcome is "stalled" after `max_iterations` of them in this call."""
        if max_iterations is None and budget.deadline == np.inf:
            max_iterations = MAX_ITERATIONS
        last = self.iterations + (sys.maxsize if max_iterations is None else max(1, max_iterations))
        while True:
            solution = self._method.solve(tol, budget, min(last, self._next_move) - self.iterations)
            self.iterations += solution.iterations
            lifting, moments = self._lifting, self._lifting.moments(solution)
            goes_on = solution.outcome == "stalled" and np.isfinite(solution.value)
            y, unit = (solution.y * self._objective_unit / self._norms)[self._hidden :], self._objective_unit
            if is_due := goes_on and self.iterations >= self._next_move:
                self._move(lifting.around(self.problem, *moments))
            if not is_due or self.iterations >= last:
                return in_model_terms(self.problem, solution, moments, y, lifting.centre, lifting.unit, unit)

    def _set_up(self, lifting: SparseLifting) -> None:
        problem, model, linear = self.problem, self.problem.model, self._linear
        costs, constant = lifting.linearised(model.objective)
        cost = costs.toarray()[0]
        unit = float(np.linalg.norm(cost)) or 1.0

        # The certifier takes the bounds of linear variables from the box, so their multipliers stay hidden.
        bounds = Quadratics.build(len(linear), model.n, linear=sp.eye_array(model.n, format="csr")[linear])
        (A, lo, hi), norms = lifting.rows(
            Quadratics.stack([bounds, model.rows]),
            np.append(problem.lower[linear], np.where(problem.replaced, -np.inf, model.lo)),
            np.append(problem.upper[linear], np.where(problem.replaced, np.inf, model.hi)),
        )
        corner = sp.eye_array(1, len(cost), format="csr")
        rows = Rows(sp.vstack([corner, A], format="csr"), np.append(1.0, lo), np.append(1.0, hi))
        cone = PackedCone(lifting.order, lifting.face(problem))
        self._method = FirstOrder(cone, cost / unit, float(constant[0]) / unit, rows, lifting.reach)
        self._lifting, self._objective_unit, self._norms = lifting, unit, np.append(1.0, norms)
        self._hidden = 1 + len(linear)

    def _move(self, lifting: SparseLifting) -> None:
        """Go on from the same point in other coordinates."""
        self._next_move = int(MOVE_GROWTH * self.iterations)
        old, method, unit, norms = self._lifting, self._method, self._objective_unit, self._norms
        point = method.point
        self._set_up(lifting)
        x, slack = lifting.carried(old, method.cone, point)
        gain = unit / self._objective_unit
        y = point.y * gain * self._norms / norms
        shrink = float(np.mean(old.unit / lifting.unit)) ** 4  # the step's unit is a squared matrix entry
        self._method.move_to(Point(x, gain * slack, y, point.step / gain * shrink))
