"""One thread's steps: linearise inside the domains, solve, and step back from their edges."""

import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from qcqp.frontend.slopes import OutsideDomain
from qcqp.improve.convex_concave.penalty_loop import FLIGHT, Iterate
from qcqp.improve.convex_concave.working_set import WorkingSet
from qcqp.runtime.arrays import Indices, Vector, sum_by
from qcqp.runtime.budget import Budget
from qcqp.subproblems.backends.terms import Cones
from qcqp.subproblems.conic.program import ConicProgram, joined
from qcqp.subproblems.conic.solver import ConicProgramSolver

if TYPE_CHECKING:
    from qcqp.solvers.ccp.general.problem import GeneralDcProblem

# An anchor keeps this share of the centre's distance from the edge of a domain, where a slope may be
# infinite. Less gives more exact tangents on the edge, and worse conditioned subproblems.
CLEARANCE = 1e-9
# The shares of the way to the centre by which an anchor, and a solution just outside a domain, are moved.
ANCHOR_DAMPING, SOLUTION_DAMPING = (1e-8, 1e-6, 1e-4), tuple(10.0**-k for k in range(13, 0, -1))
# An unbounded subproblem is held within this multiple of the anchor's size: enough to count as flight.
REACH = 2 * FLIGHT
# The factors by which its penalties are raised first. A small one lets the point move along an equality.
BOOSTS = (4.0, 30.0, 1e3)
# A step is shortened if an atom then exceeds its tangent by this factor. More risks an overflow.
OVERSHOOT, MAX_HALVINGS = 1e6, 60
# The least unit of a finishing step. In a smaller one, the rest of the data would be too large.
SHORTEST_STEP = 1e-4
# Beside slacks that cost 1, the weights of the distance and of the objective when a point is finished.
NEARNESS, LEFT_OBJECTIVE = 1e-3, 1e-9


