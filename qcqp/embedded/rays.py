"""Rays along which the objective falls without end. With a feasible point, one proves unboundedness."""

import numpy as np
import scipy.sparse as sp

from qcqp.embedded.scaling import Data, Scaled
from qcqp.runtime.arrays import Mask, Sparse, Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.backends.highs import LinearProgram, Refused
from qcqp.subproblems.backends.qdldl import factorise

# A ray is sought only if x has run this many units, and times b, to an open side. Nearer costs more searches.
FAR = 30.0
# A sum is zero below the first share of its terms' sizes, and a slope is negative beyond the second.
ROUNDING, CLEAR = 1e-14, 1e-9
# A scaled pivot below this may stand for a flat direction.
FLAT = 1e-8
MOST_PIVOTS = 2000


class Rays:
    def __init__(self, problem: Scaled) -> None:
        self._problem = problem
        self._known: tuple[bytes, bool] | None = None

    def explain(self, data: Data, x: Vector) -> bool:
        """Whether the scaled x is far out, and the sets are open to some d with Pd = 0, Ad = 0, qᵀd < 0."""
        down, up = data.domains.lower == -np.inf, data.domains.upper == np.inf
        far = FAR * max(1.0, np.abs(data.b).max(initial=0.0))
        if not (up & (x > far) | down & (x < -far)).any():
            return False
        is_open = down | up
        if not (up & (data.q < 0) | down & (data.q > 0)).any() or not self._may_be_flat(is_open):
            return False
        rows = sp.vstack([self._problem.sparse_P, self._problem.sparse_A], format="csr")[:, is_open]
        q, lo, hi = data.q[is_open], -1.0 * down[is_open], 1.0 * up[is_open]
        if (d := _steepest(q, rows, lo, hi)) is None:
            return False
        d *= (d > ROUNDING) & (hi > 0) | (d < -ROUNDING) & (lo < 0)  # the signs matter, the box does not
        is_flat = (np.abs(rows @ d) <= ROUNDING * (abs(rows) @ np.abs(d))).all()
        return bool(is_flat and q @ d < -CLEAR * (np.abs(q) @ np.abs(d)))

    def _may_be_flat(self, is_open: Mask) -> bool:
        """False if P and A together curve every direction of these variables, as in most loops."""
        if self._known is None or self._known[0] != is_open.tobytes():
            P, A = self._problem.sparse_P[is_open][:, is_open], self._problem.sparse_A[:, is_open]
            n, m = P.shape[0], A.shape[0]
            shifted = sp.block_array([[P - FLAT * sp.eye_array(n), A.T], [A, -sp.eye_array(m)]], format="csc")
            factor = factorise(shifted)
            is_flat = factor is None or np.count_nonzero(factor.pivots > 0) < n
            self._known = is_open.tobytes(), bool(is_flat)
        return self._known[1]


def _steepest(q: Vector, rows: Sparse, lo: Vector, hi: Vector) -> Vector | None:
    """The d in the box that minimises qᵀd and leaves the rows alone, on the solver's word."""
    # No basis is needed again, and presolve spares most of the pivots.
    program, level = LinearProgram(presolve="on"), np.zeros(rows.shape[0])
    try:
        program.replace(q / np.abs(q).max(), rows, level, level, lo, hi)
    except Refused:
        return None
    answer = program.solve(Budget(), MOST_PIVOTS)
    return answer.x if answer.outcome == "solved" else None
