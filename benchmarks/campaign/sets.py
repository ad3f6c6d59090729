"""Variables from `qcqp.sets`, through the three set methods or through `QCQP`."""

import math

import cvxpy as cp
import numpy as np

from benchmarks.campaign.convex import ConvexCase
from benchmarks.campaign.problems import Case
from benchmarks.campaign.quadratic import QuadraticTrial
from benchmarks.campaign.set_members import KINDS, VECTORS, interval, joined
from benchmarks.campaign.trial import MET, ROUNDING
from benchmarks.campaign.variables import CONVEX, Scalars

# Counts in place of a time limit, so that a run repeats.
OPTIONS = {
    "relax-round-polish": [{}, {"samples": 2, "neighbors": 3, "polish_depth": 3}],
    "nc-admm": [{"restarts": 1, "max_iter": 5, "neighbors": count, "polish_depth": 3} for count in (0, 3)],
}


class SetVariables:
    """A set variable, now and then with a second one or a plain one. It can stand in for `Scalars`."""

    origin, z, constraints = 0.0, None, ()

    def __init__(self, rng, scale, kinds=KINDS, others=VECTORS):
        self.kind = rng.choice(kinds)
        parts = [self.kind(rng, scale(), int(rng.integers(1, 4)))]
        if rng.random() < 0.4:
            parts.append(rng.choice([interval, interval, rng.choice(others)])(rng, scale(), 1))
        self.x = cp.hstack([cp.vec(part.variable, order="F") for part in parts])
        members = joined(rng, self.x, parts)
        self.n, self.unit, self.planted = self.x.size, members.unit, rng.choice(members.grid)
        self.is_discrete, self.is_bounded = members.distance is None, members.is_bounded
        self.points = lambda: members.grid
        self.miss = lambda y: members.miss(y) / max(abs(y).max(), 1.0)

    def attribute_misses(self, y):
        """Outside the set, a violation may include the rows of its description, in any unit."""
        return [(0.0, math.inf)] if self.miss(y) > 0 or not self.is_discrete else []


class ConvexOverSets(ConvexCase):
    def variables(self):
        return SetVariables(self.rng, self.scale)


class QuadraticOverSets(Case):
    variables = ConvexOverSets.variables


class ConvexOverIntegers(ConvexCase):
    """Ordinary Boolean and bounded integer variables count as sets, and their neighbours may be unbounded."""

    def variables(self):
        return Scalars(self.rng, self.scale, [("boolean", "integer", "fixed", "pinned", *CONVEX)])


class SetTrial(QuadraticTrial):
    CASE, REFUSALS = ConvexOverSets, ("relaxation was not solved",)

    def steps(self):
        self.take(self.CASE(self.rng))
        self.attempt(self.method, "relax")
        for name, options in OPTIONS.items():
            self.attempt(self.method, name, self.pick(options))

    def method(self, name, options=None):
        problem = self.case.problem
        returned = problem.solve(method=name, seed=self.seed, **options or {})
        result = problem.solver_stats.extra_stats
        if name == "relax":
            return self.check_relaxation(returned, result)
        self.require(returned == (result.objective, result.violation), f"{returned} is not the result's")
        self.check_result(result, np.sum)
        if result.status != "infeasible":
            self.check_membership()

    def attribute_misses(self, y):
        return []  # the residual is that of the constraints alone

    def check_membership(self):
        miss = self.case.space.miss(self.case.point())
        self.require(miss <= ROUNDING, f"the point is {miss} from its set")

    def check_relaxation(self, value, result):
        self.count(result.status)
        self.check_bound(value)
        if result.status in ("optimal", "feasible"):
            self.check_values(result.objective, result.violation, np.sum)
            miss = self.row_miss(self.case.point())
            self.require(miss <= MET, f"the relaxation is solved, but misses by {miss} of a row's terms")
        elif result.status == "unbounded":  # which the problem itself need not be
            self.require(not self.case.is_bounded, "unbounded, but the domains or the objective have a limit")


class IntegerTrial(SetTrial):
    CASE, REFUSALS = ConvexOverIntegers, (*SetTrial.REFUSALS, "no matrix structure")

    def check_membership(self):
        for domain, y in zip(self.case.space.domains, self.case.point()):
            self.require(
                domain.kind not in ("boolean", "integer") or y in domain.grid, f"{y} is not in its set"
            )


class DescribedSetTrial(QuadraticTrial):
    REFUSALS = ("no quadratic description",)

    def steps(self):
        self.take(QuadraticOverSets(self.rng))
        self.lift = self.case.space.kind.__name__ in ("rank", "product")
        self.through_qcqp()
