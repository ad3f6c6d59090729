"""Quadratic functions evaluated by kernels, for loops that need all values but only some derivatives."""

import numpy as np

from qcqp.kernels.some_rows import row_slopes, row_values
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Indices, Sparse, Vector


class RowEvaluator:
    """Threads may share it."""

    def __init__(self, functions: Quadratics) -> None:
        f = functions
        self._constant, self._support = _reals(f.constant), _parts(f.support)[:2]
        self._arrays = (
            (_whole(f.term_ptr), _whole(f.term_left), _whole(f.term_right), _reals(f.term_coef)),
            (_whole(f.square_ptr), _reals(f.square_weight), _reals(f.offsets)),
            _parts(f.factors),
            _parts(f.linear),
        )
        self._widths = np.diff(f.support.indptr)

    def values(self, x: Vector) -> Vector:
        values = self._constant.copy()
        row_values(_reals(x), *self._arrays, values)
        return values

    def slopes(self, x: Vector, rows: Indices) -> Vector:
        """The derivatives of these functions, one after another, each in the order of its support."""
        slopes = np.empty(self._widths[rows].sum())
        row_slopes(rows, _reals(x), *self._arrays, self._support, np.zeros(len(x)), slopes)
        return slopes


def _parts(matrix: Sparse) -> tuple[Indices, Indices, Vector]:
    return _whole(matrix.indptr), _whole(matrix.indices), _reals(matrix.data)


def _whole(array: Indices) -> Indices:
    """Unsigned, which spares the kernels a test for negative indices."""
    return array.astype(np.uint32)


def _reals(array: Vector) -> Vector:
    """Of one type, so that each kernel compiles once."""
    reals = np.ascontiguousarray(array, np.float64)
    return reals if reals.flags.writeable else reals.copy()
