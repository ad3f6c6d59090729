"""What the procedure needs of a problem, whichever way it is linearised."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import cvxpy as cp
import numpy as np
from numpy.random import Generator

from qcqp.frontend.misses import Miss
from qcqp.improve.convex_concave.penalty_loop import Convexification
from qcqp.model.feasibility import Point
from qcqp.model.wording import Sense
from qcqp.runtime.arrays import Indices, Mask, Vector
from qcqp.runtime.budget import Budget

# Setting up may go on for this many seconds after the time limit, so that a small problem gets a point.
SET_UP_GRACE = 0.4
# A run from a low penalty violates most rows at first, which defeats cutting planes. So it needs few rows,
# by either measure.
FEW_ROWS, ROWS_PER_VARIABLE = 300, 5


class OutOfTime(Exception):
    """The time limit passed while the problem was being set up."""


def require_time(budget: Budget) -> None:
    if Budget(budget.deadline + SET_UP_GRACE).expired:
        raise OutOfTime


@dataclass(frozen=True)
class Variant:
    """The choices that shape the convex subproblem."""

    soft_convex: bool = False  # convex constraints get slacks too
    hard: bool = False  # basic CCP: no slacks at all, so the start must be feasible
    cutting: str | None = "auto"  # "auto", "violated", "largest", or None for all rows
    cuts: int | None = None  # the rows that "largest" keeps
    solver: str | None = None
    split: str | None = None


class Answer(NamedTuple):
    """In the user's terms. Unless the status is "infeasible" or "unbounded", the variables hold the point."""

    status: str
    objective: float = math.nan
    violation: float = math.nan
    x: Vector = np.zeros(0)
    bound: float | None = None  # only a certified one
    has_duals: bool = False  # whether the constraints' duals were set for this point
    misses: Sequence[Miss] = ()
    ran_off: bool = False  # towards infinity


def with_low_run(tau: Vector, is_inequality: Mask, low: float, n: int) -> list[Vector]:
    """Competing inequalities also get a run in which the objective picks the basin, and not the start."""
    if 1 < np.count_nonzero(is_inequality) <= max(FEW_ROWS, ROWS_PER_VARIABLE * n):
        return [np.where(is_inequality, low, tau), tau]
    return [tau]


def is_dcp(problem: cp.Problem) -> bool:
    try:
        return bool(problem.is_dcp())
    except RecursionError:
        return False


class Restartable(Convexification, Protocol):
    def reset(self) -> None:
        """Forget the last start, so that the next one does not depend on it."""


class DcProblem(Protocol):
    """A difference-of-convex problem in a flat point of its own. It pickles, and threads share it."""

    n: int
    unit: Vector  # a point times this, plus the origin, is in the user's terms
    origin: Vector
    sense: Sense
    is_quick: bool  # whether every step is so short that Ctrl-C can wait for its end
    has_objective: bool  # without one, no feasible point is better than another
    penalty_units: Vector  # what a user's penalty of 1 is, for each penalty

    @property
    def penalty_owner(self) -> Indices:
        """The index of the user's constraint for each penalty; -1 if there is none."""

    def given(self) -> Vector | None:
        """The variables' values, with NaN where there is none. None if no variable has one."""

    def random_start(self, rng: Generator, given: Vector | None) -> Vector:
        """`given` with its NaNs drawn at random, inside all domains, and off kinks and zero."""

    def first_anchor(self, x: Vector, is_feasible: bool, rng: Generator) -> Vector:
        """Where the penalty loop begins for this start."""

    def convexification(self) -> Restartable:
        """A new one. Each thread keeps its own for all its starts."""

    def first_penalties(self) -> list[Vector]:
        """One for each run from a start."""

    def finish(self, x: Vector, budget: Budget) -> Vector:
        """A point near x that is fully feasible, if one can be found."""

    def assess(self, x: Vector) -> Point:
        """The verdict on x, with the minimised objective."""

    def write(self, point: Point) -> tuple[float, float]:
        """Give the variables this point. Returns the user's own objective and violation."""

    def misses(self, x: Vector) -> list[Miss]:
        """What the point that was written fails, worst first."""

    def second_start(self, start: Point, end: Point) -> Vector | None:
        """Where to begin again, if the run stalled because its start lay far beyond the units."""

    def rescaled(self, point: Point, is_at_rest: bool, budget: Budget) -> "tuple[DcProblem, Point] | None":
        """The problem in other units and a point in them, if the solution lies at a scale that these hide."""

    def solve_if_convex(self, budget: Budget) -> Answer | None:
        """None, with the variables untouched, unless the problem is convex and its solution is proved."""

    def proves_unbounded(self, point: Point, budget: Budget) -> bool:
        """Whether a ray from this point proves it."""
