"""What the heuristics share: one thread's starts, its local search, and its use of the time left."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import count
from typing import ClassVar, Generic, TypeVar

from numpy.random import Generator

from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.solvers.nonconvex_sets.ground import Ground
from qcqp.solvers.nonconvex_sets.judge import Judge, Judged
from qcqp.solvers.nonconvex_sets.merit import Candidate
from qcqp.solvers.nonconvex_sets.moves.choice import CompiledSearch, compiled_search
from qcqp.solvers.nonconvex_sets.neighbour_search import Memory, NeighbourSearch
from qcqp.solvers.nonconvex_sets.options import HeuristicOptions
from qcqp.solvers.nonconvex_sets.problem import SetProblem

# Neighbours tried in one climb, where each is an evaluation and where each is a convex solve.
CLIMB_EVALUATIONS, CLIMB_SOLVES = 600, 100
# An iterate's neighbours are sampled this many times more thinly, since iterates are many.
GLANCE = 50
# With no time limit, a run ends with this many kicks: where moves are compiled, and at most where not.
COMPILED_KICKS, KICKS = 200, 10
# ... and with no more than this for each entry of z, so that a small problem returns at once.
KICKS_PER_ENTRY = 4
# With a time limit, starts get this share of it. Compiled kicks gain far more in the same time than others.
STARTS_SHARE, STARTS_SHARE_COMPILED = 0.5, 0.15
# A turn of kicks lasts a tenth of the run so far, within these seconds; its result is seen when it ends.
SHORTEST_TURN, LONGEST_TURN = 0.02, 0.5
# After this many kicks in vain the next one is kept even if worse, so that the walk leaves a deep valley.
PATIENCE = 30
_ENDLESS = 2**31 - 1

OptionsT = TypeVar("OptionsT", bound=HeuristicOptions)


class Heuristic(Generic[OptionsT]):
    """One thread's run. Every polished point is a candidate, and `report` gets each that is the best yet."""

    name: ClassVar[str]
    needs_full_relaxation: ClassVar[bool]
    searches_neighbours: ClassVar[bool]  # also without a time limit

    def __init__(
        self,
        problem: SetProblem,
        ground: Ground,
        options: OptionsT,
        rng: Generator,
        report: Callable[[str, Judged, bool], None],
    ) -> None:
        self.problem, self.ground, self.options, self.rng = problem, ground, options, rng
        self._judge = Judge(problem, by_merit=options.lamb is not None)
        self.best: Judged | None = None
        self._is_optimal = False
        self._report, self._stage = report, self.name
        self.search = self._quick_search = self._search_to(options.polish_depth)
        if options.polish_depth is None and _polishing_creeps(problem, ground.centre):
            self._quick_search = self._search_to(1)
        self._walker: Judged | None = None
        self._glances, self._failures = Memory(), 0
        is_evaluation = not problem.has_other_variables and all(s._is_discrete for s in problem.sets)
        usual = CLIMB_EVALUATIONS if is_evaluation else CLIMB_SOLVES
        self._climb = usual if options.neighbors is None else options.neighbors

    @property
    def is_settled(self) -> bool:
        """More search cannot help."""
        return self._is_optimal or (self.problem.is_unbounded and bool(self.best and self.best.feasible))

    @staticmethod
    def starts_asked(options: OptionsT) -> tuple[int | None, int]:
        """The user's number of starts, and the paper's."""
        raise NotImplementedError

    def start(self, number: int, budget: Budget) -> None:
        """One restart or sample. The first, number 0, has no noise."""
        raise NotImplementedError

    def run(self, worker: int, workers: int, budget: Budget) -> None:
        if worker == 0:
            self._stage = "rounding"
            self.search.polish(self.problem.project(self.ground.centre), budget)
            self._stage = self.name
        if not self.problem.sets:
            return
        asked, usual = self.starts_asked(self.options)
        is_timed = math.isfinite(budget.deadline)
        if is_timed and asked is None:
            self._use_time(count(worker, workers), budget)
            return
        for number in range(worker, asked or usual, workers):
            if budget.expired:
                return
            self.start(number, budget)
        if is_timed:
            self._use_time(None, budget)
        elif self.searches_neighbours and self._climb and self.best and not budget.expired:
            rounds = COMPILED_KICKS if self._compiled else KICKS
            self._kick(min(rounds, KICKS_PER_ENTRY * self.ground.centre.size), 2 * self._climb, budget)

    def noise(self) -> Vector:
        sigma = self.ground.spread if self.options.sigma is None else self.options.sigma
        return sigma * self.rng.standard_normal(self.ground.centre.size)

    def glance_around(self, z: Vector, budget: Budget) -> Judged:
        """The local search for every iterate, which has to be cheap."""
        key = self.search.key(z)
        if (found := self._glances.get(key)) is None:
            if self._compiled:
                found = self.search.polish(self._compiled.descend(z, self.rng, budget), budget)
            else:
                found = self._quick_search.basic(z, self._climb // GLANCE, budget)
            self._glances.put(key, found)
        return found

    def climb(self, z: Vector, budget: Budget) -> Judged:
        if self._compiled:
            return self.glance_around(z, budget)
        return self.search.iterated(z, self._climb, budget)

    @cached_property
    def _compiled(self) -> CompiledSearch | None:
        return compiled_search(self.problem.problem, self.problem.project) if self._climb else None

    def _use_time(self, numbers: Iterator[int] | None, budget: Budget) -> None:
        """Take turns between new starts, if `numbers` has any, and kicks."""
        began, starting = CLOCK.now(), 0.0
        while not budget.expired:
            now = CLOCK.now()
            share = STARTS_SHARE_COMPILED if self._compiled else STARTS_SHARE
            if numbers is not None and starting <= share * (now - began):
                self.start(next(numbers), budget.share(share))
                starting += CLOCK.now() - now
            elif self.best is None:
                self.climb(self.problem.project(self.ground.centre + self.noise()), budget)
            else:
                turn = min(max(0.1 * (now - began), SHORTEST_TURN), LONGEST_TURN)
                self._kick(_ENDLESS, _ENDLESS, budget, Budget(min(budget.deadline, now + turn)))

    def _kick(self, rounds: int, neighbours: int, budget: Budget, turn: Budget | None = None) -> None:
        """Perturb and search again, until the rounds, the neighbours or the turn are used up."""
        assert self.best is not None
        self._stage, turn, limit = "perturb and search", turn or budget, self.search.tried + neighbours
        if self._compiled:
            self.search.polish(self._compiled.iterate(self.best.z, self.rng, turn, rounds), budget)
        else:
            for _ in range(rounds):
                if turn.expired or self.search.tried >= limit:
                    break
                self._walk(budget)
        self._stage = self.name

    def _walk(self, budget: Budget) -> None:
        assert self._walker is not None
        here = self._walker
        found = self.climb(self.search.perturb(here.z), budget)
        self._failures = 0 if found < here else self._failures + 1
        if not here < found:
            self._walker = found
        if self._failures >= PATIENCE:
            self._walker, self._failures = found, 0

    def _search_to(self, depth: int | None) -> NeighbourSearch:
        polisher = self.problem.polisher(depth)
        return NeighbourSearch(
            self.problem, lambda z, budget: self._offer(polisher.polish(z, budget)), self.rng
        )

    def _offer(self, candidate: Candidate) -> Judged:
        found = self._judge(candidate)
        if self.best is None or found < self.best:
            self.best = self._walker = found
            self._is_optimal = any(self._judge.meets(found, bound) for bound in self.ground.bounds)
            self._report(self._stage, found, self._is_optimal)
        return found


def _polishing_creeps(problem: SetProblem, z: Vector) -> bool:
    """A restriction that is no box moves with its point, so iterated polishing takes many rounds."""
    parts = zip(problem.sets, problem.split(problem.project(z)))
    return any(not s._is_discrete and s._restriction_box(part) is None for s, part in parts)
