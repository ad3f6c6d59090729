"""Walks through large neighbourhoods, each searched as a mixed-integer linear program.

A walk may stand at infeasible points, at a price that grows until it is feasible again. When it stalls, the
next starts from a rounded relaxation, or from a member of the pool, whole or with a part torn down.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator

from qcqp.model.milp.bilinear import Leeway, expanded_size
from qcqp.model.milp.neighbourhoods import by_any_rule, by_disagreement, disagreeing, highest
from qcqp.model.milp.programs import Program
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.solvers.searches.pool import Pool
from qcqp.subproblems.backends.milp import FIRST_POINT, NIMBLE, Options, solve_milp
from qcqp.subproblems.linearised import MOST_PRODUCTS, Freedom, Linearised

RELAXED = Freedom(share=1.0, radius=0.0)
LIGHT = RELAXED._replace(light=True)
FREEDOMS = (
    RELAXED,
    LIGHT,
    Freedom(share=0.0, radius=0.0),
    Freedom(share=0.0, radius=0.15),
    Freedom(share=0.0, radius=0.15, tangents=True),
    Freedom(share=0.3, radius=0.1, tangents=True),
)
# How many integers a neighbourhood frees.
FIRST_SIZE, LEAST_SIZE = 30, 4
# Sizes change by at most this factor at a time, so that a program takes about this share of its limit.
RESIZE, AIM = 1.5, 0.12
# Until a point is feasible the programs are larger: the last repairs need many changes at once.
FIRST_AIM = 0.35
# ... and this many times as often relaxations, which alone can change the qualities much.
FIRST_FAVOUR = 6.0
# A program may take these seconds, and this share of all the time so far. Longer ones see further.
FIRST_PATIENCE, PATIENCE_SHARE = 0.2, 0.02
# The limit grows by this factor whenever a walk finds no place to start.
PATIENCE_GROWTH = 1.5
# Closing a program's gap further takes long, and the descents that follow gain more.
GAP = 1e-3
# A walk ends after this many neighbourhoods in a row that gave nothing.
STALL = 10
# How often a walk starts from the relaxation, and how often the others tear down a share in this range.
ROUNDING, TEARING, TORN = 0.4, 0.5, (0.2, 0.6)
# The noise in the costs of a relaxation after the first, and how often a neighbourhood looks towards one.
SHAKE, GUIDED = 0.1, 0.5
# In scaled units, the price of missing a row when a walk starts, and its growth with each vain repair.
PENALTY, PENALTY_GROWTH, MOST_PENALTY = 10.0, 2.0, 1e5
# An infeasible point is priced as missing by at least this much.
LEAST_VIOLATION = 1e-6
# This many of a program's last points are each followed by a descent.
MOST_DESCENTS = 4
# A smaller relative gain is no gain.
GAIN = 1e-5
# Seconds of the whole run that an overlong program leaves alone.
MARGIN = 0.1


@dataclass
class _Arm:
    """It is pulled in proportion to its wins per second. It starts with some of each, to get a fair trial.

    Pulls are few and long, so nothing fades and no even share is kept, as in the multistart's `Shares`.
    """

    freedom: Freedom
    size: float = FIRST_SIZE
    wins: float = 2.0
    seconds: float = 0.4


class _Place(NamedTuple):
    x: Vector
    objective: float
    violation: float  # zero if it is feasible

    def merit(self, penalty: float) -> float:
        return self.objective + penalty * self.violation


class MilpNeighbourhoods:
    name: ClassVar[str] = "MILP neighbourhoods"
    feasibility_favour = 6.0  # a MILP mends many rows at once, where single moves stall

    def __init__(self, model: Model) -> None:
        self._linearised = model.derived(Linearised)
        self._form = form = self._linearised.form
        self._arms = [_Arm(freedom) for freedom in (FREEDOMS if form.is_inexact.any() else [RELAXED])]
        self._place: _Place | None = None
        self._guide: Vector | None = None  # the latest relaxed point
        self._followed: set[int] = set()  # hashes of the patterns of integers that this walk has priced
        self._least_patience, self._penalty, self._stalled, self._walks = FIRST_PATIENCE, PENALTY, 0, 0
        self._cutoff = np.inf  # the pool's, when the last turn ended
        self._end = Budget()

    @staticmethod
    def affinity(model: Model) -> float:
        domains = model.working.domains
        choices = (domains.integer | domains.is_two_valued) & ~domains.is_interval
        if not model.working.m or not choices.any() or expanded_size(model) > MOST_PRODUCTS:
            return 0.0
        return 0.1 if domains.is_discrete.all() else 0.7

    def run(self, pool: Pool, rng: Generator, budget: Budget) -> None:
        self._end = Budget.of(max(budget.remaining, pool.horizon - MARGIN))
        if pool.best is not None and pool.cutoff + GAIN * abs(pool.cutoff) < self._cutoff:
            self._place, self._stalled = _Place(pool.best.x, pool.cutoff, 0.0), 0
        while not budget.expired:
            if self._place is None or self._stalled >= STALL:
                self._start(pool, rng)
            else:
                odds = np.array([arm.wins / arm.seconds for arm in self._arms])
                if pool.cutoff == np.inf:
                    odds *= [FIRST_FAVOUR if arm.freedom.share == 1 else 1.0 for arm in self._arms]
                self._pull(self._arms[rng.choice(len(odds), p=odds / odds.sum())], self._place, pool, rng)
        self._cutoff = pool.cutoff

    def _start(self, pool: Pool, rng: Generator) -> None:
        self._place, self._penalty, self._stalled = None, PENALTY, 0
        self._followed.clear()
        if pool.cutoff < np.inf:
            ways = [self._round_relaxation] if rng.random() < ROUNDING else []
            ways += [self._tear_down] if rng.random() < TEARING else []
            ways += [self._take_member]
        elif not self._linearised.in_rows.any() or self._walks % 2:
            ways = [self._solve_relaxation, self._round_relaxation, self._build_up]
        else:
            ways = [self._round_relaxation, self._build_up]
        x = self._linearised.inside(pool.pick(rng))
        self._walks += 1
        for way in ways:
            if self._place is None and not self._end.expired:
                way(x, pool, rng)
        if self._place is None:
            self._least_patience *= PATIENCE_GROWTH

    def _solve_relaxation(self, x: Vector, pool: Pool, rng: Generator) -> None:
        """With the objective linearised at x. If the rows are linear, any point of this is feasible."""
        program = self._linearised.relaxation(self._form.box, x, self._linearised.in_rows)
        self._solve(program, None, FIRST_POINT, pool, rng)

    def _round_relaxation(self, x: Vector, pool: Pool, rng: Generator) -> None:
        """Search the integers that a relaxed point leaves fractional, and those close to them."""
        linearised, form = self._linearised, self._form
        shake = 0.0 if self._guide is None else SHAKE
        relaxed = linearised.relaxed_point(form.box, x, shake, rng, self._allowance())
        if relaxed is None:
            return
        self._guide, x = relaxed, linearised.inside(relaxed[: linearised.working.n])
        count = max(int(disagreeing(form, x, relaxed).sum()), FIRST_SIZE)
        free = highest(form, by_disagreement(form, x, relaxed, rng), count)
        program = linearised.neighbourhood(x, free, LIGHT, "balances", self._penalty, rng)
        self._solve(program, None, NIMBLE, pool, rng)

    def _build_up(self, x: Vector, pool: Pool, rng: Generator) -> None:
        self._solve(self._linearised.skeleton(self._form.box, rng), None, FIRST_POINT, pool, rng)

    def _tear_down(self, x: Vector, pool: Pool, rng: Generator) -> None:
        linearised, form = self._linearised, self._form
        torn = highest(form, by_any_rule(form, x, x, rng), 1 + int(rng.uniform(*TORN) * form.integer.sum()))
        box = linearised.fixing(x, form.integer & ~torn, "balances")
        self._solve(linearised.skeleton(box, rng), None, FIRST_POINT, pool, rng)

    def _take_member(self, x: Vector, pool: Pool, rng: Generator) -> None:
        point = self._linearised.working.assess(x[: self._linearised.working.n])
        self._place = _Place(point.x, point.objective, 0.0)

    def _pull(self, arm: _Arm, place: _Place, pool: Pool, rng: Generator) -> None:
        linearised, form, began = self._linearised, self._form, CLOCK.now()
        x, other = linearised.inside(place.x), self._guide
        if other is None or rng.random() > GUIDED:
            other = linearised.inside(pool.pick(rng))
        free = highest(form, by_any_rule(form, x, other, rng), round(arm.size))
        leeway: Leeway = "balances" if place.violation else "none"
        program = linearised.neighbourhood(x, free, arm.freedom, leeway, self._penalty, rng)
        start = np.r_[x, np.zeros(len(program.cost) - form.n)]
        seconds = self._solve(program, start, NIMBLE, pool, rng)

        aim = AIM if pool.cutoff < np.inf else FIRST_AIM
        resize = np.clip(np.sqrt(aim * self._patience / (seconds + 1e-9)), 1 / RESIZE, RESIZE)
        arm.size = max(LEAST_SIZE, min(arm.size * resize, form.integer.sum()))
        arm.seconds += CLOCK.now() - began
        if self._place is not place:
            self._stalled = 0
            arm.wins += 1
            return
        self._stalled += 1
        if place.violation:
            self._penalty = min(self._penalty * PENALTY_GROWTH, MOST_PENALTY)

    def _solve(
        self, program: Program, start: Vector | None, options: Options, pool: Pool, rng: Generator
    ) -> float:
        """Follow up the program's points. Returns the seconds that the program itself took."""
        points: list[Vector] = []
        began, seed, budget = CLOCK.now(), int(rng.integers(2**31)), self._allowance()
        answer = solve_milp(
            *program, budget, start=start, seed=seed, gap=GAP, options=options, on_point=points.append
        )
        seconds = CLOCK.now() - began
        if answer.x is not None:
            points.append(answer.x)
        for x in points[::-1][:MOST_DESCENTS]:
            self._follow(x, pool, rng)
        return seconds

    def _follow(self, x: Vector, pool: Pool, rng: Generator) -> None:
        """Descend from x with its integers fixed, and move there if it is better."""
        linearised, form, budget = self._linearised, self._form, self._allowance()
        point, violation = pool.offer(x[: linearised.working.n]), np.inf
        pattern = hash(tuple(np.round(x[: form.n][form.integer])))
        if pattern not in self._followed and not budget.expired:
            self._followed.add(pattern)
            descent = linearised.descent(x, linearised.covers.flows, self._penalty, "balances")
            descent.advance(budget)
            point, violation = pool.offer(linearised.polished(descent, budget)), descent.violation
        place = _Place(point.x, point.objective, 0.0 if point.feasible else max(violation, LEAST_VIOLATION))
        merit = place.merit(self._penalty)
        if merit + GAIN * abs(merit) < (np.inf if self._place is None else self._place.merit(self._penalty)):
            self._place = place

    @property
    def _patience(self) -> float:
        return self._least_patience + PATIENCE_SHARE * sum(arm.seconds for arm in self._arms)

    def _allowance(self) -> Budget:
        """A program cannot be resumed, so it may outlast the turn, though not the run."""
        return Budget.of(min(self._patience, self._end.remaining))
