"""A problem written to a file, read again and solved, then held against the problem as it was in CVXPY."""

import math
import tempfile
import warnings
from pathlib import Path

import numpy as np

import qcqp
from benchmarks.campaign.problems import Case
from benchmarks.campaign.quadratic import WORK_LIMIT, QuadraticTrial
from benchmarks.campaign.trial import GAP, ROUNDING, Trial
from benchmarks.campaign.variables import combinations

FORMATS = ("qplib", "lp", "mps", "qplib", "lp", "mps", "fixed-mps")
NAMES = ("problem", "problem.gz")


class FileTrial(QuadraticTrial):
    REFUSALS = ("takes for infinity",)

    def steps(self):
        self.take(Case(self.rng, exact=True))  # a file has its squares multiplied out
        with tempfile.TemporaryDirectory() as folder:
            if self.attempt(self.parse):
                self.attempt(self.round_trip, self.pick(FORMATS), Path(folder))

    def round_trip(self, format, folder):
        path = folder / self.pick(NAMES)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", qcqp.QCQPWarning)
            qcqp.write(self.q.model, path, format)
        if caught:  # fixed columns have rounded the data, so this is another problem
            return self.require(format == "fixed-mps", caught[0].message)
        model = qcqp.read(path, format)
        result = qcqp.QCQP(model, seed=self.seed).solve(work_limit=WORK_LIMIT, workers=1)
        self.count(result.status)
        self.check_bound(result.bound)
        if result.status == "infeasible":
            self.require(self.truth.upper == math.inf, f"infeasible, but {self.truth.upper} is reached")
        elif result.status == "unbounded":
            self.check_unbounded()
        else:
            qcqp.write_solution(model, result.x, folder / "point.sol")
            self.q.x = point = qcqp.read_solution(folder / "point.sol", model)
            self.require((point == result.x).all(), f"{result.x} came back as {point}")
            self.check_file_point(result)

    def size(self, y):
        return super().size(np.abs(y) + self.case.space.origin)

    def check_file_point(self, result):
        """A file's rows are not the user's constraints and its tolerance is absolute, so less is claimed."""
        case, y = self.case, self.case.point()
        value = result.objective / case.weight
        self.require(
            abs(value - case.objective(y)) <= ROUNDING * self.size(y), f"{case.objective(y)}, not {value}"
        )
        self.require((result.violation <= 1e-6) == (result.status != "unknown"), f"{result!r}")
        if result.violation == 0:
            miss = max(case.space.miss(y), self.row_miss(y))
            self.require(miss <= math.sqrt(ROUNDING), f"no violation, but {y} misses by {miss}")
        if result.status == "optimal":
            self.check_optimal(result.objective)


class CutAndClauseTrial(Trial):
    """The formats that are only read: their text is written here, and every assignment is tried."""

    def steps(self):
        self.n = int(self.rng.integers(1, 9))
        self.points = combinations([np.array([0.0, 1.0])] * self.n)
        with tempfile.TemporaryDirectory() as folder:
            self.attempt(self.read_and_solve, self.pick(["gset", "cnf"]), Path(folder) / "problem")

    def read_and_solve(self, format, path):
        lines, values = getattr(self, format)(int(self.rng.integers(1, 4 * self.n)))
        path.write_text("\n".join(lines) + "\n")
        result = qcqp.QCQP(qcqp.read(path, format), seed=self.seed).solve(work_limit=WORK_LIMIT, workers=1)
        self.count(result.status)
        sign, size = -1 if format == "gset" else 1, abs(values[np.isfinite(values)]).max(initial=0)
        best, error = (sign * values).min(), ROUNDING * size
        self.require(sign * result.bound <= best + error, f"the bound {result.bound} crosses {sign * best}")
        self.require(result.status != "unbounded", "unbounded")
        if result.status == "infeasible":
            self.require(best == math.inf, "infeasible, but the formula can be satisfied")
        elif result.status != "unknown":
            (own,) = values[(self.points == result.x).all(axis=1)]
            self.require(
                abs(result.objective - own) <= error, f"the objective is {own}, not {result.objective}"
            )
            self.require(result.status != "optimal" or sign * own <= best + GAP * size, f"optimal at {own}")

    def gset(self, m):
        ends = self.rng.integers(self.n, size=(m, 2))
        weights = self.rng.integers(-3, 6, m) * 10.0 ** self.pick([0, self.rng.integers(-9, 10)])
        lines = [f"{i + 1} {j + 1} {weight}" for (i, j), weight in zip(ends, weights)]
        return [f"{self.n} {m}", *lines], (self.points[:, ends[:, 0]] != self.points[:, ends[:, 1]]) @ weights

    def cnf(self, m):
        """The value of an assignment is 0 if it satisfies the formula, and else infinite."""
        lengths = self.rng.integers(1, 4, m)
        clauses = [self.rng.integers(1, self.n + 1, k) * self.rng.choice([-1, 1], k) for k in lengths]
        holds = np.all([(self.points[:, abs(c) - 1] == (c > 0)).any(axis=1) for c in clauses], axis=0)
        lines = [" ".join(map(str, [*clause, 0])) for clause in clauses]
        return [f"p cnf {self.n} {m}", *lines], np.where(holds, 0.0, math.inf)
