"""Newton steps on the homogeneous self-dual embedding of an SDP, with Nesterov-Todd scaling.

The embedding multiplies the data by τ and asks `A(X) + Bz = bτ`, `sign z - s = limit τ`, `A*(y) + S = Cτ`,
`Bᵀy + Σ sign λ = cτ`, and that κ be the dual objective less the primal one. All matrices are held in the
basis R in which X and S are the same diagonal D, where they stay well conditioned to the end.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError, blas, lapack

from qcqp.runtime.arrays import Matrix, Vector
from qcqp.subproblems.cholesky import LOCKED_ORDER, cholesky
from qcqp.subproblems.eigen import eigenpairs, least_eigenvalue
from qcqp.subproblems.sdp.standard_form import StandardForm

# Relative shifts of the Schur matrix's diagonal, tried in turn. Refinement undoes their effect.
SHIFTS = (1e-15, 1e-13, 1e-11, 1e-8, 1e-5)
# Keeps the system regular when free variables, or the rows that hold nothing else, are dependent.
FREE_SHIFT = 1e-14
# A step is refined, at most so often, until it meets the primal equations to this share of their residual.
MAX_REFINEMENTS = 3
REFINED = 1e-2


class Iterate(NamedTuple):
    """`X = R diag(D) Rᵀ` and `Rᵀ S R = diag(D)`; s and λ are the bounds' slacks and multipliers."""

    R: Matrix
    D: Vector
    z: Vector
    y: Vector
    s: Vector
    lam: Vector
    tau: float
    kappa: float

    @staticmethod
    def first(form: StandardForm) -> "Iterate":
        s = np.maximum(form.sign * form.start[form.bounded] - form.limit, 1.0)
        order = form.A.order
        return Iterate(np.eye(order), np.ones(order), form.start, np.zeros(len(form.b)), s, 1 / s, 1.0, 1.0)

    @property
    def gap(self) -> float:
        return float(self.D @ self.D + self.s @ self.lam)

    @property
    def mu(self) -> float:
        return (self.gap + self.tau * self.kappa) / (len(self.D) + len(self.s) + 1)

    def longest_step(self, step: "Step") -> float:
        """How far the step can go before it leaves a cone, up to 2."""
        root = 1 / np.sqrt(self.D)
        scale = np.outer(root, root)
        scalars = np.append(step.s / self.s, step.lam / self.lam)
        fall = max(-scalars.min(initial=-0.5), -step.tau / self.tau, -step.kappa / self.kappa)
        for change in (step.X, step.S):
            fall = _steepest_fall(change * scale, fall)
        return 1 / fall

    def moved(self, step: "Step", length: float) -> "Iterate":
        D = np.diag(self.D)
        if (L := cholesky(D + length * step.X, lower=True)) is None:
            raise LinAlgError("the primal matrix left its cone")
        L = np.triu(L.T).T  # in LAPACK's layout
        squares, U = eigenpairs(L.T @ (D + length * step.S) @ L)
        if not squares[0] > 0:
            raise LinAlgError("the dual matrix left its cone")
        U *= squares**-0.25
        return Iterate(
            self.R @ (blas.dtrmm(1.0, L, U, lower=1) if len(L) <= LOCKED_ORDER else L @ U),
            np.sqrt(squares),
            self.z + length * step.z,
            self.y + length * step.y,
            self.s + length * step.s,
            self.lam + length * step.lam,
            self.tau + length * step.tau,
            self.kappa + length * step.kappa,
        )


class Step(NamedTuple):
    """A change of an iterate, with X and S in that iterate's basis."""

    X: Matrix
    S: Matrix
    z: Vector
    y: Vector
    s: Vector
    lam: Vector
    tau: float = 0.0
    kappa: float = 0.0

    def plus(self, other: "Step", weight: float = 1.0) -> "Step":
        parts: Iterable[tuple[Any, Any]] = zip(self, other)
        return Step._make(mine + weight * theirs for mine, theirs in parts)


class Residuals(NamedTuple):
    rows: Vector
    bounds: Vector
    dual: Matrix  # in the iterate's basis
    costs: Vector


def residuals_at(form: StandardForm, point: Iterate, X: Matrix) -> Residuals:
    dual = point.R.T @ (point.tau * form.C - form.A.combine(point.y)) @ point.R
    return Residuals(
        point.tau * form.b - form.A.apply(X) - form.B @ point.z,
        point.tau * form.limit - form.sign * point.z[form.bounded] + point.s,
        0.5 * (dual + dual.T) - np.diag(point.D),
        point.tau * form.c - form.B.T @ point.y - form.on_variables(form.sign * point.lam),
    )


