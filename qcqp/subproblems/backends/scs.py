"""SCS through its own interface: silent, on time, and open to Ctrl-C."""

from typing import Any

import numpy as np
import scipy.sparse as sp
import scs

from qcqp.runtime.arrays import Indices, Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.backends.terms import Answer, Cones, Outcome
from qcqp.subproblems.packed_cone import packed_position

# SCS cannot be called back, so it runs this long between looks at the budget.
SLICE_SECONDS = 0.5

# Its "inaccurate" statuses are guesses at a limit, and so no verdicts.
_OUTCOMES: dict[int, Outcome] = {
    scs.SOLVED: "solved",
    scs.INFEASIBLE: "infeasible",
    scs.UNBOUNDED: "unbounded",
}


class Scs:
    """The problem that `Clarabel` takes, less general power cones. Each solve starts from the last.

    Its answers hold no rays.
    """

    def __init__(
        self, P: sp.csc_array, q: Vector, A: sp.csc_array, b: Vector, cones: Cones, **settings: float
    ) -> None:
        self._order, self._settings = _order(cones), {"max_iters": 100_000, **settings}
        self._data = {"P": P, "A": sp.csc_array(A.tocsr()[self._order]), "b": b[self._order], "c": q}
        sizes = {"z": cones.zero, "l": cones.nonneg, "ep": cones.exponential}
        lists = {"q": list(cones.second_order), "s": list(cones.semidefinite), "p": list(cones.power)}
        self._cones = sizes | lists
        self._solver = self._set_up(SLICE_SECONDS)

    def _set_up(self, seconds: float) -> Any:
        return scs.SCS(self._data, self._cones, verbose=False, time_limit_secs=seconds, **self._settings)

    def update(self, q: Vector, b: Vector) -> None:
        self._data.update(b=b[self._order], c=q)
        self._solver.update(b=self._data["b"], c=q)

    def solve(self, budget: Budget) -> Answer:
        solver, seconds, iterations = self._solver, SLICE_SECONDS, 0
        while True:
            solution = solver.solve(warm_start=True)
            raise_if_interrupted(solution)
            code, x = solution["info"]["status_val"], solution["x"]
            iterations += max(solution["info"]["iter"], 1)
            has_point = code in (scs.SOLVED, scs.SOLVED_INACCURATE)  # otherwise x is a ray, or NaN
            is_spent = iterations >= self._settings["max_iters"] or budget.expired
            if code in _OUTCOMES or code == scs.FAILED or is_spent:
                break
            if not has_point:  # there is nothing to resume from, so only a longer slice gets further
                seconds = max(min(2 * seconds, budget.remaining), SLICE_SECONDS)
                solver = self._set_up(seconds)
        is_usable = has_point and np.isfinite(x).all() and np.isfinite(solution["y"]).all()
        outcome = "broken" if has_point and not is_usable else _OUTCOMES.get(code)
        outcome = outcome or ("stopped" if is_usable else "broken")
        x, y = x if is_usable else np.zeros(len(x)), np.zeros(len(self._order))
        y[self._order] = solution["y"] if is_usable else 0.0
        return Answer(outcome, x, y, iterations, outcome in _OUTCOMES.values())


def raise_if_interrupted(solution: dict[str, Any]) -> None:
    """SCS catches Ctrl-C, and reports it as a status."""
    if solution["info"]["status_val"] == scs.SIGINT:
        raise KeyboardInterrupt


def _order(cones: Cones) -> Indices:
    """SCS packs the other triangle of a semidefinite block."""
    heights = cones.heights()
    order, start = np.arange(sum(heights)), sum(heights[:3])
    for size in cones.semidefinite:
        positions = packed_position(*np.triu_indices(size))
        order[start : start + len(positions)] = start + positions
        start += len(positions)
    return order
