"""Rounds of cuts: solve, drop the slack cuts, add those that the solution violates, and solve again."""

import math
from contextlib import suppress

import numpy as np

from qcqp.bounds.cuts import Separator
from qcqp.bounds.lifted.tightening import Added, Tightened
from qcqp.bounds.relaxation import Relaxation
from qcqp.bounds.sdr.first_order import GrowingSdr
from qcqp.bounds.sdr.full.best_proof import BestProof
from qcqp.bounds.sdr.interior_point import ResolvedSdr, solve_seconds
from qcqp.bounds.sdr.solved import Solved
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics, Terms
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.runtime.errors import TooLargeError
from qcqp.subproblems.sdp.program import Outcome

# Without a time limit, solvers and sizes are chosen as for this many seconds.
NOMINAL_SECONDS = 10.0
# The share of the time for one interior-point round, and the same once the first-order method has failed.
ROUND_SHARE, PATIENT_SHARE = 0.005, 0.25
# The first-order method has failed if it has not caught up with the other in this many rounds.
TRIAL_ROUNDS = 5
# The most of the time that goes to a lifting that has a wider one after it.
NARROW_SHARE = 0.3
# The share of the time after which the rounds may give way to a rival.
RIVAL_SHARE = 0.35
# Rounds are taken to have at least this share of their gain still to come.
HOPED = 0.2
# Cuts a round for each lifted variable, by the interior-point and by the first-order method; and the fewest.
FEW_CUTS, MANY_CUTS, FEWEST_CUTS = 3, 10, 100
# The first-order method starts with this many cuts for each variable, since slack ones cost it little.
LIKELY_CUTS = 60
# First-order iterations in a round. They grow by this factor when a round adds less than this to the gain.
ITERATIONS, GROWTH, LITTLE, MAX_ITERATIONS = 60, 1.3, 0.02, 1000
# A cut is dropped when its multiplier has been below this share of the largest for this many rounds.
SLACK, IDLE_ROUNDS = 1e-5, 2
# Progress has ended when so many rounds have added less than this share to the gain.
PATIENCE, PLATEAU, MAX_ROUNDS = 6, 2e-3, 100
# An unbounded relaxation is cut within a ball of this radius for each scaled variable, for so many rounds.
BALL, BALL_ROUNDS = 30.0, 8


def planned_seconds(budget: Budget) -> float:
    return NOMINAL_SECONDS if budget.deadline == math.inf else budget.remaining


