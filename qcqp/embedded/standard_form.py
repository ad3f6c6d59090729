"""A CVXPY problem as fixed P, A and domains, with q and b affine in its parameters.

Each parameter is parsed as one more variable. The objective is then a quadratic in both, whose mixed
block is the map to q, and the rows' columns for the parameters are the map to b.
"""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from qcqp.embedded.epigraphs import Epigraphs, has_pieces
from qcqp.embedded.parameter_roles import check_parameters, refusal
from qcqp.frontend.expressions.constants import stored_value
from qcqp.frontend.labels import constraint_name
from qcqp.frontend.parsing import parse
from qcqp.model.domains import Domains
from qcqp.model.model import Model
from qcqp.model.single_variable_rows import absorb
from qcqp.runtime.arrays import Indices, Mask, Sparse, Vector
from qcqp.runtime.errors import QCQPError

# Above this share of nonzeros, a dense product is the faster.
DENSE_SHARE = 0.25


class StandardForm:
    """A `point` holds the parser's variables, the parameters among them. The solver's x holds the
    unknowns of a point, then one slack for each inequality.
    """

    def __init__(self, problem: cp.Problem) -> None:
        bounded, limits = _without_parametric_bounds(problem.variables())
        constraints = problem.constraints + limits
        parameters = cp.Problem(problem.objective, constraints).parameters()
        stand_ins = {p.id: cp.Variable(p.shape, p.name(), complex=p.is_complex()) for p in parameters}
        plain = _plain_problem(problem.objective, constraints, stand_ins | bounded)
        model, layout, _, duals, _ = parse(plain)

        self._parameters = [(p, layout.block(stand_ins[p.id])) for p in parameters]
        self._variables = [(v, layout.block(bounded.get(v.id, v))) for v in problem.variables()]
        is_known = np.zeros(model.n, bool)
        for parameter, block in self._parameters:
            span = slice(block.start, block.start + block.length)
            is_known[span] = True
            if np.isfinite(model.declared.lower[span]).any():
                raise refusal([parameter.name()], "a FiniteSet")
        self._known, self._unknown = np.flatnonzero(is_known), np.flatnonzero(~is_known)

        domains, kept = _domains_and_rows(model, is_known)
        self._set_rows(model, kept, domains.take(self._unknown))
        self._set_objective(model)

        # Rows on new variables may be slack or broken where the user's own constraint is not.
        self.piecewise = [c for c in constraints if has_pieces(c)]
        is_own = [not has_pieces(c) for c in constraints]
        is_own += [False] * (len(plain.constraints) - len(constraints))
        owner = np.searchsorted(duals.entries.starts, duals.source[kept], side="right") - 1
        judged = kept[np.array([*is_own, True])[np.minimum(owner, len(is_own))]]  # sets' rows come last
        self._judged, self._wording = _compact(model.rows.linear[judged]), model.wording
        self._sides = np.array([model.lo[judged], model.hi[judged]]) - model.rows.constant[judged]

    def read_parameters(self) -> Vector:
        """A point that holds the parameters' values, and zeros for the unknowns."""
        point = np.zeros(len(self._known) + len(self._unknown))
        for parameter, block in self._parameters:
            value = stored_value(parameter)
            if value is None:
                raise QCQPError(f"The parameter {parameter.name()} has no value. Set its .value first.")
            value = value.toarray() if sp.issparse(value) else value
            if not np.isfinite(value).all():
                raise QCQPError(f"The parameter {parameter.name()} holds NaN or infinity. Make it finite.")
            block.store(value, point)
        return point

    def q_and_b(self, point: Vector) -> tuple[Vector, Vector]:
        known = point[self._known]
        return self._q + self._to_q @ known, self._b + self._to_b @ known

    def write(self, x: Vector, point: Vector) -> Vector:
        """Put the solver's x into the point and the variables, and return their entries, column-major."""
        point[self._unknown] = x[: len(self._unknown)]
        values = [block.value_in(point) for _, block in self._variables]
        for (variable, _), value in zip(self._variables, values):
            variable.save_value(value)
        return np.concatenate([value.ravel("F") for value in values])

    def violation(self, point: Vector) -> float:
        """The most by which a written point misses a constraint, as the user wrote it."""
        rows = self._judged @ self._wording.complete(point)  # a FiniteSet is missed by its nearest member
        misses = [self._sides[0] - rows, rows - self._sides[1], *(c.violation() for c in self.piecewise)]
        return float(np.max([np.max(miss, initial=0.0) for miss in misses]))

    def _set_rows(self, model: Model, kept: Indices, domains: Domains) -> None:
        # A row of parameters alone is judged, but no x can help it.
        kept = kept[np.diff(model.rows.linear[kept][:, self._unknown].indptr) > 0]
        rows, lo, hi = model.rows.linear[kept], model.lo[kept], model.hi[kept]
        loose, has_top = np.flatnonzero(lo < hi), np.isfinite(hi)
        signs = np.where(has_top[loose], 1.0, -1.0)
        slacks = sp.csr_array((signs, (loose, np.arange(len(loose)))), (len(kept), len(loose)))
        self.A = _compact(sp.hstack([rows[:, self._unknown], slacks], format="csr"))
        self._b = np.where(has_top, hi, lo) - model.rows.constant[kept]
        self._to_b = _compact(-rows[:, self._known])
        self.domains = Domains(
            np.append(domains.piece_ptr, domains.piece_ptr[-1] + 1 + np.arange(len(loose))),
            np.append(domains.piece_lo, np.zeros(len(loose))),
            np.append(domains.piece_hi, (hi - lo)[loose]),
            np.append(domains.integer, np.zeros(len(loose), bool)),
        )

    def _set_objective(self, model: Model) -> None:
        half, linear, _ = model.objective.form(np.ones(1))
        n, slopes = self.domains.n, 2 * half[self._unknown]
        slopes.resize((n, model.n))
        P = slopes[:, self._unknown]
        P.resize((n, n))
        self.P, self._to_q = _compact(P), _compact(slopes[:, self._known])
        self._q = np.pad(linear[self._unknown], (0, n - len(self._unknown)))


