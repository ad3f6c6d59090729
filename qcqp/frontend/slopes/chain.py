"""The chain rule in reverse mode, with all index work done once.

An adjoint is the slope of one row of the result in one scalar or one form. Those of the forms lie in one
vector, after a leading 1. The adjoints of scalars, the point's among them, are constant matrices times it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.frontend.expressions.polynomials import number_pairs, sort_pairs
from qcqp.frontend.slopes.levels import Level
from qcqp.runtime.arrays import Indices, Sparse, Vector, gather, owners, pointers


class _Items(NamedTuple):
    """The adjoint of the scalar `key` in `row` gains `coef` times entry `source` of the vector."""

    row: Indices
    key: Indices
    coef: Vector
    source: Indices


class _Link(NamedTuple):
    """The adjoint `target` of a level's forms gains the adjoint `output` of its outputs times `slope`."""

    outputs: Sparse
    output: Indices
    slope: Indices
    target: Indices
    start: int
    end: int


class Chain:
    def __init__(self, results: Sparse, levels: Sequence[Level], key_levels: Indices, n: int) -> None:
        self._links: list[_Link] = []
        self._length = 1
        waiting: list[list[_Items]] = [[] for _ in range(len(levels) + 1)]
        rows = owners(results.indptr)
        _file(_Items(rows, results.indices, results.data, np.zeros_like(rows)), key_levels, waiting)
        for level in reversed(levels):
            _file(self._link(level, waiting.pop()), key_levels, waiting)
        rows, keys, self._data = _merged(waiting.pop(), self._length)
        height = results.shape[0]
        self.pattern = sp.csr_array((np.ones(len(keys)), keys - 1, pointers(rows, height)), (height, n))

    def data(self, slopes: Sequence[Vector]) -> Vector:
        """The Jacobian's entries in the pattern's order, from the slopes of each level."""
        adjoints = np.ones(self._length)
        for link, own in zip(self._links, reversed(slopes)):
            terms = (link.outputs @ adjoints[: link.start])[link.output] * own[link.slope]
            adjoints[link.start : link.end] = np.bincount(link.target, terms, link.end - link.start)
        return self._data @ adjoints

    def _link(self, level: Level, items: list[_Items]) -> _Items:
        """Pass the adjoints of a level's outputs on to its forms, and say what lower scalars gain."""
        rows, keys, outputs = _merged(items, self._length)
        own_keys = np.concatenate([batch.keys for batch in level.batches])
        widths = np.concatenate([np.full(len(batch.keys), batch.kind.width) for batch in level.batches])
        order = own_keys.argsort()
        ptr, slope = gather(np.append(0, widths.cumsum()), order[own_keys[order].searchsorted(keys)])
        output = owners(ptr)
        inputs = np.concatenate([batch.inputs.ravel() for batch in level.batches])
        # A form that is constant needs no slope, and may have none, as in rel_entr(0, y).
        varies = np.bincount(owners(level.forms.indptr), level.forms.indices, level.forms.shape[0]) > 0
        needed = varies[inputs[slope]]
        output, slope = output[needed], slope[needed]
        rows, forms, target = number_pairs(rows[output], inputs[slope])
        start, self._length = self._length, self._length + len(rows)
        self._links.append(_Link(outputs, output, slope, target, start, self._length))
        ptr, terms = gather(level.forms.indptr, forms)
        source = owners(ptr)
        return _Items(rows[source], level.forms.indices[terms], level.forms.data[terms], start + source)


def _file(items: _Items, key_levels: Indices, waiting: list[list[_Items]]) -> None:
    """Each item waits at the level of its scalar. Those of the constant 1 are dropped."""
    levels = np.where(items.key > 0, key_levels[items.key], -1)
    for level in np.flatnonzero(np.bincount(levels + 1)[1:]):
        chosen = levels == level
        waiting[level].append(_Items(*(field[chosen] for field in items)))


def _merged(items: list[_Items], length: int) -> tuple[Indices, Indices, Sparse]:
    """The distinct pairs of row and key, sorted, and the matrix that gives their adjoints."""
    none = np.zeros(0, np.int64)
    row, key, coef, source = map(np.concatenate, zip(_Items(none, none, np.zeros(0), none), *items))
    order, first = sort_pairs(row, key)
    matrix = sp.csr_array((coef[order], source[order], np.append(first, len(order))), (len(first), length))
    return row[order[first]], key[order[first]], matrix
