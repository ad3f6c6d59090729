"""A CVXPY problem as real rows that are linear in convex columns, and the constraints in other cones."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import compress
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, NonNeg, Zero

from qcqp.frontend.constraints.declared import _marked
from qcqp.frontend.convex.stand_ins import StandIns, nodes_under
from qcqp.frontend.dc.terms import DcTerms
from qcqp.frontend.dc.units import exponential_levels, in_logarithms, variable_units
from qcqp.frontend.expressions.algebra import add, as_polynomial, dense
from qcqp.frontend.expressions.broadcasts import warn_of_outer_sum
from qcqp.frontend.expressions.constants import ParameterWatch
from qcqp.frontend.expressions.polynomials import Polynomial, stack
from qcqp.frontend.labels import constraint_name
from qcqp.frontend.misses import ELEMENTWISE
from qcqp.frontend.refusals import Refusal
from qcqp.frontend.slopes import domain_constraints
from qcqp.runtime.arrays import Indices, Mask, Matrix, Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError
from qcqp.sets import Boolean
from qcqp.sets.base import SetVariable
from qcqp.solvers.ccp.general.units import Scales, within_limits
from qcqp.solvers.ccp.protocol import require_time

_ONLY_QUADRATIC = 'method="ccp" takes only in a quadratic problem'


class _Written(NamedTuple):
    terms: DcTerms
    objective: Polynomial  # minimised
    rows: list[Polynomial]
    owners: list[int]
    is_equality: list[bool]
    cone_members: list[Polynomial]


class Reading:
    """Each of `rows` is `<= 0`, or `== 0` where `is_equality`. The last ones say that Booleans are 0 or 1.

    The scales are guessed from the data, or else are those at the point `focus`.
    """

    def __init__(self, problem: cp.Problem, split: str | None, budget: Budget, focus: Vector | None) -> None:
        self._problem, self._split, self._budget = problem, split, budget
        self._roots = [problem.objective.expr, *(arg for row in problem.constraints for arg in row.args)]
        self.variables = _variables(self._roots)
        self.cones = [
            (i, row) for i, row in enumerate(problem.constraints) if not isinstance(row, ELEMENTWISE)
        ]
        for index, row in self.cones:
            _check_cone(row, constraint_name(index, row.label))
        self.attribute_cones = [v >> 0 for v in self.variables if v.attributes["PSD"]]
        self.attribute_cones += [v << 0 for v in self.variables if v.attributes["NSD"]]
        self.stand_ins = StandIns([], self.variables)
        self.lower, self.upper = self.stand_ins.lower.copy(), self.stand_ins.upper.copy()

        written = self._read(None)
        self.booleans = self._booleans(written.terms)
        self.lower[self.booleans] = np.ceil(np.maximum(self.lower[self.booleans], 0.0))
        self.upper[self.booleans] = np.floor(np.minimum(self.upper[self.booleans], 1.0))
        sums = [written.objective.only(written.objective.key > 0), *written.rows, *written.cone_members]
        self.limits, starts = self._limits(written), written.terms.columns.starts[: len(self.variables) + 1]
        self.unit = within_limits(
            variable_units(written.terms, sums, self.lower, self.upper), self.limits, starts
        )
        levels = exponential_levels(written.terms, list(compress(written.rows, written.is_equality)))
        self.scales = Scales(self.stand_ins, self._roots, starts)
        if focus is not None:
            self.unit, levels = self.scales.at(focus, self.unit)
        self.unit[self.booleans], self.levels = 1.0, self.scales.largest(levels)
        if levels or (self.unit != 1).any():
            written = self._read(self.unit, levels)

        terms, x = written.terms, Polynomial.monomials(self.booleans.shape, self.booleans + 1, affine=True)
        gaps = add([x, -terms.pool.squared_modulus(x)], x.shape) if x.size else x
        sizes = [row.size for row in written.rows] + [x.size]
        self.columns, self.objective = terms.columns, terms.linear(written.objective)
        self.rows = terms.linear(stack([*written.rows, gaps]))
        self.owner: Indices = np.repeat([*written.owners, -1], sizes)
        self.is_equality: Mask = np.repeat([*written.is_equality, False], sizes)
        self.idle_atoms = self._idle_atoms(terms.fractions.pooled)

    def _limits(self, written: _Written) -> Matrix:
        """The lower and the upper bounds, narrowed by the rows that are linear in one scalar."""
        limits = np.array([self.lower, self.upper])
        if written.rows:
            rows = stack(written.rows).merged()
            is_lone = (rows.count(rows.key > 0) == 1)[rows.entry]
            lone = rows.only(is_lone & (rows.key > 0) & (rows.key <= len(self.lower)))
            is_equality = np.repeat(written.is_equality, [row.size for row in written.rows])[lone.entry]
            limit = -rows.constants()[lone.entry] / lone.coef
            np.maximum.at(limits[0], lone.key - 1, np.where(is_equality | (lone.coef < 0), limit, -np.inf))
            np.minimum.at(limits[1], lone.key - 1, np.where(is_equality | (lone.coef > 0), limit, np.inf))
        return np.clip(limits, self.lower, self.upper)

    def _idle_atoms(self, replaced: set[int]) -> list[Any]:
        """Atoms of weight zero whose domains still hold: outside them the user's expressions are NaN."""
        used = self.columns.matrix(stack([self.rows, self.objective]))[1]
        known = {id(node) for node in nodes_under(used)}
        sources = list(enumerate(self.columns.sources))[len(self.variables) :]
        atoms = (source.expression for k, source in sources if k not in replaced)
        return [atom for atom in atoms if id(atom) not in known and domain_constraints([atom])]

    def _read(self, unit: Vector | None, levels: dict[Any, Vector] | None = None) -> _Written:
        terms, goal = DcTerms(self._roots, self.variables, unit, self._split, levels), self._problem.objective
        with _refusals_at("the objective"):
            f = as_polynomial(terms.evaluate(goal.expr)).real.reshaped((1,))
        _check_numbers(f, "the objective")
        written = _Written(terms, -f if isinstance(goal, cp.Maximize) else f, [], [], [], [])
        for index, row in enumerate(self._problem.constraints):
            require_time(self._budget)
            place = constraint_name(index, row.label)
            if isinstance(row, ELEMENTWISE):
                with _refusals_at(place):
                    args = [terms.evaluate(arg) for arg in row.args]
                is_equality = isinstance(row, (Equality, Zero))
                for part in _real_rows(row, args, is_equality):
                    _check_numbers(part, place)
                    written.rows.append(in_logarithms(terms, part) if is_equality else part)
                    written.owners.append(index)
                    written.is_equality.append(is_equality)
            elif unit is None and isinstance(row, (cp.SOC, cp.constraints.PSD)):
                with suppress(Refusal):  # `cone_blocks` words it
                    members = stack([as_polynomial(terms.evaluate(arg)) for arg in row.args])
                    written.cone_members.append(members.with_coef(np.abs(members.coef)).summed(None, ()))
        return written

    def _booleans(self, terms: DcTerms) -> Indices:
        found = []
        for variable in self.variables:
            block, marked = terms.columns.blocks[variable.id], variable.attributes["boolean"]
            is_boolean = np.full(variable.size, marked is True or isinstance(variable, Boolean))
            if not isinstance(marked, bool):
                is_boolean = _marked(variable, "boolean")
            found.append(block.start + np.flatnonzero(is_boolean[block.real_entries]))
        return np.concatenate(found)


