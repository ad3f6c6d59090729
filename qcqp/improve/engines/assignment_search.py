"""Swaps on a quadratic function of an assignment: a descent, and a memetic search around tabu walks.

An order lists the task of each worker, and then the tasks that are left over. `AssignmentCosts` gives the
costs of a model's function, and turns orders into points.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.optimize import linear_sum_assignment

from qcqp.kernels.assignment import PairCosts, Walk, begin, take_steps
from qcqp.runtime.arrays import Indices, Matrix
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK

# More members explore more, and take longer to agree.
POPULATION = 10
# Steps of a walk for each worker. They double with each population: structured costs want many short walks,
# and random ones few long ones.
FIRST_WALK, LONGEST_WALK = 4, 512
# A population is spent once this many children in a row have not beaten its best member.
STALL = 40
# Each walk draws its longest tabu tenure from this range, times the number of tasks.
TENURES = 0.5, 6.0
# A child this near to a member, as a share of the workers, competes with that member alone.
NICHE = 0.15
# Differences below this share of the table's entries are rounding.
NOISE = 1e-11
# Seconds: of a slice, of a step for each entry of the table and each listed cost, and of starting a walk.
SLICE, PER_ENTRY, PER_LISTED, PER_WALK = 0.01, 1.2e-9, 2e-9, 1e-4


class Member(NamedTuple):
    cost: float  # without the function's constant
    order: Indices


def nearest_order(shares: Matrix, linear: Matrix) -> Indices | None:
    """The assignment with the largest sum of shares among those of finite cost. None if there is none."""
    try:
        taken = linear_sum_assignment(np.where(np.isfinite(linear), -shares, np.inf))[1]
    except ValueError:
        return None
    is_left = np.ones(shares.shape[1], bool)
    is_left[taken] = False
    return np.concatenate([taken, np.flatnonzero(is_left)]).astype(np.int64)


class AssignmentSearch:
    """One for each thread. `linear` is workers by tasks, and must allow some assignment a finite cost."""

    def __init__(self, pairs: PairCosts, linear: Matrix) -> None:
        self._pairs, self._linear = pairs, linear
        self._workers, self._tasks = linear.shape
        listed = 4 * len(pairs.cost) / linear.size + 40 * self._workers * bool(len(pairs.cost))
        self._step_seconds = PER_ENTRY * (100 + linear.size * (1 + len(pairs.flow) / 4)) + PER_LISTED * listed
        self._starts: list[Indices] = []
        self._evolution: Iterator[None] | None = None
        self.best: Member | None = None
        self.walks = 0

    def descend(self, order: Indices, budget: Budget) -> Indices:
        """The local optimum that the best swaps lead to."""
        (walk, noise), count = self._begin(order), self._slice
        while not budget.expired:
            done = take_steps(self._pairs, walk, 0, count, 0.0, noise, 0)
            CLOCK.charge(done * self._step_seconds)
            if done < count:
                break
        return walk.order

    def adopt(self, order: Indices) -> None:
        """Start a coming walk here."""
        self._starts.append(order)

    def advance(self, rng: Generator) -> bool:
        """Search for one short slice, and say whether `best` has changed."""
        before, self._rng = self.best, rng
        self._evolution = self._evolution or self._evolve()
        next(self._evolution)
        return self.best is not before

    def iterate(self, order: Indices, rng: Generator, budget: Budget, walks: float) -> Indices:
        """Go on for this many walks, one of them from `order`. Returns the best order of all calls."""
        if self.best is None or not np.array_equal(order, self.best.order):
            self.adopt(order)
        end = self.walks + walks
        while self.walks < end and not budget.expired:
            self.advance(rng)
        return order if self.best is None else self.best.order.copy()

    @property
    def _slice(self) -> int:
        return max(1, int(SLICE / self._step_seconds))

    def _evolve(self) -> Iterator[None]:
        length = FIRST_WALK
        while True:
            members: list[Member] = []
            stalled = 0
            while stalled < STALL:
                start = self._starts.pop() if self._starts else self._child(members)
                found: list[Member] = []
                yield from self._walk(start, length * self._workers, found)
                stalled = stalled + 1 if members and found[0].cost >= members[0].cost else 0
                members = self._survivors(members, found[0])
            length = min(2 * length, LONGEST_WALK)

    def _child(self, members: list[Member]) -> Indices:
        """Random until the population is full. Then it keeps what two parents share, and much of the rest."""
        shares, everyone = self._rng.random(self._linear.shape), np.arange(self._workers)
        if len(members) == POPULATION:
            for k in self._rng.choice(POPULATION, 2, replace=False):
                shares[everyone, members[k].order[: self._workers]] += 2 * self._rng.random(self._workers)
        order = nearest_order(shares, self._linear)
        assert order is not None
        return order

    def _survivors(self, members: list[Member], child: Member) -> list[Member]:
        own = child.order[: self._workers]
        apart = [np.count_nonzero(member.order[: self._workers] != own) for member in members]
        if members and min(apart) <= NICHE * self._workers:
            rival = int(np.argmin(apart))
            if members[rival].cost <= child.cost:
                return members
            members = members[:rival] + members[rival + 1 :]
        return sorted([*members, child], key=lambda member: member.cost)[:POPULATION]

    def _walk(self, start: Indices, steps: int, found: list[Member]) -> Iterator[None]:
        """A tabu walk in slices, which leaves its best in `found`."""
        walk, noise = self._begin(start)
        tenure = self._tasks * float(np.exp(self._rng.uniform(*np.log(TENURES))))
        for first in range(0, steps, self._slice):
            last = min(first + self._slice, steps)
            take_steps(self._pairs, walk, first, last, tenure, noise, int(self._rng.integers(2**63)))
            CLOCK.charge((last - first) * self._step_seconds)
            found[:] = [Member(float(walk.values[1]), walk.best_order.copy())]
            if self.best is None or found[0].cost < self.best.cost - noise:
                self.best = found[0]
            self.walks += last == steps
            yield

    def _begin(self, order: Indices) -> tuple[Walk, float]:
        """A walk that stands at this order, and the size of its rounding errors."""
        pairs, workers = self._pairs, self._workers
        order = np.array(order, np.int64)
        taken = np.arange(workers), order[:workers]
        table = self._linear + (pairs.flow.transpose(0, 2, 1) @ pairs.distance[:, taken[1]]).sum(axis=0)
        walk = Walk(
            order,
            order.copy(),
            np.ascontiguousarray(table),
            np.zeros((workers, workers)),
            np.zeros(table.shape, np.int64),
            np.zeros(2),
            np.zeros(self._tasks),
        )
        begin(pairs, walk)
        walk.values[:] = (walk.table[taken] + self._linear[taken]).sum() / 2
        CLOCK.charge(PER_WALK + workers * self._step_seconds / 4)
        return walk, NOISE * float(np.abs(walk.table[taken]).sum())
