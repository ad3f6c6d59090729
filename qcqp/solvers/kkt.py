"""The multipliers of a point that meets the KKT conditions, whichever method found it."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.model.model import Model
from qcqp.runtime.arrays import Sparse, Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.backends.highs import LinearProgram, Refused
from qcqp.subproblems.least_violation import least_violation_step

# Distances from a side, in scaled units, within which each fit in turn may give it a multiplier. The wider
# ones are for the weakly active sides that an interior-point method stops short of.
MET, CLOSE, NEAR = 1e-6, 1e-3, 1e-2
# The error allowed in stationarity and in complementarity, as a share of the objective's gradient.
STATIONARY = 1e-5
# The least-squares fit is damped, so that dependent rows share a price. Each further round removes bias.
DAMPING, ROUNDS = 1e-10, 3


class Room(NamedTuple):
    """The distances of some rows or variables from their two sides."""

    below: Vector
    above: Vector

    def signs(self, near: float) -> tuple[Vector, Vector]:
        """The least and the most that each multiplier may be, if sides this near count."""
        return np.where(self.below <= near, -np.inf, 0.0), np.where(self.above <= near, np.inf, 0.0)

    def slackness(self, y: Vector) -> Vector:
        """Each multiplier times the distance to the side that its sign names."""
        return np.abs(y) * np.where(y > 0, self.above, np.where(y < 0, self.below, 0.0))


def kkt_multipliers(model: Model, x: Vector, budget: Budget) -> Vector | None:
    """y with `∇f + Σ y[i] ∇rows[i] = 0` but for the declared bounds, positive on `hi` and negative on `lo`.

    x is feasible, and both are in the user's units. Discrete variables are held. None if x is not a KKT
    point, or if time runs out.
    """
    scaled, units = model.scaled, model.scaling
    point = x / units.variable
    J, slope = scaled.rows.jacobian(point), scaled.objective.jacobian(point).toarray()[0]
    values, (lower, upper) = scaled.rows.values(point), scaled.domains.pieces_at(point)
    size = float(np.abs(slope[lower < upper]).max(initial=1.0))
    if not (np.isfinite(slope).all() and np.isfinite(values).all()):
        return None
    slope, bounds = slope / size, Room(point - lower, upper - point)
    # One-variable rows are part of the bounds until the end, which keeps the fit small.
    joint, single = (
        Room(np.where(kept, values - scaled.lo, np.inf), np.where(kept, scaled.hi - values, np.inf))
        for kept in (~model.is_domain_row, model.is_domain_row)
    )
    for fit, near in ((_least_squares, MET), (_least_squares, CLOSE), (_least_error, NEAR)):
        y = fit(J, slope, joint, bounds, near, budget)
        wanted = -slope - y @ J
        on_bounds = np.clip(wanted, *bounds.signs(NEAR))
        on_bounds[bounds.slackness(on_bounds) > STATIONARY] = 0.0
        if (np.abs(wanted - on_bounds) <= STATIONARY).all() and (joint.slackness(y) <= STATIONARY).all():
            return (y + _bound_prices(J, on_bounds, single)) * size * units.objective / units.row
    return None


def _least_squares(J: Sparse, slope: Vector, rows: Room, bounds: Room, near: float, budget: Budget) -> Vector:
    """Multipliers of the sides this near. It is quick, and enough unless the point is degenerate."""
    (least, most), (floor, ceiling) = rows.signs(near), bounds.signs(near)
    y, matters = np.zeros(len(least)), np.flatnonzero((floor == 0) | (ceiling == 0))
    lengths = np.sqrt(J[:, matters].power(2).sum(axis=1))
    active = np.flatnonzero((least < most) & (lengths > 0))
    normals = sp.csr_array((sp.diags_array(1 / lengths[active]) @ J[active][:, matters]).T)
    lo, hi, weights = (-slope - ceiling)[matters], (-slope - floor)[matters], np.zeros(len(active))
    for _ in range(ROUNDS if len(active) else 0):
        met = normals @ weights
        if budget.expired or np.maximum(lo - met, met - hi).max() <= 1e-4 * STATIONARY:
            break
        room = least[active] - weights, most[active] - weights
        step = least_violation_step(normals, lo - met, hi - met, *room, DAMPING, budget)
        weights = np.clip(weights + step, least[active], most[active])
    y[active] = weights / lengths[active]
    return y


def _least_error(J: Sparse, slope: Vector, rows: Room, bounds: Room, near: float, budget: Budget) -> Vector:
    """Multipliers with the least summed errors of stationarity and complementarity: a linear program."""
    up, down = np.flatnonzero(rows.above <= near), np.flatnonzero(rows.below <= near)
    y, eye = np.zeros(J.shape[0]), sp.eye_array(len(slope))
    if budget.expired or not len(up) + len(down):
        return y
    # An error of stationarity costs as much as a multiplier on a bound that is one unit away.
    errors = (np.where(gap <= near, gap, 1.0) for gap in (bounds.above, bounds.below))
    cost = np.maximum(np.concatenate([rows.above[up], rows.below[down], *errors]), 0.0)
    normals, program = sp.csr_array(sp.vstack([J[up], -J[down], eye, -eye]).T), LinearProgram()
    with suppress(Refused):
        program.replace(cost, normals, -slope, -slope, np.zeros(len(cost)), np.full(len(cost), np.inf))
        weights = np.maximum(program.solve(budget).x, 0.0)
        y[up] += weights[: len(up)]
        y[down] -= weights[len(up) : len(up) + len(down)]
    return y


def _bound_prices(J: Sparse, on_bounds: Vector, room: Room) -> Vector:
    """Each variable's multiplier goes to the nearest of its one-variable rows whose sign allows it."""
    y, single = np.zeros(J.shape[0]), np.flatnonzero(np.diff(J.indptr) == 1)
    single = single[J.data[J.indptr[single]] != 0]
    variable = J.indices[J.indptr[single]]
    price = on_bounds[variable] / J.data[J.indptr[single]]
    slackness = Room(room.below[single], room.above[single]).slackness(price)
    allowed = np.argsort(slackness, kind="stable")[: np.count_nonzero(slackness <= STATIONARY)]
    first = allowed[np.unique(variable[allowed], return_index=True)[1]]
    y[single[first]] = price[first]
    return y
