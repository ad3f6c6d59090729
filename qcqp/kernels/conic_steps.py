"""First-order iterations for convex programs that are solved again and again from the last answer."""

import math
from typing import NamedTuple

import numpy as np

from qcqp.kernels.compiler import helper, reordering_kernel
from qcqp.kernels.sparse_lines import Factor, Lines, add_transposed, multiply, solve
from qcqp.runtime.arrays import Indices, Matrix, Vector

# A row's multiplier is left alone once its residual has shrunk to this share, or after this many trials.
ROW_ACCURACY, ROW_TRIALS = 0.1, 30
# Over-relaxation of a step that is known to gain. Any factor below 2 converges.
OVERSHOOT = 1.3


class Blocks(NamedTuple):
    """Block k spans `ptr[k]:ptr[k + 1]`. It is a 1-norm ball, or a second-order cone if its radius is < 0."""

    ptr: Indices
    radius: Vector


@reordering_kernel
def ascend(
    rows: Lines,
    sides: Matrix,
    columns: Matrix,
    q: Vector,
    y: Vector,
    x: Vector,
    tolerance: float,
    floor: float,
    count: int,
) -> int:
    """Dual coordinate ascent on `Σ ½ d x² + q x` in a box, with `rows @ x <= b` or `== b`.

    `sides` holds b and the least multipliers, 0 or -inf. `columns` holds 1/d, the box, and the weights of
    the norm of x that the tolerance is relative to, whose square is at least `floor`. Returns the sweeps
    taken, or 0 if `count` were too few.
    """
    ptr, column, value = rows
    b, least = sides[0], sides[1]
    softness, lower, upper, weight = columns[0], columns[1], columns[2], columns[3]
    for k in range(len(x)):
        x[k] = -q[k]
    add_transposed(rows, y, -1.0, x)
    for k in range(len(x)):
        x[k] *= softness[k]  # x is not clipped to the box until the end
    taken = 0
    for sweep in range(count):
        error = 0.0
        for i in range(len(y)):
            start, end = np.uint64(ptr[i]), np.uint64(ptr[i + 1])
            if y[i] == least[i]:
                excess = -b[i]
                for p in range(start, end):
                    j = np.uint64(column[p])
                    excess += value[p] * min(max(x[j], lower[j]), upper[j])
                if excess <= 0.0:
                    continue
            change, left, right, first = 0.0, -math.inf, math.inf, 0.0
            for trial in range(ROW_TRIALS):  # Newton's method on a piecewise-linear equation, bracketed
                excess, slope, steepest = -b[i], 0.0, 0.0
                for p in range(start, end):
                    j = np.uint64(column[p])
                    reach = value[p] * softness[j]
                    free = x[j] - change * reach
                    held = min(max(free, lower[j]), upper[j])
                    excess += value[p] * held
                    slope += value[p] * reach if held == free else 0.0
                    steepest += value[p] * reach
                if trial == 0:
                    first = abs(excess)
                    error += excess * excess / max(slope, steepest / (end - start))
                if abs(excess) <= ROW_ACCURACY * first or (excess < 0.0 and change == least[i] - y[i]):
                    break
                if excess > 0.0:
                    left = change
                else:
                    right = change
                if slope == steepest and trial == 0:
                    change = OVERSHOOT * excess / slope
                elif slope > 0.0:
                    change += excess / slope
                else:  # go past the nearest entry that would leave its bound
                    gap = math.inf
                    for p in range(start, end):
                        j = np.uint64(column[p])
                        reach = value[p] * softness[j]
                        free = x[j] - change * reach
                        distance = (free - min(max(free, lower[j]), upper[j])) / reach
                        if distance * excess > 0.0 and lower[j] < upper[j]:
                            gap = min(gap, abs(distance))
                    if gap == math.inf and (excess > 0.0 or least[i] < 0.0):
                        gap = 0.0  # the row cannot be met, unless this is rounding: the error will tell
                    change += math.copysign(gap, excess) + excess / steepest
                change = max(change, least[i] - y[i])
                if not left <= change <= right:
                    change = 0.5 * (left + right)
                elif slope == steepest or abs(excess) <= 1e-13 * abs(b[i]):
                    break  # a step at the steepest slope always gains
            y[i] += change
            for p in range(start, end):
                j = np.uint64(column[p])
                x[j] -= change * value[p] * softness[j]
        size = floor
        for k in range(len(x)):
            size += weight[k] * min(max(x[k], lower[k]), upper[k]) ** 2
        if error <= tolerance**2 * size:
            taken = sweep + 1
            break
    for k in range(len(x)):
        x[k] = min(max(x[k], lower[k]), upper[k])
    return taken


