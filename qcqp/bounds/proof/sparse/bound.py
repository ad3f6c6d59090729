"""The bound from one set of multipliers, in memory proportional to the data and to a sparse factor."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qcqp.bounds.proof.assembly import DATA_ERROR, affine_values
from qcqp.bounds.proof.equalities import is_fixed
from qcqp.bounds.proof.lagrangian_bound import WIDEST_BOX, LagrangianBound, sides_of
from qcqp.bounds.proof.repair import divided
from qcqp.bounds.proof.sparse.elimination_plan import Plan, plan_elimination
from qcqp.bounds.proof.sparse.form import (
    SparseForm,
    SquareTerms,
    assemble_sparse,
    products_of_bounds,
    sum_of_squares,
)
from qcqp.bounds.proof.sparse.minimum import dominated_minimum
from qcqp.bounds.proof.sparse.shift_search import ShiftSearch
from qcqp.model.model import Model
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Mask, Sparse, Vector
from qcqp.runtime.budget import Budget

# Squared equalities are added with this curvature, relative to the Lagrangian's. More loses less of the
# bound along them, and more to rounding, which hardly touches a wide square or a fixed variable.
NARROW_PENALTY, WIDE_PENALTY, FIXED_PENALTY = 1e6, 1e9, 1e14
# A proof that takes no longer than this is made even when it is late.
GRACE_SECONDS = 0.02
# Steps along the convex rows that the looser proof tries, if a variable lacks bounds.
LOOSE_STEPS = 4.0 ** np.arange(-6, 5)


@dataclass(frozen=True, eq=False)
class SparseBound(LagrangianBound):
    """Each proof gives a lower bound or -inf, as `prove` does."""

    def by_factorisation(self, slack: float | None) -> float:
        best = -math.inf
        if self._lagrangian is None or not self.kept.any():
            return best
        budget = Budget(max(self.budget.deadline, Budget.of(GRACE_SECONDS).deadline))
        for search in self._searches(budget):
            value, settled = search.run(slack)
            best = max(best, value)
            if settled or budget.expired or (best > -math.inf and search.seconds > GRACE_SECONDS):
                break
        return best

    def by_dominance(self) -> float:
        base, (low, high) = self._lagrangian, self._limits
        if base is None:
            return -math.inf
        best = divided(dominated_minimum(base, low, high), base.weight)
        if best == -math.inf and self._convex:
            for step in LOOSE_STEPS * self._size / (self._convex.row_sizes.max() or 1.0):
                form = base.plus(step, self._convex)
                best = max(best, divided(dominated_minimum(form, low, high), form.weight))
                if self.budget.expired:
                    break
        return best

    def seconds(self) -> float:
        """Of one factorisation with any multipliers that are zero where these are."""
        return self._planned(self._penalised(self._assembled(self.y)), self.budget)[1]

    def _searches(self, budget: Budget) -> Iterator[ShiftSearch]:
        assert self._lagrangian
        base, (low, high) = self._penalised(self._lagrangian), self._limits
        reach = (1 + 4 * UNIT_ROUNDOFF) * np.maximum(-low, high)
        for direction, curvature, price in self._directions(base):
            plan, seconds = self._planned(base.plus(1.0, direction), budget)
            if plan and seconds < math.inf and seconds <= budget.remaining:
                yield ShiftSearch(
                    base, direction, curvature, price, self._size, self._moving, reach, plan, seconds, budget
                )

    def _directions(self, base: SparseForm) -> list[tuple[SparseForm, Vector, float]]:
        """Convex minorants with their diagonals and prices. The cheapest curvature comes first."""
        low, high = self._limits
        boxed = (high - low < WIDEST_BOX) & self._moving
        gain = np.where(boxed, 4 / (high - low) ** 2, 0.0)
        boxes = products_of_bounds(np.where(boxed, low, 0.0), np.where(boxed, high, 0.0), gain)
        forms, convex = [boxes] if boxed.any() else [], self._convex
        if convex:
            forms.append(convex)
            if boxed.any() and (self._moving & ~boxed).any():
                forms.append(convex.plus(convex.row_sizes.max() / gain.max(), boxes))
        if not forms:  # nothing can repair the form, but it may need no repair
            return [(boxes, np.ones(len(gain)), 1.0)]
        priced = []
        for form in forms:
            curvature, origin = form.diagonal, np.zeros(len(gain))
            if form.squares:
                curvature = curvature + form.squares.weight @ form.squares.G.power(2)
            if (curved := curvature > 0).any():
                drop = np.sum(form.half_gradient(origin)[curved] ** 2 / curvature[curved])
                price = abs(form.value(origin) - drop) + form.weight * abs(base.r)
                priced.append((form, np.maximum(curvature, 0.0), float(price) or 1.0))
        return sorted(priced, key=lambda entry: -entry[1][self._moving].min(initial=np.inf) / entry[2])

    def _planned(self, form: SparseForm, budget: Budget) -> tuple[Plan | None, float]:
        plan = _plan_for(self.model, form.off, budget)
        return plan, plan.seconds(1 + (len(form.squares.weight) if form.squares else 0)) if plan else math.inf

    def _penalised(self, form: SparseForm) -> SparseForm:
        """Plus squares that vanish at feasible points, so that it need only be convex among those."""
        rows, A, constant, side = self.equalities
        if self._moving.all() and not len(rows):
            return form
        size = _typical_row(form)
        if not self._moving.all():
            gain = np.where(self._moving, 0.0, FIXED_PENALTY * size)
            width = np.where(self._moving, 0.0, self._limits[1] - self._limits[0])
            form = form.plus(1.0, products_of_bounds(-width, width, gain))
        inside = (abs(A) @ ~self.kept == 0) & (np.diff(A.indptr) > 0)
        if not inside.any():
            return form
        offset, doubt = affine_values(A[inside], (constant - side)[inside], self._frame.centre)
        doubt = doubt + DATA_ERROR * UNIT_ROUNDOFF * (np.abs(constant) + np.abs(side))[inside]
        G = A[inside][:, self._frame.kept]
        squares = SquareTerms(G, offset, doubt, size / (G.power(2) @ np.ones(G.shape[1])))
        weight = squares.weight * np.where(squares.is_wide, WIDE_PENALTY, NARROW_PENALTY)
        return form.plus(1.0, sum_of_squares(squares._replace(weight=weight)))

    def _assembled(self, y: Vector) -> SparseForm:
        return assemble_sparse(self.model.functions, y, sides_of(self.model, y), self._frame, self.box)

    @cached_property
    def _lagrangian(self) -> SparseForm | None:
        return None if self._usable is None else self._assembled(self._usable)

    @cached_property
    def _convex(self) -> SparseForm | None:
        """Rows in one variable say no more than the box does."""
        model = self.model
        if np.isfinite(self._limits).all() and (model.rows.is_affine | model.is_domain_row).all():
            return None
        return None if self._convexifying is None else self._assembled(self._convexifying)

    @cached_property
    def _size(self) -> float:
        return _typical_row(self._lagrangian) if self._lagrangian else 1.0

    @cached_property
    def _limits(self) -> tuple[Vector, Vector]:
        kept, centre = self._frame
        return (self.box.lower - centre)[kept], (self.box.upper - centre)[kept]

    @cached_property
    def _moving(self) -> Mask:
        return ~is_fixed(self.box)[self.kept]


def _typical_row(form: SparseForm) -> float:
    sizes = form.row_sizes + np.abs(form.q)
    return float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else 1.0


def _plan_for(model: Model, graph: Sparse, budget: Budget) -> Plan | None:
    """The model keeps the plan of its latest pattern, since a solver asks for several proofs."""
    plans, key = model.derived(_no_plans), hash((graph.indptr.tobytes(), graph.indices.tobytes()))
    if (plan := plans.get(key)) is None and (plan := plan_elimination(graph, budget)):
        plans.clear()
        plans[key] = plan
    return plan


def _no_plans(_: Model) -> dict[int, Plan]:
    return {}
