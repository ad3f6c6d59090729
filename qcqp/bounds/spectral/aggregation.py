"""All of a model's rows and domains summed into one constraint that every feasible point obeys."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qcqp.bounds.lifted.tightening import Added
from qcqp.bounds.proof.assembly import curved_variables
from qcqp.bounds.proof.convexity import convexifying_multipliers
from qcqp.bounds.proof.equalities import is_fixed
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics, Squares
from qcqp.runtime.arrays import Mask, Vector, sum_by
from qcqp.runtime.errors import QCQPError

# In a scaled model, a box wider than this is a formality, and would swamp the sum.
WIDEST_BOX = 1e12


def row_weights(model: Model, weights: tuple[float, ...] | None) -> Vector:
    """A signed weight for each row of `model.scaled`: positive on `hi`, negative on `lo`."""
    has_lo, has_hi = np.isfinite(model.lo), np.isfinite(model.hi)
    if weights is None:
        signed = np.where(has_hi, 1.0, -1.0 * has_lo)
        ranges = has_lo & has_hi & (model.lo < model.hi) & ~model.rows.is_affine
        if ranges.any():
            signed[ranges & (model.scaled.derived(convexifying_multipliers)[:-1] < 0)] = -1.0
    else:
        if any(isinstance(weight, tuple) for weight in weights):
            raise QCQPError("This model has no CVXPY constraints, so weights must be a flat list of numbers.")
        given = np.array(weights, float)
        if len(given) != model.m:
            raise QCQPError(
                f"weights has {len(given)} entries, but the problem has {model.m} scalar constraints. "
                "Give one for each, in the order of model.row_names."
            )
        if len(wrong := np.flatnonzero((given < 0) & (has_lo != has_hi))):
            raise QCQPError(
                f"weights[{wrong[0]}] is negative, but {model.row_names[int(wrong[0])]} is an inequality. "
                "Only a constraint with two sides may have a negative weight."
            )
        signed = given * np.where(has_hi, 1.0, -1.0 * has_lo)
    signed = signed * model.scaling.row
    return signed / (np.abs(signed).max(initial=0.0) or 1.0)


def domain_variables(model: Model, weights: Vector) -> Mask:
    """The variables whose domain joins the sum: not those that a row like `x**2 == 1` already stands for."""
    limited = np.isfinite(model.domains.lower) | np.isfinite(model.domains.upper)
    return (
        boxed_variables(model) & limited & ~curved_variables(model.rows, model.is_domain_row & (weights != 0))
    )


def boxed_variables(model: Model) -> Mask:
    return (model.box.upper - model.box.lower < WIDEST_BOX) & ~is_fixed(model.box)


@dataclass(frozen=True, eq=False)
class Aggregation:
    """The weighted rows of a scaled model, and `((x - middle) / radius)² <= 1` for each joined variable."""

    base: Model
    weights: Vector
    joined: Mask

    @cached_property
    def model(self) -> Model:
        """The base with a row for each joined variable: an equality if it has only two values.

        The new coefficients are rounded, which the certifier allows for.
        """
        base, (middle, radius) = self.base, self._ends
        if not len(middle):
            return base
        count, variables = len(middle), np.flatnonzero(self.joined)
        factors = sp.csr_array((np.ones(count), (np.arange(count), variables)), (count, base.n))
        squares = Quadratics.build(
            count, base.n, squares=Squares(np.arange(count), radius**-2, factors, -middle)
        )
        added = Added(squares, np.where(base.declared.is_two_valued[variables], 1.0, -np.inf), np.ones(count))
        model = Added.join([Added.of(base), added]).as_rows_of(base)
        model.__dict__["box"] = base.box
        return model

    def all_weights(self, domain_weight: float) -> Vector:
        return np.append(self.weights, np.full(np.count_nonzero(self.joined), domain_weight))

    def sides(self, weights: Vector) -> tuple[float, float]:
        """Of the sum. It has a lower side only if every row in it has two."""
        used = weights != 0
        ends = weights[used] * np.array([self.model.lo[used], self.model.hi[used]])
        return float(ends.min(axis=0).sum()), float(ends.max(axis=0).sum())

    def domain_weight(self) -> float:
        """As large as the rows' slopes across the box, and enough to make the sum convex within it."""
        rows, (middle, half_width) = self.base.rows, self._ends
        if not len(middle):
            return 0.0
        radius, centre = np.zeros(rows.n), np.clip(0.0, self.base.box.lower, self.base.box.upper)
        radius[self.joined], centre[self.joined] = half_width, middle
        left, right = rows.term_left, rows.term_right
        terms = self.weights[rows.term_row] * rows.term_coef * radius[left] * radius[right]
        harm = 0.5 * np.where(left == right, -terms, np.abs(terms))
        concave = np.maximum(-self.weights[rows.square_row] * rows.square_weight, 0.0)
        F = abs(rows.factors)
        gershgorin = (
            sum_by(left, harm, rows.n) + sum_by(right, harm, rows.n) + radius * ((concave * (F @ radius)) @ F)
        )
        slopes = (self.weights @ rows.jacobian(centre)) * radius
        weight = max(2 * gershgorin.max(), np.linalg.norm(slopes) / math.sqrt(len(middle)))
        return float(weight) or 1.0

    @cached_property
    def _ends(self) -> tuple[Vector, Vector]:
        declared, box = self.base.declared, self.base.box
        lower = np.where(declared.is_two_valued, declared.lower, box.lower)[self.joined]
        upper = np.where(declared.is_two_valued, declared.upper, box.upper)[self.joined]
        return 0.5 * (lower + upper), 0.5 * (upper - lower)
