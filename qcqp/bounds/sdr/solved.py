"""A solution of a relaxation's SDP, in the terms of the tightened model."""

from typing import NamedTuple

import numpy as np

from qcqp.bounds.lifted.multipliers import with_equalities
from qcqp.bounds.lifted.rank import read_rank
from qcqp.bounds.lifted.tightening import Tightened
from qcqp.runtime.arrays import Matrix, Vector
from qcqp.subproblems.sdp.program import Outcome, SdpSolution

# Eigenvalues of the covariance below this share of the lifted matrix are rounding.
ROUNDING = 1e-14


class Solved(NamedTuple):
    outcome: Outcome
    estimate: float  # of the relaxation's value; -inf if there is none
    objective_unit: float  # the size of the objective's terms
    mean: Vector
    spread: Matrix
    y: Vector
    rank: int | None
    candidate: Vector  # the solution, if the rank is one


def in_model_terms(
    problem: Tightened,
    solution: SdpSolution,
    moments: tuple[Vector, Matrix],
    y: Vector,
    centre: Vector,
    unit: Vector,
    objective_unit: float,
) -> Solved:
    """The moments and y are in the model's terms already. The SDP's variables are `(x - centre) / unit`."""
    mean, spread = moments
    rank, candidate = None, mean
    if np.isfinite(solution.value):
        y = with_equalities(problem, y, mean)
        rank, candidate = read_rank(problem.scaled, mean, spread, centre, unit)
    estimate = solution.value * objective_unit
    return Solved(solution.outcome, estimate, objective_unit, mean, spread, y, rank, candidate)


def covariance_factor(X: Matrix, roundings: int = 1) -> Matrix:
    """Of a lifted matrix whose corner is 1, with the largest columns first."""
    variances, axes = np.linalg.eigh(X[1:, 1:] - np.outer(X[0, 1:], X[0, 1:]))
    kept = np.flatnonzero(variances > ROUNDING * roundings * X.diagonal().max())[::-1]
    return axes[:, kept] * np.sqrt(variances[kept])
