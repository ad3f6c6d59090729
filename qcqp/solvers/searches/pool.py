"""Good points that differ from each other, and new starts made from them."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from qcqp.model.feasibility import Point
from qcqp.model.model import Model
from qcqp.model.sampling import random_point
from qcqp.runtime.arrays import Vector

# More members keep more variety, and spread the effort thinner.
CAPACITY = 12
# In scaled units, points that differ by less than this in every variable are the same local optimum.
SAME_POINT = 1e-3
# Each member is picked this many times as often as the next better one.
PREFERENCE = 0.7


class Pool:
    """Points of `model.working`, best first. Infeasible ones stay only until there is a feasible one."""

    def __init__(self, model: Model, on_best: Callable[[Point], None] = lambda _: None) -> None:
        self._model, self._on_best = model, on_best
        self.members: list[Point] = []
        self.hints: list[Vector] = []  # relaxed solutions and draws from them: good starts, seldom feasible
        self.horizon = math.inf  # the seconds that the whole run had left when this turn began, if known

    @property
    def best(self) -> Point | None:
        return self.members[0] if self.members else None

    @property
    def cutoff(self) -> float:
        """The objective to beat: infinite until a feasible point is known."""
        return self.members[0].objective if self.members and self.members[0].feasible else math.inf

    def offer(self, x: Vector) -> Point:
        """Keep a copy of x if it earns a place, and return its verdict either way."""
        working = self._model.working
        point = working.assess(working.domains.project(x))
        if self.admit(point):
            self._on_best(point)
        return point

    def admit(self, point: Point) -> bool:
        """Give a judged point its place, and say whether it is the new best."""
        members = self.members
        if point.violation == math.inf or len(members) == CAPACITY and not point.better_than(members[-1]):
            return False
        alike = [np.abs(other.x - point.x).max(initial=0.0) < SAME_POINT for other in members]
        if any(same and not point.better_than(other) for same, other in zip(alike, members)):
            return False
        kept = sorted(
            [other for same, other in zip(alike, members) if not same] + [point], key=lambda p: p.merit
        )
        self.members = [other for other in kept if other.feasible == kept[0].feasible][:CAPACITY]
        return kept[0] is point

    def fresh(self, rng: Generator) -> Vector:
        """A start that owes nothing to the members: an unused hint if there is one, or a random point."""
        if self.hints:
            return self.hints.pop()
        return random_point(self._model, rng) / self._model.scaling.variable

    def pick(self, rng: Generator) -> Vector:
        """A copy of a member, most often a good one. With none, a fresh start."""
        if not self.members:
            return self.fresh(rng)
        return self.members[(rng.geometric(1 - PREFERENCE) - 1) % len(self.members)].x.copy()

    def perturbed(self, rng: Generator, share: float) -> Vector:
        """A member with about this share of its variables, and at least one, drawn afresh."""
        x = self.pick(rng)
        redrawn = rng.random(len(x)) < share
        redrawn[rng.integers(len(x))] = True
        return np.where(redrawn, self.fresh(rng), x)

    def recombined(self, rng: Generator) -> Vector:
        """A child of two members, which keeps what they agree on. Of the rest, each gives a random part."""
        if len(self.members) < 2:
            return self.perturbed(rng, 0.1)
        one, other = (self.members[k].x for k in rng.choice(len(self.members), 2, replace=False))
        return np.where(rng.random(len(one)) < 0.5, one, other)
