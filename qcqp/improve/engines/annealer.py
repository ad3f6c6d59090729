"""Cycles of annealing with repair chains, which can stop after any slice and go on later."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from qcqp.kernels import annealing, moves
from qcqp.kernels.annealing import Plan, Schedule, Walk
from qcqp.model.feasibility import Point
from qcqp.model.model import Model
from qcqp.model.moves import MoveEngine, MoveState
from qcqp.model.structure import SAME, find_epigraphs
from qcqp.runtime.arrays import Vector, max_by, owners, sum_by
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.subproblems.restoration import restore_feasibility

# Work between looks at the clock, and the time of one unit.
SLICE, SECONDS_PER_WORK = 1_500_000, 4.5e-9
# What a refresh costs: this much work, and this much more per nonzero.
REFRESH_WORK, REFRESH_PER_NONZERO = 60_000, 3
# Work between refreshes, as a multiple of their cost. Rarer ones let more rounding gather.
REFRESH_PERIOD = 30
# The first cycle's work per entry of the model, and its least.
FIRST_CYCLE, LEAST_CYCLE = 200, 100_000
# Each cycle is this much longer than the last: faster growth cools slowly sooner, and makes fewer tries.
EARLY_GROWTH, CYCLE_GROWTH = 1.2, 1.04
# Growth is early until a cycle has this much work per variable, and per entry of the rows.
MATURE_PER_VARIABLE, MATURE_PER_ENTRY = 40_000, 1500
# Weights change at least this often in a cycle. More find feasibility sooner, and disturb the cooling.
REWEIGHINGS = 1000
# The least weight of a row that does not link, as a share of its first.
LIGHTEST = 0.001
# The longest random step of an unbounded variable, in scaled units.
FREE_REACH = 4.0
# A continuous step, as a share of its reach. It sets the first temperature and weights.
TYPICAL_STEP = 0.25


class Style(NamedTuple):
    """How a cycle searches. Temperatures are shares of the mean change of the objective in a chain."""

    length: int
    breadth: int
    thoroughness: float
    hot: float
    cold: float
    stiffness: float  # the least weight of a linking row, in the same unit per step of violation
    growth: float  # these two, like the first three, are explained in `Schedule`
    decay: float


STYLES = (
    Style(8, 32, 0.8, 0.3, 0.03, 4.0, 1.04, 0.985),  # plain annealing among feasible points
    Style(20, 32, 0.15, 0.04, 0.01, 0.003, 1.08, 0.95),  # cold, led by weights that start light
    Style(12, 32, 1.0, 0.04, 0.005, 1.0, 1.04, 0.985),  # cold, mending every row
    Style(8, 32, 0.3, 0.04, 0.005, 1.0, 1.04, 0.985),  # cold, leaving most rows to their weights
    Style(100, 32, 0.1, 0.2, 0.02, 4.0, 1.04, 0.985),  # long chains, which move whole clusters
)
# A cycle is ranked among this many before it. More rank it better, against cycles that were shorter.
RIVALS = 12
# The weight of a cycle's rank in its style's score.
LEARNING = 0.3
# A style that always wins is chosen `exp(GREED)` times as often as one that always loses.
GREED = 5.0


class _Styles:
    """Chooses styles by how their cycles from fresh starts have ended."""

    def __init__(self) -> None:
        self._scores = np.full(len(STYLES), 0.5)
        self._results: deque[tuple[float, float]] = deque(maxlen=RIVALS)
        self._chosen = 0

    def choose(self, rng: Generator) -> Style:
        if len(self._results) < 2 * len(STYLES):
            self._chosen = len(self._results) % len(STYLES)
        else:
            odds = np.exp(GREED * self._scores)
            self._chosen = int(rng.choice(len(STYLES), p=odds / odds.sum()))
        return STYLES[self._chosen]

    def report(self, result: tuple[float, float]) -> None:
        wins = sum((result < other) + 0.5 * (result == other) for other in self._results)
        rank = (wins + 0.5) / (len(self._results) + 1)
        self._scores[self._chosen] += LEARNING * (rank - self._scores[self._chosen])
        self._results.append(result)


def can_move(model: Model) -> bool:
    return bool((model.domains.lower < model.domains.upper).any())


class Annealer:
    """Anneals a working model that `can_move`. Rows' weights adapt, so a start need not be feasible."""

    def __init__(self, model: Model, rng: Generator) -> None:
        self._model, self._plan = model, model.derived(_plan)
        self._state = MoveState(model, np.zeros(model.n), rng)
        self._walk = _empty_walk(self._state)
        self._is_mixed = not model.domains.is_discrete.all()
        self._refresh_work = REFRESH_WORK + REFRESH_PER_NONZERO * model.functions.nonzeros
        entries = model.rows.support.nnz
        self._cycle_work = float(max(LEAST_CYCLE, FIRST_CYCLE * (model.n + entries)))
        self._mature = MATURE_PER_VARIABLE * model.n + MATURE_PER_ENTRY * entries
        self._styles = _Styles()
        self._unit = math.nan  # the mean change of the objective in the last cycle's chains
        self._end = self._refreshed = self.cycles = 0

    @property
    def work(self) -> int:
        return self._state.work

    @property
    def is_cold(self) -> bool:
        """Whether the next cycle must `begin`."""
        return self.work >= self._end

    def begin(self, x: Vector, reheat: float, rng: Generator) -> None:
        """Start a cycle at x, this share of the way from cold to hot. Only those at 1 rank the styles."""
        state, walk, style = self._state, self._walk, self._styles.choose(rng)
        state.jump(x)
        self._is_fresh = reheat == 1
        changes, row_steps = _step_sizes(state, self._plan)
        unit = self._unit if self._unit > 0 else changes
        linking = self._plan.is_linking > 0
        state.arrays.weight[:-1] = unit / row_steps * np.where(linking, style.stiffness, 1.0)
        walk.least_weight[:] = state.arrays.weight[:-1] * np.where(linking, 1.0, LIGHTEST)
        walk.tally[:] = len(state.violated), state.arrays.value[-1], 0.0, 0.0
        walk.record[:] = state.x
        fall, work = reheat * math.log(style.hot / style.cold), int(self._cycle_work)
        hot = unit * style.cold * math.exp(fall)
        self._schedule = Schedule(
            hot, fall / work, self.work, *style[:3], work // REWEIGHINGS, style.growth, style.decay
        )
        self._end, self._refreshed, self._offered = self.work + work, self.work, (math.inf, math.inf)
        CLOCK.charge(3 * SECONDS_PER_WORK * self._refresh_work)

    def advance(self, offer: Callable[[Vector], Point], budget: Budget) -> None:
        """Cool for one slice, and offer the cycle's best point if that has changed."""
        state, walk, before = self._state, self._walk, self.work
        limit = min(self._end, before + SLICE)
        annealing.anneal(state.layout, state.arrays, self._plan, walk, self._schedule, limit)
        CLOCK.charge(SECONDS_PER_WORK * (self.work - before + self._refresh_work))
        if self.work - self._refreshed > REFRESH_PERIOD * self._refresh_work:
            state.refresh()
            self._refreshed = self.work
        record = float(walk.tally[annealing.RECORD_VIOLATED]), float(walk.tally[annealing.RECORD_OBJECTIVE])
        if record != self._offered or self.is_cold:
            self._offered = record
            if not offer(walk.record).feasible and self._is_mixed and self.is_cold:
                offer(restore_feasibility(self._model, walk.record, budget))
        if self.is_cold:
            self._finish()

    def _finish(self) -> None:
        if self._is_fresh:
            self._styles.report(self._offered)
        tally = self._walk.tally
        if tally[annealing.CHANGE_COUNT]:
            self._unit = tally[annealing.CHANGE_SUM] / tally[annealing.CHANGE_COUNT]
        self._cycle_work *= EARLY_GROWTH if self._cycle_work < self._mature else CYCLE_GROWTH
        self.cycles += 1


