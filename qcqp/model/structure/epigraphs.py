"""Variables whose best values follow from the others."""

from typing import NamedTuple

import numpy as np

from qcqp.model.model import Model
from qcqp.runtime.arrays import Indices, Vector, max_by, sum_by


class Epigraphs(NamedTuple):
    """Linear variables that the objective pushes against rows: row `rows[k]` has `coef[k] * x[variable[k]]`.

    No row holds two of them, so the other variables decide the best value of each.
    """

    rows: Indices
    variable: Indices
    coef: Vector
    side: Vector  # the side of the row that stops the variable
    cost: Vector  # per variable: its coefficient in the objective, and 0 if it is no epigraph variable

    def settled(self, model: Model, x: Vector) -> Vector:
        """x with each of these variables at its best value."""
        if not len(self.rows):
            return x
        x, rising = np.where(self.cost != 0, 0.0, x), np.sign(self.cost)
        limit = (self.side - model.rows.values(x)[self.rows]) / self.coef
        tightest = max_by(self.variable, rising[self.variable] * limit, model.n, -np.inf)
        held = self.cost != 0
        x[held] = np.clip(rising[held] * tightest[held], model.domains.lower[held], model.domains.upper[held])
        return x


def find_epigraphs(model: Model) -> Epigraphs:
    """Variables such as t in `minimise t subject to f_i(x) <= t`, or in `t == f(x)`."""
    domains, linear = model.domains, model.rows.linear
    row, variable, coef = model.rows.linear_row, linear.indices.astype(np.int64), linear.data
    cost = model.objective.linear.toarray()[0]
    cost[model.functions.is_nonlinear_variable | ~domains.is_interval | domains.is_discrete] = 0.0
    from_below = cost[variable] * coef > 0
    side = np.where(from_below, model.lo[row], model.hi[row])
    behind = np.where(from_below, model.hi[row], model.lo[row])
    degree = np.bincount(variable, minlength=model.n)
    fits = np.isfinite(side) & (np.isinf(behind) | (degree[variable] == 1))
    cost[(degree == 0) | (sum_by(variable, ~fits, model.n) > 0)] = 0.0
    crowded = sum_by(row, cost[variable] != 0, model.m) > 1
    cost[variable[crowded[row]]] = 0.0
    kept = cost[variable] != 0
    return Epigraphs(row[kept], variable[kept], coef[kept], side[kept], cost)
