"""A local solve by Ipopt, through the optional `ipyopt` package."""

from dataclasses import dataclass
from functools import partial

from numpy.random import Generator

from qcqp.improve.far_start import retried_from_near
from qcqp.model.best import Best
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.options import require_count, require_number
from qcqp.subproblems.backends.ipopt import require_ipyopt, solve_by_ipopt
from qcqp.subproblems.restoration import restore_feasibility

# The rest of a solve's time goes to the Newton projection of its last iterate.
SOLVER_SHARE = 0.8
# A start with a zero gradient would be taken for a solution, so it is moved by this much.
NUDGE = 1e-6


@dataclass(frozen=True)
class Ipopt:
    """Ipopt with exact derivatives. It knows no discrete variables, so those are relaxed and then rounded."""

    num_iters: int = 3000
    tol: float = 1e-8

    def __post_init__(self) -> None:
        require_count("num_iters", self.num_iters)
        require_number("tol", self.tol, above=0)

    @retried_from_near
    def improve(self, model: Model, x: Vector, rng: Generator, budget: Budget) -> Vector:
        require_ipyopt()
        working, unit = model.working, model.scaling.variable
        domains, start = working.domains, x / unit + NUDGE * rng.standard_normal(model.n)
        best = Best(working, x / unit)
        solve = partial(solve_by_ipopt, working, tol=self.tol, max_iterations=self.num_iters)
        starts = [start]
        if not domains.is_interval.all():
            starts.insert(0, solve(start, domains.lower, domains.upper, budget.share(0.5)))
        for done, y in enumerate(starts):
            own = budget.share(1 / (len(starts) - done))
            y = solve(y, *domains.pieces_at(y), own.share(SOLVER_SHARE))
            best.offer(restore_feasibility(working, y, own))
        return best.point.x * unit
