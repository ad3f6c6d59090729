"""Each claim that a method makes about a case, held against the truth."""

import math

import numpy as np

from benchmarks.campaign.trial import GAIN, GAP, MET, ROUNDING, Trial
from benchmarks.campaign.truth import FAR, LAST_DIGITS, find_truth, levels_off


class CaseTrial(Trial):
    def take(self, case):
        self.case, self.truth = case, find_truth(case)
        self._claimed = -math.inf  # no point is better than this, by the claims so far

    def clear(self):
        for variable in self.case.problem.variables():
            variable.value = None

    def with_other_parameters(self, call):
        """Make a call on other data first, so that whatever it leaves in a cache is wrong."""
        kept = [(parameter, parameter.value) for parameter in self.case.parameters]
        try:
            for parameter, value in kept:
                parameter.value = value * self.pick([-1, 0, 0.5, 2])
            call()
        finally:
            for parameter, value in kept:
                parameter.value = value

    def check_result(self, result, add_up=np.max):
        truth = self.truth
        self.count(result.status)
        self.check_bound(result.bound)
        if result.status == "infeasible":
            self.require(truth.upper == math.inf, f"infeasible, but there is a point of value {truth.upper}")
        elif result.status == "unbounded":
            self.check_unbounded()
        else:
            self.check_point(result.objective, result.violation, result.status != "unknown", add_up)
        if result.status == "optimal":
            self.check_optimal(result.objective)

    def check_unbounded(self, is_feasible_only_to_tolerance=False):
        """An absolute `feas_tol` can admit points where the truth has none, and so no end to compare."""
        self.require(not self.case.is_bounded, "unbounded, but the domains or the objective have a limit")
        has_end = not is_feasible_only_to_tolerance and levels_off(self.case, self.truth)
        self.require(not has_end, f"unbounded, but it ends at {self.truth.upper}")

    def check_optimal(self, objective):
        value, (_, upper, size) = objective / self.case.weight, self.truth
        self.require(value <= upper + GAP * size, f"optimal at {value}, above {upper}")
        self._claimed = max(self._claimed, value - GAP * size)

    def check_bound(self, bound):
        value, (_, upper, size) = bound / self.case.weight, self.truth
        self.require(value <= upper + ROUNDING * size, f"the bound {value} crosses {upper}")
        self._claimed = max(self._claimed, value - ROUNDING * size)

    def check_point(self, objective, violation, is_feasible, add_up=np.max):
        """`add_up` makes the reported violation from those of the constraints."""
        case, y = self.case, self.case.point()
        self.check_values(objective, violation, add_up)
        if is_feasible:
            miss = max(case.space.miss(y), self.row_miss(y))
            self.require(miss <= MET, f"feasible, but {y} misses by {miss} of a row's terms")
            value, lower = objective / case.weight, self.truth.lower
            # SCIP too misses an optimum at times. Off the origin, rows have large terms and so more room.
            is_true = miss <= ROUNDING or case.space.origin or value >= lower - GAIN * self.size(y)
            self.require(is_true, f"feasible at {value}, below the optimum {lower}")
            if miss <= LAST_DIGITS and np.abs(y).max() <= FAR:
                self.learn_from(y)
        else:
            self.require(violation > 0, "not feasible, with no violation")

    def learn_from(self, y):
        """A point that meets every row, whoever found it, may be better than the grid's best."""
        value = self.case.objective(y) + math.sqrt(LAST_DIGITS) * 10 * self.size(y)  # at a tangent
        if value < self.truth.upper:
            self.require(
                self._claimed <= value, f"{y} has the value {value}, below the claim {self._claimed}"
            )
            self.truth = self.truth._replace(upper=value, size=max(self.truth.size, self.size(y)))

    def check_values(self, objective, violation, add_up=np.max):
        case, y = self.case, self.case.point()
        own = float(case.problem.objective.value)
        is_same = objective == own or abs(objective - own) <= ROUNDING * self.size(y) * abs(case.weight)
        self.require(is_same, f"the objective is {own}, not {objective}")
        low, high = self.violation_range(y, add_up)
        self.require(low <= violation <= high, f"the violation is in [{low}, {high}], not {violation}")

    def size(self, y):
        return max(self.case.objective.size(y), 1.0)

    def row_miss(self, y):
        """The worst row's violation, as a share of its terms."""
        far = np.abs(y) + self.case.space.origin
        misses = [
            (abs(row(y)) if equal else row(y)) / max(row.size(far), 1.0) for row, equal in self.case.rows
        ]
        return np.max([0.0, *misses])

    def attribute_misses(self, y):
        return self.case.space.attribute_misses(y)

    def violation_range(self, y, add_up):
        """CVXPY's violation, with each constraint's rounding error taken off and put on."""
        ranges = [(add_up(row.violation()), size(y)) for row, size in self.case.constraints]
        misses, sizes = np.array([(0.0, 0.0), *ranges, *self.attribute_misses(y)]).T
        return add_up(np.maximum(misses - ROUNDING * sizes, 0)), add_up(misses + ROUNDING * sizes)
