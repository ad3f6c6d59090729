"""Bounded cardinality with a convex quadratic objective: tabu search over all swaps."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import lapack

from qcqp.improve.supports.problem import ALWAYS, SupportProblem
from qcqp.kernels import supports
from qcqp.kernels.supports import BoxQuadratic, Scratch
from qcqp.runtime.arrays import Indices, Matrix, Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK

# Multiplications between looks at the clock, the time of one, and the time of a step's bookkeeping.
SLICE, SECONDS_PER_WORK, SECONDS_PER_STEP = 10_000_000, 1e-9, 6e-5
# A tabu step fits at most this many swaps. It matters only where many bounds hold, and prices are loose.
SHORTLIST = 8
STEPS_PER_ROUND = 10
# A descent first tries one swap for every this many variables of the support at once.
FIRST_BATCH = 4
# A walk is kicked after this many steps without a gain of its own, for each variable of the support.
PATIENCE = 5
# A variable that leaves stays out for up to this many steps. One that enters stays for a third of the room.
LONGEST_ABSENCE = 12
# A gain below this share of the objective's terms is rounding.
NOISE = 1e-12


class Fit(NamedTuple):
    value: float
    support: Indices  # the variables that may leave come first
    y: Vector


def swap_floors(f: BoxQuadratic, fit: Fit, places: int) -> Matrix:
    """For each of the first places and each variable, a lower bound on the value once that takes the place.

    It is a rank-one update for the variable that enters and one for that which leaves. The others' bounds
    keep their multipliers, so it is exact unless one of those holds before or after.
    """
    rows, y = f.P[fit.support], fit.y[:places, None]
    inverse = lapack.dgesv(rows[:, fit.support], np.eye(len(rows)))[2]
    W = inverse @ rows
    slope, curvature = fit.y @ rows + f.c, np.maximum(f.P.diagonal() - np.einsum("ij,ij->j", W, rows), 0.0)
    W, stiffness = W[:places], 1 / np.abs(inverse.diagonal()[:places, None])
    # With the entering variable at t, the value changes by `removal + curvature t² - 2 pull t`.
    removal = y * (stiffness * y - 2 * slope[fit.support[:places], None])
    coupling = stiffness * W
    pull, curvature = coupling * y - slope, curvature + coupling * W + np.finfo(float).tiny
    t = np.minimum(np.maximum(pull / curvature, f.lower), f.upper)
    return (fit.value + removal) + t * (curvature * t - 2 * pull)


class SupportSearch:
    """`columns` are the problem's variables for the entries of z."""

    def __init__(self, problem: SupportProblem, columns: Indices) -> None:
        self._f, self._unit, self._group, self._room = problem
        self._columns, self._places = columns, int(problem.room.sum())
        self._members = [np.flatnonzero(self._group == g) for g in range(len(self._room))]
        self._always = np.flatnonzero(self._group == ALWAYS)
        self._is_foreign = np.repeat(np.arange(len(self._room)), self._room)[:, None] != self._group
        size = self._places + len(self._always)
        vectors = [np.zeros(size, kind) for kind in (float, float, np.int64, np.int64, float)]
        self._scratch = Scratch(np.zeros((size, size)), *vectors, np.zeros(1, np.int64))  # type: ignore
        self._tabu_until = np.zeros(len(self._group), np.int64)
        self._steps = self._gained_at = 0
        self._last: Vector | None = None

    @np.errstate(all="ignore")
    def descend(self, z: Vector, rng: Generator, budget: Budget) -> Vector:
        return self._flat(self._descended(self._fit_of(z, budget), budget))

    @np.errstate(all="ignore")
    def iterate(self, z: Vector, rng: Generator, budget: Budget, rounds: int) -> Vector:
        if self._last is None or not np.array_equal(z != 0, self._last != 0):  # or the walk goes on
            self._best = self._descended(self._fit_of(z, budget), budget)
            self._walk_from(self._best)
        before = self._best
        for _ in range(rounds * STEPS_PER_ROUND):
            if budget.expired or self._places == sum(map(len, self._members)):
                break
            if self._steps - self._gained_at > PATIENCE * self._places:
                self._walk_from(self._kicked(self._best, rng, budget))
            self._tabu_step(rng, budget)
        if self._best is not before:
            self._best = self._descended(self._best, budget)
        self._last = self._flat(self._best)
        return self._last.copy()

    def _descended(self, fit: Fit, budget: Budget) -> Fit:
        """Far from a local optimum many swaps gain together, and one pricing serves them all."""
        batch = self._places // FIRST_BATCH
        while not budget.expired:
            floors, target = self._floors(fit), fit.value - self._noise(fit)
            while batch > 1 and not (better := self._batched(fit, floors, batch, budget)).value < target:
                batch //= 2
            if batch <= 1:
                single = self._best_of(fit, floors, np.flatnonzero(floors < target), target, budget)
                if single is None:
                    break
                better = single
            fit = better
        return fit

    def _batched(self, fit: Fit, floors: Matrix, batch: int, budget: Budget) -> Fit:
        """With up to this many of the most promising swaps that share no variable."""
        floors, support, y = floors.copy(), fit.support.copy(), fit.y.copy()
        for place in np.argsort(floors.min(axis=1))[:batch]:
            entering = floors[place].argmin()
            if floors[place, entering] < fit.value:
                support[place], y[place], floors[:, entering] = entering, 0.0, np.inf
        return self._solved(support, y, budget)

    def _walk_from(self, fit: Fit) -> None:
        self._now, self._record, self._gained_at = fit, fit.value, self._steps
        self._tabu_until[:] = 0
        if fit.value < self._best.value:
            self._best = fit

    def _tabu_step(self, rng: Generator, budget: Budget) -> None:
        """Make the best swap of variables that have not just moved, even if it loses."""
        now, self._steps = self._now, self._steps + 1
        floors, is_tabu = self._floors(now), self._tabu_until > self._steps
        floors[:, is_tabu] = floors[is_tabu[now.support[: self._places]]] = np.inf
        shortlist = np.argpartition(floors.ravel(), min(SHORTLIST, floors.size - 1))[:SHORTLIST]
        fit = self._best_of(now, floors, shortlist, np.inf, budget)
        if fit is None:
            return
        place, draws = np.argmax(fit.support != now.support), rng.random(2)
        self._tabu_until[now.support[place]] = self._steps + 2 + int(draws[0] * LONGEST_ABSENCE)
        self._tabu_until[fit.support[place]] = self._steps + 1 + int(draws[1] * (1 + self._places / 3))
        self._now = fit
        if fit.value < self._record - self._noise(fit):
            self._record, self._gained_at = fit.value, self._steps
            if fit.value < self._best.value:
                self._best = fit

    def _floors(self, fit: Fit) -> Matrix:
        floors = swap_floors(self._f, fit, self._places)
        floors[:, fit.support] = floors[self._is_foreign] = np.inf
        CLOCK.charge(SECONDS_PER_STEP + SECONDS_PER_WORK * floors.size * (20 + len(fit.support) / 4))
        return floors

    def _best_of(self, fit: Fit, floors: Matrix, swaps: Indices, target: float, budget: Budget) -> Fit | None:
        """The best of these swaps that beats the target; or the best of the first slice that has one."""
        swaps = swaps[np.argsort(floors.ravel()[swaps])]
        best = np.full(len(fit.y) + 1, target)
        while len(swaps) and not budget.expired:
            places, entering = np.divmod(swaps, floors.shape[1])
            winner, settled = supports.best_swap(
                self._f,
                fit.support,
                fit.y,
                places,
                entering,
                floors.ravel()[swaps],
                self._scratch,
                SLICE,
                best,
            )
            self._charge()
            if winner >= 0:
                support = fit.support.copy()
                support[places[winner]] = entering[winner]
                return Fit(float(best[0]), support, best[1:])
            swaps = swaps[settled:]
        return None

    def _kicked(self, fit: Fit, rng: Generator, budget: Budget) -> Fit:
        """Keep a random share of the support, and fill it up at random."""
        x, priority = np.zeros(len(self._group)), rng.random(len(self._group))
        x[fit.support] = fit.y
        priority[fit.support] += rng.random(len(fit.support)) < rng.random()
        return self._fitted(x, priority, budget)

    def _fit_of(self, z: Vector, budget: Budget) -> Fit:
        """On z's support, filled up with the steepest variables. A larger support is never worse."""
        f, x = self._f, np.zeros(len(self._group))
        x[self._columns] = z / self._unit[self._columns]
        slope = f.P @ x + f.c
        gain = -slope * np.clip(-slope / f.P.diagonal(), f.lower, f.upper)
        return self._fitted(x, np.where(x != 0, np.inf, gain), budget)

    def _fitted(self, x: Vector, priority: Vector, budget: Budget) -> Fit:
        chosen = [
            group[np.argsort(-priority[group])[:room]] for group, room in zip(self._members, self._room)
        ]
        support = np.concatenate([*chosen, self._always])
        return self._solved(support, np.clip(x, self._f.lower, self._f.upper)[support], budget)

    def _solved(self, support: Indices, y: Vector, budget: Budget) -> Fit:
        value = np.inf
        while True:
            before, value = value, supports.fit(self._f, support, y, self._scratch, SLICE)
            if self._charge() < SLICE or not value < before or budget.expired:
                return Fit(value, support, y)

    def _charge(self) -> int:
        work, self._scratch.work[0] = int(self._scratch.work[0]), 0
        CLOCK.charge(SECONDS_PER_WORK * work)
        return work

    def _noise(self, fit: Fit) -> float:
        return NOISE * float(np.abs(self._f.c[fit.support]) @ np.abs(fit.y) + abs(fit.value))

    def _flat(self, fit: Fit) -> Vector:
        x = np.zeros(len(self._group))
        x[fit.support] = fit.y
        return x[self._columns] * self._unit[self._columns]
