"""A warm-started interior-point method for the convex subproblem, on dense normal equations.

It keeps each row as one quadratic inequality, so a row of many squares costs one BLAS call and no cone.
The equations are derived in appendix_notes/splits.md.
"""

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dpotrf, dpotrs

from qcqp.runtime.arrays import Matrix, Vector, owners, sum_by
from qcqp.runtime.budget import Budget
from qcqp.subproblems.steps.form import PROXIMAL, StepData, StepShape

MAX_ITERS = 40
# Of the residuals and of the gap, with the cost scaled to 1.
ACCURACY = 1e-9
# Equalities enter the normal equations divided by this. Smaller meets them sooner, and conditions worse.
EQUALITY_SOFTNESS = 1e-7
# Added to the normal matrix's diagonal, relatively: rounding must not make it indefinite.
RIDGE = 1e-14
# Slacks and multipliers start at least this far inside, with and without the last solve's multipliers.
WARM_MARGIN, COLD_MARGIN = 1e-2, 1.0
TO_BOUNDARY = 0.995


def cost_unit(data: StepData) -> float:
    return float(max(np.abs(data.gradient).max(), np.sqrt(data.penalty.max(initial=0.0)), 1e-2))


def first_iterate(offset: Vector, penalty: Vector, last: Vector | None) -> tuple[Vector, Vector]:
    """The slacks and multipliers at d = 0, from the last multipliers where there are any."""
    soft, margin = len(penalty), COLD_MARGIN if last is None else WARM_MARGIN
    w = np.maximum(-offset, margin)
    z = np.maximum(0.0 if last is None else last, margin**2 / w)
    z[:soft] = np.minimum(z[:soft], np.maximum(penalty - margin, penalty / 2))
    rest = penalty - z[:soft]
    s = np.maximum(offset[:soft] + w[:soft], np.minimum(margin**2 / rest, 1.0))
    return np.concatenate([w, s]), np.concatenate([z, rest])


class DenseSolver:
    """Mehrotra's predictor and corrector. It gives up, with None, on an infeasible or hard subproblem.

    The inequalities are the rows and then the bounds. `primal` holds their slacks w and then the soft
    rows' s; `dual` holds their multipliers z and then `penalty - z`.
    """

    def __init__(self, shape: StepShape) -> None:
        self._shape = shape
        objective = shape.objective_factors.toarray()
        self._hessian = 2 * (objective.T @ objective + PROXIMAL * np.eye(shape.n))
        self._factors = shape.factors.toarray()
        self._curved, self._first_square = np.unique(shape.factor_row, return_index=True)
        self._position = owners(shape.pattern.indptr) * shape.n + shape.pattern.indices
        self._bounded = np.concatenate([shape.has_lower, shape.has_upper])
        self._bound_sign = np.repeat([-1.0, 1.0], [len(shape.has_lower), len(shape.has_upper)])
        self._last_multipliers: Vector | None = None

    def solve(self, data: StepData, budget: Budget) -> Vector | None:
        with np.errstate(all="ignore"):
            return self._solve(data, budget)

    def _solve(self, data: StepData, budget: Budget) -> Vector | None:
        shape, F = self._shape, self._factors
        m, soft, count = shape.inequalities, shape.soft, shape.inequalities + len(self._bounded)
        slopes = np.zeros((shape.m, shape.n))
        slopes.ravel()[self._position] = data.slopes
        J, A, b = slopes[:m], slopes[m:], data.values[m:]
        unit = cost_unit(data)
        gradient, penalty, hessian = data.gradient / unit, data.penalty / unit, self._hessian / unit
        constant = hessian + A.T @ A / EQUALITY_SOFTNESS if len(b) else hessian
        offset = np.concatenate([data.values[:m], data.lower, -data.upper])
        last = self._last_multipliers
        primal, dual = first_iterate(offset, penalty, None if last is None else last / unit)
        d, nu = np.zeros(shape.n), np.zeros(len(b))

        for _ in range(MAX_ITERS):
            G, missed, z = J, offset + self._times(J, d) + primal[:count], dual[:count]
            missed[:soft] -= primal[count:]
            if len(F):
                inner, G = F @ d, J.copy()
                missed[:m] += sum_by(shape.factor_row, inner * inner, m)
                G[self._curved] += np.add.reduceat(2 * inner[:, None] * F, self._first_square)
            equality = A @ d + b
            stationarity = gradient + hessian @ d + self._transposed_times(G, z) + nu @ A
            products, reach = primal * dual, 1 + np.abs(d).max()
            gap = products.sum()
            infeasibility = max(np.abs(missed).max(initial=0.0), np.abs(equality).max(initial=0.0))
            error = max(infeasibility / reach, 1e-2 * np.abs(stationarity).max(), 0.1 * gap / reach)
            if error <= ACCURACY:
                self._last_multipliers = z * unit
                return d
            if not error < np.inf or budget.expired:
                break

            ratio = primal / dual
            ratio[:soft] += ratio[count:]
            weight = 1 / ratio[:count]
            factor = self._factorise(constant, G, weight, z)
            if factor is None:
                break
            pull = -stationarity - equality @ A / EQUALITY_SOFTNESS

            target = -products
            for is_predictor in (len(primal) > 0, False):
                change = target / dual
                residual = missed + change[:count]
                residual[:soft] -= change[count:]
                step = dpotrs(factor, pull - self._transposed_times(G, weight * residual))[0]
                dz = weight * (self._times(G, step) + residual)
                dual_step = np.concatenate([dz, -dz[:soft]])
                primal_step = (target - primal * dual_step) / dual
                nearest = min((primal_step / primal).min(initial=0.0), (dual_step / dual).min(initial=0.0))
                length = TO_BOUNDARY / max(-nearest, TO_BOUNDARY)
                if not is_predictor:
                    break
                predicted = (primal + length * primal_step) @ (dual + length * dual_step)
                centre = max((predicted / gap) ** 3 * gap, ACCURACY) / len(primal)
                # At the least gap the predictor's step is never taken: correcting for it leaves a residual.
                length = length if gap > 10 * ACCURACY else 0.0
                target = centre - products - length * primal_step * dual_step
                if len(F):
                    missed[:m] += length**2 * sum_by(shape.factor_row, (F @ step) ** 2, m)

            d = d + length * step
            nu = nu + length * (A @ step + equality) / EQUALITY_SOFTNESS
            primal, dual = primal + length * primal_step, dual + length * dual_step
        self._last_multipliers = None
        return None

    def _factorise(self, constant: Matrix, G: Matrix, weight: Vector, z: Vector) -> Matrix | None:
        m, normal = len(G), constant.copy().T
        for lines, scale in ((G, weight[:m]), (self._factors, 2 * z[self._shape.factor_row])):
            if len(lines):
                normal = dsyrk(1.0, (np.sqrt(scale)[:, None] * lines).T, 1.0, normal, overwrite_c=True)
        diagonal = np.einsum("ii->i", normal)
        diagonal += sum_by(self._bounded, weight[m:], len(normal)) + RIDGE * diagonal
        factor, fault = dpotrf(normal, overwrite_a=True, clean=False)
        return None if fault else factor

    def _times(self, G: Matrix, d: Vector) -> Vector:
        return np.concatenate([G @ d, self._bound_sign * d[self._bounded]])

    def _transposed_times(self, G: Matrix, z: Vector) -> Vector:
        return z[: len(G)] @ G + sum_by(self._bounded, self._bound_sign * z[len(G) :], G.shape[1])
