"""Products with a sparse matrix, and solves with a sparse factor, for the first-order iterations."""

from typing import NamedTuple

import numpy as np

from qcqp.kernels.compiler import reordering_kernel, uncounted_helper
from qcqp.runtime.arrays import Indices, Vector


class Lines(NamedTuple):
    """A sparse matrix by lines, each with sorted columns."""

    ptr: Indices
    column: Indices
    value: Vector


class Factor(NamedTuple):
    """`M[order][:, order] = (I + U).T @ diag(pivots) @ (I + U)`, with U strictly upper triangular."""

    upper: Lines
    pivots: Vector
    order: Indices


@reordering_kernel
def multiply(lines: Lines, x: Vector, out: Vector, backward: bool) -> None:
    """`out = lines @ x`. With `backward` and `out is x`, solve `(I + lines) @ out = x` instead."""
    ptr, column, value = lines
    count = len(ptr) - 1
    for step in range(count):
        i = count - 1 - step if backward else step
        # Unsigned indices spare the test for negative ones, which would rule out vector instructions.
        start, length = np.uint64(ptr[i]), np.uint64(ptr[i + 1] - ptr[i])
        total = 0.0
        if length > 7 and column[ptr[i + 1] - 1] - column[start] == ptr[i + 1] - 1 - ptr[i]:
            first = np.uint64(column[start])
            for k in range(length):
                total += value[start + k] * x[first + k]
        else:
            for k in range(length):
                total += value[start + k] * x[np.uint64(column[start + k])]
        out[i] = x[i] - total if backward else total


@reordering_kernel
def add_transposed(lines: Lines, x: Vector, gain: float, out: Vector) -> None:
    """`out += gain * lines.T @ x`. With a gain of -1 and `out is x`, solve `(I + lines).T @ out = x`."""
    ptr, column, value = lines
    for i in range(len(ptr) - 1):
        start, length = np.uint64(ptr[i]), np.uint64(ptr[i + 1] - ptr[i])
        weight = gain * x[i]
        if length > 7 and column[ptr[i + 1] - 1] - column[start] == ptr[i + 1] - 1 - ptr[i]:
            first = np.uint64(column[start])
            for k in range(length):
                out[first + k] += weight * value[start + k]
        else:
            for k in range(length):
                out[np.uint64(column[start + k])] += weight * value[start + k]


@uncounted_helper
def solve(factor: Factor, x: Vector, permuted: Vector) -> None:
    """In place. `permuted` is scratch."""
    upper, pivots, order = factor
    for j in range(len(order)):
        permuted[j] = x[np.uint64(order[j])]
    add_transposed(upper, permuted, -1.0, permuted)
    for j in range(len(order)):
        permuted[j] /= pivots[j]
    multiply(upper, permuted, permuted, True)
    for j in range(len(order)):
        x[np.uint64(order[j])] = permuted[j]
