"""A relaxation that is linear in the lifted entries but for some cones, as it gains and loses cuts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.bounds.lifted.tightening import Added
from qcqp.bounds.outer.entries import Entries, Linear
from qcqp.model.model import Model
from qcqp.model.propagation import Box
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Mask, Sparse, Vector, max_by, owners
from qcqp.runtime.budget import Budget
from qcqp.subproblems.backends.highs import LinearProgram, Refused
from qcqp.subproblems.backends.terms import Answer, Outcome
from qcqp.subproblems.conic.small_cones import solve_cone_program

# The solvers' feasibility tolerance, well below any cut's violation.
FEASIBLE = 1e-9
# A cut is dropped once it has been slack, by this much, in this many solves in a row.
SLACK, IDLE_SOLVES = 1e-5, 2
# A limit beyond this, in scaled units, would only upset the solver.
FAR_LIMIT = 1e14
# An interior-point iteration costs about as much as this many simplex iterations on the same matrix.
INTERIOR_COST = 100
# A simplex iteration on a large sparse matrix touches only some of it: about this many coefficients.
TOUCHED = 200_000
# Seconds for each coefficient before HiGHS first looks at the clock.
START_SECONDS = 5e-7


@dataclass(frozen=True, eq=False)
class Rows:
    """`lo <= functions <= hi`, and the same in terms of z. The model's rows come first, and then the cuts."""

    functions: Quadratics
    linear: Linear
    lo: Vector
    hi: Vector
    is_square: Mask  # cuts that only say that the lifted matrix is PSD

    @cached_property
    def gain(self) -> Vector:
        """What brings each row's largest coefficient to 1."""
        A = self.linear.A
        largest = max_by(owners(A.indptr), np.abs(A.data) * (A.indices > 0), A.shape[0])
        return 1 / np.where(largest > 0, largest, 1.0)

    def for_solver(self, first: int = 0) -> tuple[Sparse, Vector, Vector]:
        """From row `first` on: scaled, and with the constants moved to the sides."""
        A, gain = self.linear.A[first:], self.gain[first:]
        constant = A[:, [0]].toarray()[:, 0]
        A = sp.csr_array((A.data * gain[owners(A.indptr)] * (A.indices > 0), A.indices, A.indptr), A.shape)
        A.eliminate_zeros()
        return A, *_near((self.lo[first:] - constant) * gain, (self.hi[first:] - constant) * gain)


class Solution(NamedTuple):
    """One solve, with the rows and the cones that it had."""

    outcome: Outcome
    z: Vector  # a ray if unbounded, and then z[0] is 0
    value: float  # -inf unless solved
    rows: Rows
    y: Vector
    cones: Linear
    cone_y: Vector
    is_firm: bool = False  # a ray that is not is still worth cutting


