"""Mehrotra's predictor and corrector for a sparse convex subproblem: `steps/dense.py`, compiled."""

from typing import NamedTuple

import numpy as np

from qcqp.kernels.compiler import helper, kernel
from qcqp.kernels.envelope import Envelope, add_lines, factorise, substitute
from qcqp.runtime.arrays import Indices, Vector

RUNNING, SOLVED, FAILED = 0, 1, 2


class Lines(NamedTuple):
    """A sparse matrix of the inequalities, the equalities, the rows' squares and the objective's squares."""

    ptr: Indices
    column: Indices
    entry: Vector
    square_row: Indices  # of the rows' squares
    offset: Vector  # of the inequalities and the equalities


class Cost(NamedTuple):
    gradient: Vector
    penalty: Vector  # of the first inequalities, which are soft
    curvature: float  # twice the weight of the objective's squares
    proximal: float  # twice the weight of |d|²


class Point(NamedTuple):
    d: Vector
    nu: Vector  # the equalities' multipliers
    primal: Vector  # the inequalities' slacks w, and then the soft rows' s
    dual: Vector  # their multipliers z, and then `penalty - z`


class Settings(NamedTuple):
    accuracy: float
    equality_softness: float
    ridge: float
    to_boundary: float


@kernel
def iterate(A: Lines, cost: Cost, at: Point, N: Envelope, settings: Settings, iterations: int) -> int:
    """Advance the point by at most this many iterations."""
    ptr, column, entry, square_row, offset = A
    d, nu, primal, dual = at
    n, lines, rows, soft, pairs = len(d), len(ptr) - 1, len(offset), len(cost.penalty), len(primal)
    count, firmness = pairs - soft, 1 / settings.equality_softness
    G, pull, step, spread = np.empty(len(entry)), np.empty(n), np.empty(n), np.empty(n)
    image, weight, force, missed = np.empty(lines), np.empty(lines), np.empty(lines), np.empty(lines)
    target, primal_step, dual_step = np.empty(pairs), np.empty(pairs), np.empty(pairs)

    for _ in range(iterations):
        _times(ptr, column, entry, d, image)
        _slopes(A, image, spread, G)
        for i in range(lines):
            missed[i], weight[i], force[i] = 0.0, cost.curvature, cost.curvature * image[i]
        for i in range(rows):
            missed[i] = offset[i] + image[i]
        for s in range(len(square_row)):
            missed[square_row[s]] += image[rows + s] * image[rows + s]
            weight[rows + s], force[rows + s] = 2 * dual[square_row[s]], 0.0
        for i in range(count):
            missed[i] += primal[i] - (primal[count + i] if i < soft else 0.0)
            weight[i] = 1 / (primal[i] / dual[i] + (primal[count + i] / dual[count + i] if i < soft else 0.0))
            force[i] = dual[i]
        for i in range(count, rows):
            weight[i], force[i] = firmness, nu[i - count]
        for j in range(n):
            pull[j] = -cost.gradient[j] - cost.proximal * d[j]
        _subtract_transposed(ptr, column, G, force, pull)
        gap, reach = 0.0, 1 + _largest(d)
        for k in range(pairs):
            target[k] = -primal[k] * dual[k]
            gap -= target[k]
        if not gap + reach < np.inf:
            return FAILED
        if max(_largest(missed) / reach, 1e-2 * _largest(pull), 0.1 * gap / reach) <= settings.accuracy:
            return SOLVED

        for p in range(len(N.value)):
            N.value[p] = 0.0
        add_lines(ptr, column, G, weight, N)
        for j in range(n):
            N.value[N.base[j] + j] += cost.proximal + settings.ridge * N.value[N.base[j] + j]
        if not factorise(N):
            return FAILED

        length = 0.0
        for stage in range(2):
            for i in range(rows):
                change = target[i] / dual[i] if i < count else 0.0
                change -= target[count + i] / dual[count + i] if i < soft else 0.0
                force[i] = weight[i] * (missed[i] + change)
            for j in range(n):
                step[j] = pull[j]
            _subtract_transposed(ptr, column, G, force[:rows], step)
            substitute(N, step)
            _times(ptr, column, G, step, image)
            fastest = settings.to_boundary
            for k in range(pairs):
                dual_step[k] = weight[k] * image[k] + force[k] if k < count else -dual_step[k - count]
                primal_step[k] = (target[k] - primal[k] * dual_step[k]) / dual[k]
                fastest = max(fastest, -primal_step[k] / primal[k], -dual_step[k] / dual[k])
            length = settings.to_boundary / fastest
            if stage or not pairs:
                break
            predicted = 0.0
            for k in range(pairs):
                predicted += (primal[k] + length * primal_step[k]) * (dual[k] + length * dual_step[k])
            share = predicted / gap
            centre = max(share * share * predicted, settings.accuracy) / pairs
            # At the least gap the predictor's step is never taken, and correcting for it leaves a residual.
            length = length if gap > 10 * settings.accuracy else 0.0
            for k in range(pairs):
                target[k] += centre - length * primal_step[k] * dual_step[k]
            for s in range(len(square_row)):
                missed[square_row[s]] += length * length * image[rows + s] * image[rows + s]

        for j in range(n):
            d[j] += length * step[j]
        for i in range(count, rows):
            nu[i - count] += length * (weight[i] * image[i] + force[i])
        for k in range(pairs):
            primal[k] += length * primal_step[k]
            dual[k] += length * dual_step[k]
    return RUNNING


@helper
def _slopes(A: Lines, image: Vector, spread: Vector, G: Vector) -> None:
    """The lines, with the squares' slopes added to their rows. A row holds all its squares' variables."""
    ptr, column, entry, square_row, offset = A
    for p in range(len(entry)):
        G[p] = entry[p]
    s = 0
    while s < len(square_row):
        i = square_row[s]
        for p in range(ptr[i], ptr[i + 1]):
            spread[column[p]] = G[p]
        while s < len(square_row) and square_row[s] == i:
            line = len(offset) + s
            for p in range(ptr[line], ptr[line + 1]):
                spread[column[p]] += 2 * image[line] * entry[p]
            s += 1
        for p in range(ptr[i], ptr[i + 1]):
            G[p] = spread[column[p]]


@helper
def _times(ptr: Indices, column: Indices, entry: Vector, x: Vector, image: Vector) -> None:
    for i in range(len(image)):
        total = 0.0
        for p in range(np.uint64(ptr[i]), np.uint64(ptr[i + 1])):
            total += entry[p] * x[np.uint64(column[p])]
        image[i] = total


@helper
def _subtract_transposed(ptr: Indices, column: Indices, entry: Vector, y: Vector, x: Vector) -> None:
    for i in range(len(y)):
        for p in range(np.uint64(ptr[i]), np.uint64(ptr[i + 1])):
            x[np.uint64(column[p])] -= entry[p] * y[i]


@helper
def _largest(x: Vector) -> float:
    largest = 0.0
    for k in range(len(x)):
        largest = max(largest, abs(x[k]))
    return largest
