"""A variable goes to an end of its domain if moving that way can harm neither a row nor the objective."""

import numpy as np

from qcqp.model.intervals import slope_ranges
from qcqp.model.model import Model
from qcqp.model.presolve.reduction import Reduction, fixed_at
from qcqp.runtime.arrays import Mask, sum_by

# A bound beyond this often stands for infinity, and as a value it would swamp the rest of its rows.
FARTHEST = 1e7


def fix_dominated_variables(model: Model) -> Reduction | None:
    domains = model.declared
    _, variable, slopes = slope_ranges(model.objective, domains)
    least, most = (sum_by(variable, end, model.n) for end in slopes)
    may_fall, may_rise = least >= 0, most <= 0
    if not (may_fall | may_rise).any():
        return None
    locked_down, locked_up = locks(model)
    may_fall, may_rise = may_fall & ~locked_down, may_rise & ~locked_up
    values = np.where(may_fall, domains.lower, domains.upper)
    unused = may_fall & may_rise
    values[unused] = domains.project(np.zeros(model.n))[unused]
    return fixed_at(model, unused | (may_fall | may_rise) & (np.abs(values) <= FARTHEST), values)


def locks(model: Model) -> tuple[Mask, Mask]:
    """Which variables may spoil a row by falling, and which by rising."""
    row, variable, (least, most) = slope_ranges(model.rows, model.declared)
    floor, ceiling = np.isfinite(model.lo)[row], np.isfinite(model.hi)[row]
    rises, falls = ~(most <= 0), ~(least >= 0)
    down, up = np.zeros((2, model.n), bool)
    down[variable[rises & floor | falls & ceiling]] = True
    up[variable[rises & ceiling | falls & floor]] = True
    return down, up
