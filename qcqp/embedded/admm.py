"""The ADMM of Takapoui, Moehle, Boyd and Bemporad, with its restarts as the columns of one matrix."""

import numpy as np
import scipy.sparse as sp

from qcqp.embedded.cholesky import cholesky_factor
from qcqp.embedded.inputs import is_dense
from qcqp.embedded.scaling import Data, Scaled
from qcqp.kernels.batch_steps import project_and_update, solve_ldl
from qcqp.model.domains import Domains
from qcqp.runtime.arrays import Matrix, Vector
from qcqp.runtime.clock import CLOCK
from qcqp.runtime.errors import QCQPError
from qcqp.subproblems.backends.qdldl import factorise
from qcqp.subproblems.cholesky import solve_factored

# Up to this many variables, a dense inverse beats a sparse factorisation whatever the pattern.
ALWAYS_DENSE = 120
# The penalty on a row, and on a variable that has no set to keep to, as multiples of rho.
ROW_WEIGHT, FREE_WEIGHT = 30.0, 0.01
# What a scaled residual costs when points that miss the rows are ranked.
MISS_PRICE = 10.0
# By default rho sweeps this range, in multiples of the objective's typical curvature. Below it the iterates
# wander, and above it they freeze where they are: the good points are met in between.
FIRST_RHO, LAST_RHO = 0.85, 2.2
# The multiply-adds of a solve that the default restarts and iterations keep within, where they can.
DEFAULT_WORK = 6e8
# What an entry of a sparse matrix, and a variable, cost in dense multiply-adds.
SPARSE_COST, VARIABLE_COST = 8, 200
# The last restart spends this share of the iterations on the relaxation, to start from near its minimum.
RELAXED_SHARE = 0.6
# No-good cuts stop after this share of the iterations, so that the continuous variables can converge.
CUT_SHARE = 0.75


class System:
    """The one factorisation, of `P + diag(own) + row_rho AᵀA`."""

    def __init__(self, problem: Scaled, domains: Domains, rho: float | None) -> None:
        self.last_weight = FIRST_RHO / LAST_RHO if rho is None else 1.0
        rho = FIRST_RHO if rho is None else rho / problem.cost
        P, A, n = problem.sparse_P, problem.sparse_A, domains.n
        self.own = rho * np.where(is_free(domains), FREE_WEIGHT, 1.0)[:, None]
        self.row_rho = rho * ROW_WEIGHT
        corner = P + sp.diags_array(self.own.ravel())
        self.is_dense = n <= ALWAYS_DENSE or is_dense(P, A)
        if self.is_dense:
            matrix = corner.toarray() + self.row_rho * (problem.At @ problem.A)
            self._inverse = np.ascontiguousarray(solve_factored(cholesky_factor(matrix), np.eye(n)))
            return
        bordered = sp.block_array(
            [[corner, A.T], [A, -sp.eye_array(A.shape[0]) / self.row_rho]], format="csc"
        )
        if (factor := factorise(bordered)) is None:
            raise QCQPError("P and A could not be factorised. Bring rho and their entries nearer to 1.")
        L, pivots, order = factor
        self._factors = (L.indptr.astype(np.int64), L.indices.astype(np.int64), L.data, pivots)
        self._place = np.argsort(order)[:n]

    def default_budget(self, problem: Scaled, domains: Domains) -> tuple[int, int]:
        """Restarts and iterations: more for more nonconvex variables, and fewer where a step is dear."""
        choices, n = int((~domains.is_interval).sum()), domains.n
        step = VARIABLE_COST * n + (n * n if self.is_dense else 2 * SPARSE_COST * len(self._factors[2]))
        for matrix, uses in (problem.P, 2), (problem.A, 3):
            step += uses * (SPARSE_COST * matrix.nnz if sp.issparse(matrix) else matrix.size)
        iterations = int(np.clip(2 * choices, 50, 200))
        return int(np.clip(min(choices / 8, DEFAULT_WORK / (step * iterations)), 4, 12)), iterations

    def solve(self, right: Matrix) -> Matrix:
        if self.is_dense:
            return self._inverse @ right
        permuted = np.zeros((len(self._factors[3]), right.shape[1]))
        permuted[self._place] = right
        solve_ldl(*self._factors, permuted)
        return permuted[self._place]


