"""One attempt: a random linear program, polished as it is solved, and then a dive if it ends fractional."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.optimize import linear_sum_assignment

from qcqp.graphs.admm import Equations, Iteration, random_cost
from qcqp.graphs.dive import Dive, Fixing
from qcqp.runtime.arrays import Indices, Mask, Matrix
from qcqp.runtime.budget import Budget

TOLERANCE = 1e-4  # on the residuals; rounding needs no more
POLISH_EVERY = 10  # steps; an assignment costs about as much as one
PLAIN_STEPS = 500  # for a program that is all the attempt has
# Before a dive, steps are worth less than fixed pairs: at most this many, and this many times n^3 in all.
DIVE_STEPS, DIVE_WORK = 100, 5e8
WARM_SHARE = 0.1  # of those steps, to follow a fixed pair
DEAD_ENDS = 200  # times the attempt's number: early attempts bet on a fresh objective, later ones on patience


@dataclass(frozen=True)
class Attempts:
    """What the attempts on two graphs share. Without `fixing` an attempt is the thesis's, with no dive."""

    A: Matrix
    B: Matrix
    equations: Equations
    mask: Mask
    fixing: Fixing | None
    budget: Budget

    def attempt(self, number: int, rng: Generator) -> Indices | None:
        """A permutation that was checked exactly, or None. Attempts are numbered from 1."""
        n = len(self.A)
        iteration = Iteration(self.equations, random_cost(n, rng))
        if self.fixing is None:
            return self._solve(iteration, self.mask, PLAIN_STEPS)
        steps = int(np.clip(DIVE_WORK / n**3, 2, DIVE_STEPS))
        if (found := self._solve(iteration, self.mask, steps)) is not None:
            return found
        # The most confident pairs can lie in one small part, such as a line of a projective plane, where
        # a wrong one shows late. So every other dive keeps to the vertices with the most candidates.
        dive = Dive(self.B, self.fixing, number * DEAD_ENDS, widest=number % 2 == 0)
        mask = self.mask
        for fixed, mask in enumerate(dive.masks(self.mask, iteration, self.budget), 1):
            # Solve again after 1, 2, 4, ... pairs only: a graph of many small parts needs nearly n.
            if fixed.bit_count() == 1:
                found = self._solve(iteration, mask, max(1, int(WARM_SHARE * steps)))
                if found is not None:
                    return found
        return None if self.budget.expired else self._polished(iteration, mask)

    def _solve(self, iteration: Iteration, mask: Mask, steps: int) -> Indices | None:
        if leaves_no_choice(mask):
            return self._polished(iteration, mask)
        for step in range(1, steps + 1):
            if self.budget.expired:
                break
            is_last = iteration.step(mask) < TOLERANCE or step == steps
            if is_last or step % POLISH_EVERY == 0:
                found = self._polished(iteration, mask)
                if is_last or found is not None:
                    return found
        return None

    def _polished(self, iteration: Iteration, mask: Mask) -> Indices | None:
        p = nearest_permutation(iteration.P, mask)
        return p if is_isomorphism(self.A, self.B, p) else None


def leaves_no_choice(mask: Mask) -> bool:
    return bool((mask.sum(axis=1) <= 1).all())


def nearest_permutation(P: Matrix, mask: Mask) -> Indices:
    """In the Frobenius norm, and inside the mask if any permutation is."""
    return linear_sum_assignment(np.where(mask, -P, len(P) * (1 + P.max())))[1].astype(np.int64)


def is_isomorphism(A: Matrix, B: Matrix, p: Indices) -> bool:
    return len(np.unique(p)) == len(A) and np.array_equal(A[np.ix_(p, p)], B)
