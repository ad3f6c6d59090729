"""The best bound over rounds of cuts, proved often enough to be safe and seldom enough to be cheap."""

import math
from dataclasses import replace

from qcqp.bounds.lifted.tightening import Tightened
from qcqp.bounds.overdue import keep_proved
from qcqp.bounds.proof.certificate import Certificate
from qcqp.bounds.relaxation import Relaxation
from qcqp.bounds.sdr.full.lattice import objective_lattice
from qcqp.bounds.sdr.reading import prove, read_relaxation
from qcqp.bounds.sdr.solved import Solved
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.subproblems.sdp.program import Outcome

# Under a time limit, solving goes on for this many times the length of a proof before the next one.
SPACING = 8.0
# The end of the time is kept for the last proof: this many times the length of one, and this share.
RESERVE, RESERVED_SHARE = 2.0, 0.02
# Until a proof has been timed, it is taken to need this share of the time.
FIRST_SHARE = 0.1


class BestProof:
    def __init__(self, model: Model, tol: float, budget: Budget) -> None:
        self._model, self._tol, self._budget = model, tol, budget
        self.is_timed = budget.deadline < math.inf
        self._limit = budget.remaining if self.is_timed else 0.0
        self._proof_seconds, self._next_proof = FIRST_SHARE * self._limit, -math.inf
        self._proved: list[tuple[Tightened, Solved, Certificate]] = []  # the best so far
        self._waiting: list[tuple[Tightened, Solved]] = []  # the best that has no proof yet
        self._ceiling = math.inf  # the least scaled objective of a feasible point seen
        self._lattice = model.derived(objective_lattice)

    @property
    def working_time(self) -> Budget:
        return Budget(self._budget.deadline - RESERVE * self._proof_seconds - RESERVED_SHARE * self._limit)

    @property
    def is_final(self) -> bool:
        """Whether the bound has met a feasible point, or has shown that there is none."""
        return self._meets_ceiling(self._proved[0][2].value)

    def offer(self, problem: Tightened, solved: Solved) -> None:
        working = self._model.working
        point = working.assess(working.domains.project(solved.candidate))
        if point.feasible:
            self._ceiling = min(self._ceiling, point.objective)
        is_ray = solved.outcome == "infeasible"
        if is_ray or not self._waiting or solved.estimate >= self._waiting[0][1].estimate:
            self._waiting = [(problem, solved)]
        if (
            is_ray
            or not self.is_timed
            or CLOCK.now() >= self._next_proof
            or self._meets_ceiling(solved.estimate)
        ):
            self._prove()

    def relaxation(self, outcome: Outcome) -> Relaxation:
        """`outcome` is how the rounds ended."""
        if self._waiting and not self._budget.expired:
            self._prove()
        problem, solved, proof = self._proved[0]
        if math.isfinite(solved.estimate):
            solved = solved._replace(outcome="stalled" if outcome == "unbounded" else outcome)
        read = read_relaxation(self._model, problem, solved, proof, self._tol, self._budget)
        if proof.certified and not read.certified:
            return replace(read, value=proof.value * self._model.scaling.objective, certified=True)
        return read

    def _prove(self) -> None:
        (problem, solved), started = self._waiting.pop(), CLOCK.now()
        proof = prove(problem, solved, self._budget)
        if proof.certified:
            keep_proved(self._model, lambda: proof.value * self._model.scaling.objective)
        self._proof_seconds = CLOCK.now() - started
        self._next_proof = CLOCK.now() + SPACING * self._proof_seconds
        candidates = [(problem, solved, proof), *self._proved]
        self._proved = [max(candidates, key=lambda found: (found[2].value, found[1].estimate))]

    def _meets_ceiling(self, value: float) -> bool:
        unit = self._model.scaling.objective
        value = self._lattice.rounded_up(value * unit) / unit if self._lattice else value
        return value >= self._ceiling or value >= self._ceiling - self._tol * abs(self._ceiling)