class Program:
    """`limits` bound x in the relaxation. If `is_tight`, they bound the products too."""

    def __init__(self, model: Model, unused: Mask, limits: Box, is_tight: bool, has_cones: bool) -> None:
        self.model, self.limits, self.is_tight, self.has_cones = model, limits, is_tight, has_cones
        self.entries = Entries(model.n)
        self.objective = self.entries.linearised(model.objective)
        lo, hi = np.where(unused, -np.inf, model.lo), np.where(unused, np.inf, model.hi)
        self.rows = Rows(model.rows, self.entries.linearised(model.rows), lo, hi, np.zeros(model.m, bool))
        self.cones = self.objective.take(np.zeros(0, np.int64))
        self.work = 0.0  # iterations times nonzeros
        self._idle, self._cone_idle = np.full(model.m, -np.inf), np.zeros(0)
        self._spare, self._simplex = 0.0, _simplex()

    @property
    def nonzeros(self) -> int:
        return int(self.rows.linear.A.nnz + self.cones.A.nnz + len(self.entries))

    def add(self, cuts: Added, is_square: bool = False, lasting: bool = False) -> None:
        old, count, linear = self.rows, len(cuts.lo), self.entries.linearised(cuts.rows)
        self.rows = Rows(
            Quadratics.stack([old.functions, cuts.rows]),
            Linear.stack([old.linear, linear], len(self.entries)),
            np.append(old.lo, cuts.lo),
            np.append(old.hi, cuts.hi),
            np.append(old.is_square, np.full(count, is_square)),
        )
        self._idle = np.append(self._idle, np.full(count, -np.inf if lasting else 0.0))

    def add_cones(self, U: Sparse, V: Sparse, lasting: bool = False) -> None:
        self.cones = Linear.stack([self.cones, self.entries.cones(U, V)], len(self.entries))
        self._cone_idle = np.append(self._cone_idle, np.full(U.shape[0], -np.inf if lasting else 0.0))

    def drop_idle(self) -> None:
        """Call this between a solve and the next cuts."""
        rows, kept = self.rows, np.flatnonzero(self._idle < IDLE_SOLVES)
        if len(kept) < len(self._idle):
            if not self.has_cones:
                self._simplex.drop_rows(np.flatnonzero(self._idle >= IDLE_SOLVES))
            functions, linear = rows.functions.take(kept), rows.linear.take(kept)
            self.rows = Rows(functions, linear, rows.lo[kept], rows.hi[kept], rows.is_square[kept])
            self._idle = self._idle[kept]
        stays = self._cone_idle < IDLE_SOLVES
        if not stays.all():
            self.cones = self.cones.take(np.flatnonzero(np.repeat(stays, 3)))
            self._cone_idle = self._cone_idle[stays]

    def spare_curvature(self, amount: float) -> None:
        """Take this much from the objective's diagonal, so that the multipliers have it to spare."""
        self._spare = amount
        self._simplex.set_cost(self._cost()[: self._simplex.shape[1]])

    def solve(self, budget: Budget, max_work: float = np.inf) -> Solution:
        width = len(self.entries)
        if self.rows.linear.A.shape[1] < width:
            self.rows = replace(self.rows, linear=Linear.stack([self.rows.linear], width))
        self.cones, self.objective = (Linear.stack([part], width) for part in (self.cones, self.objective))
        rows, m = self.rows, len(self.rows.lo)
        if budget.remaining < START_SECONDS * self.nonzeros:
            answer = Answer("stopped", np.zeros(width), np.zeros(m + self.cones.A.shape[0]), 0)
        else:
            answer = self._by_interior_point(budget) if self.has_cones else self._by_simplex(budget, max_work)
        self.work += answer.iterations * self._iteration_work
        z, value = np.append(float(answer.outcome != "unbounded"), answer.x[1:]), -np.inf
        if answer.outcome == "solved":
            value = float((self.objective.A @ z)[0])
            self._age(z)
        y, cone_y = answer.y[:m] * rows.gain, answer.y[m:]
        return Solution(answer.outcome, z, value, rows, y, self.cones, cone_y, answer.is_firm)

    @property
    def _iteration_work(self) -> int:
        return INTERIOR_COST * self.nonzeros if self.has_cones else min(self.nonzeros, TOUCHED)

    def _by_simplex(self, budget: Budget, max_work: float) -> Answer:
        (m, n), (lower, upper) = self._simplex.shape, self._bounds()
        try:
            self._simplex.add_columns(self._cost()[n:], lower[n:], upper[n:])
            self._simplex.add_rows(*self.rows.for_solver(m))
        except Refused:
            return Answer("failed", np.zeros(len(lower)), np.zeros(len(self.rows.lo)), 0)
        return self._simplex.solve(budget, max(0.0, max_work - self.work) / self._iteration_work)

    def _by_interior_point(self, budget: Budget) -> Answer:
        (A, lo, hi), (lower, upper), C = self.rows.for_solver(), self._bounds(), self.cones.A
        A = sp.vstack([A, sp.eye_array(len(lower))], format="csr")[:, 1:]
        sides = np.append(lo, np.append(-np.inf, lower[1:])), np.append(hi, np.append(np.inf, upper[1:]))
        answer = solve_cone_program(self._cost()[1:], A, *sides, C[:, 1:], C[:, [0]].toarray()[:, 0], budget)
        return answer._replace(x=np.append(1.0, answer.x), y=np.delete(answer.y, slice(len(lo), A.shape[0])))

    def _cost(self) -> Vector:
        cost, A = -self._spare * (self.entries.left == self.entries.right), self.objective.A
        cost[A.indices] += A.data
        cost[0] = 0.0
        return cost

    def _bounds(self) -> tuple[Vector, Vector]:
        entries = self.entries
        lower, upper, _ = entries.box(self.limits.lower, self.limits.upper)
        if not self.is_tight:
            lower[entries.order :] = np.where(entries.left == entries.right, 0.0, -np.inf)[entries.order :]
            upper[entries.order :] = np.inf
        return _near(lower, upper)

    def _age(self, z: Vector) -> None:
        rows, values = self.rows, self.rows.linear.A @ z
        is_slack = np.minimum(values - rows.lo, rows.hi - values) * rows.gain > SLACK
        self._idle = np.where(is_slack, self._idle + 1, np.minimum(self._idle, 0.0))
        p, q, r = (self.cones.A @ z).reshape(-1, 3).T
        is_slack = p - np.hypot(q, r) > SLACK
        self._cone_idle = np.where(is_slack, self._cone_idle + 1, np.minimum(self._cone_idle, 0.0))


def _simplex() -> LinearProgram:
    return LinearProgram(primal_feasibility_tolerance=FEASIBLE, dual_feasibility_tolerance=FEASIBLE)


def _near(lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    return np.where(np.abs(lower) < FAR_LIMIT, lower, -np.inf), np.where(
        np.abs(upper) < FAR_LIMIT, upper, np.inf
    )
