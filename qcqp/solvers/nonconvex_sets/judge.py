"""When a candidate is feasible, which of two is better, and when one meets a bound."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qcqp.frontend.convex.tape import Tape
from qcqp.frontend.misses import ELEMENTWISE, excess, missed_by
from qcqp.model.feasibility import merit
from qcqp.model.gap import NEGLIGIBLE
from qcqp.model.tolerances import RELATIVE_TOLERANCE, ROUNDING
from qcqp.runtime.arrays import Vector, max_by
from qcqp.solvers.nonconvex_sets.merit import Candidate
from qcqp.solvers.nonconvex_sets.problem import SetProblem
from qcqp.solvers.nonconvex_sets.relaxation import Relaxed
from qcqp.subproblems.conic.rescaling import least_units

# A convex solver meets a row to this share of its size, and its zero is below this share of the point.
SOLVED, SOLVED_ZERO = 1e-8, 1e-7
# A point meets a bound within this share of the objective.
GAP = 1e-6
# A relaxation counts as solved within this share of its terms. First-order solvers reach little more.
ROUGH = 1e-4
# An entry's error is on a scale of at most this many of its natural units, however large the others are.
BORROWED = 10.0
# Rows are not looked at one by one once the residual is this many times all that they last allowed.
HOPELESS = 1e4
# A term's size is its response to random steps of this share of the point; two seldom both cancel.
STEP, PROBES = 1e-2, 2


class Judged(NamedTuple):
    """A candidate, and its place in the one order of points."""

    rank: tuple[bool, float, float]
    candidate: Candidate

    def __lt__(self, other: Any) -> bool:
        return self.rank < other.rank

    @property
    def z(self) -> Vector:
        return self.candidate.z

    @property
    def feasible(self) -> bool:
        return not self.rank[0]


class Judge:
    """For one thread. Each row is judged on its own scale, as in `qcqp.model.tolerances`.

    Infeasible points are ranked by their residual, or `by_merit`.
    """

    def __init__(self, problem: SetProblem, by_merit: bool) -> None:
        self._problem, self._by_merit, stand_ins = problem, by_merit, problem.compiled.stand_ins
        self._constraints = problem.problem.constraints
        self._rows = Tape(stand_ins, [arg for row in self._constraints for arg in row.args])
        self._objective = Tape(stand_ins, [problem.problem.objective.expr])
        self._is_exact = [
            all(getattr(variable, "_is_discrete", False) for variable in row.variables())
            for row in self._constraints
        ]
        self._directions = np.random.default_rng(0).standard_normal((PROBES, stand_ins.n))
        self._starts = [*stand_ins.starts.values()]
        ends = np.maximum(np.abs(stand_ins.lower), np.abs(stand_ins.upper))
        self._widest = np.maximum.reduceat(ends, self._starts) if self._starts else ends
        self._unit = min([1.0, *(variable._scale for variable in problem.sets)])
        self._allowed = math.inf

    def __call__(self, found: Candidate) -> Judged:
        if found.objective < math.inf and self._is_feasible(found):
            return Judged(merit(True, found.objective, found.residual), found)
        missed = found.merit if self._by_merit or found.objective == math.inf else found.residual
        return Judged(merit(False, found.objective, missed), found)

    def meets(self, found: Judged, bound: float) -> bool:
        """From either side: a point well below the bound shows that the solver got the bound wrong."""
        f = found.candidate.objective
        if not found.feasible or found.candidate.residual > RELATIVE_TOLERANCE or not math.isfinite(bound):
            return False
        point, gap = np.concatenate([found.z, found.candidate.x]), abs(f - bound)
        here = self._objective(point)[0]
        # Only terms that are present count, or a constant or a prohibitive cost would close any gap.
        size = _largest([self._objective(point + step)[0] - here for step in self._directions * point]).item()
        return gap <= max(GAP * min(abs(f), size), NEGLIGIBLE * size, ROUNDING * abs(f), self._least_gap)

    def relaxation_status(self, relaxed: Relaxed) -> tuple[str, bool]:
        """The status, and whether the objective and the bound are both zero beside the objective's terms.

        The solver says "optimal" in its own units, where a small row may count for nothing.
        """
        point = np.concatenate([relaxed.z, relaxed.x])
        wide = self._steps(point, zeros_err=True)
        rows = self._misses(point, self._directions * point), self._misses(point, wide)
        for (missed, own), (_, widest), (_, constant) in zip(*rows, self._misses(0 * point, wide[:0])):
            # Without a constant, all terms may be a solver's zeros.
            if not np.all(missed <= ROUGH * np.where(constant > 0, np.maximum(own, constant), widest)):
                return "unknown", False
        here = self._objective(point)[0]
        in_sets = self._unit * self._directions * (np.arange(len(point)) < len(relaxed.z))
        size, full_size = (
            _largest([self._objective(point + step)[0] - here for step in steps]).item()
            for steps in (STEP * wide, in_sets)
        )
        f = self._problem.sign * here.real.item()
        zero = max(GAP * size / STEP, SOLVED * full_size, self._least_gap)
        if abs(f - relaxed.value) <= max(ROUGH * abs(f), ROUGH * size / STEP, zero):
            return "optimal", max(abs(f), abs(relaxed.value)) <= zero
        return "feasible", False

    @cached_property
    def _least_gap(self) -> float:
        """A sliver of the smallest cost, which lets an optimum at the origin close."""
        program = self._problem.compiled.hard
        costs = (np.abs(program.q) * least_units(program, self._unit))[program.q != 0]
        return SOLVED_ZERO * float(costs.min()) if len(costs) else 0.0

    @cached_property
    def _natural_units(self) -> Vector:
        """For each entry, the largest value at which its term equals a row's constant. Infinite if none."""
        program = self._problem.compiled.hard
        A = program.A.tocoo()
        ratios = np.abs(program.b[A.row] / np.where(A.data != 0, A.data, np.inf))
        units = max_by(A.col, ratios, program.n)[: self._directions.shape[1]]
        return np.where(units > 0, units, np.inf)

    def _is_feasible(self, found: Candidate) -> bool:
        if not 0 < found.residual <= HOPELESS * self._allowed or math.isinf(found.residual):
            return found.residual == 0
        point = np.concatenate([found.z, found.x])
        holds, allowed = self._holds(point, self._steps(point, zeros_err=True))
        if allowed:
            self._allowed = allowed if math.isinf(self._allowed) else max(allowed, self._allowed)
        # A tiny variable may be a solver's zero, or have a tiny unit and huge coefficients.
        if holds and found.residual > RELATIVE_TOLERANCE:
            return self._holds(point, self._steps(point, zeros_err=False), RELATIVE_TOLERANCE)[0]
        return holds

    def _holds(self, point: Vector, steps: Vector, least: float = 0.0) -> tuple[bool, float]:
        """Whether every row is met, and the sum of the tolerances, none of which is below `least`."""
        holds, allowed = True, 0.0
        for (missed, size), is_exact in zip(self._misses(point, steps), self._is_exact):
            small = np.clip(RELATIVE_TOLERANCE * size, least, RELATIVE_TOLERANCE)
            tolerance = np.maximum(small, (ROUNDING if is_exact else SOLVED) * size)
            holds, allowed = holds and bool(np.all(missed <= tolerance)), allowed + float(np.sum(tolerance))
        return holds, allowed

    def _misses(self, point: Vector, steps: Vector) -> Iterator[tuple[Any, Any]]:
        """For each constraint, how far it is missed, and the size of its terms."""
        tapes = [iter(self._rows(point + STEP * step)) for step in (0.0, *steps)]
        for row in self._constraints:
            here, *moved = ([next(tape) for _ in row.args] for tape in tapes)
            sizes = [
                _largest([arg, *((probe[i] - arg) / STEP for probe in moved)]) for i, arg in enumerate(here)
            ]
            if isinstance(row, ELEMENTWISE):
                yield excess(row, here), sum(sizes)
            else:
                yield missed_by(row, here), max(size.max() for size in sizes)

    def _steps(self, point: Vector, zeros_err: bool) -> Vector:
        """A solved entry errs on the scale of its variable's largest. A discrete one is exact.

        With `zeros_err`, a variable near zero errs on the scale of the whole point, or of its bounds.
        """
        if not point.size:
            return self._directions
        largest = np.maximum.reduceat(np.abs(point), self._starts)
        whole = max(largest.max(), self._unit)
        sizes = np.where(zeros_err & (largest <= SOLVED_ZERO * whole), whole, largest)
        sizes = np.where(sizes > largest, np.clip(self._widest, largest, sizes), sizes)
        sizes = np.repeat(sizes, np.diff([*self._starts, point.size]))
        sizes = np.minimum(sizes, np.maximum(np.abs(point), BORROWED * self._natural_units))
        for variable, span in zip(self._problem.sets, self._problem.spans):
            if variable._is_discrete:
                sizes[span] = point[span]
        return self._directions * sizes


def _largest(values: list[Any]) -> Any:
    """Entry by entry. A probe outside an atom's domain says nothing."""
    return np.nan_to_num(np.abs(values), nan=0.0, posinf=0.0).max(axis=0)
