"""Which way a problem is linearised."""

from contextlib import suppress

import cvxpy as cp
import numpy as np

from qcqp.frontend.parsed import ParsedProblem
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError
from qcqp.sets.base import SetVariable
from qcqp.solvers.ccp.options import Options
from qcqp.solvers.ccp.protocol import DcProblem
from qcqp.solvers.ccp.quadratic import QuadraticDcProblem


def dc_problem(problem: cp.Problem, options: Options, budget: Budget) -> DcProblem:
    """The compiled path wherever the parser keeps the problem's convexity, and else the one for any atoms."""
    variant = options.variant()
    try:
        source = ParsedProblem(problem, bool(options.lift))
    except QCQPError:  # the general path finds bad data again, and refuses the sets that it cannot honour
        if options.lift:  # that path would give `x**3` another domain
            raise
        source = None
    if source is not None:
        quadratic = QuadraticDcProblem(source, variant, budget)
        if options.lift or not _loses_a_cone(problem, quadratic):
            return quadratic
    from qcqp.solvers.ccp.general import GeneralDcProblem  # quadratic problems are spared the import

    try:
        return GeneralDcProblem(problem, variant, budget)
    except QCQPError:
        if source is None:
            raise
        return quadratic  # only the parser reads some terms, such as a ratio


def _loses_a_cone(problem: cp.Problem, quadratic: QuadraticDcProblem) -> bool:
    """Whether the parser squared a convex `norm(x) <= t` into a row that the other path would keep whole.

    That row would get a slack and a tangent in t, and a run that reaches t = 0 could never leave.
    """
    model, constraints = quadratic.model, problem.constraints
    if getattr(model.wording, "rewritten", None) is None or not len(quadratic.penalty_units):
        return False
    if not model.domains.is_interval.all() or any(isinstance(v, SetVariable) for v in problem.variables()):
        return False  # the compiled path has the better penalty for these
    with suppress(RecursionError):
        owners = (constraints[k] for k in np.unique(quadratic.penalty_owner) if k >= 0)
        return any(constraint.is_dcp() for constraint in owners) and not problem.is_dcp()
    return False
