"""The convex pieces of a problem with sets, as conic programs over one flat point, (z, x)."""

from collections.abc import Callable, Sequence
from functools import cached_property
from threading import RLock
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from qcqp.frontend.convex.conic import ConicForm
from qcqp.frontend.convex.stand_ins import StandIns
from qcqp.frontend.misses import ELEMENTWISE
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.sets.base import SetVariable, sets_allowed
from qcqp.solvers.nonconvex_sets.merit import Merit, softened
from qcqp.subproblems.backends.terms import Cones
from qcqp.subproblems.conic.program import ConicProgram, joined
from qcqp.subproblems.conic.reduction import without_defined

# CVXPY's time to compile grows much faster than the number of parameters, so sets are compiled in groups.
SETS_PER_FORM = 64

_CVXPY = RLock()  # threads take turns to compile, and to set the templates' parameters


class Compiled:
    """Each piece is compiled when it is first needed, and then shared by all threads."""

    def __init__(self, problem: cp.Problem, sets: list[SetVariable], sign: int, penalty: float) -> None:
        self.sets, self._penalty = sets, penalty
        others = [variable for variable in problem.variables() if not isinstance(variable, SetVariable)]
        self.stand_ins = StandIns(sets, others)
        self.n, self.set_size = self.stand_ins.n, sum(variable.size for variable in sets)

        is_linear = [_is_linear(constraint) for constraint in problem.constraints]
        self._linear = self._compile([row for row, flag in zip(problem.constraints, is_linear) if flag])
        self._curved = [row for row, flag in zip(problem.constraints, is_linear) if not flag]
        if self._linear.n > self.n:  # CVXPY gave an affine atom variables of its own
            self._linear, self._curved = self._compile([]), list(problem.constraints)
        minimised = problem.objective.expr if sign > 0 else -problem.objective.expr
        objective = self._compile([], minimised)
        self.merit = Merit(self.stand_ins, minimised, objective, self._linear, self._curved, penalty)
        bounds = ConicProgram.of_box(self.stand_ins.lower, self.stand_ins.upper)
        self._base = self.join(
            without_defined(objective, self.n)[0], bounds, self._compile(self.stand_ins.constraints)
        )
        # Of the light relaxation, once it is known. No set is empty.
        self.feasibility: str | None = None if problem.constraints else "optimal"
        self._relaxations: dict[tuple[int, ...], ConicProgram] = {}
        self._templates: dict[int, tuple[list[cp.Constraint], Callable[[Any], None]] | None] = {}
        self._forms: dict[tuple[int, ...], ConicForm] = {}

    def join(self, *programs: ConicProgram) -> ConicProgram:
        return joined(programs, self.n)

    @cached_property
    def hard(self) -> ConicProgram:
        """The user's problem without its sets."""
        return self.join(self._base, self._linear, self._compile(self._curved))

    @cached_property
    def soft(self) -> ConicProgram:
        """The merit function. The variables' attributes still hold."""
        pieces = [self._base, self._linear.softened(self._penalty)]
        if self._curved:
            missed, rows = softened(self._curved)
            pieces.append(self._compile(rows, self._penalty * missed))
        return self.join(*pieces)

    def full_relaxation(self) -> ConicProgram:
        if all(type(variable)._light_relax is SetVariable._light_relax for variable in self.sets):
            return self.light_relaxation(range(len(self.sets)))
        return self._compile([row for variable in self.sets for row in variable.relax()])

    def light_relaxation(self, chosen: Sequence[int]) -> ConicProgram:
        key = tuple(chosen)
        with _CVXPY:
            if key not in self._relaxations:
                self._relaxations[key] = self._compile(
                    [row for i in key for row in self.sets[i]._light_relax()]
                )
            return self._relaxations[key]

    def restrictions(self, parts: dict[int, Vector], budget: Budget) -> list[ConicProgram] | None:
        """The restrictions of some sets, by their index, at these points. None if time runs out."""
        programs, chosen = [], list(parts)
        for start in range(0, len(chosen), SETS_PER_FORM):
            if budget.expired:
                return None
            with _CVXPY:
                programs += self._restrict({i: parts[i] for i in chosen[start : start + SETS_PER_FORM]})
        return programs

    def _restrict(self, parts: dict[int, Vector]) -> list[ConicProgram]:
        templated, rows, afresh = [], [], []
        for i, part in parts.items():
            if i not in self._templates:
                self._templates[i] = self.sets[i]._restriction_template()
            template = self._templates[i]
            if template is None:
                afresh += self.sets[i].restrict(part)
            else:
                template[1](part)
                templated.append(i)
                rows += template[0]
        programs = [self._compile(afresh)] if afresh else []
        if rows:
            key = tuple(templated)
            if key not in self._forms:
                with sets_allowed():
                    self._forms[key] = ConicForm(self.stand_ins, 0.0, rows, parametric=True)
            programs.append(self._forms[key].program())
        return programs

    def _compile(self, constraints: Sequence[cp.Constraint], minimised: Any = None) -> ConicProgram:
        if minimised is None and not constraints:
            return ConicProgram.of_rows(sp.csr_array((0, self.n)), np.zeros(0), Cones())
        with _CVXPY, sets_allowed():
            return ConicForm(self.stand_ins, 0.0 if minimised is None else minimised, constraints).program()


def _is_linear(constraint: cp.Constraint) -> bool:
    return isinstance(constraint, ELEMENTWISE) and constraint.expr.is_affine() and constraint.expr.is_real()
