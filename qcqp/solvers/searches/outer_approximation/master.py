"""The MILP of outer approximation: it proposes patterns, and gains tangents wherever it was wrong."""

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from qcqp.improve.patterns.tangents import Tangents
from qcqp.model.model import Model
from qcqp.runtime.arrays import Indices, Sparse, Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.subproblems.backends.highs import LinearProgram
from qcqp.subproblems.backends.milp import PLAIN, MilpAnswer, solve_milp

# Tangents are added where a part is missed by this share: first all over the relaxation, then at proposals.
COARSE, FINE = 2e-3, 1e-6
# Rounds of tangents on the continuous relaxation, before the first MILP.
ROUNDS = 24
# The oldest tangents go once the relaxation's own have been joined by this many times as many, and SPARE.
CROWD, SPARE = 2, 500
# Counted seconds for one round of tangents, and for each nonzero in each simplex iteration.
ROUND_COST, PIVOT_COST = 1.5e-3, 2e-8


class Master:
    def __init__(self, model: Model) -> None:
        self._tangents = tangents = model.derived(Tangents)
        self._working = model.working
        self._A, self._lo, self._hi = tangents.A, tangents.lo, tangents.hi
        self._relaxation, self._rounds = LinearProgram(), 0
        self._first_rows = len(self._hi)
        self._relaxation.add_columns(tangents.cost, tangents.lower, tangents.upper)
        self._relaxation.add_rows(self._A, self._lo, self._hi)
        self.relaxed = np.clip(0.0, tangents.lower, tangents.upper)[: model.n]

    def prepare(self, budget: Budget) -> bool:
        """Cut the continuous relaxation for as long as the budget lasts. True once that is done."""
        while self._rounds < ROUNDS:
            answer = self._relaxation.solve(budget)
            CLOCK.charge(PIVOT_COST * answer.iterations * self._A.nnz)
            if answer.outcome == "stopped":
                return False
            self._rounds += 1
            if answer.outcome != "solved":
                break
            self.relaxed = answer.x[: self._working.n]
            A, hi = self._refine(answer.x, COARSE)
            if not len(hi):
                break
            self._relaxation.add_rows(A, np.full(len(hi), -np.inf), hi)
            self._first_rows = len(self._hi)
        self._rounds = ROUNDS
        return True

    def learn(self, proposed: Vector, solved: Vector) -> bool:
        """Add tangents at a proposal and at its local solution, unless the MILP was right. True if it was."""
        if not len(self._refine(proposed, FINE)[1]):
            return self._tangents.is_exact
        self._refine(self._tangents.lifted(solved), -FINE)
        first, count = self._first_rows, len(self._hi)
        kept = np.r_[:first, max(first, count - CROWD * first - SPARE) : count]
        self._A, self._lo, self._hi = self._A[kept], self._lo[kept], self._hi[kept]
        return False

    def _refine(self, z: Vector, depth: float) -> tuple[Sparse, Vector]:
        CLOCK.charge(ROUND_COST)
        A, hi = self._tangents.cuts(z, depth)
        self._A = sp.vstack([self._A, A], format="csr")
        self._lo, self._hi = np.append(self._lo, np.full(len(hi), -np.inf)), np.append(self._hi, hi)
        return A, hi

    def propose(
        self, centre: Vector, fixed: Indices, nodes: int, rng: Generator, budget: Budget
    ) -> MilpAnswer:
        """The best point that agrees with `centre` on `fixed`. What is not convex is linearised there."""
        tangents, working = self._tangents, self._working
        lower, upper, cost = tangents.lower.copy(), tangents.upper.copy(), tangents.cost.copy()
        lower[fixed] = upper[fixed] = centre[fixed]
        if not tangents.has_objective:
            cost[: working.n] = working.objective.jacobian(centre).toarray()[0]
        others = working.rows.take(tangents.others)
        J = others.jacobian(centre)
        shift = J @ centre - others.values(centre)
        J.resize((J.shape[0], len(cost)))
        return solve_milp(
            cost / max(abs(cost @ tangents.lifted(centre)), 1e-3),
            sp.vstack([self._A, J], format="csr"),
            np.append(self._lo, working.lo[tangents.others] + shift),
            np.append(self._hi, working.hi[tangents.others] + shift),
            lower,
            upper,
            tangents.integer,
            budget,
            start=tangents.lifted(centre) if working.assess(centre).feasible else None,
            node_limit=nodes,
            gap=1e-5,
            seed=int(rng.integers(2**30)),
            options=PLAIN,
        )
