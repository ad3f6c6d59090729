"""Polishing: the best continuous variables for given pieces of the sets, by an active-set method.

The rows enter as an augmented Lagrangian with a proximal term, so dependent rows, a singular P and pieces
that admit no feasible point all leave a strictly convex problem in a box.
"""

import numpy as np
from scipy.linalg.lapack import dpotrs

from qcqp.embedded.admm import is_free
from qcqp.embedded.cholesky import cholesky_factor
from qcqp.embedded.scaling import Data, Scaled
from qcqp.kernels.tableau import VALUE, WORK, Tableau, match_basis, settle
from qcqp.model.domains import Domains
from qcqp.runtime.arrays import Mask, Matrix, Vector
from qcqp.subproblems.cholesky import solve_factored

# The weights of the rows and of the proximal term. Their ratio must stay well within double precision.
STIFFNESS, PROXIMITY = 1e7, 1e-5
# With no continuous variable nothing is factorised, and the rows can be stiffer.
DISCRETE_STIFFNESS = 1e10
# Updates of the multipliers. Each gains several digits, and corrects the rounding of the one before.
ROUNDS = 6
# The most that a step is stretched, in all rounds but the last two.
LONGEST_STRETCH = 1e3
# The most pivots in one minimisation, for each variable that has bounds.
PIVOTS_EACH = 10
# Work between two returns to Python, where Ctrl-C is heard.
SLICE = 2e7


