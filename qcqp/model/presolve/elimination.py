"""Solving rows for linear variables, and putting the result wherever those occur."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qcqp.model.domains import Domains
from qcqp.model.intervals import value_ranges
from qcqp.model.model import Model
from qcqp.model.presolve.algebra import Image, combined
from qcqp.model.presolve.pivots import independent
from qcqp.model.presolve.reduction import Reduction, mapped, settle_constants, with_rows
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Indices, Mask, Vector, sum_by


class Pivots(NamedTuple):
    """Row `row[k]`, held at `side[k]`, is to be solved for `variable[k]`. No row occurs twice."""

    row: Indices
    variable: Indices
    coef: Vector
    side: Vector

    @staticmethod
    def at(f: Quadratics, entries: Indices, side: Vector) -> "Pivots":
        return Pivots(f.linear_row[entries], f.linear.indices[entries], f.linear.data[entries], side)

    def where(self, chosen: Mask | Indices) -> "Pivots":
        return Pivots(self.row[chosen], self.variable[chosen], self.coef[chosen], self.side[chosen])

    def implied_bounds(self, model: Model) -> tuple[Mask, Mask]:
        """Whether the row and the other variables' domains imply each lower bound, and each upper one."""
        rest = model.rows.take(self.row)
        rest.linear.data[rest.linear.indices == self.variable[rest.linear_row]] = 0.0
        rest = replace(rest)  # forgets the positions of the entries, which are about to change
        rest.linear.eliminate_zeros()
        one, other = ((self.side - end) / self.coef for end in value_ranges(rest, model.declared))
        lower, upper = model.declared.lower[self.variable], model.declared.upper[self.variable]
        return np.minimum(one, other) >= lower, np.maximum(one, other) <= upper


@dataclass(frozen=True, eq=False)
class Eliminated:
    kept: Mask
    pivots: Pivots
    rows: Quadratics
    domains: Domains

    def expand(self, x: Vector) -> Vector:
        full = np.zeros(len(self.kept))
        full[self.kept] = x
        # A small miss is left to the row, whose tolerance accepted it, and not to the bound.
        solved = (self.pivots.side - self.rows.values(full)) / self.pivots.coef
        full[self.pivots.variable] = self.domains.project(solved)
        return full


def eliminate(model: Model, pivots: Pivots) -> Reduction | None:
    """The model without the variables of independent pivots. Their rows carry the bounds that matter."""
    if not len(pivots.row):
        return None
    pivots = pivots.where(independent(model.rows, pivots.row, pivots.variable))
    row, variable, coef, side = pivots
    f, domains = model.functions, model.declared
    pivot_of = np.full(model.n, -1)
    pivot_of[variable] = np.arange(len(row))
    pivot = pivot_of[f.linear.indices]
    elsewhere = (pivot >= 0) & (f.linear_row != row[pivot])
    into, pivot = f.linear_row[elsewhere], pivot[elsewhere]
    weight = -f.linear.data[elsewhere] / coef[pivot]
    added = weight * (f.constant[row] - side)[pivot]
    g = combined(f, into, row[pivot], weight)
    g.constant[:] += sum_by(into, added, f.count)
    rows = g.take(np.arange(model.m))
    settle_constants(rows, sum_by(into, np.abs(added), f.count)[:-1], model.lo, model.hi)

    lower_implied, upper_implied = pivots.implied_bounds(model)
    one = side - coef * np.where(lower_implied, -np.inf, domains.lower[variable])
    other = side - coef * np.where(upper_implied, np.inf, domains.upper[variable])
    lo, hi = model.lo.copy(), model.hi.copy()
    lo[row], hi[row] = np.minimum(one, other), np.maximum(one, other)
    summed = replace(model, objective=g.take([model.m]), rows=rows)
    needed = with_rows(summed, np.flatnonzero(np.isfinite(lo) | np.isfinite(hi)), lo, hi, domains)
    gone = pivot_of >= 0
    return Reduction(
        mapped(needed, Image.dropping(gone), domains),
        Eliminated(~gone, pivots, model.rows.take(row), domains.take(variable)),
    )
