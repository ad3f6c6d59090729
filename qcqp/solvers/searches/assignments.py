"""Swaps within each block of variables that assigns tasks to workers."""

from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator

from qcqp.improve.engines.assignment_search import AssignmentSearch, nearest_order
from qcqp.model.feasibility import Point
from qcqp.model.model import Model
from qcqp.model.structure import Assignment, Counts, find_assignments, find_counts
from qcqp.model.structure.assignment_costs import AssignmentCosts, can_multiply_out
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.solvers.searches.pool import Pool

# The affinity where only the objective ties a block to the rest, and where rows do, which swaps ignore.
FREE, TIED = 1.0, 0.1
# The walks that a block gets before the next one's turn.
WALKS = 12
# Each block's set-up passes over the whole objective, so only this many of the largest are searched.
MOST_BLOCKS = 16
# A step passes over a dense table of workers by tasks, however few of their pairs are allowed.
LARGEST_TABLE = 1_000_000
# Judging a point takes about this long for each nonzero, and may take this share of the time.
JUDGING, JUDGING_SHARE = 3e-8, 0.1


class _Blocks(NamedTuple):
    counts: Counts
    blocks: list[Assignment]
    is_free: bool  # no row holds their variables but the assignments' own


def _find_blocks(model: Model) -> _Blocks:
    counts = find_counts(_with_fixed_as_constants(model))
    blocks = [
        b for b in find_assignments(counts) if (b.worker.max() + 1) * (b.task.max() + 1) <= LARGEST_TABLE
    ]
    blocks = sorted(blocks, key=lambda block: -len(block.variables))[:MOST_BLOCKS]
    if not blocks or not can_multiply_out(model.objective):
        return _Blocks(counts, [], False)
    held = np.concatenate([block.variables for block in blocks])
    groups = np.bincount(counts.members.indices, minlength=model.n)
    is_free = not counts.uncounted[held].any() and (groups[held] == 2).all()
    return _Blocks(counts, blocks, bool(is_free and all(_needs_only_workers(counts, b) for b in blocks)))


def _with_fixed_as_constants(model: Model) -> Model:
    """For its rows alone. The presolve leaves fixed variables in where it is short of time."""
    box, rows = model.box, model.rows
    is_fixed = box.lower == box.upper
    if not is_fixed.any():
        return model
    linear = rows.linear.copy()
    linear.data[is_fixed[linear.indices]] = 0.0
    linear.eliminate_zeros()
    constant = rows.constant + rows.linear @ np.where(is_fixed, box.lower, 0.0)
    return replace(model, rows=replace(rows, linear=linear, constant=constant))


def _needs_only_workers(counts: Counts, block: Assignment) -> bool:
    """Whether no task insists on a worker, or else there are as many workers as tasks."""
    inside = np.zeros(counts.members.shape[1])
    inside[block.variables] = 1.0
    needy = np.count_nonzero((counts.members @ inside > 0) & (counts.least > 0))
    return bool(block.worker.max() == block.task.max() or needy == block.worker.max() + 1)


class Assignments:
    name: ClassVar[str] = "assignments"

    def __init__(self, model: Model) -> None:
        working = model.working
        counts, blocks, _ = working.derived(_find_blocks)
        self._costs = [AssignmentCosts(working.objective, b, counts.chosen, counts.unchosen) for b in blocks]
        self._base = np.clip(0.0, working.box.lower, working.box.upper)
        self._is_whole = self.suffices(model)
        self._pause = JUDGING * working.nonzeros / JUDGING_SHARE
        self._search: AssignmentSearch | None = None
        self._known: Point | None = None
        self._is_unsaid, self._said_at = False, -np.inf

    @staticmethod
    def affinity(model: Model) -> float:
        found = model.working.derived(_find_blocks)
        return 0.0 if not found.blocks else FREE if found.is_free else TIED

    @staticmethod
    def suffices(model: Model) -> bool:
        """Whether the whole problem is one quadratic assignment."""
        _, blocks, is_free = model.working.derived(_find_blocks)
        return is_free and len(blocks[0].variables) == np.count_nonzero(model.box.lower < model.box.upper)

    def run(self, pool: Pool, rng: Generator, budget: Budget) -> None:
        if self._is_whole:
            self._evolve(self._costs[0], pool, rng, budget)
            return
        while not budget.expired:
            x = pool.pick(rng) if rng.random() < 0.5 else pool.perturbed(rng, 0.3)
            for k in rng.permutation(len(self._costs)):
                x = _with_block_searched(self._costs[k], x, rng, budget)
            pool.offer(x)

    def _evolve(self, costs: AssignmentCosts, pool: Pool, rng: Generator, budget: Budget) -> None:
        """One search that goes on from turn to turn, and takes in what others have found."""
        x, end = self._base, CLOCK.now() + pool.horizon
        if self._search is None:
            self._linear = costs.linear(x)
            cheapest = nearest_order(-self._linear, self._linear)  # the optimum, if there are no products
            if cheapest is None:
                return
            self._search = AssignmentSearch(costs.pairs, self._linear)
            self._search.adopt(cheapest)
        search, starts = self._search, pool.hints[:]
        pool.hints.clear()
        if pool.best is not None and pool.best is not self._known:
            starts.append(pool.best.x)
        for start in starts:
            if (order := nearest_order(np.nan_to_num(costs.shares(start)), self._linear)) is not None:
                search.adopt(order)
        is_last = False
        while not is_last:
            self._is_unsaid |= search.advance(rng)
            is_last, now = budget.expired, CLOCK.now()
            is_due = is_last or now - self._said_at > self._pause or end - now < self._pause
            if self._is_unsaid and is_due and search.best is not None:
                pool.offer(costs.point(search.best.order, x))
                self._is_unsaid, self._said_at = False, CLOCK.now()
        self._known = pool.best


def _with_block_searched(costs: AssignmentCosts, x: Vector, rng: Generator, budget: Budget) -> Vector:
    """x with a good assignment in one block, for the values that it gives the other variables."""
    linear = costs.linear(x)
    order = nearest_order(np.nan_to_num(costs.shares(x)), linear)
    if order is None:
        return x
    return costs.point(AssignmentSearch(costs.pairs, linear).iterate(order, rng, budget, WALKS), x)