class Polisher:
    """The tableau holds the variables `kept`: first the `wide` ones, then the discrete. The rest are free."""

    def __init__(self, problem: Scaled, free: Mask, wide: Mask, stiffness: float) -> None:
        self._stiffness, self._softer = stiffness, dict[float, Polisher]()
        self.problem, self.is_free, self.is_wide = problem, free, wide
        self.free, bounded = np.flatnonzero(free), np.flatnonzero(wide & ~free)
        self.kept, self.wide = np.concatenate([bounded, np.flatnonzero(~wide)]), len(bounded)
        H = problem.sparse_P.toarray() + self._stiffness * (problem.At @ problem.A)
        H[np.diag_indices_from(H)] += wide * (PROXIMITY + 1e-7 * problem.sparse_P.diagonal())
        self._free_factor, self._response, self._hessian = _eliminate(H, self.free, self.kept)
        n, w = len(self.kept), self.wide
        self.floor = np.zeros((n, n))
        self.floor[w:, w:] = _eliminate(self._hessian, np.arange(w), np.arange(w, n))[2]
        x, g, lo, hi, rate = np.zeros((5, n))
        self.tableau = Tableau(self._hessian.copy(), np.zeros(n, bool), x, g, lo, hi, rate, np.zeros(2), w)
        self._allowance = (PIVOTS_EACH * w + 20) * (100 + 20 * n + 0.6 * n * n)

    @staticmethod
    def covering(problem: Scaled, domains: Domains, earlier: "Polisher | None") -> "Polisher":
        """One that suits these domains and all that `earlier` did, so that sets may alternate for free."""
        free, wide = is_free(domains), ~domains.is_discrete
        if earlier is not None:
            free, wide = free & earlier.is_free, wide | earlier.is_wide
            if np.array_equal(free, earlier.is_free) and np.array_equal(wide, earlier.is_wide):
                return earlier
        return Polisher(problem, free, wide, STIFFNESS if wide.any() else DISCRETE_STIFFNESS)

    def softened(self, stiffness: float) -> "Polisher":
        """The same problem with rows that are cheaper to miss."""
        if stiffness not in self._softer:
            self._softer[stiffness] = Polisher(self.problem, self.is_free, self.is_wide, stiffness)
        return self._softer[stiffness]

    @property
    def work(self) -> float:
        return float(self.tableau.totals[WORK])

    def reset(self) -> None:
        """Forget the pivots so far, and their rounding."""
        self.tableau.T[:], self.tableau.basic[:], self.tableau.totals[:] = self._hessian, False, 0.0

    def load(self, data: Data, start: Vector) -> tuple[Vector, float]:
        """Move the tableau to the penalised minimum in the pieces nearest to `start`: it, and its value."""
        t, problem = self.tableau, self.problem
        lo, hi = problem.box_at(start, data.domains)
        x = np.clip(start, lo, hi)
        t.lo[:], t.hi[:], t.x[:] = lo[self.kept], hi[self.kept], x[self.kept]
        while not match_basis(t, self.work + SLICE):
            pass
        for _ in range(2):  # the first step is long, and leaves rounding in the gradient
            self._minimise(data, x, np.zeros(len(data.b)))
        miss = problem.A @ x - data.b
        t.totals[VALUE] = 0.0
        return x, float(x @ (0.5 * (problem.P @ x) + data.q) + 0.5 * self._stiffness * (miss @ miss))

    def polish(self, data: Data, start: Vector) -> Vector:
        self.reset()
        x, _ = self.load(data, start)
        multipliers = np.zeros(len(data.b))
        for left in range(ROUNDS, 0, -1):
            before = x.copy()
            multipliers += self._stiffness * (self.problem.A @ x - data.b)
            self._minimise(data, x, multipliers)
            if left > 2:
                self._stretch(data, x, x - before, multipliers)
        return x

    def with_kept(self, x: Vector, kept: Vector) -> Vector:
        """x with new values of the tableau's variables, and the free ones' answer to that change."""
        moved = x.copy()
        moved[self.free] -= self._response @ (kept - x[self.kept])
        moved[self.kept] = kept
        return moved

    def _stretch(self, data: Data, x: Vector, step: Vector, multipliers: Vector) -> None:
        """Go on along a step that the proximal term cut short, as it does where the objective is flat."""
        t, problem = self.tableau, self.problem
        slope = self._gradient(data, x, multipliers) @ step
        curvature = step @ (problem.P @ step) + self._stiffness * np.sum((problem.A @ step) ** 2)
        if -slope <= max(curvature, 0.0):
            return
        kept = step[self.kept]
        room = (np.where(kept > 0, t.hi, t.lo) - t.x)[kept != 0] / kept[kept != 0]
        x += min(-slope / max(curvature, -slope / LONGEST_STRETCH), room.min(initial=np.inf)) * step
        x[self.kept] = t.x[:] = np.clip(x[self.kept], t.lo, t.hi)

    def _gradient(self, data: Data, x: Vector, multipliers: Vector) -> Vector:
        problem = self.problem
        return (
            problem.P @ x + data.q + problem.At @ (multipliers + self._stiffness * (problem.A @ x - data.b))
        )

    def _minimise(self, data: Data, x: Vector, multipliers: Vector) -> None:
        t, g = self.tableau, self._gradient(data, x, multipliers)
        t.g[:] = g[self.kept] - g[self.free] @ self._response
        limit = self.work + self._allowance
        while not settle(t, min(limit, self.work + SLICE)) and self.work < limit:
            pass
        x[:] = self.with_kept(x, t.x)
        if len(self.free):
            x[self.free] -= dpotrs(self._free_factor, g[self.free])[0]


def _eliminate(H: Matrix, gone: np.ndarray, kept: np.ndarray) -> tuple[Matrix | None, Matrix, Matrix]:
    """The factor of the block that goes, its response to the rest, and the Schur complement."""
    rest, coupling = np.ascontiguousarray(H[np.ix_(kept, kept)]), H[np.ix_(gone, kept)]
    if not len(gone):
        return None, coupling, rest
    factor = cholesky_factor(H[np.ix_(gone, gone)])
    response = solve_factored(factor, coupling) if len(kept) else coupling
    rest -= coupling.T @ response
    return factor, response, np.ascontiguousarray(0.5 * (rest + rest.T))
