"""The sections of an MPS file that limit rows and columns: RHS, RANGES and BOUNDS."""

from collections.abc import Mapping, Sequence

import numpy as np

from qcqp.formats.entries import INFINITY
from qcqp.formats.mps.lines import UNKNOWN, Lines, look_up, look_up_keywords, quoted
from qcqp.runtime.arrays import Indices, Mask, Vector

ROW_TYPES = FREE, LESS, GREATER, EQUAL = range(4)
_BOUND_TYPES = {kind: k for k, kind in enumerate(b"UP LO FX UI LI SC SI FR MI PL BV".split())}
UP, LO, FX, UI, LI, SC, SI, FR, MI, PL, BV = _BOUND_TYPES.values()


def widened(values: Vector) -> Vector:
    return np.where(np.abs(values) >= INFINITY, np.copysign(np.inf, values), values)


class Assignments:
    """Values given to rows or to columns, in the order of the file."""

    def __init__(self, what: str, notes: list[str]) -> None:
        self._what, self._notes = what, notes
        self._parts = [(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64))]

    def add(self, index: Indices, values: Vector, line: Indices) -> None:
        self._parts.append((index, values, line))

    def settled(self, names: Sequence[str]) -> tuple[Vector, Indices]:
        """The last value given to each, or NaN, and its line."""
        index, values, line = (np.concatenate(column) for column in zip(*self._parts))
        last = np.full(len(names), -1)
        np.maximum.at(last, index, np.arange(len(index)))
        for k in np.flatnonzero(values != values[last[index]])[:1]:
            self._notes.append(
                f"line {line[last[index[k]]]}: {names[index[k]]!r} has its {self._what} from line {line[k]} "
                "already. The later value holds; some solvers keep the earlier."
            )
        return np.append(values, np.nan)[last], np.append(line, 0)[last]


class FirstSet:
    """A section may hold several named sets, of which the first is the model's."""

    def __init__(self, section: str, notes: list[str]) -> None:
        self._section, self._notes = section, notes
        self._name: bytes | None = None
        self._has_others = False

    def holds(self, lines: Lines, named: Mask, place: int) -> Mask:
        names = lines[named].word(place)
        if self._name is None and len(names):
            self._name = names[0]
        held = ~named
        held[named] = look_up(names, {self._name or b"": 0}) == 0
        if not held.all() and not self._has_others:
            self._has_others = True
            self._notes.append(
                f"line {lines.number[held.argmin()]}: {self._section} holds several sets. Only the first, "
                f"{quoted(self._name or b'')}, is read; some solvers merge them."
            )
        return held


class RowValues(Assignments):
    """The section RHS or RANGES."""

    def __init__(self, section: str, notes: list[str]) -> None:
        super().__init__(f"{section} value", notes)
        self._set = FirstSet(section, notes)

    def read(self, lines: Lines, rows: Mapping[bytes, int]) -> None:
        lines = lines.without_remarks(rows)
        lines.expect((2, 3, 4, 5), "a set's name and one or two pairs of a row and a number")
        named = lines.count % 2 == 1
        pairs = lines.pairs(lines.count % 2)
        row, values = pairs.declared(0, rows, "row"), pairs.numbers(1, finite=False)
        held = np.repeat(self._set.holds(lines, named, 0), lines.count // 2)
        self.add(row[held], values[held], pairs.number[held])


def sides(kind: Indices, rhs: Vector, span: Vector) -> tuple[Vector, Vector]:
    """Each row's two sides. `span` is its entry in RANGES, or NaN."""
    rhs, span = widened(rhs), widened(span)
    width = np.where(np.isnan(span), np.where(kind == EQUAL, 0.0, np.inf), np.abs(span))
    downward = (kind == LESS) | ((kind == EQUAL) & (span < 0))
    step = np.where(downward, -width, width)
    other = np.where(np.isinf(step), 0.0, rhs) + step
    return np.where(downward, other, rhs), np.where(downward, rhs, other)


class Bounds:
    def __init__(self, notes: list[str]) -> None:
        self._notes, self._set = notes, FirstSet("BOUNDS", notes)
        self._lower, self._upper = Assignments("lower bound", notes), Assignments("upper bound", notes)
        self._columns, self._kinds = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]

    def read(self, lines: Lines, columns: Mapping[bytes, int]) -> None:
        lines = lines.without_remarks(columns)
        lines.expect((2, 3, 4), "a bound type, a set's name, a column and a number")
        kind = look_up_keywords(lines.word(0), _BOUND_TYPES)
        known = b", ".join(_BOUND_TYPES).decode()
        lines.refuse(
            kind == UNKNOWN, lambda k: f"{quoted(lines.words_of(k)[0])} is no bound type. They are {known}."
        )
        valued = kind < FR
        # Three words lack either the set's name or the number.
        ends_in_column = look_up(lines.word(lines.count - 1), columns) != UNKNOWN
        column_is_second = look_up(lines.word(1), columns) != UNKNOWN
        unnamed = np.where(valued, column_is_second | ~ends_in_column, column_is_second & ~ends_in_column)
        named = (lines.count == 4) | ((lines.count == 3) & ~unnamed)
        column = lines.declared(1 + named, columns, "column")
        has_number = lines.count == 3 + named
        lines.refuse(valued & ~has_number, "this bound needs a number after the column's name.")
        value = np.zeros(len(lines))
        value[has_number] = widened(lines[has_number].numbers(2 + named[has_number], finite=False))

        held = self._set.holds(lines, named, 1)
        for side, unlimited, kinds in (
            (self._lower, -np.inf, (LO, FX, LI, FR, MI)),
            (self._upper, np.inf, (UP, FX, UI, SC, SI, FR, PL)),
        ):
            chosen = held & np.isin(kind, kinds)
            side.add(column[chosen], np.where(valued, value, unlimited)[chosen], lines.number[chosen])
        self._columns.append(column[held])
        self._kinds.append(kind[held])

    def _given(self, n: int, *kinds: int) -> Mask:
        column, kind = np.concatenate(self._columns), np.concatenate(self._kinds)
        return np.bincount(column[np.isin(kind, kinds)], minlength=n) > 0

    def settled(self, names: Sequence[str], marked: Mask) -> tuple[Vector, Vector, Mask, Mask, Indices]:
        """Lower and upper bounds, which columns are integer and semi-continuous, and each one's last line."""
        (lower, lower_line), (upper, upper_line) = self._lower.settled(names), self._upper.settled(names)
        integer, semi = marked | self._given(len(names), UI, LI, SI, BV), self._given(len(names), SC, SI)
        # BV narrows the other bounds: Gurobi writes a fixed binary as FX and then BV.
        binary = self._given(len(names), BV) | (marked & np.isnan(lower) & np.isnan(upper))
        lower[binary], upper[binary] = np.fmax(lower[binary], 0.0), np.fmin(upper[binary], 1.0)
        negative = np.isnan(lower) & (upper < 0)
        for j in np.flatnonzero(negative)[:1]:
            self._notes.append(
                f"line {upper_line[j]}: {names[j]!r} has a negative upper bound and no lower bound, so it "
                "is read as unbounded below. Add an MI bound to say so."
            )
        lower = np.where(np.isnan(lower), np.where(negative, -np.inf, 0.0), lower)
        upper = np.where(np.isnan(upper), np.inf, upper)
        return lower, upper, integer, semi, np.maximum(lower_line, upper_line)
