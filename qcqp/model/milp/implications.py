"""Bounds that hold once a binary takes one of its values, read from rows of two variables."""

from typing import NamedTuple

import numpy as np

from qcqp.model.milp.bilinear import POINT, Bilinear
from qcqp.runtime.arrays import Indices, Vector


class Implications(NamedTuple):
    """If `x[switch[k]] == value[k]`, then `sign[k] * x[variable[k]] >= limit[k]`. Sorted by variable."""

    variable: Indices
    sign: Vector
    limit: Vector
    switch: Indices
    value: Vector


def find_implications(form: Bilinear) -> Implications:
    """Those on continuous factors that say more than the box does."""
    f, (lower, upper, _) = form.functions, form.box
    rows = np.flatnonzero(f.is_affine[:-1] & (np.diff(f.linear.indptr)[:-1] == 2))
    first = f.linear.indptr[rows]
    own, other, rows = np.r_[first, first + 1], np.r_[first + 1, first], np.r_[rows, rows]
    variable, switch = f.linear.indices[own].astype(np.int64), f.linear.indices[other].astype(np.int64)
    usable = form.is_binary[switch] & (lower < upper)[switch]
    usable &= (f.is_nonlinear_variable & ~form.integer)[variable]
    variable, switch, rows = variable[usable], switch[usable], rows[usable]
    slope, lever = f.linear.data[own[usable]], f.linear.data[other[usable]]
    found = []
    for direction, side in ((1, form.lo[rows]), (-1, form.hi[rows])):
        for value in (lower[switch], upper[switch]):
            limit = direction * (side - f.constant[rows] - lever * value) / np.abs(slope)
            found.append((variable, direction * np.sign(slope), limit, switch, value))
    every = Implications(*map(np.concatenate, zip(*found)))
    known = np.where(every.sign > 0, lower[every.variable], -upper[every.variable])
    kept = np.flatnonzero(every.limit > known + POINT)
    kept = kept[np.argsort(every.variable[kept], kind="stable")]
    return Implications._make(column[kept] for column in every)
