"""The LP and SOCP relaxations (Park and Boyd, section 3.5): build one, cut it, certify it and read it."""

import math

import numpy as np

from qcqp.bounds.lifted.multipliers import own_multipliers, stationary_at
from qcqp.bounds.lifted.rank import read_rank, solution_point
from qcqp.bounds.lifted.tightening import Tightened, tightened
from qcqp.bounds.notes import INFEASIBLE, LOOKS_INFEASIBLE, unbounded_note
from qcqp.bounds.outer.blocks import WHOLE_ORDER
from qcqp.bounds.outer.eigencuts import add_minors
from qcqp.bounds.outer.long_squares import with_named_squares
from qcqp.bounds.outer.mccormick import equality_products, pressed_products
from qcqp.bounds.outer.moments import moments
from qcqp.bounds.outer.program import Program, Solution
from qcqp.bounds.outer.rounds import Ending, Rounds
from qcqp.bounds.outer.safe_bound import bound_by_curvature, bound_over_box
from qcqp.bounds.outer.valid_rows import MAX_SEPARATED, ValidRows
from qcqp.bounds.overdue import keep_proved
from qcqp.bounds.proof.assembly import least_in_box
from qcqp.bounds.proof.certificate import Certificate
from qcqp.bounds.relaxation import Relaxation, Status
from qcqp.model.model import Model
from qcqp.model.propagation import Box
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import TooLargeError
from qcqp.runtime.options import Tighten

# In a matrix that is not lifted whole, a square of more variables than this stays one entry.
SHORT_SQUARE = 3
# The most products in an LP and in an SOCP, each of which then takes about 2 GB.
MAX_PRODUCTS, MAX_CONES = 1_000_000, 300_000
# The rounds' share of the time if the box proves their values as they go, and if a proof must follow.
BOXED_SHARE, OPEN_SHARE = 0.95, 0.75
# A proof within this share of the value, or this near to it in scaled units, needs no second try.
CLOSE, NEGLIGIBLE = 1e-6, 1e-8
# Curvature taken from the objective, where variables without bounds leave the proof none to spare.
SPARE_CURVATURE = 1e-7
# Up to this many variables, a proof takes a few milliseconds, and runs even when it is late.
QUICK_PROOF = 100

STOPS = {
    "out of time": "Time ran out before the cuts had converged.",
    "out of work": "The cuts had not converged. Give a time_limit to go on for longer, or use SDR.",
    "failed": "The solver stopped making progress before the cuts had converged.",
    "infeasible": LOOKS_INFEASIBLE,
    "unbounded": "The bounds are too wide for the solver. Tighten them.",
}
PARTIAL = "At this size only blocks of the lifted matrix are cut, so SDR may yet be bounded."
UNSEARCHED = (
    f'With over {MAX_SEPARATED:,} variables in products, tighten="full" searches for no more inequalities '
    'than "auto" does.'
)


def polyhedral_relaxation(
    model: Model, cones: bool, tighten: Tighten, tol: float, budget: Budget
) -> Relaxation:
    """The LP relaxation, or with `cones` the SOCP relaxation."""
    problem = tightened(model.scaled, bool(tighten))
    order = np.count_nonzero(problem.lifted)
    whole, separates = bool(order <= WHOLE_ORDER), tighten == "full" and 0 < order <= MAX_SEPARATED
    with np.errstate(all="ignore"):
        program, box = _program(problem, whole, cones)
        rounds = Rounds(program, box, whole, ValidRows(problem, program.entries) if separates else None, tol)
        keep_proved(model, lambda: rounds.bound * model.scaling.objective)
        share = BOXED_SHARE if np.isfinite(box.upper - box.lower).all() else OPEN_SHARE
        ending, last = rounds.run(Budget(0.0) if box.infeasible else budget.share(share))
        solution = rounds.best or last
        proof = _prove(rounds, last, box, budget)
        found = _read(model, problem, program, solution, ending, proof, budget)
    is_unsearched = tighten == "full" and order > MAX_SEPARATED and found.status != "infeasible"
    return found.with_note(UNSEARCHED) if is_unsearched else found


