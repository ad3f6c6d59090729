"""Proofs that a function keeps its sign wherever the variables lie between their bounds."""

import numpy as np

from qcqp.frontend.wording import RootSums
from qcqp.model.domains import Domains
from qcqp.model.intervals import affine_ranges, square_ranges, term_ranges
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Vector, sum_by

# The most variables in a quadratic form whose eigenvalues are computed, at cubic cost, to show its sign.
LARGEST_FORM = 2000


def least_values(f: Quadratics, domains: Domains) -> Vector:
    """A lower bound on each function over the domains, term by term."""
    rest = affine_ranges(f.linear, f.constant, domains)[0] + square_ranges(f, domains)[0]
    terms = term_ranges(f, domains)[0]
    for i in np.flatnonzero((terms < 0) & (rest > 0)).tolist():
        if _terms_are_semidefinite(f, i):
            terms[i] = 0.0
    return rest + terms


def least_root_sums(f: RootSums, domains: Domains) -> Vector:
    roots = np.sqrt(np.maximum(least_values(f.radicands, domains), 0.0))
    least = np.where(f.gain > 0, f.gain * roots, -np.inf)
    return least_values(f.rest, domains) + sum_by(f.owner, least, f.rest.count)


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
