"""The true functions at a point, and whether it is feasible."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from qcqp.frontend.convex.tape import Tape
from qcqp.frontend.expressions.polynomials import stack
from qcqp.frontend.slopes import Tangents
from qcqp.improve.convex_concave.penalty_loop import Iterate
from qcqp.model.feasibility import Point
from qcqp.model.tolerances import RELATIVE_TOLERANCE, ROUNDING
from qcqp.runtime.arrays import Sparse, Vector
from qcqp.solvers.ccp.general.cones import cone_miss
from qcqp.solvers.ccp.general.formulation import Formulation
from qcqp.solvers.ccp.general.reading import Reading

# A convex solver meets a row to this share of its scale, even where all its terms are near zero.
SOLVED = 1e-9
# ... but that excuses no more than this share of a constant.
SMALL_CONSTANT = 1e-2


class Functions:
    """Points are in units. Outside an atom's domain the objective and the violation are infinite."""

    def __init__(self, reading: Reading, formulation: Formulation) -> None:
        self._unit, self._is_equality = reading.unit, reading.is_equality
        self._lower, self._upper, self._booleans = reading.lower, reading.upper, reading.booleans
        self._side = formulation.side
        self._side_gain = formulation.sign / formulation.row_scale[formulation.side]
        self._objective_scale, self._cone_blocks = formulation.objective_scale, formulation.cone_blocks
        everything = stack([reading.rows, reading.objective])
        self._matrix, sources = reading.columns.matrix(everything)
        self._magnitudes, self._constants = abs(self._matrix), everything.constants()
        # A small constant that is compared with an atom is meant, as in `exp(x) == 1e-9`. So is one alone.
        constants, scale = np.abs(self._constants[:-1]), formulation.row_scale
        has_atom = reading.rows.count(reading.rows.key > len(self._unit)) > 0
        is_meant = (has_atom | (self._magnitudes.sum(axis=1)[:-1] == 0)) & (constants > ROUNDING * scale)
        self._row_scale = np.where(is_meant, np.minimum(scale, SMALL_CONSTANT * constants / SOLVED), scale)
        self.expressions = [*sources, *(block.kept - block.linearised for block in self._cone_blocks)]
        self.expressions += reading.idle_atoms
        self._columns = Tangents(reading.stand_ins, self.expressions or [cp.Constant(0.0)])

        self.limits = reading.limits / reading.unit
        self._cones = [*(row for _, row in reading.cones), *reading.attribute_cones]
        self._members = Tape(reading.stand_ins, [arg for row in self._cones for arg in row.args])
        # A cone's arguments may cancel to nothing, so their size is taken at a typical point too.
        self._cone_scales = [_largest(args) for args in self._cone_args(self._unit)]

    def is_defined(self, y: Vector) -> bool:
        return not np.isnan(self._columns.values(y * self._unit)).any()

    def measure(self, y: Vector) -> Iterate:
        values, width = self._columns.values(y * self._unit), self._matrix.shape[1]
        rows = self._matrix @ values[:width]
        violations = [np.maximum(self._sides(rows), 0.0), *self.cone_violations(values[width:])]
        objective = np.inf if np.isnan(values).any() else rows[-1] / self._objective_scale
        return Iterate(y, float(objective), np.nan_to_num(np.concatenate(violations), nan=0.0))

    def sides(self, y: Vector) -> Vector:
        """The soft sides' scaled values, which are negative where they hold with room to spare."""
        return self._sides(self._matrix @ self._columns.values(y * self._unit)[: self._matrix.shape[1]])

    def missed_rows(self, y: Vector) -> tuple[Vector, Sparse]:
        """The values and the slopes of the rows that y violates. Raises `OutsideDomain`."""
        values, slopes = self._linearised(y)
        missed = np.flatnonzero(self._is_equality | (values[:-1] > 0))
        return values[missed], slopes[missed]

    def objective_slope(self, y: Vector) -> Vector:
        return self._linearised(y)[1][[-1]].toarray().ravel()

    def cone_violations(self, differences: Vector) -> list[Vector]:
        """From the cone blocks' flat values."""
        found, start = [], 0
        for block in self._cone_blocks:
            own = differences[start : start + block.kept.size]
            found.append(block.violations(own.reshape(block.kept.shape, order="F")))
            start += block.kept.size
        return found

    def assess(self, y: Vector) -> Point:
        """Each row is judged on its own scale, as in `qcqp.model.tolerances`.

        A scalar that is just beyond a limit is first put on it: other rows may feel what its own excuses.
        """
        inside = np.minimum(np.maximum(y, self.limits[0]), self.limits[1])
        y = np.where(np.abs(y - inside) <= RELATIVE_TOLERANCE * np.maximum(np.abs(inside), 1.0), inside, y)
        x = y * self._unit
        values = self._columns.values(x)
        if np.isnan(values).any() or not np.isfinite(x).all():
            return Point(y, np.inf, np.inf, False)
        values, constants = values[: self._matrix.shape[1]], np.abs(self._constants[:-1])
        rows = self._matrix @ values + self._constants
        missed = [np.where(self._is_equality, np.abs(rows[:-1]), rows[:-1])]
        allowed = [
            _tolerances((self._magnitudes @ np.abs(values))[:-1] + constants, self._row_scale, constants)
        ]

        nearest = np.clip(x, self._lower, self._upper)
        nearest[self._booleans] = np.round(nearest[self._booleans])
        missed.append(np.abs(x - nearest))
        allowed.append(_tolerances(np.abs(x) + np.abs(nearest), self._unit, np.abs(nearest)))
        if self._cones:
            members = self._cone_args(x)
            missed.append(np.array([cone_miss(row, args) for row, args in zip(self._cones, members)]))
            sizes = np.maximum(list(map(_largest, members)), self._cone_scales_at(x, members))
            allowed.append(_tolerances(sizes, sizes, np.zeros(len(sizes))))
        excess = np.nan_to_num(np.concatenate(missed), nan=np.inf)
        is_feasible = bool((excess <= np.concatenate(allowed)).all())
        return Point(y, float(rows[-1]), float(excess.max(initial=0.0)), is_feasible)

    def _linearised(self, y: Vector) -> tuple[Vector, Sparse]:
        values, slopes = self._columns.at(y * self._unit, np.random.default_rng(0))
        pattern, width = self._columns.pattern, self._matrix.shape[1]
        data = slopes * self._unit[pattern.indices], pattern.indices, pattern.indptr
        jacobian = sp.csr_array(self._matrix @ sp.csr_array(data, pattern.shape)[:width])
        return self._matrix @ values[:width] + self._constants, jacobian

    def _sides(self, rows: Vector) -> Vector:
        return self._side_gain * (rows + self._constants)[self._side]

    def _cone_scales_at(self, x: Vector, members: list[list[Vector]]) -> Vector:
        """No more than the slopes at x bear out: `(X - 1e5).T @ (X - 1e5)` is huge only at other points."""
        scales, harmless = np.array(self._cone_scales), RELATIVE_TOLERANCE / SOLVED
        if scales.max() <= harmless:
            return scales
        moved = self._cone_args(x + RELATIVE_TOLERANCE * np.where(x < 0, -self._unit, self._unit))
        changes = np.array([_largest(list(map(np.subtract, *pair))) for pair in zip(moved, members)])
        return np.minimum(scales, np.maximum(changes / RELATIVE_TOLERANCE, harmless))

    def _cone_args(self, x: Vector) -> list[list[Vector]]:
        values = iter(self._members(x))
        return [[next(values) for _ in row.args] for row in self._cones]


def _largest(args: list[Vector]) -> float:
    return max(float(np.nan_to_num(np.abs(arg), posinf=0.0).max(initial=0.0)) for arg in args)


def _tolerances(size: Vector, scale: Vector, constant: Vector) -> Vector:
    tolerance = np.maximum(RELATIVE_TOLERANCE * np.minimum(1.0, size), SOLVED * np.maximum(size, scale))
    # Without a cap, a difference of two huge terms would equal any constant.
    cap = np.where(constant > 0, RELATIVE_TOLERANCE * constant, SOLVED * size)
    return np.minimum(tolerance, np.maximum(cap, RELATIVE_TOLERANCE))
