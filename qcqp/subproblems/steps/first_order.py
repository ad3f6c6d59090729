"""The convex subproblem by the method of multipliers and L-BFGS-B, for patterns that would fill in.

It needs only products with the data, and gives a few digits. Later steps make up for the rest.
"""

import numpy as np
from scipy.optimize import Bounds, minimize

from qcqp.runtime.arrays import Vector, sum_by
from qcqp.runtime.budget import Budget
from qcqp.runtime.csr import unchecked_csr
from qcqp.subproblems.steps.form import PROXIMAL, StepData, StepShape

# Updates of the multipliers in one subproblem, and quasi-Newton iterations for each. More gain digits.
ROUNDS, ITERATIONS = 12, 40
# The weight of a squared miss, beside a typical slope of the cost, and its growth after a round that leaves
# over SLOW of the misses. A larger weight meets the rows sooner, and slows the quasi-Newton iterations.
FIRST_WEIGHT, GROWTH, SLOW = 3.0, 3.0, 0.5
# The rows count as met at this share of the step's length, or at the least miss.
MISS_SHARE, LEAST_MISS = 1e-3, 1e-8
# Pairs that L-BFGS-B remembers. Its work grows as their square.
MEMORY = 5


class FirstOrderSolver:
    """A soft row's multiplier is capped at its penalty, so it needs no slack."""

    def __init__(self, shape: StepShape) -> None:
        self._shape, self._multipliers = shape, np.zeros(shape.m)

    def solve(self, data: StepData, budget: Budget) -> Vector | None:
        shape, F, H = self._shape, self._shape.factors, self._shape.objective_factors
        J = unchecked_csr(data.slopes, shape.pattern.indices, shape.pattern.indptr, shape.n)
        lower, upper = np.full(shape.n, -np.inf), np.full(shape.n, np.inf)
        lower[shape.has_lower], upper[shape.has_upper] = data.lower, data.upper
        least = np.where(np.arange(shape.m) < shape.inequalities, 0.0, -np.inf)
        most = np.append(data.penalty, np.full(shape.m - shape.soft, np.inf))
        unit = float(np.sqrt(np.mean(data.gradient**2))) or 1.0
        z, weight = np.clip(self._multipliers, least, most), FIRST_WEIGHT * unit

        def priced(d: Vector) -> tuple[Vector, Vector, Vector]:
            inner = F @ d
            rows = data.values + J @ d + sum_by(shape.factor_row, inner * inner, shape.m)
            return inner, rows, np.clip(z + weight * rows, least, most)

        def lagrangian(d: Vector) -> tuple[float, Vector]:
            (inner, rows, prices), image = priced(d), H @ d
            cost = data.gradient @ d + image @ image + PROXIMAL * (d @ d)
            cost += prices @ rows - (prices - z) @ (prices - z) / (2 * weight)
            slope = data.gradient + 2 * (image @ H + PROXIMAL * d) + prices @ J
            return cost / unit, (slope + 2 * (prices[shape.factor_row] * inner) @ F) / unit

        def stop_if_late(_: Vector) -> None:
            if budget.expired:
                raise StopIteration

        d, box, last_miss = np.clip(np.zeros(shape.n), lower, upper), Bounds(lower, upper), np.inf
        options = {"maxiter": ITERATIONS, "maxcor": MEMORY, "ftol": 1e-14, "gtol": LEAST_MISS}
        for _ in range(ROUNDS):
            d = minimize(
                lagrangian, d, method="L-BFGS-B", jac=True, bounds=box, callback=stop_if_late, options=options
            ).x
            prices = priced(d)[2]
            miss, z = np.abs(prices - z).max(initial=0.0) / weight, prices
            if budget.expired or not miss > max(MISS_SHARE * np.abs(d).max(), LEAST_MISS):
                break
            weight, last_miss = weight * (GROWTH if miss > SLOW * last_miss else 1.0), miss
        if not np.isfinite(miss + d.sum()):
            return None
        self._multipliers = z
        return d
