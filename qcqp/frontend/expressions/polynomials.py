"""An array of polynomials as three flat arrays, and the linear operations on it.

SciPy takes some 50 µs to make a matrix, which thousands of tiny constraints cannot afford.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from qcqp.model.limits import MOST_TERMS, require_terms
from qcqp.runtime.arrays import Indices, Mask, gather, owners, pointers

Shape: TypeAlias = tuple[int, ...]
Numbers: TypeAlias = NDArray[Any]  # real or complex

# A key says what a coefficient multiplies. 0 is the constant 1, and j + 1 is scalar variable j. A key from
# PRODUCT up is a product of two of the pool's affine forms; a negative one is a root or ratio in the pool.
PRODUCT = 1 << 31
# A sum longer than this is merged at once: shorter ones skip the sort, and shared subtrees cannot pile up.
LONGEST_UNMERGED = 256
# From this many affine items, SciPy's counting sort merges faster than a comparison sort.
MANY_ITEMS = 500_000


class Polynomial:
    """Entry `entry[k]` of the array, counted column-major, gains `coef[k]` times monomial `key[k]`.

    Items come in any order and repeats add up. The arrays are shared, so they are never changed in place.
    """

    __slots__ = ("shape", "size", "entry", "key", "coef", "affine", "plain", "first_form", "_sorted", "_grid")

    def __init__(
        self,
        shape: Shape,
        entry: Indices,
        key: Indices,
        coef: Numbers,
        affine: bool = False,
        plain: bool = False,
    ) -> None:
        self.shape, self.size = shape, math.prod(shape)
        self.entry, self.key, self.coef = entry, key, coef
        self.affine = affine  # known to be, without a look at the keys
        self.plain = plain  # exactly one item for each entry, in order
        self.first_form = -1  # where the pool holds these entries, once it does
        self._sorted: tuple[Polynomial, Indices] | None = None
        self._grid: Indices | None = None

    @staticmethod
    def constant(values: Numbers) -> "Polynomial":
        size = values.size
        return Polynomial(
            values.shape, counting(size), np.zeros(size, np.int64), values.ravel("F"), True, True
        )

    @staticmethod
    def monomials(shape: Shape, key: Indices, affine: bool = False) -> "Polynomial":
        """One monomial in each entry."""
        return Polynomial(shape, counting(len(key)), key, np.ones(len(key)), affine, True)

    @property
    def is_complex(self) -> bool:
        return self.coef.dtype.kind == "c"

    @property
    def grid(self) -> Indices:
        """The entries' numbers, in the array's shape. Kept, since a variable may be indexed many times."""
        if self._grid is None:
            self._grid = grid_of(self.shape)
        return self._grid

    def with_coef(self, coef: Numbers) -> "Polynomial":
        return Polynomial(self.shape, self.entry, self.key, coef, self.affine, self.plain)

    def __neg__(self) -> "Polynomial":
        return self.with_coef(-self.coef)

    @property
    def real(self) -> "Polynomial":
        return self.with_coef(self.coef.real) if self.is_complex else self

    @property
    def imag(self) -> "Polynomial":
        return self.with_coef(self.coef.imag)

    def conj(self) -> "Polynomial":
        return self.with_coef(self.coef.conj()) if self.is_complex else self

    def scaled(self, gain: Numbers) -> "Polynomial":
        """Each entry times its own gain; the gains are flat."""
        return self.with_coef(self.coef * gain[self.entry])

    def reshaped(self, shape: Shape) -> "Polynomial":
        if shape == self.shape:
            return self
        return Polynomial(shape, self.entry, self.key, self.coef, self.affine, self.plain)

    def moved(self, target: Indices, shape: Shape) -> "Polynomial":
        """The array whose entry `target[e]` gains entry e of this one."""
        return Polynomial(shape, target[self.entry], self.key, self.coef, self.affine)

    def only(self, items: Mask) -> "Polynomial":
        return Polynomial(self.shape, self.entry[items], self.key[items], self.coef[items], self.affine)

    def take(self, entries: Indices, shape: Shape | None = None) -> "Polynomial":
        """The array of these entries, in this order."""
        count = len(entries)
        shape = (count,) if shape is None else shape
        if self.plain:
            return Polynomial(
                shape, counting(count), self.key[entries], self.coef[entries], self.affine, True
            )
        if self._sorted is None:
            merged = self.merged()
            self._sorted = merged, pointers(merged.entry, self.size)
        merged, ptr = self._sorted
        if count == 1:
            run = slice(ptr[entries[0]], ptr[entries[0] + 1])
            key = merged.key[run].copy()  # a view would keep the whole array alive
            return Polynomial(shape, np.zeros(len(key), np.int64), key, merged.coef[run].copy(), self.affine)
        if count * len(merged.key) > MOST_TERMS:
            require_terms(np.diff(ptr)[entries].sum(dtype=float), len(merged.key))
        new_ptr, items = gather(ptr, entries)
        entry = counting(count).repeat(new_ptr[1:] - new_ptr[:-1])
        return Polynomial(shape, entry, merged.key[items], merged.coef[items], self.affine)

    def broadcast(self, shape: Shape) -> "Polynomial":
        if self.size == math.prod(shape):
            return self.reshaped(shape)
        require_terms(math.prod(shape), unit="entries")
        return self.take(np.broadcast_to(self.grid, shape).ravel("F"), shape)

    def summed(self, axis: Any, shape: Shape) -> "Polynomial":
        """The sum along an axis, several or (None) all, laid out in `shape`."""
        if math.prod(shape) == 1:
            return Polynomial(shape, np.zeros(len(self.key), np.int64), self.key, self.coef, self.affine)
        require_terms(self.size, unit="entries")
        axes = np.atleast_1d(axis) % len(self.shape)
        kept = tuple(1 if k in axes else length for k, length in enumerate(self.shape))
        return self.moved(np.broadcast_to(grid_of(kept), self.shape).ravel("F"), shape)

    def merged(self) -> "Polynomial":
        """The same array with items sorted by entry and then key, distinct and not zero."""
        if not len(self.key):
            return Polynomial(self.shape, self.entry, self.key, self.coef, True)
        entry, key = self.entry, self.key
        if ((entry[1:] > entry[:-1]) | (entry[1:] == entry[:-1]) & (key[1:] > key[:-1])).all():
            return self.only(self.coef != 0)
        if (
            len(key) >= MANY_ITEMS
            and self.size <= MOST_TERMS
            and key.min() >= 0
            and (top := key.max()) < PRODUCT
        ):
            table = sp.csr_array((self.coef, (entry, key)), (self.size, top + 1))
            table.eliminate_zeros()
            keys = table.indices.astype(np.int64, copy=False)
            return Polynomial(self.shape, owners(table.indptr), keys, table.data, self.affine)
        order, first = sort_pairs(entry, key)
        coef = np.add.reduceat(self.coef[order], first)
        kept = coef != 0
        items = order[first[kept]]
        return Polynomial(self.shape, self.entry[items], self.key[items], coef[kept], self.affine)

    def constants(self) -> Numbers:
        """The constant of each entry of a real array, flat."""
        found = self.key == 0
        return np.bincount(self.entry[found], self.coef[found], self.size).astype(float, copy=False)

    def count(self, items: Mask) -> Indices:
        """How many of the marked items each entry has."""
        return np.bincount(self.entry[items], minlength=self.size)


def total(parts: Sequence[Polynomial], shape: Shape) -> Polynomial:
    """The sum of arrays that each have as many entries as `shape`."""
    _require_room(parts)
    result = Polynomial(
        shape,
        np.concatenate([part.entry for part in parts]),
        np.concatenate([part.key for part in parts]),
        np.concatenate([part.coef for part in parts]),
        all(part.affine for part in parts),
    )
    return result.merged() if len(result.key) > LONGEST_UNMERGED else result


def stack(parts: Sequence[Polynomial]) -> Polynomial:
    """The entries of all parts, one after another."""
    if not parts:
        return Polynomial.constant(np.zeros(0))
    if len(parts) == 1:
        (p,) = parts
        return Polynomial((p.size,), p.entry, p.key, p.coef, p.affine, p.plain)
    _require_room(parts)
    starts = np.cumsum([0] + [part.size for part in parts])
    return Polynomial(
        (int(starts[-1]),),
        np.concatenate([part.entry for part in parts]) + starts[:-1].repeat([len(p.key) for p in parts]),
        np.concatenate([part.key for part in parts]),
        np.concatenate([part.coef for part in parts]),
        all(part.affine for part in parts),
        all(part.plain for part in parts),
    )


def _require_room(parts: Sequence[Polynomial]) -> None:
    """One part may be listed many times."""
    if len(parts) > 2 and (count := sum([len(part.key) for part in parts])) > MOST_TERMS:
        require_terms(count, sum({id(part.key): len(part.key) for part in parts}.values()))


def sort_pairs(major: Indices, minor: Indices) -> tuple[Indices, Indices]:
    """The order that sorts the pairs, and where in it each distinct pair first occurs."""
    lowest = int(minor.min(initial=0))
    span = int(minor.max(initial=0)) - lowest + 1
    is_first = np.ones(len(major), bool)
    if span * (int(major.max(initial=0)) + 1) < 2**63:
        joined = major * span + (minor - lowest)
        order = joined.argsort(kind="stable")
        joined = joined[order]
        is_first[1:] = joined[1:] != joined[:-1]
    else:
        order = np.lexsort((minor, major))
        major, minor = major[order], minor[order]
        is_first[1:] = (major[1:] != major[:-1]) | (minor[1:] != minor[:-1])
    return order, is_first.nonzero()[0]


def number_pairs(major: Indices, minor: Indices) -> tuple[Indices, Indices, Indices]:
    """The distinct pairs as two arrays, and which of them each given pair is."""
    order, first = sort_pairs(major, minor)
    number = np.empty(len(order), np.int64)
    number[order] = np.arange(len(first)).repeat(np.diff(first, append=len(order)))
    return major[order[first]], minor[order[first]], number


_SHORT_COUNTS = [np.arange(count, dtype=np.int64) for count in range(64)]


def counting(count: int) -> Indices:
    if count < len(_SHORT_COUNTS):
        return _SHORT_COUNTS[count]
    require_terms(count, unit="entries")
    return np.arange(count, dtype=np.int64)


def grid_of(shape: Shape) -> Indices:
    """The column-major number of each entry of an array."""
    return counting(math.prod(shape)).reshape(shape, order="F")
