"""Two-phase consensus ADMM (Park and Boyd, section 4.4)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from qcqp.improve.far_start import retried_from_near
from qcqp.model.best import Best
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.options import require_count, require_flag, require_number
from qcqp.subproblems.consensus.penalties import Penalties, emphasised
from qcqp.subproblems.consensus.splitting import Splitting, splitting
from qcqp.subproblems.consensus.state import Consensus
from qcqp.subproblems.restoration import restore_feasibility

# Iterations between changes of the penalties, each of which costs a factorisation.
ROUND = 25
# The shares of the remaining time for set-up or a phase, and for the Newton projection after it.
ITERATION_SHARE, RESTORATION_SHARE = 0.5, 0.7
# Phase I's share of the time, and of `num_iters`, while phase II is still to come.
FIRST_PHASE_SHARE = 0.15
# Copies this close to z, relatively, are near enough for phase II or the Newton projection to take over.
NEAR_FEASIBLE = 1e-4
# Phase I is shaken after this many rounds in a row that do not halve its squared residual.
PATIENCE = 3
# The size of a shake, relative to the point's, and of the noise that breaks a start's symmetry.
SHAKE, JITTER = 0.3, 1e-7
# Iterates this many times larger than the start are running off to infinity.
DIVERGED = 1e12
# Softened domains are themselves again within this share of the iterations.
FIRMING_SHARE = 0.5
# Entries are near 1 in working units, so a point counts as at least this large, even at the origin.
LEAST_SIZE = 0.1


class Schedule(NamedTuple):
    """One way to run phase II."""

    rho: float  # in units of the natural penalty: a small one explores, a large one stays near the start
    rate: float  # the factor by which a penalty rises or falls in a round
    firmness: float = 1.0  # domains with gaps start as this blend of their hull (0) and themselves (1)


# These run in turn, each from the best feasible point so far, until one converges.
SCHEDULES = (Schedule(1, 2), Schedule(30, 1.5), Schedule(1000, 2))
# Where domains have gaps, all of these run from the same point: none of them is always best.
GAP_SCHEDULES = (Schedule(0.3, 1.3), Schedule(1, 2, 0.0), Schedule(0.1, 1.3, 0.5), Schedule(3, 1.5, 0.5))


@dataclass(frozen=True)
class Admm:
    """Two-phase consensus ADMM (Park and Boyd, section 4.4).

    rho: the penalty that phase II starts with, as in `f(z) + rho * Σ ‖z - x_i + u_i‖²` in the problem's own
        units. None takes it from the data. It is raised if the z-update would not be safely convex, and
        from then on each constraint's penalty adapts.
    num_iters: the most iterations in one run of a phase. Phase II runs up to four times, with other
        penalties, if it does not converge or if some variables are discrete.
    tol: phase II has converged when the copies agree and stand still to this relative accuracy.
    viol_lim: a run of phase II is given up once a violation exceeds this. None sets no limit.
    phase1: whether to look for a feasible point, ignoring the objective, before phase II and if it fails.

    If the time limit leaves no room to factorise the z-update's matrix, only the Newton projection runs.
    """

    rho: float | None = None
    num_iters: int = 1000
    tol: float = 1e-6
    viol_lim: float | None = None
    phase1: bool = True

    def __post_init__(self) -> None:
        require_number("rho", self.rho, above=0, optional=True)
        require_count("num_iters", self.num_iters)
        require_number("tol", self.tol)
        require_number("viol_lim", self.viol_lim, above=0, optional=True, finite=False)
        require_flag("phase1", self.phase1)

    @retried_from_near
    def improve(self, model: Model, x: Vector, rng: Generator, budget: Budget) -> Vector:
        working, unit = model.working, model.scaling.variable
        best = Best(working, x / unit)
        with np.errstate(all="ignore"):  # iterates of an unbounded problem may overflow
            split = splitting(working, budget.share(ITERATION_SHARE))
            if split is None:
                best.offer(restore_feasibility(working, best.point.x, budget))
            else:
                _two_phases(_Run(self, model, split, best, rng), budget)
        return best.point.x * unit


def _two_phases(run: "_Run", budget: Budget) -> None:
    """Phase I finds a feasible point; phase II lowers the objective from there, once for each schedule."""
    first_start = start = run.opening_phase_one(budget) if run.needs_phase_one else run.best.point.x
    for schedule in run.schedules:
        last, converged = run.phase_two(start, schedule, budget)
        run.finish(last, budget)
        if run.needs_phase_one and not budget.expired:
            run.finish(run.phase_one(last, budget), budget)
        if budget.expired or (converged and run.builds_on_best):
            break
        if run.builds_on_best:
            start = run.best.point.x
    # Phase II starts without multipliers, so it can leave a good point and not find its way back.
    if run.may_gain_from(first_start) and not budget.expired:
        run.finish(first_start, budget)


class _Run:
    """The steps of one call, which share its iterates and its best point. Points are in working units."""

    def __init__(self, options: Admm, model: Model, split: Splitting, best: Best, rng: Generator) -> None:
        self.best = best
        self.schedules = GAP_SCHEDULES if split.has_gaps else SCHEDULES
        self._options, self._model, self._split, self._rng = options, model, split, rng
        self._state = Consensus(split, _shaken(best.point.x, JITTER, rng))

    @property
    def needs_phase_one(self) -> bool:
        return self._options.phase1 and not self.best.point.feasible

    @property
    def builds_on_best(self) -> bool:
        """Whether the next schedule would go on from the best point, and not from the same start."""
        return self.best.point.feasible and not self._split.has_gaps

    def may_gain_from(self, z: Vector) -> bool:
        best = self.best.point
        return self._model.working.objective.values(z)[0] < best.objective or not best.feasible

    def opening_phase_one(self, budget: Budget) -> Vector:
        """A short phase I from the given point, which leaves most of the work to phase II."""
        count = int(FIRST_PHASE_SHARE * self._options.num_iters)
        return reach_feasibility(self._state, count, self._rng, budget.share(FIRST_PHASE_SHARE))

    def phase_one(self, start: Vector, budget: Budget) -> Vector:
        self._state.restart(start)
        return reach_feasibility(
            self._state, self._options.num_iters, self._rng, budget.share(ITERATION_SHARE)
        )

    def phase_two(self, start: Vector, schedule: Schedule, budget: Budget) -> tuple[Vector, bool]:
        """Its last sound iterate, and whether it converged."""
        self._state.restart(_shaken(start, JITTER, self._rng))
        penalties = Penalties(self._split, schedule.rho * self._unit_rho(), schedule.rate)
        return self._descend(penalties, schedule.firmness, budget.share(ITERATION_SHARE))

    def finish(self, z: Vector, budget: Budget) -> None:
        """Offer the phase's best rounded iterate, and the Newton projection of z."""
        if self._state.best_rounded is not None:
            self.best.offer(self._state.best_rounded)
        self.best.offer(restore_feasibility(self._model.working, z, budget.share(RESTORATION_SHARE)))

    def _unit_rho(self) -> Vector | float:
        """What a schedule's `rho` multiplies. The first schedule starts at the user's penalty, if given."""
        if self._options.rho is None:
            return self._split.natural_rho
        return _scaled(self._options.rho, self._model, self._split) / self.schedules[0].rho

    def _descend(self, penalties: Penalties, firmness: float, budget: Budget) -> tuple[Vector, bool]:
        state, num_iters, tol = self._state, self._options.num_iters, self._options.tol
        last = state.rounded.copy()
        limit = DIVERGED * _size(last)
        for done in range(0, num_iters, ROUND):
            if budget.expired or not state.penalise(penalties.rho, objective_weight=1.0, budget=budget):
                break
            state.firmness = min(1.0, firmness + done / (FIRMING_SHARE * num_iters))
            progress = state.advance(min(ROUND, num_iters - done), budget)
            size = _size(state.z)
            if not size < limit or self._violates_limit(state.z):
                break
            last = state.rounded.copy()
            if state.firmness == 1 and np.sqrt((progress.primal + progress.drift).max()) <= tol * size:
                return last, True
            penalties.adapt(progress)
        return last, False

    def _violates_limit(self, z: Vector) -> bool:
        if self._options.viol_lim is None:
            return False
        return self._model.assess(z * self._model.scaling.variable).violation > self._options.viol_lim


