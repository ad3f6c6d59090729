"""One solve of the embedded QP: ADMM from several starts, a search around its points, and the choice."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from qcqp.embedded.admm import System, iterate, random_starts
from qcqp.embedded.judge import Instance, Judge
from qcqp.embedded.large import is_large, polish_sparsely, relaxed_start
from qcqp.embedded.polishing import Polisher
from qcqp.embedded.rays import Rays
from qcqp.embedded.scaling import Data, Scaled
from qcqp.embedded.search import MET, Search
from qcqp.model.domains import Domains
from qcqp.model.feasibility import Point
from qcqp.runtime.arrays import Matrix, Sparse, Vector
from qcqp.runtime.options import require_count, require_flag, require_number

# How many of ADMM's points are polished where there is no tableau.
SPARSE_POLISHES = 2
# How many compete unpolished: room for ADMM's best point, the warm start and the best feasible iterate.
ROUGH_POINTS = 3


@dataclass(frozen=True)
class Options:
    rho: float | None
    restarts: int | None
    iterations: int | None
    polish: bool
    search: float
    no_good: bool
    feas_tol: float

    def __post_init__(self) -> None:
        require_number("rho", self.rho, above=0, optional=True)
        require_count("restarts", self.restarts, least=1, optional=True)
        require_count("iterations", self.iterations, least=1, optional=True)
        require_flag("polish", self.polish)
        require_number("search", self.search)
        require_flag("no_good", self.no_good)
        require_number("feas_tol", self.feas_tol)


class Heuristic:
    """It holds the factorisation. The `first` q gives the objective's scale where P is slight."""

    def __init__(self, P: Sparse, A: Sparse, first: Instance, options: Options) -> None:
        self._options = options
        self._problem = Scaled(P, A, first.domains, first.q)
        self._system, self._rays = System(self._problem, first.domains, options.rho), Rays(self._problem)
        self._judge = Judge(P, A, self._problem.row_scale, options.feas_tol)
        self._search: Search | None = None

    def solve(self, given: Instance, warm: Vector | None, rng: Generator) -> tuple[Point, bool]:
        """The best point, and whether a ray was found along which the objective falls without end."""
        data = self._problem.data(*given)
        best = self._minimise(given, data, warm, rng)
        if has_ray := self._rays.explain(data, best.x / self._problem.unit):
            # So far out, rounding misses the rows and spoils the next warm start. Any point will do.
            level = np.zeros(len(given.q))
            near = self._minimise(given._replace(q=level), data._replace(q=level), None, rng)
            if near.feasible or near.violation <= best.violation:
                best = self._judge.best_of([near.x], given)
        return best, has_ray

    def _minimise(self, given: Instance, data: Data, warm: Vector | None, rng: Generator) -> Point:
        """The thesis's algorithm: starts, ADMM from each, polishing, and the best point met."""
        problem, options = self._problem, self._options
        restarts, iterations = self._budget(given.domains)
        z, last = random_starts(data, restarts, rng), self._warm_column(given.domains, warm)
        z[:, : last.shape[1]] = last
        best, feasible = iterate(
            problem, self._system, data, z, iterations, options.no_good, options.feas_tol
        )
        starts, rough = self._candidates(data, best, last, feasible)
        if not options.polish:
            return self._judge.best_of(rough, given)
        polished = self._polished(data, starts, options.search, rng)
        return self._chosen(polished, rough, given, data, rng)

    def _budget(self, sets: Domains) -> tuple[int, int]:
        restarts, iterations = self._system.default_budget(self._problem, sets)
        return self._options.restarts or restarts, self._options.iterations or iterations

    def _warm_column(self, sets: Domains, warm: Vector | None) -> Matrix:
        """Scaled, and in the sets. There is no column without a warm start."""
        return np.zeros((sets.n, 0)) if warm is None else (sets.project(warm) / self._problem.unit)[:, None]

    def _candidates(
        self, data: Data, best: Matrix, last: Matrix, feasible: Matrix
    ) -> tuple[Matrix, list[Vector]]:
        """The starts for polishing, likeliest first, and the points that also compete unpolished."""
        relaxed = relaxed_start(self._problem, data) if self._options.polish else best[:, :0]
        starts = np.hstack([relaxed, best[:, :1], last, feasible, best[:, 1:]])
        return starts, self._in_sets(data, starts.T[: relaxed.shape[1] + ROUGH_POINTS])

    def _polished(self, data: Data, starts: Matrix, effort: float, rng: Generator) -> list[Vector]:
        """In the user's units."""
        problem = self._problem
        if is_large(data.domains):
            points = [polish_sparsely(problem, data, start) for start in starts.T[:SPARSE_POLISHES]]
        else:
            # Borrowed, so that a solve left behind by Ctrl-C shares no tableau with the next.
            search, self._search = self._search, None
            if search is None or search.domains is not data.domains:
                earlier = None if search is None else search.polisher
                search = Search(Polisher.covering(problem, data.domains, earlier), data)
            points, self._search = search.polished(data, starts, effort, rng), search
        return self._in_sets(data, points)

    def _chosen(
        self, polished: list[Vector], rough: list[Vector], given: Instance, data: Data, rng: Generator
    ) -> Point:
        """A rough winner is polished if it spends `feas_tol`, which moves x by up to its square root."""
        chosen = self._judge.best_of(polished + rough, given)
        x = chosen.x / self._problem.unit
        if any(chosen.x is point for point in rough) and self._problem.miss(data, x) > MET:
            finished = self._judge.best_of(polished + self._polished(data, x[:, None], 0.0, rng), given)
            return finished if finished.violation < chosen.violation else chosen
        return chosen

    def _in_sets(self, data: Data, points: Iterable[Vector]) -> list[Vector]:
        """Scaled points in the user's units, where rounding must not leave them outside their sets."""
        return [data.domains.project(x * self._problem.unit) for x in points]
