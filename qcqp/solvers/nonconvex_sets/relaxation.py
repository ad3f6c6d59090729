"""The convex relaxation of a problem with sets, solved so that its value does not depend on the units."""

import math
from typing import Any, NamedTuple

import numpy as np

from qcqp.runtime.arrays import Vector, max_by
from qcqp.runtime.budget import Budget
from qcqp.solvers.nonconvex_sets.compiled import Compiled
from qcqp.subproblems.conic.dual_bound import dual_bound
from qcqp.subproblems.conic.program import ConicProgram, joined
from qcqp.subproblems.conic.reduction import merging
from qcqp.subproblems.conic.rescaling import ORDINARY, solve_in_units
from qcqp.subproblems.conic.solver import ConicAnswer, ConicProgramSolver, Status

# An answer whose bound is within this share of its value needs neither our own solver nor other units.
CONFIRMED = 1e-6
# A point from other units is dropped if it lies this many times farther from the bound.
HARM = 1e3


class Relaxed(NamedTuple):
    """The value is a lower bound on the minimised objective. z and x are None if there is no point."""

    status: Status
    value: float
    z: Any
    x: Any


def has_minimum_near(program: ConicProgram, point: Vector, budget: Budget) -> bool:
    """A convex function has one in any box. A solver that still sees a ray there is misled by the scales."""
    reach = np.abs(point).max(initial=1.0)
    boxed = joined([program, ConicProgram.of_box(point - reach, point + reach)], len(point))
    return ConicProgramSolver().solve(boxed, budget).status == "optimal"


class Relaxation:
    """One solve. Its value comes from the multipliers: the objective at an inexact point may be too high."""

    def __init__(self, compiled: Compiled, solver: str | None, budget: Budget) -> None:
        self._compiled, self._solver, self._budget = compiled, solver, budget
        self._whole = compiled.join(compiled.hard, compiled.full_relaxation())
        self._merge = merging(self._whole)
        self._program = self._merge.into(self._whole)
        self._scales = np.repeat([s._scale for s in compiled.sets], [s.size for s in compiled.sets])
        self._bound, self._value = -math.inf, math.nan  # the best bound, and the last point's objective

    def solve(self) -> Relaxed:
        status, solution = answer = self._solve(self._program)
        if status == "unbounded":  # a ray proves nothing unless there is a point
            status, point = self._solve(self._program.without_objective())
            if status == "optimal" and point is not None:
                is_true = has_minimum_near(self._whole, self._merge(point)[: self._compiled.n], self._budget)
                status = "unbounded" if is_true else "unknown"
        elif status == "optimal" and solution is not None:
            solution = self._refined(solution)
        elif status in ("unknown", "infeasible"):  # a ray that is only nearly true misses far points
            again = self._at_scale_of_sets(np.full(self._whole.n, self._scales.min(initial=1.0)))
            status, solution = again if again.status in ("optimal", "infeasible") else answer
        if solution is None:
            return Relaxed(status, math.inf if status == "infeasible" else -math.inf, None, None)
        return Relaxed(status, self._bound if status == "optimal" else -math.inf, *self._point(solution))

    def _solve(self, program: ConicProgram) -> ConicAnswer:
        """The program is the relaxation in some units, so that its bound is the relaxation's."""
        solver = ConicProgramSolver(self._solver)
        status, x = answer = solver.solve(program, self._budget)
        if status == "optimal" and x is not None:
            is_level = not (program.P.nnz or program.q.any())
            bound = program.r if is_level else dual_bound(program, x, solver.multipliers)
            self._bound, self._value = max(self._bound, bound), program.value(x)
        if solver.is_own or (status == "optimal" and (self._is_confirmed or self._budget.expired)):
            return answer
        self._solver = None
        own = self._solve(program)
        return answer if status == "optimal" and self._budget.expired else own

    @property
    def _is_confirmed(self) -> bool:
        return abs(self._value - self._bound) <= CONFIRMED * abs(self._value)

    def _refined(self, solution: Vector) -> Vector:
        first, again = self._value, self._in_units_of(self._merge(solution)).x
        # One array may hold entries of very different sizes, and then its own units can do harm.
        if again is not None and not abs(self._value - self._bound) > HARM * abs(first - self._bound):
            solution = again
        if math.isinf(self._bound):  # a variable with slight coefficients may have far to go
            steepest = max_by(self._whole.A.indices, np.abs(self._whole.A.data), self._whole.n)
            way = 1 / np.where(steepest > 0, steepest, np.inf)
            again = self._in_units_of(np.maximum(np.abs(self._merge(solution)), way)).x
            solution = solution if again is None else again
        largest = np.abs(self._point(solution)[0]).max(initial=1.0)
        if self._is_confirmed and self._scales.max(initial=0.0) <= ORDINARY * largest:
            return solution
        # The sets may have a big M, or slopes so slight that the solver never left the origin.
        far = self._at_scale_of_sets(self._merge(solution)).x
        if far is None:
            return solution
        here, there = (self._compiled.merit(*self._point(point)) for point in (solution, far))
        return far if there.merit < here.merit else solution

    def _at_scale_of_sets(self, guess: Vector) -> ConicAnswer:
        return self._in_units_of(np.append(self._scales, guess[len(self._scales) :]))

    def _in_units_of(self, guess: Vector) -> ConicAnswer:
        if not self._program.n:
            return ConicAnswer("unknown")
        # CVXPY's own variables have no common size, so each is a block.
        starts = np.array([*self._compiled.stand_ins.starts.values(), *range(self._compiled.n, len(guess))])
        ordinary = ORDINARY if math.isfinite(self._bound) else ORDINARY**0.25  # with no bound, try harder
        return solve_in_units(self._whole, self._merge, guess, starts, self._solve, ordinary)

    def _point(self, solution: Vector) -> tuple[Vector, Vector]:
        compiled = self._compiled
        point = self._merge(solution)[: compiled.n]
        point = np.clip(point, compiled.stand_ins.lower, compiled.stand_ins.upper)
        return point[: compiled.set_size], point[compiled.set_size :]
