"""One solve of the embedded QP: ADMM from several starts, a search around its points, and the choice."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from qcqp.embedded.admm import System, iterate, random_starts
from qcqp.embedded.large import is_large, polish_sparsely, relaxed_start
from qcqp.embedded.polishing import Polisher
from qcqp.embedded.rays import Rays
from qcqp.embedded.scaling import Data, Scaled, fastest
from qcqp.embedded.search import MET, Search
from qcqp.model.domains import Domains
from qcqp.model.feasibility import Point, merit
from qcqp.runtime.arrays import Matrix, Sparse, Vector
from qcqp.runtime.errors import QCQPError
from qcqp.runtime.options import require_count, require_flag, require_number

# How many of ADMM's points are polished where there is no tableau.
SPARSE_POLISHES = 2
# A point that misses a scaled row by more than this, and than `feas_tol`, is a last resort: in small units
# `feas_tol` alone would admit anything.
SCALED_TOLERANCE = 1e-7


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


class Instance(NamedTuple):
    """What changes from one solve to the next, in the user's units."""

    q: Vector
    b: Vector
    domains: Domains


class Heuristic:
    """It holds the factorisation. The `first` q gives the objective's scale where P is slight."""

    def __init__(self, P: Sparse, A: Sparse, first: Instance, options: Options) -> None:
        self._P, self._A, self._options = fastest(P), fastest(A), options
        self._problem = Scaled(P, A, first.domains, first.q)
        self._system, self._rays = System(self._problem, first.domains, options.rho), Rays(self._problem)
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
                best = self._best_of([near.x], given)
        return best, has_ray

    def _minimise(self, given: Instance, data: Data, warm: Vector | None, rng: Generator) -> Point:
        problem, options, sets = self._problem, self._options, given.domains
        restarts, iterations = self._system.default_budget(problem, sets)
        restarts, iterations = options.restarts or restarts, options.iterations or iterations
        z = random_starts(data, restarts, rng)
        last = z[:, :0] if warm is None else (sets.project(warm) / problem.unit)[:, None]
        z[:, : last.shape[1]] = last
        best, feasible = iterate(
            problem, self._system, data, z, iterations, options.no_good, options.feas_tol
        )
        relaxed = relaxed_start(problem, data) if options.polish else z[:, :0]
        starts = np.hstack([relaxed, best[:, :1], last, feasible, best[:, 1:]])
        rough = [sets.project(x * problem.unit) for x in starts.T[: 3 + relaxed.shape[1]]]
        if not options.polish:
            return self._best_of(rough, given)
        polished = self._polished(data, starts, options.search, rng)
        chosen = self._best_of(polished + rough, given)
        x = chosen.x / problem.unit
        if any(chosen.x is point for point in rough) and problem.miss(data, x) > MET:
            # It may have won only by using up `feas_tol`, which moves x by as much as its square root.
            finished = self._best_of(polished + self._polished(data, x[:, None], 0.0, rng), given)
            return finished if finished.violation < chosen.violation else chosen
        return chosen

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
        return [data.domains.project(x * problem.unit) for x in points]

    def _best_of(self, points: list[Vector], given: Instance) -> Point:
        """By the one order of points, with the feasible ones that miss a scaled row after the others."""
        tolerance, ranked = self._options.feas_tol, []
        for x in points:
            objective, miss = float(x @ (0.5 * (self._P @ x) + given.q)), np.abs(self._A @ x - given.b)
            violation, scaled = (
                float(miss.max(initial=0.0)),
                (miss * self._problem.row_scale).max(initial=0.0),
            )
            if np.isfinite([objective, violation, scaled]).all():
                point = Point(x, objective, violation, violation <= tolerance)
                is_met = scaled <= max(tolerance, SCALED_TOLERANCE)
                rank = merit(is_met, objective, scaled) if point.feasible else point.merit
                ranked.append(((not point.feasible, rank), point))
        if not ranked:
            raise QCQPError("The data overflow double precision. Rescale P, q, A and b.")
        return min(ranked, key=lambda pair: pair[0])[1]
