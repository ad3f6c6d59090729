"""One constraint or one interval constraint, of any curvature, beside any affine equalities."""

import math

import numpy as np
import scipy.sparse as sp

from qcqp.bounds.lifted.elimination import affine_subspace
from qcqp.bounds.lifted.tightening import Added
from qcqp.bounds.proof.certifier import certify
from qcqp.bounds.relaxation import Relaxation
from qcqp.bounds.tractable.answers import feasible_near, infeasible, solved, unbounded
from qcqp.bounds.tractable.rays import verified_ray
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics, Squares
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Indices, Matrix, Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.eigen import ends_in_time
from qcqp.subproblems.one_constraint.cases import Solution, solve_one_constraint
from qcqp.subproblems.one_constraint.dense_quadratic import Quadratic

# The solver is dense, and takes a few seconds at this order.
MAX_ORDER = 1500
# In the hard case the optimal Lagrangian is singular. Its multiplier moves inward by these shares.
INWARD_SHARES = (0.0, 1e-9, 1e-7, 1e-5)
# Two rows whose numbers agree to this share are read as the two sides of one. The proof sees both.
SAME = 1e-12
# Multipliers whose Lagrangian's lowest eigenvector is tried as a ray.
RAY_MULTIPLIERS = (0.0, 0.3, -0.3, 1.0, -1.0, 3.0, -3.0, 30.0, -30.0)


def solve_single_constraint(model: Model, tol: float, budget: Budget) -> Relaxation | None:
    is_equality, domains = model.rows.is_affine & (model.lo == model.hi), model.declared
    rows = np.flatnonzero(~is_equality & (np.isfinite(model.lo) | np.isfinite(model.hi)))
    free = np.isinf(domains.lower) & np.isinf(domains.upper) & domains.is_interval
    if len(rows) > 2 or not (free | (domains.lower == domains.upper)).all() or model.n > MAX_ORDER:
        return None
    if not ends_in_time(model.n, budget):
        return None
    scaled, case = (
        model.scaled,
        "one constraint" if len(rows) else "affine equalities only" if model.m else "no constraint",
    )
    if (merged := _merged(scaled, rows)) is None:
        return None
    g, lo, hi, lower_weights, upper_weights = merged
    equalities, fixed = np.flatnonzero(is_equality), np.flatnonzero(~free)
    A = sp.vstack([scaled.rows.linear[equalities], sp.eye_array(model.n, format="csr")[fixed]], format="csr")
    b = np.append((scaled.lo - scaled.rows.constant)[equalities], scaled.declared.lower[fixed])
    T = affine_subspace(A, b, np.ones(model.n, bool))
    origin, basis = T[1:, 0], T[1:, 1:]
    if not basis.size:
        return None
    f, g = Quadratic(*scaled.objective.dense_form(np.ones(1))).on(origin, basis), g.on(origin, basis)
    solution = solve_one_constraint(f, g, lo, hi, budget)

    def multipliers(multiplier: float) -> Vector:
        return multiplier * (upper_weights if multiplier > 0 else lower_weights)

    if solution.status == "infeasible":
        proof = certify(scaled, multipliers(solution.multiplier), weight=0.0, budget=budget)
        return infeasible(model, case) if proof.certified else None
    if (
        solution.status == "stopped"
        or (x := feasible_near(model, origin + basis @ solution.x, budget)) is None
    ):
        return None
    if solution.status == "unbounded":
        return _unbounded(model, case, f, g, x, basis, budget)
    y = multipliers(solution.multiplier)
    if len(equalities):
        slope = np.append(y, 1.0) @ scaled.functions.jacobian(x)
        y[equalities] = np.linalg.lstsq(A.T.toarray(), -slope)[0][: len(equalities)]
    for multiplier in _inward(solution):
        bound = certify(scaled, multipliers(multiplier), budget=budget).value
        if (answer := solved(model, case, bound, x, y, tol)) or budget.expired:
            return answer
    if len(rows) and scaled.rows.is_affine[rows].all() and math.isfinite(hi - lo):
        return solved(model, case, _slab_bound(scaled, rows, origin, basis, f, budget), x, y, tol)
    return None


def _merged(model: Model, rows: Indices) -> tuple[Quadratic, float, float, Vector, Vector] | None:
    """g, its sides, and for each side the rows' weights that give g. None if the rows are not multiples."""
    g = Quadratic(np.zeros((model.n, model.n)), np.zeros(model.n), 0.0)
    lo, hi, (lower_weights, upper_weights) = -math.inf, math.inf, np.zeros((2, model.m))
    for i in rows:
        pick = (np.arange(model.m) == i).astype(float)
        P, q, r = model.rows.dense_form(pick)
        g = Quadratic(P, q, 0.0) if i == rows[0] else g
        first, this = np.append(g.P, g.q), np.append(P, q)
        ratio = float(first @ this / (this @ this))
        if not np.abs(first - ratio * this).max() <= SAME * np.abs(first).max():
            return None
        low, high = sorted(ratio * (side[i] - r) for side in (model.lo, model.hi))
        if low > lo:
            lo, lower_weights = low, ratio * pick
        if high < hi:
            hi, upper_weights = high, ratio * pick
    return (g, lo, hi, lower_weights, upper_weights) if lo <= hi else None


def _inward(solution: Solution) -> list[float]:
    if solution.inner is None:
        return [solution.multiplier]
    return [solution.multiplier + share * (solution.inner - solution.multiplier) for share in INWARD_SHARES]


def _slab_bound(
    model: Model, rows: Indices, origin: Vector, basis: Matrix, f: Quadratic, budget: Budget
) -> float:
    """Between two planes no Lagrangian need be convex, but one of `(aᵀx - middle)² <= radius²` is."""
    normal, ends = model.rows.linear[rows[:1]], np.array([model.lo, model.hi]) - model.rows.constant
    lo, hi = -math.inf, math.inf
    for i in rows:
        line = model.rows.linear[[i]]
        ratio = normal.data[0] / line.data[0]
        if abs(math.frexp(ratio)[0]) != 0.5 or (normal != ratio * line).nnz:  # only such a multiple is exact
            return -math.inf
        lo, hi = max(lo, min(ratio * ends[:, i])), min(hi, max(ratio * ends[:, i]))
    middle, radius = 0.5 * (lo + hi), 0.5 * (hi - lo) + 8 * UNIT_ROUNDOFF * (abs(lo) + abs(hi))
    square = Quadratics.build(1, model.n, squares=Squares([0], [1.0], normal, [-middle]))
    g = Quadratic(*square.dense_form(np.ones(1))).on(origin, basis)
    multiplier = solve_one_constraint(f, g, -math.inf, radius**2, budget).multiplier
    slab = Added(square, np.array([-np.inf]), np.array([radius**2]))
    joined = Added.join([Added.of(model), slab]).as_rows_of(model)
    return certify(joined, np.append(np.zeros(model.m), multiplier), box=model.box, budget=budget).value


def _unbounded(
    model: Model, case: str, f: Quadratic, g: Quadratic, x: Vector, basis: Matrix, budget: Budget
) -> Relaxation | None:
    for multiplier in RAY_MULTIPLIERS:
        if budget.expired:
            break
        direction = basis @ np.linalg.eigh(f.P / f.magnitude + multiplier * g.P / g.magnitude)[1][:, 0]
        for guess in (direction, -direction):
            if ray := verified_ray(model.scaled, x, guess, budget):
                return unbounded(model, case, *ray)
    return None
