"""A QCQP as a difference-of-convex problem, and its convex subproblem at a point."""

import numpy as np

from qcqp.improve.convex_concave.domain_penalty import DomainPenalty
from qcqp.improve.convex_concave.penalty_loop import Iterate
from qcqp.improve.convex_concave.row_evaluator import RowEvaluator
from qcqp.improve.convex_concave.working_set import MISSED, rows_abound
from qcqp.model.model import Model
from qcqp.runtime.arrays import Indices, Sparse, Vector, gather, owners, pointers, sum_by
from qcqp.runtime.csr import rows_of, stacked, unchecked_csr
from qcqp.subproblems.splits import Split
from qcqp.subproblems.steps.form import StepData, StepShape

# In a scaled model a bound beyond this means no limit, and would only cost the solver its accuracy.
FAR_BOUND = 1e8
# Implied bounds closer together than this would leave the subproblem's solver no interior.
THIN_BOX = 1e-3
# The share of its distance from the middle that a variable with a bowl keeps at the start. Less lets the
# objective turn the point further before it reaches a vertex; more keeps more of the start.
KEPT_OFFSET = 0.1
# An anchor that misses a soft side by more than this is many steps from the end, so a rough step will do.
FAR_FROM_FEASIBLE = 1e-3


class SplitProblem:
    """A working model whose rows are taken side by side, as `sign * (f(x) - limit) <= 0`.

    Sides with a concave part are soft. Convex sides, affine equalities and the domains' hulls are hard.
    The penalised constraints are the soft sides and then the nonconvex domains. For each two-valued
    variable the objective gains a bowl `t (x - lower)(x - upper)`, which is zero on the domain.

    `soft_convex` makes all sides soft, with two for an affine equality. `hard` makes all sides hard.
    """

    def __init__(self, model: Model, split: Split, soft_convex: bool = False, hard: bool = False) -> None:
        self.model, self.split, self.domains = model, split, DomainPenalty(model.domains)
        m = model.m
        concave, convex = split.has_sign(-1, m + 1)[:m], split.has_sign(1, m + 1)[:m]
        equality = (model.lo == model.hi) & ~concave & ~convex & (hard or not soft_convex)
        above, below = np.isfinite(model.hi) & ~equality, np.isfinite(model.lo) & ~equality
        groups = [above & concave, below & convex, above & ~concave, below & ~convex, equality]
        counts = [int(group.sum()) for group in groups]
        self.row = np.concatenate([np.flatnonzero(group) for group in groups])
        self.sign = np.repeat([1.0, -1.0, 1.0, -1.0, 1.0], counts)
        self.limit = np.where(self.sign > 0, model.hi[self.row], model.lo[self.row])
        nonconvex, self.inequalities = sum(counts[:2]), sum(counts[:4])
        self.soft = 0 if hard else self.inequalities if soft_convex else nonconvex
        # Cutting planes may leave out this many first sides. A few convex ones stay: they hold the step in.
        few_convex = nonconvex > 0 and not rows_abound(model.n, self.inequalities - nonconvex)
        self.optional = nonconvex if few_convex else self.inequalities
        self.soft_rows = self.row[: self.soft]

        self.lower, self.upper = self._bounds()
        self._bowl = self._concavity_of_two_valued()
        self._fixed = np.flatnonzero(self.lower == self.upper)
        self._fixed_slopes = np.ones(len(self._fixed))
        support = model.functions.support
        self._objective_variables = support.indices[support.indptr[-2] :]
        self._widths = np.diff(support.indptr)[self.row]
        self.evaluator, self.shape = RowEvaluator(model.functions), self._shape()
        ptr, squares = gather(pointers(split.row, m + 1), self.soft_rows)
        self._curvatures = unchecked_csr(np.abs(split.weight[squares]), squares, ptr, len(split.weight))

    def first_anchor(self, x: Vector) -> Vector:
        """x within the bounds, and off the vertices from which a concave objective would never move it."""
        anchor, bowled = np.clip(x, self.lower, self.upper), self.domains.two_valued[self._bowl > 0]
        middle = 0.5 * (self.lower[bowled] + self.upper[bowled])
        anchor[bowled] = middle + KEPT_OFFSET * (anchor[bowled] - middle)
        return anchor

    def side_values(self, values: Vector) -> Vector:
        """From the values of all functions."""
        return self.sign * (values[self.row] - self.limit)

    def meets_hard_sides(self, values: Vector) -> bool:
        sides = self.side_values(values)
        excess = np.append(sides[self.soft :], -sides[self.inequalities :])
        return bool(excess.max(initial=0.0) <= 10 * MISSED)

    def measure(self, x: Vector, values: Vector | None = None) -> Iterate:
        values = self.evaluator.values(x) if values is None else values
        excess = np.maximum(self.side_values(values)[: self.soft], 0.0)
        objective = values[-1] - self.model.objective.constant[0]
        if not len(self.domains.variables):
            return Iterate(x, float(objective), excess)
        gaps = self.domains.values(x)
        objective -= self._bowl @ gaps[: len(self._bowl)]
        return Iterate(x, float(objective), np.concatenate([excess, gaps]))

    def linearisation_error(self, step: Vector) -> Vector:
        errors = np.zeros(self.soft + len(self.domains.variables))
        if self.soft:
            errors[: self.soft] = self._curvatures @ (self.split.factors @ step) ** 2
        return errors

    def subproblem(self, anchor: Vector, tau: Vector, side_values: Vector, sides: Indices) -> StepData:
        """The objective and these sorted sides become their tangents at the anchor plus `dᵀP₊d`."""
        domains, widths = self.domains, self._widths[sides]
        slopes = self.evaluator.slopes(anchor, np.concatenate([self.row[sides], [self.model.m]]))
        entries, hinged = len(slopes) - len(self._objective_variables), self.soft + len(domains.two_valued)
        two_tau, hinge_tau = tau[self.soft : hinged], tau[hinged:]
        gradient = np.zeros(len(anchor))
        gradient[self._objective_variables] = slopes[entries:]
        if len(two_tau):
            gradient[domains.two_valued] += (two_tau - self._bowl) * domains.two_valued_slopes(anchor)
        hinge_values, hinge_slopes = domains.hinges(anchor)
        side_slopes = self.sign[sides].repeat(widths) * slopes[:entries]
        lower, upper = self.lower - anchor, self.upper - anchor
        return StepData(
            gradient,
            np.concatenate([hinge_values, side_values[sides], -lower[self._fixed]]),
            np.concatenate([hinge_slopes, side_slopes, self._fixed_slopes]),
            np.concatenate([hinge_tau, hinge_tau, tau[sides[sides < self.soft]]]),
            lower[self.shape.has_lower],
            upper[self.shape.has_upper],
            is_rough=bool(side_values[: self.soft].max(initial=0.0) > FAR_FROM_FEASIBLE),
        )

    def step_rows(self, sides: Indices) -> Indices:
        """The rows of `shape` that a subproblem with these sides has."""
        hinges = 2 * len(self.domains.hinged)
        return np.concatenate(
            [np.arange(hinges), hinges + sides, np.arange(hinges + len(self.row), self.shape.m)]
        )

    def convex_squares(self, rows: Indices, signs: Vector) -> tuple[Sparse, Indices]:
        """The factors F with `P₊ = FᵀF` for each `sign * row`, and the position in `rows` of each."""
        ptr, squares = gather(pointers(self.split.row, self.model.m + 1), rows)
        owner = owners(ptr)
        weight = signs[owner] * self.split.weight[squares]
        kept = weight > 0
        factors = rows_of(self.split.factors, squares[kept])
        factors.data *= np.sqrt(weight[kept])[owners(factors.indptr)]
        return factors, owner[kept]

    def _bounds(self) -> tuple[Vector, Vector]:
        """The domains' hulls. Soft rows hold nothing in, so where there are any, implied bounds are used."""
        domains, box = self.model.domains, self.model.box
        lower, upper = np.maximum(domains.lower, box.lower), np.minimum(domains.upper, box.upper)
        implied = (upper - lower > THIN_BOX) & domains.is_interval & (self.soft > 0)
        return np.where(implied, lower, domains.lower), np.where(implied, upper, domains.upper)

    def _concavity_of_two_valued(self) -> Vector:
        """The diagonal of the objective's P₋. Left in, it would make nearly every vertex a fixed point."""
        if not len(self.domains.two_valued):
            return np.zeros(0)
        F = self.convex_squares(np.array([self.model.m]), -np.ones(1))[0]
        return sum_by(F.indices, F.data**2, self.model.n)[self.domains.two_valued]

    def _shape(self) -> StepShape:
        """The subproblem's rows: the domains' hinges, the sides, and the fixed variables."""
        model, hinges = self.model, np.tile(self.domains.hinged, 2)
        support, widths = model.functions.support, self._widths
        columns = np.concatenate([hinges, support.indices[gather(support.indptr, self.row)[1]], self._fixed])
        ptr = np.cumsum(np.concatenate([[0], np.ones_like(hinges), widths, np.ones_like(self._fixed)]))
        factors, side = self.convex_squares(self.row, self.sign)
        movable = self.lower < self.upper
        objective = self.convex_squares(np.array([model.m]), np.ones(1))[0]
        used = np.flatnonzero(self._bowl)
        entries = (np.sqrt(self._bowl[used]), self.domains.two_valued[used], np.arange(len(used) + 1))
        return StepShape(
            objective_factors=stacked([objective, unchecked_csr(*entries, model.n)]),
            factors=factors,
            factor_row=len(hinges) + side,
            pattern=unchecked_csr(np.ones(len(columns)), columns, ptr, model.n),
            soft=len(hinges) + self.soft,
            inequalities=len(hinges) + self.inequalities,
            has_lower=np.flatnonzero(movable & (self.lower > -FAR_BOUND)),
            has_upper=np.flatnonzero(movable & (self.upper < FAR_BOUND)),
        )
