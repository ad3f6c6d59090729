"""Simulated annealing for unconstrained problems whose variables take two values.

Each cycle cools 32 replicas from random starts, and then, a few times, 32 warmed copies of the best point.
After each cooling the best point takes from each replica every connected set of differing variables that
improves it, and descends. Cycles grow longer.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from qcqp.kernels.flips import NOISE_BITS, REPLICAS, Spins, Words, fuse, sweep
from qcqp.model.model import Model
from qcqp.model.structure.spins import SpinModel, is_spin_problem
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK

# The range of temperatures, in typical fields. Sweeps that are hotter or colder decide little.
HOT, COLD = 0.55, 0.065
# Copies of the best point are warmed to each of these in turn. Warmer ones differ in larger sets.
REHEATS = 0.28, 0.22, 0.2, 0.17
# The end is also cold enough that the cheapest uphill flips of a local minimum cost this many temperatures.
FROZEN, CHEAPEST_SHARE = 8.0, 0.05
# Faster growth wastes less on short cycles, and leaves longer waits between results.
FIRST_SWEEPS, GROWTH = 32, 3
# A cooling aims to end within this share of the time that is left.
SAFE_SHARE = 0.9
DESCENT_SWEEPS = 50
# Estimated seconds of a visit and of a coupling in a sweep, the sweeps that one fusion costs, and a slice.
VISIT_SECONDS, COUPLING_SECONDS, FUSION_SWEEPS, SLICE_SECONDS = 2e-9, 6e-10, 5, 0.004
# `anneal_flips` ends after this many cycles without gain, or, with no deadline, before a cycle this long.
PATIENCE, LONGEST_SECONDS = 4, 1.0


def suits(model: Model) -> bool:
    return model.derived(is_spin_problem)


def anneal_flips(model: Model, x: Vector, rng: Generator, budget: Budget) -> Vector:
    """A point at least as good as the nearest to x, for a model that `suits`."""
    unit = model.scaling.variable
    annealer = FlipAnnealer(model, x / unit, rng)
    longest = LONGEST_SECONDS if budget.deadline == math.inf else math.inf
    while annealer.idle_cycles <= PATIENCE and annealer.cycle_seconds <= longest and not budget.expired:
        annealer.advance(budget.remaining)
    return annealer.point * unit


class FlipAnnealer:
    """A run that can be taken up again after any slice of work. Its points are those of `model.working`."""

    def __init__(self, model: Model, start: Vector, rng: Generator) -> None:
        self._model, self._rng = model.derived(SpinModel.of), rng
        self._best = self._model.spins(start)
        self._noise = rng.standard_exponential(2**NOISE_BITS + REPLICAS, np.float32)
        self._queue = np.empty(self._model.n + 1, np.uint32)
        couplings = len(self._model.couplings.weight)
        self._sweep_seconds = VISIT_SECONDS * self._model.n + COUPLING_SECONDS * couplings
        self._slice = math.ceil(SLICE_SECONDS / max(self._sweep_seconds, 1e-6))
        self._began, self._work, self._seconds_left = CLOCK.now(), 0, math.inf
        self._steps = self._cycles()
        self.moves = 0  # flips tried, over all replicas
        self.idle_cycles = 0  # begun since the last gain
        self.cycle_seconds = 0.0  # an estimate for the current cycle, from counts

    @property
    def point(self) -> Vector:
        return self._model.point(self._best)

    def advance(self, seconds_left: float) -> bool:
        """Do a slice of work, cooling fast enough to end in time. Say if `point` is worth a new look."""
        self._seconds_left = seconds_left
        return next(self._steps)

    def adopt(self, y: Vector) -> None:
        """Take whatever is better in a point found elsewhere."""
        self._fuse(self._model.spins(y))

    def _cycles(self) -> Iterator[bool]:
        """The fresh cooling has `sweeps`, and the reheats together as many."""
        yield from self._polish()
        typical, cold = self._temperature_scale()
        sweeps, longest = float(FIRST_SWEEPS), 0.0
        while True:
            self.idle_cycles += 1
            reheats = longest > REPLICAS * FUSION_SWEEPS  # or fusing would take most of their time
            # With too little time left for a fresh start to compete, only the reheats run, if there are any.
            if 2 * sweeps > longest or not reheats:
                words = self._rng.integers(2**REPLICAS, size=self._model.n, dtype=np.uint32)
                yield from self._anneal(words, HOT * typical, cold, sweeps)
            if reheats:
                for warm in REHEATS:
                    words = self._best.astype(np.uint32) * np.uint32(2**REPLICAS - 1)
                    yield from self._anneal(words, warm * typical, cold, sweeps / len(REHEATS))
            longest = max(longest, sweeps)
            sweeps, affordable = GROWTH * longest, self._affordable_sweeps() / 2
            if affordable < (1 + GROWTH) * sweeps:  # two more cycles do not fit
                sweeps = affordable
            self.cycle_seconds = 2 * sweeps * self._sweep_seconds

    def _anneal(self, words: Words, hot: float, cold: float, sweeps: float) -> Iterator[bool]:
        yield from self._cool(words, hot, cold, sweeps)
        yield from self._descend(words)
        for replica in range(REPLICAS):
            self._fuse((words >> replica & 1).astype(np.int8))
            yield False
        yield from self._polish()

    def _temperature_scale(self) -> tuple[float, float]:
        """The typical field, and the last temperature."""
        deviations, costs = self._model.field_deviations(), self._model.flip_costs(self._best)
        typical = deviations[deviations > 0].mean() if deviations.any() else 1.0
        cheapest = np.quantile(costs[costs > 0], CHEAPEST_SHARE) if (costs > 0).any() else math.inf
        return typical, min(COLD * typical, float(cheapest) / FROZEN)

    def _cool(self, words: Words, hot: float, cold: float, sweeps: float) -> Iterator[bool]:
        """Geometric cooling, which speeds up if time runs short."""
        progress = 0.0
        while progress < 1:
            left = max(1, round(min((1 - progress) * sweeps, self._affordable_sweeps())))
            stages = progress + (1 - progress) * (np.arange(1, min(left, self._slice) + 1) / left)
            self._sweep(words, hot * (cold / hot) ** stages)
            progress = 1.0 if left <= self._slice else stages[-1]
            yield False

    def _affordable_sweeps(self) -> float:
        """At the pace so far, which counts the time that went to others. Room is left for the fusions."""
        pace = max((CLOCK.now() - self._began) / max(self._work, 1), 1e-12)
        sweeps = SAFE_SHARE * self._seconds_left / pace
        return max(sweeps - REPLICAS * FUSION_SWEEPS, sweeps / 2)

    def _descend(self, words: Words) -> Iterator[bool]:
        count = min(self._slice, DESCENT_SWEEPS)
        for _ in range(DESCENT_SWEEPS // count):
            before = words.copy()
            if self._sweep(words, np.zeros(count)) < count or np.array_equal(before, words):
                return
            yield False

    def _polish(self) -> Iterator[bool]:
        words = self._best.astype(np.uint32)
        yield from self._descend(words)
        self._fuse((words & 1).astype(np.int8))
        yield True

    def _sweep(self, words: Words, temperatures: Vector) -> int:
        done = sweep(self._model.couplings, words, temperatures, self._noise, int(self._rng.integers(2**63)))
        self.moves += done * REPLICAS * self._model.n
        self._count(done)
        return done

    def _fuse(self, other: Spins) -> None:
        """With the point and then with its mirror image, which is as good where there is no linear term."""
        self._count(FUSION_SWEEPS)
        for image in other, 1 - other:
            if fuse(self._model.couplings, self._best, self._best ^ image, self._queue) < 0:
                self.idle_cycles = 0

    def _count(self, sweeps: int) -> None:
        self._work += sweeps
        CLOCK.charge(sweeps * self._sweep_seconds)
