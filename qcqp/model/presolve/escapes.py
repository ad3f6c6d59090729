"""A linear variable that costs nothing, and can satisfy all its rows by going far enough, takes them away."""

from dataclasses import dataclass

import numpy as np

from qcqp.model.model import Model
from qcqp.model.presolve.algebra import Image
from qcqp.model.presolve.dominated_variables import locks
from qcqp.model.presolve.pivots import costs, is_linear_variable
from qcqp.model.presolve.reduction import Reduction, mapped, with_rows
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Indices, Mask, Vector, max_by


@dataclass(frozen=True, eq=False)
class Escaped:
    """Row k of `rows` is brought to `side[k]` by `variable[k]`, whose coefficient there is `coef[k]`."""

    kept: Mask
    rows: Quadratics
    side: Vector
    variable: Indices
    coef: Vector
    start: Vector  # per variable: where it sets out from, which way it goes, and whether in whole steps
    direction: Vector
    integer: Mask

    def expand(self, x: Vector) -> Vector:
        full = self.start.copy()
        full[self.kept] = x
        needed = (self.side - self.rows.values(full)) / self.coef * self.direction[self.variable]
        distance = max_by(self.variable, needed, len(full))
        return full + self.direction * np.where(self.integer, np.ceil(distance), distance)


def drop_escapable_rows(model: Model) -> Reduction | None:
    domains, f = model.declared, model.rows
    idle = is_linear_variable(model) & (costs(model) == 0)
    falls, rises = idle & (domains.lower == -np.inf), idle & (domains.upper == np.inf)
    if not (falls | rises).any():
        return None
    locked_down, locked_up = locks(model)
    direction = np.where(rises & ~locked_up, 1.0, np.where(falls & ~locked_down, -1.0, 0.0))
    gone = direction != 0
    if not gone.any():
        return None
    entries = np.flatnonzero(gone[f.linear.indices])
    rows, first = np.unique(f.linear_row[entries], return_index=True)
    variable, coef = f.linear.indices[entries[first]], f.linear.data[entries[first]]
    side = np.where(coef * direction[variable] > 0, model.lo[rows], model.hi[rows])
    start = domains.project(np.zeros(model.n))
    rest = with_rows(model, np.setdiff1d(np.arange(model.m), rows), model.lo, model.hi, domains)
    return Reduction(
        mapped(rest, Image.dropping(gone), domains),
        Escaped(~gone, f.take(rows), side, variable, coef, start, direction, domains.integer),
    )