@helper
def _project_onto_blocks(blocks: Blocks, w: Vector) -> None:
    ptr, radius = blocks
    for k in range(len(radius)):
        start, end = np.uint64(ptr[k]), np.uint64(ptr[k + 1])
        if radius[k] < 0.0:
            rest, square = np.uint64(ptr[k] + 1), 0.0
            for i in range(rest, end):
                square += w[i] * w[i]
            length = math.sqrt(square)
            if length > w[start]:
                w[start] = max(0.5 * (length + w[start]), 0.0)
                gain = w[start] / length if length > 0.0 else 0.0
                for i in range(rest, end):
                    w[i] *= gain
            continue
        threshold = 0.0
        while True:  # Newton's method from the left, which ends exactly
            total, above = 0.0, 0.0
            for i in range(start, end):
                is_above = abs(w[i]) > threshold
                total += abs(w[i]) if is_above else 0.0
                above += 1.0 if is_above else 0.0
            if above == 0.0 or not (total - radius[k]) / above > threshold:
                break
            threshold = (total - radius[k]) / above
        for i in range(start, end):
            w[i] -= min(max(w[i], -threshold), threshold)


@reordering_kernel
def split(
    rows: Lines,
    blocks: Blocks,
    factor: Factor,
    copies: Matrix,
    q: Vector,
    state: Matrix,
    scratch: Matrix,
    tolerance: float,
    floor: float,
    count: int,
) -> tuple[int, float, float]:
    """ADMM on `½ xᵀPx + qᵀx`, with a copy w of `(rows @ x + offset, x)` that lies in a box and the blocks.

    `copies` holds the offset, the box, the penalties, the relaxations, and the weights of the residuals'
    norm and of the norm that the tolerance is relative to. `state` holds w and its scaled multipliers.
    Returns the iterations taken (0 if `count` were too few), and the squared primal and dual residuals.
    """
    offset, lower, upper, penalty = copies[0], copies[1], copies[2], copies[3]
    relaxation, metric, weight = copies[4], copies[5], copies[6]
    w, u = state[0], state[1]
    x, permuted, image, last = scratch[0], scratch[1], scratch[2], scratch[3]
    n, m = len(q), len(rows.ptr) - 1
    primal = dual = 0.0
    for iteration in range(count):
        for i in range(m + n):
            image[i] = penalty[i] * (w[i] - u[i] - offset[i])
        for j in range(len(factor.order)):
            x[j] = image[m + j] - q[j] if j < n else 0.0
        add_transposed(rows, image, 1.0, x)
        solve(factor, x, permuted)

        multiply(rows, x, image, False)
        for j in range(n):
            image[m + j] = x[j]
        for i in range(m + n):
            image[i] += offset[i]
            last[i] = w[i]
            u[i] += w[i] + relaxation[i] * (image[i] - w[i])
            w[i] = min(max(u[i], lower[i]), upper[i])
        _project_onto_blocks(blocks, w)
        primal, dual, size = 0.0, 0.0, floor
        for i in range(m + n):
            u[i] -= w[i]
            primal += metric[i] * (image[i] - w[i]) ** 2
            dual += (penalty[i] * (w[i] - last[i])) ** 2 / metric[i]
            size += weight[i] * image[i] ** 2
        if primal + dual <= tolerance**2 * size:
            return iteration + 1, primal, dual
    return 0, primal, dual
