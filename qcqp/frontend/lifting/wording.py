"""The user's verdict on a point of a lifted model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qcqp.frontend.lifting.definitions import Definitions
from qcqp.frontend.wording import CvxpyWording
from qcqp.model.domains import Domains
from qcqp.model.quadratics import Quadratics
from qcqp.model.tolerances import RELATIVE_TOLERANCE
from qcqp.runtime.arrays import Vector

# A radicand is moved this share of its terms above zero, so that it is not negative however it is summed.
MARGIN = 1e-14
# Newton steps towards that. One is enough unless several radicands vanish together.
INWARD_STEPS = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class LiftedWording(CvxpyWording):
    """With the lifted variables at their true values, the objective and the rows are the user's own."""

    definitions: Definitions
    first_lifted: int
    first_tie: int  # the rows from here on define lifted variables
    radicands: Quadratics  # those that could be negative
    user_domains: Domains

    def complete(self, x: Vector) -> Vector:
        """A point stays finite where a term overflows or divides by 0. Its verdict does not."""
        x = self.defined(x)
        lifted = x[self.first_lifted :]
        lifted[~np.isfinite(lifted)] = 0.0
        return super().complete(x)

    def defined(self, x: Vector) -> Vector:
        return self.definitions.values(x)

    @np.errstate(all="ignore")
    def onto_sets(self, x: Vector) -> Vector:
        """Also into the domains of square roots: a miss that any tolerance allows is NaN to the user."""
        x, f, own = super().onto_sets(x), self.radicands, slice(self.first_lifted)
        for _ in range(INWARD_STEPS if f.count else 0):
            y = self.defined(x)
            values, margin = f.values(y), MARGIN * (f.sizes(y) + np.abs(f.constant))
            if not (is_short := values < margin / 2).any():
                break
            slope = self.definitions.pulled_back(is_short @ f.jacobian(y), y)[own]
            lower, upper = self.user_domains.pieces_at(x[own])
            slope[np.where(slope > 0, x[own] >= upper, x[own] <= lower)] = 0.0
            step = slope * (margin - values)[is_short].sum() / (slope @ slope)
            if not np.isfinite(step).all():
                break
            x[own] = np.clip(x[own] + step, lower, upper)
        return x

    def counted(self, violations: Vector, distances: Vector) -> tuple[Vector, Vector]:
        violations[self.first_tie :] = distances[self.first_lifted :] = 0.0
        return violations, distances

    def domain_residuals(self, x: Vector, distances: Vector) -> Vector:
        residuals = super().domain_residuals(x, distances)
        residuals[self.first_lifted :] = 0.0
        return residuals

    def leeway(self, rows: Quadratics, x: Vector, magnitudes: Callable[[Vector], Vector]) -> Vector:
        """`maximum(f, g) <= 0` is the row `w <= 0`, and may be missed by as much as `f <= 0` may."""
        inherited = abs(rows.jacobian(x)) @ self.definitions.tolerances(x, magnitudes(x))
        inherited = np.minimum(np.nan_to_num(inherited), RELATIVE_TOLERANCE)
        return np.maximum(inherited, super().leeway(rows, x, magnitudes))
