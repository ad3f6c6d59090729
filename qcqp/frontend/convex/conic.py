"""A convex CVXPY objective and constraints, compiled to conic data."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from qcqp.frontend.convex.stand_ins import StandIns, substituted
from qcqp.frontend.expressions.constants import stored_value
from qcqp.runtime.errors import QCQPError
from qcqp.subproblems.backends.terms import Cones
from qcqp.subproblems.conic.program import ConicProgram


class ConicForm:
    """The first variables of the program are the flat point of `stand_ins`, and CVXPY's own follow.

    Parameters are read once. With `parametric` they must follow the DPP rules, and `program` reads them.
    """

    def __init__(
        self,
        stand_ins: StandIns,
        minimised: Any = 0.0,
        constraints: Sequence[cp.Constraint] = (),
        parametric: bool = False,
    ) -> None:
        def replace(leaf: Any) -> Any:
            if isinstance(leaf, cp.Parameter) and not parametric:
                return cp.Constant(stored_value(leaf))
            return stand_ins.expressions.get(leaf.id, leaf) if isinstance(leaf, cp.Variable) else leaf

        objective, *rows = substituted([cp.Expression.cast_to_const(minimised), *constraints], replace)
        anchor = cp.Variable()  # CVXPY compiles nothing that has no variable
        problem = cp.Problem(cp.Minimize(objective + anchor), rows)
        try:
            data = problem.get_problem_data(cp.CLARABEL, ignore_dpp=not parametric, enforce_dpp=parametric)[0]
        except (ValueError, cp.SolverError, cp.error.DCPError) as error:
            raise QCQPError(f"CVXPY cannot compile the convex part of the problem: {error}") from error
        self._stuffed, dims = data[cp.settings.PARAM_PROB], data["dims"]
        weights = tuple(tuple(map(float, cone)) for cone in dims.pnd)
        lists = tuple(map(int, dims.soc)), tuple(map(int, dims.psd))
        self._cones = Cones(int(dims.zero), int(dims.nonneg), *lists, dims.exp, tuple(dims.p3d), weights)

        # Clarabel takes neither bounds nor other cones. A CVXPY that passed it some must not lose them here.
        extras = (
            getattr(self._stuffed, name, None) for name in ("lower_bounds", "upper_bounds", "dir_cones")
        )
        if sum(self._cones.heights()) != len(data["b"]) or any(
            part is not None and len(part) for part in extras
        ):
            raise QCQPError(
                f"CVXPY {cp.__version__} compiles this problem to a form that this version of qcqp does not "
                "know. Upgrade qcqp, or use CVXPY 1.9."
            )

        starts, column = self._stuffed.var_id_to_col, np.full(len(data["c"]), -1)
        for variable in self._stuffed.variables:
            if variable.id in stand_ins.starts:
                entries = np.arange(variable.size)
                column[starts[variable.id] + entries] = stand_ins.starts[variable.id] + entries
        used = np.delete(np.arange(len(column)), starts[anchor.id])
        own = used[column[used] < 0]
        column[own] = stand_ins.n + np.arange(len(own))
        shape = len(column), stand_ins.n + len(own)
        self._placing = sp.csr_array((np.ones(len(used)), (used, column[used])), shape)

    def program(self) -> ConicProgram:
        T = self._placing
        if self._stuffed.P is None:
            P, (q, r, A, b) = sp.csr_array((T.shape[1], T.shape[1])), self._stuffed.apply_parameters()
        else:
            P, q, r, A, b = self._stuffed.apply_parameters(quad_obj=True)
            P = sp.csr_array(T.T @ (P + P.T) @ T / 2)
        A = sp.csr_array(-A) @ T if len(b) else sp.csr_array((0, T.shape[1]))
        A.sort_indices()
        program = ConicProgram(P, T.T @ q, float(r), A, np.array(b, float), self._cones)
        if np.isposinf(b).any():  # such an inequality says nothing
            is_void = np.isposinf(b) & (np.arange(len(b)) >= self._cones.zero)
            program = program.with_linear_rows(np.flatnonzero(~is_void[: self._cones.linear]))
        if not all(np.isfinite(part).all() for part in (P.data, q, r, A.data, program.b)):
            raise QCQPError("The problem's data hold NaN or infinity. Check its constants and parameters.")
        return program