def is_free(domains: Domains) -> np.ndarray:
    return domains.is_interval & (domains.lower == -np.inf) & (domains.upper == np.inf)


def random_starts(data: Data, count: int, rng: np.random.Generator) -> Matrix:
    """Points of the sets' convex hull: uniform within a few units of its point nearest to 0."""
    lo, hi = data.sets.lo[data.sets.ptr[:-1], None], data.sets.hi[data.sets.ptr[1:] - 1, None]
    centre = np.clip(0.0, lo, hi)
    reach = np.maximum(np.diff(data.sets.ptr), 3)[:, None]  # loose limits say nothing of where to look
    lo, hi = np.maximum(lo, centre - reach), np.minimum(hi, centre + reach)
    return lo + (hi - lo) * rng.random((len(lo), count))


def iterate(
    problem: Scaled, system: System, data: Data, z: Matrix, iterations: int, no_good: bool, feas_tol: float
) -> tuple[Matrix, Matrix]:
    """From the starts z: each one's point of least merit, best first; and the best feasible point, if any."""
    q, b = data.q[:, None], data.b[:, None]
    u, v = np.zeros_like(z), np.zeros((len(b), z.shape[1]))
    best, least = z.copy(), np.full(z.shape[1], np.inf)
    feasible, lowest = z[:, :0], np.inf
    tolerance = feas_tol * problem.row_scale[:, None]
    cuts = int(CUT_SHARE * iterations) if no_good and data.domains.is_two_valued.any() else 0
    x, relaxed = z.copy(), int(RELAXED_SHARE * iterations) if z.shape[1] > 1 else 0
    hull_lo, hull_hi = data.sets.lo[data.sets.ptr[:-1]], data.sets.hi[data.sets.ptr[1:] - 1]
    for k, weight in enumerate(np.geomspace(1.0, system.last_weight, iterations)):
        if CLOCK.cancelled:
            break
        # The objective fades, which is a rise of rho. A proximal term in P keeps the matrix as it is.
        pull = (1.0 - weight) * (problem.P @ x) - weight * q
        x = system.solve(pull + system.own * (z - u) + problem.At @ (system.row_rho * (b - v)))
        if 0 < k < cuts:
            x = cut_off(system, data, x, z)
        project_and_update(data.sets, x, z, u)
        if k < relaxed:
            total = z[:, -1] + u[:, -1]
            z[:, -1] = np.minimum(np.maximum(total, hull_lo), hull_hi)
            u[:, -1] = total - z[:, -1]
        v += problem.A @ x - b

        value = np.einsum("jk,jk->k", 0.5 * (problem.P @ z) + q, z)
        miss = np.abs(problem.A @ z - b)
        merit = value + MISS_PRICE * miss.sum(axis=0)
        if k < relaxed:
            merit[-1] = value[-1] = np.inf
        np.copyto(best, z, where=merit < least)
        np.fmin(least, merit, out=least)
        value[(miss > tolerance).any(axis=0)] = np.inf
        if value[winner := value.argmin()] < lowest:
            feasible, lowest = z[:, [winner]], value[winner]
    return best[:, np.argsort(least)], feasible


def cut_off(system: System, data: Data, x: Matrix, z: Matrix) -> Matrix:
    """The x-update under the no-good cut: the two-valued variables move from z by at least one flip in all.

    With one inequality the minimum is x itself, or x moved along the cut's normal in the system's metric.
    """
    two = np.flatnonzero(data.domains.is_two_valued)
    lo: Vector = data.sets.lo[data.sets.ptr[two], None]
    hi: Vector = data.sets.hi[data.sets.ptr[two + 1] - 1, None]
    normal = np.zeros_like(x)
    normal[two] = np.where(2 * z[two] > lo + hi, -1.0, 1.0) / (hi - lo)
    short = np.maximum(1.0 - np.einsum("jk,jk->k", normal, x - z), 0.0)
    direction = system.solve(normal)
    return x + direction * (short / np.einsum("jk,jk->k", normal, direction))
