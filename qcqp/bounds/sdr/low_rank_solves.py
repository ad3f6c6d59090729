"""Running a low-rank solver until a proof meets the tolerance, or the time for one is all that is left."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qcqp.bounds.lifted.centring import centred, is_pinned
from qcqp.bounds.lifted.elimination import affine_equalities
from qcqp.bounds.lifted.multipliers import with_equalities
from qcqp.bounds.lifted.tightening import Tightened
from qcqp.bounds.proof.attempts import proof_seconds
from qcqp.bounds.proof.certificate import Certificate
from qcqp.bounds.proof.certifier import certify
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Matrix, Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.low_rank.burer_monteiro import BurerMonteiro
from qcqp.subproblems.low_rank.iterate import Iterate, principal_axes
from qcqp.subproblems.low_rank.sphere_sweeps import SphereSweeps
from qcqp.subproblems.low_rank.spheres import Spheres, find_spheres
from qcqp.subproblems.sdp.program import Outcome

# Lanczos sees only part of the negative curvature, so a proof is allowed this many times the estimate.
CAUTION = 1.5
# After a proof that falls short, the next waits for an estimate this many times smaller.
RETREAT = 3.0
# Proofs that may fall short before the solver's progress is taken to be no help.
MAX_PROOFS = 6
# The share of the tolerance that a proof may spend. The rest covers its rounding.
SPENT = 0.95
# The time kept back: for this many proofs and a share for reading the answer, but at most a larger share.
RESERVED_PROOFS, READING_SHARE, MOST_RESERVED = 3.0, 0.05, 0.6
# A gap below this share of the objective's terms is rounding: the value is 0.
NEGLIGIBLE = 1e-10
# Rows met to this share of their size, or to ten times `tol` if that is less, count as met.
FEASIBLE = 1e-3
# An unfinished solve whose errors are below this share still tells the value and the rank.
NEAR = 1e-2


class Factored(NamedTuple):
    """The end of a solve, in the terms of the tightened model."""

    outcome: Outcome
    proof: Certificate
    estimate: float  # of the relaxation's value; -inf if the solver came nowhere near it
    y: Vector
    mean: Vector
    spread: Matrix


def spheres_of(problem: Tightened) -> Spheres | None:
    moving = problem.lifted & ~(is_pinned(problem.lower, problem.upper) & problem.is_tight)
    return find_spheres(problem.model, problem.used_rows, moving, problem.lower, problem.upper)


class Centred:
    """The augmented Lagrangian method, run where the problem is and reporting in the model's terms."""

    def __init__(self, problem: Tightened) -> None:
        model, self._centre, self._units = centred(problem.model, *problem.scaled.box[:2])
        self.unit = self._units.objective
        lower, upper = ((end - self._centre) / self._units.variable for end in (problem.lower, problem.upper))
        self._method = BurerMonteiro(model, problem.used_rows, problem.lifted, lower, upper, problem.is_tight)

    def advance(self, budget: Budget) -> Iterate:
        (y, primal, dual, deficit, violation, outlook), unit = self._method.advance(budget), self.unit
        return Iterate(
            y * unit / self._units.row, primal * unit, dual * unit, deficit * unit, violation, outlook
        )

    def moments(self) -> tuple[Vector, Matrix]:
        (mean, spread), unit = self._method.moments(), self._units.variable
        return self._centre + unit * mean, principal_axes(unit[:, None] * spread)


