"""Algorithm 3.1 of Park and Boyd: solve, cut off the solution, and solve again.

These cuts stand in for the semidefinite cone itself. Those of `sdr.full.rounds` are added to it.
"""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from qcqp.bounds.lifted.tightening import Added
from qcqp.bounds.outer.blocks import parabolas, principal_blocks, whole_if_modest, whole_matrix
from qcqp.bounds.outer.eigencuts import Eigencuts, add_axes
from qcqp.bounds.outer.mccormick import violated_products
from qcqp.bounds.outer.program import FEASIBLE, Program, Solution
from qcqp.bounds.outer.safe_bound import bound_over_box
from qcqp.model.propagation import Box
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK

Ending = Literal["converged", "stalled", "out of time", "out of work", "failed", "infeasible", "unbounded"]
Separate = Callable[[Vector, Budget], Added]

# Progress has ended when the last third of the rounds, and at least so many, gained under `tol`.
PATIENCE, TIMED_PATIENCE = 10, 30
# Wider blocks add entries, so they wait until this many rounds gain under this share.
SLOW_ROUNDS, SLOW = 3, 1e-2
# With no time limit, cutting ends after this many rounds, or this much of `Program.work`: some seconds.
MAX_ROUNDS, MAX_WORK = 400, 3e8
# The first solve may take this many times that work.
FIRST_SOLVE = 60
# Rays that are cut in a row before the relaxation is taken for unbounded.
MAX_RAYS = 150
# Cutting ends at this many coefficients, for the sake of memory.
MAX_NONZEROS = 12_000_000
# The share of the time left that choosing blocks, or one search for cuts, may take.
SEARCH_SHARE = 0.25


class Rounds:
    """`best` is the last solution that was finished, if any, and `bound` the best value proved over `box`."""

    def __init__(
        self, program: Program, box: Box, whole: bool, separate: Separate | None, tol: float
    ) -> None:
        self.program, self._box, self._whole, self._separate = program, box, whole, separate
        self._tol = max(tol, 10 * FEASIBLE)
        self._blocks = whole_matrix(program.entries) if whole else parabolas(program.entries)
        self._eigencuts = Eigencuts(program, self._blocks)
        self._wider = [] if whole else [principal_blocks, whole_if_modest]
        self._recent: list[float] = []  # the values since the blocks last grew
        self._has_axes = False
        self.best: Solution | None = None
        self.bound = -math.inf

    def run(self, budget: Budget) -> tuple[Ending, Solution]:
        """Why the rounds ended, and the last solve."""
        program, values, rays = self.program, list[float](), 0
        max_work = program.work + MAX_WORK if budget.deadline == math.inf else math.inf
        while True:
            started = CLOCK.now()
            last = program.solve(budget, max_work * (1 if values else FIRST_SOLVE))
            solving = CLOCK.now() - started
            if last.outcome == "infeasible":
                return "infeasible", last
            if last.outcome == "unbounded":
                rays += 1
            else:
                self.bound = max(self.bound, bound_over_box(program, last, self._box))
                if last.outcome != "solved":
                    limit: Ending = "out of work" if budget.deadline == math.inf else "out of time"
                    return "failed" if last.outcome == "failed" else limit, last
                self.best, rays = last, 0
                values.append(last.value)
                self._recent.append(last.value)
                if self._has_stalled(values, PATIENCE if max_work < math.inf else TIMED_PATIENCE):
                    return "stalled", last
                if len(values) < 2 or values[-1] > values[-2]:  # otherwise the same cuts might cycle
                    program.drop_idle()

            # An interior-point solve is of no use until it is nearly done, and the next is no shorter.
            if budget.expired or (program.has_cones and budget.remaining < solving):
                return "out of time", last
            is_spent = program.work > max_work or (len(values) >= MAX_ROUNDS and max_work < math.inf)
            if is_spent or program.nonzeros > MAX_NONZEROS:
                return "out of work", last
            if rays > MAX_RAYS or not self._cut(last.z, budget):
                return "out of time" if budget.expired else "unbounded" if rays else "converged", last

    def _cut(self, z: Vector, budget: Budget) -> bool:
        """Whether any cut was found."""
        program, count = self.program, 0
        is_ray = not z[0]
        if is_ray:
            z = z / (np.abs(z).max() or 1.0)
            if not self._has_axes:
                self._has_axes = True
                if add_axes(program):
                    return True
        if program.is_tight:
            count += self._add(violated_products(program, z, self._tol))
        if self._separate and not is_ray:
            count += self._add(self._separate(z, budget.share(SEARCH_SHARE)))
        count += self._eigencuts.cut(z, self._tol)
        while self._wider and (not count or _gains_under(self._recent, SLOW_ROUNDS, SLOW)):
            self._blocks += self._wider.pop(0)(program.entries, budget.share(SEARCH_SHARE))
            self._eigencuts, self._recent = Eigencuts(program, self._blocks), []
            z = self._completed(z)
            count += self._eigencuts.cut(z, self._tol)
        return count > 0

    def _completed(self, z: Vector) -> Vector:
        """With the entries that are new, as if their two variables were uncorrelated."""
        entries = self.program.entries
        return np.append(z, z[0] * z[entries.left[len(z) :]] * z[entries.right[len(z) :]])

    def _add(self, cuts: Added) -> int:
        if len(cuts.lo):
            self.program.add(cuts)
        return len(cuts.lo)

    def _has_stalled(self, values: list[float], patience: int) -> bool:
        # Cuts in a whole matrix often take many rounds to move the value at all.
        if self._whole and len(values) < PATIENCE * math.sqrt(len(self.program.entries)):
            return False
        return not self._wider and _gains_under(values, max(patience, len(values) // 3), self._tol)


def _gains_under(values: list[float], rounds: int, share: float) -> bool:
    return len(values) > rounds and values[-1] - values[-1 - rounds] <= share * abs(values[-1]) + FEASIBLE
