"""The semidefinite relaxation of a large problem, solved in a factor of the lifted matrix."""

import numpy as np

from qcqp.bounds.lifted.multipliers import own_multipliers, stationary_at
from qcqp.bounds.lifted.rank import read_rank, solution_point
from qcqp.bounds.lifted.tightening import Tightened, tightened
from qcqp.bounds.notes import INFEASIBLE, unbounded_note
from qcqp.bounds.relaxation import Relaxation, Status
from qcqp.bounds.sdr.low_rank_solves import Factored, LowRankSolve, spheres_of
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.low_rank.spheres import Spheres


def low_rank_relaxation(model: Model, tighten: bool, tol: float, budget: Budget) -> Relaxation:
    problem, spheres = model.derived(tightened_with_spheres, tighten)
    solved = LowRankSolve(problem, spheres, tol, budget).run()
    scaled, mean = model.scaled, solved.mean
    status, value, note = _verdict(model, problem, solved)
    y, rank, point = solved.y[: model.m], None, None
    if np.isfinite(solved.estimate):
        rank, candidate = read_rank(scaled, mean, solved.spread, *_middle_and_size(problem))
        if problem.replaced.any():
            y = own_multipliers(problem, solved.y, mean)
        if status == "solved":
            ceiling = solved.estimate + tol * abs(solved.estimate)
            point = solution_point(model, candidate, rank, ceiling, budget)
    if point is not None and tighten:
        y = stationary_at(scaled, y, point)
    certified = solved.proof.certified and status != "unbounded"
    found = Relaxation(value, certified, status, note, y, mean, solved.spread, rank, point)
    return found.in_units_of(model)


def tightened_with_spheres(model: Model, tighten: bool) -> tuple[Tightened, Spheres | None]:
    problem = tightened(model.scaled, tighten)
    return problem, spheres_of(problem)


def _middle_and_size(problem: Tightened) -> tuple[Vector, Vector]:
    """A narrow box far from zero is judged from its own end."""
    width = problem.upper - problem.lower
    return np.clip(0.0, problem.lower, problem.upper), np.where(width > 1e-6, np.minimum(width, 1.0), 1.0)


def _verdict(model: Model, problem: Tightened, solved: Factored) -> tuple[Status, float, str]:
    proof = solved.proof
    if proof.value == np.inf:
        return "infeasible", np.inf, INFEASIBLE
    # A proved value refutes a ray, unless it comes from a box that the plain relaxation does not know.
    if solved.outcome == "unbounded" and not (problem.is_tight and proof.certified):
        return "unbounded", -np.inf, unbounded_note(problem)
    if solved.outcome == "solved":
        # The proof also knows the propagated box, which the plain relaxation's value must not gain from.
        return "solved", proof.value if problem.is_tight else min(proof.value, solved.estimate), ""
    reason = "Time ran out" if solved.outcome == "out of time" else "The solver stopped making progress"
    note = f"{reason} before the bound was proved to `tol`."
    if np.isfinite(solved.estimate):
        estimate = model.sense.bound(solved.estimate * model.scaling.objective)
        note += f" The relaxation's value is about {estimate:.8g}."
    return "stopped", proof.value, f"{note} {proof.note}".strip()
