"""From the user's `tau`, one number or one for each constraint, to the loop's schedules."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from qcqp.improve.ccp import INEQUALITY_PENALTY, LARGEST_PENALTY
from qcqp.improve.convex_concave.penalty_loop import Schedule
from qcqp.runtime.arrays import Vector
from qcqp.runtime.errors import QCQPError
from qcqp.runtime.options import require_number
from qcqp.solvers.ccp.options import Options
from qcqp.solvers.ccp.protocol import DcProblem

# Without `tau_max`, a penalty may rise by at least this factor over the one that the data suggest.
HEADROOM = LARGEST_PENALTY / INEQUALITY_PENALTY


def read_tau(options: Options, constraints: list[cp.Constraint]) -> Vector:
    """A first penalty for each constraint, and a last for what belongs to none. NaN leaves it to the data."""
    tau = options.tau.tolist() if isinstance(options.tau, np.ndarray) else options.tau
    if isinstance(tau, Mapping):
        _require_own(tau, constraints)
        by_identity = {id(constraint): value for constraint, value in tau.items()}
        tau = [by_identity.get(id(constraint)) for constraint in constraints]
    if isinstance(tau, (list, tuple)):
        if len(tau) != len(constraints):
            raise QCQPError(
                f"tau has {len(tau)} entries, but the problem has {len(constraints)} constraints. Give one "
                "for each, with None for the default, or a dict by constraint."
            )
        for k, value in enumerate(tau):
            require_number(f"tau for constraint {k}", value, above=0, optional=True)
        chosen = np.array([*tau, None], float)
    else:
        require_number("tau", tau, above=0, optional=True)
        chosen = np.full(len(constraints) + 1, np.nan if tau is None else float(tau))
    if options.tau_max is not None and (chosen > options.tau_max).any():
        raise QCQPError(
            f"tau={np.nanmax(chosen):g} is above tau_max={options.tau_max:g}. Raise tau_max or omit it."
        )
    return chosen


def schedules(problem: DcProblem, chosen: Vector, options: Options) -> list[Schedule]:
    """One for each run from a start."""
    found: list[Schedule] = []
    for default in problem.first_penalties():
        tau = default
        if not np.isnan(chosen).all():
            own = chosen[problem.penalty_owner] * problem.penalty_units
            tau = np.where(np.isnan(own), default, own)
        if options.tau_max is None:
            tau_max = np.maximum(np.maximum(tau, HEADROOM * default), LARGEST_PENALTY)
        else:
            tau_max = options.tau_max * problem.penalty_units
        tau = np.minimum(tau, tau_max)
        if not found or not np.array_equal(tau, found[-1].tau):
            found.append(Schedule(tau, tau_max, options.mu, options.max_iter, options.tol, options.penalty))
    return found


def _require_own(tau: Mapping[Any, Any], constraints: list[cp.Constraint]) -> None:
    known = {id(constraint) for constraint in constraints}
    for key in tau:
        if id(key) not in known:
            raise QCQPError(
                f"A key of tau (of type {type(key).__name__}) is not one of problem.constraints. "
                "Use the same objects that the problem was made from."
            )
