"""Proof that a problem is unbounded: a ray from a feasible point, checked in exact arithmetic."""

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import islice

import numpy as np
import scipy.sparse as sp

from qcqp.model.lines import NONZERO_SECONDS, along, crosses_side, exact_direction, is_affordable
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics
from qcqp.model.rational import column
from qcqp.runtime.arrays import Mask, Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.subproblems.backends.highs import LinearProgram, Refused

# Entries of a runaway point below these shares of its largest are taken to have stayed behind.
LEFT_BEHIND = (0.5, 1e-3, 1e-7)
# Directions are also tried on this grid, which finds the exact ratios that curved rows may need.
GRID = 12
# The origin is also tried in multiples of one over this, where it may be exactly feasible.
ROUND_ORIGIN = 1024
# More of either proves more problems, and takes longer to give up on a bounded one.
MAX_COORDINATES, MAX_EXACT_CHECKS = 20, 12
# The most variables whose curvature is decomposed.
MAX_DENSE = 300
# A slope or curvature below this share of its terms may be zero, so exact arithmetic decides.
DOUBTFUL = 1e-6
# Bounds the recession LP where time does not.
MAX_ITERATIONS = 5_000


def is_unbounded(model: Model, x: Vector, budget: Budget) -> bool:
    """True only with a ray that ends up exactly feasible, or that serves from every feasible point."""
    if np.isfinite(model.domains.lower).all() and np.isfinite(model.domains.upper).all():
        return False
    with np.errstate(all="ignore"):
        if not (model.assess(x).feasible and is_affordable(model.functions, budget)):
            return False
        working = model.working
        y = working.declared.project(x / model.scaling.variable)
        hopeful = (d for d in _directions(working, y, budget) if _may_be_ray(working, y, d))
        return any(_is_ray(model.scaled, y, d, budget) for d in islice(hopeful, MAX_EXACT_CHECKS))


def _directions(model: Model, y: Vector, budget: Budget) -> Iterator[Vector]:
    """Distinct guesses that stay within the domains, with entries of moderate size."""
    domains, seen = model.declared, set()
    for guess in _guesses(model, y, budget):
        d = np.where(np.where(guess > 0, domains.upper == np.inf, domains.lower == -np.inf), guess, 0.0)
        if not 0 < (largest := np.abs(d).max()) < np.inf:
            continue
        for direction in (np.round(GRID * d / largest) + 0.0, d / largest + 0.0):
            if budget.expired:
                return
            if direction.tobytes() not in seen:
                seen.add(direction.tobytes())
                yield direction


def _guesses(model: Model, y: Vector, budget: Budget) -> Iterator[Vector]:
    f, domains = model.functions, model.declared
    movable = np.isinf(domains.lower) | np.isinf(domains.upper)
    size = np.abs(y) * movable
    for share in LEFT_BEHIND:
        yield np.where(size >= share * size.max(), y, 0.0)
    # With the variables of products at rest, or one of each product, every function is affine.
    held = np.zeros(model.n, bool)
    held[f.term_left] = held[f.term_right] = True
    yield _recession(model, y, movable & ~held, budget)
    for larger in (True, False):
        left_moves = ((size[f.term_left] > size[f.term_right]) == larger) & movable[f.term_left]
        held = np.zeros(model.n, bool)
        held[np.where(left_moves | ~movable[f.term_right], f.term_right, f.term_left)] = True
        yield _recession(model, y, movable & ~held, budget)

    P, q, _ = model.objective.form(np.ones(1))
    promising = np.flatnonzero(movable & (P.diagonal() <= 0))
    promising = promising[np.lexsort((-np.abs(2 * P @ y + q)[promising], P.diagonal()[promising]))]
    for j in promising[:MAX_COORDINATES]:
        axis = (np.arange(model.n) == j).astype(float)
        yield from (axis, -axis)
    if P.nnz and movable.sum() <= MAX_DENSE:
        curved = _most_concave(model, P, movable)
        yield from (curved, -curved)


