"""Any multipliers in, a bound out that holds despite rounding. appendix_notes/certificate.md derives it."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import lsqr

from qcqp.bounds.notes import some_names
from qcqp.bounds.proof.assembly import curved_variables, curving_functions, least_in_box, linear_part
from qcqp.bounds.proof.certificate import Certificate
from qcqp.bounds.proof.equalities import Equalities, is_fixed
from qcqp.bounds.proof.lagrangian_bound import LagrangianBound, sides_of, valid_signs
from qcqp.bounds.proof.linear_variables import escaping
from qcqp.bounds.proof.sparse.bound import SparseBound
from qcqp.model.model import Model
from qcqp.model.propagation import DATA_SLACK, Box, propagate
from qcqp.model.quadratics import DENSE_FACTORS
from qcqp.runtime.arrays import Mask, Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError
from qcqp.runtime.options import require_number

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
# Eigenvalues below this share of the largest are left out of the estimate that caps the objective.
FLAT = 1e-7
LOOSER = (
    "No factorisation proved the bound in the time and the memory at hand, so a looser proof was used "
    "(diagonal dominance)."
)
_UNLIMITED = Budget()


def certify(
    model: Model,
    multipliers: ArrayLike,
    *,
    weight: float = 1.0,
    box: Box | None = None,
    budget: Budget = _UNLIMITED,
    slack: float | None = None,
) -> Certificate:
    """A lower bound on the minimum, from `weight * f + Σ yᵢ (rowᵢ - sideᵢ)` for any y at all.

    A multiplier is positive on `hi` and negative on `lo`; those of affine equalities may be left at 0. With
    weight 0 the result is +inf, which proves infeasibility, or no proof. The model should be well scaled.
    Its coefficients may be four ulps off, except those of unbounded variables that are only linear.
    Every feasible point must lie in `box`. A certified bound with a note had to do without the multipliers,
    or without a factorisation. `slack` is a loss of bound that the caller accepts in return for speed.
    """
    require_number("weight", weight)
    require_number("slack", slack, optional=True)
    box = model.box if box is None else box
    with np.errstate(all="ignore"):
        y = _cleaned(model, multipliers, weight)
        if box.infeasible:
            return Certificate(math.inf, True)
        value, note = _best_bound(model, y, box, budget, slack if weight else None)
        if not weight:
            return _infeasibility(model, y, value, box, budget)
        if value == -math.inf and not budget.expired:
            value = _bound_under_cap(model, y, box, budget)
        if value == -math.inf:
            note = _obstacle(model, y, box, budget)
            value = _bound_from_bounded_rows(model, y, box, budget)
        value = max(value, least_in_box(model.objective, box))
    return Certificate(value, value > -math.inf, note)


def proof_seconds(model: Model, budget: Budget = _UNLIMITED) -> float:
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


def _infeasibility(model: Model, y: Vector, value: float, box: Box, budget: Budget) -> Certificate:
    if value > 0 or (value == -math.inf and _bound_from_bounded_rows(model, y, box, budget) > 0):
        return Certificate(math.inf, True)
    reason = _obstacle(model, y, box, budget) if value == -math.inf else ""
    return Certificate(-math.inf, False, f"The multipliers do not prove infeasibility. {reason}".strip())


def _cleaned(model: Model, multipliers: ArrayLike, weight: float) -> Vector:
    """Usable multipliers of valid signs for `model.functions`."""
    given = np.asarray(multipliers, float)
    if given.shape != (model.m,):
        raise QCQPError(f"Give one multiplier for each of the {model.m} rows; got shape {given.shape}.")
    y = np.append(np.where(np.isfinite(given), given, 0.0), weight)
    signs = valid_signs(model, weight > 0)
    y[np.where(y > 0, ~signs.positive, ~signs.negative)] = 0.0
    return in_range(np.ldexp(y, 1 - math.frexp(weight or np.abs(y).max())[1]))


def in_range(y: Vector) -> Vector:
    return np.where((np.abs(y) > SMALLEST) & (np.abs(y) < LARGEST), y, 0.0)


def _best_bound(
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


def _bound_under_cap(model: Model, y: Vector, box: Box, budget: Budget) -> float:
    """For any U, a point has `f > U` or obeys the bounds that follow from `f <= U`."""
    if model.n > MAX_DENSE or DENSE_SECONDS * model.n**3 > budget.remaining:
        return -math.inf
    P, q, r = model.functions.dense_form(y)
    if not np.isfinite(P).all():
        return -math.inf
    curvatures, axes = np.linalg.eigh(P)
    firm = curvatures > FLAT * np.abs(curvatures).max(initial=0.0)
    estimate = (r - y @ sides_of(model, y) - 0.25 * (q @ axes[:, firm]) ** 2 @ (1 / curvatures[firm])) / y[-1]
    cap = float(estimate + max(abs(estimate), 1.0))
    if not math.isfinite(cap):
        return -math.inf
    capped = propagate(
        model.functions, np.append(model.lo, -np.inf), np.append(model.hi, cap), model.declared
    )
    # Propagation takes the coefficients as exact, and they may be a few ulps off.
    lower = np.maximum(box.lower, capped.lower - DATA_SLACK * np.abs(capped.lower))
    upper = np.minimum(box.upper, capped.upper + DATA_SLACK * np.abs(capped.upper))
    if capped.infeasible or (lower > upper).any():
        return cap
    if np.isinf([lower, upper]).sum() == np.isinf([box.lower, box.upper]).sum():
        return -math.inf
    return min(cap, _best_bound(model, y, Box(lower, upper), budget)[0])


def _bound_from_bounded_rows(model: Model, y: Vector, box: Box, budget: Budget) -> float:
    """The last resort: drop every row that is nonlinear in an unbounded variable."""
    dropped = np.append(curving_functions(model.rows, np.isinf(box.upper - box.lower)), False) & (y != 0)
    if budget.expired or not dropped.any():
        return -math.inf
    return _best_bound(model, np.where(dropped, 0.0, y), box, budget)[0]


def _obstacle(model: Model, y: Vector, box: Box, budget: Budget) -> str:
    """Why the multipliers gave no bound."""
    curved = curved_variables(model.functions, y != 0)
    if budget.expired:
        return "The time limit ended the search for a proof. Allow more time."
    lacking = curved & np.isinf(box.upper - box.lower) | escaping(model.functions, y, ~curved, box)
    if not lacking.any():
        return "The numbers overflow in the proof. Tighten the variables' bounds, or rescale the problem."
    return (
        "The Lagrangian is flat or falls along variables that lack bounds, and no convex constraint covers "
        f"them: {some_names(model, np.flatnonzero(lacking))}. Give them finite bounds to get a proof."
    )
