"""A problem that the parser accepts, on the compiled path that `improve(CCP)` takes."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from qcqp.bounds.tractable import exact_relaxation
from qcqp.frontend.expressions.constants import stored_value
from qcqp.frontend.misses import Miss, misses_at
from qcqp.frontend.parsed import ParsedProblem
from qcqp.improve.ccp import FAR_START, INEQUALITY_PENALTY, first_penalties, penalty_units
from qcqp.improve.convex_concave.convexification import QuadraticConvexification
from qcqp.improve.convex_concave.penalty_loop import nudged
from qcqp.improve.convex_concave.split_problem import SplitProblem
from qcqp.improve.far_start import nearer_start
from qcqp.model.feasibility import Point
from qcqp.model.sampling import random_point
from qcqp.runtime.arrays import Indices, Vector, owners
from qcqp.runtime.budget import Budget
from qcqp.runtime.waiting import in_time
from qcqp.solvers.ccp.protocol import Answer, Restartable, Variant, is_dcp, with_low_run
from qcqp.solvers.smallness import is_small
from qcqp.solvers.unboundedness import is_unbounded
from qcqp.subproblems.restoration import restore_feasibility
from qcqp.subproblems.splits import split_functions
from qcqp.subproblems.steps.choice import OwnSolver
from qcqp.subproblems.steps.external import CvxpySolver
from qcqp.subproblems.steps.form import StepShape, StepSolver

# The low first penalty of competing inequalities. Its run doubles the work, and gains a fifth in beamforming.
LOW_PENALTY = 0.01
# The relative gap at which a convex problem counts as solved.
GAP = 1e-6
# The most seconds spent on a ray.
RAY_SECONDS = 0.5


class QuadraticDcProblem:
    """Its flat point is the scaled model's. If the split is not finished in time, it offers no runs."""

    def __init__(self, source: ParsedProblem, variant: Variant, budget: Budget) -> None:
        self.source, self.model, self._variant = source, source.model, variant
        self.n, self.unit, working = self.model.n, self.model.scaling.variable, self.model.working
        self.origin, self.sense = np.zeros(self.n), self.model.sense
        self.is_quick = is_small(self.model) and variant.solver is None
        self.has_objective = bool(self.model.objective.nonzeros)
        split = split_functions(working.functions, variant.split or "cholesky", budget)
        self._split: SplitProblem | None = None
        self.is_convex, self.penalty_units = False, np.zeros(0)
        if split is not None:
            self._split = SplitProblem(working, split, variant.soft_convex, variant.hard)
            self.penalty_units = penalty_units(self.model, self._split)
            concave, convex = (split.has_sign(sign, working.m + 1) for sign in (-1, 1))
            bent = concave[:-1] & np.isfinite(working.hi) | convex[:-1] & np.isfinite(working.lo)
            self.is_convex = bool(working.domains.is_interval.all() and not (concave[-1] or bent.any()))

    def __getstate__(self) -> dict[str, Any]:
        """Other processes need no CVXPY objects."""
        return {**self.__dict__, "source": None}

    @cached_property
    def penalty_owner(self) -> Indices:
        assert self._split is not None
        model = self.model
        # A row such as `x**2 == 1` has become its variable's domain.
        curved = np.flatnonzero(model.is_domain_row & ~model.rows.is_affine)
        support, row_of_domain = model.rows.support[curved], np.full(self.n, -1)
        row_of_domain[support.indices] = curved[owners(support.indptr)]
        rows = np.append(
            model.working_rows[self._split.soft_rows], row_of_domain[self._split.domains.variables]
        )
        index = {id(constraint): k for k, constraint in enumerate(self.source.problem.constraints)}
        found = (self.source.constraint_of_row(i) if i >= 0 else None for i in rows.tolist())
        return np.array([index.get(id(constraint), -1) for constraint in found], np.int64)

    def given(self) -> Vector | None:
        x = self.source.read_partly()
        if x is None:
            return None
        if not self.source.has_point:
            for variable in self.source.problem.variables():
                if stored_value(variable) is None:
                    x[self.source.basis(variable).indices] = np.nan
        return x / self.unit

    def random_start(self, rng: Generator, given: Vector | None) -> Vector:
        x = random_point(self.model, rng) if given is None else given * self.unit
        if (missing := np.isnan(x)).any():
            x[missing] = random_point(self.model, rng)[missing]
        return self.model.wording.complete(x) / self.unit

    def first_anchor(self, x: Vector, is_feasible: bool, rng: Generator) -> Vector:
        """Off zero and the vertices, at which it would stay."""
        assert self._split is not None
        if not x[self.model.working.functions.is_nonlinear_variable].any():
            x = nudged(x, rng)
        return self._split.first_anchor(x if is_feasible else np.clip(x, -FAR_START, FAR_START))

    def convexification(self) -> Restartable:
        assert self._split is not None
        return QuadraticConvexification(self._split, self._solver, self._variant.cutting, self._variant.cuts)

    def first_penalties(self) -> list[Vector]:
        if self._split is None:
            return []
        runs = first_penalties(self._split)
        return (
            runs
            if len(runs) > 1
            else with_low_run(runs[0], runs[0] == INEQUALITY_PENALTY, LOW_PENALTY, self.n)
        )

    def finish(self, x: Vector, budget: Budget) -> Vector:
        restored = restore_feasibility(self.model.working, x, budget)
        return self.model.snapped(restored * self.unit) / self.unit

    def assess(self, x: Vector) -> Point:
        point = self.model.assess(x * self.unit)
        return Point(x, point.objective, point.violation, point.feasible)

    def write(self, point: Point) -> tuple[float, float]:
        self.source.write(point.x * self.unit)
        return self.model.sense.value(point.objective), point.violation

    def misses(self, x: Vector) -> list[Miss]:
        return misses_at(x * self.unit, self.model, self.source)

    def second_start(self, start: Point, end: Point) -> Vector | None:
        return nearer_start(self.model, start, end)

    def rescaled(self, point: Point, is_at_rest: bool, budget: Budget) -> None:
        """A quadratic's coefficients show its scale."""

    def solve_if_convex(self, budget: Budget) -> Answer | None:
        # The parser squares `norm(x) <= t`, after which it no longer looks convex.
        if not (self.is_convex or (self.model.domains.is_interval.all() and is_dcp(self.source.problem))):
            return None
        exact = in_time(lambda: exact_relaxation(self.model, GAP, budget), budget, is_small(self.model))
        if exact is None:
            return None
        if exact.status != "solved":
            return Answer(exact.status)
        assert exact.point is not None
        objective, violation = self.write(self.assess(exact.point / self.unit))
        self.source.set_duals(exact.point, exact.multipliers)
        return Answer("optimal", objective, violation, exact.point, self.sense.bound(exact.value), True)

    def proves_unbounded(self, point: Point, budget: Budget) -> bool:
        if self.sense.norm_gain * self.sense.sign > 0:
            return False
        return is_unbounded(self.model, point.x * self.unit, Budget.of(min(RAY_SECONDS, budget.remaining)))

    def _solver(self, shape: StepShape) -> StepSolver:
        own, name = OwnSolver(shape), self._variant.solver
        return own if name is None else CvxpySolver(shape, name, own)
