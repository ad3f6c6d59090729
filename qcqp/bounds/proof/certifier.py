"""Any multipliers in, a bound out that holds despite rounding. appendix_notes/certificate.md derives it."""

import math

import numpy as np
from numpy.typing import ArrayLike

from qcqp.bounds.notes import some_names
from qcqp.bounds.proof.assembly import curved_variables, curving_functions, least_in_box
from qcqp.bounds.proof.attempts import DENSE_SECONDS, MAX_DENSE, best_bound, in_range
from qcqp.bounds.proof.certificate import Certificate
from qcqp.bounds.proof.lagrangian_bound import sides_of, valid_signs
from qcqp.bounds.proof.linear_variables import escaping
from qcqp.model.model import Model
from qcqp.model.propagation import DATA_SLACK, Box, propagate
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError
from qcqp.runtime.options import require_number

# Eigenvalues below this share of the largest are left out of the estimate that caps the objective.
FLAT = 1e-7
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
        value, note = best_bound(model, y, box, budget, slack if weight else None)
        if not weight:
            return _infeasibility(model, y, value, box, budget)
        if value == -math.inf and not budget.expired:
            value = _bound_under_cap(model, y, box, budget)
        if value == -math.inf:
            note = _obstacle(model, y, box, budget)
            value = _bound_from_bounded_rows(model, y, box, budget)
        value = max(value, least_in_box(model.objective, box))
    return Certificate(value, value > -math.inf, note)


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
    return min(cap, best_bound(model, y, Box(lower, upper), budget)[0])


def _bound_from_bounded_rows(model: Model, y: Vector, box: Box, budget: Budget) -> float:
    """The last resort: drop every row that is nonlinear in an unbounded variable."""
    dropped = np.append(curving_functions(model.rows, np.isinf(box.upper - box.lower)), False) & (y != 0)
    if budget.expired or not dropped.any():
        return -math.inf
    return best_bound(model, np.where(dropped, 0.0, y), box, budget)[0]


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
