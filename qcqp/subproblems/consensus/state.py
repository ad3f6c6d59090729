"""The state of consensus ADMM: z, a copy for each row and each domain, and a penalty for each copy."""

from typing import NamedTuple

import numpy as np

from qcqp.kernels.consensus import iterate
from qcqp.kernels.sparse_lines import Factor
from qcqp.runtime.arrays import Matrix, Vector, sum_by
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.subproblems.consensus.splitting import Splitting

# Multiply-adds in one call of the kernel: about 20 ms.
SLICE_WORK = 1e7
# New penalties are worth at most this share of the time left.
FACTOR_SHARE = 0.5


class Progress(NamedTuple):
    """For each copy, per iteration of a round: its squared distance from z, and its squared net movement."""

    primal: Vector
    drift: Vector


class Consensus:
    """The iterates. Penalties are in the paper's convention, `f(z) + Σ rho ‖z - x + u‖²`."""

    def __init__(self, splitting: Splitting, z: Vector) -> None:
        self.splitting = splitting
        entries = len(splitting.copy_of)
        self._state = np.zeros((3, entries))
        self._scratch = np.zeros((5, max(entries, splitting.system.size)))
        self.x, self.u = self._state[0], self._state[1]
        self.z, self.rounded = self._scratch[0, : len(z)], self._scratch[1, : len(z)]
        self.rho = splitting.weights
        self.firmness = 1.0
        self._objective_weight = 0.0
        self._factor: Factor | None = None
        self._factor_seconds = 0.0
        self.restart(z)

    def restart(self, z: Vector) -> None:
        self.z[:] = self.rounded[:] = z
        self.x[:], self.u[:] = self.splitting.image(z), 0.0
        self.best_rounded: Vector | None = None  # of the feasible ones since then, if domains have gaps
        self._best_value = np.inf
        self._scratch[4] = np.nan  # so that the first rounded iterate counts as new

    def penalise(self, rho: Vector, objective_weight: float, budget: Budget) -> bool:
        """Change the penalties and keep the multipliers. False if there is no system to iterate on.

        Where a factorisation would take much of the time left, the penalties stay as they are.
        """
        usable = self._factor is not None and objective_weight == self._objective_weight
        if usable and (
            np.array_equal(rho, self.rho) or self._factor_seconds > FACTOR_SHARE * budget.remaining
        ):
            return True
        if self._factor_seconds > budget.remaining:
            return False
        copy_of, began = self.splitting.copy_of, CLOCK.now()
        diagonal = rho[copy_of] + objective_weight * self.splitting.shift
        factor = self.splitting.system.factor(objective_weight, diagonal)
        self._factor_seconds = CLOCK.now() - began
        if factor is None:
            return False
        self.u *= (self.rho / rho)[copy_of]
        self.rho, self._objective_weight, self._factor = rho, objective_weight, factor
        return True

    def advance(self, count: int, budget: Budget) -> Progress:
        """Run `count` iterations, or fewer if time runs out."""
        split, factor = self.splitting, self._factor
        assert factor is not None
        pull, rho = -0.5 * self._objective_weight * split.q, self.rho[split.copy_of]
        work = 3 * split.basis.nnz + 2 * len(factor.upper.value) + 20 * len(rho)
        before, missed, done = self.x.copy(), self._state[2], 0
        missed[:] = 0.0
        while done < count and not (done and budget.expired):
            steps = min(count - done, max(1, int(SLICE_WORK / work)))
            trail = np.empty((steps if split.has_gaps else 0, len(pull)))
            problem = split.lines, split.sets, split.pieces, factor, pull, rho, self.firmness
            found = iterate(*problem, steps, self._state, self._scratch, trail)
            if found:
                self._keep_best(trail[:found])
            done += steps
        copies = len(self.rho)
        drift = ((self.x - before) / done) ** 2
        return Progress(sum_by(split.copy_of, missed / done, copies), sum_by(split.copy_of, drift, copies))

    def _keep_best(self, points: Matrix) -> None:
        values = self.splitting.system.values(points)
        if values.min() < self._best_value:
            self.best_rounded, self._best_value = points[values.argmin()], values.min()
