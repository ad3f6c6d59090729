"""A local search from ADMM's points, over the nonconvex variables, in a fixed amount of work."""

import itertools
import math

import numpy as np

from qcqp.embedded.polishing import SLICE, Polisher
from qcqp.embedded.scaling import Data, pieces, typical
from qcqp.kernels.tableau_moves import BEST, TEMPERATURE, anneal
from qcqp.kernels.tableau_proposals import Trial, Walk
from qcqp.model.domains import Domains
from qcqp.runtime.arrays import Indices, Matrix, Vector
from qcqp.runtime.clock import CLOCK

# Work for each nonconvex variable: a fixed part, and a part for each bounded continuous one. And its cap.
WORK_EACH, WORK_EACH_PAIR, MOST_WORK = 1.2e5, 6e3, 5e8
# With long rows, the work is that of at least FEWEST variables. Without, it is quadratic up to MANY.
FEWEST, MANY = 50, 80
# The least work that is worth a stage of its own, each of which costs some calls from Python.
STAGE_WORK = 1.5e6
# Even the smallest search gets this much.
LEAST_WORK = 5e5
# The most starts that are polished, and the share of the work after which no further one is.
STARTS, STARTS_SHARE = 4, 0.15
# The share of moves that go uphill in the first and last stage of a walk, and the most stages.
STAGES = 7
UPHILL_RATES = (0.03, 0.004)
# A row with this many nonconvex variables can wall feasible points off from one another. The search then also
# walks with softer rows, for a share of the work each, and descends from what it finds with the stiff ones.
LONG_ROW, SOFT_ROWS, SOFT_SHARE, REPAIR_SHARE = 8, (3e2, 5e3), 0.25, 0.01
# The most points that are polished in full, and the scaled miss at which one is enough.
POLISHES, MET = 2, 1e-9
# The longest run that moves as one, the most pivots in a move, and a variable's partners in two-flips.
LONGEST_RUN, MOST_PIVOTS, PARTNERS = 24, 120, 6
# Up to this many choices of pieces, trying them all costs about as much as a walk, and misses none.
FEW_CHOICES = 64

Found = tuple[Vector, float]


