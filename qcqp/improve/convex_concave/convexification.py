"""The steps of the convex-concave procedure on a split QCQP, with cutting planes."""

from collections.abc import Callable

import numpy as np

from qcqp.improve.convex_concave.penalty_loop import Iterate
from qcqp.improve.convex_concave.split_problem import SplitProblem
from qcqp.improve.convex_concave.working_set import WorkingSet
from qcqp.runtime.arrays import Indices, Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.steps.form import StepData, StepShape, StepSolver

# A step that violates sides that were left out is tried at these lengths, and taken if it keeps this share
# of its gain. Asking for less saves solves, and costs iterations.
LENGTHS, FAIR_SHARE = (1.0, 0.5, 0.25), 0.1


class QuadraticConvexification:
    """A split problem with the solver of its subproblems: what the penalty loop runs on.

    With cutting planes a subproblem holds only a working set of the sides. It is solved again until its
    solution violates none that was left out, and every iterate is measured on all of them.
    """

    def __init__(
        self,
        problem: SplitProblem,
        solver_factory: Callable[[StepShape], StepSolver],
        cutting: str | None = "auto",
        cuts: int | None = None,
    ) -> None:
        self._problem, self._solver_factory = problem, solver_factory
        self._working = WorkingSet(cutting, cuts, problem.model.n, problem.optional)
        self.reset()

    def reset(self) -> None:
        """Forget the last start, so that the next does not depend on it."""
        shape = self._problem.shape
        self._working.reset()
        self._solver: StepSolver | None = None
        self._solver_sides = np.zeros(0, np.int64)
        self._multipliers = np.zeros(shape.inequalities + len(shape.has_lower) + len(shape.has_upper))
        self._evaluated: tuple[bytes, Vector] | None = None

    def measure(self, x: Vector) -> Iterate:
        return self._problem.measure(x, self._values(x))

    def linearisation_error(self, step: Vector) -> Vector:
        return self._problem.linearisation_error(step)

    def minimise(self, anchor: Vector, tau: Vector, budget: Budget) -> Vector | None:
        problem, working, optional = self._problem, self._working, self._problem.optional
        before, sides = problem.side_values(self._values(anchor)), np.arange(len(problem.row))
        kept = sides[optional:]
        if working.kind is not None:
            sides = np.append(working.choose(before[:optional]), kept)
        while True:
            step = self._solve(problem.subproblem(anchor, tau, before, sides), sides, budget)
            if step is None:
                return None
            x = np.minimum(np.maximum(anchor + step, problem.lower), problem.upper)
            if working.kind is None:
                return x
            if not working.extend(before[:optional], problem.side_values(self._values(x))[:optional]):
                return x
            if (shorter := self._good_enough(anchor, x, tau, sides)) is not None:
                return shorter
            if budget.expired:
                return None
            sides = np.append(working.rows, kept)

    def _good_enough(self, anchor: Vector, x: Vector, tau: Vector, sides: Indices) -> Vector | None:
        """A point towards x that gains, on all sides, a fair share of what x gains on the held ones."""
        problem, end = self._problem, self.measure(x)
        left_out = np.ones(problem.soft, bool)
        left_out[sides[sides < problem.soft]] = False
        promised = end.merit(tau) - tau[: problem.soft] @ (left_out * end.violations[: problem.soft])
        first = self.measure(anchor).merit(tau)
        for length in LENGTHS if promised < first else ():
            trial = np.clip(anchor + length * (x - anchor), problem.lower, problem.upper)
            gain = first - self.measure(trial).merit(tau)
            if gain >= FAIR_SHARE * (first - promised) and problem.meets_hard_sides(self._values(trial)):
                return trial
        return None

    def _solve(self, data: StepData, sides: Indices, budget: Budget) -> Vector | None:
        shape = self._problem.shape
        if self._working.kind is None:
            self._solver = self._solver or self._solver_factory(shape)
            return self._solver.solve(data, budget)
        rows = self._problem.step_rows(sides)
        if self._solver is None or not np.array_equal(sides, self._solver_sides):
            self._solver, self._solver_sides = self._solver_factory(shape.restricted(rows)), sides
        priced = np.append(
            rows[rows < shape.inequalities], np.arange(shape.inequalities, len(self._multipliers))
        )
        multipliers = self._multipliers[priced]
        step = self._solver.solve(data._replace(multipliers=multipliers), budget)
        self._multipliers[:] = 0.0
        self._multipliers[priced] = multipliers
        return step

    def _values(self, x: Vector) -> Vector:
        """Of all functions. A solution is checked, then measured, and often the next anchor too."""
        key = x.tobytes()
        if self._evaluated is None or key != self._evaluated[0]:
            self._evaluated = key, self._problem.evaluator.values(x)
        return self._evaluated[1]