@contextmanager
def _refusals_at(place: str) -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        raise refusal.at(place) from None


def _real_rows(row: cp.Constraint, args: list[Any], is_equality: bool) -> list[Polynomial]:
    if len(args) == 2:
        warn_of_outer_sum(row.args, args, row.shape)
        p = add([args[0], -args[1]], row.shape)
    else:
        p = -as_polynomial(args[0]) if isinstance(row, NonNeg) else as_polynomial(args[0])
    if is_equality:
        return [p.real, p.imag] if p.is_complex else [p]
    is_void = p.real.constants() == -np.inf  # such an inequality says nothing
    return [p.real.only(~is_void[p.entry])]


def _check_numbers(p: Polynomial, place: str) -> None:
    if not np.isfinite(dense(p.coef)).all():
        raise QCQPError(
            f"There is NaN or an infinite coefficient in {place}. Replace it with a finite number."
        )


def _check_cone(row: cp.Constraint, place: str) -> None:
    if isinstance(row, cp.FiniteSet):
        raise QCQPError(
            f"There is a FiniteSet in {place}, which {_ONLY_QUADRATIC}. Write it with Boolean variables."
        )
    if not isinstance(row, (cp.SOC, cp.constraints.PSD)) and not row.is_dcp():
        raise QCQPError(
            f"The {type(row).__name__} of {place} has an argument that is not affine. Give the argument a "
            "variable t of its own, with the constraint t == argument."
        )


def _variables(roots: list[Any]) -> list[cp.Variable]:
    leaves = [node for node in nodes_under(roots) if not node.args]
    for parameter in leaves:
        if isinstance(parameter, cp.Parameter):
            ParameterWatch().read(parameter)
    variables = list({leaf.id: leaf for leaf in leaves if isinstance(leaf, cp.Variable)}.values())
    if not variables:
        raise QCQPError("The problem has no variables. Give it an objective or a constraint that holds one.")
    for variable in variables:
        if isinstance(variable, SetVariable) and not isinstance(variable, Boolean):
            raise QCQPError(
                f"The variable {variable.name()} lies in a {type(variable).__name__} set, which "
                f'{_ONLY_QUADRATIC}. Write the set as constraints, or use method="nc-admm".'
            )
        if variable.attributes["integer"] is not False and not isinstance(variable, Boolean):
            raise QCQPError(
                f"The variable {variable.name()} is an integer, which {_ONLY_QUADRATIC}. Write it as a sum "
                "of Boolean variables times powers of two, or make it continuous."
            )
    return variables
