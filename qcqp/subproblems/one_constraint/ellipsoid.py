"""The one-constraint problem on an ellipsoid along the axes, by matrix-vector products."""

import math
from collections.abc import Callable

import numpy as np

from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.one_constraint.cases import Solution, solve_one_constraint
from qcqp.subproblems.one_constraint.dense_quadratic import Quadratic

# Vectors in each Krylov space. Longer ones converge in fewer products, and cost more to keep orthogonal.
BASIS = 40
# Solutions of earlier cycles that stay in the space, which makes restarts nearly free.
REMEMBERED = 3
MAX_CYCLES = 150
# The residual of stationarity, relative to its terms. The value's error is about its square.
TOLERANCE = 1e-5


def solve_on_ellipsoid(
    product: Callable[[Vector], Vector],
    q: Vector,
    diagonal: Vector,
    b: Vector,
    lo: float,
    hi: float,
    budget: Budget,
) -> Solution:
    """Minimise `xᵀ product(x) + qᵀx` subject to `lo <= Σ diagonal x² + bᵀx <= hi`, the diagonal positive.

    Each cycle solves the problem exactly on a Krylov space, so the value approaches the minimum from above.
    """
    unit, centre = 1 / np.sqrt(diagonal), -0.5 * b / diagonal
    depth, pull = float(-0.5 * b @ centre), product(centre)
    slope, constant = unit * (2 * pull + q), float(centre @ (pull + q))
    # A fixed start with a share of every eigenvector: the slope alone would miss the hard case.
    residual, recent = np.random.default_rng(0).normal(size=len(q)), list[Vector]()
    basis, images = np.empty((2, BASIS + REMEMBERED + 1, len(q)))
    for _ in range(MAX_CYCLES):
        size = 0
        for step in range(-len(recent) - 1, BASIS):
            v = [slope, *recent][step] if step < 0 else residual if step == 0 else images[size - 1]
            length = np.linalg.norm(v)
            for _ in range(2):
                v = v - (basis[:size] @ v) @ basis[:size]
            if np.linalg.norm(v) > 1e-10 * length:
                basis[size] = v / np.linalg.norm(v)
                images[size] = unit * product(unit * basis[size])
                size += 1
            if step >= 0 and budget.expired:
                break
        P = basis[:size] @ images[:size].T
        sphere = Quadratic(np.eye(size), np.zeros(size), -depth)
        small = solve_one_constraint(
            Quadratic(0.5 * (P + P.T), basis[:size] @ slope, constant), sphere, lo, hi
        )
        t, image = small.x @ basis[:size], small.x @ images[:size]
        residual = image + 0.5 * slope + small.multiplier * t
        scale = np.linalg.norm(image) + np.linalg.norm(slope)
        # At t = 0 the residual says nothing of the curvature elsewhere, but one space has looked for it.
        if small.status != "solved" or not t.any() or np.linalg.norm(residual) <= TOLERANCE * scale:
            return small._replace(x=centre + unit * t)
        if budget.expired:
            break
        recent = [*recent, t][-REMEMBERED:]
    return Solution("stopped", centre + unit * t, -math.inf, small.multiplier)
