"""How each copy's penalty changes from one round of ADMM to the next."""

import numpy as np

from qcqp.runtime.arrays import Vector
from qcqp.subproblems.consensus.splitting import Splitting
from qcqp.subproblems.consensus.state import Progress

# A penalty rises if its copy's squared residual exceeds the first many squared drifts, and falls below the
# second. Rising sooner ends cycles sooner, and settles for a nearer local minimum.
RISE_ABOVE, FALL_BELOW = 3.0, 0.1
# It does not rise while a round leaves less than this share of the squared residual.
STALL = 0.5
# Squared residuals below this are rounding error.
NOISE = 1e-24
# How far a penalty may go from its first value. A wider range worsens the z-update's conditioning.
LOWEST, HIGHEST = 0.03, 1e6
# Beyond this many natural penalties, the objective is lost in rounding.
MOST_RHO = 1e12
# In phase I, copies whose squared residual is above this share of the largest gain this factor of weight.
FAR_APART, EMPHASIS = 0.1, 1.5
# Each round keeps this power of the weight gained so far, which bounds it by EMPHASIS ** 20.
MEMORY = 0.95


class Penalties:
    """Phase II's penalties. They never fall below what keeps the z-update convex."""

    def __init__(self, split: Splitting, first: Vector | float, rate: float) -> None:
        self.rho = np.clip(first, split.least_rho, MOST_RHO * split.natural_rho) * split.weights
        self._lowest = np.maximum(LOWEST * self.rho, split.least_rho * split.weights)
        self._highest = HIGHEST * self.rho
        self._rate = np.where(split.is_enforced, 1.0, rate)
        self._earlier = np.full(len(self.rho), np.inf)

    def adapt(self, progress: Progress) -> None:
        """A copy that stays apart and gets nowhere is cycling or stuck. One that agrees only slows z."""
        primal, drift = progress
        rise = primal > np.maximum(np.maximum(RISE_ABOVE * drift, STALL * self._earlier), NOISE)
        fall = primal < FALL_BELOW * drift
        self.rho = np.clip(self.rho * self._rate ** (1.0 * rise - fall), self._lowest, self._highest)
        self._earlier = primal


def emphasised(split: Splitting, rho: Vector, progress: Progress) -> Vector:
    """Phase I's next penalties: more say for the copies that are farthest from z."""
    apart = (progress.primal > FAR_APART * progress.primal.max()) & ~split.is_enforced
    return split.weights * (rho / split.weights) ** MEMORY * EMPHASIS**apart
