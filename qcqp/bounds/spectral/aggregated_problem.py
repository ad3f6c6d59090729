"""The objective and one sum of rows, brought into the form that a one-constraint solver takes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from qcqp.bounds.proof.assembly import curved_variables
from qcqp.bounds.proof.equalities import is_fixed
from qcqp.model.model import Model
from qcqp.model.quadratics import DENSE_FACTORS, Quadratics
from qcqp.runtime.arrays import Indices, Mask, Matrix, Vector, sum_by
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import TooLargeError
from qcqp.subproblems.eigen import ends_in_time
from qcqp.subproblems.one_constraint.cases import Solution, solve_one_constraint
from qcqp.subproblems.one_constraint.dense_quadratic import Quadratic
from qcqp.subproblems.one_constraint.ellipsoid import solve_on_ellipsoid
from qcqp.subproblems.one_constraint.semidefinite_dual import solve_semidefinite_dual
from qcqp.subproblems.sdp.memory import require_solver_room

# The dense solver holds about 12 matrices of this order, 1.5 GB, and takes about a minute.
MAX_DENSE = 4000
# Above this order an ellipsoid is solved by products, which is faster than the eigenvectors.
PREFER_PRODUCTS = 700
# If the functions are this many times larger at the centre than at the solution, solve again around it.
CANCELLATION = 1e5


@dataclass(frozen=True, eq=False)
class AggregatedProblem:
    """Minimise the model's objective subject to `lo <= weights @ rows <= hi`, fixed variables held."""

    model: Model
    weights: Vector
    lo: float
    hi: float

    @property
    def order(self) -> int:
        return len(self.curved)

    def solve(self, budget: Budget) -> Solution:
        centre = np.clip(0.0, self.model.box.lower, self.model.box.upper)
        late = not ends_in_time(self.order, budget)
        if (late or self.order > PREFER_PRODUCTS) and (diagonal := self._ellipsoid()) is not None:
            return self._solve_by_products(centre, diagonal, budget)
        if self.order > MAX_DENSE:
            raise TooLargeError(
                f"The spectral relaxation needs dense matrices of order {self.order}, and the limit is "
                f"{MAX_DENSE}. Use SDR, which needs no dense matrix at this size, or RANDOM for a point."
            )
        if late:
            return Solution("stopped", centre, -math.inf, 0.0)
        solution = self._solve_around(centre, budget)
        sizes = [self._sizes(x) for x in (centre, solution.x)]
        if solution.status != "stopped" and (sizes[0] > CANCELLATION * sizes[1]).any() and not budget.expired:
            again = self._solve_around(solution.x, budget)
            return solution if again.status == "stopped" else again
        return solution

    def lagrangian_curvature(self, multiplier: float) -> Matrix:
        """Among the `curved` variables."""
        return _curvature(self.model.functions, np.append(multiplier * self.weights, 1.0), self.curved)

    def require_room(self, solver: str) -> None:
        """For `solve_dual_with`."""
        try:
            require_solver_room(solver, [self.order + 1] if self.order <= MAX_DENSE else [])
        except TooLargeError as error:
            raise TooLargeError(f"{error} Leave out `solver`: SPECTRAL needs none.") from None

    def solve_dual_with(self, solver: str, solution: Solution, budget: Budget) -> Solution:
        """The solution with the multiplier and value of the semidefinite dual, if the solver finds them."""
        if self.order > MAX_DENSE:
            return solution
        f, g, _ = self._forms(solution.x)
        dual = solve_semidefinite_dual(f, g, self.lo, self.hi, solver, budget)
        if dual is None:
            return solution
        return solution._replace(value=min(solution.value, dual.value), multiplier=dual.multiplier)

    @cached_property
    def _pair(self) -> tuple[Vector, Vector]:
        """The weights of `model.functions` that give the objective, and the constraint."""
        return np.append(0 * self.weights, 1.0), np.append(self.weights, 0.0)

    @cached_property
    def _moving(self) -> Mask:
        return ~is_fixed(self.model.box)

    @cached_property
    def curved(self) -> Indices:
        used = np.append(self.weights != 0, True)
        return np.flatnonzero(curved_variables(self.model.functions, used) & self._moving)

    def _sizes(self, x: Vector) -> Vector:
        return np.abs(self._pair) @ (self.model.functions.sizes(x) + np.abs(self.model.functions.constant))

    def _tangents(self, centre: Vector) -> tuple[Matrix, Vector]:
        """Gradients and values of both functions. Squares are evaluated whole, so nothing cancels."""
        functions, pair = self.model.functions, np.array(self._pair)
        jacobian = functions.jacobian(centre)
        slopes = pair @ jacobian
        return _without_noise(slopes, np.abs(pair) @ abs(jacobian)), pair @ functions.values(centre)

    def _forms(self, centre: Vector) -> tuple[Quadratic, Quadratic, sp.csr_array]:
        """Both functions of w, and S with `x = centre + S @ w`. Linear variables span at most two of w."""
        (slopes, values), curved, n = self._tangents(centre), self.curved, self.model.n
        linear = np.setdiff1d(np.flatnonzero(self._moving & slopes.any(axis=0)), curved)
        span = la.qr(slopes[:, linear].T, mode="economic")[0] if len(linear) > 2 else np.eye(len(linear))
        identity = sp.eye_array(n, format="csc")
        # One idle variable keeps the problem from being empty.
        idle = sp.csc_array((n, int(len(curved) + len(linear) == 0)))
        S = sp.hstack([identity[:, curved], identity[:, linear] @ sp.csc_array(span), idle], format="csr")
        extra = S.shape[1] - len(curved)
        f, g = (
            Quadratic(
                np.pad(_curvature(self.model.functions, weights, curved), (0, extra)), slope @ S, float(value)
            )
            for weights, slope, value in zip(self._pair, slopes, values)
        )
        return f, g, S

    def _solve_around(self, centre: Vector, budget: Budget) -> Solution:
        f, g, S = self._forms(centre)
        solution = solve_one_constraint(f, g, self.lo, self.hi, budget)
        return solution._replace(x=centre + S @ solution.x)

    def _ellipsoid(self) -> Vector | None:
        """The constraint's diagonal, if it has one sign and there is nothing off it."""
        rows, used = self.model.rows, self.weights != 0
        wide = np.diff(rows.factors.indptr) > 1
        if used[rows.term_row[rows.term_left != rows.term_right]].any() or used[rows.square_row[wide]].any():
            return None
        squares = (self.weights[rows.square_row] * rows.square_weight)[
            rows.factor_square
        ] * rows.factors.data**2
        diagonal = sum_by(rows.term_left, self.weights[rows.term_row] * rows.term_coef, rows.n)
        diagonal = (diagonal + sum_by(rows.factors.indices, squares, rows.n))[self._moving]
        return diagonal if (diagonal > 0).all() or (diagonal < 0).all() else None

    def _solve_by_products(self, centre: Vector, diagonal: Vector, budget: Budget) -> Solution:
        f, moving, sign = self.model.objective, self._moving, float(np.sign(diagonal[0]))
        upper = sp.csr_array((0.5 * f.term_coef, (f.term_left, f.term_right)), (f.n, f.n))
        P, F = sp.csr_array(upper + upper.T)[moving][:, moving], f.factors[:, moving]
        transposed = sp.csr_array(F.T)

        def product(v: Vector) -> Vector:
            return P @ v + transposed @ (f.square_weight * (F @ v)) if F.nnz else P @ v

        (q, b), values = self._tangents(centre)
        lo, hi = sorted(sign * (side - values[1]) for side in (self.lo, self.hi))
        solution = solve_on_ellipsoid(product, q[moving], sign * diagonal, sign * b[moving], lo, hi, budget)
        x = centre.copy()
        x[moving] += solution.x
        return Solution(solution.status, x, float(solution.value + values[0]), sign * solution.multiplier)