def _recession(model: Model, y: Vector, moving: Mask, budget: Budget) -> Vector:
    """The steepest direction of these variables that leaves every square alone and no row worse."""
    f, domains, d = model.functions, model.declared, np.zeros(model.n)
    if not moving.any():
        return d
    slopes = f.jacobian(y)[:, moving]
    lo, hi = np.where(np.isfinite(model.lo), 0.0, -np.inf), np.where(np.isfinite(model.hi), 0.0, np.inf)
    program, level = LinearProgram(), np.zeros(len(f.offsets))
    try:
        program.add_columns(
            slopes[[model.m]].toarray()[0],
            -1.0 * np.isinf(domains.lower[moving]),
            1.0 * np.isinf(domains.upper[moving]),
        )
        program.add_rows(slopes[: model.m], lo, hi)
        program.add_rows(f.factors[:, moving], level, level)
    except Refused:
        return d
    d[moving] = program.solve(budget, MAX_ITERATIONS).x
    return d


def _most_concave(model: Model, P: sp.csr_array, movable: Mask) -> Vector:
    """The direction of least curvature among those that keep the affine equalities."""
    equalities = model.rows.linear[model.rows.is_affine & (model.lo == model.hi)][:, movable]
    values, vectors = np.linalg.eigh((equalities.T @ equalities).toarray())
    basis, d = vectors[:, values <= DOUBTFUL**2 * values[-1]], np.zeros(model.n)
    if basis.size:
        d[movable] = basis @ np.linalg.eigh(basis.T @ (P[movable][:, movable] @ basis))[1][:, 0]
    return d


def _may_be_ray(model: Model, y: Vector, d: Vector) -> bool:
    """A screen in floating point: no function clearly ends up on the wrong side."""
    f = model.functions
    at_origin, ahead, behind = f.jacobian(0 * d) @ d, f.jacobian(d) @ d, f.jacobian(y)
    curvature, slope = 0.5 * (ahead - at_origin), behind @ d
    curved = np.abs(curvature) > DOUBTFUL * f.sizes(d)
    trend = np.where(
        curved, curvature, np.where(np.abs(slope) > DOUBTFUL * (abs(behind) @ np.abs(d)), slope, 0)
    )
    harmed = (trend[:-1] > 0) & np.isfinite(model.hi) | (trend[:-1] < 0) & np.isfinite(model.lo)
    return bool(not harmed.any() and trend[-1] <= 0 and (curvature[-1] < 0 or slope[-1] < 0))


def _is_ray(model: Model, y: Vector, guess: Vector, budget: Budget) -> bool:
    """The proof, on the scaled model: it is exactly the problem, with every row as it was given."""
    d = exact_direction(model, guess, budget)
    if d is None:
        return False
    # The direction is rational, so some step along it is whole in every integer variable. Far enough
    # along, each variable that moves is in the last piece of its domain.
    f, domains = model.functions, model.declared
    sides = list(zip([*model.lo.tolist(), -math.inf], [*model.hi.tolist(), 0.0]))
    for origin in (y, np.round(y * ROUND_ORIGIN) / ROUND_ORIGIN):
        if not is_affordable(f, budget):
            break
        CLOCK.charge(NONZERO_SECONDS * f.nonzeros)
        lines = along(f, domains.project(origin), d)
        harmed = any(crosses_side(line.trend, lo, hi) for line, (lo, hi) in zip(lines, sides))
        if harmed or not lines[-1].trend:
            continue
        if all(line.trend or lo <= line.value <= hi for line, (lo, hi) in zip(lines, sides)):
            return True
        # The origin is feasible only within tolerance, and a slope could come from that very miss, as in
        # `x * z` at x = -1e-9. So the ray must serve from any origin.
        if all(lines[i].curvature for i in _bent_functions(f, d)):
            return True
    return False


def _bent_functions(f: Quadratics, d: list[Fraction]) -> set[int]:
    """The functions whose slope along d may depend on the origin."""
    moves = np.array([v != 0 for v in d])
    bent, factors = set(f.term_row[moves[f.term_left] | moves[f.term_right]].tolist()), f.factors.T
    for s, i in enumerate(f.square_row.tolist()):
        if sum(a * d[j] for j, a in column(factors, s).items()):
            bent.add(i)
    return bent
