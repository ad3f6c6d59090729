"""Suggest from the Lagrangian relaxation."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from qcqp.bounds.relaxation import Relaxation
from qcqp.bounds.sdr import best_semidefinite_relaxation
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Matrix, Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.options import Tighten, require_number, require_tighten
from qcqp.subproblems.external import require_solver, usable_solver


@dataclass(frozen=True)
class Lagrangian:
    """The Lagrangian dual (Park and Boyd, section 3.2), whose value is the semidefinite relaxation's.

    It suggests a solution of the spectral relaxation that is weighted by the optimal multipliers.
    The options are those of `Sdr`.
    """

    tighten: Tighten = "auto"
    tol: float = 1e-6
    solver: str | None = None

    def __post_init__(self) -> None:
        require_tighten(self.tighten)
        require_number("tol", self.tol, above=0)
        require_solver(self.solver)

    def relax(self, model: Model, budget: Budget) -> Relaxation:
        dual = best_semidefinite_relaxation(model, self.tighten, self.tol, usable_solver(self.solver), budget)
        if dual.point is not None or dual.status in ("infeasible", "unbounded"):
            return dual
        return replace(dual, point=_spectral_solution(model.objective, dual.mean, dual.spread, self.tol))


def _spectral_solution(objective: Quadratics, mean: Vector, spread: Matrix, tol: float) -> Vector:
    """A minimiser of the Lagrangian at which the weighted sum of the constraints is zero.

    The Lagrangian is singular, so its null space cannot be read from inexact multipliers. But by
    complementary slackness it is least all over `mean + spread @ w`, and there the weighted sum is zero
    where the objective has the relaxation's value, `f(mean) + trace(curvature)`.
    """
    curvatures, axes = np.linalg.eigh(_curvature(objective, spread))
    slopes = (objective.jacobian(mean) @ spread)[0] @ axes
    signs, slope = np.ones(len(slopes)), 0.0
    for k in np.argsort(-np.abs(slopes)):  # signs that cancel the slopes keep the step long
        signs[k] = -1.0 if slope * slopes[k] > 0 else 1.0
        slope += signs[k] * slopes[k]
    step, rise = spread @ (axes @ signs), float(curvatures.sum())
    if abs(slope) <= tol * abs(objective.values(mean + step)[0]):
        return mean + step
    # Of the roots of `rise t² + slope t = rise`, this one is at most 1, and does not magnify the error.
    return mean + step * 2 * rise / (slope + np.copysign(np.hypot(slope, 2 * rise), slope))


def _curvature(f: Quadratics, basis: Matrix) -> Matrix:
    """`basisᵀ P basis`, with the squares kept factored."""
    half = basis.T @ (sp.csr_array((0.5 * f.term_coef, (f.term_left, f.term_right)), (f.n, f.n)) @ basis)
    inside = f.factors @ basis
    return half + half.T + (inside.T * f.square_weight) @ inside
