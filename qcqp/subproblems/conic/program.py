"""A convex problem as conic data, and the joining of several over shared variables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.runtime.arrays import Indices, Sparse, Vector
from qcqp.subproblems.backends.terms import Cones


class ConicProgram(NamedTuple):
    """Minimise `½ xᵀPx + qᵀx + r` with `b - Ax` in the cones. P is symmetric, and stored whole."""

    P: Sparse
    q: Vector
    r: float
    A: Sparse
    b: Vector
    cones: Cones

    @staticmethod
    def of_rows(A: Sparse, b: Vector, cones: Cones) -> "ConicProgram":
        n = A.shape[1]
        return ConicProgram(sp.csr_array((n, n)), np.zeros(n), 0.0, A, b, cones)

    @staticmethod
    def of_box(lower: Vector, upper: Vector) -> "ConicProgram":
        below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
        count, signs = len(below) + len(above), np.repeat([-1.0, 1.0], [len(below), len(above)])
        A = sp.csr_array((signs, np.append(below, above), np.arange(count + 1)), (count, len(lower)))
        return ConicProgram.of_rows(A, np.append(-lower[below], upper[above]), Cones(nonneg=count))

    @property
    def n(self) -> int:
        return len(self.q)

    def value(self, x: Vector) -> float:
        return float(x @ (0.5 * (self.P @ x) + self.q)) + self.r

    def without_objective(self) -> "ConicProgram":
        return ConicProgram.of_rows(self.A, self.b, self.cones)

    def with_linear_rows(self, rows: Indices) -> "ConicProgram":
        """Only these of the linear rows, which are sorted, and all other cones."""
        zero = int(np.searchsorted(rows, self.cones.zero))
        kept = np.append(rows, np.arange(self.cones.linear, len(self.b)))
        cones = self.cones._replace(zero=zero, nonneg=len(rows) - zero)
        return self._replace(A=self.A[kept], b=self.b[kept], cones=cones)

    def softened(self, weight: float) -> "ConicProgram":
        """The linear rows may be missed, at this cost for each unit. Their slacks are the last variables."""
        zero, linear, m = self.cones.zero, self.cones.linear, len(self.b)
        slacks = sp.hstack([-sp.eye_array(m, linear), sp.eye_array(m, zero)])
        count = linear + zero
        wider = ConicProgram.of_rows(sp.hstack([self.A, slacks], format="csr"), self.b, self.cones)
        signs = ConicProgram.of_box(np.repeat([-np.inf, 0.0], [self.n, count]), np.full(wider.n, np.inf))
        P = sp.block_diag([self.P, sp.csr_array((count, count))], format="csr")
        priced = wider._replace(P=P, q=np.append(self.q, np.full(count, weight)), r=self.r)
        return joined([priced, signs], wider.n)


def joined(programs: Sequence[ConicProgram], shared: int) -> ConicProgram:
    """The sum of the objectives, under all rows. Only the first `shared` variables are common to all."""
    n = shared + sum(program.n - shared for program in programs)
    P, q, blocks, start = sp.csr_array((n, n)), np.zeros(n), [], shared
    for program in programs:
        column = np.append(np.arange(shared), start + np.arange(program.n - shared))
        start += program.n - shared
        q[column] += program.q
        if program.P.nnz:
            entries = program.P.tocoo()
            P = P + sp.csr_array((entries.data, (column[entries.row], column[entries.col])), (n, n))
        A = program.A
        blocks.append(sp.csr_array((A.data, column[A.indices], A.indptr), (A.shape[0], n)))
    kinds = [np.repeat(np.arange(len(Cones._fields)), program.cones.heights()) for program in programs]
    order = np.argsort(np.concatenate(kinds), kind="stable")
    cones = Cones._make(sum(parts[1:], parts[0]) for parts in zip(*(p.cones for p in programs)))
    b = np.concatenate([program.b for program in programs])[order]
    return ConicProgram(P, q, sum(p.r for p in programs), sp.vstack(blocks, format="csr")[order], b, cones)