def _program(problem: Tightened, whole: bool, cones: bool) -> tuple[Program, Box]:
    """The first relaxation, and a box for its variables that proofs may use."""
    functions, box = problem.model.functions, problem.scaled.box
    widths = np.diff(functions.factors.indptr).astype(np.int64)
    named = (widths > SHORT_SQUARE) & (not whole)
    _require_room(len(functions.term_coef) + int((widths[~named] ** 2).sum()) // 2 + int(named.sum()), cones)
    model, wider = with_named_squares(problem.model, box, named)
    count = model.n - problem.model.n
    free = np.full(count, np.inf)
    limits = (
        wider if problem.is_tight else Box(np.append(problem.lower, -free), np.append(problem.upper, free))
    )
    program = Program(model, np.pad(problem.replaced, (0, count)), limits, problem.is_tight, cones)
    if problem.is_tight:
        program.add(pressed_products(program), lasting=True)
    if problem.is_tight and whole:
        program.add(equality_products(model), lasting=True)
    add_minors(program)
    return program, wider._replace(infeasible=box.infeasible)


def _require_room(products: int, cones: bool) -> None:
    if products > (limit := MAX_CONES if cones else MAX_PRODUCTS):
        raise TooLargeError(
            f"The {'SOCP' if cones else 'LP'} relaxation would lift {products:,} products, and the limit is "
            f"{limit:,}. Use {'LP or ' if products <= MAX_PRODUCTS else ''}SDR, which lifts none."
        )


def _prove(rounds: Rounds, last: Solution, box: Box, budget: Budget) -> Certificate:
    """The cheapest proof that comes close to the relaxation's value."""
    program, solution = rounds.program, rounds.best or last
    if box.infeasible or (last.outcome == "infeasible" and _is_infeasible(program, last, box, budget)):
        return Certificate(math.inf, True)
    if solution.outcome in ("infeasible", "unbounded"):
        solution = solution._replace(outcome="stopped", y=0 * solution.y, cone_y=0 * solution.cone_y)
    value, note = max(rounds.bound, least_in_box(program.model.objective, box)), ""

    def falls_short() -> bool:
        enough = solution.value - CLOSE * abs(solution.value) - NEGLIGIBLE
        return (value == -math.inf or value < enough) and (
            not budget.expired or box.lower.size <= QUICK_PROOF
        )

    if falls_short():
        value = max(value, bound_over_box(program, solution, box, budget))
    if falls_short():
        proof = bound_by_curvature(program, solution, box, budget)
        value, note = max(value, proof.value), proof.note
    if falls_short() and rounds.best and np.isinf(box.upper - box.lower).any():
        program.spare_curvature(SPARE_CURVATURE)
        rounds.run(budget.share(OPEN_SHARE))
        value = max(value, bound_by_curvature(program, rounds.best, box, budget).value)
    return Certificate(value, value > -math.inf, note if falls_short() or value == -math.inf else "")


def _is_infeasible(program: Program, ray: Solution, box: Box, budget: Budget) -> bool:
    return (
        bound_over_box(program, ray, box, budget) > 0
        or bound_by_curvature(program, ray, box, budget).certified
    )


def _verdict(
    problem: Tightened, solution: Solution, ending: Ending, proof: Certificate
) -> tuple[Status, Certificate]:
    if proof.value == math.inf:
        return "infeasible", Certificate(math.inf, True, INFEASIBLE)
    estimate, has_ray = solution.value, ending == "unbounded" and solution.is_firm
    if has_ray and estimate == -math.inf and not (problem.is_tight and proof.certified):
        advice = PARTIAL if np.count_nonzero(problem.lifted) > WHOLE_ORDER else ""
        return "unbounded", Certificate(-math.inf, False, f"{unbounded_note(problem)} {advice}".strip())
    status: Status = "stopped" if ending in STOPS else "solved"
    note = f"{STOPS.get(ending, '')} {proof.note}".strip()
    if estimate == -math.inf:
        return status, proof._replace(note=note)
    if not proof.certified:
        return status, Certificate(estimate, False, note or "The time limit left no room for the proof.")
    # The proof also knows the propagated box, which the plain relaxation's value must not gain from.
    return status, Certificate(proof.value if problem.is_tight else min(proof.value, estimate), True, note)


def _read(
    model: Model,
    problem: Tightened,
    program: Program,
    solution: Solution,
    ending: Ending,
    proof: Certificate,
    budget: Budget,
) -> Relaxation:
    """Everything that the user is told, in the model's units."""
    scaled, entries = model.scaled, program.entries
    status, (value, certified, note) = _verdict(problem, solution, ending, proof)
    y, rank, point = solution.y[: model.m], None, None
    if solution.outcome == "solved":
        mean, spread = moments(entries, solution.z, model.n)
        y = own_multipliers(problem, solution.y[: problem.model.m], mean)
    else:
        mean = np.clip(0.0, problem.lower, problem.upper)
        spread = moments(entries, 1.0 * (entries.left == entries.right), model.n)[1]
    if status == "solved":
        rank, x = read_rank(scaled, mean, spread, np.zeros(model.n), np.ones(model.n))
        point = solution_point(model, x, rank, -math.inf, budget) if rank == 1 else None
    if point is not None and problem.is_tight:
        y = stationary_at(scaled, y, point)
    found = Relaxation(value, certified, status, note, y, mean, spread, rank, point)
    return found.in_units_of(model)
