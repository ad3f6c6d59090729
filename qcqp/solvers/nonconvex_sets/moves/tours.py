"""Tours with a linear objective: iterated 2-opt and Or-opt."""

import numpy as np
from numpy.random import Generator

from qcqp.kernels import tours
from qcqp.kernels.tours import BEST, NOW, Tour
from qcqp.model.intervals import value_ranges
from qcqp.model.model import Model
from qcqp.runtime.arrays import Indices, Matrix, Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.sets.tours import adjacency, tour_of

# A city is joined only to this many of its nearest. More find rare moves, and slow every look.
NEAR = 10
# Looks at a city between looks at the clock, and the time of one.
SLICE_LOOKS, SECONDS_PER_LOOK = 10_000, 3e-7
KICKS_PER_ROUND = 200
# The mean worsening that a kick may keep, in spreads of a city's near costs. Rounds take these in turn.
TEMPERATURES = 0.6, 0.4, 0.25, 0.15, 0.1, 0.05, 0.02, 0.0
# A change below this share of the largest cost is rounding.
NOISE = 1e-13


def edge_costs(model: Model, edge: Indices) -> Matrix | None:
    """Symmetric costs that say all that a model of 0-1 edges does, if there are any.

    An edge that the rows forbid or force costs more, or less, than any change of tour could make up for.
    """
    box = model.box
    if not model.objective.is_affine.all() or box.infeasible:
        return None
    if model.m:
        low, high = value_ranges(model.rows, model.declared.build(model.n, box.lower, box.upper))
        room = model.tolerances(box.lower)
        if (low < model.lo - room).any() or (high > model.hi + room).any():
            return None
    cost = model.objective.linear.toarray()[0]
    is_free = box.lower < box.upper
    if is_free.any():
        cost = cost - cost[is_free].min()
    penalty = 2 * len(edge) * (cost[is_free].max(initial=0.0) or 1.0)
    return np.where(is_free, cost, np.where(box.lower > 0, -penalty, penalty))[edge]


class TourSearch:
    def __init__(self, cost: Matrix) -> None:
        self._cost, n = np.ascontiguousarray(cost), len(cost)
        apart = np.where(np.eye(n, dtype=bool), np.inf, cost)
        self._near = np.ascontiguousarray(np.argsort(apart, axis=1)[:, : min(NEAR, n - 1)])
        self._noise = NOISE * float(np.abs(cost).max())
        # The median ignores the leaps to forced and forbidden edges.
        gaps = np.diff(np.take_along_axis(cost, self._near, 1))
        gaps = gaps[gaps > self._noise]
        self._spread = NEAR * float(np.median(gaps)) if len(gaps) else 0.0
        self._tour, self._rounds = new_tour(np.arange(n)), 0
        self._last: Vector | None = None

    def descend(self, z: Vector, rng: Generator, budget: Budget) -> Vector:
        return adjacency(self._descended(z, rng, budget).order).ravel()

    def iterate(self, z: Vector, rng: Generator, budget: Budget, rounds: int) -> Vector:
        if self._last is None or not np.array_equal(z, self._last):  # or the walk goes on where it was
            self._tour, self._rounds = self._descended(z, rng, budget), int(rng.integers(len(TEMPERATURES)))
        for _ in range(rounds):
            if budget.expired:
                break
            temperature = self._spread * TEMPERATURES[self._rounds % len(TEMPERATURES)]
            allowance = temperature * rng.standard_exponential(KICKS_PER_ROUND)
            draws = rng.random((KICKS_PER_ROUND, 3))
            CLOCK.charge(
                SECONDS_PER_LOOK
                * tours.kick(self._cost, self._near, self._tour, self._noise, draws, allowance)
            )
            self._rounds += 1
        self._last = adjacency(self._tour.best).ravel()
        return self._last.copy()

    def _descended(self, z: Vector, rng: Generator, budget: Budget) -> Tour:
        """Sweeps repeat, since a reversal opens moves for cities that it does not wake."""
        tour, n = new_tour(tour_of(z)), len(self._cost)
        tour.lengths[NOW] = self._cost[tour.order, np.roll(tour.order, 1)].sum()
        while tour.lengths[NOW] < tour.lengths[BEST] and not budget.expired:
            tour.lengths[:] = tour.lengths[NOW]
            tour.awake[:n], tour.awake[n], tour.is_awake[:] = rng.permutation(n), n, 1
            while tour.awake[n] and not budget.expired:
                looks = tours.descend(self._cost, self._near, tour, self._noise, SLICE_LOOKS)
                CLOCK.charge(SECONDS_PER_LOOK * looks)
        tour.kept[:] = tour.best[:] = tour.order
        tour.lengths[:] = tour.lengths[NOW]
        return tour


def new_tour(order: Indices) -> Tour:
    n = len(order)
    awake, is_awake = np.zeros(n + 1, np.int64), np.zeros(n, np.int64)
    return Tour(
        order.copy(), np.argsort(order), awake, is_awake, order.copy(), order.copy(), np.full(3, np.inf)
    )
