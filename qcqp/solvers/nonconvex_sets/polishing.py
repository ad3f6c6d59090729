"""Iterated polishing (Diamond, Takapoui and Boyd, algorithm 1)."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.solvers.nonconvex_sets.merit import Candidate
from qcqp.solvers.nonconvex_sets.projection import Projection
from qcqp.solvers.nonconvex_sets.relaxation import has_minimum_near
from qcqp.subproblems.conic.boxed import BoxedProgram
from qcqp.subproblems.conic.program import ConicProgram
from qcqp.subproblems.conic.solver import ConicProgramSolver

if TYPE_CHECKING:
    from qcqp.solvers.nonconvex_sets.problem import SetProblem

# By default polishing stops after this many restrictions. It stops at one that gains less than this
# share of the merit.
MAX_ROUNDS, LEAST_GAIN = 50, 1e-6
# A point whose projection moves it by less than this share of its size is in the set.
MEMBERSHIP = 1e-8


class _Restriction(NamedTuple):
    """A box on (z, x). The `boxed` sets add their relaxations, and the `others` their restrictions."""

    lower: Vector
    upper: Vector
    boxed: list[int]
    others: dict[int, Vector]

    def lies_within(self, other: "_Restriction") -> bool:
        return not self.others and bool(
            (self.lower >= other.lower).all() and (self.upper <= other.upper).all()
        )


class Polisher:
    """It keeps solvers, so every thread needs its own. One polishing solves at most `depth` restrictions."""

    def __init__(self, problem: "SetProblem", depth: int | None = None) -> None:
        self._depth = depth or MAX_ROUNDS
        self._problem, self._compiled = problem, problem.compiled
        self._continuous = [i for i, variable in enumerate(problem.sets) if not variable._is_discrete]
        self._project = Projection(
            [problem.sets[i] for i in self._continuous], [problem.spans[i] for i in self._continuous]
        )
        stand_ins, size = self._compiled.stand_ins, self._compiled.set_size
        self._origin = np.clip(0.0, stand_ins.lower[size:], stand_ins.upper[size:])
        self._solvers = [ConicProgramSolver(problem.solver) for _ in ("hard", "soft")]
        self._box_may_do = True

    def polish(self, z: Vector, budget: Budget) -> Candidate:
        """z lies in the sets, and so does the result."""
        if not self._continuous and not self._problem.has_other_variables:
            return self._compiled.merit(z, self._origin)
        best, restriction = None, self._restriction(z)
        for _ in range(self._depth):
            found = self._minimise(restriction, budget)
            if found is None or (best is not None and not found.merit < best.merit):
                break
            last, best = best, found
            if budget.expired or (last and last.merit - best.merit <= LEAST_GAIN * abs(best.merit)):
                break
            before, restriction = restriction, self._restriction(best.z)
            if restriction.lies_within(before):
                break
        return best or self._compiled.merit(z, self._origin)

    def _restriction(self, z: Vector) -> _Restriction:
        problem, free = self._problem, np.full(len(self._origin), np.inf)
        lower, upper = np.concatenate([z, -free]), np.concatenate([z, free])
        parts, boxed, others = problem.split(z), [], {}
        for i in self._continuous:
            box, span = problem.sets[i]._restriction_box(parts[i]), problem.spans[i]
            if box is None:
                lower[span], upper[span], others[i] = -np.inf, np.inf, parts[i]
            else:
                lower[span], upper[span] = (np.asarray(side).ravel("F") for side in box)
                if (lower[span] < upper[span]).any():
                    boxed.append(i)
        return _Restriction(lower, upper, boxed, others)

    def _minimise(self, restriction: _Restriction, budget: Budget) -> Candidate | None:
        """The objective under the user's constraints if they can be met, and otherwise the merit."""
        compiled, (lower, upper, boxed, others) = self._compiled, restriction
        rows = compiled.restrictions(others, budget)
        if rows is None:
            return None
        if not rows and self._box_may_do:
            # The relaxations rarely bind inside the box, and without them the problem is far smaller.
            found = self._solve(lower, upper, [], budget, is_whole=not boxed)
            if found is not None and self._stays_in_sets(*found):
                return compiled.merit(*found[1:])
            if not boxed:
                return None
            self._box_may_do = budget.expired
        if boxed:
            rows.append(compiled.light_relaxation(boxed))
        found = self._solve(lower, upper, rows, budget)
        return None if found is None else compiled.merit(*found[1:])

    def _solve(
        self, lower: Vector, upper: Vector, rows: list[ConicProgram], budget: Budget, is_whole: bool = True
    ) -> tuple[Vector, Vector, Vector] | None:
        """The solver's z, its projection, and x. `is_whole` is False if the restriction lacks rows."""
        compiled, problem = self._compiled, self._problem
        program = compiled.join(compiled.hard, *rows) if rows else compiled.hard
        hard = BoxedProgram(program) if rows else self._hard
        status, point = hard.solve(lower, upper, self._solvers[0], budget)
        if status == "unbounded" and not is_whole:
            return None
        if status == "unbounded" and not self._solvers[0].is_own:  # its tolerances may be loose
            status, point = hard.solve(lower, upper, ConicProgramSolver(), budget)
        if status == "unbounded":
            status, point = hard.without_objective().solve(lower, upper, self._solvers[0], budget)
            if status == "optimal" and point is not None and not problem.is_unbounded:
                problem.is_unbounded = has_minimum_near(program, point[: compiled.n], budget)
        if status != "optimal" and problem.problem.constraints and not budget.expired:
            soft = BoxedProgram(compiled.join(compiled.soft, *rows)) if rows else self._soft
            softer = soft.solve(lower, upper, self._solvers[1], budget).x
            point = point if softer is None else softer
        if point is None:
            return None
        z, x = point[: compiled.set_size], point[compiled.set_size : compiled.n]
        return z, self._project(z), x

    @staticmethod
    def _stays_in_sets(z: Vector, member: Vector, _: Vector) -> bool:
        return bool(np.abs(z - member).max(initial=0.0) <= MEMBERSHIP * np.abs(z).max(initial=0.0))

    @cached_property
    def _hard(self) -> BoxedProgram:
        return BoxedProgram(self._compiled.hard)

    @cached_property
    def _soft(self) -> BoxedProgram:
        return BoxedProgram(self._compiled.soft)
