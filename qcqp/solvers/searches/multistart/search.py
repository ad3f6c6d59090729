"""Many cheap local solves, from fresh points and from around good ones."""

import math
from collections import abc
from functools import cached_property, partial
from typing import Any, ClassVar, TypeAlias, TypeVar

import numpy as np
from numpy.random import Generator

from qcqp.model.feasibility import Point
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.solvers.searches.multistart.hops import MOVES, strength
from qcqp.solvers.searches.multistart.shares import Shares
from qcqp.solvers.searches.pool import CAPACITY, Pool
from qcqp.subproblems.nlp.augmented_lagrangian import AugmentedLagrangian
from qcqp.subproblems.nlp.interior_point import LocalNewton
from qcqp.subproblems.nlp.local_solution import LocalSolution
from qcqp.subproblems.restoration import restore_feasibility

# The first penalty is log-uniform in a decade that starts at one of these. A low one lets the objective
# lead, and a high one the start.
DECADES = (10.0, 100.0, 1.0, 1e3, 1e4)
# Every solve is this accurate. Only those that may earn a place in the pool go further.
ROUGH, FINE = 1e-5, 1e-9
# A solve that ends with a larger violation is not worth a repair.
REPAIRABLE = 1e-3
# The second-order solver needs more iterations than this only if it starts far from a solution.
POLISH_ITERATIONS = 40
# Objectives this close, relatively, are taken for the same local optimum.
SAME_VALUE = 1e-5
# A solve stops once it cannot be among this many best points. More keep more variety, and stop later.
RANKS = CAPACITY // 2
# A walk ends after a number of hops between these, all in a row, that gain less than GAIN of its merit.
WALK_PATIENCE, GAIN = (3, 15), 1e-3
# A pool is left after this many starts that do not better it. More search one funnel deeper, and fewer.
POOL_PATIENCE = 150
# The bookkeeping of a solve and of an offer to the pool, for the clock that counts work.
SECONDS_PER_SOLVE, SECONDS_PER_OFFER = 1.5e-4, 3e-4

Result = TypeVar("Result")
Task: TypeAlias = abc.Generator[None, None, Result]  # yields when the turn is over, to go on in the next


