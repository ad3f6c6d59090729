"""The convex relaxation of a problem with sets, solved so that its value does not depend on the units."""

import math
from typing import Any, NamedTuple

import numpy as np

from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.solvers.nonconvex_sets.compiled import Compiled
from qcqp.subproblems.conic.reduction import merging
from qcqp.subproblems.conic.rescaling import ORDINARY, solve_in_units
from qcqp.subproblems.conic.solver import ConicAnswer, ConicProgramSolver, Status


class Relaxed(NamedTuple):
    """The value is minimised, and is -inf where nothing is known. z and x are None if there is no point."""

    status: Status
    value: float
    z: Any
    x: Any


class Relaxation:
    def __init__(self, compiled: Compiled, solver: str | None) -> None:
        self._compiled, self._solver = compiled, solver
        self._whole = compiled.join(compiled.hard, compiled.full_relaxation())
        self._merge = merging(self._whole)
        self._program = self._merge.into(self._whole)
        self._scales = np.repeat([s._scale for s in compiled.sets], [s.size for s in compiled.sets])

    def solve(self, budget: Budget) -> Relaxed:
        program = self._program
        status, solution = answer = ConicProgramSolver(self._solver).solve(program, budget)
        if status == "unbounded":  # a ray proves nothing unless there is a point
            found = ConicProgramSolver(self._solver).solve(program.without_objective(), budget).status
            status = "unbounded" if found == "optimal" else found
        elif status == "optimal" and solution is not None:
            solution = self._refined(solution, budget)
        elif status == "unknown":
            again = self._at_scale_of_sets(np.full(self._whole.n, self._scales.min(initial=1.0)), budget)
            status, solution = again if again.status in ("optimal", "infeasible") else answer
        if solution is None:
            return Relaxed(status, math.inf if status == "infeasible" else -math.inf, None, None)
        value = program.value(solution) if status == "optimal" else -math.inf
        return Relaxed(status, value, *self._point(solution))

    def _refined(self, solution: Vector, budget: Budget) -> Vector:
        again = self._in_units_of(self._merge(solution), budget).x
        solution = solution if again is None else again
        if self._scales.max(initial=0.0) <= ORDINARY * max(
            np.abs(self._point(solution)[0]).max(initial=0), 1
        ):
            return solution
        # Either the sets have a big M, or the slopes are so slight that the solver never left the origin.
        far = self._at_scale_of_sets(self._merge(solution), budget).x
        if far is None:
            return solution
        here, there = (self._compiled.merit(*self._point(point)) for point in (solution, far))
        return far if there.merit < here.merit else solution

    def _at_scale_of_sets(self, guess: Vector, budget: Budget) -> ConicAnswer:
        return self._in_units_of(np.append(self._scales, guess[len(self._scales) :]), budget)

    def _in_units_of(self, guess: Vector, budget: Budget) -> ConicAnswer:
        if not self._program.n:
            return ConicAnswer("unknown")
        # CVXPY's own variables have no common size, so each is a block.
        starts = np.array([*self._compiled.stand_ins.starts.values(), *range(self._compiled.n, len(guess))])
        return solve_in_units(self._whole, self._merge, guess, starts, self._solver, budget)

    def _point(self, solution: Vector) -> tuple[Vector, Vector]:
        compiled = self._compiled
        point = self._merge(solution)[: compiled.n]
        point = np.clip(point, compiled.stand_ins.lower, compiled.stand_ins.upper)
        return point[: compiled.set_size], point[compiled.set_size :]
