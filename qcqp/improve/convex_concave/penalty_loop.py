"""The loop of the penalty convex-concave procedure, apart from any one way to convexify."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from qcqp.runtime.arrays import Mask, Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK

# Changes in the merit below this are the subproblem solver's noise. Functions are scaled to about 1.
NOISE = 1e-10
# Violations below this are left to the final projection.
SETTLED = 1e-7
# The random move, relative to the point's size, that takes the anchor off a symmetric point.
NUDGE = 0.1
# The penalty's growth when the iterates rest at an infeasible point, or flee the feasible set.
JUMP = 4.0
# A step that multiplies the point's size by more than this, and its violation too, is fleeing.
FLIGHT = 30.0
# At this multiple of its first size the point is taken to be on its way to infinity.
HORIZON = 1e7
# Iterates that end at this multiple of the start's size are said to run off to infinity.
RUNAWAY = HORIZON / 10
# Under a time limit the penalty grows fast enough to rise by this factor before the end.
CLIMB = 1e3


class Iterate(NamedTuple):
    x: Vector
    objective: float
    violations: Vector  # of the penalised constraints

    def merit(self, tau: Vector) -> float:
        return self.objective + float(tau @ self.violations)


class Convexification(Protocol):
    """A difference-of-convex problem, in units where its variables and functions are near 1."""

    def measure(self, x: Vector) -> Iterate:
        """The true functions at x."""

    def minimise(self, anchor: Vector, tau: Vector, budget: Budget) -> Vector | None:
        """The solution of the penalised problem with its concave parts linearised at the anchor."""

    def linearisation_error(self, step: Vector) -> Vector | float:
        """How much of each violation a step of this length causes by itself, whatever the penalty."""


class Schedule(NamedTuple):
    """One penalty for each penalised constraint, and when to stop."""

    tau: Vector
    tau_max: Vector
    mu: float
    num_iters: int
    tol: float
    extrapolate: bool = True  # without slacks, only a feasible anchor is sure to leave a feasible subproblem


class _Penalties:
    """The penalties as they rise."""

    def __init__(self, schedule: Schedule, budget: Budget) -> None:
        self.tau, self._schedule, self._budget = schedule.tau, schedule, budget
        self._started, self._climb_left = CLOCK.now(), CLIMB

    @property
    def can_rise(self) -> Mask:
        return self.tau < self._schedule.tau_max

    def multiply(self, growth: Vector | float) -> None:
        self.tau = np.minimum(growth * self.tau, self._schedule.tau_max)

    def increase(self, violated: Mask, rests: bool, iterations: int) -> None:
        """Violated constraints gain on the others, which can tip the point out of an infeasible minimum."""
        steps_left = self._budget.remaining * iterations / max(CLOCK.now() - self._started, 1e-9)
        growth = max(self._schedule.mu, self._climb_left ** (1 / max(steps_left - 2, 1)))
        self._climb_left = max(self._climb_left / growth, 1.0)
        self.multiply(np.where(violated, max(growth, JUMP) if rests else growth, np.sqrt(growth)))


def penalty_ccp(
    problem: Convexification,
    x: Vector,
    schedule: Schedule,
    rng: Generator,
    budget: Budget,
    line_search: Callable[[Vector, Vector], Vector] | None = None,
    reach: float = HORIZON,
) -> Iterator[Vector]:
    """The iterates of Algorithm 4.2 of Park and Boyd, with an extrapolated anchor.

    The convexified functions lie above the true ones wherever the anchor is, so extrapolation is safe: a
    step that raises the merit is dropped, and the next one starts from the iterate itself. With no
    penalised constraint and no extrapolation this is the basic procedure, Algorithm 1.1 of Lipp and Boyd.
    `line_search` may lengthen the step from an iterate to the subproblem's solution. The run ends at
    `reach` times the size of its start.
    """
    penalties, point, horizon = _Penalties(schedule, budget), problem.measure(x), reach * _size(x)
    anchor, streak, must_accept = x, 0, True  # the start may miss the constraints that are not penalised
    for k in range(schedule.num_iters):
        solution = None if budget.expired else problem.minimise(anchor, penalties.tau, budget)
        if solution is None:
            if budget.expired or anchor is point.x:
                return
            anchor, streak = point.x, 0  # a moved anchor may leave a domain, or no feasible subproblem
            continue
        new = problem.measure(solution if line_search is None else line_search(point.x, solution))
        if _flees(point, new) and penalties.can_rise.any():
            penalties.multiply(JUMP)
            continue
        gain = point.merit(penalties.tau) - new.merit(penalties.tau)
        rests = abs(gain) <= schedule.tol * abs(new.objective) + NOISE
        if gain < 0 and not must_accept:
            if not rests and anchor is not point.x:
                anchor, streak = point.x, 0
                continue
            new, rests = point, True
        previous, point = point, new
        yield point.x

        # With the concave parts' own error left out, an equality is not pinned while the point moves on it.
        violated = point.violations > SETTLED
        if unfinished := bool(violated.any()):
            violated = point.violations > problem.linearisation_error(point.x - anchor) + SETTLED
            unfinished = bool((violated & penalties.can_rise).any())
        if _size(point.x) > horizon or (rests and not unfinished and k > 0):
            return
        if unfinished:
            penalties.increase(violated, rests, k + 1)
        if rests:
            anchor = nudged(point.x, rng)
        elif streak and schedule.extrapolate:
            anchor = point.x + streak / (streak + 3) * (point.x - previous.x)
        else:
            anchor = point.x
        streak, must_accept = 0 if rests else streak + 1, rests and unfinished


def nudged(x: Vector, rng: Generator) -> Vector:
    """A point near x. At zero, or midway between two values, a concave part has no slope to follow."""
    return x + NUDGE * rng.standard_normal(len(x))


def _flees(point: Iterate, new: Iterate) -> bool:
    """Whether the penalty is too weak to keep the subproblem bounded."""
    missed = new.violations.sum()
    worse = missed > FLIGHT and missed > FLIGHT * (point.violations.sum() + 1)
    return bool(worse and _size(new.x) > FLIGHT * _size(point.x))


def _size(x: Vector) -> float:
    return float(np.abs(x).max(initial=1.0))