def _without_parametric_bounds(variables: list[cp.Variable]) -> tuple[dict[int, Any], list[cp.Constraint]]:
    """A stand-in for each variable whose `bounds` hold parameters, and those bounds as constraints."""
    stand_ins, limits = {}, []
    for variable in variables:
        bounds = list(variable.bounds or ())
        moving = [i for i, end in enumerate(bounds) if isinstance(end, cp.Expression) and end.parameters()]
        for i in moving:
            limits.append(variable <= bounds[i] if i else variable >= bounds[i])
            bounds[i] = None
        if moving:
            attributes = variable.attributes | {"bounds": bounds}
            stand_ins[variable.id] = cp.Variable(variable.shape, variable.name(), **attributes)
    return stand_ins, limits


def _plain_problem(objective: Any, constraints: list[Any], stand_ins: dict[int, Any]) -> cp.Problem:
    """The problem with no parameters or piecewise-linear terms. Its constraints keep their places."""
    check_parameters(objective.expr, 2, "the objective")
    for index, constraint in enumerate(constraints):
        place = constraint_name(index, constraint.label)
        if isinstance(constraint, cp.FiniteSet) and (moving := constraint.args[1].parameters()):
            raise refusal([p.name() for p in moving], f"the values of {place}")
        for side in constraint.args:
            check_parameters(side, 1, place)

    epigraphs = Epigraphs(stand_ins)
    objective, copies = epigraphs.objective(objective), [epigraphs.constraint(c) for c in constraints]
    for copy, constraint in zip(copies, constraints):
        copy.label = constraint.label
    plain = cp.Problem(objective, copies + epigraphs.constraints)
    if hidden := plain.parameters():  # such as an exponent, which is no argument of its atom
        raise refusal([p.name() for p in hidden], "the problem")
    return plain


def _domains_and_rows(model: Model, is_known: Mask) -> tuple[Domains, Indices]:
    """The domains once rows of one unknown are absorbed, and the rows that remain, all linear."""
    fixed = np.flatnonzero(model.rows.support @ is_known.astype(float) == 0)
    domains, absorbed = absorb(model.declared, model.rows.take(fixed), model.lo[fixed], model.hi[fixed])
    remains = np.isfinite(model.lo) | np.isfinite(model.hi)
    remains[fixed[absorbed]] = False
    curved = np.flatnonzero(remains & ~model.rows.is_affine)
    if len(curved):
        raise QCQPError(
            f"EmbeddedQP takes only linear constraints and sets of single variables, and "
            f"{model.row_names[curved[0]]} is neither. For quadratic constraints, use qcqp.QCQP."
        )
    return domains, np.flatnonzero(remains)


def _compact(matrix: Sparse) -> Any:
    return matrix.toarray() if matrix.nnz > DENSE_SHARE * np.prod(matrix.shape) else matrix
