"""Any difference of convex functions, as the procedure's `DcProblem`."""

import time
from dataclasses import replace

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from qcqp.frontend.convex.tape import Tape
from qcqp.frontend.expressions.constants import stored_value
from qcqp.frontend.misses import ELEMENTWISE, Miss, missed_by, misses_of
from qcqp.improve.ccp import DOMAIN_PENALTIES, EQUALITY_PENALTY, INEQUALITY_PENALTY, LARGEST_PENALTY
from qcqp.improve.convex_concave.penalty_loop import Schedule, penalty_ccp
from qcqp.model.feasibility import Point
from qcqp.model.wording import Sense
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError
from qcqp.solvers.ccp.general import focus, verdicts
from qcqp.solvers.ccp.general.cones import cone_miss
from qcqp.solvers.ccp.general.drawing import start_inside
from qcqp.solvers.ccp.general.finishing import finished
from qcqp.solvers.ccp.general.formulation import Formulation
from qcqp.solvers.ccp.general.functions import Functions
from qcqp.solvers.ccp.general.interior import Interior
from qcqp.solvers.ccp.general.origins import far_origins, shifted
from qcqp.solvers.ccp.general.reading import Reading
from qcqp.solvers.ccp.general.steps import Steps
from qcqp.solvers.ccp.general.subproblem import Subproblem
from qcqp.solvers.ccp.protocol import Answer, Variant, is_dcp, require_time, with_low_run

# The first penalties of an equality and of an inequality where the user gave no start. The objective then
# picks the basin. Higher ones would keep a random start's, and lower ones forget the start altogether.
LOW_PENALTIES = 0.03, 0.3
# The low first penalties of competing inequalities add up to this, beside the objective's slope of 1.
# Much more keeps a path on the side of each obstacle that its start took; less costs iterations.
LOW_TOTAL = 0.3


