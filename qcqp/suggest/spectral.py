"""Suggest the solution of the spectral relaxation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qcqp.bounds.relaxation import Relaxation
from qcqp.bounds.spectral.relaxation import spectral_relaxation
from qcqp.model.checks import as_real
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError
from qcqp.subproblems.external import require_solver, usable_solver


@dataclass(frozen=True)
class Spectral:
    """Sum the constraints into one, and solve that problem exactly (Park and Boyd, section 3.1).

    `weights` has a number or an array for each constraint as it was written, or a number for each scalar
    row; 1 by default. Only a constraint with two sides may have a negative one, which selects its lower side.
    Bounds and discrete domains join the sum with a weight chosen from the data. `solver` names a CVXPY solver
    that finds the multiplier.
    """

    weights: Sequence[Any] | None = None
    solver: str | None = None

    def __post_init__(self) -> None:
        require_solver(self.solver)
        if self.weights is not None:
            object.__setattr__(self, "weights", _frozen(self.weights))

    def relax(self, model: Model, budget: Budget) -> Relaxation:
        weights = None if self.weights is None else tuple(self.weights)
        return spectral_relaxation(model, weights, usable_solver(self.solver), budget)


def _frozen(weights: Any) -> tuple[Any, ...]:
    """Nested tuples of floats, so that equal options compare and hash alike."""
    ragged = isinstance(weights, (list, tuple)) and not all(map(np.isscalar, weights))
    parts = [as_real("weights", part) for part in (weights if ragged else [weights])]
    if not (ragged or parts[0].ndim) or not all(np.isfinite(part).all() for part in parts):
        raise QCQPError("weights must be a list of finite numbers or arrays, one for each constraint.")
    return tuple(map(_as_tuples, parts)) if ragged else _as_tuples(parts[0])


def _as_tuples(array: Any) -> Any:
    if array.ndim > 1:
        return tuple(map(_as_tuples, array))
    return tuple(array.tolist()) if array.ndim else array.item()
