"""The steps of ADMM over separable sets, for a batch of points held as the columns of a matrix."""

from typing import NamedTuple

import numpy as np

from qcqp.kernels.compiler import kernel, uncounted_helper, uncounted_kernel
from qcqp.runtime.arrays import Indices, Matrix, Vector


class Pieces(NamedTuple):
    """`Domains` in scaled units: where `step` is not 0, only its multiples belong to the pieces.

    `consensus.Pieces` has no units of its own, so its integers are a mask.
    """

    ptr: Indices
    lo: Vector
    hi: Vector
    step: Vector


@uncounted_helper
def piece_near(sets: Pieces, j: int, value: float) -> int:
    first, last = sets.ptr[j], sets.ptr[j + 1] - 1
    while first < last:
        middle = (first + last) // 2
        if 2.0 * value >= sets.hi[middle] + sets.lo[middle + 1]:
            first = middle + 1
        else:
            last = middle
    return first


@uncounted_helper
def nearest(sets: Pieces, j: int, value: float) -> float:
    piece = piece_near(sets, j, value)
    if sets.step[j] > 0.0:
        value = np.floor(value / sets.step[j] + 0.5) * sets.step[j]
    return min(max(value, sets.lo[piece]), sets.hi[piece])


@uncounted_kernel
def project_and_update(sets: Pieces, x: Matrix, z: Matrix, u: Matrix) -> None:
    """`z = Π(x + u)`, then `u += x - z` with the new z."""
    for j in range(x.shape[0]):
        for k in range(x.shape[1]):
            value = x[j, k] + u[j, k]
            z[j, k] = nearest(sets, j, value)
            u[j, k] = value - z[j, k]


@kernel
def solve_ldl(ptr: Indices, row: Indices, value: Vector, pivot: Vector, x: Matrix) -> None:
    """Overwrite each column of x with its solution of `L D Lᵀ`. L is by columns, without its diagonal."""
    for j in range(len(pivot)):
        for p in range(ptr[j], ptr[j + 1]):
            i, entry = row[p], value[p]
            for k in range(x.shape[1]):
                x[i, k] -= entry * x[j, k]
    for j in range(len(pivot) - 1, -1, -1):
        for k in range(x.shape[1]):
            x[j, k] /= pivot[j]
        for p in range(ptr[j], ptr[j + 1]):
            i, entry = row[p], value[p]
            for k in range(x.shape[1]):
                x[j, k] -= entry * x[i, k]
