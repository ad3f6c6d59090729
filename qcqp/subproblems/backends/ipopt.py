"""Ipopt through the optional `ipyopt` package: silent, on time, and open to Ctrl-C."""

import threading
from typing import Any

import numpy as np
import scipy.sparse as sp

from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Indices, Vector, owners
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError
from qcqp.runtime.waiting import ctrl_c_deferred

# Ipopt refuses more equalities than variables, and with as many it ignores the objective. So there they
# become ranges this wide, relative to their sides.
EQUALITY_WIDTH = 1e-9
# A run ends once its line searches are this many trials past the usual number. On an unbounded problem
# it could else spend every iteration on a step of almost no length.
USUAL_TRIALS, MOST_EXCESS = 5, 500

_OPTIONS = {
    "mu_strategy": "adaptive",
    "bound_relax_factor": 0.0,
    "diverging_iterates_tol": 1e10,  # in scaled units, and far short of the 1e19 that it takes for infinite
    "check_derivatives_for_naninf": "yes",  # or they would reach MUMPS
    "option_file_name": "",  # or a stray ipopt.opt would be read
    "print_level": 0,
    "sb": "yes",
}


@np.errstate(all="ignore")  # Ipopt itself steps back from an overflow
def solve_by_ipopt(
    model: Model, x: Vector, lower: Vector, upper: Vector, budget: Budget, *, tol: float, max_iterations: int
) -> Vector:
    """The last iterate from x within the bounds. Its status is not read: the caller judges the point."""
    x, free = np.clip(x, lower, upper), lower < upper
    movable = np.flatnonzero(model.rows.support @ free)
    if budget.expired or not free.any():
        return x
    lo, hi = model.lo[movable], model.hi[movable]
    if np.count_nonzero(lo == hi) >= free.sum():
        room = np.where(lo == hi, EQUALITY_WIDTH * np.maximum(np.abs(lo), 1.0), 0.0)
        lo, hi = lo - room, hi + room
    excess, interrupted = 0, threading.Event()

    def goes_on(*report: float) -> bool:
        nonlocal excess
        excess = max(0, excess + int(report[-1]) - USUAL_TRIALS)
        return excess <= MOST_EXCESS and not budget.expired and not interrupted.is_set()

    callbacks = _Callbacks(model.functions.take(np.append(movable, model.m)))
    limits = {"tol": float(tol), "max_iter": int(min(max_iterations, 2**31 - 1))}  # it counts in 32 bits
    problem = require_ipyopt().Problem(
        *(model.n, lower.copy(), upper.copy(), len(lo), lo, hi),
        callbacks.jacobian_pattern,
        np.divmod(callbacks.hessian_keys, model.n),
        *(callbacks.value, callbacks.gradient, callbacks.rows, callbacks.jacobian, callbacks.hessian),
        intermediate_callback=goes_on,
        ipopt_options=_OPTIONS | limits,
    )
    with ctrl_c_deferred(interrupted.set):  # raised in a callback, it would become a SystemError
        solution = problem.solve(x.copy())[0]
    return solution if np.isfinite(solution).all() else x


class _Callbacks:
    """The rows and then the objective, in the form that Ipopt calls for."""

    def __init__(self, functions: Quadratics) -> None:
        m = functions.count - 1
        self._functions, self._rows, self._objective = (
            functions,
            functions.take(range(m)),
            functions.take([m]),
        )
        support, n = self._rows.support, functions.n
        self.jacobian_pattern = owners(support.indptr), support.indices.astype(np.int64)
        in_squares = _lower_triangle(abs(functions.factors).T @ abs(functions.factors))[0]
        diagonal = np.arange(n) * (n + 1)  # so that the pattern is never empty
        self.hessian_keys = np.unique(
            np.r_[functions.term_right * n + functions.term_left, in_squares, diagonal]
        )

    def value(self, x: Vector) -> float:
        return float(self._objective.values(x)[0])

    def gradient(self, x: Vector, out: Vector) -> None:
        out[:] = 0.0
        out[self._objective.support.indices] = self._objective.jacobian_entries(x)

    def rows(self, x: Vector, out: Vector) -> None:
        out[:] = self._rows.values(x)

    def jacobian(self, x: Vector, out: Vector) -> None:
        out[:] = self._rows.jacobian_entries(x)

    def hessian(self, _: Vector, multipliers: Vector, objective_weight: float, out: Vector) -> None:
        keys, values = _lower_triangle(self._functions.form(np.append(multipliers, objective_weight))[0])
        out[:] = 0.0
        out[np.searchsorted(self.hessian_keys, keys)] = 2 * values


def _lower_triangle(matrix: Any) -> tuple[Indices, Vector]:
    lower = sp.tril(matrix, format="coo")
    return lower.row.astype(np.int64) * matrix.shape[1] + lower.col, lower.data


def require_ipyopt() -> Any:
    try:
        import ipyopt
    except ImportError:
        raise QCQPError('IPOPT needs the ipyopt package: pip install ipyopt, or the extra "ipopt".') from None
    return ipyopt