class LowRankSolve:
    def __init__(self, problem: Tightened, spheres: Spheres | None, tol: float, budget: Budget) -> None:
        self._problem, self._tol, self._budget = problem, tol, budget.share(1 - READING_SHARE)
        self._method = SphereSweeps(problem.model, spheres, tol) if spheres else Centred(problem)
        self._proof = Certificate(-math.inf, False)

    def run(self) -> Factored:
        solving, caution, proofs = self._solving_budget(), CAUTION, 0
        # If time is likely to end the solve, a proof at half time insures against a last one that fails.
        insure_at = solving.share(0.5) if solving.remaining > self._budget.remaining / 2 else Budget()
        best = iterate = self._method.advance(solving)
        while not (self._problem.scaled.box.infeasible or self._proves_infeasible(iterate)):
            if iterate.outlook == "unbounded":
                return self._after_a_ray(iterate)
            best = self._better(best, iterate)
            if self._is_feasible(iterate) and self._gap(iterate, caution) <= SPENT * self._allowed(iterate):
                self._prove(iterate, SPENT * self._allowed(iterate) - (iterate.primal - iterate.dual))
                if self._is_solved(iterate):
                    return self._ended("solved", iterate)
                # Spheres are bounded, so there a note means that no factorisation fits, now or later.
                is_futile = isinstance(self._method, SphereSweeps) and bool(self._proof.note)
                caution, proofs = RETREAT * caution, MAX_PROOFS if is_futile else proofs + 1
            if solving.expired or iterate.outlook == "stalled" or proofs == MAX_PROOFS:
                return self._last_word(best, "out of time" if solving.expired else "stalled")
            if insure_at.expired and not proofs:
                self._prove(best, self._ample_slack(best))
                insure_at = Budget()
            iterate = self._method.advance(solving)
        self._proof = Certificate(math.inf, True)
        return self._ended("infeasible", iterate)

    def _better(self, best: Iterate, latest: Iterate) -> Iterate:
        """Sweeps only go downhill, so there an earlier gap that looks smaller was underestimated."""
        if isinstance(self._method, SphereSweeps) or not self._is_feasible(best):
            return latest
        return min(latest, best, key=lambda iterate: self._gap(iterate, CAUTION))

    def _solving_budget(self) -> Budget:
        if not 0 < self._budget.remaining < math.inf:
            return self._budget
        seconds = RESERVED_PROOFS * proof_seconds(self._problem.model, self._budget.share(MOST_RESERVED))
        reserved = seconds / max(self._budget.remaining, seconds) + READING_SHARE
        return self._budget.share(1 - min(reserved, MOST_RESERVED))

    def _last_word(self, iterate: Iterate, outcome: Outcome) -> Factored:
        """The best proof of multipliers that the solver will not improve."""
        self._prove(iterate, self._ample_slack(iterate))
        return self._ended("solved" if self._is_solved(iterate) else outcome, iterate)

    def _after_a_ray(self, iterate: Iterate) -> Factored:
        """A ray does not show that there is a feasible point, so look for one."""
        model = self._problem.model
        aimless = replace(self._problem, model=replace(model, objective=Quadratics.build(1, model.n)))
        self._method = Centred(aimless)
        while not self._is_feasible(iterate) and iterate.outlook != "stalled" and not self._budget.expired:
            iterate = self._method.advance(self._budget)
            if self._proves_infeasible(iterate):
                self._proof = Certificate(math.inf, True)
                return self._ended("infeasible", iterate)
        outcome: Outcome = "out of time" if self._budget.expired else "stalled"
        nowhere = Iterate(np.zeros(model.m), -math.inf, -math.inf, math.inf, math.inf)
        self._prove(nowhere, NEGLIGIBLE)
        is_unbounded = self._is_feasible(iterate) and not (self._problem.is_tight and self._proof.certified)
        return self._ended("unbounded" if is_unbounded else outcome, nowhere)

    def _prove(self, iterate: Iterate, slack: float) -> None:
        problem = self._problem
        proof = certify(
            problem.model, self._y(iterate), box=problem.scaled.box, budget=self._budget, slack=slack
        )
        if proof.value >= self._proof.value:
            self._proof = proof

    def _proves_infeasible(self, iterate: Iterate) -> bool:
        if iterate.outlook not in ("infeasible", "stalled") or self._is_feasible(iterate):
            return False
        model, box = self._problem.model, self._problem.scaled.box
        return certify(model, iterate.y, weight=0.0, box=box, budget=self._budget).certified

    def _y(self, iterate: Iterate) -> Vector:
        """With multipliers for the equalities that the solver kept exactly."""
        if not (self._problem.is_tight and len(affine_equalities(self._problem.model))):
            return iterate.y
        return with_equalities(self._problem, iterate.y, self._method.moments()[0])

    def _allowed(self, iterate: Iterate) -> float:
        return max(self._tol * abs(iterate.primal) / (1 + self._tol), NEGLIGIBLE * self._method.unit)

    def _ample_slack(self, iterate: Iterate) -> float:
        return max(RETREAT * CAUTION * iterate.deficit, SPENT * self._allowed(iterate))

    def _gap(self, iterate: Iterate, caution: float) -> float:
        return iterate.primal - iterate.dual + caution * iterate.deficit

    def _is_feasible(self, iterate: Iterate) -> bool:
        return iterate.violation <= min(FEASIBLE, 10 * self._tol)

    def _is_solved(self, iterate: Iterate) -> bool:
        """A proof above the primal value shows that value wrong, unless it gained from the propagated box."""
        gap = iterate.primal - self._proof.value
        gap = abs(gap) if self._problem.is_tight else gap
        return self._is_feasible(iterate) and gap <= self._allowed(iterate)

    def _ended(self, outcome: Outcome, iterate: Iterate) -> Factored:
        is_near = iterate.violation <= NEAR and self._gap(iterate, 1.0) <= NEAR * abs(iterate.primal)
        estimate = iterate.primal if is_near or outcome == "solved" else -math.inf
        return Factored(outcome, self._proof, estimate, self._y(iterate), *self._method.moments())