def _curvature(functions: Quadratics, weights: Vector, variables: Indices) -> Matrix:
    """The block of these variables in the matrix of a weighted sum, never larger than that block."""
    k, position = len(variables), np.full(functions.n, -1)
    position[variables] = np.arange(k)
    left, right = position[functions.term_left], position[functions.term_right]
    inside = (left >= 0) & (right >= 0)
    half, entry = (
        (0.5 * weights[functions.term_row] * functions.term_coef)[inside],
        (left * k + right)[inside],
    )
    upper, size = (sum_by(entry, part, k * k).reshape(k, k) for part in (half, np.abs(half)))
    scale = 0.5 * weights[functions.square_row] * functions.square_weight
    if len(used := np.flatnonzero(scale)):
        F = functions.factors[used][:, variables]
        if F.nnz > DENSE_FACTORS * len(used) * k:
            upper += (F.toarray().T * scale[used]) @ F.toarray()
        else:
            upper += (F.T @ sp.csr_array(F.multiply(scale[used, None]))).toarray()
        lengths = np.sqrt(np.abs(scale[used]) @ F**2)
        size += np.outer(lengths, lengths)
    return _without_noise(upper + upper.T, size + size.T)


def _without_noise(total: Matrix, size: Matrix) -> Matrix:
    """Rows that cancel in the sum must leave 0, or the solver would scale the remainder up."""
    return np.where(np.abs(total) > 1e-14 * size, total, 0.0)
