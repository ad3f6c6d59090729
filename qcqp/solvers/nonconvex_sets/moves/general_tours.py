"""Tours with a quadratic objective or with side constraints: annealing over 2-opt and Or-opt moves."""

import numpy as np
from numpy.random import Generator

from qcqp.kernels import tour_annealing
from qcqp.kernels.tour_annealing import CHANGE_COUNT, CHANGE_SUM, Edges
from qcqp.model.best import Best
from qcqp.model.model import Model
from qcqp.model.moves import MoveState
from qcqp.runtime.arrays import Indices, Vector, max_by, owners
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.sets.tours import adjacency, tour_of
from qcqp.solvers.nonconvex_sets.moves.tours import TourSearch, new_tour

# Moves tried at one temperature, the most work that they may take, and the time of one unit.
TRIES, SLICE, SECONDS_PER_WORK = 4000, 2_000_000, 4.5e-9
# Temperatures, as shares of the mean change of the objective in a move. Every second cooling is only warm.
HOT, WARM, COLD = 0.25, 0.06, 0.005
# Slices of the first cooling, the growth of each next one, and the most for each city.
FIRST_COOLING, GROWTH, LONGEST_COOLING = 8, 1.5, 20
# After a slice a row's weight grows if it is violated, and else decays, within this factor of its first.
HEAVIER, LIGHTER, WEIGHT_RANGE = 1.5, 0.9, 1000.0
# One round in this many searches a linearised problem. That is far faster, and blind to curvature.
LINEAR_PERIOD = 6
# The largest relative change of a multiplier. Larger ones find its size sooner, and hit it less often.
MULTIPLIER_STEP = 0.7


class GeneralTourSearch:
    """For a model whose variables are the 0-1 edges, with `edge[i, j]` the one between two cities."""

    def __init__(self, model: Model, edge: Indices) -> None:
        self._model, self._edge = model.scaled, np.ascontiguousarray(edge)
        self._height = 1 / model.scaling.variable
        self._multipliers = np.zeros(model.m)
        self._cooling, self._slice, self._hot, self._rounds = FIRST_COOLING, 0, HOT, 0
        self._walk: _Walk | None = None

    def descend(self, z: Vector, rng: Generator, budget: Budget) -> Vector:
        walk, idle = _Walk(self._model, self._edge, self._height, z, rng), 0
        while idle * TRIES < 8 * self._edge.size and not budget.expired:  # most moves are then tried twice
            idle = 0 if walk.advance(0.0, rng) else idle + 1
        return walk.best_z

    def iterate(self, z: Vector, rng: Generator, budget: Budget, rounds: int) -> Vector:
        walk = self._walk = self._walk or _Walk(self._model, self._edge, self._height, z, rng)
        walk.offer(z)
        for _ in range(rounds):
            if budget.expired:
                break
            self._rounds += 1
            if self._rounds % LINEAR_PERIOD == 0:
                self._linearise(walk, rng, budget)
                continue
            walk.advance(self._hot * (COLD / self._hot) ** (self._slice / self._cooling), rng)
            self._slice += 1
            if self._slice > self._cooling:
                self._cooling = min(int(GROWTH * self._cooling), LONGEST_COOLING * len(self._edge))
                self._slice, self._hot = 0, WARM if self._hot == HOT else HOT
                walk.go_to(walk.best_z)
        return walk.best_z

    def _linearise(self, walk: "_Walk", rng: Generator, budget: Budget) -> None:
        """Offer a short tour for the Lagrangian's slopes, and take a subgradient step in the multipliers."""
        model, y = self._model, self._multipliers
        cost = np.append(y, 1.0) @ model.functions.jacobian(walk.best.point.x) * self._height
        z = TourSearch(cost[self._edge]).iterate(walk.best_z, rng, budget, 1)
        values = model.rows.values(walk.offer(z))
        steps = rng.uniform(0, MULTIPLIER_STEP) * (np.abs(y) + COLD * walk.unit / walk.row_steps)
        y = y + steps * np.where(values > model.hi, 1, np.where(values < model.lo, -1, -np.sign(y)))
        most = WEIGHT_RANGE * walk.unit / walk.row_steps
        self._multipliers = np.clip(y, -most * np.isfinite(model.lo), most * np.isfinite(model.hi))


class _Walk:
    """A tour and its move engine, with the best tour that it has seen."""

    def __init__(self, model: Model, edge: Indices, height: Vector, z: Vector, rng: Generator) -> None:
        self._model, self._edge, self._height = model, edge, height
        x, rows = self._point(z), model.rows
        self._tour = new_tour(tour_of(z))
        self.best, self._state = Best(model, x), MoveState(model, x, rng)
        self._edges = Edges(edge, height, np.zeros(6, np.int64), np.array([np.inf, np.inf, 0, 0]))
        steps = np.abs(rows.jacobian_entries(x)) * height[rows.support.indices]
        largest = max_by(owners(rows.support.indptr), steps, rows.count)
        self.row_steps, self._weights = np.where(largest > 0, largest, 1.0), np.ones(rows.count)

    @property
    def best_z(self) -> Vector:
        return (self.best.point.x / self._height)[self._edge].ravel()

    @property
    def unit(self) -> float:
        """The mean change of the objective in a move."""
        tally = self._edges.tally
        return float(tally[CHANGE_SUM] / tally[CHANGE_COUNT]) if tally[CHANGE_SUM] else 1.0

    def offer(self, z: Vector) -> Vector:
        return self.best.offer(self._point(z)).x

    def go_to(self, z: Vector) -> None:
        self._tour = new_tour(tour_of(z))
        self._state.jump(self._point(z))

    def advance(self, temperature: float, rng: Generator) -> bool:
        """One slice. Says whether it found a better tour."""
        state, before, record = self._state, self.best.point, self._tour.best.copy()
        state.arrays.weight[:-1] = self.unit * self._weights / self.row_steps
        allowance, work = temperature * self.unit * rng.standard_exponential(TRIES), state.work
        tour_annealing.anneal(state.layout, state.arrays, self._tour, self._edges, allowance, work + SLICE)
        CLOCK.charge(SECONDS_PER_WORK * (state.work - work + self._model.nonzeros))
        state.refresh()
        self._weights[state.violated] *= HEAVIER / LIGHTER
        self._weights = np.clip(LIGHTER * self._weights, 1 / WEIGHT_RANGE, WEIGHT_RANGE)
        if not np.array_equal(record, self._tour.best):
            self.offer(adjacency(self._tour.best).ravel())
        return self.best.point is not before

    def _point(self, z: Vector) -> Vector:
        x = np.zeros(self._model.n)
        x[self._edge.ravel()] = z
        return x * self._height
