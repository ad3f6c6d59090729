"""A local solve by Ipopt, through the optional `ipyopt` package."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from qcqp.model.best import Best
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Indices, Vector, owners
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError
from qcqp.runtime.options import require_count, require_number
from qcqp.subproblems.restoration import restore_feasibility

# The rest of a solve's time goes to the Newton projection of its last iterate.
SOLVER_SHARE = 0.8
# Ipopt refuses more equalities than variables, so there they become ranges this wide, in scaled units.
EQUALITY_WIDTH = 1e-9
# In scaled units, iterates beyond this mean an unbounded problem.
DIVERGED = 1e10
# A start with a zero gradient would be taken for a solution, so it is moved by this much.
NUDGE = 1e-6


@dataclass(frozen=True)
class Ipopt:
    """Ipopt with exact derivatives. It knows no discrete variables, so those are relaxed and then rounded."""

    num_iters: int = 3000
    tol: float = 1e-8

    def __post_init__(self) -> None:
        require_count("num_iters", self.num_iters)
        require_number("tol", self.tol, above=0)

    def improve(self, model: Model, x: Vector, rng: Generator, budget: Budget) -> Vector:
        _ipyopt()
        working, unit = model.working, model.scaling.variable
        domains, start = working.domains, x / unit + NUDGE * rng.standard_normal(model.n)
        best = Best(working, x / unit)
        starts = [start]
        if not domains.is_interval.all():
            starts.insert(0, self._solve(working, start, domains.lower, domains.upper, budget.share(0.5)))
        for done, y in enumerate(starts):
            own = budget.share(1 / (len(starts) - done))
            y = self._solve(working, y, *domains.pieces_at(y), own.share(SOLVER_SHARE))
            best.offer(restore_feasibility(working, y, own))
        return best.point.x * unit

    def _solve(self, model: Model, x: Vector, lower: Vector, upper: Vector, budget: Budget) -> Vector:
        x, free = np.clip(x, lower, upper), lower < upper
        movable = np.flatnonzero(model.rows.support @ free)
        if budget.expired or not free.any():
            return x
        functions = model.functions.take(np.append(movable, model.m))
        lo, hi = model.lo[movable], model.hi[movable]
        if np.count_nonzero(lo == hi) >= free.sum():
            lo, hi = lo - EQUALITY_WIDTH * (lo == hi), hi + EQUALITY_WIDTH * (lo == hi)
        options = {
            "max_iter": int(min(self.num_iters, 2**31 - 1)),  # Ipopt counts in 32 bits
            "tol": float(self.tol),
            "mu_strategy": "adaptive",
            "bound_relax_factor": 0.0,
            "diverging_iterates_tol": DIVERGED,
            "option_file_name": "",  # or a stray ipopt.opt would be read
            "print_level": 0,
            "sb": "yes",
        }
        callbacks = _Callbacks(functions)
        problem = _ipyopt().Problem(
            *(model.n, lower.copy(), upper.copy(), len(lo), lo, hi),
            callbacks.jacobian_pattern,
            np.divmod(callbacks.hessian_keys, model.n),
            *(callbacks.value, callbacks.gradient, callbacks.rows, callbacks.jacobian, callbacks.hessian),
            intermediate_callback=lambda *_: not budget.expired,
            ipopt_options=options,
        )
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


def _ipyopt() -> Any:
    try:
        import ipyopt
    except ImportError:
        raise QCQPError('IPOPT needs the ipyopt package: pip install ipyopt, or the extra "ipopt".') from None
    return ipyopt
