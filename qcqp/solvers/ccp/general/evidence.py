"""What "optimal" needs: a lower bound that pays for a solver's errors, and comes close to the point."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from qcqp.frontend.slopes import OutsideDomain
from qcqp.model.feasibility import Point
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError
from qcqp.solvers.ccp.general.steps import SOLUTION_DAMPING
from qcqp.subproblems.conic.dual_bound import dual_bound
from qcqp.subproblems.conic.solver import ConicProgramSolver

if TYPE_CHECKING:
    from qcqp.solvers.ccp.general.problem import GeneralDcProblem

# The gap that counts as closed, as a share of the objective.
GAP = 1e-5
# For an optimum at zero: a share of the objective's scale, and of its change when each variable moves by
# PROBE of its unit. The scale alone is far too large for a term like `(x - 100)**4`.
OF_SCALE, OF_CHANGE, PROBE = 1e-9, 1e-5, 1e-2
# A smaller relative gain is not worth parting a solver's point from its duals.
LEAST_GAIN = 1e-6


def certified(dc: GeneralDcProblem, point: Point, budget: Budget) -> tuple[Point, bool]:
    """For a convex problem without slacks: this feasible point or a better one, and whether it is optimal."""
    if not dc.has_objective or point.objective <= dc.floor:
        return point, True
    try:
        tangents = dc.subproblem.tangents(point.x, np.random.default_rng(0))
    except OutsideDomain:
        return point, False
    program, scale = dc.subproblem.program(tangents, dc.high_penalties), dc.objective_scale
    for solver in _solvers(dc):
        if (x := solver.solve(program, budget).x) is None:
            continue
        inside = map(dc.assess, dc.interior.inwards(dc.interior.clipped(x[: dc.n]), SOLUTION_DAMPING))
        other = next((each for each in inside if each.objective < np.inf), point)
        point = other if gains(point, other) else point
        gap = scale * (dc.functions.measure(point.x).objective - dual_bound(program, x, solver.multipliers))
        gap = min(gap, point.objective - dc.floor)
        if gap <= GAP * abs(point.objective) or gap <= _negligible(dc, point):
            return point, True
    return point, False


def gains(first: Point, second: Point) -> bool:
    return second.feasible and second.objective < first.objective - LEAST_GAIN * abs(first.objective)


def _negligible(dc: GeneralDcProblem, point: Point) -> float:
    move = PROBE * np.random.default_rng(0).uniform(0.5, 1.0, dc.n)
    changes = np.abs([dc.assess(point.x + sign * move).objective - point.objective for sign in (1, -1)])
    return min(OF_SCALE * dc.objective_scale, OF_CHANGE * changes[np.isfinite(changes)].max(initial=0.0))


def _solvers(dc: GeneralDcProblem) -> Iterator[ConicProgramSolver]:
    """A named solver's multipliers may be too rough, so ours follows if it has the room."""
    yield ConicProgramSolver(dc.variant.solver)
    if dc.variant.solver is not None:
        with suppress(QCQPError):
            dc.subproblem.require_sparse_factor()
            yield ConicProgramSolver()
