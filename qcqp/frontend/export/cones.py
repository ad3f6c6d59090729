"""Rows that are cones: `u @ u <= t**2` where t has one sign, and `u @ u <= y * z` for y, z >= 0."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from qcqp.frontend.export.squares import all_squares
from qcqp.model.intervals import affine_ranges
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Mask, Sparse, Vector


def find_cones(f: Quadratics, limit: Vector, model: Model) -> Mask:
    """Which of the rows `f <= limit` are cones, given the signs that the model's bounds and rows impose."""
    row, weight, factors, offsets = all_squares(f)
    negative, mixed = np.flatnonzero(weight < 0), f.term_left != f.term_right
    odd_parts = np.bincount(np.concatenate([row[negative], f.term_row[mixed]]), minlength=f.count)
    is_candidate = (odd_parts == 1) & (np.diff(f.linear.indptr) == 0) & (f.constant >= limit)
    negative = negative[is_candidate[row[negative]]]
    is_cone, is_nonnegative = np.zeros(f.count, bool), model.domains.lower >= 0
    is_cone[row[negative][_signs(factors[negative], offsets[negative], model) != 0]] = True
    is_cone[
        f.term_row[mixed & (f.term_coef < 0) & is_nonnegative[f.term_left] & is_nonnegative[f.term_right]]
    ] = True
    return is_cone & is_candidate


def cone_constraints(f: Quadratics, limit: Vector, model: Model, x: cp.Variable) -> list[cp.Constraint]:
    """The rows that `find_cones` chose, as one constraint for each length of cone."""
    if not f.count:
        return []
    row, weight, factors, offsets = all_squares(f)
    negative = np.flatnonzero(weight < 0)
    gain = np.sqrt(np.abs(weight))
    gain[negative] *= _signs(factors[negative], offsets[negative], model)

    # 4 y z = (y + z)**2 - (y - z)**2
    mixed = np.flatnonzero(f.term_left != f.term_right)
    identity, half = sp.eye_array(f.n, format="csr"), np.sqrt(-f.term_coef[mixed]) / 2
    y, z = identity[f.term_left[mixed]], identity[f.term_right[mixed]]
    padded = np.flatnonzero(f.constant > limit)

    # Each cone's radius, and the entries under its norm, as affine functions.
    slopes = sp.vstack([factors, y + z, y - z, sp.csr_array((len(padded), f.n))], format="csr")
    gain = np.concatenate([gain, half, half, np.sqrt((f.constant - limit)[padded])])
    slopes = sp.csr_array(sp.diags_array(gain) @ slopes)
    constants = gain * np.concatenate([offsets, np.zeros(2 * len(mixed)), np.ones(len(padded))])
    owner = np.concatenate([row, f.term_row[mixed], f.term_row[mixed], padded])
    is_entry = np.concatenate(
        [weight > 0, np.zeros(len(mixed), bool), np.ones(len(mixed) + len(padded), bool)]
    )
    order = np.lexsort((is_entry, owner))
    length = np.bincount(owner)[owner[order]]

    constraints: list[cp.Constraint] = []
    for size in np.unique(length).tolist():
        lines = order[length == size].reshape(-1, size)
        radius, entries = slopes[lines[:, 0]] @ x + constants[lines[:, 0]], lines[:, 1:].ravel()
        if size == 1:
            constraints.append(radius >= 0)
        else:
            columns = cp.reshape(slopes[entries] @ x + constants[entries], (size - 1, len(lines)), order="F")
            constraints.append(cp.norm(columns, axis=0) <= radius)
    return constraints


def _signs(slopes: Sparse, offsets: Vector, model: Model) -> Vector:
    """1 for each affine function that cannot be negative, -1 if it cannot be positive, and otherwise 0."""
    least, most = affine_ranges(slopes, offsets, model.domains)
    signs = np.where(least >= 0, 1.0, np.where(most <= 0, -1.0, 0.0))
    if signs.all():
        return signs
    # A row may state the sign itself, as it does where `norm(u) <= a @ x + b` was squared.
    A, constant = model.rows.linear, model.rows.constant
    stated = {}
    for i in np.flatnonzero(model.rows.is_affine).tolist():
        for side, sign in (model.lo[i], 1.0), (model.hi[i], -1.0):
            if np.isfinite(side):
                stated[_key(A, i, constant[i] - side, 1.0)] = sign
                stated[_key(A, i, constant[i] - side, -1.0)] = -sign
    for k in np.flatnonzero(signs == 0).tolist():
        signs[k] = stated.get(_key(slopes, k, offsets[k], 1.0), 0.0)
    return signs


def _key(A: Sparse, i: int, constant: float, sign: float) -> tuple[bytes, bytes, float]:
    line = slice(A.indptr[i], A.indptr[i + 1])
    return A.indices[line].astype(np.int64).tobytes(), (sign * A.data[line]).tobytes(), sign * constant
