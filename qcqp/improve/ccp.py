"""The penalty convex-concave procedure."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from qcqp.improve.convex_concave.convexification import QuadraticConvexification
from qcqp.improve.convex_concave.dccp_backend import import_dccp, solve_by_dccp
from qcqp.improve.convex_concave.penalty_loop import Schedule, nudged, penalty_ccp
from qcqp.improve.convex_concave.split_problem import SplitProblem
from qcqp.improve.far_start import retried_from_near
from qcqp.model.best import Best
from qcqp.model.model import Model, without_set_ups
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError
from qcqp.runtime.options import require_choice, require_count, require_flag, require_number
from qcqp.subproblems.external import require_solver, usable_solver
from qcqp.subproblems.restoration import restore_feasibility
from qcqp.subproblems.splits import SPLITS, split_functions
from qcqp.subproblems.steps.choice import step_solver

BACKENDS = ("qcqp", "dccp")

# First penalties in the scaled model. An inequality leaves room to move however high its penalty is, and a
# high one keeps the start's basin. An equality under a high penalty pins the point where it is.
INEQUALITY_PENALTY, EQUALITY_PENALTY = 10.0, 0.1
# Nonconvex domains get two runs. The low penalty forgets a poor start; the high one builds on a good start.
DOMAIN_PENALTIES = (0.01, 0.3)
# Above this penalty the subproblem's solver no longer sees the objective.
LARGEST_PENALTY = 1e5
# An infeasible start is brought this near, in scaled units. Farther out, its rows' values drown the slopes.
FAR_START = 1e5
# The share of the time limit that the iterations may take. The rest is for the projection.
ITERATION_SHARE = 0.8


@dataclass(frozen=True)
class Ccp:
    """The penalty convex-concave procedure (Park and Boyd, section 4.3 and Appendix C).

    split: how an indefinite matrix becomes a difference of convex parts: "cholesky" (the default), "ldl",
        "eigen" or "shift". Squares that a row already has are kept. `use_eigen_split=True` means "eigen".
    backend: "qcqp", or "dccp" to hand the split problem to that package, whose first iteration cannot be
        interrupted and may overrun a time limit. It relaxes general integers, which are then rounded.
    solver: a CVXPY solver for the convex subproblems, in place of our own. CVXPY's set-up may overrun too.
    tau, tau_max: the first and the largest penalty, in units of the objective per unit of violation.
        None takes them from the data, and with nonconvex domains tries a low and a high first penalty.
    mu: the penalty's growth in an iteration that ends infeasible.
    num_iters: the most convex subproblems for one first penalty.
    tol: the relative change of the penalised objective at which the iterates count as converged.
    """

    split: str | None = None
    backend: str = "qcqp"
    solver: str | None = None
    tau: float | None = None
    mu: float = 1.5
    tau_max: float | None = None
    num_iters: int = 200
    tol: float = 1e-6
    use_eigen_split: bool = False

    def __post_init__(self) -> None:
        if self.split is not None:
            require_choice("split", self.split, SPLITS)
        require_choice("backend", self.backend, BACKENDS)
        require_solver(self.solver)
        require_number("tau", self.tau, above=0, optional=True)
        require_number("mu", self.mu, above=1)
        require_number("tau_max", self.tau_max, above=0, optional=True)
        require_count("num_iters", self.num_iters)
        require_number("tol", self.tol)
        require_flag("use_eigen_split", self.use_eigen_split)
        if self.use_eigen_split and self.split not in (None, "eigen"):
            raise QCQPError(f"use_eigen_split=True contradicts split={self.split!r}. Give only `split`.")
        if self.tau is not None and self.tau_max is not None and self.tau > self.tau_max:
            raise QCQPError(f"tau={self.tau!r} is above tau_max={self.tau_max!r}. Raise tau_max or omit it.")

    @retried_from_near
    def improve(self, model: Model, x: Vector, rng: Generator, budget: Budget) -> Vector:
        """`method="ccp"` runs the same loop, but judges only each run's end, in the user's own terms."""
        if self.backend == "dccp":
            import_dccp()
        solver, iterating = usable_solver(self.solver), budget.share(ITERATION_SHARE)
        working, y = model.working, x / model.scaling.variable
        problem = self._split_problem(working, iterating)
        if problem is None:
            return restore_feasibility(working, y, budget) * model.scaling.variable

        best = Best(working, y)
        if not y[working.functions.is_nonlinear_variable].any():
            y = nudged(y, rng)
        start = problem.first_anchor(y if best.point.feasible else np.clip(y, -FAR_START, FAR_START))
        for schedule in self._schedules(model, problem):
            last = start
            for last in self._iterates(problem, start, schedule, solver, rng, iterating):
                best.offer(working.domains.project(last))
            best.offer(restore_feasibility(working, last, budget))
            if iterating.expired:
                break
        if not best.point.feasible and not budget.expired:  # the iterates may have run off to infinity
            best.offer(restore_feasibility(working, start, budget))
        return best.point.x * model.scaling.variable

    def _iterates(
        self,
        problem: SplitProblem,
        start: Vector,
        schedule: Schedule,
        solver: str | None,
        rng: Generator,
        budget: Budget,
    ) -> Iterable[Vector]:
        if self.backend == "dccp":
            return [solve_by_dccp(problem, start, schedule, solver or "CLARABEL", rng, budget)]
        steps = partial(step_solver, name=solver)
        return penalty_ccp(QuadraticConvexification(problem, steps), start, schedule, rng, budget)

    def _split_problem(self, working: Model, budget: Budget) -> SplitProblem | None:
        """Cached on the model, but only once a split has been finished in time."""
        method = self.split or ("eigen" if self.use_eigen_split else "cholesky")
        finished = working.derived(_finished_splits)
        if method not in finished:
            split = split_functions(working.functions, method, budget)
            if split is None:
                return None
            # A twin, since a cache that held its own model would outlive it until a full collection.
            finished[method] = SplitProblem(without_set_ups(working), split)
        return finished[method]

    def _schedules(self, model: Model, problem: SplitProblem) -> Iterator[Schedule]:
        """One for each run from the start."""
        one = penalty_units(model, problem)
        for tau in first_penalties(problem) if self.tau is None else [self.tau * one]:
            tau_max = np.maximum(tau, LARGEST_PENALTY) if self.tau_max is None else self.tau_max * one
            yield Schedule(np.minimum(tau, tau_max), tau_max, self.mu, self.num_iters, self.tol)


def penalty_units(model: Model, problem: SplitProblem) -> Vector:
    """What a penalty of 1 in the user's units is in the scaled model. A gap's penalty is quadratic."""
    rows, units = model.working_rows[problem.soft_rows], model.scaling
    return np.append(units.row[rows], units.variable[problem.domains.variables] ** 2) / units.objective


def first_penalties(problem: SplitProblem) -> list[Vector]:
    model, rows, widths = problem.model, problem.soft_rows, problem.domains.widths
    two_sided = np.isfinite(model.lo[rows]) & np.isfinite(model.hi[rows])
    on_rows = np.where(two_sided, EQUALITY_PENALTY, INEQUALITY_PENALTY)
    if not len(widths):
        return [on_rows]
    # The objective's slope is 1 over all variables together, so each one's share is smaller.
    return [np.append(on_rows, penalty / (np.sqrt(model.n) * widths**2)) for penalty in DOMAIN_PENALTIES]


def _finished_splits(working: Model) -> dict[str, SplitProblem]:
    return {}
