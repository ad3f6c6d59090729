"""A local solver with exact Hessians: an interior-point method on an augmented Lagrangian.

Each step is Newton's for the barrier problem with `rows(x) - s = delta (y - anchor)` in place of `= 0`. That
keeps the equations solvable whatever the rows are, and makes the step go downhill on one smooth merit.
"""

from dataclasses import replace

import numpy as np

from qcqp.model.domains import Domains
from qcqp.model.model import Model
from qcqp.runtime.arrays import Mask, Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.nlp.iterate import Errors, Iterate
from qcqp.subproblems.nlp.local_solution import LocalSolution
from qcqp.subproblems.nlp.systems import NewtonSystems
from qcqp.subproblems.restoration import restore_feasibility

MAX_ITERATIONS = 500
# A larger first mu forgets more of the start, and a larger first delta lets the objective lead for longer.
COLD_MU, COLD_DELTA, COLD_MARGIN = 0.1, 1e-2, 1e-2
# A warm start's delta is divided by the largest multiplier, so that an error in y moves the rows little.
WARM_MU, WARM_DELTA, WARM_MARGIN = 1e-7, 3e-7, 1e-4
# A smaller delta meets degenerate rows sooner, and costs the factorisation digits.
USUAL_DELTA, LEAST_DELTA = 1e-8, 1e-11
# A subproblem is solved once its error is SLACKNESS times mu, and no more than TRANSIENT of the violation
# is owed to that error.
SLACKNESS, TRANSIENT = 10.0, 0.5
# mu falls, at least to this power, once the violation is below ROWS_AHEAD times it; delta stays below
# DELTA_PER_MU times it. Smaller shares meet the rows while the barrier still leaves room to move.
SUPERLINEAR, ROWS_AHEAD, DELTA_PER_MU = 1.5, 0.1, 0.01
# The anchor follows y whenever the violation has fallen to this share of what it was the last time.
ANCHOR_PROGRESS = 0.9
# A subproblem that takes more steps than this is left as it is.
PATIENCE = 40
# This many stiffer penalties in a row that each leave this share of the violation mean a local minimum of it.
STALLS, STALLED = 3, 0.8
# ... but only once delta is this small. Until then the objective or the barrier may be what holds it up.
STIFF = 1e-6
# With a smaller shift of the Hessian, a stationary point is not worth testing for a saddle.
SADDLE_SHIFT = 1e-6
# In scaled units: iterates beyond the first mean an unbounded problem, and the second is next to nothing.
DIVERGED, NEGLIGIBLE = 1e10, 1e-7
# Putting variables on their bounds may use this share of a row's tolerance.
SNAP_SHARE = 0.01
# A point that misses its rows by less than this, in scaled units, is worth projecting onto them.
NEARLY_FEASIBLE = 1e-4
# The rest of a solve's time goes to making its last iterate feasible.
ITERATION_SHARE = 0.9


class LocalNewton:
    """Local solves on one working model, one at a time."""

    def __init__(self, model: Model) -> None:
        self._model, self._systems = model, NewtonSystems(model)

    def factorisation_seconds(self, free: Mask, budget: Budget) -> float:
        """Counted for one step in these variables, and infinite if there is no time for one."""
        made = self._systems.get(free, budget)
        return np.inf if made is None else made[1].seconds

    def solve(
        self,
        x: Vector,
        lower: Vector,
        upper: Vector,
        budget: Budget,
        *,
        y: Vector | None = None,
        warm: bool = False,
        tol: float = 1e-8,
        max_iterations: int = MAX_ITERATIONS,
    ) -> LocalSolution:
        """A KKT point within the bounds, or the last iterate. `warm` is for an x that is nearly one."""
        run = self.start(x, lower, upper, budget, y=y, warm=warm, tol=tol, max_iterations=max_iterations)
        if run is None:
            x = np.clip(x, lower, upper)
            return _solution(self._model, x, np.zeros(self._model.m) if y is None else y, False)
        run.advance(budget.share(ITERATION_SHARE))
        return run.solution(budget)

    def start(
        self,
        x: Vector,
        lower: Vector,
        upper: Vector,
        budget: Budget,
        *,
        y: Vector | None = None,
        warm: bool = False,
        tol: float = 1e-8,
        max_iterations: int = MAX_ITERATIONS,
        mu: float = COLD_MU,
        delta: float = COLD_DELTA,
    ) -> "Run | None":
        """A solve that can be taken in parts, or None if there is no time to set it up.

        `mu` and `delta` are the first weights of a cold start.
        """
        made = self._systems.get(lower < upper, budget) if len(x) and not budget.expired else None
        if made is None:
            return None
        with np.errstate(all="ignore"):
            point = Iterate(self._model, *made, np.clip(x, lower, upper), lower, upper)
            if y is not None:
                point.state.y[:] = y
            elif warm:
                point.estimate_multipliers(budget)
            if warm:
                size = float(np.abs(point.state.y).max(initial=1.0))
                point.mu, point.delta = WARM_MU, max(WARM_DELTA / size, LEAST_DELTA)
                point.resume(WARM_MARGIN)
            else:
                point.mu, point.delta = mu, delta
                point.centre(COLD_MARGIN)
            return Run(self._model, point, tol, max_iterations)


