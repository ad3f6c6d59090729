"""Any difference of convex functions, as the procedure's `DcProblem`."""

import time

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from qcqp.frontend.convex.tape import Tape
from qcqp.frontend.expressions.constants import stored_value
from qcqp.frontend.misses import ELEMENTWISE, Miss, missed_by, misses_of
from qcqp.improve.ccp import DOMAIN_PENALTIES, EQUALITY_PENALTY, INEQUALITY_PENALTY, LARGEST_PENALTY
from qcqp.improve.convex_concave.penalty_loop import Schedule, nudged, penalty_ccp
from qcqp.model.feasibility import RELATIVE_TOLERANCE, Point
from qcqp.model.wording import Sense
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError
from qcqp.solvers.ccp.general import focus, verdicts
from qcqp.solvers.ccp.general.cones import cone_miss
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
# A drawn start that is nearer to a domain's edge than this share of the centre's distance moves inwards.
# A steep tangent there would pin it to the edge. More makes the starts more alike.
DRAWN_CLEARANCE = 0.4
# Finishing ends after this many projections, or after one that leaves this share of the violation.
MAX_PROJECTIONS, STALLED = 30, 0.9
# A subproblem that takes more seconds than this is slow enough to overrun a time limit.
SLOW_SOLVE = 0.2
# The iterations that the other variables get once the Booleans are rounded.
ROUNDED_ITERATIONS = 30
# A start outside a domain is moved by these shares of its way to the centre, until it is inside.
START_DAMPING = (1e-6, 0.1, 0.3, 0.5, 0.75, 0.9, 0.99, 1.0)
# A side with no bound within this many units is drawn as if it had none.
WIDE = 100.0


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
        self.penalty_owner = formulation.penalty_owner
        self.penalty_units = formulation.penalty_scale / formulation.objective_scale

        self._is_equality = formulation.is_equality
        self.high_penalties = np.where(self._is_equality, EQUALITY_PENALTY, INEQUALITY_PENALTY)
        self._problem, self._booleans, self._stand_ins = problem, reading.booleans, reading.stand_ins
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
        interior, drawn = self.interior, self._inside(self._drawn(rng))
        given = np.full(self.n, np.nan) if given is None else given
        is_drawn = np.isnan(given)
        y = interior.clipped(np.where(is_drawn, drawn, given))
        if not y.any() and not self.variant.hard:
            y = interior.clipped(nudged(y, rng))
        for only_drawn in (True, False):
            for moved in interior.inwards(y, START_DAMPING):
                moved = np.where(is_drawn, moved, y) if only_drawn else moved
                if self.functions.is_defined(moved):
                    return moved
        raise QCQPError(
            "No point was found at which every atom is defined. Check the arguments of log, sqrt and the "
            "like against the variables' bounds, or give the variables values inside the domains."
        )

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
        if not len(self._booleans):
            competes = ~self._is_equality & (
                self.has_objective and not self.variant.hard and not self.is_convex
            )
            competes[len(self.side) :] = False
            return with_low_run(tau, competes, LOW_TOTAL / max(competes.sum(), 1), self.n)
        # The objective's slope is 1 over all variables together, so each one's share is smaller.
        shares = np.array(DOMAIN_PENALTIES) / np.sqrt(self.n)
        return [np.where(self.penalty_owner < 0, share, tau) for share in shares]

    def finish(self, x: Vector, budget: Budget) -> Vector:
        steps, booleans = Steps(self), self._booleans
        rounded = np.round(self.interior.clipped(x)[booleans])

        def assessed(y: Vector) -> Point:
            y = y.copy()
            y[booleans] = rounded
            return self.assess(y)

        best = last = assessed(x)
        if len(booleans) == self.n:
            return best.x
        if len(booleans):
            steps.fix(booleans, rounded)
            if not np.allclose(rounded, x[booleans], atol=RELATIVE_TOLERANCE) and not self.variant.hard:
                last = assessed(self._descended(steps, best.x, budget))
                best = last if last.better_than(best) else best
        for count in range(MAX_PROJECTIONS):
            # A large solver cannot be interrupted while it is set up, so none is begun in vain.
            is_hopeless = self.solve_seconds > max(budget.remaining, SLOW_SOLVE)
            if last.feasible or is_hopeless or (y := steps.project(last.x, budget)) is None:
                break
            previous, last = last, assessed(y)
            best = last if last.better_than(best) else best
            if count and last.violation > STALLED * previous.violation:
                break
        return best.x

    def assess(self, x: Vector) -> Point:
        return self.functions.assess(x)

    @np.errstate(all="ignore")
    def write(self, x: Vector) -> tuple[float, float]:
        point, constraints = x * self.unit + self.origin, self._constraints
        for variable, block in self._blocks:
            variable.save_value(block.value_in(point))
        roots = [self._problem.objective.expr, *(arg for row in constraints for arg in row.args)]
        values = iter(Tape(self._stand_ins, roots)(point))
        objective = float(np.real(next(values)).item())
        missed = [_largest_miss(row, [next(values) for _ in row.args]) for row in constraints]
        return objective, float(np.max([*missed, np.max(np.abs(x - self.interior.clipped(x)) * self.unit)]))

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
        return found and (found.problem, found.point)

    def solve_if_convex(self, budget: Budget) -> Answer | None:
        return (
            verdicts.solved(self._problem, self, budget) if self.is_convex and is_dcp(self._problem) else None
        )

    def proves_unbounded(self, point: Point, budget: Budget) -> bool:
        return False

    def _drawn(self, rng: Generator) -> Vector:
        """Uniform between near bounds, and otherwise normal, reflected at a bound."""
        lower, upper = self.interior.lower, self.interior.upper
        normal, is_boxed = rng.standard_normal(self.n), upper - lower <= WIDE
        y = np.where(normal < lower, 2 * np.maximum(lower, -WIDE) - normal, normal)
        y = np.where(y > upper, 2 * np.minimum(upper, WIDE) - y, y)
        y[is_boxed] = rng.uniform(lower[is_boxed], np.maximum(lower, upper)[is_boxed])
        return y

    def _inside(self, y: Vector) -> Vector:
        interior = self.interior
        if not interior.margin(y) >= 0:  # most domains are signs, and the centre has the right ones
            y = interior.clipped(np.where(interior.centre != 0, np.copysign(y, interior.centre), y))
        least = DRAWN_CLEARANCE * interior.depth * (1 - 1 / self.n)  # few entries are seldom near an edge
        return next((z for z in interior.inwards(y, START_DAMPING) if interior.margin(z) >= least), y)

    def _descended(self, steps: Steps, y: Vector, budget: Budget) -> Vector:
        tau = self.high_penalties
        schedule = Schedule(tau, np.full(len(tau), LARGEST_PENALTY), 2.0, ROUNDED_ITERATIONS, 1e-6)
        return [y, *penalty_ccp(steps, y, schedule, np.random.default_rng(0), budget)][-1]


def _largest_miss(row: cp.Constraint, args: list[Vector]) -> float:
    if not isinstance(row, ELEMENTWISE):
        return cone_miss(row, args)
    if not np.isfinite(missed_by(row, args)):
        return np.inf
    excess = args[0] - args[1] if len(args) == 2 else args[0]
    is_equality = isinstance(row, (cp.constraints.Equality, cp.Zero))
    residual = np.abs(excess) if is_equality else np.real(-excess if isinstance(row, cp.NonNeg) else excess)
    return float(np.max(residual, initial=0.0))
