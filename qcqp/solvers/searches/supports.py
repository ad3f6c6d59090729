"""Swaps of a nonzero for a zero, where few variables may be nonzero and the rest is a convex QP."""

from typing import ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator

from qcqp.improve.supports.problem import ALWAYS, SupportProblem, support_problem
from qcqp.improve.supports.search import SupportSearch
from qcqp.model.model import Model
from qcqp.model.presolve.reduction import fixed_at, with_rows
from qcqp.model.structure.switches import Switches, find_switches
from qcqp.runtime.arrays import Indices, Vector
from qcqp.runtime.budget import Budget
from qcqp.solvers.searches.pool import Pool
from qcqp.subproblems.restoration import restore_feasibility

# It prices all swaps in the time that other searches take for one, so it gets most of the time.
AFFINITY = 6.0
# Rounds of the walk between offers to the pool.
ROUNDS = 3


class _Reading(NamedTuple):
    switches: Switches
    continuous: Indices
    problem: SupportProblem  # in the continuous variables, with every switch on


def _read(working: Model) -> _Reading | None:
    switches = find_switches(working)
    if switches is None:
        return None
    is_switch, on, group = np.zeros(working.n, bool), np.zeros(working.n), np.full(working.n, ALWAYS)
    is_switch[switches.switch], on[switches.switch] = True, switches.on
    group[switches.switched] = switches.group
    not_counting = np.flatnonzero(working.rows.support @ ~is_switch > 0)
    reduction = fixed_at(
        with_rows(working, not_counting, working.lo, working.hi, working.domains), is_switch, on
    )
    assert reduction is not None
    continuous = np.flatnonzero(~is_switch)
    problem = support_problem(
        reduction.model, group[continuous], switches.most, np.full(len(continuous), np.inf)
    )
    return None if problem is None else _Reading(switches, continuous, problem)


class Supports:
    name: ClassVar[str] = "supports"

    def __init__(self, model: Model) -> None:
        self._model = model.working
        reading = self._model.derived(_read)
        assert reading is not None
        self._switches, self._continuous, problem = reading
        self._search = SupportSearch(problem, np.arange(len(self._continuous)))
        self._values: Vector | None = None
        self._cutoff = np.inf

    @staticmethod
    def affinity(model: Model) -> float:
        return AFFINITY * (model.working.derived(_read) is not None)

    def run(self, pool: Pool, rng: Generator, budget: Budget) -> None:
        values = self._values
        if values is None or pool.cutoff < self._cutoff:
            x = pool.best.x if pool.best is not None and pool.best.feasible else np.zeros(self._model.n)
            values = x[self._continuous]
        while not budget.expired:
            values = self._search.iterate(values, rng, budget, ROUNDS)
            if self._values is None or not np.array_equal(values, self._values):
                self._values, x = values, self._point(values)
                if not pool.offer(x).feasible:  # the walk holds linear rows by a stiff penalty
                    pool.offer(restore_feasibility(self._model, x, budget))
        self._cutoff = pool.cutoff

    def _point(self, values: Vector) -> Vector:
        """Each group has all the switches on that it may, in case that a row asks for exactly so many."""
        switch, switched, on, off, group, most = self._switches
        x = np.zeros(self._model.n)
        x[self._continuous] = values
        order = np.lexsort((-np.abs(x[switched]), group))
        rank = np.arange(len(order)) - np.searchsorted(group[order], group[order])
        x[switch[order]] = np.where(rank < most[group[order]], on[order], off[order])
        return x
