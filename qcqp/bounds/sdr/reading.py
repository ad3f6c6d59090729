"""From a solved SDP to a proof, and from both to what the user is told."""

import numpy as np

from qcqp.bounds.lifted.multipliers import own_multipliers, stationary_at
from qcqp.bounds.lifted.rank import solution_point
from qcqp.bounds.lifted.tightening import Tightened
from qcqp.bounds.notes import INFEASIBLE, LOOKS_INFEASIBLE, unbounded_note
from qcqp.bounds.proof.certificate import Certificate
from qcqp.bounds.proof.certifier import certify
from qcqp.bounds.relaxation import Relaxation, Status
from qcqp.bounds.sdr.solved import Solved
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget

# A proof that loses this share of the value, after iterating on, is worth a second solve.
LOSSY_PROOF = 1e-4
# A loss below this, where the objective's terms are near 1, is the proof's rounding margin.
NEGLIGIBLE = 1e-11
# A loss above this, on the same scale, is more than the solver's own error in a value near 0.
NOTICEABLE = 1e-6


def prove(problem: Tightened, solved: Solved, budget: Budget) -> Certificate:
    box = problem.scaled.box
    if box.infeasible:
        return Certificate(np.inf, True)
    if solved.outcome == "unbounded":
        return Certificate(-np.inf, False)
    if solved.outcome == "infeasible":
        proof = certify(problem.model, solved.y, weight=0.0, box=box, budget=budget)
        if proof.certified:
            return proof
    return certify(problem.model, solved.y, box=box, budget=budget)


def proof_loss(solved: Solved, proof: Certificate) -> float:
    """The share of the relaxation's value that the proof gives up."""
    lost = solved.estimate - proof.value
    return lost / abs(solved.estimate or lost) if lost > NEGLIGIBLE * solved.objective_unit else 0.0


def read_relaxation(
    model: Model, problem: Tightened, solved: Solved, proof: Certificate, tol: float, budget: Budget
) -> Relaxation:
    """Everything that the user is told, in the model's units."""
    scaled, mean = model.scaled, solved.mean
    status, value, note = _verdict(problem, solved, proof)
    certified = proof.certified
    if status == "solved" and certified and _is_weak(solved, proof, tol):
        value, certified, note = _weakly_proved(model, solved, proof)
    y, point = solved.y[: model.m], None
    if solved.rank:
        y = own_multipliers(problem, solved.y, mean)
    if status == "solved":
        ceiling = solved.estimate + tol * abs(solved.estimate)
        point = solution_point(model, solved.candidate, solved.rank, ceiling, budget)
    if point is not None and problem.is_tight:
        y = stationary_at(scaled, y, point)
    found = Relaxation(value, certified, status, note, y, mean, solved.spread, solved.rank, point)
    return found.in_units_of(model)


def _is_weak(solved: Solved, proof: Certificate, tol: float) -> bool:
    lost = solved.estimate - proof.value
    return proof_loss(solved, proof) > max(tol, LOSSY_PROOF) and lost > NOTICEABLE * solved.objective_unit


def _weakly_proved(model: Model, solved: Solved, proof: Certificate) -> Certificate:
    """Both numbers are told. A bound that had to do without the multipliers is not the relaxation's."""
    estimate, proved = (
        model.sense.bound(v * model.scaling.objective) for v in (solved.estimate, proof.value)
    )
    note = f"The relaxation's value is about {estimate:.8g}, but only {proved:.8g} is proved. {proof.note}"
    if proof.note:
        return Certificate(solved.estimate, False, note)
    return Certificate(proof.value, True, note.strip())


def _verdict(problem: Tightened, solved: Solved, proof: Certificate) -> tuple[Status, float, str]:
    outcome = solved.outcome
    if proof.value == np.inf:
        return "infeasible", np.inf, INFEASIBLE
    if outcome == "unbounded":
        return "unbounded", -np.inf, unbounded_note(problem)
    if outcome == "infeasible":
        return "stopped", proof.value, LOOKS_INFEASIBLE
    if outcome == "solved" and not problem.is_tight:
        # The proof also knows the propagated box, which the plain relaxation's value must not gain from.
        proof = proof._replace(value=min(proof.value, solved.estimate))
    if outcome == "solved":
        note = proof.note if proof_loss(solved, proof) else ""
        return "solved", proof.value if proof.certified else solved.estimate, note
    reason = "Time ran out" if outcome == "out of time" else "The solver stopped making progress"
    note = f"{reason} before the relaxation was solved to `tol`. {proof.note}".strip()
    return "stopped", proof.value if proof.certified or outcome == "out of time" else solved.estimate, note
