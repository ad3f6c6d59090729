"""What each lifted variable stands for, as plain arrays: its value at a point, and its range over a box."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qcqp.model.intervals import Range
from qcqp.model.propagation import PAD, function_ranges, quotient_range
from qcqp.model.quadratics import Quadratics
from qcqp.model.tolerances import row_tolerances
from qcqp.runtime.arrays import Indices, Vector, max_by, owners, pointers

# A variable is its one argument, the root of it, the largest of several, or the first over the second.
VALUE, ROOT, LARGEST, RATIO = range(4)
# An end beyond this says nothing, and its square must not overflow.
HUGE = 1e100
TINY = float(np.nextafter(0.0, 1.0))


class Level(NamedTuple):
    """Variables whose arguments hold only earlier levels. Variable k has those in `ptr[k]:ptr[k + 1]`."""

    variables: Indices
    kind: Indices
    ptr: Indices
    arguments: Quadratics
    weights: Indices  # for each argument, the variable that is 1 where it is the largest; -1 if none

    @property
    def owner(self) -> Indices:
        return owners(self.ptr)

    def largest(self, values: Vector) -> Vector:
        return np.maximum.reduceat(values, self.ptr[:-1])

    def leading(self, values: Vector) -> Indices:
        """Each variable's first argument, or its first largest one if it is a maximum."""
        is_beaten = (values < self.largest(values)[self.owner]) & (self.kind == LARGEST)[self.owner]
        return np.minimum.reduceat(np.where(is_beaten, len(values), np.arange(len(values))), self.ptr[:-1])


@dataclass(frozen=True, eq=False)
class Definitions:
    levels: tuple[Level, ...]

    @staticmethod
    def build(
        variables: Indices, kind: Indices, owner: Indices, arguments: Quadratics, weights: Indices
    ) -> "Definitions":
        """Argument i belongs to `variables[owner[i]]`. The owners are sorted."""
        support, depth = arguments.support, np.zeros(arguments.n)
        user = owner[owners(support.indptr)]
        while True:
            deeper = 1 + max_by(user, depth[support.indices], len(variables))
            if np.array_equal(deeper, depth[variables]):
                break
            depth[variables] = deeper
        levels = []
        for level in np.unique(deeper):
            own, held = np.flatnonzero(deeper == level), np.flatnonzero(deeper[owner] == level)
            ptr = pointers(np.searchsorted(own, owner[held]), len(own))
            levels.append(Level(variables[own], kind[own], ptr, arguments.take(held), weights[held]))
        return Definitions(tuple(levels))

    @np.errstate(all="ignore")
    def values(self, x: Vector) -> Vector:
        """x with every lifted variable at its true value, which may be infinite or NaN."""
        x = x.copy()
        for level in self.levels:
            values = level.arguments.values(x)
            leading, last = level.leading(values), values[level.ptr[1:] - 1]
            own = [last, np.sqrt(np.maximum(last, 0.0)), level.largest(values), values[leading] / last]
            x[level.variables] = np.choose(level.kind, own)
            if len(weighted := np.flatnonzero(level.weights >= 0)):
                x[level.weights[weighted]] = np.isin(weighted, leading)
        return x

    @np.errstate(all="ignore")
    def pulled_back(self, gradient: Vector, x: Vector) -> Vector:
        """A gradient in all variables, as one in the user's alone. x holds the true values."""
        gradient = gradient.copy()
        for level in reversed(self.levels):
            values, w, last = level.arguments.values(x), x[level.variables], level.ptr[1:] - 1
            ones, pull, weights = np.ones(len(w)), gradient[level.variables], np.zeros(len(values))
            weights[last] = np.where(level.kind == RATIO, -pull * w / values[last], 0.0)
            weights[level.leading(values)] = pull * np.choose(
                level.kind, [ones, 0.5 / w, ones, 1 / values[last]]
            )
            gradient += np.where(np.isfinite(weights), weights, 0.0) @ level.arguments.jacobian(x)
            gradient[level.variables] = 0.0
        return gradient

    @np.errstate(all="ignore")
    def tolerances(self, x: Vector, magnitudes: Vector) -> Vector:
        """How far each lifted variable may be off: as far as its argument, if that were a row."""
        allowed = np.zeros(len(x))
        for level in self.levels:
            f, values = level.arguments, level.arguments.values(x)
            own = row_tolerances(f, f.constant, x, magnitudes, 1.0) + abs(f.jacobian(x)) @ allowed
            own = own[level.leading(values)]
            ratio = own / np.abs(values[level.ptr[1:] - 1])
            allowed[level.variables] = np.choose(level.kind, [own, np.zeros(len(own)), own, ratio])
        return allowed

    @np.errstate(all="ignore")
    def narrowed(self, box: Range) -> Range:
        """The box, with each lifted variable also within what its arguments allow. Rounded outward."""
        lower, upper = box[0].copy(), box[1].copy()
        for level in self.levels:
            low, high = function_ranges(level.arguments, (lower, upper))
            first, last, own = level.ptr[:-1], level.ptr[1:] - 1, level.variables
            # A denominator is never 0, so an end there is open.
            bottom = np.where(low == 0, TINY, low)[last], np.where(high == 0, -TINY, high)[last]
            ratio = quotient_range((low[first], high[first]), bottom)
            low, high = (
                np.choose(level.kind, [end, np.sqrt(np.maximum(end, 0.0)) * pad, end, quotient])
                for end, pad, quotient in zip(map(level.largest, (low, high)), (1 - PAD, 1 + PAD), ratio)
            )
            low, high = np.fmax(low, lower[own]), np.fmin(high, upper[own])
            low, high = np.where(low < -HUGE, -np.inf, low), np.where(high > HUGE, np.inf, high)
            # Ends that cross belong to an infeasible problem, which the rows prove.
            is_sound = (low <= high) & (low < np.inf) & (high > -np.inf)
            lower[own[is_sound]], upper[own[is_sound]] = low[is_sound], high[is_sound]
        return lower, upper