class NewtonSystem:
    """The linearised embedding at one iterate, factorised once for the predictor and the corrector."""

    def __init__(self, form: StandardForm, point: Iterate, residuals: Residuals) -> None:
        self.form, self.point, self.residuals = form, point, residuals
        self.A = form.A.congruent(point.R)
        stiffness = form.on_variables(point.lam / point.s)
        self.give = np.divide(1.0, stiffness, out=np.zeros(len(stiffness)), where=~form.is_free)
        schur = self.A.gram()
        if form.B.nnz:
            linear = sp.coo_array(form.B.multiply(self.give) @ form.B.T)
            schur[linear.row, linear.col] += linear.data
        if form.is_free.any():
            free = np.flatnonzero(form.is_free)
            self.solve_schur = _factor_bordered(schur, form.B[:, free].toarray(), stiffness[free])
        else:
            self.solve_schur = _factor_definite(schur)

        # A change of τ is a multiple of the iterate itself plus a correction that is small near the end.
        # Solving for it from the data instead would cancel numbers of size 1 / μ.
        D = np.diag(point.D)
        itself = Step(D, D, point.z, point.y, point.s, point.lam, point.tau, -point.kappa)
        self.growth = growth = self._solve(1.0, -2 * D, -2 * point.s * point.lam).plus(itself)
        self.curvature = (
            np.vdot(growth.X, growth.X) + growth.s**2 @ (point.lam / point.s) + point.tau * point.kappa
        )

    def predictor(self) -> Step:
        """The step that aims at zero residuals and zero complementarity."""
        point = self.point
        return self._step(1.0, -np.diag(point.D), -point.s * point.lam, -point.tau * point.kappa)

    def corrector(self, predictor: Step, centring: float) -> Step:
        """Mehrotra's step: it aims at `centring` times μ, and allows for the predictor's second order."""
        point, target = self.point, centring * self.point.mu
        cross = predictor.X @ predictor.S
        matrix = np.diag(target / point.D - point.D) - (cross + cross.T) / np.add.outer(point.D, point.D)
        bounds = target - point.s * point.lam - predictor.s * predictor.lam
        scalar = target - point.tau * point.kappa - predictor.tau * predictor.kappa
        return self._refined(self._step(1 - centring, matrix, bounds, scalar), 1 - centring)

    def _step(self, share: float, matrix: Matrix, bounds: Vector, scalar: float) -> Step:
        step, r = self._solve(share, matrix, bounds), self.residuals
        drift = np.vdot(r.dual, step.X) + r.costs @ step.z - r.rows @ step.y - r.bounds @ step.lam
        return step._replace(kappa=scalar / self.point.tau).plus(self.growth, float(drift / self.curvature))

    def _solve(self, share: float, matrix: Matrix, bounds: Vector) -> Step:
        """With τ fixed: remove a share of each residual, with `ΔX + ΔS = matrix`, `λ Δs + s Δλ = bounds`."""
        form, point, r = self.form, self.point, self.residuals
        pull = share * r.costs - form.on_variables(
            form.sign * (bounds + share * point.lam * r.bounds) / point.s
        )
        X = matrix - share * r.dual
        step = self._respond(share * r.rows - self.A.apply(X), pull)
        s = step.s - share * r.bounds
        return Step(
            X + step.X, share * r.dual + step.S, step.z, step.y, s, (bounds - point.lam * s) / point.s
        )

    def _respond(self, rows: Vector, pull: Vector) -> Step:
        """The step that changes the rows and the scalars' costs by so much, and no complementarity."""
        form = self.form
        solution = self.solve_schur(np.append(rows + form.B @ (self.give * pull), pull[form.is_free]))
        y = solution[: len(rows)]
        z = self.give * (y @ form.B - pull)
        z[form.is_free] = solution[len(rows) :]
        X, s = self.A.combine(y), form.sign * z[form.bounded]
        return Step(X, -X, z, y, s, -s * self.point.lam / self.point.s)

    def _refined(self, step: Step, share: float) -> Step:
        form, r = self.form, self.residuals

        def missed(step: Step) -> Vector:
            return share * r.rows + step.tau * form.b - self.A.apply(step.X) - form.B @ step.z

        miss = missed(step)
        for _ in range(MAX_REFINEMENTS):
            if np.linalg.norm(miss) <= REFINED * np.linalg.norm(r.rows):
                break
            better = step.plus(self._respond(miss, np.zeros(len(form.c))))
            left = missed(better)
            if not np.linalg.norm(left) < np.linalg.norm(miss):
                break
            step, miss = better, left
        return step


def _steepest_fall(change: Matrix, known: float) -> float:
    """The larger of `known` and minus the least eigenvalue. A factorisation is ten times cheaper."""
    if cholesky(change + known * np.eye(len(change)), lower=False, overwrite=True) is not None:
        return known
    return max(known, -least_eigenvalue(change))


def _factor_definite(schur: Matrix) -> Callable[[Vector], Vector]:
    diagonal = np.maximum(schur.diagonal(), np.finfo(float).tiny)
    for shift in SHIFTS:
        np.fill_diagonal(schur, diagonal * (1 + shift))
        if (factor := cholesky(schur.T, lower=False)) is not None:
            break
    else:
        raise LinAlgError("the Schur matrix is not positive definite")
    return lambda right: lapack.dpotrs(factor, right)[0]


def _factor_bordered(schur: Matrix, border: Matrix, corner: Vector) -> Callable[[Vector], Vector]:
    """A solver for `[schur border; borderᵀ -diag(corner)]`, equilibrated so that pivoting sees no units."""
    diagonal = schur.diagonal()
    rows = 1 / np.sqrt(np.where(diagonal > 0, diagonal, diagonal[diagonal > 0].min(initial=1.0)))
    widths = np.sqrt(rows**2 @ border**2 + corner)
    scale = np.append(rows, 1 / np.where(widths > 0, widths, 1.0))
    system = np.block([[schur, border], [border.T, -np.diag(corner)]])
    for i in range(len(schur)):
        system[:i, i] = schur[i, :i]
    system *= scale
    system *= scale[:, None]
    system[np.diag_indices(len(scale))] += np.repeat([FREE_SHIFT, -FREE_SHIFT], border.shape)
    factor, pivots, failed = lapack.dgetrf(system.T, overwrite_a=1)
    if failed:
        raise LinAlgError("the Newton system is singular")
    return lambda right: scale * lapack.dgetrs(factor, pivots, scale * right)[0]
