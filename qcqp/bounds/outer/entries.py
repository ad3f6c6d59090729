"""The entries of the lifted matrix `Z = (1, x)(1, x)ᵀ` that a relaxation holds, as one vector z."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.model.propagation import PAD, Box
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Indices, Sparse, Vector, gather, owners

# A coefficient errs by at most this many roundoffs of its size in being summed.
LONG_SUM = 8


def with_width(M: Sparse, width: int) -> Sparse:
    return sp.csr_array((M.data, M.indices, M.indptr), (M.shape[0], width))


class Linear(NamedTuple):
    """Functions `A @ z`. Each coefficient is a rounded sum of parts whose magnitudes add up to `size`."""

    A: Sparse
    size: Sparse

    @staticmethod
    def stack(parts: list["Linear"], width: int) -> "Linear":
        return Linear(
            *(sp.vstack([with_width(M, width) for M in kind], format="csr") for kind in zip(*parts))
        )

    def take(self, rows: Indices) -> "Linear":
        return Linear(self.A[rows], self.size[rows])


class Entries:
    """`z[k] = Z[left[k], right[k]]`. It starts with `(1, x)`, and gains products as they are asked for."""

    def __init__(self, n: int) -> None:
        self.order = n + 1
        self.left, self.right = np.zeros(n + 1, np.int64), np.arange(n + 1)
        self._keys, self._places = np.arange(n + 1), np.arange(n + 1)

    def __len__(self) -> int:
        return len(self.left)

    def places(self, left: Indices, right: Indices) -> Indices:
        keys = np.minimum(left, right) * self.order + np.maximum(left, right)
        at = np.minimum(np.searchsorted(self._keys, keys), len(self) - 1)
        if len(new := np.unique(keys[self._keys[at] != keys])):
            slots = np.searchsorted(self._keys, new)
            self._places = np.insert(self._places, slots, len(self) + np.arange(len(new)))
            self._keys = np.insert(self._keys, slots, new)
            self.left = np.append(self.left, new // self.order)
            self.right = np.append(self.right, new % self.order)
            at = np.searchsorted(self._keys, keys)
        return self._places[at]

    def linearised(self, functions: Quadratics) -> Linear:
        f, count = functions, functions.count
        F = sp.hstack([sp.csr_array(f.offsets[:, None]), f.factors], format="csr")
        square, places, coef = self._expanded(F, F)
        terms = self.places(f.term_left + 1, f.term_right + 1)
        return self._summed(
            count,
            np.concatenate([np.arange(count), f.linear_row, f.term_row, f.square_row[square]]),
            np.concatenate([np.zeros(count, np.int64), f.linear.indices + 1, terms, places]),
            np.concatenate([f.constant, f.linear.data, f.term_coef, f.square_weight[square] * coef]),
        )

    def cones(self, U: Sparse, V: Sparse) -> Linear:
        """For each pair of rows, `(uZu + vZv, uZu - vZv, 2 uZv)`: in the second-order cone if Z is PSD."""
        uu, vv, uv = self._expanded(U, U), self._expanded(V, V), self._expanded(U, V)
        parts = [(0, 1, uu), (0, 1, vv), (1, 1, uu), (1, -1, vv), (2, 2, uv)]
        triples = [(3 * row + at, places, gain * coef) for at, gain, (row, places, coef) in parts]
        return self._summed(3 * U.shape[0], *map(np.concatenate, zip(*triples)))

    def box(self, lower: Vector, upper: Vector) -> Box:
        """Limits of z, rounded outward, from those of x."""
        ends = np.array([np.append(1.0, lower), np.append(1.0, upper)])
        corners = ends[:, None, self.left] * ends[None, :, self.right]
        corners[np.isnan(corners)] = 0.0  # zero times no bound
        low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
        low[(self.left == self.right) & (low < 0)] = 0.0
        pad = np.where(self.left > 0, PAD, 0.0)
        return Box(low * (1 - pad * np.sign(low)), high * (1 + pad * np.sign(high)))

    def matrix(self, values: Vector) -> Sparse:
        """The symmetric matrix without Z's first row and column. Every entry held is stored, even a 0."""
        held = np.arange(self.order, len(values))
        off = held[self.left[held] != self.right[held]]
        at = np.append(self.left[held], self.right[off]) - 1, np.append(self.right[held], self.left[off]) - 1
        return sp.csr_array((np.append(values[held], values[off]), at), (self.order - 1,) * 2)

    def _expanded(self, U: Sparse, V: Sparse) -> tuple[Indices, Indices, Vector]:
        """The row, the place and the coefficient of each term in `uᵀ Z v`."""
        row = owners(U.indptr)
        ptr, second = gather(V.indptr, row)
        first = owners(ptr)
        places = self.places(U.indices[first].astype(np.int64), V.indices[second].astype(np.int64))
        return row[first], places, U.data[first] * V.data[second]

    def _summed(self, count: int, row: Indices, places: Indices, coef: Vector) -> Linear:
        shape = count, len(self)
        A, size = (sp.csr_array((values, (row, places)), shape) for values in (coef, np.abs(coef)))
        # A long sum errs by more than the few roundings that the proof allows for in each size.
        if len(coef) >= LONG_SUM + A.nnz:
            size.data *= np.maximum(
                1.0, sp.csr_array((np.ones(len(coef)), (row, places)), shape).data / LONG_SUM
            )
        A.eliminate_zeros()
        size.eliminate_zeros()
        return Linear(A, size)
