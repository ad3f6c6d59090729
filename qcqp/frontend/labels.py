"""Names of scalar variables and rows, made on demand from plain data so that models pickle."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qcqp.frontend.expressions.polynomials import Shape, counting
from qcqp.frontend.layout import Block
from qcqp.model.wording import LazyNames
from qcqp.runtime.arrays import Indices

_ENTRY_SUFFIX = re.compile(r"(\[[\d,]+\])?(\.real|\.imag)?$")


class _Array(NamedTuple):
    name: str
    shape: Shape
    real_entries: Indices
    imag_entries: Indices


@dataclass(frozen=True, eq=False)
class _ScalarNamer:
    starts: list[int]
    arrays: list[_Array]

    def __call__(self, j: int) -> str:
        which = bisect_right(self.starts, j) - 1
        (name, shape, real, imag), k = self.arrays[which], j - self.starts[which]
        if k >= len(real):
            return f"{name}{_subscript(imag[k - len(real)], shape)}.imag"
        return f"{name}{_subscript(real[k], shape)}{'.real' if len(imag) else ''}"


@dataclass(frozen=True, eq=False)
class EntryNamer:
    """Names the entries of all constraints, which are counted through one after another."""

    starts: Indices
    shapes: list[Shape]
    labels: list[str | None]
    set_names: Sequence[str] = ()  # for each of the last constraints, the set that it describes

    @property
    def user_count(self) -> int:
        """How many of the constraints the user wrote."""
        return len(self.shapes) - len(self.set_names)

    def constraint_of(self, entry: int) -> int:
        return int(np.searchsorted(self.starts, entry, side="right")) - 1

    def whole(self, k: int) -> str:
        """The name of constraint k."""
        return (
            constraint_name(k, self.labels[k]) if k < self.user_count else self.set_names[k - self.user_count]
        )

    def __call__(self, entry: int) -> str:
        k = self.constraint_of(entry)
        subscript = _subscript(entry - self.starts[k], self.shapes[k]) if k < self.user_count else ""
        return self.whole(k) + (f", entry {subscript}" if subscript else "")


@dataclass(frozen=True, eq=False)
class _RowNamer:
    entries: EntryNamer
    source: Indices

    def __call__(self, i: int) -> str:
        return self.entries(self.source[i])


def constraint_name(index: int, label: str | None) -> str:
    return f"constraint {index} ({label})" if label else f"constraint {index}"


def row_labels(entries: EntryNamer, source: Indices) -> LazyNames:
    return LazyNames(len(source), _RowNamer(entries, source))


def variable_labels(blocks: Sequence[Block], extras: int) -> LazyNames:
    *names, extra = _distinct([block.variable.name() for block in blocks] + ["extra"])
    arrays = [
        _Array(name, b.variable.shape, b.real_entries, b.imag_entries) for name, b in zip(names, blocks)
    ]
    arrays.append(_Array(extra, (extras,), counting(extras), counting(0)))
    starts = [block.start for block in blocks] + [sum(block.length for block in blocks)]
    return LazyNames(starts[-1] + extras, _ScalarNamer(starts, arrays))


def _distinct(names: list[str]) -> list[str]:
    """Numbers a name that is taken, or that reads like an entry of another variable."""
    given, used, result = set(names), set[str](), []
    copies: dict[str, int] = {}
    for name in names:
        stems = {_ENTRY_SUFFIX.sub("", name), name.removesuffix(".real").removesuffix(".imag")} - {name}
        chosen = name
        if name in used or stems & given:
            while chosen in given or chosen in used:
                copies[name] = copies.get(name, 1) + 1
                chosen = f"{name}_{copies[name]}"
        used.add(chosen)
        result.append(chosen)
    return result


def _subscript(entry: int, shape: Shape) -> str:
    return f"[{','.join(map(str, np.unravel_index(entry, shape, order='F')))}]" if shape else ""
