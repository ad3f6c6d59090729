"""How consensus ADMM divides a model into copies, and what the data say about their penalties."""

from collections.abc import Callable

import numpy as np

from qcqp.kernels.consensus import Pieces
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Mask, Vector, owners, sum_by
from qcqp.runtime.budget import Budget
from qcqp.subproblems.consensus.eigenbases import Eigenbases, eigenbases
from qcqp.subproblems.consensus.system import (
    DenseSystem,
    SparseSystem,
    as_lines,
    consensus_system,
    dense_seconds,
)

# An affine equality weighs this many copies: the z-update all but enforces it, and stays well conditioned.
EQUALITY_WEIGHT = 1e3
# ... unless it holds a discrete variable, where such a weight makes the roundings cycle in step.
DISCRETE_EQUALITY_WEIGHT = 3.0
# A free variable's copy only keeps the z-update definite; more weight would slow it.
FREE_WEIGHT = 1e-3
# ... unless the objective is not convex, when this copy may be all that holds the variable.
FREE_WEIGHT_NONCONVEX = 0.25
# The penalties outweigh the objective's negative curvature by this factor. Below 2, multipliers diverge.
CONVEXITY_MARGIN = 2.2
# An objective counts as convex if this share of the natural penalty is enough for it.
NEARLY_CONVEX = 1e-3
# Searches for a convexifying amount end within this factor. Each halving of its logarithm is a factorisation.
SEARCH_ACCURACY = 1.1
# ... or after this share of the time for set-up.
SEARCH_SHARE = 0.4


class Splitting:
    """What does not depend on the start. Copies are numbered by row, and then by variable.

    The penalties `rho * weights` give a safely convex z-update from `least_rho` on. The objective has gained
    `shift * (z - lower) * (z - upper)` on two-valued variables, and q is its linear part with that.
    """

    def __init__(
        self, model: Model, bases: Eigenbases, system: DenseSystem | SparseSystem, budget: Budget
    ) -> None:
        self.basis, self.sets = bases
        self.lines = as_lines(self.basis)
        domains = model.domains
        self.pieces = Pieces(domains.piece_ptr, domains.piece_lo, domains.piece_hi, domains.integer)
        self.has_gaps = not domains.is_interval.all()
        self.system = system
        self.copy_of = np.append(owners(self.sets.ptr), model.m + np.arange(model.n))

        equality = model.rows.is_affine & (model.lo == model.hi)
        discrete = model.rows.support @ ~domains.is_interval > 0
        free = domains.is_interval & np.isinf(domains.lower) & np.isinf(domains.upper)
        self.is_enforced = np.append(equality & ~discrete, domains.lower == domains.upper)
        row_weights = np.where(equality, DISCRETE_EQUALITY_WEIGHT, 1.0)
        self.weights = np.append(row_weights, np.where(free, FREE_WEIGHT, 1.0))
        self.weights[self.is_enforced] = EQUALITY_WEIGHT

        size = self.system.curvature + 0.5 * float(np.linalg.norm(self.system.q))
        self.natural_rho = size / model.n**0.5 or 1.0
        self.least_rho = NEARLY_CONVEX * self.natural_rho
        self.q = self.system.q
        self.shift: Vector = np.zeros(len(self.copy_of))
        self._convexify(model, free, budget)

    def image(self, z: Vector) -> Vector:
        """What the copies hold when all agree on z."""
        return np.append(self.basis @ z, z)

    def mean_over_copies(self, per_variable: Vector) -> Vector:
        """For each copy, the mean of a positive quantity over the variables that it holds."""
        totals = np.append(self.basis.power(2) @ per_variable, per_variable)
        copies = len(self.weights)
        counts = np.bincount(self.copy_of, minlength=copies)
        return np.where(counts > 0, sum_by(self.copy_of, totals, copies) / np.maximum(counts, 1), 1.0)

    def _is_convex(self, rho: float, shift: Vector | float = 0.0) -> bool:
        diagonal = rho * self.weights[self.copy_of] + CONVEXITY_MARGIN * shift
        return self.system.factor(CONVEXITY_MARGIN, diagonal) is not None

    def _convexify(self, model: Model, free: Mask, budget: Budget) -> None:
        """Shift the two-valued variables if that is enough, since a large rho would freeze them."""
        domains, two_valued = model.domains, model.domains.is_two_valued
        bound = _concavity_bound(model.objective)
        if bound == 0 or not budget.expired and self._is_convex(self.least_rho):
            return
        where: Vector = np.append(np.zeros(self.basis.shape[0]), two_valued)

        def shift_suffices(amount: float) -> bool:
            return self._is_convex(self.least_rho, amount * where)

        covered = two_valued[model.objective.is_nonlinear_variable]
        if covered.all() or covered.any() and shift_suffices(bound):
            amount = _least(shift_suffices, self.least_rho, bound, budget)
            self.shift = amount * where
            self.q = self.q - amount * np.add(
                domains.lower, domains.upper, np.zeros(model.n), where=two_valued
            )
        else:
            self.weights[model.m :][free] = FREE_WEIGHT_NONCONVEX
            enough = CONVEXITY_MARGIN * bound / self.weights[model.m :].min()
            self.least_rho = _least(self._is_convex, self.least_rho, max(enough, self.least_rho), budget)


def splitting(model: Model, budget: Budget) -> Splitting | None:
    """The model's splitting, or None if there is no time for it. One made in haste is not kept."""
    kept = model.derived(_kept)
    if kept:
        return kept[0] if _fits(kept[0].system, budget) else None
    bases = eigenbases(model, budget)
    if bases is None or budget.remaining <= dense_seconds(model.objective, bases.basis):
        return None
    system = consensus_system(model.objective, bases.basis)
    if not _fits(system, budget):
        return None
    searching = budget.share(SEARCH_SHARE)
    split = Splitting(model, bases, system, searching)
    if not searching.expired:
        kept.append(split)
    return split


def _fits(system: DenseSystem | SparseSystem, budget: Budget) -> bool:
    return isinstance(system, DenseSystem) or system.fits(budget)


def _kept(model: Model) -> list[Splitting]:
    return []


def _concavity_bound(f: Quadratics) -> float:
    """No eigenvalue of P is below minus this: Gershgorin for the terms, and the negative squares' norms."""
    half = np.where(f.term_left == f.term_right, -f.term_coef, np.abs(f.term_coef)) / 2
    reach = sum_by(f.term_left, half, f.n) + sum_by(f.term_right, half, f.n)
    return float(
        reach.max(initial=0.0) + np.maximum(-f.square_weight, 0)[f.factor_square] @ f.factors.data**2
    )


def _least(suffices: Callable[[float], bool], low: float, high: float, budget: Budget) -> float:
    """About the least amount that suffices, given that `high` does. More than that if time runs out."""
    while high > SEARCH_ACCURACY * low and not budget.expired:
        middle = (low * high) ** 0.5
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high
