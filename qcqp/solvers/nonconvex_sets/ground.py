"""What a heuristic takes from the data before it starts: the relaxation, and the problem's scales."""

import math
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.sets.base import SetVariable
from qcqp.solvers.nonconvex_sets.problem import SetProblem
from qcqp.solvers.nonconvex_sets.relaxation import Relaxed

# The paper's weight of the residual, for an objective whose slope is about that of the rows.
PENALTY = 1e4
# The problem is compiled again with another weight only if the slopes differ by more than this.
SIMILAR_SLOPES = 100.0
# The relaxation's share of the time, where the method starts from it and where it gives only a bound.
NEEDED_SHARE, BOUND_SHARE = 0.7, 0.2
# A projected entry below this share of its set's scale is a solver's zero, and says nothing of sizes.
ZERO = 1e-9


class Ground(NamedTuple):
    status: str  # the relaxation's
    bounds: tuple[float, ...]  # on the minimised objective: the relaxation's value, and 0 if its sign says so
    centre: Vector  # the relaxed z, or zero
    spread: Vector  # the typical size of each entry of z


def weighted_problem(problem: cp.Problem, lamb: float | None, solver: str | None, light: bool) -> SetProblem:
    """By default the residual outweighs the objective, whatever their units."""
    weighted = SetProblem(problem, lamb or PENALTY, solver, light)
    if lamb is None and problem.constraints:
        program = weighted.compiled.hard
        slope = np.abs(program.q).max(initial=0.0) + np.abs(program.P.data).max(initial=0.0)
        rows = np.abs(program.A.data[program.A.data != 0])
        ratio = float(slope / np.median(rows)) if slope and rows.size else 1.0
        if not 1 / SIMILAR_SLOPES <= ratio <= SIMILAR_SLOPES:
            return SetProblem(problem, PENALTY * ratio, weighted.solver, light)
    return weighted


def survey(problem: SetProblem, needs_relaxation: bool, budget: Budget) -> Ground:
    if needs_relaxation or not problem.sets:
        relaxed = problem.relax(budget.share(NEEDED_SHARE))
    elif all(type(variable)._light_relax is SetVariable._light_relax for variable in problem.sets):
        relaxed = problem.relax(budget.share(BOUND_SHARE))
    else:  # too dear for a bound alone
        relaxed = Relaxed("unknown", -math.inf, None, None)
    centre = np.zeros(problem.compiled.set_size) if relaxed.z is None else relaxed.z
    rounded = problem.split(problem.project(centre))
    spread = problem.join([np.full(s.shape, _size(s, part)) for s, part in zip(problem.sets, rounded)])
    return Ground(relaxed.status, (relaxed.value, problem.floor), centre, spread)


def _size(variable: SetVariable, member: Vector) -> float:
    """A set's own scale may be a big M, far above any good point's entries."""
    entries = member[np.abs(member) > ZERO * variable._scale]
    return min(variable._scale, float(np.sqrt(np.mean(entries**2)))) if entries.size else variable._scale
