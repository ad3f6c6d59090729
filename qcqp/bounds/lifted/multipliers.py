"""Multipliers for the model's own rows, where the relaxation eliminated them or used others instead."""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from scipy.optimize import nnls
from scipy.sparse.linalg import lsqr

from qcqp.bounds.lifted.centring import PINNED, is_pinned
from qcqp.bounds.lifted.elimination import affine_equalities
from qcqp.bounds.lifted.tightening import Tightened
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector

# A row or a bound this near to its side, in scaled units, is active.
ACTIVE = 1e-5
# Multipliers that leave less than this share of the gradient's terms are stationary.
STATIONARY = 1e-5
# The most entries in a dense Jacobian that is worth a least-squares fit: about 0.1 s.
DENSE_ENTRIES = 250_000


def with_equalities(problem: Tightened, y: Vector, mean: Vector) -> Vector:
    """y with the multipliers of affine equalities that make the Lagrangian stationary at the mean."""
    model = problem.model
    equalities = affine_equalities(model)
    if not len(equalities):
        return y
    pinned = is_pinned(problem.lower, problem.upper)
    gradient = np.where(problem.lifted | pinned, _gradient(model, y, mean), 0.0)
    A, y = model.rows.linear[equalities].T, y.copy()
    if A.shape[0] * A.shape[1] <= DENSE_ENTRIES:
        y[equalities] -= np.linalg.lstsq(A.toarray(), gradient, rcond=1e-11)[0]
    else:
        y[equalities] -= lsqr(A, gradient, atol=1e-12, btol=1e-12, iter_lim=1000)[0]
    return y


def own_multipliers(problem: Tightened, y: Vector, mean: Vector) -> Vector:
    """The multipliers of the model's own rows. A row that is a bound gets the price of moving that bound."""
    scaled = problem.scaled
    products, limits, _ = np.split(y[scaled.m :], np.cumsum([len(problem.multiplied), len(problem.limited)]))
    push = np.where(problem.lifted, 0.0, -_gradient(problem.model, y, mean))
    push[problem.limited] += limits
    on_upper, on_lower = np.maximum(push, 0.0), np.maximum(-push, 0.0)
    j, weight = problem.multiplied, np.maximum(products, 0.0)
    on_upper[j] += weight * np.maximum(mean[j] - problem.lower[j], 0.0)
    on_lower[j] += weight * np.maximum(problem.upper[j] - mean[j], 0.0)

    y, rows = y[: scaled.m].copy(), np.flatnonzero(problem.replaced)
    linear = scaled.rows.linear[rows]
    variable, slope = linear.indices, linear.data
    ends = (np.array([scaled.lo, scaled.hi]) - scaled.rows.constant)[:, rows] / slope
    for end, bound, price in (
        (ends.min(axis=0), problem.lower, -on_lower),
        (ends.max(axis=0), problem.upper, on_upper),
    ):
        defines = np.flatnonzero(np.isfinite(end) & np.isclose(end, bound[variable], 1e-9, PINNED))
        first = defines[np.unique(variable[defines], return_index=True)[1]]
        y[rows[first]] += price[variable[first]] / slope[first]
    return y


def stationary_at(scaled: Model, y: Vector, x: Vector) -> Vector:
    """KKT multipliers at a solution x: y if it is such, and else a fit to the active rows if there is one.

    y falls short where the relaxation leant on a bound that it had derived from several rows.
    """
    lower, upper = scaled.declared.pieces_at(x)
    at_lower, at_upper = x - lower <= ACTIVE, upper - x <= ACTIVE
    J, slope = scaled.rows.jacobian(x), scaled.objective.jacobian(x).toarray()[0]

    def is_stationary(y: Vector) -> bool:
        left = slope + y @ J
        left = np.where(left > 0, left * ~at_lower, left * ~at_upper)
        return bool(np.abs(left).max() <= STATIONARY * (np.abs(slope) + np.abs(y) @ abs(J)).max())

    values = scaled.rows.values(x)
    up, down = np.flatnonzero(scaled.hi - values <= ACTIVE), np.flatnonzero(values - scaled.lo <= ACTIVE)
    eye = sp.eye_array(scaled.n, format="csr")
    normals = sp.vstack([J[up], -J[down], eye[np.flatnonzero(at_upper)], -eye[np.flatnonzero(at_lower)]])
    if is_stationary(y) or not 0 < normals.shape[0] * scaled.n <= DENSE_ENTRIES:
        return y
    fitted = np.zeros(scaled.m)
    with suppress(RuntimeError):  # its iteration limit
        weights = nnls(normals.T.toarray(), -slope)[0]
        fitted[up] += weights[: len(up)]
        fitted[down] -= weights[len(up) : len(up) + len(down)]
    return fitted if is_stationary(fitted) else y


def _gradient(model: Model, y: Vector, x: Vector) -> Vector:
    return np.append(y, 1.0) @ model.functions.jacobian(x)
