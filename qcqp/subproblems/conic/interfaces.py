"""Clarabel and SCS through their own interfaces, and what their statuses mean."""

from typing import Any, Literal, NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp
import scs

from qcqp.runtime.arrays import Indices, Sparse, Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.conic.program import Cones, ConicProgram
from qcqp.subproblems.conic.reduction import row_sizes
from qcqp.subproblems.packed_cone import packed_position
from qcqp.subproblems.steps.conic import Deadline

# SCS cannot be called back, so it runs this long between looks at the budget.
SCS_SLICE_SECONDS = 0.5
# SCS gives up after this many iterations, on a rough and on an accurate solve.
SCS_ROUGH_ITERATIONS, SCS_ITERATIONS = 500, 20_000
# A side this far from the origin can mislead a solver. A lower limit would repeat more solves.
FAR = 1e6
# Clarabel cuts larger sides down to this, even without presolve. HiGHS and others take them for infinite.
SOLVER_INFINITY = 1e20
# Beside a far side, a ray must cancel this well to be believed.
CANCELLED = 1e-8

Status = Literal["optimal", "infeasible", "unbounded", "unknown"]

_CLARABEL: dict[str, Status] = {
    "Solved": "optimal",
    "AlmostSolved": "optimal",  # to the reduced tolerances that we set
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
}
_SCS: dict[int, Status] = {scs.SOLVED: "optimal", scs.INFEASIBLE: "infeasible", scs.UNBOUNDED: "unbounded"}


class ConicAnswer(NamedTuple):
    """With the status "unknown", x is the last iterate if that is of any use."""

    status: Status
    x: Vector | None = None


class Scaled:
    """Factors that bring the objective and the linear rows near 1, since tolerances are partly absolute."""

    def __init__(self, program: ConicProgram) -> None:
        self.cost = 1 / (max(np.abs(program.q).max(), np.abs(program.P.data).max(initial=0.0)) or 1.0)
        self.rows = 1 / row_sizes(program.A)
        self.rows[program.cones.linear :] = 1.0

    def P(self, program: ConicProgram) -> sp.csc_array:
        return sp.triu(program.P * self.cost, format="csc")

    def A(self, program: ConicProgram) -> sp.csc_array:
        A = program.A.tocsc()
        A.data = A.data * self.rows[A.indices]
        return A


class Clarabel:
    def __init__(self, program: ConicProgram, rough: bool) -> None:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.presolve_enable = settings.chordal_decomposition_enable = False  # they forbid updates
        settings.tol_feas = settings.tol_gap_rel = 1e-6 if rough else 1e-10
        settings.tol_gap_abs = 1e-8 if rough else 1e-12
        settings.reduced_tol_feas = settings.reduced_tol_gap_rel = settings.reduced_tol_gap_abs = 1e-6
        settings.tol_infeas_rel = 1e-12  # the default takes a far point for none
        settings.iterative_refinement_enable = not rough
        self._scale = scale = Scaled(program)
        self._program = program
        data = scale.P(program), scale.cost * program.q, scale.A(program), scale.rows * program.b
        self._solver = clarabel.DefaultSolver(*data, _clarabel_cones(program.cones), settings)

    def update(self, last: ConicProgram, program: ConicProgram) -> bool:
        if not (last.cones == program.cones and _alike(last.P, program.P) and _alike(last.A, program.A)):
            return False
        scale, self._program = self._scale, program
        changes = {"q": scale.cost * program.q, "b": scale.rows * program.b}
        if program.P is not last.P:
            changes["P"] = scale.P(program).data
        if program.A is not last.A:
            changes["A"] = scale.A(program).data
        self._solver.update(**{name: data for name, data in changes.items() if len(data)})
        return True

    def solve(self, budget: Budget) -> ConicAnswer:
        farthest = np.abs(self._scale.rows * self._program.b).max(initial=0.0)
        if farthest >= SOLVER_INFINITY:
            return ConicAnswer("unknown")
        self._solver.set_termination_callback(Deadline(budget))
        solution = self._solver.solve()
        name = str(solution.status)
        if name in ("PrimalInfeasible", "DualInfeasible") and farthest > FAR and not self._cancels(solution):
            return ConicAnswer("unknown")
        return usable_answer(
            _CLARABEL.get(name, "unknown"), None if "Infeasible" in name else np.array(solution.x)
        )

    def _cancels(self, solution: Any) -> bool:
        """Whether the ray is one. Clarabel's own tests grow lax with b, until any vector passes them."""
        A, is_farkas = self._scale.A(self._program), str(solution.status) == "PrimalInfeasible"
        ray = np.array(solution.z if is_farkas else solution.x)
        residual = A.T @ ray if is_farkas else A @ ray + np.array(solution.s)
        return bool(np.abs(residual).max() <= CANCELLED * np.abs(ray).max())


