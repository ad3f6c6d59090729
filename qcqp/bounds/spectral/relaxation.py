"""The spectral relaxation (Park and Boyd, section 3.1): sum the constraints into one, and solve exactly."""

import math

import numpy as np

from qcqp.bounds.notes import missing_bounds
from qcqp.bounds.proof.assembly import least_in_box
from qcqp.bounds.proof.attempts import LOOSER, proof_seconds
from qcqp.bounds.proof.certificate import Certificate
from qcqp.bounds.proof.certifier import certify
from qcqp.bounds.relaxation import Relaxation, Status
from qcqp.bounds.spectral.aggregated_problem import MAX_DENSE, AggregatedProblem
from qcqp.bounds.spectral.aggregation import Aggregation, boxed_variables, domain_variables, row_weights
from qcqp.bounds.spectral.off_origin import off_origin
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.subproblems.one_constraint.cases import Solution

# The domains' weight beside the rows' is tried in steps of this factor, at most this many each way ...
WEIGHT_STEP, WEIGHT_STEPS = 4.0, 4
# ... up to this order, where one solve takes about 20 ms.
MAX_TUNED = 300
# In the hard case the optimal Lagrangian is singular. Its multiplier moves inward by these shares.
INWARD_SHARES = (1e-9, 1e-7, 1e-5)
# A proof within this share of the value needs no second try.
CLOSE = 1e-6
# In a scaled model, a computed value this small may be a true 0, which needs no multipliers to prove.
ZERO = 1e-12
# A large proof may lose this share of the value, which lets one factorisation do.
SLACK = 1e-7
# A proof that takes no more seconds than this is made even when it is late.
GRACE_SECONDS = 0.02
# The share of the time that the solves may take. The rest is for the proof.
SOLVE_SHARE = 0.7

UNBOUNDED = (
    "The spectral relaxation is unbounded: the sum of the constraints does not hold the objective up. "
    "Choose other weights, or use SDR."
)
STOPPED = "The spectral relaxation was not solved in the time or the iterations allowed. Allow more time."
NO_TIME_FOR_PROOF = "The time limit left no room for the proof. Allow more time."
LOOKS_INFEASIBLE = "The spectral relaxation looks infeasible, but that may be rounding error."
INFEASIBLE = "The spectral relaxation is infeasible, so the problem has no feasible point."


def spectral_relaxation(
    model: Model, weights: tuple[float, ...] | None, solver: str | None, budget: Budget
) -> Relaxation:
    """`solver`, if given, must be usable. It supplies the multiplier."""
    scaled, signed = model.scaled, row_weights(model, weights)
    solving, joined = budget.share(SOLVE_SHARE), domain_variables(scaled, signed)
    if weights is None:
        # Two bounds would cancel in the sum and leave only slack. Their product stands for them.
        signed[scaled.is_domain_row & (scaled.rows.support @ joined > 0)] = 0.0
    problem, solution = _solve(Aggregation(scaled, signed, joined), solver, solving)
    if solution.status == "unbounded" and (boxed_variables(scaled) & ~joined).any() and not solving.expired:
        boxed = _solve(Aggregation(scaled, signed, boxed_variables(scaled)), solver, solving)
        problem, solution = boxed if boxed[1].status == "solved" else (problem, solution)
    if solver and solution.status == "solved":
        solution = problem.solve_dual_with(solver, solution, budget)
    status, (value, certified, note) = _verdict(problem, solution, budget)

    units = model.scaling
    mean = point = units.variable * solution.x
    if status == "solved":
        point = units.variable * off_origin(scaled, problem, solution.x, solution.multiplier)
    multipliers = solution.multiplier * problem.weights[: model.m] * units.objective / units.row
    spread = np.zeros((model.n, 0))
    return Relaxation(
        value * units.objective, certified, status, note, multipliers, mean, spread, None, point
    )


def _solve(
    aggregation: Aggregation, solver: str | None, budget: Budget
) -> tuple[AggregatedProblem, Solution]:
    """The rows' weights are the user's; that of the domains is ours to choose."""

    def attempt(domain_weight: float) -> tuple[AggregatedProblem, Solution]:
        weights = aggregation.all_weights(domain_weight)
        problem = AggregatedProblem(aggregation.model, weights, *aggregation.sides(weights))
        if solver:
            problem.require_room(solver)
        return problem, problem.solve(budget)

    first = aggregation.domain_weight()
    best = start = attempt(first)
    if first and aggregation.weights.any() and best[0].order <= MAX_TUNED:
        for factor in (1 / WEIGHT_STEP, WEIGHT_STEP):
            for power in range(1, WEIGHT_STEPS + 1):
                if budget.expired or not (other := attempt(first * factor**power))[1].value > best[1].value:
                    break
                best = other
            if best is not start:
                break
    return best


def _verdict(problem: AggregatedProblem, solution: Solution, budget: Budget) -> tuple[Status, Certificate]:
    model = problem.model
    if model.box.infeasible:
        return "infeasible", Certificate(math.inf, True, "The constraints leave a variable no value.")
    if solution.status == "unbounded":
        return "unbounded", Certificate(-math.inf, False, f"{UNBOUNDED} {missing_bounds(model)}".strip())
    # Beyond the dense sizes the data is sparse, and the certifier's looser proof is always in time.
    late = problem.order <= MAX_DENSE and proof_seconds(model, budget) > max(budget.remaining, GRACE_SECONDS)
    if solution.status == "stopped":
        if late or not solution.multiplier:
            return "stopped", _from_box(model, STOPPED)
        proof = certify(model, solution.multiplier * problem.weights, budget=budget)
        return "stopped", proof._replace(note=f"{STOPPED} {proof.note}".strip())
    if solution.status == "infeasible":
        if late:
            return "stopped", _from_box(model, f"{LOOKS_INFEASIBLE} {NO_TIME_FOR_PROOF}")
        proof = certify(model, solution.multiplier * problem.weights, weight=0.0, budget=budget)
        if proof.certified:
            return "infeasible", Certificate(math.inf, True, INFEASIBLE)
        return "stopped", _from_box(model, f"{LOOKS_INFEASIBLE} {proof.note}")
    if late:
        return "solved", Certificate(solution.value, False, NO_TIME_FOR_PROOF)
    return "solved", _certified(problem, solution, budget)


def _from_box(model: Model, note: str) -> Certificate:
    with np.errstate(all="ignore"):
        value = least_in_box(model.objective, model.box)
    return Certificate(value, value > -math.inf, note)


def _certified(problem: AggregatedProblem, solution: Solution, budget: Budget) -> Certificate:
    """The relaxation's value, less what the proof costs. Without a proof, the value as it was computed."""
    multiplier, enough = solution.multiplier, solution.value - CLOSE * abs(solution.value)
    slack = SLACK * abs(solution.value)
    best = certify(problem.model, multiplier * problem.weights, budget=budget, slack=slack)
    for share in INWARD_SHARES:
        if best.value >= enough or solution.inner is None or budget.expired:
            break
        moved = multiplier + share * (solution.inner - multiplier)
        proof = certify(problem.model, moved * problem.weights, budget=budget, slack=slack)
        best = best.or_better(proof)
    if best.note and best.value < enough - ZERO:
        return best if best.note == LOOSER else Certificate(solution.value, False, best.note)
    # The certifier sees the rows one by one, and may prove more than their sum does.
    return Certificate(min(best.value, solution.value), True)