class Steps:
    """The penalty loop's `Convexification` for any atoms."""

    def __init__(self, problem: "GeneralDcProblem") -> None:
        self._problem, self._subproblem, self._functions = problem, problem.subproblem, problem.functions
        variant = problem.variant
        self._working = WorkingSet(variant.cutting, variant.cuts, problem.n, len(problem.side))
        self.reset()

    def reset(self) -> None:
        self._solver, self._rng = ConicProgramSolver(self._problem.variant.solver), np.random.default_rng(0)
        self._working.reset()
        self._last = self._asked = self._problem.interior.centre
        self._tangents: tuple[Vector, Vector] | None = None
        self._measured: Iterate | None = None
        self._fixed: ConicProgram | None = None  # more rows, which hold some scalars where they are

    def measure(self, x: Vector) -> Iterate:
        """A solution is checked against the domains, and then measured."""
        if self._measured is None or x is not self._measured.x:
            self._measured = self._functions.measure(x)
        return self._measured

    def linearisation_error(self, step: Vector) -> Vector | float:
        """An equality is missed on either side by the errors of both."""
        side = self._problem.side
        if self._tangents is None:
            return 0.0
        errors = np.nan_to_num(self._subproblem.shortfalls(self._tangents, self._asked + step))
        of_rows = sum_by(side, errors[: len(side)], side.max(initial=0) + 1)
        return np.concatenate([of_rows[side], *self._functions.cone_violations(errors[len(side) :])])

    def minimise(self, anchor: Vector, tau: Vector, budget: Budget) -> Vector | None:
        return self._step(anchor, tau, budget, is_projection=False)

    def project(self, anchor: Vector, budget: Budget) -> Vector | None:
        """The nearest point that meets the linearised constraints, or misses them least."""
        return self._step(anchor, np.ones(len(self._problem.penalty_owner)), budget, is_projection=True)

    def fix(self, scalars: Indices, values: Vector) -> None:
        A = sp.eye_array(self._problem.n, format="csr")[scalars]
        self._fixed = ConicProgram.of_rows(A, values, Cones(zero=len(values)))

    def _step(self, asked: Vector, tau: Vector, budget: Budget, is_projection: bool) -> Vector | None:
        anchor = self._linearise(asked)
        if anchor is None:
            return None
        if self._working.kind is None:
            return self._solve(anchor, tau, budget, is_projection)
        before = self._functions.sides(anchor)
        self._working.choose(before)
        while True:
            y = self._solve(anchor, tau, budget, is_projection)
            if y is None or not self._working.extend(before, self._functions.sides(y)):
                return y

    def _program(self, tau: Vector, objective_weight: float = 1.0) -> ConicProgram:
        assert self._tangents is not None
        program = self._subproblem.program(self._tangents, tau, objective_weight)
        if self._working.kind is not None:
            program = self._subproblem.with_sides(program, self._working.rows)
        return program if self._fixed is None else joined([program, self._fixed], self._problem.n)

    def _nearest(self, anchor: Vector, tau: Vector, budget: Budget) -> Vector | None:
        """Solved for the step, in units of the violation: a short one would drown in the tolerances."""
        program, n = self._program(tau, LEFT_OBJECTIVE), len(anchor)
        length = max(self.measure(anchor).violations.max(initial=0.0), SHORTEST_STEP)
        length = min(length, max(1.0, np.abs(anchor).max()))
        origin = np.append(anchor, np.zeros(program.n - n))
        pull = sp.diags_array(NEARNESS * (np.arange(program.n) < n))
        P, q = sp.csr_array(length * program.P + pull), program.q + program.P @ origin
        step = self._solver.solve(
            program._replace(P=P, q=q, b=(program.b - program.A @ origin) / length), budget
        )
        return None if step.x is None else anchor + length * step.x[:n]

    def _lowest(self, anchor: Vector, tau: Vector, budget: Budget) -> Vector | None:
        """An unbounded subproblem gets higher penalties, then a limit on its slacks, and at last a box."""
        program, n = self._program(tau), len(anchor)
        status, y = self._solver.solve(program, budget)
        if (
            status == "unbounded"
            and len(tau)
            and self._working.kind is None
            and not self._problem.variant.hard
        ):
            for boost in BOOSTS:
                if status == "unbounded":
                    status, y = self._solver.solve(self._program(boost * tau), budget)
            for point in (self._last, anchor):
                if status == "unbounded":
                    limited = self._subproblem.with_slacks_below(program, self.measure(point).violations)
                    answer = self._solver.solve(limited, budget)
                    status, y = answer if answer.status == "optimal" else (status, y)
        if status in ("unbounded", "unknown"):
            y = self._boxed(program, anchor, REACH * max(1.0, np.abs(anchor).max()), budget, y)
        if y is None or not len(tau) or not self._overshoots(y[:n]):
            return y
        step = y[:n] - anchor
        for _ in range(MAX_HALVINGS):
            if not self._overshoots(anchor + (step := step / 2)):
                break
        fallback = y if self._functions.is_defined(y[:n]) else anchor + step
        return self._boxed(program, anchor, np.abs(step).max(), budget, fallback)

    def _boxed(
        self, program: ConicProgram, anchor: Vector, reach: float, budget: Budget, fallback: Vector | None
    ) -> Vector | None:
        boxed = joined([program, ConicProgram.of_box(anchor - reach, anchor + reach)], len(anchor))
        status, y = self._solver.solve(boxed, budget)
        return y if status == "optimal" or fallback is None else fallback

    def _overshoots(self, y: Vector) -> bool:
        """Whether a linearised part, such as an exponential, has left its tangent far behind."""
        assert self._tangents is not None
        shortfalls = self._subproblem.shortfalls(self._tangents, y)
        if np.isnan(shortfalls).any():  # an overflow, unless the point is just outside a domain
            return self._problem.interior.margin(y) > 0
        return bool((shortfalls > OVERSHOOT * (1 + np.abs(self._tangents[0][1:]))).any())

    def _solve(self, anchor: Vector, tau: Vector, budget: Budget, is_projection: bool) -> Vector | None:
        n, interior = self._problem.n, self._problem.interior
        began = time.thread_time()
        y = (self._nearest if is_projection else self._lowest)(anchor, tau, budget)
        self._problem.solve_seconds = time.thread_time() - began
        if y is None or budget.expired:
            return None
        for damped in interior.inwards(interior.clipped(y[:n]), SOLUTION_DAMPING):
            if self.measure(damped).objective < np.inf:
                self._last = damped
                return damped
        return None

    def _linearise(self, asked: Vector) -> Vector | None:
        """Take the tangents at a point near this one where there are any, and return that point."""
        interior, self._asked = self._problem.interior, asked
        for anchor in self._anchors(interior.clipped(asked)):
            if interior.depth <= 0 or interior.margin(anchor) >= CLEARANCE * interior.depth:
                try:
                    self._tangents = self._subproblem.tangents(anchor, self._rng)
                except OutsideDomain:
                    continue
                return anchor
        return None

    def _anchors(self, y: Vector) -> Iterator[Vector]:
        interior = self._problem.interior
        for point in (y, 0.5 * (y + self._last), self._last):
            yield from interior.inwards(point, ANCHOR_DAMPING)
        yield from interior.inwards(self._last, (0.01, 0.1, 0.5, 1.0))