class GeneralDcProblem:
    """A point holds the variables' scalars, each less its `origin` and divided by its `unit`."""

    @np.errstate(all="ignore")
    def __init__(
        self, problem: cp.Problem, variant: Variant, budget: Budget | None = None, at: Vector | None = None
    ) -> None:
        """The scales are guessed from the data, or else are those `at` a point. Raises `OutOfTime`."""
        budget, origins = budget or Budget(), far_origins(problem)
        reading = Reading(shifted(problem, origins), variant.split, budget, at)
        formulation = Formulation(reading, variant.soft_convex and not variant.hard, budget)
        self.variant, self.n, self.unit, self.side = (
            variant,
            len(reading.unit),
            reading.unit,
            formulation.side,
        )
        require_time(budget)
        self.functions = Functions(reading, formulation)
        self.interior = Interior(reading, self.functions.expressions)
        require_time(budget)
        began = time.thread_time()
        self.subproblem = Subproblem(reading, formulation, variant.hard)
        if variant.solver is None:
            self.subproblem.require_sparse_factor()
        self.is_convex, self.objective_scale = formulation.is_convex, formulation.objective_scale
        self._scales, self._levels = reading.scales, reading.levels
        self.solve_seconds = time.thread_time() - began  # of the last subproblem; at first, a guess
        self.sense = Sense(isinstance(problem.objective, cp.Maximize))
        self.is_quick = False
        self.has_objective = bool((reading.objective.key > 0).any())
        minimised = (
            -problem.objective.expr if isinstance(problem.objective, cp.Maximize) else problem.objective.expr
        )
        self.floor = (
            0.0 if self.is_convex and is_dcp(problem) and minimised.is_nonneg() else -np.inf
        )  # known from signs alone
        self.set_aside: focus.Focused | None = None  # a conic solver's point that no bound bears out
        self.penalty_owner = formulation.penalty_owner
        self.penalty_units = formulation.penalty_scale / formulation.objective_scale

        self._is_equality = formulation.is_equality
        self.high_penalties = np.where(self._is_equality, EQUALITY_PENALTY, INEQUALITY_PENALTY)
        self._problem, self.booleans, self._stand_ins = problem, reading.booleans, reading.stand_ins
        self._constraints = [*problem.constraints, *reading.attribute_cones]
        self._blocks = [(variable, reading.columns.blocks[variable.id]) for variable in reading.variables]
        self.origin = np.zeros(self.n)
        for identity, origin in origins.items():
            reading.columns.blocks[identity].store(origin, self.origin)

    def focused(self, x: Vector, budget: Budget) -> "GeneralDcProblem":
        """The same problem in the scales of this point."""
        return GeneralDcProblem(self._problem, self.variant, budget, x * self.unit)

    def blur(self, x: Vector) -> float:
        """The largest factor between the size of a variable or an exponential at x and its scale."""
        return self._scales.blur(x * self.unit, self.unit, self._levels)

    def path_from(self, y: Vector, steps: Steps, count: int, tol: float, budget: Budget) -> list[Vector]:
        """y and the iterates of a run that keeps its basin."""
        tau = self.high_penalties
        schedule = Schedule(tau, np.full(len(tau), LARGEST_PENALTY), 2.0, count, tol)
        return [y, *penalty_ccp(steps, y, schedule, np.random.default_rng(0), budget)]

    def given(self) -> Vector | None:
        x = np.full(self.n, np.nan)
        for variable, block in self._blocks:
            if (value := stored_value(variable)) is not None:
                value = np.asarray(value.toarray() if sp.issparse(value) else value)
                if not np.isfinite(value).all():
                    raise QCQPError(
                        f"The variable {variable.name()} holds NaN or infinity. Set its .value anew."
                    )
                block.store(value, x)
        return None if np.isnan(x).all() else (x - self.origin) / self.unit

    def random_start(self, rng: Generator, given: Vector | None) -> Vector:
        return start_inside(self, rng, given)

    def first_anchor(self, x: Vector, is_feasible: bool, rng: Generator) -> Vector:
        return x

    def convexification(self) -> Steps:
        return Steps(self)

    def first_penalties(self) -> list[Vector]:
        given = self.given()
        has_start = given is not None and np.nan_to_num(given).any()
        tau = self.high_penalties if has_start else np.where(self._is_equality, *LOW_PENALTIES)
        # A cone's one slack frees all its entries, and a low price lets the point run off through it.
        tau[len(self.side) :] = self.high_penalties[len(self.side) :]
        if not len(self.booleans):
            competes = ~self._is_equality & (
                self.has_objective and not self.variant.hard and not self.is_convex
            )
            competes[len(self.side) :] = False
            return with_low_run(tau, competes, LOW_TOTAL / max(competes.sum(), 1), self.n)
        # The objective's slope is 1 over all variables together, so each one's share is smaller.
        shares = np.array(DOMAIN_PENALTIES) / np.sqrt(self.n)
        return [np.where(self.penalty_owner < 0, share, tau) for share in shares]

    def finish(self, x: Vector, budget: Budget) -> Vector:
        return finished(self, x, budget)

    def assess(self, x: Vector) -> Point:
        return self.functions.assess(x)

    @np.errstate(all="ignore")
    def write(self, point: Point) -> tuple[float, float]:
        x, constraints = point.x, self._constraints
        flat = x * self.unit + self.origin
        for variable, block in self._blocks:
            variable.save_value(block.value_in(flat))
        roots = [self._problem.objective.expr, *(arg for row in constraints for arg in row.args)]
        values = iter(Tape(self._stand_ins, roots)(flat))
        objective = float(np.real(next(values)).item())
        missed = [_largest_miss(row, [next(values) for _ in row.args]) for row in constraints]
        nearest = self.interior.clipped(x)
        nearest[self.booleans] = np.round(nearest[self.booleans])
        return objective, float(np.max([*missed, np.max(np.abs(x - nearest) * self.unit)]))

    def misses(self, x: Vector) -> list[Miss]:
        return misses_of(self._problem)

    def second_start(self, start: Point, end: Point) -> None:
        """`rescaled` covers a far start too."""

    def rescaled(
        self, point: Point, is_at_rest: bool, budget: Budget
    ) -> "tuple[GeneralDcProblem, Point] | None":
        found = focus.sharpened(self, point, budget) if is_at_rest else None
        # A convex problem comes this far only when its solver's verdict was not believed.
        if found is None and (self.is_convex or not is_at_rest):
            found = focus.rescued(self, point, budget)
        if self.set_aside and (found is None or self.set_aside.point.better_than(found.point)):
            found = self.set_aside
        return found and (found.problem, found.point)

    def solve_if_convex(self, budget: Budget) -> Answer | None:
        if not (self.is_convex and is_dcp(self._problem)):
            return None
        if not self.variant.soft_convex:
            return verdicts.solved(self._problem, self, budget)
        # Slacks would weaken the bound.
        firm = GeneralDcProblem(self._problem, replace(self.variant, soft_convex=False), budget)
        answer, self.set_aside = firm.solve_if_convex(budget), firm.set_aside
        return answer

    def proves_unbounded(self, point: Point, budget: Budget) -> bool:
        return False


def _largest_miss(row: cp.Constraint, args: list[Vector]) -> float:
    if not isinstance(row, ELEMENTWISE):
        return cone_miss(row, args)
    if not np.isfinite(missed_by(row, args)):
        return np.inf
    excess = args[0] - args[1] if len(args) == 2 else args[0]
    is_equality = isinstance(row, (cp.constraints.Equality, cp.Zero))
    residual = np.abs(excess) if is_equality else np.real(-excess if isinstance(row, cp.NonNeg) else excess)
    return float(np.max(residual, initial=0.0))
