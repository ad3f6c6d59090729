"""Polishing for problems too large for a dense tableau: one sparse interior-point solve of bounded length."""

import numpy as np
import scipy.sparse as sp

from qcqp.embedded.scaling import FEW_UNITS, Data, Scaled
from qcqp.model.domains import Domains
from qcqp.runtime.arrays import Matrix, Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.backends.clarabel import Clarabel
from qcqp.subproblems.backends.terms import Cones

# A tableau is built for at most this many variables, and this many multiply-adds to reach a first basis.
MOST_VARIABLES, MOST_PIVOTING = 2500, 8e9
MOST_ITERATIONS, ACCURACY = 50, 1e-10


def is_large(domains: Domains) -> bool:
    bounded = ~domains.is_interval | np.isfinite(domains.lower) | np.isfinite(domains.upper)
    pivots = int((bounded & ~domains.is_discrete).sum())
    return domains.n > MOST_VARIABLES or pivots * int(bounded.sum()) ** 2 > MOST_PIVOTING


def relaxed_start(problem: Scaled, data: Data) -> Matrix:
    """The relaxation's minimum as a column, if an integer range is too long to walk. Otherwise no column."""
    domains, n = data.domains, data.domains.n
    if not (domains.integer & (domains.upper - domains.lower > FEW_UNITS)).any():
        return np.zeros((n, 0))
    hull = Domains(np.arange(n + 1), domains.lower, domains.upper, np.zeros(n, bool))
    x = polish_sparsely(problem, data._replace(domains=hull), np.zeros(n))
    return (domains.project(x * problem.unit) / problem.unit)[:, None]


def polish_sparsely(problem: Scaled, data: Data, start: Vector) -> Vector:
    lo, hi = problem.box_at(start, data.domains)
    loose, x = np.flatnonzero(lo < hi), np.where(lo < hi, 0.0, lo)
    if not len(loose):
        return x
    lo, hi, identity = lo[loose], hi[loose], sp.eye_array(len(loose), format="csr")
    below, above = np.flatnonzero(np.isfinite(lo)), np.flatnonzero(np.isfinite(hi))
    answer = Clarabel(
        sp.triu(problem.sparse_P[loose][:, loose], format="csc"),
        (data.q + problem.P @ x)[loose],
        sp.vstack([problem.sparse_A[:, loose], -identity[below], identity[above]]).tocsc(),
        np.concatenate([data.b - problem.A @ x, -lo[below], hi[above]]),
        Cones(len(data.b), len(below) + len(above)),
        max_iter=MOST_ITERATIONS,
        tol_feas=ACCURACY,
        max_threads=0,  # as many as there are: nothing else of ours is running
    ).solve(Budget())
    x[loose] = answer.x
    return start if answer.outcome == "broken" else x
