"""Multipliers under which no linear variable of the Lagrangian can run off to infinity."""

from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.bounds.proof.assembly import curving_functions, linear_part
from qcqp.model.propagation import Box
from qcqp.model.quadratics import Quadratics
from qcqp.model.rational import CONSTANT, Equation, column, eliminate
from qcqp.runtime.arrays import Mask, Vector
from qcqp.runtime.budget import Budget
from qcqp.subproblems.backends.milp import solve_milp

# Each round zeroes the multipliers that crossed 0, and takes in the variables that the last one upset.
MAX_ROUNDS = 30
# Outside this range, a corrected multiplier might not round to a float with a small relative error.
SMALLEST, LARGEST = 1e-150, 1e150
# A correction this many times the residual that it removes suggests that the pivots were badly chosen.
CLUMSY = 30.0
# Limits further away than this many residuals are brought in, which keeps the linear program well scaled.
FAR = 1e6
MAX_SECONDS = 10.0


class Signs(NamedTuple):
    """Which signs the multiplier of each function may have."""

    positive: Mask
    negative: Mask

    def allow(self, i: int, value: Fraction) -> bool:
        return not value or bool(self.positive[i] if value > 0 else self.negative[i])


def escaping(functions: Quadratics, y: Vector, linear: Mask, box: Box) -> Mask:
    """The linear variables whose coefficient may point towards a missing bound."""
    slope, error = linear_part(functions, y)
    return linear & (np.isinf(box.upper) & (slope < error) | np.isinf(box.lower) & (slope > -error))


def corrected(
    functions: Quadratics, y: Vector, signs: Signs, linear: Mask, box: Box, budget: Budget
) -> Vector | None:
    """Exact multipliers near y, rounded, under which no linear variable escapes. None if not found."""
    doubtful = escaping(functions, y, linear, box)
    if not doubtful.any():
        return y
    movable = (signs.positive | signs.negative) & ~curving_functions(functions, linear)
    found = _pivoted(functions, y, signs, movable, linear, box, budget)
    slope, error = linear_part(functions, y)
    residual = float((np.abs(slope) + error)[doubtful].max())
    if budget.expired or not movable.any() or not residual < LARGEST:
        return found
    if found is not None and np.abs(found - y).max() <= CLUMSY * residual:
        return found
    nearest = _nearest(functions, y, signs, movable, linear, box, residual, budget)
    other = None if nearest is None else _pivoted(functions, nearest, signs, movable, linear, box, budget)
    return min((z for z in (found, other) if z is not None), key=lambda z: np.abs(z - y).sum(), default=None)


def _nearest(
    functions: Quadratics,
    y: Vector,
    signs: Signs,
    movable: Mask,
    linear: Mask,
    box: Box,
    unit: float,
    budget: Budget,
) -> Vector | None:
    """The least change that serves, by a linear program in floats. It finds the zeros that must grow."""
    slope, A = linear_part(functions, y)[0] / unit, sp.csr_array(functions.linear[movable].T)
    falls, rises = linear & np.isinf(box.upper), linear & np.isinf(box.lower)
    limits = sp.vstack([-A[falls], A[rises]])
    room = np.concatenate(
        [np.where(signs.positive, np.inf, -y)[movable], np.where(signs.negative, np.inf, y)[movable]]
    )
    sides = np.minimum(np.concatenate([slope[falls], -slope[rises]]), FAR)
    rows = sp.csr_array(sp.hstack([limits, -limits])), np.full(len(sides), -np.inf), sides
    bounds = np.zeros(len(room)), np.minimum(room / unit, FAR)
    brief = Budget(min(budget.deadline, Budget.of(MAX_SECONDS).deadline))
    answer = solve_milp(np.ones(len(room)), *rows, *bounds, np.zeros(len(room), bool), brief)
    if answer.outcome != "solved" or answer.x is None:
        return None
    up, down = np.split(unit * answer.x, 2)
    moved = y.copy()
    moved[movable] += up - down
    return np.where(
        np.where(moved > 0, signs.positive, signs.negative) & (np.abs(moved) > SMALLEST), moved, 0.0
    )


def _pivoted(
    functions: Quadratics, y: Vector, signs: Signs, movable: Mask, linear: Mask, box: Box, budget: Budget
) -> Vector | None:
    """Make the doubtful coefficients exactly 0, by changing one multiplier for each."""
    columns, movable = functions.linear.tocsc(), movable.copy()
    start, pinned, exact = y.copy(), np.zeros(functions.n, bool), dict[int, Fraction]()

    def coefficient(j: int, changed: dict[int, Fraction]) -> Fraction:
        terms = (a * changed.get(i, Fraction(start[i])) for i, a in column(columns, j).items())
        return sum(terms, Fraction(0))

    def equation(j: int) -> Equation:
        unknowns = {i: a for i, a in column(columns, j).items() if movable[i]}
        return {**unknowns, CONSTANT: c} if (c := coefficient(j, {})) else unknowns

    def escapes(j: int) -> bool:
        c = coefficient(j, exact)
        return bool(c) and bool(np.isinf(box.lower[j] if c > 0 else box.upper[j]))

    for _ in range(MAX_ROUNDS):
        crossed = [i for i, value in exact.items() if not signs.allow(i, value)]
        if crossed:
            start[crossed], movable[crossed] = 0.0, False
        else:
            if not all(SMALLEST < abs(value) < LARGEST for value in exact.values() if value):
                return None
            rounded = start.copy()
            rounded[list(exact)] = [float(value) for value in exact.values()]
            doubtful = escaping(functions, rounded, linear, box) & ~pinned
            upset = [j for j in np.flatnonzero(doubtful).tolist() if escapes(j)]
            if not upset:
                return rounded
            pinned |= doubtful
        order = sorted(
            np.flatnonzero(pinned).tolist(), key=lambda j: columns.indptr[j + 1] - columns.indptr[j]
        )
        solved = eliminate(map(equation, order), partial(_gentlest_pivot, start, signs), budget)
        if solved is None:
            return None
        exact = {i: Fraction(start[i]) + value.get(CONSTANT, 0) for i, value in solved.items()}
    return None


def _gentlest_pivot(y: Vector, signs: Signs, equation: Equation) -> int:
    """The multiplier that keeps a valid sign and changes by the smallest share of itself."""
    residual = equation.get(CONSTANT, Fraction(0))

    def merit(i: int) -> tuple[bool, Fraction, Fraction]:
        a, now = equation[i], Fraction(y[i])
        return signs.allow(i, now - residual / a), abs(a * now), abs(a)

    return max((i for i in equation if i != CONSTANT), key=merit)
