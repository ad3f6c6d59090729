"""One conic program solved within many boxes, most of whose sides may coincide."""

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.optimize import lsq_linear

from qcqp.runtime.arrays import Matrix, Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.conic.program import ConicProgram, joined
from qcqp.subproblems.conic.reduction import ROUNDING, fixing, split_bounds
from qcqp.subproblems.conic.rescaling import solve_enlarged
from qcqp.subproblems.conic.solver import ConicAnswer, ConicProgramSolver

# Dense least squares takes programs of up to this many variables, of which at most this many are free.
MAX_DENSE, MAX_FREE = 1500, 200
# A Cholesky pivot below this share of its diagonal entry marks a matrix as too near singular.
LEAST_PIVOT = 1e-10
# Guesses at the active bounds, each a Cholesky solve, before the slower method that cannot cycle.
ACTIVE_SET_GUESSES = 8


class BoxedProgram:
    def __init__(self, program: ConicProgram) -> None:
        self._whole = program
        self._program, self._lower, self._upper = split_bounds(program)
        self._is_linear = len(program.b) == program.cones.linear
        is_dense = self._is_linear and program.P.nnz and program.n <= MAX_DENSE
        self._P = program.P.toarray() if is_dense else None
        self._magnitudes = abs(self._program.A)

    def without_objective(self) -> "BoxedProgram":
        return BoxedProgram(self._whole.without_objective())

    def solve(self, lower: Vector, upper: Vector, solver: ConicProgramSolver, budget: Budget) -> ConicAnswer:
        """The box bounds the first variables."""
        low, high, count = self._lower.copy(), self._upper.copy(), len(lower)
        low[:count], high[:count] = np.maximum(low[:count], lower), np.minimum(high[:count], upper)
        crossed = low > high
        if crossed.any():
            if ((low - high)[crossed] > ROUNDING * np.abs(low[crossed])).any():
                return ConicAnswer("infeasible")
            high[crossed] = low[crossed]
            low[:count], high[:count] = (
                np.clip(low[:count], lower, upper),
                np.clip(high[:count], lower, upper),
            )
        fixed = low == high
        if self._is_linear and fixed.all():
            return ConicAnswer("optimal", low) if self._meets_rows(low) else ConicAnswer("infeasible")
        if self._P is not None and np.count_nonzero(~fixed) <= MAX_FREE and solver.is_own:
            free, x = np.flatnonzero(~fixed), np.where(fixed, low, 0.0)
            lines = self._P[free]
            inside = minimise_in_box(lines[:, free], self._program.q[free] + lines @ x, low[free], high[free])
            if inside is not None:
                x[free] = inside
                if self._meets_rows(x):
                    return ConicAnswer("optimal", x)

        change = fixing(fixed, low)
        reduced = change.into(self._program) if fixed.any() else self._program
        if (np.diff(reduced.A.indptr[: reduced.cones.linear + 1]) == 0).any():
            return ConicAnswer("infeasible")  # a row without variables is kept only if it fails
        box = ConicProgram.of_box(low[~fixed], high[~fixed])
        status, y = solve_enlarged(joined([reduced, box], reduced.n), solver, budget)
        return ConicAnswer(status, None if y is None else np.clip(change(y), low, high))

    def _meets_rows(self, x: Vector) -> bool:
        _, _, _, A, b, cones = self._program
        if not len(b):
            return True
        excess = A @ x - b
        excess[: cones.zero] = np.abs(excess[: cones.zero])
        return bool((excess <= ROUNDING * (np.abs(b) + self._magnitudes @ np.abs(x))).all())


def minimise_in_box(P: Matrix, q: Vector, lower: Vector, upper: Vector) -> Vector | None:
    """The minimiser of `½ xᵀPx + qᵀx`. None unless P is safely positive definite."""
    root, x, failed = lapack.dposv(P, -q)
    diagonal = P.diagonal()
    if failed or not (root.diagonal() ** 2 > LEAST_PIVOT * diagonal).all():
        return None
    held = np.clip(x, lower, upper)
    free = held == x
    if free.all():
        return x
    for _ in range(ACTIVE_SET_GUESSES):
        x = np.where(free, 0.0, held)
        if free.any():
            lines = P[free]
            x[free] = lapack.dposv(lines[:, free], -q[free] - lines @ x)[1]
        trial = np.where(free, x, x - (P @ x + q) / diagonal)
        held = np.clip(trial, lower, upper)
        if (held == x).all():
            return x
        free = held == trial
    root = np.triu(root) / diagonal.max() ** 0.5
    target = -solve_triangular(root, q / diagonal.max(), trans="T")
    result = lsq_linear(root, target, (lower, upper), method="bvls", tol=1e-14)
    return np.clip(result.x, lower, upper) if result.success else None
