"""Limits on how many variables are nonzero, recognised from the big-M rows that state them."""

from typing import NamedTuple

import numpy as np

from qcqp.model.model import Model
from qcqp.model.structure.counts import SAME, find_counts
from qcqp.runtime.arrays import Indices, Vector, max_by, sum_by


class Switches(NamedTuple):
    """Variable `switched[k]` is zero unless the two-valued `switch[k]` is at `on[k]`, and not at `off[k]`.

    Of the switches with `group[k] == g`, at most `most[g]` are on.
    """

    switch: Indices
    switched: Indices
    on: Vector
    off: Vector
    group: Indices
    most: Indices


def find_switches(model: Model) -> Switches | None:
    """The switches of a working model, if they are all its discrete variables and do nothing but count."""
    domains, rows = model.domains, model.rows
    discrete = ~domains.is_interval
    if not discrete.any() or discrete.all() or not rows.is_affine.all():
        return None
    objective = model.objective
    if objective.is_nonlinear_variable[discrete].any() or discrete[objective.linear.indices].any():
        return None
    counts = find_counts(model)
    members = counts.members.tocsc()
    if not np.array_equal(np.diff(members.indptr), discrete):
        return None

    # A link is a row of one switch and one continuous variable, which it bounds while the switch is off.
    row, variable, coef = rows.linear_row, rows.linear.indices, rows.linear.data
    switches, others = (sum_by(row, kind[variable], model.m) for kind in (discrete, ~discrete))
    is_link = (switches > 0) & (others > 0)
    if (switches + others > 2)[is_link].any():
        return None
    first, second = is_link[row] & discrete[variable], is_link[row] & ~discrete[variable]
    z, x = variable[first], variable[second]
    switch, switched = np.unique([z, x], axis=1)
    if not len(switch) == len(set(switch)) == len(set(switched)) == discrete.sum():
        return None
    sides = np.array([model.lo, model.hi])[:, is_link] - rows.constant[is_link]
    group, size = members.indices.astype(np.int64), np.diff(counts.members.indptr)
    # The rows may count the switches that are on, or those that are off.
    for on, off, most in (
        (counts.chosen, counts.unchosen, np.minimum(counts.most, size)),
        (counts.unchosen, counts.chosen, size - counts.least),
    ):
        low, high = np.sort((sides - coef[first] * off[z]) / coef[second], axis=0)
        low = np.maximum(domains.lower, max_by(x, low, model.n, -np.inf))
        high = np.minimum(domains.upper, -max_by(x, -high, model.n, -np.inf))
        if (np.abs([low[switched], high[switched]]) <= SAME).all():
            return Switches(switch, switched, on[switch], off[switch], group, most.astype(np.int64))
    return None
