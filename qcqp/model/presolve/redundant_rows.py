"""Rows, and sides of ranges, that hold all over the domains."""

import numpy as np

from qcqp.model.intervals import value_ranges
from qcqp.model.model import Model
from qcqp.model.presolve.reduction import Reduction, with_rows


def drop_redundant_rows(model: Model) -> Reduction | None:
    """Derived bounds are no evidence here, since they may rest on the very row."""
    if not model.m:
        return None
    low, high = value_ranges(model.rows, model.declared)
    above, below = low >= model.lo, high <= model.hi
    is_range = model.lo < model.hi
    lo, hi = np.where(above & is_range, -np.inf, model.lo), np.where(below & is_range, np.inf, model.hi)
    needed = ~(above & below)
    if needed.all() and np.array_equal(lo, model.lo) and np.array_equal(hi, model.hi):
        return None
    return Reduction(with_rows(model, np.flatnonzero(needed), lo, hi, model.declared))
