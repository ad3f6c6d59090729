"""The merit function, `objective + penalty * residual` (Diamond, Takapoui and Boyd, section 1.5)."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, SOC, Equality, NonNeg, Zero

from qcqp.frontend.convex.stand_ins import StandIns
from qcqp.frontend.convex.tape import Tape
from qcqp.frontend.misses import ELEMENTWISE, missed_by
from qcqp.runtime.arrays import Vector
from qcqp.subproblems.conic.program import ConicProgram
from qcqp.subproblems.conic.reduction import without_defined

# A point this far outside an atom's domain has no value. Nearer ones are a solver's rounding.
DOMAIN_TOLERANCE = 1e-7


class Candidate(NamedTuple):
    """The merit and the objective are minimised. z holds the set variables, and x the others."""

    merit: float
    objective: float
    residual: float
    z: Vector
    x: Vector


class Merit:
    """Linear rows and a quadratic objective are read from their conic data, and the rest from a tape."""

    def __init__(
        self,
        stand_ins: StandIns,
        minimised: Any,
        objective: ConicProgram,
        linear: ConicProgram,
        curved: Sequence[cp.Constraint],
        penalty: float,
    ) -> None:
        self._objective, self._linear, self._penalty = objective, linear, penalty
        reduced, self._lift = without_defined(objective, stand_ins.n)
        is_quadratic = reduced.n == stand_ins.n and not len(reduced.b)
        self._tape = None if is_quadratic else Tape(stand_ins, [minimised])
        domain = [] if is_quadratic else list(minimised.domain)
        domain += [row for constraint in curved for arg in constraint.args for row in arg.domain]
        self._curved, self._domain = _Residual(stand_ins, curved), _Residual(stand_ins, domain)

    def __call__(self, z: Vector, x: Vector) -> Candidate:
        point = np.concatenate([z, x])
        objective, residual = self._objective_at(point), self._linear_residual(point) + self._curved(point)
        if math.isnan(objective) or not self._domain(point) <= DOMAIN_TOLERANCE:
            objective = math.inf
        residual = math.inf if math.isnan(residual) else residual
        return Candidate(objective + self._penalty * residual, objective, residual, z, x)

    def _objective_at(self, point: Vector) -> float:
        if self._tape is not None:
            return float(self._tape(point)[0].real.item())
        if self._objective.n > len(point):
            point = self._lift(point)
        if self._objective.P.nnz:
            return self._objective.value(point)
        return float(self._objective.q @ point) + self._objective.r

    def _linear_residual(self, point: Vector) -> float:
        _, _, _, A, b, cones = self._linear
        if not len(b):
            return 0.0
        excess = A @ point - b
        return float(np.abs(excess[: cones.zero]).sum() + np.maximum(excess[cones.zero :], 0.0).sum())


class _Residual:
    def __init__(self, stand_ins: StandIns, constraints: Sequence[cp.Constraint]) -> None:
        self._constraints = constraints
        self._tape = Tape(stand_ins, [arg for constraint in constraints for arg in constraint.args])

    def __call__(self, point: Vector) -> float:
        if not self._constraints:
            return 0.0
        values = iter(self._tape(point))
        return sum(missed_by(row, [next(values) for _ in row.args]) for row in self._constraints)


def softened(constraints: Sequence[cp.Constraint]) -> tuple[Any, list[cp.Constraint]]:
    """A convex measure of how far the constraints are missed, and the rows that define it."""
    costs, rows = [cp.Constant(0.0)], []
    for constraint in constraints:
        args = constraint.args
        if isinstance(constraint, (Equality, Zero)):
            costs.append(cp.sum(cp.abs(constraint.expr)))
        elif isinstance(constraint, ELEMENTWISE):
            costs.append(cp.sum((cp.neg if isinstance(constraint, NonNeg) else cp.pos)(constraint.expr)))
        elif isinstance(constraint, PSD) and args[0].ndim == 2:
            shift = cp.Variable(nonneg=True)
            costs.append(shift)
            rows.append(PSD(args[0] + shift * np.eye(args[0].shape[0])))
        else:
            shifts = [cp.Variable(arg.shape) for arg in (args[:1] if isinstance(constraint, SOC) else args)]
            costs += [cp.sum(cp.abs(shift)) for shift in shifts]
            rows.append(
                constraint.copy([arg + shift for arg, shift in zip(args, shifts)] + args[len(shifts) :])
            )
    return cp.sum(cp.hstack(costs)), rows
