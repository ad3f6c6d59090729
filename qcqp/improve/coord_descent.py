"""Two-phase coordinate descent."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from qcqp.kernels import moves
from qcqp.kernels.descent import PARTNERS, Scratch, exchange_sweep, objective_sweep, violation_sweep
from qcqp.kernels.one_variable import OUTERMOST
from qcqp.model.best import Best
from qcqp.model.echelon import dense_equalities, echelon_form
from qcqp.model.model import Model
from qcqp.model.moves import MoveState
from qcqp.runtime.arrays import Indices, Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.options import require_count, require_flag, require_number
from qcqp.subproblems.restoration import restore_feasibility

# Work between looks at the clock: a few milliseconds.
SLICE = 1_000_000
# Work between refreshes, which cost about this much per nonzero. Rarer ones let more rounding gather.
REFRESH_PER_NONZERO = 50
# Sweeps of phase I between Newton projections. More suit discrete variables, fewer continuous ones.
ROUND_SWEEPS = 50
# Rounds between shakes. Frequent ones leave more local minima, and undo more of what was gained.
SHAKE_ROUNDS = 3
# What a sweep multiplies the weight of a violated row by. Faster growth escapes sooner, and wanders more.
WEIGHT_GROWTH = 1.2
# Phase I steps past the row's side by this factor, so that inequalities are met and not just approached.
OVERSHOOT = 1.5
# The first trial step of a continuous variable in an exchange, as a share of its size, and the least.
FIRST_STRIDE, LEAST_STRIDE = 0.5, 1e-9
# Sweeps on one choice of pivots. Fewer leave a poor choice sooner, and pay for more set-ups.
PIVOT_SWEEPS = 60
# New pivots are tried while the last ones gave this share of the gain from all of them.
WORTH_PIVOTING = 1e-6
# A gain below this share of the objective's terms is rounding error.
NOISE = 1e-14


@dataclass(frozen=True)
class CoordDescent:
    """Two-phase coordinate descent (Park and Boyd, section 4.2), with exchanges along equalities.

    `num_iters` limits the sweeps of each phase. Phase II ends when no variable moves by more than `tol`
    times its size. `phase1=False` skips the search for a feasible point. Phase II needs one, or a
    violation of at most `viol_tol`, which it then does not increase; the verdict is unaffected.
    """

    num_iters: int = 1000
    tol: float = 1e-6
    viol_tol: float = 0.0
    phase1: bool = True

    def __post_init__(self) -> None:
        require_count("num_iters", self.num_iters)
        require_number("tol", self.tol)
        require_number("viol_tol", self.viol_tol)
        require_flag("phase1", self.phase1)

    def improve(self, model: Model, x: Vector, rng: Generator, budget: Budget) -> Vector:
        working, unit = model.working, model.scaling.variable
        with np.errstate(all="ignore"):
            state = MoveState(working, np.clip(x / unit, -OUTERMOST, OUTERMOST), rng)
            sweeps, best = _Sweeps(state, budget), Best(working, state.x)
            if self.phase1 and not best.point.feasible:
                _reach_feasibility(sweeps, best, self.num_iters, rng)
            if not best.point.feasible and best.point.violation > self.viol_tol:
                return best.point.x * unit
            if best.point.feasible and len(working.derived(dense_equalities, PARTNERS)):
                _descend_in_echelon_form(working, best, self.num_iters, float(self.tol), rng, budget)
            else:
                state.jump(best.point.x, accept_violations=True)
                _descend(sweeps, self.num_iters, float(self.tol), rng)
                if not best.point.feasible:
                    return state.x * unit
                _keep(working, best, state.x, budget)
            return best.point.x * unit


def _keep(model: Model, best: Best, x: Vector, budget: Budget) -> None:
    if not best.offer(x).feasible:  # the engine's room for rounding exceeded a tolerance
        best.offer(restore_feasibility(model, x, budget))


class _Sweeps:
    """Runs sweep kernels in slices, and refreshes the state between them."""

    def __init__(self, state: MoveState, budget: Budget) -> None:
        self.state, self.budget = state, budget
        self._period = max(SLICE, REFRESH_PER_NONZERO * state.model.functions.nonzeros)
        self._refreshed = 0

    def run(self, sweep: Callable[..., tuple[int, bool]], order: Indices, *options: object) -> bool:
        """Visit each variable of `order`, time allowing. Says whether the kernel made progress."""
        state, position, progress = self.state, 0, False
        while position < len(order) and not self.budget.expired:
            work = state.work
            if work - self._refreshed > self._period:
                state.refresh()
                self._refreshed = work
            position, moved = sweep(state.layout, state.arrays, order, position, work + SLICE, *options)
            progress |= moved
        return progress


def _reach_feasibility(sweeps: _Sweeps, best: Best, num_iters: int, rng: Generator) -> None:
    """Phase I. Rows that stay violated gain weight, so that no local minimum of the violation holds."""
    state, budget = sweeps.state, sweeps.budget
    model, weight = state.model, state.arrays.weight
    order = np.flatnonzero((np.diff(state.layout.column_ptr) > 0) & (state.layout.kind != moves.FIXED))
    continuous = bool((state.layout.kind[order] == moves.CONTINUOUS).any())
    for number, done in enumerate(range(0, num_iters, ROUND_SWEEPS), start=1):
        # Squares converge on equalities. Plain sums suit rows that one variable should mend alone.
        squared, moved = number % SHAKE_ROUNDS != 2, False
        for _ in range(min(ROUND_SWEEPS, num_iters - done)):
            rng.shuffle(order)
            moved |= sweeps.run(violation_sweep, order, squared, OVERSHOOT)
            violated = state.violated
            if not len(violated) or budget.expired:
                break
            weight[violated] *= WEIGHT_GROWTH
        weight[:] = 1.0
        if best.offer(state.x).feasible or budget.expired:
            break
        if continuous and best.offer(restore_feasibility(model, state.x, budget)).feasible:
            break
        state.jump(state.x if moved and number % SHAKE_ROUNDS else _shaken(state, rng))


def _shaken(state: MoveState, rng: Generator) -> Vector:
    """The point with the variables of violated rows displaced: no single move leaves 0 in `x * y >= 1`."""
    failing = state.model.violations(state.x) > state.model.tolerances(state.x)
    held = failing @ state.model.rows.support > 0
    return state.x + held * rng.standard_normal(len(held)) * np.maximum(np.abs(state.x), 1.0)


def _descend(
    sweeps: _Sweeps, num_iters: int, tol: float, rng: Generator, never_partners: Indices | None = None
) -> int:
    """Phase II; returns its sweeps. Exchanges are dear, so they run only when single moves are used up."""
    state, layout = sweeps.state, sweeps.state.layout
    model, gaps = state.model, int(np.diff(layout.column_ptr).max(initial=0)) + 2
    scratch = Scratch(
        start=np.empty(gaps),
        end=np.empty(gaps),
        stride=np.full(model.n, FIRST_STRIDE),
        locked=np.zeros(model.n, np.int64),
        trail=np.empty(model.n, np.int64),
        trail_value=np.empty(model.n),
    )
    if never_partners is not None:
        scratch.locked[never_partners] = 1
    order, leaders = rng.permutation(np.flatnonzero(layout.kind != moves.FIXED)), model.derived(_leaders)
    noise = NOISE * (1 + float(model.objective.sizes(state.x)[0]))
    idle = 0
    for done in range(num_iters):
        progress = sweeps.run(objective_sweep, order, scratch, tol, noise)
        if not progress and len(leaders):
            stride = max(tol, LEAST_STRIDE)
            progress = sweeps.run(exchange_sweep, rng.permutation(leaders), scratch, stride, noise)
        # One idle sweep may have made room, by centring variables that the objective does not hold.
        idle = 0 if progress else idle + 1
        if idle == 2 or sweeps.budget.expired:
            return done + 1
        if idle:  # after a far start, the rounding of the first steps could be all that stops the rest
            state.refresh()
    return num_iters


def _descend_in_echelon_form(
    model: Model, best: Best, num_iters: int, tol: float, rng: Generator, budget: Budget
) -> None:
    """A partner in several dense equalities mends one and breaks the rest, unless each has its own pivot.

    Pivots that reach their bounds end the descent, so it starts again with new ones while that pays.
    """
    rows = model.derived(dense_equalities, PARTNERS)
    first = best.point.objective
    while num_iters > 0 and not budget.expired:
        before, echelon = best.point.objective, echelon_form(model, rows, best.point.x)
        state = MoveState(echelon.model, best.point.x, rng)
        state.jump(state.x, accept_violations=True)
        allowed = min(num_iters, PIVOT_SWEEPS)
        num_iters -= _descend(_Sweeps(state, budget), allowed, tol, rng, echelon.free)
        _keep(model, best, state.x, budget)
        if before - best.point.objective <= WORTH_PIVOTING * (first - best.point.objective):
            break


def _leaders(model: Model) -> Indices:
    """The variables that start exchanges: two-valued ones, discrete ones in a row, any in an equality."""
    support, domains = model.rows.support, model.domains
    in_equality = (model.lo == model.hi) @ support > 0
    in_row = np.bincount(support.indices, minlength=model.n) > 0
    leads = domains.is_two_valued | in_row & domains.is_discrete | in_equality
    return np.flatnonzero(leads & (domains.lower < domains.upper))
