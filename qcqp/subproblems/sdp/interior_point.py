"""A primal-dual predictor-corrector method for SDPs.

It follows the central path of the homogeneous self-dual embedding, so it needs no feasible start and no
strict interior, and it ends on a ray when the SDP is infeasible or unbounded.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError

from qcqp.runtime.arrays import Matrix
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.subproblems.sdp.newton import Iterate, NewtonSystem, Residuals, residuals_at
from qcqp.subproblems.sdp.program import Outcome, Sdp, SdpSolution
from qcqp.subproblems.sdp.standard_form import StandardForm, standard_form

MAX_ITERATIONS = 100
# The method aims this far inside the tolerance, which leaves the rest to the certifier's repairs.
SAFETY = 0.1
# Errors below this, where the objective's terms are near 1, are rounding: the optimum is zero.
ROUNDING = 1e-14
# A solve that can get no further has still solved the SDP if its errors are below this.
NEGLIGIBLE = 1e-9
# A ray is believed when any solution would have to be larger than the inverse of this.
RAY = 1e-9
# A solve that fails with its objective still falling, below minus this, is unbounded along a curve.
RUNAWAY = 1e3
# Iterations without progress that end the solve.
PATIENCE = 5
# Operations a second, to guess whether the first iteration fits. Later ones are timed.
SPEED = 2e10


class Progress(NamedTuple):
    """An iterate read as a solution of the standard form."""

    point: Iterate
    residuals: Residuals
    left: float  # the share of the first residuals that remains: it measures the dual one without forming S
    X: Matrix
    primal: float  # without the offset
    dual: float
    uncertainty: float  # of the optimal value
    infeasibility: float

    @property
    def error(self) -> float:
        return max(self.uncertainty / max(1.0, min(abs(self.primal), abs(self.dual))), self.infeasibility)

    def within(self, tol: float, offset: float, floor: float) -> bool:
        size = min(abs(self.primal + offset), abs(self.dual + offset))
        return self.uncertainty <= max(tol * size, floor) and self.infeasibility <= max(tol, floor)


class InteriorPoint:
    """A solve of one SDP, which can be taken up again with a smaller tolerance."""

    def __init__(self, sdp: Sdp) -> None:
        self.sdp, self.iterations = sdp, 0
        # Of one iteration: by its operations, and as last measured.
        self._work = self._seconds = (sdp.A.work + sdp.A.count**3 / 3 + 40 * sdp.A.order**3) / SPEED
        self._state: tuple[Progress, Progress] | None = None

    @cached_property
    def _form(self) -> StandardForm:
        return standard_form(self.sdp)

    def solve(self, tol: float, budget: Budget, max_iterations: int = MAX_ITERATIONS) -> SdpSolution:
        """Iterate until the value is known to `tol`, relative to itself; or return the best iterate."""
        if self._state is None and budget.remaining < 2 * self._seconds:
            return SdpSolution.guess(self.sdp, "out of time")
        form, idle = self._form, 0
        if answer := form.foregone(self.sdp):
            return answer
        now, best = self._state or (_measure(form, Iterate.first(form), 1.0),) * 2

        while (outcome := _verdict(form, now, tol)) is None:
            if budget.remaining < self._seconds or self.iterations >= max_iterations or idle == PATIENCE:
                break
            started, before = CLOCK.now(), now
            try:
                with np.errstate(over="raise", invalid="raise", divide="raise"):
                    now = _advance(form, now)
            except (LinAlgError, FloatingPointError):
                idle = PATIENCE
                break
            CLOCK.charge(self._work)
            self._seconds, self.iterations = CLOCK.now() - started, self.iterations + 1
            # On the way to a ray the error does not fall, but the embedding's residuals do.
            receding = ROUNDING**2 < now.left < 0.9 * before.left and best.error > NEGLIGIBLE
            idle = 0 if receding or now.error < 0.9 * best.error else idle + 1
            best = now if self.iterations == 1 or now.error < best.error else best

        self._state = now, best
        if outcome is not None:
            return _solution(self.sdp, form, now, outcome, self.iterations)
        if best.within(tol, form.offset, NEGLIGIBLE):
            outcome = "solved"
        elif idle == PATIENCE or self.iterations >= MAX_ITERATIONS:
            outcome = _diagnosis(now, best)
        else:
            outcome = "stalled" if self.iterations >= max_iterations else "out of time"
        return _solution(self.sdp, form, now if outcome == "infeasible" else best, outcome, self.iterations)


def _advance(form: StandardForm, now: Progress) -> Progress:
    point, system = now.point, NewtonSystem(form, now.point, now.residuals)
    predictor = system.predictor()
    reach = min(1.0, point.longest_step(predictor))
    centring = (1 - reach) ** 3
    step = system.corrector(predictor, centring)
    # After a short predictor the iterate is off centre, and gains by keeping further from the boundary.
    length = min(1.0, (0.9 + 0.09 * reach) * point.longest_step(step))
    return _measure(form, point.moved(step, length), now.left * (1 - length * (1 - centring)))


def _measure(form: StandardForm, point: Iterate, left: float) -> Progress:
    root, tau = point.R * np.sqrt(point.D), point.tau
    X = root @ root.T
    r = residuals_at(form, point, X)
    primal = float(np.vdot(form.C, X) + form.c @ point.z) / tau
    dual = float(form.b @ point.y + form.limit @ point.lam) / tau
    primal_effect = abs(float(r.rows @ point.y + r.bounds @ point.lam))
    dual_effect = abs(float(r.dual.diagonal() @ point.D + r.costs @ point.z))
    primal_size = max(tau, X.diagonal().max(), np.abs(point.z).max(initial=0.0))
    infeasibility = max(np.abs(r.rows).max() / primal_size, left / tau)
    uncertainty = max(abs(primal - dual), max(point.gap, primal_effect, dual_effect) / tau**2)
    return Progress(point, r, left, X / tau, primal, dual, uncertainty, infeasibility)


def _verdict(form: StandardForm, now: Progress, tol: float) -> Outcome | None:
    if now.within(SAFETY * tol, form.offset, ROUNDING):
        return "solved"
    if not form.has_objective and now.infeasibility <= NEGLIGIBLE:
        return "solved"
    data = 1 + now.left / now.point.tau
    if now.point.kappa < now.point.tau:
        return None
    if RAY * now.dual > data:
        return "infeasible"
    if -RAY * now.primal > data * np.abs(form.b).max():
        return "unbounded"
    return None


def _diagnosis(now: Progress, best: Progress) -> Outcome:
    """Some SDPs have no solution and no ray either, such as minimising x alone: the iterates run away."""
    if RAY * now.primal < -1:
        return "unbounded"
    if best.error > 1 / RUNAWAY:
        if now.dual > RUNAWAY and now.dual > abs(now.primal):
            return "infeasible"
        if now.primal < -RUNAWAY:
            return "unbounded"
    return "stalled"


def _solution(sdp: Sdp, form: StandardForm, at: Progress, outcome: Outcome, iterations: int) -> SdpSolution:
    y, z = at.point.y / at.point.tau, at.point.z / at.point.tau
    if outcome == "infeasible":
        return SdpSolution.guess(sdp, outcome, form.multipliers(y / at.dual), iterations)
    if outcome == "unbounded" or outcome != "solved" and not iterations:
        return SdpSolution.guess(sdp, outcome, None, iterations)
    if not form.has_objective:  # zero multipliers are then exactly optimal
        return form.solution(sdp, outcome, at.X, z, np.zeros(len(y)), 0.0, iterations)
    return form.solution(sdp, outcome, at.X, z, y, at.dual, iterations)
