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
                self._run(model, split, best, rng, budget)
        return best.point.x * unit

    def _run(self, model: Model, split: Splitting, best: Best, rng: Generator, budget: Budget) -> None:
        start = best.point.x
        state = Consensus(split, _shaken(start, JITTER, rng))

        def finish(z: Vector) -> None:
            if state.best_rounded is not None:
                best.offer(state.best_rounded)
            best.offer(restore_feasibility(model.working, z, budget.share(RESTORATION_SHARE)))

        if self.phase1 and not best.point.feasible:
            count = int(FIRST_PHASE_SHARE * self.num_iters)
            start = reach_feasibility(state, count, rng, budget.share(FIRST_PHASE_SHARE))
        first_start = start
        schedules = GAP_SCHEDULES if split.has_gaps else SCHEDULES
        unit_rho = (
            split.natural_rho if self.rho is None else _scaled(self.rho, model, split) / schedules[0].rho
        )
        for schedule in schedules:
            state.restart(_shaken(start, JITTER, rng))
            penalties = Penalties(split, schedule.rho * unit_rho, schedule.rate)
            last, converged = self._descend(model, state, penalties, schedule, budget.share(ITERATION_SHARE))
            finish(last)
            if self.phase1 and not best.point.feasible and not budget.expired:
                state.restart(last)
                finish(reach_feasibility(state, self.num_iters, rng, budget.share(ITERATION_SHARE)))
            if budget.expired:
                break
            if best.point.feasible and not split.has_gaps:
                if converged:
                    break
                start = best.point.x
        # Phase II starts without multipliers, so it can leave a good point and not find its way back.
        cheaper = model.working.objective.values(first_start)[0] < best.point.objective
        if (cheaper or not best.point.feasible) and not budget.expired:
            finish(first_start)

    def _descend(
        self, model: Model, state: Consensus, penalties: Penalties, schedule: Schedule, budget: Budget
    ) -> tuple[Vector, bool]:
        """Phase II. Returns its last sound iterate, and whether it converged."""
        last = state.rounded.copy()
        limit = DIVERGED * _size(last)
        for done in range(0, self.num_iters, ROUND):
            if budget.expired or not state.penalise(penalties.rho, objective_weight=1.0, budget=budget):
                break
            state.firmness = min(1.0, schedule.firmness + done / (FIRMING_SHARE * self.num_iters))
            progress = state.advance(min(ROUND, self.num_iters - done), budget)
            size = _size(state.z)
            if not size < limit or self._violates_limit(model, state.z):
                break
            last = state.rounded.copy()
            if state.firmness == 1 and np.sqrt((progress.primal + progress.drift).max()) <= self.tol * size:
                return last, True
            penalties.adapt(progress)
        return last, False

    def _violates_limit(self, model: Model, z: Vector) -> bool:
        if self.viol_lim is None:
            return False
        return model.assess(z * model.scaling.variable).violation > self.viol_lim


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
