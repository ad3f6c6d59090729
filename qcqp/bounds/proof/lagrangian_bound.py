"""The bound from one set of multipliers, with one choice of the variables that the matrix holds."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qcqp.bounds.proof.assembly import Frame, assemble, box_products, curving_functions
from qcqp.bounds.proof.convexity import convexifying_multipliers
from qcqp.bounds.proof.enclosure import Enclosure, Minorant
from qcqp.bounds.proof.equalities import Equalities, is_fixed, substitution
from qcqp.bounds.proof.linear_variables import Signs, corrected
from qcqp.bounds.proof.repair import NEGLIGIBLE, Proof, repaired
from qcqp.model.model import Model
from qcqp.model.propagation import Box
from qcqp.runtime.arrays import Mask, Sparse, Vector
from qcqp.runtime.budget import Budget

# Each move of the centre to the last minimiser gains up to 16 digits against cancellation.
MAX_CENTRES = 3
# The square of a wider box would overflow.
WIDEST_BOX = 1e100


def valid_signs(model: Model, weighted: bool) -> Signs:
    """For the rows, and then the objective."""
    return Signs(np.append(np.isfinite(model.hi), weighted), np.append(np.isfinite(model.lo), False))


def sides_of(model: Model, y: Vector) -> Vector:
    return np.append(np.where(y[:-1] > 0, model.hi, np.where(y[:-1] < 0, model.lo, 0.0)), 0.0)


@dataclass(frozen=True, eq=False)
class LagrangianBound:
    model: Model
    y: Vector  # of valid signs; the last is the objective's weight
    kept: Mask  # includes every variable that is nonlinear under y
    equalities: Equalities
    box: Box
    budget: Budget

    def prove(self, known: float) -> float:
        """A lower bound or -inf. With no weight on the objective, a positive one proves infeasibility.

        The search is cut short where it has no prospect of beating the `known` bound.
        """
        if (y := self._usable) is None:
            return -math.inf
        kept, centre, (lower, upper, _) = self._frame.kept, self._frame.centre.copy(), self.box
        value, rounding = -math.inf, math.inf
        for _ in range(MAX_CENTRES):
            proof = self._prove_around(Frame(kept, centre), y, known)
            if proof is None:
                break
            value = max(value, proof.value)
            settled = proof.rounding <= NEGLIGIBLE * abs(proof.value) or proof.rounding > 0.1 * rounding
            if (
                settled
                or proof.prospect < known
                or not proof.v[:-1].any()
                or self.budget.expired
                or (not y[-1] and value > 0)
            ):
                break
            rounding = proof.rounding
            centre[kept] = np.clip(centre[kept] + proof.v[:-1], lower[kept], upper[kept])
        return value

    def _prove_around(self, frame: Frame, y: Vector, known: float) -> Proof | None:
        model, box = self.model, self.box
        Z = substitution(self.equalities.in_frame(self._combinations, frame), frame, box)

        def minorant(form: Enclosure, weight: float) -> Minorant:
            return Minorant.of(form.congruence(Z) if Z else form, weight)

        def lagrangian(y: Vector) -> Minorant:
            return minorant(assemble(model.functions, y, sides_of(model, y), frame, box), float(y[-1]))

        def find_convex() -> Minorant | None:
            return None if self._convexifying is None else lagrangian(self._convexifying)

        bounded = ((box.upper - box.lower < WIDEST_BOX) & ~is_fixed(box))[frame.kept]
        boxes = minorant(box_products(frame, box, bounded), 0.0) if bounded.any() else None
        proof = repaired(lagrangian(y), boxes, find_convex, known, self.budget)
        return proof._replace(v=Z.matrix @ proof.v) if proof and Z else proof

    def _corrected(self, y: Vector) -> Vector | None:
        signs = valid_signs(self.model, bool(self.y[-1]))
        return corrected(self.model.functions, y, signs, ~self.kept, self.box, self.budget)

    @cached_property
    def _usable(self) -> Vector | None:
        """y with no linear variable escaping. None if that fails, or takes the objective's weight to 0."""
        y = self._corrected(self.y)
        return None if y is None or (self.y[-1] > 0 and y[-1] == 0) else y

    @cached_property
    def _frame(self) -> Frame:
        """Around the point of the box that is nearest to 0."""
        centre = np.where(self.kept, np.clip(0.0, self.box.lower, self.box.upper), 0.0)
        return Frame(np.flatnonzero(self.kept), centre)

    @cached_property
    def _combinations(self) -> Sparse:
        return self.equalities.without(~self.kept, self.budget)

    @cached_property
    def _convexifying(self) -> Vector | None:
        y = self.model.derived(convexifying_multipliers).copy()
        y[curving_functions(self.model.functions, ~self.kept)] = 0.0
        if not self.y[-1]:
            y[-1] = 0.0
        return self._corrected(y) if y.any() else None
