"""The words in an array of bytes, converted with as few Python objects as possible."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from qcqp.runtime.arrays import Indices, Mask, Vector

Bytes = NDArray[np.uint8]

_LOW_BITS, _HIGH_BITS = np.uint64(0x0101010101010101), np.uint64(0x8080808080808080)
_SCATTER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio
_SLOT_BITS = 16  # more slots mean fewer collisions, and a table that leaves the cache


def convert_words(byte: Bytes, inside: Mask, start: Indices, convert: Callable[[bytes], float]) -> Vector:
    """`convert` of each run of `inside`. They begin at `start`, and eight other bytes end the array.

    Words of at most eight bytes fit in an integer, so that repeats can be found and converted once.
    """
    padded = byte * inside
    keys = np.ndarray(len(byte) - 7, "<u8", padded, strides=(1,))[start]
    zero_bytes = (keys - _LOW_BITS) & ~keys & _HIGH_BITS
    if inside[start[zero_bytes == 0] + 8].any():
        words = np.maximum(padded, np.uint8(32)).tobytes().split()
        return np.fromiter(map(convert, words), float, len(words))
    keys &= zero_bytes ^ (zero_bytes - np.uint64(1))  # clears all after the first zero byte
    twin = _twins(keys)
    chosen = np.flatnonzero(twin == np.arange(len(keys)))
    values = np.empty(len(keys))
    values[chosen] = np.fromiter(map(convert, keys[chosen].view("S8").tolist()), float, len(chosen))
    return values[twin]


def _twins(keys: NDArray[np.uint64]) -> Indices:
    """For each key the position of an equal one, which most of its repeats share."""
    slot = ((keys * _SCATTER) >> np.uint64(64 - _SLOT_BITS)).view(np.int64)
    own, table = np.arange(len(keys)), np.empty(1 << _SLOT_BITS, np.int64)
    table[slot] = own
    twin = table[slot]
    return np.where(keys[twin] == keys, twin, own)
