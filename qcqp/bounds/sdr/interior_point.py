"""The SDR by the interior-point method or a CVXPY solver, solved again where an answer shows the need."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from qcqp.bounds.lifted.centring import frame_at
from qcqp.bounds.lifted.tightening import Added, Tightened
from qcqp.bounds.relaxation import Relaxation
from qcqp.bounds.sdr.dense_lifting import Lifting, lift
from qcqp.bounds.sdr.reading import LOSSY_PROOF, proof_loss, prove, read_relaxation
from qcqp.bounds.sdr.solved import Solved, in_model_terms
from qcqp.model.model import Model
from qcqp.runtime.arrays import Mask
from qcqp.runtime.budget import Budget
from qcqp.subproblems.sdp.interior_point import ROUNDING, InteriorPoint
from qcqp.subproblems.sdp.program import SdpSolution
from qcqp.subproblems.sdp.through_cvxpy import solve_sdp_with

# A solve's share of the time that is left. The certifier has the rest.
SOLVER_SHARE = 0.75
# Iterating on goes to this share of `tol`: two or three more iterations.
DEEPER = 1e-4
# A close-up of a solution shrinks each unit to no less than this share, which gains 8 digits.
CLOSEST = 1e-4
# Curvature taken from the objective, to leave the dual matrix that much to spare.
SPARE_CURVATURE = 1e-7
# The tolerance of a solve whose value is not reported.
ROUGH = 1e-3
# A solve, with its reading, takes about `ORDER_COST * order³ + ROW_COST * rows³` seconds.
ORDER_COST, ROW_COST = 2e-8, 4e-10


def interior_point_relaxation(
    model: Model, problem: Tightened, tol: float, solver: str | None, budget: Budget
) -> Relaxation:
    solves = Solves(problem, tol, solver, budget)
    attempt = solves.first()
    solved = attempt.solved
    proof = prove(problem, solved, budget)

    # A rank-one point is only as accurate as the root of the value's error.
    if (
        solved.outcome == "solved"
        and attempt.method
        and (solved.rank == 1 or proof_loss(solved, proof) > tol)
    ):
        attempt = solves.deeper(attempt)
        solved = attempt.solved
        if proof_loss(solved, proof) > tol and not budget.expired:
            proof = proof.or_better(prove(problem, solved, budget))
    is_lossy = solved.outcome in ("solved", "stalled") and proof_loss(solved, proof) > max(tol, LOSSY_PROOF)
    if is_lossy and not budget.expired:
        proof = proof.or_better(prove(problem, solves.with_spare_curvature(attempt).solved, budget))
    return read_relaxation(model, problem, solved, proof, tol, budget)


class Attempt(NamedTuple):
    """A solve, with what it takes to go on from it."""

    lifting: Lifting
    method: InteriorPoint | None  # None if another solver ran
    solved: Solved

    def amended(self, **fields: Any) -> "Attempt":
        return self._replace(solved=self.solved._replace(**fields))


@dataclass(frozen=True)
class Solves:
    problem: Tightened
    tol: float
    solver: str | None
    budget: Budget

    def first(self) -> Attempt:
        attempt = self._solve(lift(self.problem), self.tol)
        if (
            attempt.solved.outcome in ("stalled", "unbounded")
            and self.problem.is_tight
            and not self.budget.expired
        ):
            attempt = self._in_wide_boxes(attempt)
        if self._is_blurred(attempt) and not self.budget.expired:
            attempt = self._close_up(attempt)
        if attempt.solved.outcome == "unbounded" and not self.budget.expired:
            attempt = self._smallest_feasible(attempt)
        return attempt

    def deeper(self, attempt: Attempt) -> Attempt:
        """The same solve, a few iterations on."""
        if attempt.method is None or self.budget.expired:
            return attempt
        solution = attempt.method.solve(DEEPER * self.tol, self.budget.share(SOLVER_SHARE))
        further = self._mapped_back(attempt.lifting, solution, attempt.method)
        return further.amended(outcome=attempt.solved.outcome) if further.solved.rank else attempt

    def with_spare_curvature(self, attempt: Attempt) -> Attempt:
        """Multipliers that can be certified although no convex row covers a free variable."""
        sdp = attempt.lifting.sdp
        flatter = replace(sdp, C=sdp.C - SPARE_CURVATURE * np.eye(len(sdp.C)))
        return self._solve(replace(attempt.lifting, sdp=flatter), SPARE_CURVATURE)

    def _in_wide_boxes(self, first: Attempt) -> Attempt:
        """A solution at the ends of very wide boxes looks like a ray, until the boxes set the units."""
        lifting = lift(self.problem, trust_boxes=True)
        if np.array_equal(lifting.basis, first.lifting.basis):
            return first
        second = self._solve(lifting, self.tol)
        return second if second.solved.outcome == "solved" else first

    def _is_blurred(self, attempt: Attempt) -> bool:
        """Whether the solver gave up near a solution, or the value is lost in the rounding of its terms."""
        if attempt.solved.outcome != "solved":
            return attempt.solved.outcome == "stalled" and attempt.solved.rank is not None
        terms = float(np.abs(attempt.lifting.sdp.C).max()) * attempt.lifting.objective_unit
        return self.tol * abs(attempt.solved.estimate) < ROUNDING * terms

    def _close_up(self, first: Attempt) -> Attempt:
        """The solution itself tells the origin and the units where the data misled, as a big M does."""
        problem, unit = self.problem, first.lifting.unit
        extent = np.maximum(np.linalg.norm(first.solved.spread, axis=1), CLOSEST * unit)
        frame = frame_at(problem.model, first.solved.mean, np.where(problem.lifted, extent, unit))
        second = self._solve(lift(problem, frame), self.tol)
        return second if second.solved.outcome == "solved" else first

    def _smallest_feasible(self, unbounded: Attempt) -> Attempt:
        """A ray does not show that there is a feasible point. If there is, it is the one to draw around."""
        sdp = unbounded.lifting.sdp
        trace = replace(sdp, C=np.eye(len(sdp.C)), c=np.zeros(len(sdp.c)), offset=0.0)
        small = self._solve(replace(unbounded.lifting, sdp=trace), ROUGH)
        if small.solved.outcome == "infeasible":
            return small
        return unbounded.amended(
            mean=small.solved.mean, spread=np.column_stack([small.solved.spread, unbounded.solved.spread])
        )

    def _solve(self, lifting: Lifting, tol: float) -> Attempt:
        budget = self.budget.share(SOLVER_SHARE)
        if self.solver and (solution := solve_sdp_with(lifting.sdp, self.solver, budget)):
            return self._mapped_back(lifting, solution, None)
        method = InteriorPoint(lifting.sdp)
        return self._mapped_back(lifting, method.solve(tol, budget), method)

    def _mapped_back(self, lifting: Lifting, solution: SdpSolution, method: InteriorPoint | None) -> Attempt:
        moments, y = lifting.moments(solution), lifting.multipliers(solution)
        frame = lifting.centre, lifting.unit, lifting.objective_unit
        return Attempt(lifting, method, in_model_terms(self.problem, solution, moments, y, *frame))


class ResolvedSdr:
    """As `GrowingSdr`, but solved afresh after each change of the cuts."""

    def __init__(self, problem: Tightened, solver: str | None) -> None:
        self.problem, self._solver = problem, solver

    def add(self, cuts: Added) -> None:
        self.problem = self.problem.with_cuts(cuts)

    def drop(self, dropped: Mask) -> None:
        self.problem = self.problem.without_cuts(dropped)

    def solve(self, tol: float, budget: Budget, max_iterations: int | None = None) -> Solved:
        return Solves(self.problem, tol, self._solver, budget).first().solved


def solve_seconds(problem: Tightened) -> float:
    return ORDER_COST * float(problem.order) ** 3 + ROW_COST * float((~problem.replaced).sum()) ** 3
