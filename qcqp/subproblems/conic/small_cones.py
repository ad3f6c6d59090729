"""A linear program with second-order cones of three entries, on Clarabel."""

import numpy as np
import scipy.sparse as sp

from qcqp.runtime.arrays import Sparse, Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.backends.clarabel import Clarabel
from qcqp.subproblems.backends.terms import Answer, Cones
from qcqp.subproblems.fill import factorises_within

MAX_ITERATIONS = 80
# Seconds for each nonzero to order the matrix and take a first step, which cannot be interrupted.
START_SECONDS = 3e-6
# A factorisation may take this share of the time left, or this long with no limit.
FACTOR_SHARE, MAX_FACTOR_SECONDS = 0.25, 2.0


def solve_cone_program(
    cost: Vector, A: Sparse, lo: Vector, hi: Vector, C: Sparse, d: Vector, budget: Budget
) -> Answer:
    """Minimise `cost @ x` with `lo <= A @ x <= hi`, and `p >= ‖(q, r)‖` for each triple of `C @ x + d`.

    The multipliers are those of A's rows and then of C's, whose triples are in the negative of the cone.
    """
    n, m = len(cost), len(lo)
    if budget.expired:
        return Answer("stopped", np.zeros(n), np.zeros(m + len(d)), 0)
    equal, above, below = map(
        np.flatnonzero, (lo == hi, (lo < hi) & (hi < np.inf), (lo < hi) & (lo > -np.inf))
    )
    cones = Cones(len(equal), len(above) + len(below), (3,) * (len(d) // 3))
    matrix = sp.vstack([A[equal], A[above], -A[below], -C], format="csr").tocsc()
    sides = np.concatenate([hi[equal], hi[above], -lo[below], d])
    if not _starts_in_time(matrix, budget):
        return Answer("stopped", np.zeros(n), np.zeros(m + len(d)), 0)

    solver = Clarabel(sp.csc_array((n, n)), cost, matrix, sides, cones, max_iter=MAX_ITERATIONS)
    answer = solver.solve(budget)
    y, parts = np.zeros(m), np.split(answer.y, np.cumsum([len(equal), len(above), len(below)]))
    y[equal], y[above] = parts[:2]
    y[below] -= parts[2]
    outcome = "failed" if answer.outcome == "broken" else answer.outcome
    return answer._replace(outcome=outcome, y=np.append(y, -parts[3]))


def _starts_in_time(matrix: sp.csc_array, budget: Budget) -> bool:
    if START_SECONDS * matrix.nnz > budget.remaining:
        return False
    seconds = MAX_FACTOR_SECONDS if budget.remaining == np.inf else FACTOR_SHARE * budget.remaining
    m, n = matrix.shape
    upper = sp.block_array([[sp.eye_array(n), matrix.T], [None, sp.eye_array(m)]], format="csc")
    return factorises_within(upper, seconds, budget)
