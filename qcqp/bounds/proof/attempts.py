"""Which proof is tried on a set of multipliers, dense or sparse, and on which variants of them."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import lsqr

from qcqp.bounds.proof.assembly import curved_variables, linear_part
from qcqp.bounds.proof.equalities import Equalities, is_fixed
from qcqp.bounds.proof.lagrangian_bound import LagrangianBound
from qcqp.bounds.proof.sparse.bound import SparseBound
from qcqp.model.model import Model
from qcqp.model.propagation import Box
from qcqp.model.quadratics import DENSE_FACTORS
from qcqp.runtime.arrays import Mask, Vector
from qcqp.runtime.budget import Budget

# The proof holds about 12 dense matrices of this order: 1.5 GB.
MAX_DENSE = 4000
# Above these orders the sparse proof comes first: if it loses nothing beside the dense one or the caller
# allows a slack, and in any case.
PREFER_SPARSE, ALWAYS_SPARSE = 200, 1500
# Seconds for each cube of the order, and in any case, that a dense proof of a few factorisations takes.
DENSE_SECONDS, LEAST_SECONDS = 1.5e-10, 2e-3
# Seconds for each nonzero and variable that assembling a sparse proof takes.
ASSEMBLY_SECONDS = 2e-7
# Up to this order, multipliers given for equalities are also checked against those that we would choose.
MAX_SECOND_OPINION = 1000
# Multipliers outside this range, relative to the weight, would underflow or overflow. They become 0.
SMALLEST, LARGEST = 1e-100, 1e100
# Shares of the largest multiplier below which the others are taken for an interior-point method's zeros.
TINY_SHARES = (1e-10, 1e-6)
LOOSER = (
    "No factorisation proved the bound in the time and the memory at hand, so a looser proof was used "
    "(diagonal dominance)."
)


def best_bound(
    model: Model, y: Vector, box: Box, budget: Budget, slack: float | None = None
) -> tuple[float, str]:
    """A bound, and a note if it rests on the looser proof."""
    curved = curved_variables(model.functions, y != 0)
    order, needed = int(np.count_nonzero(curved)), -math.inf if y[-1] else 0.0

    def dense_fits() -> bool:
        return order <= MAX_DENSE and DENSE_SECONDS * order**3 <= max(budget.remaining, 10 * LEAST_SECONDS)

    plain = np.isfinite(box.upper - box.lower)[curved].all() and not len(model.derived(Equalities.of).rows)
    suits = order > ALWAYS_SPARSE or slack is not None or plain
    if order <= PREFER_SPARSE or (dense_fits() and (not suits or _is_mostly_squares(model, order))):
        return _dense_bound(model, y, box, budget), ""
    loose = -math.inf
    for bound in _sparse_bounds(model, y, box, budget):
        if (value := bound.by_factorisation(slack)) > needed:
            return max(value, loose, bound.by_dominance()), ""
        loose = max(loose, value, bound.by_dominance())
        if budget.expired or loose > needed:
            break
    if dense_fits() and not budget.expired and (value := _dense_bound(model, y, box, budget)) >= loose:
        return value, ""
    return loose, LOOSER if loose > -math.inf else ""


def proof_seconds(model: Model, budget: Budget) -> float:
    """About how long `certify` takes if its slack suffices; with the looser proof, if no factor fits.

    The elimination order that this finds within the budget is kept for the proof.
    """
    curved = model.functions.is_nonlinear_variable
    order = int(np.count_nonzero(curved))
    seconds = LEAST_SECONDS + ASSEMBLY_SECONDS * (model.functions.nonzeros + model.n)
    if order <= PREFER_SPARSE or _is_mostly_squares(model, order):
        return seconds + DENSE_SECONDS * order**3
    y = np.random.default_rng(0).uniform(1, 2, model.m + 1)  # so that nothing cancels
    with np.errstate(all="ignore"):
        factoring = SparseBound(model, y, curved, model.derived(Equalities.of), model.box, budget).seconds()
    return seconds + factoring if factoring < math.inf else seconds


def _is_mostly_squares(model: Model, order: int) -> bool:
    """Whether the squares fill a matrix of this order anyway, and BLAS should expand them."""
    factors = model.functions.factors
    return order <= MAX_DENSE and factors.nnz > DENSE_FACTORS * order * max(factors.shape[0], order)


def _sparse_bounds(model: Model, y: Vector, box: Box, budget: Budget) -> Iterator[SparseBound]:
    """The variants in turn. Linear variables in equalities join the matrix first if they lack multipliers."""
    equalities, tried = model.derived(Equalities.of), set()
    for variant, curved in _variants(model, y):
        readings = [curved, curved | equalities.holds]
        for kept in readings if variant[equalities.rows].any() else readings[::-1]:
            if (key := (variant.tobytes(), kept.tobytes())) not in tried:
                tried.add(key)
                yield SparseBound(model, variant, kept, equalities, box, budget)


def _dense_bound(model: Model, y: Vector, box: Box, budget: Budget) -> float:
    """The bound from the first variant of the multipliers that serves."""
    value, tried = -math.inf, set()
    for variant, curved in _variants(model, y):
        key = variant.tobytes(), curved.tobytes()
        if key in tried or np.count_nonzero(curved) > MAX_DENSE:
            continue
        tried.add(key)
        equalities = model.derived(Equalities.of)
        equalities = equalities.affordable(curved | equalities.holds, budget)
        for multipliers, kept in _readings(model, variant, curved, equalities, box):
            value = max(
                value, LagrangianBound(model, multipliers, kept, equalities, box, budget).prove(value)
            )
            if budget.expired:
                return value
        if value > (-math.inf if y[-1] else 0.0):
            break
    return value


def _variants(model: Model, y: Vector) -> Iterator[tuple[Vector, Mask]]:
    """Multipliers, and the variables to treat as nonlinear, from the most faithful to the least."""
    functions = model.functions
    yield y, curved_variables(functions, y != 0)
    yield y, functions.is_nonlinear_variable
    is_row = np.arange(len(y)) < model.m
    for share in TINY_SHARES:
        pruned = np.where(is_row & (np.abs(y) < share * np.abs(y).max()), 0.0, y)
        yield pruned, curved_variables(functions, pruned != 0)


def _readings(
    model: Model, y: Vector, curved: Mask, equalities: Equalities, box: Box
) -> Iterator[tuple[Vector, Mask]]:
    """A linear variable in an affine equality may rest on a bound, or lack the equality's multiplier."""
    kept = curved | equalities.holds & is_fixed(box)
    held = equalities.holds & ~kept
    if np.count_nonzero(kept) > MAX_DENSE:
        kept = curved
    order, given = np.count_nonzero(kept | held), y[equalities.rows].any()
    if given or not held.any():
        yield y, kept
    if not held.any() or (given and order > MAX_SECOND_OPINION):
        return
    if order <= MAX_DENSE and equalities.determine(held):
        yield y, kept | held
    else:
        slope, balanced = linear_part(model.functions, y)[0], y.copy()
        balanced[equalities.rows] -= lsqr(equalities.A[:, held].T, slope[held], atol=1e-14, btol=1e-14)[0]
        yield in_range(balanced), kept
    if not given and (np.isfinite(box.lower) | np.isfinite(box.upper))[held].any():
        yield y, kept


def in_range(y: Vector) -> Vector:
    return np.where((np.abs(y) > SMALLEST) & (np.abs(y) < LARGEST), y, 0.0)