def _plan(model: Model) -> Plan:
    layout, domains, epigraphs = model.derived(MoveEngine.build).layout, model.domains, find_epigraphs(model)
    follower = np.full(model.m, -1, np.int64)
    follower[epigraphs.rows] = epigraphs.variable
    movable = layout.kind != moves.FIXED
    span = domains.upper - domains.lower
    reach = np.where(np.isfinite(span), span, FREE_REACH)

    # A row links if one step can undo another exactly: its steps are of one size, or some are continuous.
    f, row = model.rows, model.rows.linear_row
    size = np.abs(f.linear.data) * np.where(domains.is_two_valued, span, 1.0)[f.linear.indices]
    uneven = sum_by(row, size < (1 - SAME) * max_by(row, size, model.m)[row], model.m) > 0
    affine = (np.diff(f.term_ptr) == 0) & (np.diff(f.square_ptr) == 0)
    continuous = f.support @ (layout.kind == moves.CONTINUOUS) > 0
    is_linking = affine & ~uneven | continuous
    return Plan(np.flatnonzero(movable), reach, is_linking.astype(np.int64), follower)


def _step_sizes(state: MoveState, plan: Plan) -> tuple[float, Vector]:
    """The mean change that one step makes in the objective, and in each row."""
    model, layout = state.model, state.layout
    step = np.where(
        layout.kind == moves.INTEGER, 1.0, plan.reach / np.maximum(np.diff(layout.piece_ptr) - 1, 1)
    )
    step[layout.kind == moves.CONTINUOUS] *= TYPICAL_STEP
    support = model.functions.support
    function, step = owners(support.indptr), step[support.indices]
    change = np.abs(model.functions.jacobian_entries(state.x)) * step
    total, count = (sum_by(function, part, model.m + 1) for part in (change, change > annealing.NOISE))
    mean = np.where((count > 0) & np.isfinite(total), total / np.maximum(count, 1), 1.0)
    return float(mean[-1]), mean[:-1]


def _empty_walk(state: MoveState) -> Walk:
    n, m, layout = state.model.n, state.model.m, state.layout
    gaps = int(np.diff(layout.column_ptr).max(initial=0)) + 2
    return Walk(
        counts=np.zeros(6, np.int64),
        tally=np.zeros(4),
        record=np.empty(n),
        least_weight=np.empty(m),
        moved=np.zeros(n, np.int64),
        opened=np.zeros(m, np.int64),
        queue=np.empty(len(layout.slot_row), np.int64),
        waiting=np.empty(n, np.int64),
        trail=np.empty(n, np.int64),
        trail_value=np.empty(n),
        start=np.empty(gaps),
        end=np.empty(gaps),
    )
