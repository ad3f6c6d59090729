"""A case through `QCQP`: a bound, a suggestion, an improvement, and often a whole solve."""

import math

import qcqp
from benchmarks.campaign.claims import CaseTrial
from benchmarks.campaign.problems import Case

SUGGEST = ["random", "spectral", "random", "sdr", "lagrangian"]
IMPROVE = ["round", "scale", "coord-descent", "admm", "ccp", "local-search", "newton", "ipopt"]
BOUND = [("spectral", None), ("lagrangian", None)] + [
    (method, tighten) for method in ("sdr", "lp", "socp") for tighten in (False, "auto", "full")
]
WORK_LIMIT = 0.03
# Seconds. The local search uses all that it is given; other methods seldom reach their limit.
TIME_LIMIT, SEARCH_TIME = 0.3, 0.02


class QuadraticTrial(CaseTrial):
    CASE, lift = Case, False

    def steps(self):
        self.take(self.CASE(self.rng))
        self.through_qcqp()

    def through_qcqp(self):
        suggest, improve, bound = self.pick(SUGGEST), self.pick(IMPROVE), self.pick(BOUND)
        whole = self.pick([self.solve, self.solve_by_ccp, None, self.solve_by_name, None])
        if not self.attempt(self.parse):
            return
        if self.case.parameters and self.rng.random() < 0.5:
            self.attempt(self.change_of_parameters)
        self.attempt(self.bound, *bound)
        if self.attempt(self.suggest, suggest):
            self.attempt(self.improve, improve)
        if whole:
            self.clear()
            self.attempt(whole)

    def parse(self):
        self.q = qcqp.QCQP(self.case.problem, seed=self.seed, lift=self.lift)

    def change_of_parameters(self):
        self.with_other_parameters(lambda: self.q.suggest("sdr", time_limit=TIME_LIMIT))

    def bound(self, method, tighten):
        bound = self.q.bound(method, tighten, None, TIME_LIMIT)
        self.require(not math.isnan(bound.value), "the bound is NaN")
        if bound.certified:
            self.count("certified")
            self.check_bound(bound.value)
        else:
            self.require(bound.note and bound.status != "infeasible", f"no proof and no reason: {bound!r}")

    def suggest(self, method):
        self.check_point(*self.q.suggest(method, time_limit=TIME_LIMIT), self.q.feasible)

    def improve(self, method):
        before = self.merit(*self.q.evaluate())
        time_limit = SEARCH_TIME if method == "local-search" else TIME_LIMIT
        objective, violation = self.q.improve(method, time_limit=time_limit)
        self.check_point(objective, violation, self.q.feasible)
        after = self.merit(objective, violation)
        self.require(after <= before, f"worse: {before} became {after}")

    def merit(self, objective, violation):
        return (False, objective / self.case.weight) if self.q.feasible else (True, violation)

    def solve(self):
        self.check_result(self.q.solve(work_limit=WORK_LIMIT, workers=1))

    def solve_by_name(self):
        problem = self.case.problem
        problem.solve(method="qcqp", seed=self.seed, work_limit=WORK_LIMIT, workers=1, lift=self.lift)
        result = problem.solver_stats.extra_stats
        if result.status == "unknown":  # CVXPY's status for that clears the variables
            self.q.x = result.x
        self.check_result(result)

    def solve_by_ccp(self):
        self.case.problem.solve(method="ccp", seed=self.seed, starts=1, max_iter=20, lift=self.lift)
        self.check_result(self.case.problem.solver_stats.extra_stats)
