"""One branch as a cone program, and its solution by Clarabel."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.bounds.tractable.recognition import Forms
from qcqp.model.model import Model
from qcqp.runtime.arrays import Indices, Sparse, Vector, owners, sum_by
from qcqp.runtime.budget import Budget
from qcqp.subproblems.backends.clarabel import Clarabel
from qcqp.subproblems.backends.terms import Cones
from qcqp.subproblems.fill import factorises_within

# Clarabel's tolerances. The point is only as accurate as the root of this where a cone is active.
ACCURACY = 1e-11
# An interior-point solve takes about as long as this many of QDLDL's factorisations.
FACTORISATIONS = 30


class Outcome(NamedTuple):
    status: Literal["solved", "infeasible", "unbounded"]  # the solver's word, which proves nothing
    x: Vector  # the ray, if unbounded
    z: Vector


@dataclass(frozen=True, eq=False)
class BranchProgram:
    """Minimise `cost @ v + |s[:squares]|²` for `s = lines @ v` and `v = (x, 1)`.

    Then s is zero up to `free`, and the rest lies in second-order cones. A half-line is the smallest.
    """

    cost: Vector
    lines: Sparse
    squares: int
    free: int
    cone_ptr: Indices  # counted from `free`
    constant_size: Vector  # what the rounding error of each line's constant is relative to
    to_rows: Sparse  # takes z to the multipliers of the model's affine and convex rows

    @staticmethod
    def of(model: Model, forms: Forms, sheets: Vector) -> "BranchProgram":
        """`sheets` holds the sign of each negative line. A row whose sign is 0 is left out."""
        m, n, domains = model.m, model.n, model.declared
        limited = sp.vstack([model.rows.linear, sp.eye_array(n)], format="csr")
        affine = np.append(model.rows.is_affine, np.ones(n, bool))
        lo = np.append(model.lo - model.rows.constant, domains.lower)
        hi = np.append(model.hi - model.rows.constant, domains.upper)
        equal = np.append(model.lo == model.hi, domains.lower == domains.upper)
        kinds = [
            np.flatnonzero(affine & kind) for kind in (equal, ~equal & (hi < np.inf), ~equal & (lo > -np.inf))
        ]
        source, sign = np.concatenate(kinds), np.repeat([1.0, 1.0, -1.0], [len(kind) for kind in kinds])
        sides = sp.csr_array(np.where(sign > 0, hi[source], lo[source])[:, None])
        flat = sp.diags_array(sign) @ sp.hstack([-limited[source], sides], format="csr")

        # `|u|² + r <= 0` is the cone `|(c + r/4c, u)| <= c - r/4c`, best balanced if 4c² is about -r.
        split = forms.owner[forms.negative]
        convex = np.setdiff1d(np.flatnonzero(forms.signs[:-1]), split)
        r = forms.rest[convex]
        level = np.abs(r[:, [n]].toarray()[:, 0])
        level = np.where((abs(r[:, :n]).sum(axis=1) > 0) | (level == 0), np.maximum(level, 1.0), level)
        c = np.exp2(np.round(0.5 * np.log2(level)) - 1)
        # If r is 0, the cone `|u| <= 0` has multipliers where the row has none.
        height = c * (abs(r).sum(axis=1) > 0)
        lift = sp.csr_array((height, (np.arange(len(c)), np.full(len(c), n))), r.shape)
        r = sp.diags_array(0.25 / c) @ r
        gain = np.ones(len(forms.owner))
        gain[forms.negative] = sheets
        kept = np.flatnonzero((forms.owner < m) & ~np.isin(forms.owner, split[sheets == 0]))
        owner = np.concatenate([convex, convex, forms.owner[kept]])
        order = np.argsort(owner, kind="stable")
        curved = sp.vstack([lift - r, lift + r, sp.diags_array(gain[kept]) @ forms.lines[kept]], format="csr")

        objective = forms.lines[np.flatnonzero(forms.owner == m)]
        lines = sp.vstack([objective, flat, curved[order]], format="csr")
        squares, first = objective.shape[0], objective.shape[0] + len(source)
        pair = first + np.argsort(order)[: 2 * len(c)]
        size = np.abs(lines[:, [n]].toarray()[:, 0])
        size[pair] += 2 * np.tile(height, 2)
        widths = np.append(np.ones(len(source) - len(kinds[0]), int), np.unique(owner, return_counts=True)[1])
        places = np.concatenate([source, convex, convex]), np.append(np.arange(squares, first), pair)
        gain = 0.25 * forms.signs[convex] / c
        to_rows = sp.csr_array((np.concatenate([sign, gain, -gain]), places), (m + n, len(size)))[:m]
        cost, free = forms.rest[[m]].toarray()[0], squares + len(kinds[0])
        return BranchProgram(cost, lines, squares, free, np.append(0, np.cumsum(widths)), size, to_rows)

    @property
    def heads(self) -> Indices:
        return self.free + self.cone_ptr[:-1]

    @cached_property
    def cone_of(self) -> Indices:
        return owners(self.cone_ptr)

    def tail_norms(self, z: Vector) -> Vector:
        squared = z**2
        squared[self.heads] = 0.0
        return np.sqrt(sum_by(self.cone_of, squared[self.free :], len(self.heads)))

    def fits(self, budget: Budget) -> bool:
        """Whether the factorisations, which cannot be interrupted, would end in time."""
        if budget.remaining == np.inf:
            return True
        A = self.lines[:, :-1]
        system = sp.block_array(
            [[sp.eye_array(A.shape[1]), A.T], [None, sp.eye_array(A.shape[0])]], format="csc"
        )
        return factorises_within(system, budget.remaining / FACTORISATIONS, budget)

    def solve(self, budget: Budget, cost: Vector | None = None) -> Outcome | None:
        """The squares get a variable each, so that their Gram matrix is never formed."""
        k, n, widths = self.squares, len(self.cost) - 1, np.diff(self.cone_ptr)
        A = sp.hstack([-self.lines[:, :n], sp.eye_array(self.lines.shape[0], k)], format="csc")
        P = sp.csc_array((np.full(k, 2.0), (n + np.arange(k), n + np.arange(k))), (n + k, n + k))
        q = np.append((self.cost if cost is None else cost)[:n], np.zeros(k))
        cones = Cones(self.free, int((widths == 1).sum()), tuple(widths[widths > 1].tolist()))
        # Only a lone negative square gives a half-line among the cones, so the lines are rarely reordered.
        order = np.append(
            np.arange(self.free), self.free + np.argsort(widths[self.cone_of] > 1, kind="stable")
        )
        b = self.lines[:, [n]].toarray()[:, 0]
        if budget.expired:
            return None
        tolerances = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], ACCURACY)
        outcome, x, z, *_ = Clarabel(P, q, A[order], b[order], cones, **tolerances).solve(budget)
        if outcome == "broken":
            return None
        status = outcome if outcome == "infeasible" or outcome == "unbounded" else "solved"
        return Outcome(status, x[:n], z[np.argsort(order)])
