"""A convex problem whose variables lie in nonconvex sets, and the convex problems that it leads to."""

import math
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from qcqp.frontend.convex.stand_ins import attribute_bounds, substituted
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.options import require_number
from qcqp.sets.base import set_variables
from qcqp.sets.declared import Declared
from qcqp.solvers.nonconvex_sets.checks import require_convex, require_room
from qcqp.solvers.nonconvex_sets.compiled import Compiled
from qcqp.solvers.nonconvex_sets.merit import Candidate
from qcqp.solvers.nonconvex_sets.polishing import Polisher
from qcqp.solvers.nonconvex_sets.projection import Projection
from qcqp.solvers.nonconvex_sets.proximal import Proximal
from qcqp.solvers.nonconvex_sets.relaxation import Relaxation, Relaxed
from qcqp.subproblems.external import usable_solver


class SetProblem:
    """A flat z is the set variables in order, each column-major. Parameters are read once, here.

    `light` says that the sets' full relaxations will not be needed, and so may be of any size.
    """

    def __init__(
        self, problem: cp.Problem, penalty: float = 1e4, solver: str | None = None, light: bool = False
    ) -> None:
        require_number("penalty", penalty, above=0)
        self.given, problem = problem, _with_declared_sets(problem)
        self.problem, self.penalty, self.solver = problem, float(penalty), usable_solver(solver)
        self.sets = set_variables(problem)
        require_room(self.sets, self.solver, light)
        require_convex(problem, self.sets)
        self.sign = -1 if isinstance(problem.objective, cp.Maximize) else 1
        has_sign = problem.objective.expr.is_nonneg() if self.sign > 0 else problem.objective.expr.is_nonpos()
        self.floor = 0.0 if has_sign else -math.inf  # what the sign rules say of the minimised objective
        self.compiled = Compiled(problem, self.sets, self.sign, self.penalty)
        self.has_other_variables = self.compiled.n > self.compiled.set_size
        self.is_unbounded = False  # set once a restriction is proved feasible and unbounded
        ends = np.cumsum([0, *(variable.size for variable in self.sets)]).tolist()
        self.spans = [slice(start, end) for start, end in zip(ends, ends[1:])]
        self._projection = Projection(self.sets, self.spans)

    def split(self, z: Vector) -> list[Any]:
        return [z[span].reshape(variable.shape, order="F") for variable, span in zip(self.sets, self.spans)]

    def join(self, parts: Sequence[Any]) -> Vector:
        return np.concatenate([np.zeros(0), *(np.asarray(part).ravel("F") for part in parts)])

    def project(self, z: Vector) -> Vector:
        return self._projection(z)

    def relax(self, budget: Budget) -> Relaxed:
        relaxed = Relaxation(self.compiled, self.solver, budget).solve()
        return relaxed._replace(value=max(relaxed.value, self.floor))

    def proximal(self) -> Proximal:
        return Proximal(self.compiled, self.solver)

    def polisher(self, depth: int | None = None) -> Polisher:
        return Polisher(self, depth)

    def write(self, candidate: Candidate | Relaxed) -> tuple[float, float]:
        """Set every variable. The objective, in the user's sense, and the residual, by their expressions."""
        point, stand_ins = np.concatenate([candidate.z, candidate.x]), self.compiled.stand_ins
        for variable in stand_ins.variables:
            variable.save_value(stand_ins.value(variable, point).copy())
            if isinstance(variable, Declared):
                variable.variable.save_value(variable.value)
        with np.errstate(all="ignore"):
            residual = sum(float(np.sum(constraint.residual)) for constraint in self.given.constraints)
            return float(np.real(self.given.objective.value)), float(residual)


def _with_declared_sets(problem: cp.Problem) -> cp.Problem:
    """The problem itself, or a copy with a `Declared` for each Boolean or integer variable."""
    sets = {
        variable.id: Declared(variable, attribute_bounds(variable))
        for variable in problem.variables()
        if variable.attributes["boolean"] is not False or variable.attributes["integer"] is not False
    }
    if not sets:
        return problem
    objective, *rows = substituted(
        [problem.objective.expr, *problem.constraints],
        lambda leaf: sets.get(leaf.id, leaf) if isinstance(leaf, cp.Variable) else leaf,
    )
    return cp.Problem(type(problem.objective)(objective), rows)
