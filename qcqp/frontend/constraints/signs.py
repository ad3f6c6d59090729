"""Proofs that a function keeps its sign wherever the variables lie between their bounds."""

import numpy as np

from qcqp.frontend.wording import RootSums
from qcqp.model.domains import Domains
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Vector, sum_by

# The most variables in a quadratic form whose eigenvalues are computed, at cubic cost, to show its sign.
LARGEST_FORM = 2000


def least_values(f: Quadratics, domains: Domains) -> Vector:
    """A lower bound on each function over the domains, term by term."""
    lower, upper = domains.lower, domains.upper
    linear = f.linear.data * np.where(f.linear.data > 0, lower[f.linear.indices], upper[f.linear.indices])
    rest = f.constant + sum_by(f.linear_row, linear, f.count)
    rest += sum_by(f.square_row, _least_squares(f, lower, upper), f.count)
    terms = sum_by(f.term_row, _least_terms(f, lower, upper), f.count)
    for i in np.flatnonzero((terms < 0) & (rest > 0)).tolist():
        if _terms_are_semidefinite(f, i):
            terms[i] = 0.0
    return rest + terms


def least_root_sums(f: RootSums, domains: Domains) -> Vector:
    roots = np.sqrt(np.maximum(least_values(f.radicands, domains), 0.0))
    least = np.where(f.gain > 0, f.gain * roots, -np.inf)
    return least_values(f.rest, domains) + sum_by(f.owner, least, f.rest.count)


def _least_squares(f: Quadratics, lower: Vector, upper: Vector) -> Vector:
    ends = f.factors.data * np.array([lower[f.factors.indices], upper[f.factors.indices]])
    low = f.offsets + sum_by(f.factor_square, ends.min(axis=0), len(f.offsets))
    high = f.offsets + sum_by(f.factor_square, ends.max(axis=0), len(f.offsets))
    nearest, farthest = np.clip(0.0, low, high), np.maximum(-low, high)
    return f.square_weight * np.where(f.square_weight > 0, nearest, farthest) ** 2


def _least_terms(f: Quadratics, lower: Vector, upper: Vector) -> Vector:
    left, right = f.term_left, f.term_right
    corners = f.term_coef * np.array([a[left] * b[right] for a in (lower, upper) for b in (lower, upper)])
    least = np.where(np.isnan(corners), 0.0, corners).min(axis=0)  # 0 * inf
    convex = (left == right) & (f.term_coef > 0)
    return np.where(convex, f.term_coef * np.clip(0.0, lower[left], upper[left]) ** 2, least)


def _terms_are_semidefinite(f: Quadratics, i: int) -> bool:
    """To within rounding, with each variable scaled to a unit diagonal so that its units do not matter."""
    own = slice(f.term_ptr[i], f.term_ptr[i + 1])
    variables, position = np.unique([f.term_left[own], f.term_right[own]], return_inverse=True)
    order = len(variables)
    if order > LARGEST_FORM or not np.isfinite(f.term_coef[own]).all():
        return False
    P = np.zeros((order, order))
    P[tuple(position.reshape(2, -1))] = f.term_coef[own]
    P += P.T
    if (P.diagonal() <= 0).any():
        return False
    scale = P.diagonal() ** -0.5
    eigenvalues = np.linalg.eigvalsh(P * np.outer(scale, scale))
    return bool(eigenvalues[0] >= -16 * order * UNIT_ROUNDOFF * eigenvalues[-1])
