"""Recognising a relaxation whose rows only put separate groups of variables on spheres or in balls."""

from typing import NamedTuple

import numpy as np

from qcqp.model.model import Model
from qcqp.runtime.arrays import Indices, Mask, Vector, owners, sum_by

# Bounds that hold a sphere to this relative accuracy do not cut it.
CONTAINS = 1e-9


class Spheres(NamedTuple):
    """With `x = centre + radius * u`, row `rows[g]` less its side is `gain[g] * (‖u[group g]‖² - 1)`."""

    variables: Indices  # group by group
    group_ptr: Indices
    rows: Indices
    gain: Vector
    is_ball: Mask
    centre: Vector  # of every variable; those outside the groups stay there
    radius: Vector  # in the order of `variables`


def find_spheres(model: Model, used: Mask, moving: Mask, lower: Vector, upper: Vector) -> Spheres | None:
    """None unless the `used` rows put each `moving` variable in one group, and at most bound it besides.

    The other variables are fixed, or linear and in no row, and go to their better bound.
    """
    rows = model.rows
    wide = np.diff(rows.factors.indptr) > 1
    if used[rows.term_row[rows.term_left != rows.term_right]].any() or used[rows.square_row[wide]].any():
        return None
    slope = model.objective.linear.toarray()[0]
    centre = np.where(slope > 0, lower, np.where(slope < 0, upper, np.clip(0.0, lower, upper)))
    centre[moving] = 0.0
    if not np.isfinite(centre).all():
        return None
    owner, variable = owners(rows.support.indptr), rows.support.indices.astype(np.int64)
    is_sphere = used & ~rows.is_affine & (sum_by(owner, moving[variable], model.m) > 0)
    entries, chosen = np.flatnonzero(is_sphere[owner]), np.flatnonzero(is_sphere)
    variables, group = variable[entries], (np.cumsum(is_sphere) - 1)[owner[entries]]
    if not len(chosen) or not np.array_equal(np.bincount(variables, minlength=model.n), moving):
        return None

    at_zero = rows.jacobian_entries(np.zeros(model.n))[entries]
    curvature = 0.5 * (rows.jacobian_entries(np.ones(model.n))[entries] - at_zero)
    sign = np.sign(sum_by(group, curvature, len(chosen)))
    if (curvature * sign[group] <= 0).any():
        return None
    centre[variables] = -0.5 * at_zero / curvature
    values, lo, hi = rows.values(centre), model.lo[chosen], model.hi[chosen]
    gain, inner = (np.where(sign > 0, *sides) - values[chosen] for sides in ((hi, lo), (lo, hi)))
    is_ball = inner * sign <= 0
    if not (np.isfinite(gain) & (gain * sign > 0) & (is_ball | (lo == hi))).all():
        return None
    radius = np.zeros(model.n)
    radius[variables] = np.sqrt(gain[group] / curvature)

    others = used & ~is_sphere
    reach = abs(rows.linear) @ radius
    margin = CONTAINS * (reach + np.abs(values))
    holds = (values - reach >= model.lo - margin) & (values + reach <= model.hi + margin)
    if not holds[others].all():
        return None
    group_ptr = np.searchsorted(group, np.arange(len(chosen) + 1)).astype(np.int64)
    return Spheres(variables, group_ptr, chosen, gain, is_ball, centre, radius[variables])