class Scs:
    def __init__(self, program: ConicProgram, rough: bool) -> None:
        self._program, self._order, self._scale = program, _scs_order(program.cones), Scaled(program)
        self._rough, self._iterations = rough, SCS_ROUGH_ITERATIONS if rough else SCS_ITERATIONS
        self._solver = self._set_up(SCS_SLICE_SECONDS)

    def _set_up(self, seconds: float) -> Any:
        program, cones, scale = self._program, self._program.cones, self._scale
        A = sp.csc_array(scale.A(program).tocsr()[self._order])
        data = {"P": scale.P(program), "A": A, **self._vectors(program)}
        sizes = {"z": cones.zero, "l": cones.nonneg, "ep": cones.exponential}
        lists = {"q": list(cones.second_order), "s": list(cones.semidefinite), "p": list(cones.power)}
        tolerance = 1e-4 if self._rough else 1e-7
        limits = {"max_iters": self._iterations, "time_limit_secs": seconds}
        tolerances = {"eps_abs": tolerance, "eps_rel": tolerance, "eps_infeas": 1e-10}
        return scs.SCS(data, sizes | lists, verbose=False, **limits, **tolerances)

    def _vectors(self, program: ConicProgram) -> dict[str, Vector]:
        return {"b": (self._scale.rows * program.b)[self._order], "c": self._scale.cost * program.q}

    def update(self, last: ConicProgram, program: ConicProgram) -> bool:
        if program.P is not last.P or program.A is not last.A or program.cones != last.cones:
            return False
        self._program = program
        self._solver.update(**self._vectors(program))
        return True

    def solve(self, budget: Budget) -> ConicAnswer:
        solver, seconds, iterations = self._solver, SCS_SLICE_SECONDS, 0
        while True:
            solution = solver.solve(warm_start=True)
            code = solution["info"]["status_val"]
            if code == scs.SIGINT:
                raise KeyboardInterrupt
            iterations += max(solution["info"]["iter"], 1)
            has_point = code in (scs.SOLVED, scs.SOLVED_INACCURATE)  # otherwise x is a ray, or NaN
            if code in _SCS or code == scs.FAILED or iterations >= self._iterations or budget.expired:
                return usable_answer(_SCS.get(code, "unknown"), solution["x"] if has_point else None)
            if not has_point:  # there is nothing to resume from, so only a longer slice gets further
                seconds = max(min(2 * seconds, budget.remaining), SCS_SLICE_SECONDS)
                solver = self._set_up(seconds)


def usable_answer(status: Status, x: Vector | None) -> ConicAnswer:
    if status in ("infeasible", "unbounded"):
        return ConicAnswer(status)
    return ConicAnswer(status, x) if x is not None and np.isfinite(x).all() else ConicAnswer("unknown")


def _alike(a: Sparse, b: Sparse) -> bool:
    return a is b or (
        a.shape == b.shape and np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices)
    )


def _clarabel_cones(cones: Cones) -> list[Any]:
    return [
        clarabel.ZeroConeT(cones.zero),
        clarabel.NonnegativeConeT(cones.nonneg),
        *map(clarabel.SecondOrderConeT, cones.second_order),
        *map(clarabel.PSDTriangleConeT, cones.semidefinite),
        *[clarabel.ExponentialConeT()] * cones.exponential,
        *map(clarabel.PowerConeT, cones.power),
        *(clarabel.GenPowerConeT(list(weights), 1) for weights in cones.general_power),
    ]


def _scs_order(cones: Cones) -> Indices:
    """SCS packs the other triangle of a semidefinite block."""
    heights = cones.heights()
    order, start = np.arange(sum(heights)), sum(heights[:3])
    for size in cones.semidefinite:
        positions = packed_position(*np.triu_indices(size))
        order[start : start + len(positions)] = start + positions
        start += len(positions)
    return order
