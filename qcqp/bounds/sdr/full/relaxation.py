"""`tighten="full"`: which relaxations get rounds of cuts, and how they share the time."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qcqp.bounds.lifted.tightening import Tightened, tightened
from qcqp.bounds.outer.relaxation import polyhedral_relaxation
from qcqp.bounds.overdue import keep_proved
from qcqp.bounds.proof.assembly import least_in_box
from qcqp.bounds.relaxation import Relaxation
from qcqp.bounds.sdr.choice import relaxation_without_cuts
from qcqp.bounds.sdr.full.lattice import objective_lattice
from qcqp.bounds.sdr.full.rounds import Rounds, planned_seconds
from qcqp.bounds.sdr.interior_point import solve_seconds
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import TooLargeError

# A first-order iteration takes about this many seconds for each cubed order, and this many must fit.
ITERATION_COST, FEWEST_ITERATIONS = 3e-10, 200
# Linear variables are lifted up to this order, or this multiple of the order, if this many iterations fit.
WIDE_ORDER, WIDENING, WIDE_ITERATIONS = 220, 1.3, 2000
# If the relaxation without cuts would need more than the first share of the time, it gets the second.
UNCUT_SHARE, HURRIED_SHARE = 0.3, 0.1
# The share of the time for a trial of the LP relaxation.
LP_SHARE = 0.12
# The LP relaxation is tried if the model holds at most this share of all products.
SPARSE = 0.3

NO_ROUNDS = "There was no time for rounds of cuts on a matrix of this order. Give a longer time_limit."
UNFINISHED = "The rounds of cuts stopped before they had converged. A longer time_limit may gain more."


def fully_tightened_relaxation(model: Model, tol: float, solver: str | None, budget: Budget) -> Relaxation:
    """The best certified bound of the relaxation without cuts, of the LP relaxation, and of the rounds."""
    problem, seconds = tightened(model.scaled, True), planned_seconds(budget)
    has_rounds = bool(solver) or _iterations_in(seconds, problem.lifted.sum()) >= FEWEST_ITERATIONS
    is_hurried = has_rounds and not solver and not _is_quick(problem, seconds)
    first = budget.share(HURRIED_SHARE) if is_hurried else budget
    found = [relaxation_without_cuts(model, True, tol, solver, first)]
    keep_proved(model, lambda: max([-math.inf, *(each.value for each in found if each.certified)]))
    shortfall = NO_ROUNDS
    if not (budget.expired or _is_final(model, found[0], tol)):
        floor, trial = found[0].value / model.scaling.objective, []
        has_lp = not solver and _suits_lp(problem, floor) and (budget.deadline < math.inf or not has_rounds)
        if has_lp and has_rounds:
            found += (trial := _linear(model, tol, budget.share(LP_SHARE)))
            has_lp = any(relaxation.status == "stopped" for relaxation in trial)
        if has_rounds and not any(_is_final(model, relaxation, tol) for relaxation in trial):
            rival = trial[0].value / model.scaling.objective if has_lp else -math.inf
            try:
                rounds = Rounds(model, _liftings(problem, seconds), floor, tol, solver, budget)
                found.append(rounds.run(rival))
                has_lp &= not rounds.is_final and budget.remaining > LP_SHARE * seconds
                shortfall = UNFINISHED if found[-1].status == "stopped" else ""
            except TooLargeError as error:
                shortfall = f"The rounds of cuts would not fit in memory. {error}"
        if has_lp:
            found += _linear(model, tol, budget)
    best = max(reversed(found), key=lambda relaxation: (relaxation.certified, relaxation.value))
    lattice = model.derived(objective_lattice) if best.certified else None
    best = replace(best, value=lattice.rounded_up(best.value)) if lattice else best
    if not shortfall or best.status == "stopped" or any(_is_final(model, other, tol) for other in found):
        return best
    # The best relaxation was solved, but it is not the one that was asked for.
    return replace(best, status="stopped" if best.status == "solved" else best.status).with_note(shortfall)


def _linear(model: Model, tol: float, budget: Budget) -> list[Relaxation]:
    """The LP relaxation with its own rounds, unless it is too large."""
    with suppress(TooLargeError):
        return [polyhedral_relaxation(model, False, "full", tol, budget)]
    return []


def _iterations_in(seconds: float, order: float) -> float:
    return seconds / (ITERATION_COST * (order + 1.0) ** 3)


def _is_quick(problem: Tightened, seconds: float) -> bool:
    """Whether the relaxation without cuts leaves time for rounds, or the first-order method is no faster."""
    return solve_seconds(problem) <= UNCUT_SHARE * seconds or problem.model.m <= 2 * problem.lifted.sum()


def _is_final(model: Model, relaxation: Relaxation, tol: float) -> bool:
    """Whether no cut could raise the bound."""
    if relaxation.point is None:
        return relaxation.status == "infeasible"
    point = model.assess(relaxation.point)
    allowed = 10 * tol * max(abs(relaxation.value), tol * model.scaling.objective)
    return point.feasible and point.objective - relaxation.value <= allowed


def _suits_lp(problem: Tightened, floor: float) -> bool:
    """The LP pays where rows do the work: few products need an entry, or the matrix alone gave nothing."""
    scaled, f = problem.scaled, problem.scaled.functions
    products = len(np.unique(f.term_left * f.n + f.term_right)) + (np.diff(f.factors.indptr) ** 2.0).sum()
    is_sparse = products <= SPARSE * 0.5 * problem.lifted.sum() ** 2
    with np.errstate(all="ignore"):
        is_idle = -math.inf < floor <= least_in_box(scaled.objective, scaled.box)
    return bool((~scaled.is_domain_row).any() and (is_sparse or is_idle))


def _liftings(problem: Tightened, seconds: float) -> list[Tightened]:
    """The problem, and then one with products of its bounded linear variables, or else its discrete ones."""
    scaled, lifted = problem.scaled, problem.lifted
    in_rows = ~scaled.is_domain_row @ scaled.rows.support > 0
    bounded = in_rows & np.isfinite(problem.upper - problem.lower) & (problem.lower < problem.upper)
    largest = max(WIDE_ORDER, WIDENING * lifted.sum())
    for extra in (bounded, bounded & ~scaled.domains.is_interval):
        order = (lifted | extra).sum()
        if lifted.sum() < order <= largest and _iterations_in(seconds, order) >= WIDE_ITERATIONS:
            wide = tightened(scaled, True, extra)
            return [problem, wide] if order > WIDENING * lifted.sum() else [wide]
    return [problem]
