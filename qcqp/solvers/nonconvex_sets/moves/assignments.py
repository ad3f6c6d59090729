"""One assignment with a quadratic objective: all swaps, by the assignment search."""

import math

import numpy as np
from numpy.random import Generator

from qcqp.improve.engines.assignment_search import AssignmentSearch, nearest_order
from qcqp.model.model import Model
from qcqp.model.structure import Assignment
from qcqp.model.structure.assignment_costs import AssignmentCosts, can_multiply_out
from qcqp.runtime.arrays import Indices, Vector
from qcqp.runtime.budget import Budget

# Tabu walks in a round. Later walks are long, so a round also ends after one slice of the search.
WALKS_PER_ROUND = 0.5


def swap_search(model: Model, entry: Indices) -> "SwapSearch | None":
    """For the model's variable of each entry of the matrix. Rows may only forbid or force entries."""
    domains, (m, n) = model.domains, entry.shape
    if len(model.working_rows) or not can_multiply_out(model.objective):
        return None
    by_worker = entry if m < n else entry.T
    is_allowed, is_forced = domains.project(np.ones(model.n)) == 1, domains.project(np.zeros(model.n)) != 0
    is_open = is_allowed[by_worker] & (
        is_forced[by_worker] | ~is_forced[by_worker].any(axis=1, keepdims=True)
    )
    if nearest_order(np.zeros(is_open.shape), np.where(is_open, 0.0, np.inf)) is None:
        return None
    worker, task = np.nonzero(np.ones(by_worker.shape))
    costs = AssignmentCosts(model.objective, Assignment(by_worker.ravel(), worker, task))
    return SwapSearch(costs, np.where(is_open, costs.linear(np.zeros(model.n)), np.inf), entry.ravel("F"))


class SwapSearch:
    def __init__(self, costs: AssignmentCosts, linear: Vector, columns: Indices) -> None:
        self._costs, self._linear, self._columns = costs, linear, columns
        self._search = AssignmentSearch(costs.pairs, linear)
        self._is_linear = not costs.pairs.flow.size and not costs.pairs.cost.size
        self._last: Vector | None = None

    def descend(self, z: Vector, rng: Generator, budget: Budget) -> Vector:
        return self._flat(self._search.descend(self._order(z), budget))

    def iterate(self, z: Vector, rng: Generator, budget: Budget, rounds: int) -> Vector:
        search = self._search
        if self._last is None or not np.array_equal(z, self._last):
            search.adopt(self._order(z))
        end = search.walks + math.ceil(WALKS_PER_ROUND * rounds)
        for _ in range(rounds):
            if budget.expired or search.walks >= end:
                break
            search.advance(rng)
        self._last = z if search.best is None else self._flat(search.best.order)
        return self._last.copy()

    def _order(self, z: Vector) -> Indices:
        """The allowed assignment nearest z. Where the objective is linear, the best one costs no more."""
        x = np.zeros(len(z))
        x[self._columns] = z
        order = nearest_order(-self._linear if self._is_linear else self._costs.shares(x), self._linear)
        assert order is not None
        return order

    def _flat(self, order: Indices) -> Vector:
        return self._costs.point(order, np.zeros(len(self._columns)))[self._columns]
