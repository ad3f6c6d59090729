"""The convex subproblem without rows: a closed form if it is separable, and else a guess of active bounds."""

import numpy as np
from scipy.linalg.lapack import dposv

from qcqp.runtime.arrays import Matrix, Vector, sum_by
from qcqp.runtime.budget import Budget
from qcqp.subproblems.steps.form import PROXIMAL, StepData, StepShape

# With more variables, or more entries in the objective's factors, a sparse method may be cheaper.
DENSE_VARIABLES, DENSE_ENTRIES = 150, 1e6
# The guesses can cycle. Each costs about as much as an iteration of the interior-point method that follows.
MAX_GUESSES = 12


class BoxSolver:
    """The primal-dual active-set method. It gives up, with None, if its guesses do not settle."""

    def __init__(self, shape: StepShape) -> None:
        self._shape, F = shape, shape.objective_factors
        self._diagonal = 2 * (sum_by(F.indices, F.data**2, shape.n) + PROXIMAL)
        self._hessian: Matrix | None = None
        if not _is_separable(shape):
            dense = F.toarray()
            self._hessian = 2 * (dense.T @ dense + PROXIMAL * np.eye(shape.n))

    @staticmethod
    def suits(shape: StepShape) -> bool:
        is_small = shape.n <= DENSE_VARIABLES and shape.n * shape.objective_factors.shape[0] <= DENSE_ENTRIES
        return not shape.m and (is_small or _is_separable(shape))

    def solve(self, data: StepData, budget: Budget) -> Vector | None:
        shape, H, gradient = self._shape, self._hessian, data.gradient
        lower, upper = np.full(shape.n, -np.inf), np.full(shape.n, np.inf)
        lower[shape.has_lower], upper[shape.has_upper] = data.lower, data.upper
        wanted = -gradient / self._diagonal  # where each variable would go by itself
        step = np.minimum(np.maximum(wanted, lower), upper)
        if H is None:
            return _if_finite(step)
        for _ in range(MAX_GUESSES):
            is_free, guess = step == wanted, step
            if len(free := is_free.nonzero()[0]):
                guess[free], lines = 0.0, H[free]
                _, guess[free], failed = dposv(lines[:, free], -gradient[free] - lines @ guess)
                if failed:
                    return None
            wanted = np.where(is_free, guess, guess - (gradient + H @ guess) / self._diagonal)
            step = np.minimum(np.maximum(wanted, lower), upper)
            if (step == guess).all():
                return _if_finite(step)
        return None


def _if_finite(step: Vector) -> Vector | None:
    return step if np.isfinite(step).all() else None


def _is_separable(shape: StepShape) -> bool:
    return bool((np.diff(shape.objective_factors.indptr) <= 1).all())
