"""`EmbeddedQP` on arrays and from CVXPY, twice each with new data, as in a control loop."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from benchmarks.campaign.claims import CaseTrial
from benchmarks.campaign.convex import ConvexCase
from benchmarks.campaign.functions import Polynomial
from benchmarks.campaign.problems import DEGENERATE
from benchmarks.campaign.set_members import LINEAR_SETS
from benchmarks.campaign.sets import SetVariables
from benchmarks.campaign.trial import GAIN, ROUNDING, Trial
from benchmarks.campaign.variables import CONVEX, Scalars, Scales, combinations
from qcqp.embedded import EmbeddedQP, Integers

DISCRETE = ("finite", "finite", "range", "fixed")
MIXTURES = (DISCRETE, (*DISCRETE, "interval", "union"), ("finite", "interval", "half", "line", "whole"))
VARIANTS = ({}, {}, {}, {"no_good": True}, {"search": 0}, {"polish": False})
# The manual promises that this many choices, or fewer, are all tried.
ALL_TRIED = 64


class Set(NamedTuple):
    """The set as `EmbeddedQP` takes it, and in y as closed intervals and a grid."""

    given: object
    pieces: list
    grid: np.ndarray
    is_whole: bool = False


def random_set(rng, kind, unit):
    low = int(rng.integers(-3, 2))
    high = low + int(rng.integers(1, 4))
    far, between = np.array([-8, -2, -1, 0, 1, 2, 8.0]), np.linspace(low, high, 5)
    match kind:
        case "finite" | "fixed":
            values = np.unique(rng.integers(-6, 7, 3 if kind == "finite" else 1)) / 2
            return Set(set(values * unit), [(v, v) for v in values], values)
        case "range":
            return Set(
                range(low, high + 1), [(v, v) for v in range(low, high + 1)], np.arange(low, high + 1.0)
            )
        case "interval":
            return Set((low * unit, high * unit), [(low, high)], between)
        case "union":
            return Set(
                [-5 * unit, (low * unit, high * unit)], [(-5, -5), (low, high)], np.append(between, -5)
            )
        case "half":
            return Set((low * unit, np.inf), [(low, np.inf)], low + far[3:])
    return Set(Integers() if kind == "whole" else None, [(-np.inf, np.inf)], far, kind == "whole")


class ArrayTrial(Trial):
    def steps(self):
        rng, scale = self.rng, Scales(self.rng)
        n, m = int(rng.integers(1, 6)), int(rng.integers(4))
        self.kinds = rng.choice(self.pick(MIXTURES), n)
        shared, rows = (scale() if rng.random() < 0.5 else None for _ in range(2))
        self.unit = np.array(
            [1.0 if kind in ("range", "whole") else shared or scale() for kind in self.kinds]
        )
        self.weight, self.factor = scale(), np.array([rows or scale() for _ in range(m)])
        F, self.A = self.whole(int(rng.integers(n + 2)), n), self.whole(m, n)
        if m > 1 and rng.random() < 0.3:
            self.A[0] = self.A[1] * rng.integers(2)  # an empty or a duplicate row
        self.ridge = self.pick([0, 0, 0, 2.0**-20, 2.0**-30])  # it puts the minimum far out, but there is one
        self.P, self.options = F.T @ F + self.ridge * np.eye(n), self.pick(VARIANTS)
        self.feas_tol = 1e-6 * self.factor.max() if m else 1e-6
        self.qp = None
        if self.attempt(self.embedded_solve):
            self.attempt(self.embedded_solve)

    def whole(self, *shape):
        return self.rng.integers(-4, 5, shape) * (self.rng.random(shape) < 0.7) * 1.0

    def embedded_solve(self):
        unit, weight, factor = self.unit, self.weight, self.factor
        sets = [random_set(self.rng, kind, size) for kind, size in zip(self.kinds, unit)]
        q, planted = self.whole(len(unit)), np.array([self.rng.choice(one.grid) for one in sets])
        b = self.A @ planted + (self.rng.random(len(factor)) < 0.07)
        P, A = weight * self.P / np.outer(unit, unit), factor[:, None] * self.A / unit
        given, form = [one.given for one in sets], self.pick([np.array, sp.csc_array])
        if self.qp is None:
            self.qp = EmbeddedQP(
                form(P), form(A) if len(b) else None, given, feas_tol=self.feas_tol, **self.options
            )
        result = self.qp.solve(weight * q / unit, factor * b if len(b) else None, self.seed, given)
        self.require(self.qp.factorizations == 1, f"{self.qp.factorizations} factorisations")
        self.check(result, Polynomial(self.P / 2, q, 0.0), b, sets)

    def check(self, result, objective, b, sets):
        y = result.x / self.unit
        for x, one, unit in zip(result.x, sets, self.unit):
            is_in = any(low * unit <= x <= high * unit for low, high in one.pieces)
            self.require(is_in and not (one.is_whole and x % 1), f"{x} is not in {one.given}")
        value, size = result.objective / self.weight, max(objective.size(y), 1.0)
        self.require(
            abs(value - objective(y)) <= ROUNDING * size, f"the objective is {objective(y)}, not {value}"
        )
        misses, errors = (
            self.factor * abs(self.A @ y - b),
            ROUNDING * self.factor * (abs(self.A) @ abs(y) + 1),
        )
        low, high = np.max(misses - errors, initial=0), np.max(misses + errors, initial=0)
        self.require(
            low <= result.violation <= high, f"the violation is in [{low}, {high}], not {result.violation}"
        )
        self.count(result.status)
        is_feasible = result.violation <= self.feas_tol
        self.require(is_feasible == (result.status != "unknown"), f"{result.status} at {result.violation}")
        if result.status == "unbounded":
            self.require(not self.ridge and self.has_ray(objective.q, sets), "unbounded, but no ray descends")
        elif set(self.kinds) <= set(DISCRETE) and not self.options:
            points = combinations([one.grid for one in sets])
            best = objective(points[(points @ self.A.T == b).all(axis=1)]).min(initial=math.inf)
            is_best = best == math.inf or (is_feasible and value <= best + ROUNDING * size)
            self.require(
                is_best or len(points) > ALL_TRIED, f"all tried, but {result.status} at {value}, not {best}"
            )

    def has_ray(self, q, sets):
        bounds = [(-1.0 * np.isinf(one.pieces[0][0]), 1.0 * np.isinf(one.pieces[-1][1])) for one in sets]
        rows = np.vstack([self.P, self.A])
        return linprog(q, A_eq=rows, b_eq=np.zeros(len(rows)), bounds=bounds).fun < -1e-7


class ControlCase(ConvexCase):
    ROWS = ("linear", "linear", "linear", "norm1", "largest", "abs", *DEGENERATE)

    def variables(self):
        if self.rng.random() < 0.3:
            return SetVariables(self.rng, self.scale, LINEAR_SETS, LINEAR_SETS[:3])
        discrete = ("boolean", "integer", "finite", "fixed", "pinned")
        return Scalars(self.rng, self.scale, [discrete, discrete + CONVEX, ("boolean", "whole", *CONVEX)])


class ProblemTrial(CaseTrial):
    def steps(self):
        self.take(ControlCase(self.rng))
        self.feas_tol = 1e-6 * self.pick([1.0, self.case.scale()])
        self.attempt(self.from_problem)

    def from_problem(self):
        problem = self.case.problem
        controller = EmbeddedQP.from_problem(problem, feas_tol=self.feas_tol, **self.pick(VARIANTS))
        self.with_other_parameters(lambda: controller.solve(self.seed))
        result = controller.solve(self.seed)
        self.check_values(result.objective, result.violation)
        self.count(result.status)
        is_feasible = result.violation <= self.feas_tol
        self.require(is_feasible == (result.status != "unknown"), f"{result.status} at {result.violation}")
        if result.status == "unbounded":
            self.check_unbounded(is_feasible_only_to_tolerance=self.truth.upper == math.inf)
        else:
            self.require(problem.value == result.objective, f"the problem's value is {problem.value}")
        y = self.case.point()
        if max(self.case.space.miss(y), self.row_miss(y)) <= ROUNDING:
            value, lower = result.objective / self.case.weight, self.truth.lower
            self.require(
                value >= lower - GAIN * self.size(y), f"feasible at {value}, below the optimum {lower}"
            )
