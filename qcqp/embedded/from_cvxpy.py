"""The embedded solver for a CVXPY problem whose Parameters change between solves."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution

from qcqp.embedded.solver import EmbeddedQP, EmbeddedResult
from qcqp.embedded.standard_form import StandardForm
from qcqp.runtime.clock import Stopwatch
from qcqp.runtime.errors import QCQPError
from qcqp.runtime.options import require_number

# The misses of several rows add up in a piecewise-linear constraint, so each gets this share of `feas_tol`.
PIECEWISE_SHARE = 0.01
_STATUSES = {"feasible": cp.OPTIMAL_INACCURATE, "unknown": cp.INFEASIBLE_INACCURATE}


class EmbeddedProblem:
    """What `EmbeddedQP.from_problem` returns. The problem is compiled once, here."""

    def __init__(self, problem: cp.Problem, *, feas_tol: float = 1e-6, **options: Any) -> None:
        if not isinstance(problem, cp.Problem):
            raise QCQPError(f"from_problem takes a cvxpy.Problem; got {type(problem).__name__}.")
        if not problem.variables():
            raise QCQPError("The problem has no variables. Give it an objective or a constraint with one.")
        require_number("feas_tol", feas_tol)
        self._problem, self._form, self._feas_tol = problem, StandardForm(problem), feas_tol
        per_row = feas_tol * (PIECEWISE_SHARE if self._form.piecewise else 1.0)
        self._qp = EmbeddedQP(self._form.P, self._form.A, self._form.domains, feas_tol=per_row, **options)

    @property
    def factorizations(self) -> int:
        return self._qp.factorizations

    def solve(self, seed: Any = None, *, warm_start: bool = True) -> EmbeddedResult:
        """Solve at the Parameters' present values, and give the variables theirs.

        The result has the problem's own objective and violation. Its `x` joins the values of
        `problem.variables()`, each column-major.
        """
        stopwatch = Stopwatch()
        if not isinstance(warm_start, (bool, np.bool_)):
            raise QCQPError(f"warm_start must be True or False for a CVXPY problem; got {warm_start!r}.")
        point = self._form.read_parameters()
        q, b = self._form.q_and_b(point)
        found = self._qp.solve(q, b, seed=seed, warm_start=bool(warm_start))
        x = self._form.write(found.x, point)
        objective, violation = float(np.real(self._problem.objective.value)), self._form.violation(point)
        status = "feasible" if violation <= self._feas_tol else "unknown"
        if status == "feasible" and found.status == "unbounded":
            status = "unbounded"
            self._record(
                cp.UNBOUNDED, np.inf if isinstance(self._problem.objective, cp.Maximize) else -np.inf
            )
        else:
            self._record(_STATUSES[status], objective)
        return EmbeddedResult(x, objective, violation, status, stopwatch.seconds)

    def _record(self, status: str, value: float) -> None:
        problem = self._problem
        problem._status, problem._value, problem._solution = (
            status,
            value,
            Solution(status, value, {}, {}, {}),
        )
