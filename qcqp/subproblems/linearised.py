"""The linear subproblems of one model: relaxations within a box, and descents with the integers fixed."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from qcqp.model.milp.bilinear import Leeway, bilinear_form
from qcqp.model.milp.covers import find_cover, opposite_cover
from qcqp.model.milp.envelopes import envelope_program
from qcqp.model.milp.implications import find_implications
from qcqp.model.milp.neighbourhoods import by_closeness
from qcqp.model.milp.programs import Program
from qcqp.model.model import Model
from qcqp.model.propagation import Box
from qcqp.runtime.arrays import Indices, Mask, Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.subproblems.backends.milp import solve_milp
from qcqp.subproblems.restoration import restore_feasibility
from qcqp.subproblems.successive_lp import SuccessiveLp, ranges

# Beyond this many products the programs take too long to build, let alone to solve.
MOST_PRODUCTS = 50_000
# An unbounded factor is kept within this many times its size. Wider envelopes hold more, and say less.
REACH = 10.0
# In scaled units, no point goes further than this. Beyond it, rounding error swamps the rows.
FURTHEST = 1e6
# In scaled units, a descent that ends with less violation than this is worth a Newton projection.
RESTORABLE = 1e-3
# Counted work, in seconds: propagating or building a program, and each nonzero of the model in that.
BUILD_COST, NONZERO_COST = 2e-3, 3e-7


class Covers(NamedTuple):
    """Named after blending, where each product is a quality times a flow."""

    smallest: Mask
    qualities: Mask  # prefers variables that only products tie to the rest, which are the least harm to fix
    flows: Mask  # shares little with that


class Freedom(NamedTuple):
    """What a neighbourhood lets the cover do. With all of it fixed the program is exact, but narrow."""

    share: float  # this part of the cover, nearest to the free integers, moves freely within envelopes
    radius: float  # the rest moves by at most this share of its range
    tangents: bool = False  # whether the rest's products become tangents: smaller, but no relaxation
    light: bool = False  # whether to drop the rows that tie qualities to their products: half the size


class Linearised:
    """Read-only, so workers share it: get it from `model.derived(Linearised)`. Points carry their digits."""

    def __init__(self, model: Model) -> None:
        self.working = model.working
        self.form = form = bilinear_form(self.working)
        self.in_rows: Mask = np.bincount(form.weights[:-1].indices, minlength=len(form.left)) > 0
        lower, upper, _ = form.box
        self._lower = np.where(np.isinf(lower), np.minimum(upper, 0.0) - FURTHEST, lower)
        self._upper = np.where(np.isinf(upper), np.maximum(lower, 0.0) + FURTHEST, upper)
        self._implications = find_implications(form)

    @cached_property
    def covers(self) -> Covers:
        """Of the products that have no binary factor."""
        form, price = self.form, np.ones(self.form.n)
        left, right = form.left[form.is_inexact], form.right[form.is_inexact]
        plain = find_cover(left, right, price)
        price[self._only_factors] = 1 / form.n
        qualities = find_cover(left, right, price)
        flows = opposite_cover(left, right, qualities)
        return Covers(min(plain, qualities, flows, key=np.count_nonzero), qualities, flows)

    @cached_property
    def _only_factors(self) -> Indices:
        """Continuous variables that occur only in products and in rows of two variables, as qualities do."""
        f = self.form.functions
        counts = np.diff(f.support.indptr) > 2
        counts[-1] = True
        return np.flatnonzero(f.is_nonlinear_variable & ~self.form.integer & (counts @ abs(f.linear) == 0))

    def inside(self, x: Vector) -> Vector:
        """A point of the working model as one of the form, within its box."""
        return np.clip(self.form.extended(self.working.domains.project(x)), self._lower, self._upper)

    def fixing(self, x: Vector, fixed: Mask, leeway: Leeway, within: Box | None = None) -> Box:
        lower, upper, _ = within or self.form.box
        self._charge()
        return self.form.narrowed(np.where(fixed, x, lower), np.where(fixed, x, upper), leeway)

    def relaxation(
        self, box: Box, x: Vector, wanted: Mask, leeway: Leeway = "none", penalty: float = 0.0
    ) -> Program:
        """`wanted` products get envelopes, and the others their tangents at x."""
        form, x = self.form, np.clip(x, box.lower, box.upper)
        reach = np.where(form.functions.is_nonlinear_variable, np.ceil(REACH * (1 + np.abs(x))), np.inf)
        lower = np.where(np.isinf(box.lower), x - reach, box.lower)
        upper = np.where(np.isinf(box.upper), x + reach, box.upper)
        enveloped = (lower < upper)[form.left] & (lower < upper)[form.right] & wanted
        self._charge()
        program = envelope_program(form, self._implications, Box(lower, upper), x, enveloped)
        return program.softened(np.flatnonzero(form.soft_rows(leeway)), penalty).pruned()

    def neighbourhood(
        self, x: Vector, free: Mask, freedom: Freedom, leeway: Leeway, penalty: float, rng: Generator
    ) -> Program:
        """The program around x in which only the `free` integers may change."""
        form, cover = self.form, self.covers.qualities
        members = np.flatnonzero(cover)
        nearest = members[np.argsort(-by_closeness(form, free, rng)[members], kind="stable")]
        loose = np.isin(np.arange(form.n), nearest[: round(freedom.share * len(members))])
        reach = np.where(cover & ~loose, freedom.radius * ranges(form.box, x), np.inf)
        near = Box(np.maximum(form.box.lower, x - reach), np.minimum(form.box.upper, x + reach))
        box = self.fixing(x, form.integer & ~free, leeway, near)
        if box.infeasible:  # x meets its rows only to a tolerance, and propagation allows none
            box = self.fixing(x, form.integer & ~free, "balances", near)
        wanted = ~form.is_inexact | loose[form.left] | loose[form.right] | (not freedom.tangents)
        program = self.relaxation(box, x, wanted, leeway, penalty)
        return program.without(self._only_factors) if freedom.light else program

    def relaxed_point(
        self, box: Box, x: Vector, shake: float, rng: Generator, budget: Budget
    ) -> Vector | None:
        """A vertex of the light LP relaxation, with each cost shaken by about this share of a typical one."""
        program = self.relaxation(box, x, self.in_rows).without(self._only_factors)
        cost, bounded = program.cost, np.isfinite(program.upper - program.lower)
        typical = np.abs(cost[cost != 0]).mean() if cost.any() else 1.0
        noise = shake * typical * rng.normal(size=len(cost)) * bounded
        noise[self.form.n :] = 0.0
        found = solve_milp(*program._replace(cost=cost + noise, integer=program.integer & False), budget).x
        return None if found is None else found[: self.form.n]

    def skeleton(self, box: Box, rng: Generator) -> Program:
        """Only the rows that are never soft, with the integers as low as they allow: an easy start."""
        form, f = self.form, self.form.functions
        rows = np.flatnonzero(~form.soft_rows("balances"))
        lo, hi = form.lo[rows] - f.constant[rows], form.hi[rows] - f.constant[rows]
        cost = (1 + rng.random(form.n)) * (form.integer & np.isfinite(box.lower))
        return Program(cost, f.linear[rows], lo, hi, box.lower, box.upper, form.integer)

    def descent(self, x: Vector, cover: Mask, penalty: float, leeway: Leeway = "products") -> SuccessiveLp:
        """From x, with each variable held to the piece of its domain that x is nearest."""
        form, n = self.form, self.working.n
        x = self.inside(x[:n])
        pieces = self.working.domains.pieces_at(x[:n])
        lower, upper = (np.clip(np.r_[end, x[n:]], self._lower, self._upper) for end in pieces)
        box = self.fixing(x, form.integer, leeway, within=Box(lower, upper))
        return SuccessiveLp(form, box, cover, x, penalty, leeway)

    def polished(self, descent: SuccessiveLp, budget: Budget) -> Vector:
        """The point of the working model where the descent is, made feasible if it nearly is."""
        x = descent.x[: self.working.n]
        if descent.violation > RESTORABLE or self.working.assess(x).feasible:
            return x
        self._charge()
        return restore_feasibility(self.working, x, budget)

    def _charge(self) -> None:
        CLOCK.charge(BUILD_COST + NONZERO_COST * self.form.functions.nonzeros)
