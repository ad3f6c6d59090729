"""`EmbeddedQP`: what it takes, keeps between solves, and returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qcqp.embedded.domains import read_domains
from qcqp.embedded.heuristic import Heuristic, Options
from qcqp.embedded.inputs import read_matrices, read_vector
from qcqp.embedded.judge import Instance
from qcqp.embedded.limits import require_room_for_iterates
from qcqp.embedded.waiting import interruptibly
from qcqp.model.feasibility import Point
from qcqp.runtime.arrays import Vector
from qcqp.runtime.clock import Stopwatch
from qcqp.runtime.display import Displayed, Part, facts
from qcqp.runtime.options import generator, refuse_keywords


@dataclass(frozen=True, eq=False)
class EmbeddedResult(Displayed):
    """`x` is always in its sets. `violation` is the largest entry of `|Ax - b|`."""

    x: Vector
    objective: float
    violation: float
    status: str  # "feasible", "unbounded" (x is feasible too) or "unknown"
    seconds: float

    def _parts(self) -> list[Part]:
        lines = {
            "status": self.status,
            "objective": f"{self.objective:.8g}",
            "violation": f"{self.violation:.3g}",
            "x": np.array2string(self.x, precision=4, threshold=16, max_line_width=400),
            "seconds": f"{self.seconds:.3g}",
        }
        return [facts(*lines.items())]


class EmbeddedQP:
    """Minimise `½xᵀPx + qᵀx` subject to `Ax = b`, with each variable in its own closed set.

    A heuristic for loops in which P and A stay while q, b and the sets change. Each solve runs `iterations`
    steps of ADMM from `restarts` points. With `polish`, it then searches around the best of them for a fixed
    amount of work, which `search` multiplies, and minimises over the continuous variables.
    """

    def __init__(
        self,
        P: Any,
        A: Any,
        domains: Any,
        *,
        rho: float | None = None,
        restarts: int | None = None,
        iterations: int | None = None,
        polish: bool = True,
        search: float = 1.0,
        no_good: bool = False,
        feas_tol: float = 1e-6,
        **unknown: Any,
    ) -> None:
        refuse_keywords(unknown, EmbeddedQP)
        self._options = Options(rho, restarts, iterations, polish, search, no_good, feas_tol)
        self._P, self._A = read_matrices(P, A)
        require_room_for_iterates(restarts, iterations, sum(self._A.shape))
        self._domains = read_domains(domains, self._P.shape[0])
        self._heuristic: Heuristic | None = None
        self._last: Vector | None = None
        self.factorizations = 0

    @classmethod
    def from_problem(cls, problem: Any, **options: Any) -> Any:
        """A solver for a CVXPY problem whose parameters enter only q and b."""
        from qcqp.embedded.from_cvxpy import EmbeddedProblem

        return EmbeddedProblem(problem, **options)

    def solve(
        self,
        q: Any,
        b: Any = None,
        seed: Any = None,
        domains: Any = None,
        warm_start: Any = True,
        **unknown: Any,
    ) -> EmbeddedResult:
        """`domains` replaces the sets from now on. `warm_start` is True (the last x), False, or a point."""
        stopwatch = Stopwatch()
        refuse_keywords(unknown, self.solve)
        m, n = self._A.shape
        given = Instance(
            read_vector("q", q, n, "variable"),
            read_vector("b", () if b is None and m == 0 else b, m, "row of A"),
            self._domains if domains is None else read_domains(domains, n),
        )
        warm, rng = self._warm_point(warm_start), generator(seed)

        def work() -> tuple[Heuristic, Point, bool]:
            heuristic = self._heuristic or Heuristic(self._P, self._A, given, self._options)
            return heuristic, *heuristic.solve(given, warm, rng)

        heuristic, best, has_ray = interruptibly(work, m + n)
        self.factorizations += heuristic is not self._heuristic
        self._heuristic, self._domains, self._last = heuristic, given.domains, best.x.copy()
        status = "unknown" if not best.feasible else "unbounded" if has_ray else "feasible"
        return EmbeddedResult(best.x, best.objective, best.violation, status, stopwatch.seconds)

    def _warm_point(self, warm_start: Any) -> Vector | None:
        if warm_start is None or isinstance(warm_start, (bool, np.bool_)):
            return self._last if warm_start else None
        return read_vector("warm_start", warm_start, self._P.shape[0], "variable")