class Multistart:
    """Each start is solved roughly by the augmented Lagrangian, and polished if it looks good.

    Time goes to the kinds of start, and the first penalties, whose points have lately entered the pool.
    A pool's members gather in one funnel, so once it stalls the search moves to an empty one, an island.
    """

    name: ClassVar[str] = "multistart"
    _shared: Pool  # these three belong to the turn
    _rng: Generator
    _budget: Budget

    def __init__(self, model: Model) -> None:
        self._model = model.working
        self._is_continuous = bool(self._model.domains.is_interval.all())
        self._solver = AugmentedLagrangian(self._model)
        self._attempts: list[abc.Callable[[float], Task[LocalSolution]]] = [
            lambda penalty: self._descend(self._fresh(), penalty),
            lambda penalty: self._descend(self._pool.perturbed(self._rng, strength(self._rng)), penalty),
            lambda penalty: self._descend(self._pool.recombined(self._rng), penalty),
            lambda penalty: self._descend(self._hop(self._pool.pick(self._rng)), penalty),
            lambda penalty: self._walk(self._fresh(), penalty),
            lambda penalty: self._walk(self._hop(self._pool.pick(self._rng)), penalty),
        ]
        self._kinds, self._decades = Shares(len(self._attempts)), Shares(len(DECADES))
        self._attempt: Task[float] | None = None
        self._seconds = 0.0
        self._new_pool = partial(Pool, model)
        self._island: Pool | None = None
        self._shared_record = self._island_record = math.inf
        self._vain_starts = 0

    @staticmethod
    def affinity(model: Model) -> float:
        if model.domains.is_discrete.all():
            return 0.0
        return 1.0 if model.domains.is_interval.all() else 0.15

    def run(self, pool: Pool, rng: Generator, budget: Budget) -> None:
        self._shared, self._rng, self._budget = pool, rng, budget
        while not budget.expired:
            self._attempt, began = self._attempt or self._try_a_start(), CLOCK.now()
            try:
                next(self._attempt)
                self._seconds += CLOCK.now() - began
            except StopIteration as end:
                for shares in (self._kinds, self._decades):
                    shares.record(end.value, self._seconds + CLOCK.now() - began)
                self._attempt, self._seconds = None, 0.0

    def _try_a_start(self) -> Task[float]:
        """Returns its reward: 1 for a new best point, half of that for the second best, and so on."""
        self._choose_pool()
        penalty = DECADES[self._decades.choose(self._rng)] * 10 ** self._rng.random()
        local = yield from self._attempts[self._kinds.choose(self._rng)](penalty)
        if not self._is_promising(local):
            return 0.0
        point = yield from self._polish(local)
        members = self._pool.members
        return 0.5 ** members.index(point) if point.feasible and point in members else 0.0

    def _choose_pool(self) -> None:
        """Start a new island when the pool in use has stalled, and return when the shared one improves."""
        self._vain_starts += 1
        if _beats(self._shared.cutoff, self._shared_record):
            self._shared_record, self._island, self._vain_starts = self._shared.cutoff, None, 0
        elif self._island is not None and _beats(self._island.cutoff, self._island_record):
            self._island_record, self._vain_starts = self._island.cutoff, 0
        elif self._vain_starts > POOL_PATIENCE:
            self._island, self._island_record, self._vain_starts = self._new_pool(), math.inf, 0

    @property
    def _pool(self) -> Pool:
        return self._shared if self._island is None else self._island

    # Kinds of start

    def _descend(self, x: Vector, penalty: float) -> Task[LocalSolution]:
        """A rough solve. Discrete variables are held, half of the time where a relaxed solve puts them."""
        domains = self._model.domains
        if not self._is_continuous and self._rng.random() < 0.5:
            x = (yield from self._solve(x, domains.lower, domains.upper, penalty=penalty, tol=ROUGH)).x
        cutoff = self._admission
        return (yield from self._solve(x, *self._pieces(x), penalty=penalty, tol=ROUGH, cutoff=cutoff))

    def _walk(self, x: Vector, penalty: float) -> Task[LocalSolution]:
        """Basin hopping on the penalty function, whose minima are cheap, and compare even if infeasible."""
        best, least, vain_hops, patience = x, math.inf, 0, math.exp(self._rng.uniform(*np.log(WALK_PATIENCE)))
        while vain_hops < patience:
            local = yield from self._solve(x, *self._pieces(x), penalty=penalty, rounds=1)
            merit = self._solver.merit
            vain_hops = 0 if merit + GAIN * abs(merit) < least else vain_hops + 1
            if merit < least:
                best, least = local.x, merit
            x = self._hop(best)
        return (yield from self._descend(best, penalty))

    def _fresh(self) -> Vector:
        return self._shared.fresh(self._rng)

    def _hop(self, x: Vector) -> Vector:
        return MOVES[self._rng.integers(len(MOVES))](self._model, x, self._fresh(), self._rng)

    def _solve(self, x: Vector, lower: Vector, upper: Vector, **options: Any) -> Task[LocalSolution]:
        CLOCK.charge(SECONDS_PER_SOLVE)
        local = self._solver.solve(x, lower, upper, self._budget, **options)
        while self._solver.interrupted:
            yield
            local = self._solver.resume(self._budget)
        return local

    def _pieces(self, x: Vector) -> tuple[Vector, Vector]:
        """Bounds that hold discrete variables, rounded, and the others in the nearest piece of a domain."""
        domains = self._model.domains
        return (domains.lower, domains.upper) if self._is_continuous else domains.pieces_at(x)

    # What becomes of a rough solution

    @property
    def _admission(self) -> float:
        """The objective that a solve must beat to be of interest."""
        members = self._pool.members
        return members[RANKS - 1].objective if len(members) >= RANKS and members[0].feasible else math.inf

    def _is_promising(self, local: LocalSolution) -> bool:
        if self._pool.cutoff == math.inf:
            return True
        if local.violation > REPAIRABLE or not local.objective < self._admission:
            return False
        value = local.objective
        if local.violation:  # what it will be once the rows hold, to first order
            rows = self._model.rows.values(local.x)
            value += float(local.y @ (rows - np.clip(rows, self._model.lo, self._model.hi)))
        return value < self._admission and all(
            abs(value - other.objective) > SAME_VALUE * abs(value) for other in self._pool.members
        )

    def _polish(self, local: LocalSolution) -> Task[Point]:
        """Offer the pool the solution at full accuracy. The dearer means are kept for a new best point."""
        if local.violation > REPAIRABLE:
            return self._offer(local.x)
        bounds, to_beat = self._pieces(local.x), self._shared.cutoff
        local = yield from self._solve(local.x, *bounds, y=local.y, penalty=self._solver.penalty, tol=FINE)
        point = self._offer(local.x)
        if not point.feasible and (local.converged or local.objective < to_beat):
            point = self._offer(restore_feasibility(self._model, local.x, self._budget))
        if not (point.feasible and local.converged) and local.objective < to_beat:
            x = yield from self._second_order(local, *bounds)
            point = min(point, self._offer(x), key=lambda p: p.merit)
        return point

    def _second_order(self, local: LocalSolution, lower: Vector, upper: Vector) -> Task[Vector]:
        if self._budget.expired:
            yield
        options: dict[str, Any] = {"y": local.y, "warm": True, "max_iterations": POLISH_ITERATIONS}
        run = self._newton.start(local.x, lower, upper, self._budget, **options)
        if run is None:
            return local.x
        while not run.advance(self._budget):
            yield
        return run.solution(self._budget).x

    @cached_property
    def _newton(self) -> LocalNewton:
        return LocalNewton(self._model)

    def _offer(self, x: Vector) -> Point:
        CLOCK.charge(SECONDS_PER_OFFER)
        point = self._pool.offer(x)
        if self._island is not None and (self._shared.best is None or point.better_than(self._shared.best)):
            self._shared.offer(x)
        return point


def _beats(objective: float, record: float) -> bool:
    return objective + SAME_VALUE * abs(objective) < record
