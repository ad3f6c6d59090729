"""The best bound from `base + step * direction` in few factorisations. No proof rests on the estimates."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from qcqp.bounds.proof.repair import NEGLIGIBLE, divided
from qcqp.bounds.proof.sparse.elimination_plan import Plan
from qcqp.bounds.proof.sparse.form import SparseForm
from qcqp.bounds.proof.sparse.minimum import FactoredMinimum, factored_minimum
from qcqp.runtime.arrays import Mask, Vector
from qcqp.runtime.budget import Budget

# The share of the slack that the first shift spends. The rest is for rounding.
SLACK_SHARE = 0.98
# Lanczos steps with the matrix, and with its inverse once there is a factor.
PRODUCTS, SOLVES = 120, 16
# Once there is a proof, better ones are sought for this many seconds, but at least and at most so often.
CHEAP_SECONDS, FEWEST_REFINEMENTS, MOST_REFINEMENTS = 1.0, 2, 16
# Each trial comes at most this much closer to the estimated edge of convexity.
APPROACH = 0.01
# The shift grows tenfold after each failure, so this many cover any matrix that a shift can repair.
MAX_FAILURES = 14


class Shifted(NamedTuple):
    value: float
    settled: bool  # no other repair is worth a factorisation


@dataclass(frozen=True, eq=False)
class ShiftSearch:
    base: SparseForm
    direction: SparseForm  # convex
    curvature: Vector  # the diagonal of the direction's matrix, wide squares included
    price: float  # about what a unit step takes from the form's least value
    size: float  # of a typical row of the base
    moving: Mask
    reach: Vector
    plan: Plan
    seconds: float  # of one factorisation
    budget: Budget

    def run(self, slack: float | None) -> Shifted:
        """Steps up to `below` fail or still climb, and steps from `above` on descend."""
        weight = self.base.weight or 1.0
        least_step = 1e-11 * self.size / self.curvature.max()
        allowed = max(SLACK_SHARE * (slack or 0.0) * weight / self.price, least_step)
        below, above, step = 0.0, math.inf, allowed
        if slack is None or self.seconds > CHEAP_SECONDS:
            below, step = self._first_guess(allowed)
        best, failures = -math.inf, 0
        refinements = int(np.clip(CHEAP_SECONDS / self.seconds, FEWEST_REFINEMENTS, MOST_REFINEMENTS))
        while failures < MAX_FAILURES and refinements >= 0 and not self.budget.expired:
            form = self.base.plus(step, self.direction)
            least = factored_minimum(form, self.reach, self.plan, self.budget)
            if least is None:
                failures += 1
                below, step = step, self._after_failure(step, below, above, allowed)
            else:
                value = divided(least.value, form.weight)
                best, rounding = max(best, value), least.rounding / weight
                slope = (self.direction.value(least.d) - value * self.direction.weight) / weight
                tolerance = max(NEGLIGIBLE * abs(value) + rounding, slack or 0.0)
                if abs(slope) * step <= tolerance or (not form.weight and value > 0):
                    return Shifted(best, True)
                if slack:
                    tolerance = max(0.1 * slack, NEGLIGIBLE * abs(value) + rounding)
                if not refinements or self.budget.remaining < self.seconds:
                    break
                newton = self._newton_step(step, least, slope * weight)
                if slope > 0:
                    below, gain = step, slope * (min(newton, above) - step)
                    step = newton if step < newton < above else min(4 * step, 0.5 * (step + above))
                else:
                    above, below = step, max(below, self._edge(step, least))
                    step = max(newton, below + APPROACH * (above - below))
                    gain = -slope * (above - step)
                if gain <= tolerance:
                    break
                del least
            if best > -math.inf:
                refinements -= 1
            if self.budget.remaining < self.seconds:
                break
        return Shifted(best, False)

    def _first_guess(self, allowed: float) -> tuple[float, float]:
        """A step that is too short, and one that is likely to serve."""
        edge, drift = self._lanczos_edge
        if edge < allowed:
            return max(edge, 0.0), max(allowed, edge + drift) if self._hurried else allowed
        return edge if self._is_diagonal else 0.0, edge + max(drift, 0.01 * edge) * (
            4 if self._hurried else 1
        )

    def _after_failure(self, step: float, below: float, above: float, allowed: float) -> float:
        if above < math.inf:
            return min(0.5 * (step + above), below + 10 * (step - below))
        edge, drift = self._lanczos_edge
        guess = edge + max(drift, 0.01 * edge) * (4 if self._hurried else 1)
        return guess if guess > 1.5 * step else step * (3 if edge > allowed else 10)

    @property
    def _hurried(self) -> bool:
        return self.budget.remaining < 3 * self.seconds

    @property
    def _is_diagonal(self) -> bool:
        return not self.direction.off.nnz and not self.direction.squares

    @cached_property
    def _lanczos_edge(self) -> tuple[float, float]:
        """About the step at which the form turns convex, from below, and how far the estimate still moves."""
        covered = self.moving & (self.curvature > 0)
        scale = np.where(covered, self.curvature**-0.5, 0.0)
        return _largest_eigenvalue(
            lambda x: -scale * self.base.times(scale * x), covered, PRODUCTS, self.budget.share(0.25)
        )

    def _edge(self, step: float, least: FactoredMinimum) -> float:
        """The same from a factor, which tells it far more closely."""
        if not self._is_diagonal:
            return 0.0
        root = np.sqrt(self.curvature)
        largest = _largest_eigenvalue(
            lambda x: root * least.factor.solve(root * x), root > 0, SOLVES, self.budget.share(0.25)
        )[0]
        return step - 1 / largest if largest > 0 else 0.0

    def _newton_step(self, step: float, least: FactoredMinimum, slope: float) -> float:
        """Moré and Sorensen's step for the slope's zero, which is exact if one eigenvalue dominates."""
        pull = self.direction.half_gradient(least.d)
        bend, squared = float(pull @ least.factor.solve(pull)), slope + self.price
        if not (bend > 0 and squared > 0):
            return 0.0 if slope <= 0 else 4 * step
        return step + squared / bend * (math.sqrt(squared / self.price) - 1)


def _largest_eigenvalue(
    product: Callable[[Vector], Vector], support: Mask, steps: int, budget: Budget
) -> tuple[float, float]:
    """Lanczos's estimate, and what the second half of its steps added. It keeps only three vectors.

    The low-rank solvers' `lowest_eigenpair` keeps a basis, since they need the eigenvector.
    """
    v = np.random.default_rng(0).standard_normal(len(support)) * support
    v, before = v / np.linalg.norm(v), np.zeros(len(v))
    diagonal, beside = list[float](), [0.0]
    for _ in range(steps):
        w = product(v) - beside[-1] * before
        diagonal.append(float(w @ v))
        w -= diagonal[-1] * v
        beside.append(math.sqrt(w @ w))
        if not beside[-1] > 1e-12 * abs(diagonal[-1]) or budget.expired:
            break
        v, before = w / beside[-1], v
    if not np.isfinite(diagonal + beside).all():
        return 0.0, 0.0
    half, whole = (
        float(eigvalsh_tridiagonal(diagonal[:k], beside[1:k], lapack_driver="sterf")[-1])
        for k in ((len(diagonal) + 1) // 2, len(diagonal))
    )
    return whole, whole - half
