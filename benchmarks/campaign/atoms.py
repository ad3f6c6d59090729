"""Sums of convex and concave atoms that are not quadratic, through `method="ccp"`."""

import cvxpy as cp
import numpy as np
from scipy.special import entr, huber

from benchmarks.campaign.claims import CaseTrial
from benchmarks.campaign.functions import composed, linear, plus
from benchmarks.campaign.problems import DEGENERATE, Case
from benchmarks.campaign.variables import CONVEX, Scalars

# Convex atoms of a vector u: in CVXPY, in NumPy, and the degree by which they scale, if they do.
EVERYWHERE = (
    (lambda u: cp.sum(cp.exp(u / 4)), lambda u: np.exp(u / 4).sum(0), None),
    (cp.log_sum_exp, lambda u: np.logaddexp(*u), None),
    (lambda u: cp.sum(cp.logistic(u)), lambda u: np.logaddexp(0, u).sum(0), None),
    (lambda u: cp.sum(cp.huber(u)), lambda u: 2 * huber(1, u).sum(0), None),
    (lambda u: cp.norm(u, 3), lambda u: np.linalg.norm(u, 3, axis=0), 1),
    (cp.norm1, lambda u: np.abs(u).sum(0), 1),
    (cp.max, lambda u: u.max(0), 1),
    (lambda u: cp.sum(u**4), lambda u: (u**4).sum(0), 4),
    (lambda u: cp.lambda_max(u[0] * np.diag([1, -1]) + u[1] * np.eye(2)[::-1]), lambda u: np.hypot(*u), 1),
)
ON_POSITIVES = (
    (lambda u: -cp.sum(cp.log(u)), lambda u: -np.log(u).sum(0), None),
    (lambda u: -cp.sum(cp.entr(u)), lambda u: -entr(u).sum(0), None),
    (lambda u: -cp.sum(cp.sqrt(u)), lambda u: -np.sqrt(u).sum(0), 0.5),
    (lambda u: -cp.geo_mean(u), lambda u: -np.sqrt(u[0]) * np.sqrt(u[1]), 1),
    (lambda u: cp.sum(cp.inv_pos(u)), lambda u: (1 / u).sum(0), -1),
    (lambda u: cp.sum(u**1.5), lambda u: (u**1.5).sum(0), 1.5),
)
VARIANTS = ({}, {}, {}, {"line_search": True}, {"soft_convex": True}, {"cutting_planes": "violated"})


class AtomCase(Case):
    OBJECTIVES = ("atom", "atom", "atoms", "atoms", "linear")
    ROWS = ("atom", "atom", "atoms", "linear", "linear", "squares", "cone", *DEGENERATE)

    def variables(self):
        """Half the problems are convex, since only those can be called optimal, infeasible or unbounded."""
        self.is_convex = self.rng.random() < 0.5
        mixtures = [CONVEX, ("box", "box", "fixed"), ("interval", "interval", "pinned")]
        return Scalars(self.rng, self.scale, mixtures + [("box", "boolean")] * (not self.is_convex), most=3)

    def atom(self):
        is_limited = self.rng.random() < 0.4
        table = ON_POSITIVES if is_limited else EVERYWHERE
        (atom, outer, degree), A = table[self.rng.integers(len(table))], self.whole(2, self.n)
        b = self.rng.integers(1, 4, 2) - A @ self.planted
        unit, inner = self.scale() if degree else 1.0, list(map(linear, A, b))
        if is_limited:  # its domain is a row of the problem, though no constraint says so
            self.rows += [(u.times(-1), False) for u in inner]
        written = atom(unit * ((A / self.unit) @ self.x + self.parameter(b))) / unit ** (degree or 0)

        def clipped(*u):
            return outer(np.maximum(u, 0) if is_limited else np.array(u))

        function = composed(clipped, *inner)
        return function._replace(size=lambda y: abs(function(y)) + sum(u.size(y) for u in inner) + 1), written

    def atoms(self):
        others = [self.atom, self.linear, self.squares] + [self.product] * (not self.is_convex)
        (f, first), (g, second) = self.atom(), self.rng.choice(others)()
        sign = 1 if self.is_convex else -1
        return plus(f, g.times(sign)), first + sign * second


class AtomTrial(CaseTrial):
    def steps(self):
        self.take(AtomCase(self.rng))
        self.attempt(self.solve_by_ccp_with_atoms, self.pick(VARIANTS))

    def solve_by_ccp_with_atoms(self, options):
        problem = self.case.problem
        problem.solve(method="ccp", seed=self.seed, starts=1, max_iter=12, **options)
        self.check_result(problem.solver_stats.extra_stats)
