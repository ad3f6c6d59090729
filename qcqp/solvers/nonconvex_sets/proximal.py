"""The convex step of NC-ADMM: minimise `objective + rho/2 ‖z - v‖²` over the relaxation."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.solvers.nonconvex_sets.compiled import Compiled
from qcqp.subproblems.conic.first_order import DualAscent, Splitting
from qcqp.subproblems.conic.program import ConicProgram
from qcqp.subproblems.conic.reduction import merging
from qcqp.subproblems.conic.solver import ConicProgramSolver

# A quick solver is dropped after this many failures. Each success forgives this much of one.
PATIENCE, FORGIVENESS = 3, 0.5
# The share of the time left that may go to asking whether the relaxation is feasible.
CHECK_SHARE = 0.25
# A step shorter than this share of v is solved only as accurately as one of that length.
NEGLIGIBLE = 0.03


class Infeasible(Exception):
    """The relaxation is proved to have no point, so the problem has none."""


class Proximal:
    """The cheapest solver that fits takes each step from the last, so every thread needs its own."""

    def __init__(self, compiled: Compiled, solver: str | None) -> None:
        whole = compiled.join(compiled.hard, compiled.light_relaxation(range(len(compiled.sets))))
        merge = merging(whole)
        self._column = merge.basis.indices[: compiled.set_size].astype(np.int64)  # of each entry of z
        self._kept = int(merge.basis.indices[: compiled.n].max(initial=-1)) + 1
        self._compiled, self._name = compiled, solver
        self._conic = ConicProgramSolver(solver, rough=True)
        self._start(merge.into(whole))
        self.natural_rho = _natural_rho(compiled)

    def _start(self, program: ConicProgram) -> None:
        self._program, self._rho, self._failures = program, 0.0, 0.0
        self._curved = 0.0, program.P  # with the last rho that the conic solver saw
        self._copies = np.bincount(self._column, minlength=program.n).astype(float)
        self._routes = self._quick_solvers()
        self._quick = next(self._routes, None)

    def _quick_solvers(self) -> Iterator[DualAscent | Splitting]:
        if self._name is None and DualAscent.takes(self._program, self._copies):
            yield DualAscent(self._program)
        if self._name is None and Splitting.takes(self._program):
            yield Splitting(self._program, self._kept)

    def step(self, v: Vector, rho: float, budget: Budget) -> Vector:
        """If time runs out before there is anything better, the step is v."""
        self._require_feasible(budget)
        q = self._program.q - rho * np.bincount(self._column, v, self._program.n)
        x = self._quick_step(q, rho, NEGLIGIBLE**2 * rho * float(v @ v), budget)
        if x is None:
            if rho != self._curved[0]:
                self._curved = rho, sp.csr_array(self._program.P + sp.diags_array(rho * self._copies))
            status, x = self._conic.solve(self._program._replace(P=self._curved[1], q=q), budget)
            if status == "unbounded" and (self._program.P.nnz or self._program.q.any()):
                self._start(self._program.without_objective())  # any feasible z will do
                return self.step(v, rho, budget)
        return v.copy() if x is None else x[self._column]

    def _quick_step(self, q: Vector, rho: float, floor: float, budget: Budget) -> Vector | None:
        if self._quick is None:
            return None
        if rho != self._rho:
            self._quick.set_pull(rho * self._copies)
            self._rho = rho
        x = self._quick.solve(q, floor, budget)
        self._failures = self._failures + 1 if x is None else max(self._failures - FORGIVENESS, 0)
        if self._failures >= PATIENCE:
            self._quick, self._rho, self._failures = next(self._routes, None), 0.0, 0
        return x

    def _require_feasible(self, budget: Budget) -> None:
        """Asked once for all threads, of an accurate solver: a step would overlook a small contradiction."""
        compiled = self._compiled
        if compiled.feasibility is None:
            rows = self._program.without_objective()
            status = ConicProgramSolver(self._name).solve(rows, budget.share(CHECK_SHARE)).status
            if status == "infeasible" and self._name is not None:  # its tolerances may be loose
                status = ConicProgramSolver().solve(rows, budget.share(CHECK_SHARE)).status
            compiled.feasibility = status
        if compiled.feasibility == "infeasible":
            raise Infeasible


def _natural_rho(compiled: Compiled) -> float:
    """The objective's curvature in an entry of z, or its slope over the entry's size. 1 if it has neither."""
    program, size = compiled.hard, compiled.set_size
    if not size:
        return 1.0
    scales = np.repeat([s._scale or 1.0 for s in compiled.sets], [s.size for s in compiled.sets])
    curvature, slope = program.P.diagonal(), np.abs(program.q)
    own = float(np.mean(curvature[:size]) or np.mean(slope[:size] / scales))
    # The other variables' costs reach z through the rows that tie them to it.
    rows = abs(program.A)
    on_z, on_others = rows[:, :size], rows[:, size:]
    ties = on_z.sum(axis=1) * (on_others.sum(axis=1) > 0)
    gain = float(ties.sum() / on_others[ties > 0].sum()) if ties.any() else 1.0
    passed = curvature[size:].sum() * gain**2 / size + gain * np.linalg.norm(slope[size:]) / np.linalg.norm(
        scales
    )
    return own + float(passed) or 1.0