def reach_feasibility(state: Consensus, num_iters: int, rng: Generator, budget: Budget) -> Vector:
    """Phase I: iterate without the objective. Returns the iterate that came closest."""
    closest, least = state.rounded.copy(), np.inf
    rho, record, stalls = state.splitting.weights, np.inf, 0
    state.firmness = 1.0
    for done in range(0, num_iters, ROUND):
        if budget.expired or not state.penalise(rho, objective_weight=0.0, budget=budget):
            break
        progress = state.advance(min(ROUND, num_iters - done), budget)
        if state.best_rounded is not None:
            return state.best_rounded
        residual = progress.primal.sum()
        if residual < least:
            closest, least = state.rounded.copy(), residual
        if np.sqrt(residual) <= NEAR_FEASIBLE * _size(state.z):
            break
        # A common penalty cancels out of phase I, so only unequal ones and noise can break its cycles.
        rho = emphasised(state.splitting, rho, progress)
        record, stalls = (residual, 0) if residual < 0.5 * record else (record, stalls + 1)
        if stalls == PATIENCE:
            state.x[:] = _shaken(state.x, SHAKE, rng)
            record, stalls = np.inf, 0
    return closest


def _scaled(rho: float, model: Model, split: Splitting) -> Vector:
    """The user's penalty in working units, for each copy."""
    return rho * split.mean_over_copies(model.scaling.variable**2) / model.scaling.objective


def _size(z: Vector) -> float:
    """A typical entry, or NaN if there is one."""
    return float(np.maximum(np.sqrt(z @ z / len(z)), LEAST_SIZE))


def _shaken(z: Vector, share: float, rng: Generator) -> Vector:
    return z + share * _size(z) * rng.standard_normal(len(z))