class Search:
    def __init__(self, polisher: Polisher, data: Data) -> None:
        self.polisher, self.domains, kept = polisher, data.domains, polisher.kept
        places = np.flatnonzero(~data.domains.is_interval[kept])
        movable, n = places[np.argsort(kept[places])], len(kept)
        sets = pieces(data.domains.take(kept), polisher.problem.unit[kept])
        partners = _partners(polisher.floor[np.ix_(movable, movable)])
        self._walk = Walk(
            sets, movable, partners, polisher.floor, np.zeros((2, len(movable))), np.zeros(n), np.zeros(2)
        )
        self._trial = Trial(
            mover=np.zeros(LONGEST_RUN, np.int64),
            target=np.zeros(LONGEST_RUN),
            x=np.zeros(n),
            g=np.zeros(n),
            basic=np.zeros(n, bool),
            held=np.zeros(n, bool),
            columns=np.zeros((MOST_PIVOTS + 1, n)),
            pivots=np.zeros(MOST_PIVOTS, np.int64),
            signs=np.zeros(MOST_PIVOTS),
        )
        lengths = (polisher.problem.sparse_A[:, kept[movable]] != 0).sum(axis=1)
        self._soft = [polisher.softened(s) for s in SOFT_ROWS] if (lengths >= LONG_ROW).any() else []
        count = max(len(movable), FEWEST) if self._soft else len(movable) * min(len(movable) / MANY, 1.0)
        self._work = min(count * (WORK_EACH + WORK_EACH_PAIR * polisher.wide), MOST_WORK)
        self._work += LEAST_WORK if count else 0.0
        self._choices = _every_choice(data.domains)

    def polished(self, data: Data, starts: Matrix, effort: float, rng: np.random.Generator) -> list[Vector]:
        """The best point found from the columns of `starts`, which are in order of promise.

        The penalty can hide a slight miss of the rows. A point that misses by less is then polished too.
        """
        problem, points, worst = self.polisher.problem, list[Vector](), np.inf
        for x, _ in sorted(self._explore(data, starts, effort * self._work, rng), key=lambda pair: pair[1]):
            if worst > MET and len(points) < POLISHES and problem.miss(data, x) < 0.5 * worst:
                points.append(self.polisher.polish(data, x))
                worst = min(worst, problem.miss(data, points[-1]))
        return points

    def _explore(self, data: Data, starts: Matrix, work: float, rng: np.random.Generator) -> list[Found]:
        """The starts and the best points of the walks, with their penalised values."""
        stiff, found = self.polisher, []
        stiff.reset()
        for start in starts.T[:STARTS]:
            found.append(stiff.load(data, start))
            if stiff.work > STARTS_SHARE * work and len(found) > 1:
                break
        if work == 0:
            return found
        if self._choices is not None:
            trials = np.tile(_best(found), (len(self._choices), 1))
            is_chosen = ~data.domains.is_interval
            trials[:, is_chosen] = self._choices / stiff.problem.unit[is_chosen]
            return found + [stiff.load(data, trial) for trial in trials]
        stages = int(np.clip(work / STAGE_WORK, 2, STAGES))
        for soft in self._soft:
            soft.reset()
            for x, _ in self._walk_from(soft, data, _best(found), SOFT_SHARE * work, rng, stages):
                found += self._walk_from(stiff, data, x, stiff.work + REPAIR_SHARE * work, rng, stages=0)
        left = work * (1.0 - SOFT_SHARE * len(self._soft))
        return found + self._walk_from(stiff, data, _best(found), left, rng, stages)

    def _walk_from(
        self,
        polisher: Polisher,
        data: Data,
        here: Vector,
        until: float,
        rng: np.random.Generator,
        stages: int,
    ) -> list[Found]:
        """The best point of each stage of annealing, and of a descent from the best of them."""
        walk, found = self._walk._replace(floor=polisher.floor), list[Found]()
        rates = np.geomspace(*UPHILL_RATES, stages).tolist()
        walk.marks[TEMPERATURE] = 0.1 * min(typical(self._price(data)), 1.0) or 0.1
        for stage, (rate, end) in enumerate(
            zip((*rates, 0.0), np.linspace(polisher.work, until, len(rates) + 2)[1:])
        ):
            if rate == 0:
                here, walk.marks[TEMPERATURE] = _best(found) if stage else here, 0.0
            x, value = polisher.load(data, here)  # which also renews the gradient
            walk.marks[BEST] = 0.0
            while polisher.work < end and not CLOCK.cancelled:
                pause = min(end, polisher.work + SLICE)
                anneal(polisher.tableau, walk, self._trial, rate, pause, int(rng.integers(2**31)))
            here = polisher.with_kept(x, polisher.tableau.x)
            has_gained = walk.marks[BEST] < 0.0
            found.append(polisher.load(data, polisher.with_kept(x, walk.best)) if has_gained else (x, value))
        return found

    def _price(self, data: Data) -> Vector:
        """Roughly what a step of each nonconvex variable costs."""
        return (np.abs(data.q) + self.polisher.problem.P.diagonal())[~data.domains.is_interval]


def _best(found: list[Found]) -> Vector:
    return min(found, key=lambda pair: pair[1])[0]


def _every_choice(domains: Domains) -> Matrix | None:
    """A row for each way to give the nonconvex variables a value or a piece. None if there are many."""
    options: list[list[float]] = []
    for j in np.flatnonzero(~domains.is_interval):
        span = slice(*domains.piece_ptr[j : j + 2])
        lo, hi = domains.piece_lo[span], domains.piece_hi[span]
        if not domains.integer[j]:
            options.append(np.clip(0.0, lo, hi).tolist())
        elif (hi - lo + 1).sum() <= FEW_CHOICES:
            options.append([a + k for a, b in zip(lo, hi) for k in range(int(b - a) + 1)])
        else:
            return None
        if math.prod(map(len, options)) > FEW_CHOICES:
            return None
    return np.array(list(itertools.product(*options)))


def _partners(curvature: Matrix) -> Indices:
    coupling = np.abs(curvature) / np.sqrt(np.maximum(curvature.diagonal(), 1e-12))
    places = np.arange(len(coupling))
    coupling += 1e-9 / (1.0 + np.abs(places[:, None] - places))  # with no coupling, the nearest in order
    np.fill_diagonal(coupling, -1.0)
    return np.ascontiguousarray(np.argsort(-coupling, axis=1)[:, : min(PARTNERS, len(coupling) - 1)])
