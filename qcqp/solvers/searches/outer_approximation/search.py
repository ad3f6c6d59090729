"""Outer approximation: a MILP proposes a pattern near a good point, and a local solve prices it."""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from qcqp.improve.patterns.layout import Layout, choices
from qcqp.improve.patterns.pricing import LocalPricer
from qcqp.improve.patterns.search import suits
from qcqp.model.model import Model
from qcqp.runtime.arrays import Indices, Vector
from qcqp.runtime.budget import Budget
from qcqp.solvers.searches.outer_approximation.master import Master
from qcqp.solvers.searches.outer_approximation.neighbourhoods import (
    around_variables,
    keeping_choices,
    where_they_agree,
)
from qcqp.solvers.searches.pool import Pool
from qcqp.subproblems.backends.milp import MilpAnswer

KINDS = around_variables, keeping_choices, where_they_agree
# A neighbourhood's first share of the variables, and its factor after a MILP that was too easy or too hard.
FIRST_SHARE, GROWTH = 0.5, 1.15
# The first node limit, and its factor after each MILP that leaves the best point as it was.
NODES, PERSISTENCE = 200, 1.03
MAX_NODES = 2000
# A MILP cannot be resumed, so however short the turn it may take this long for each NODES nodes ...
MILP_SECONDS = 0.3
# ... or this share of the time that the whole run has left.
HORIZON_SHARE = 0.6
# Beyond this many nonzeros, HiGHS seldom leaves the root in that time.
MAX_NONZEROS = 50_000
# A proposal must lower the objective by this share to count as progress.
PROGRESS = 1e-6


class OuterApproximation:
    name: ClassVar[str] = "outer approximation"

    def __init__(self, model: Model) -> None:
        self._model = model
        self._shares, self._nodes, self._has_begun = [FIRST_SHARE] * len(KINDS), float(NODES), False
        self._is_done = False  # the whole MILP was solved, and was right

    @staticmethod
    def affinity(model: Model) -> float:
        working = model.working
        if not suits(model) or working.functions.nonzeros > MAX_NONZEROS:
            return 0.0
        if (choices(working) & ~working.domains.integer).any():
            return 0.0
        is_curved_equation = ~working.rows.is_affine & np.isfinite(working.lo) & np.isfinite(working.hi)
        return 1.0 if working.objective.is_affine.all() and not is_curved_equation.any() else 0.15

    @cached_property
    def _master(self) -> Master:
        return Master(self._model)

    @cached_property
    def _pricer(self) -> LocalPricer:
        return LocalPricer(self._model)

    def run(self, pool: Pool, rng: Generator, budget: Budget) -> None:
        whole_run = Budget.of(pool.horizon)
        while not self._is_done and not budget.expired and self._master.prepare(budget):
            seconds = min(MILP_SECONDS * self._nodes / NODES, HORIZON_SHARE * whole_run.remaining)
            if self._has_begun:
                self._search_near(pool, rng, seconds)
            else:
                self._propose(self._master.relaxed, np.zeros(0, np.int64), pool, rng, seconds)
                self._has_begun = True

    def _search_near(self, pool: Pool, rng: Generator, seconds: float) -> None:
        working, kind = self._model.working, int(rng.integers(len(KINDS)))
        centre, other = (working.domains.project(pool.pick(rng)) for _ in range(2))
        fixed = KINDS[kind](self._model.derived(Layout), centre, other, self._shares[kind], rng)
        cutoff, before = pool.cutoff, float(working.objective.values(centre)[0])
        answer, after = self._propose(centre, fixed, pool, rng, seconds)
        if answer.outcome == "stopped":
            self._shares[kind] /= GROWTH
        elif after >= before - PROGRESS * abs(before):
            self._shares[kind] = min(1.0, self._shares[kind] * GROWTH)
        if after >= cutoff - PROGRESS * abs(after):
            self._nodes = min(self._nodes * PERSISTENCE, MAX_NODES)

    def _propose(
        self, centre: Vector, fixed: Indices, pool: Pool, rng: Generator, seconds: float
    ) -> tuple[MilpAnswer, float]:
        """One MILP, and the price of its pattern: infinite if it has no feasible point."""
        answer = self._master.propose(centre, fixed, int(self._nodes), rng, Budget.of(seconds))
        if answer.x is None:
            return answer, math.inf
        point = pool.offer(self._pricer.finish(answer.x[: len(centre)], Budget.of(0.3 * seconds)))
        was_right = self._master.learn(answer.x, point.x)
        self._is_done = was_right and point.feasible and answer.outcome == "solved" and not len(fixed)
        return answer, point.objective if point.feasible else math.inf
