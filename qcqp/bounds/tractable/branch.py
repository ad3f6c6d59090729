"""A convex problem, or one branch of a problem with cones: its point, and a proved bound."""

import math
from dataclasses import dataclass

import numpy as np

from qcqp.bounds.proof.certifier import certify
from qcqp.bounds.tractable.branch_program import BranchProgram, Outcome
from qcqp.bounds.tractable.dual_proof import dual_bound
from qcqp.bounds.tractable.rays import verified_ray
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget

# Shares of the allowed loss that are spent on moving the dual point into its cones.
INWARD_SHARES = (0.02, 0.5)
# Below this share of the largest, a multiplier may be an interior-point method's zero.
IDLE = 1e-8
# Likewise for an entry of a ray.
RAY_NOISE = 1e-3


@dataclass(frozen=True, eq=False)
class Branch:
    model: Model  # scaled
    program: BranchProgram
    is_proved: bool  # the program is known to be a relaxation of the branch
    budget: Budget

    def bound(self, outcome: Outcome, value: float, enough: float) -> float:
        """The first proof that reaches `enough`, or else the best. `value` is the solver's."""
        program, best = self.program, self._dual_bound(outcome.z, 1.0)
        inward = np.zeros(len(outcome.z))
        # Lines far from active get less, so that each costs about the same.
        slack = np.abs(program.lines @ np.append(outcome.x, 1.0))[program.heads]
        inward[program.heads] = 1 / (np.maximum(slack, 1.0) * len(slack))
        for share in INWARD_SHARES:
            if best >= enough or not (self.is_proved and inward.any()):
                break
            step = share * (value - enough) * inward
            tilted = program.solve(self.budget, program.cost - step @ program.lines)
            if tilted and tilted.status == "solved":
                best = max(best, self._dual_bound(tilted.z + step, 1.0))
        if best < enough and not self.budget.expired:
            best = max(best, certify(self.model, program.to_rows @ outcome.z, budget=self.budget).value)
        return best

    def infeasibility(self, outcome: Outcome) -> float:
        """+inf if it is proved, and else -inf."""
        program, z = self.program, outcome.z / np.abs(outcome.z).max()
        if self._dual_bound(z, 0.0) > 0:
            return math.inf
        return certify(self.model, program.to_rows @ z, weight=0.0, budget=self.budget).value

    def ray(self, start: Vector, direction: Vector) -> tuple[Vector, Vector] | None:
        """The solver's direction is only as accurate as the root of its tolerance, so it is also pruned."""
        x, size = self.model.declared.project(start), np.abs(direction)
        pruned = np.where(size > RAY_NOISE * size.max(), direction, 0.0)
        return verified_ray(self.model, x, direction, self.budget) or verified_ray(
            self.model, x, pruned, self.budget
        )

    def _dual_bound(self, z: Vector, weight: float) -> float:
        if not self.is_proved or self.budget.expired:
            return -math.inf
        program, box = self.program, self.model.box
        bound = dual_bound(program, z, weight, box, self.budget)
        # Where the solutions run off to infinity, some cones' multipliers can only be exactly 0.
        idle = program.free + np.flatnonzero(
            (z[program.heads] < IDLE * np.abs(z).max(initial=0.0))[program.cone_of]
        )
        if bound == -math.inf and len(idle) and not self.budget.expired:
            z = z.copy()
            z[idle] = 0.0
            return dual_bound(program, z, weight, box, self.budget)
        return bound
