"""Clarabel through its own interface: silent, on one thread, on time, and open to Ctrl-C."""

from collections.abc import Generator
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from qcqp.runtime.arrays import Mask, Vector, max_by
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.subproblems.backends.terms import SOLVER_INFINITY, Answer, Cones, Outcome
from qcqp.subproblems.dual_cones import in_dual_cones

# A side this far from the origin can mislead a solver. A lower limit would repeat more solves.
FAR = 1e6
# Beside a far side, a ray must cancel this well to be believed.
CANCELLED = 1e-8
# An equation that a ray misses by this share of its own terms is not met, however small those are.
UNCANCELLED = 0.1
# The settings without which the data cannot be updated.
UPDATABLE = {"presolve_enable": False, "chordal_decomposition_enable": False}

# "Almost" means to the `reduced_tol_*` settings. Any other status is a failure, with the last iterate.
_OUTCOMES: dict[str, Outcome] = {
    "Solved": "solved",
    "AlmostSolved": "solved",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
    "CallbackTerminated": "stopped",
}


class Clarabel:
    """Minimise `½ xᵀPx + qᵀx` with `b - Ax` in the cones. P is the upper triangle. Not for several threads.

    `settings` are Clarabel's own. Setting up cannot be interrupted.
    """

    def __init__(
        self, P: sp.csc_array, q: Vector, A: sp.csc_array, b: Vector, cones: Cones, **settings: float
    ) -> None:
        chosen = clarabel.DefaultSettings()
        for name, value in {"verbose": False, "max_threads": 1, **settings}.items():
            setattr(chosen, name, value)
        self._q, self._A, self._b, self._cones = q, A, b, cones
        self._solver = clarabel.DefaultSolver(P, q, A, b, _listed(cones), chosen)

    def update(
        self, q: Vector, b: Vector, P: sp.csc_array | None = None, A: sp.csc_array | None = None
    ) -> None:
        """The matrices must keep their patterns, zeros included, and the settings must be `UPDATABLE`."""
        self._q, self._A, self._b = q, self._A if A is None else A, b
        changes = {"q": q, "b": b, "P": () if P is None else P.data, "A": () if A is None else A.data}
        self._solver.update(**{name: data for name, data in changes.items() if len(data)})

    def solve(self, budget: Budget) -> Answer:
        raised: list[BaseException] = []
        watch = _watching(budget, raised)
        next(watch)
        self._solver.set_termination_callback(watch.send)
        solution = self._solver.solve()
        if raised:
            raise raised.pop()
        x, y = np.array(solution.x), np.array(solution.z)
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            return Answer("broken", np.zeros(len(x)), np.zeros(len(y)), solution.iterations)
        outcome = _OUTCOMES.get(str(solution.status), "failed")
        return Answer(outcome, x, y, solution.iterations, self._is_firm(outcome, solution, x, y))

    def _is_firm(self, outcome: Outcome, solution: Any, x: Vector, y: Vector) -> bool:
        farthest = np.abs(self._b).max(initial=0.0)
        if farthest >= SOLVER_INFINITY:
            return False
        if outcome == "solved":
            return True
        if str(solution.status) not in ("PrimalInfeasible", "DualInfeasible"):
            return False
        if outcome == "infeasible":
            lines, ray, cost, slack = self._A.T, y, self._b, np.zeros(len(x))
            is_inequality = np.zeros(len(x), bool)
        else:
            lines, ray, cost, slack = self._A, x, self._q, np.array(solution.s)
            is_inequality = np.zeros(len(y), bool)
            is_inequality[self._cones.zero : self._cones.linear] = True
        # Clarabel's own tests of a ray grow lax with b, until any vector passes them.
        if farthest > FAR and np.abs(lines @ ray + slack).max() > CANCELLED * np.abs(ray).max():
            return False
        kept = _without_noise(ray, lines, slack, is_inequality)
        while outcome == "infeasible" and (is_broken := _in_broken_cone(kept, self._cones)).any():
            kept = _without_noise(np.where(is_broken, 0.0, kept), lines, slack, is_inequality)
        return bool(cost @ kept < 0.5 * (cost @ ray))


@np.errstate(all="ignore")
def _in_broken_cone(ray: Vector, cones: Cones) -> Mask:
    """The entries of each cone that the ray has left: a tail proves nothing once its head is dropped."""
    inside, cone = in_dual_cones(ray, cones)
    miss, size = (max_by(cone, np.abs(v), len(ray))[cone] for v in (inside - ray, ray))
    return (miss > UNCANCELLED * size) & (ray != 0)


def _without_noise(ray: Vector, lines: sp.sparray, slack: Vector, is_inequality: Mask) -> Vector:
    """The ray, less each entry of a line that misses `lines @ ray + slack = 0` on its own scale.

    A true ray loses only noise. Where units differ by 1e9, a false one rests on entries that look like it.
    """
    sizes = abs(lines)
    while True:
        values, terms = lines @ ray, sizes @ np.abs(ray)
        miss = np.where(is_inequality, values, np.abs(values + slack))
        is_noise = ((miss > UNCANCELLED * terms) & (terms > 0)) @ sizes > 0
        if not ray[is_noise].any():
            return ray
        ray = np.where(is_noise, 0.0, ray)


def _watching(budget: Budget, raised: list[BaseException]) -> Generator[bool, Any, None]:
    """After each iteration, whether to stop: one more would not fit in the budget, or Ctrl-C has come.

    Clarabel prints what a callback raises, and goes on. Python raises Ctrl-C as it enters a function,
    before any `try` in it, but a generator resumes within its own.
    """
    last, must_stop = CLOCK.now(), False
    try:
        while True:
            yield must_stop
            before, last = last, CLOCK.now()
            must_stop = budget.remaining <= last - before
    except GeneratorExit:
        raise
    except BaseException as error:
        raised.append(error)
    while True:
        yield True


def _listed(cones: Cones) -> list[Any]:
    return [
        clarabel.ZeroConeT(cones.zero),
        clarabel.NonnegativeConeT(cones.nonneg),
        *map(clarabel.SecondOrderConeT, cones.second_order),
        *map(clarabel.PSDTriangleConeT, cones.semidefinite),
        *[clarabel.ExponentialConeT()] * cones.exponential,
        *map(clarabel.PowerConeT, cones.power),
        *(clarabel.GenPowerConeT(list(weights), 1) for weights in cones.general_power),
    ]
