"""Sparse matrices from arrays that are known to fit. On small ones, SciPy's checks take most of the time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from qcqp.runtime.arrays import Indices, Sparse, gather

_EMPTY_STATE = dict(vars(sp.csr_array((1, 1))))


def unchecked_csr(data: NDArray[Any], indices: NDArray[Any], ptr: NDArray[Any], width: int) -> Sparse:
    """`sp.csr_array((data, indices, ptr), (len(ptr) - 1, width))`. It shares the arrays."""
    shape = len(ptr) - 1, int(width)
    if not _IS_KNOWN:
        return sp.csr_array((data, indices, ptr), shape)
    if not (indices.dtype == ptr.dtype == np.int32 and max(shape) < 2**31):
        indices, ptr = indices.astype(np.int64, copy=False), ptr.astype(np.int64, copy=False)
    return _assembled(data, indices, ptr, shape)


def with_entries(matrix: Sparse, data: NDArray[Any]) -> Sparse:
    """A copy of the pattern, holding these numbers."""
    return unchecked_csr(data, matrix.indices.copy(), matrix.indptr.copy(), matrix.shape[1])


def rows_of(matrix: Sparse, rows: Indices) -> Sparse:
    ptr, entries = gather(matrix.indptr, rows)
    return unchecked_csr(matrix.data[entries], matrix.indices[entries], ptr, matrix.shape[1])


def stacked(parts: Sequence[Sparse]) -> Sparse:
    """`sp.vstack` of matrices of one width."""
    ptr = np.concatenate([[0], *(part.indptr[1:] - part.indptr[:-1] for part in parts)]).cumsum()
    data, indices = np.concatenate([p.data for p in parts]), np.concatenate([p.indices for p in parts])
    if ptr[-1] < 2**31:
        ptr = ptr.astype(indices.dtype, copy=False)
    return unchecked_csr(data, indices, ptr, parts[0].shape[1])


def _assembled(
    data: NDArray[Any], indices: NDArray[Any], ptr: NDArray[Any], shape: tuple[int, int]
) -> Sparse:
    matrix = sp.csr_array.__new__(sp.csr_array)
    vars(matrix).update(_EMPTY_STATE, _shape=shape, data=data, indices=indices, indptr=ptr)
    return matrix


def _matches_constructor() -> bool:
    """Whether this SciPy stores just the private fields that we set, and makes of them what we expect."""
    arrays, shape = (np.array([2.0, 3.0, 5.0]), np.array([2, 0, 2]), np.array([0, 2, 3])), (2, 4)
    try:
        ours, theirs = _assembled(*arrays, shape), sp.csr_array(arrays, shape, copy=True)
        fields, expected = vars(ours), vars(theirs)
        if fields.keys() != expected.keys() or not all(
            np.array_equal(fields[k], expected[k]) for k in fields
        ):
            return False
        ours.check_format()
        ours.sum_duplicates()  # which a flag inherited from the empty matrix could skip
        return bool(ours.indices.tolist() == [0, 2, 2] and (ours @ np.arange(4)).tolist() == [4, 10])
    except Exception:
        return False


# Any other SciPy gets its own constructor.
_IS_KNOWN = _matches_constructor()