class Run:
    """One solve."""

    def __init__(self, model: Model, point: Iterate, tol: float, max_iterations: int) -> None:
        self._model, self._point, self._tol, self._max_iterations = model, point, tol, max_iterations
        self.iterations = self._subproblem_steps = self._stalls = 0
        self._converged = self._ended = False
        self._stuck = self._escaped = False  # whether the last step failed, and whether it left a saddle
        self._anchored_at, self._solved_at = point.linearise().violation, np.inf
        point.widest_violation = 10 * max(1.0, self._anchored_at)

    def advance(self, budget: Budget) -> bool:
        """Iterate until the solve ends or time runs out, and say whether it has ended."""
        with np.errstate(all="ignore"):
            while not self._ended and not budget.expired and self._iterate(budget):
                pass
        return self._ended

    def solution(self, budget: Budget) -> LocalSolution:
        """The iterate, put on the bounds that it nearly meets and made feasible if it nearly is."""
        model, state, n = self._model, self._point.state, self._model.n
        x, lower, upper = state.v[:n].copy(), state.lower[:n], state.upper[:n]
        snapped = np.where(np.abs(x) < NEGLIGIBLE, np.clip(0.0, lower, upper), x)
        for bound in (lower, upper):
            snapped = np.where(np.abs(x - bound) < NEGLIGIBLE, bound, snapped)
        harmless = self._meets_rows(snapped, SNAP_SHARE)
        for candidate in (snapped, x) if harmless else (x, snapped):
            if model.assess(candidate).feasible:
                return _solution(model, candidate, state.y, self._converged)
        with np.errstate(all="ignore"):
            if model.violations(x).max(initial=0.0) < NEARLY_FEASIBLE and not budget.expired:
                boxed = replace(model, declared=Domains.build(n, lower, upper))
                x = restore_feasibility(boxed, x, budget)
                return _solution(model, x, state.y, self._converged and boxed.assess(x).feasible)
        return _solution(model, x, state.y, False)

    def _iterate(self, budget: Budget) -> bool:
        """One step. False if there was no time for it."""
        point = self._point
        errors = point.linearise()
        if self.iterations >= self._max_iterations or not np.abs(point.x).max() < DIVERGED:
            self._ended = True
            return True
        solved = self._stuck or not self._escaped and self._is_solved(errors)
        if solved and self._may_be_saddle():
            factorised = point.factorise(budget)
            if factorised is None:
                return False
            if factorised and point.shift and point.curvature_step():
                return self._count_step(stuck=False, escaped=True)

        if solved or self._subproblem_steps >= PATIENCE:
            self._next_subproblem(errors)
            if self._ended:
                return True
        elif errors.violation <= ANCHOR_PROGRESS * self._anchored_at:
            self._anchor(errors)
        elif errors.violation > point.widest_violation / 2:
            point.delta = max(point.delta / 10, LEAST_DELTA)
        point.reweigh()

        factorised = point.factorise(budget)
        if factorised is None:
            return False
        return self._count_step(stuck=not (factorised and point.newton_step()), escaped=False)

    def _is_solved(self, errors: Errors) -> bool:
        """A violation that the next steps would remove anyway must not be blamed on the penalty."""
        mu = self._point.mu
        settled = errors.transient <= max(ROWS_AHEAD * mu, self._tol, TRANSIENT * errors.violation)
        return settled and errors.subproblem <= SLACKNESS * mu

    def _may_be_saddle(self) -> bool:
        """Only a Hessian that has needed a shift, or has not been seen yet, is worth the test."""
        return self._subproblem_steps < PATIENCE and (self._point.shift > SADDLE_SHIFT or not self.iterations)

    def _count_step(self, stuck: bool, escaped: bool) -> bool:
        self.iterations += 1
        self._subproblem_steps += 1
        self._stuck, self._escaped = stuck, escaped
        return True

    def _next_subproblem(self, errors: Errors) -> None:
        """Lower the barrier if the rows are met about as well as it asks, and else stiffen the penalty."""
        point, tol = self._point, self._tol
        last = point.mu <= tol / SLACKNESS
        if last and errors.violation <= tol:
            self._converged = errors.subproblem <= tol
            self._stalls += 1
            self._ended = self._stalls > STALLS or self._converged and self._meets_rows(point.x, 1.0)
        elif errors.violation <= max(ROWS_AHEAD * point.mu, tol):
            point.mu = max(min(point.mu / 5, point.mu**SUPERLINEAR), tol / SLACKNESS)
            point.delta = min(point.delta, max(DELTA_PER_MU * point.mu, USUAL_DELTA))
            self._stalls = 0
        else:
            self._stalls = self._stalls + 1 if errors.violation > STALLED * self._solved_at else 0
            self._ended = self._stalls >= STALLS and point.delta <= STIFF
            point.delta = max(point.delta / 10, LEAST_DELTA)
        self._anchor(errors)
        self._solved_at, self._subproblem_steps, self._stuck = errors.violation, 0, False

    def _meets_rows(self, x: Vector, share: float) -> bool:
        """To this share of the model's own tolerances, which may be finer than `tol`."""
        return bool((self._model.violations(x) <= share * self._model.tolerances(x)).all())

    def _anchor(self, errors: Errors) -> None:
        self._point.state.anchor[:], self._anchored_at = self._point.state.y, errors.violation


def _solution(model: Model, x: Vector, y: Vector, converged: bool) -> LocalSolution:
    with np.errstate(all="ignore"):
        objective, violation = model.objective.values(x)[0], model.violations(x).max(initial=0.0)
    y = np.clip(y, np.where(model.lo > -np.inf, -np.inf, 0.0), np.where(model.hi < np.inf, np.inf, 0.0))
    return LocalSolution(x, y, float(objective), float(violation), converged)