class Rounds:
    """`liftings` go from narrow to wide. `floor` is the scaled value without cuts, if it is known."""

    def __init__(
        self,
        model: Model,
        liftings: list[Tightened],
        floor: float,
        tol: float,
        solver: str | None,
        budget: Budget,
    ) -> None:
        self._liftings, self._tol, self._solver = liftings, tol, solver
        self._best, self._seconds = BestProof(model, tol, budget), planned_seconds(budget)
        self._round_share = ROUND_SHARE
        self._floor = floor  # the most that the interior-point method has reached
        self._restart(liftings[0], Added.none(model.n))

    @property
    def is_final(self) -> bool:
        return self._best.is_final

    def run(self, rival: float = -math.inf) -> Relaxation:
        """The rounds give up early if they are not on course to pass the scaled bound `rival`."""
        self._rival, self._trial = rival, self._best.working_time.share(RIVAL_SHARE)
        *narrow, widest = self._liftings
        for problem, wider in zip(narrow, self._liftings[1:]):
            self._tighten(problem, self._best.working_time.share(NARROW_SHARE).deadline, False)
            if self._best.is_final:
                return self._best.relaxation("solved")
            self._restart(wider, self._sdr.problem.cuts)
        return self._best.relaxation(self._tighten(widest, math.inf, self._best.is_timed))

    def _tighten(self, problem: Tightened, deadline: float, is_tireless: bool) -> Outcome:
        """Rounds on one lifting, and how they ended. Tireless ones go on however little they gain."""
        solved = self._solve()
        if solved.outcome == "unbounded" and self._cut_rays():
            solved = self._solve()
        with suppress(TooLargeError):
            while not self._best.is_final:
                if self._best.working_time.expired or CLOCK.now() >= deadline:
                    return "out of time"
                if self._trial.expired and self._falls_short_of(self._rival):
                    return "out of time"
                if self._first_order_fails(solved):
                    self._round_share = PATIENT_SHARE
                    self._restart(problem, self._cuts_at_switch)
                elif not math.isfinite(solved.estimate) or not is_tireless and self._is_flat():
                    return solved.outcome
                else:
                    self._drop_slack(solved)
                    cuts = self._violated(solved)
                    is_converged = solved.outcome == "solved" or isinstance(self._sdr, ResolvedSdr)
                    if is_converged and not len(cuts.lo):
                        return "out of time" if self._best.working_time.expired else solved.outcome
                    self._add(cuts)
                solved = self._solve()
        return "solved" if self._best.is_final else "stalled"

    def _restart(self, problem: Tightened, cuts: Added) -> None:
        self._uncut, self._cuts_at_switch = problem, cuts
        self._sdr: ResolvedSdr | GrowingSdr = ResolvedSdr(problem, self._solver)
        self._separator = Separator(problem, cuts)
        self._idle = np.zeros(0, int)  # rounds for which each cut has been slack
        self._estimates: list[float] = []  # the best so far, after each round
        self._iterations, self._first_order_rounds = float(ITERATIONS), 0
        self._add(cuts)

    def _solve(self) -> Solved:
        is_slow = solve_seconds(self._sdr.problem) > self._round_share * self._seconds
        if isinstance(self._sdr, ResolvedSdr) and is_slow and not self._solver:
            self._cuts_at_switch, self._sdr = self._sdr.problem.cuts, GrowingSdr(self._uncut)
            self._sdr.add(self._cuts_at_switch)
            self._add(self._separator.likely(LIKELY_CUTS * int(self._uncut.lifted.sum())))
        solved = self._sdr.solve(self._tol, self._best.working_time, int(self._iterations))
        self._best.offer(self._sdr.problem, solved)
        if isinstance(self._sdr, ResolvedSdr):
            self._floor = max(self._floor, solved.estimate)
        else:
            self._first_order_rounds += 1
            if self._estimates and not solved.estimate > self._estimates[-1] + LITTLE * self._gain(0):
                self._iterations = min(GROWTH * self._iterations, MAX_ITERATIONS)
        self._estimates.append(max([solved.estimate, *self._estimates[-1:]]))
        return solved

    def _first_order_fails(self, solved: Solved) -> bool:
        """It does where the value is small beside the objective's terms, or the rows are badly scaled."""
        if not self._first_order_rounds or self._round_share == PATIENT_SHARE:
            return False
        is_behind = self._falls_short_of(self._floor - np.sqrt(self._tol) * abs(self._floor))
        return not math.isfinite(solved.estimate) or self._first_order_rounds >= TRIAL_ROUNDS and is_behind

    def _falls_short_of(self, value: float) -> bool:
        """Whether as much gain again as in the last half of the rounds would not reach this value."""
        hoped = max(self._gain((len(self._estimates) - 1) // 2), HOPED * self._gain(0))
        return self._estimates[-1] + hoped < value

    def _is_flat(self) -> bool:
        rounds = len(self._estimates)
        least = max(PLATEAU * self._gain(0), self._tol * abs(self._estimates[-1]))
        return rounds >= MAX_ROUNDS or rounds > PATIENCE and self._gain(-PATIENCE - 1) <= least

    def _gain(self, since: int) -> float:
        """What the rounds from this one on have added to the value."""
        finite = [estimate for estimate in self._estimates[since:] if math.isfinite(estimate)]
        return finite[-1] - finite[0] if finite else 0.0

    def _violated(self, solved: Solved) -> Added:
        lifted = self._uncut.lifted
        factor = np.column_stack([solved.mean[lifted], solved.spread[lifted]])
        each = FEW_CUTS if isinstance(self._sdr, ResolvedSdr) else MANY_CUTS
        limit = max(FEWEST_CUTS, each * len(factor))
        return self._separator.violated(solved.mean, factor @ factor.T, limit, self._best.working_time)

    def _add(self, cuts: Added) -> None:
        self._sdr.add(cuts)
        self._idle = np.append(self._idle, np.zeros(len(cuts.lo), int))

    def _drop_slack(self, solved: Solved) -> None:
        pull = np.abs(solved.y[self._uncut.model.m :])
        self._idle = np.where(pull <= SLACK * pull.max(initial=0.0), self._idle + 1, 0)
        dropped = self._idle >= IDLE_ROUNDS
        self._separator.drop(dropped)
        self._sdr.drop(dropped)
        self._idle = self._idle[~dropped]

    def _cut_rays(self) -> bool:
        """A ray is no point to separate, so cut the solutions within a ball. Returns whether any was cut."""
        j, n = np.flatnonzero(self._uncut.lifted), self._uncut.model.n
        trace = Quadratics.build(1, n, Terms(0 * j, j, j, np.ones(len(j))))
        confined, before = ResolvedSdr(self._sdr.problem, self._solver), self._sdr.problem.cut_count
        confined.add(Added(trace, np.array([-np.inf]), np.array([BALL**2 * len(j)])))
        for _ in range(BALL_ROUNDS):
            solved = confined.solve(self._tol, self._best.working_time)
            if not math.isfinite(solved.estimate) or not len((cuts := self._violated(solved)).lo):
                break
            confined.add(cuts)
            self._add(cuts)
        return self._sdr.problem.cut_count > before
