"""Reads MPS files, free and fixed."""

from functools import cached_property
from itertools import count

import numpy as np

from qcqp.formats.entries import Entries, Linear, Products, no_products
from qcqp.formats.mps.limits import FREE, ROW_TYPES, Bounds, RowValues, sides
from qcqp.formats.mps.lines import (
    INNER_SPACE,
    UNKNOWN,
    LineError,
    Lines,
    blocks,
    decoded,
    look_up,
    look_up_keywords,
    quoted,
    undeclared,
)
from qcqp.formats.mps.sections import Outline, Section, unsupported
from qcqp.formats.places import Places
from qcqp.model.domains import INTEGER_SLACK
from qcqp.model.model import Model
from qcqp.runtime.arrays import Indices, Mask, Vector, sum_by
from qcqp.runtime.errors import QCQPError, warn

# Gurobi follows the type of a lazy row with its level of laziness.
_ROW_TYPES = {
    kind + level: k for kind, k in zip(b"N L G E".split(), ROW_TYPES) for level in (b"", b"1", b"2", b"3")
}
_MAXIMIZES = {
    **dict.fromkeys([b"MAX", b"MAXIMIZE", b"MAXIMISE"], True),
    **dict.fromkeys([b"MIN", b"MINIMIZE", b"MINIMISE"], False),
}
# PuLP gives the sense only in this comment.
_PULP_MAXIMIZES = "*SENSE:Maximize"
_INTEGER_MARKERS = {b"INTORG": True, b"INTEND": False}
_MARKERS = {quote + word + quote: 0 for word in (*_INTEGER_MARKERS, b"SOSORG") for quote in (b"", b"'", b'"')}
_OPENS_MARKER = np.array([bytes([code]) in b"IiSs'\"" for code in range(256)])


def read_mps(text: str) -> Model:
    """A fixed file reads as a free one unless its names hold spaces, so the free reading goes first."""
    errors = []
    for fixed in (False, True):
        reader = _Reader()
        try:
            entries = reader.read(text, fixed=fixed)
        except LineError as error:
            errors.append(error.with_traceback(None))
            continue
        model = entries.to_model()
        if not entries.maximize and text.startswith(_PULP_MAXIMIZES):
            warn(f"MPS file, line 1: {_PULP_MAXIMIZES} is a comment, so this minimizes. Add OBJSENSE MAX.")
        for note in reader.notes:
            warn(f"MPS file, {note}")
        return model
    # The reading that got further is the right one.
    raise QCQPError(str(max(errors, key=lambda error: error.line)))


class _Reader:
    def __init__(self) -> None:
        self.notes: list[str] = []
        self._outline = Outline()
        self._rows: dict[bytes, int] = {}
        self._columns: dict[bytes, int] = {}
        none = np.zeros(0, np.int64)
        self._row_types, self._row_lines, self._marked = [none], [none], [none]
        self._is_marking = False
        self._linear = [Linear(none, none, np.zeros(0))]
        self._products = [no_products()]  # `row` is the index of the heading
        self._rhs, self._ranges = RowValues("RHS", self.notes), RowValues("RANGES", self.notes)
        self._bounds = Bounds(self.notes)

    def read(self, text: str, *, fixed: bool) -> Entries:
        for block in blocks(text, fixed=fixed):
            for section, lines, heading in self._outline.parts(block):
                if section == Section.ROWS:
                    self._read_rows(lines)
                elif section == Section.COLUMNS:
                    self._read_columns(lines)
                elif section == Section.BOUNDS:
                    self._bounds.read(lines, self._columns)
                elif section == Section.QUADRATIC:
                    self._read_products(lines, heading)
                else:
                    (self._rhs if section == Section.RHS else self._ranges).read(lines, self._rows)
        if self._outline.section != Section.ENDATA:
            last = text.count("\n") + (not text.endswith("\n"))
            raise LineError(last, "the file ends without ENDATA, so it may be cut short.")
        return self._entries()

    def _read_rows(self, lines: Lines) -> None:
        lines = lines.without_remarks(())
        kind = look_up_keywords(lines.word(0), _ROW_TYPES)
        lines.refuse(
            (kind == FREE) & (lines.count == 6), "several objectives are not supported. Blend them into one."
        )
        lines.expect((2,), "a row's type and its name")
        lines.refuse(
            kind == UNKNOWN, lambda k: f"{quoted(lines.word(0)[k])} is no row type. They are N, L, G and E."
        )
        names, places = lines.word(1), len(self._rows) + np.arange(len(lines))
        first_places = np.fromiter(map(self._rows.setdefault, names, places.tolist()), np.int64)
        lines.refuse(first_places != places, lambda k: f"the row {quoted(names[k])} is declared twice.")
        self._row_types.append(kind)
        self._row_lines.append(lines.number)

    def _read_columns(self, lines: Lines) -> None:
        lines, marked = self._without_markers(lines.without_remarks(self._rows))
        lines.expect((3, 5), "a column and one or two pairs of a row and a number")
        names = lines.word(0)
        changes = np.ones(len(names), bool)  # a column's lines are mostly together, so look it up once
        changes[1:] = names[1:] != names[:-1]
        new = [name for name in dict.fromkeys(names[changes].tolist()) if name not in self._columns]
        self._columns.update(zip(new, count(len(self._columns))))
        column, pairs = look_up(names[changes], self._columns)[np.cumsum(changes) - 1], lines.pairs(1)
        row, coef = pairs.declared(0, self._rows, "row"), pairs.numbers(1, finite=True)
        self._linear.append(Linear(row, np.repeat(column, lines.count // 2), coef))
        self._marked.append(column[marked])

    def _without_markers(self, lines: Lines) -> tuple[Lines, Mask]:
        """The other lines, and which of them lie between integer markers."""
        last = lines.first + lines.count - 1
        is_marker = (lines.count >= 2) & _OPENS_MARKER[lines.initials[last]]
        is_marker[is_marker] = look_up_keywords(lines.words[last[is_marker]], _MARKERS) != UNKNOWN
        states = [self._is_marking]
        for word, line in zip(lines.words[last[is_marker]], lines.number[is_marker].tolist()):
            if (marker := word.upper().strip(b"'\"")) not in _INTEGER_MARKERS:
                raise LineError(line, unsupported("SOS constraints (marker SOSORG)"))
            states.append(_INTEGER_MARKERS[marker])
        self._is_marking = states[-1]
        return lines[~is_marker], np.array(states)[np.cumsum(is_marker)[~is_marker]]

    def _read_products(self, lines: Lines, heading: Indices) -> None:
        lines = lines.without_remarks(self._columns)
        lines.expect((3, 5), "two columns and a number")
        left, pairs, repeats = lines.declared(0, self._columns, "column"), lines.pairs(1), lines.count // 2
        right, coef = pairs.declared(0, self._columns, "column"), pairs.numbers(1, finite=True)
        self._products.append(Products(np.repeat(heading, repeats), np.repeat(left, repeats), right, coef))

    def _entries(self) -> Entries:
        names, kind = list(map(decoded, self._columns)), np.concatenate(self._row_types)
        goal, is_kept = self._objective_row(kind), kind != FREE
        place = np.cumsum(is_kept) - 1
        row, column, coef = (np.concatenate(part) for part in zip(*self._linear))
        self._linear.clear()
        owner, *terms = self._scaled_products(goal)
        is_kept = np.append(is_kept, False)  # the objective's place when no row is free
        in_goal, in_rows = row == goal, is_kept[row]
        goal_terms, row_terms = owner == goal, is_kept[owner]
        row_names, lo, hi, constant = self._sides(kind, goal)
        lower, upper, integer, semicontinuous, bound_line = self._domains(names)
        # Without a free row, the objective is only what the quadratic sections hold.
        row_line = np.concatenate(
            [*self._row_lines, [line for line, _ in self._outline.quadratic[:1]] or [1]]
        )
        return Entries(
            names=names,
            row_names=row_names,
            maximize=self._maximizes(),
            constant=constant,
            objective=sum_by(column[in_goal], coef[in_goal], len(names)),
            objective_products=Products(0 * owner[goal_terms], *(part[goal_terms] for part in terms)),
            linear=Linear(place[row[in_rows]], column[in_rows], coef[in_rows]),
            products=Products(place[owner[row_terms]], *(part[row_terms] for part in terms)),
            lo=lo,
            hi=hi,
            lower=lower,
            upper=upper,
            integer=integer,
            semicontinuous=semicontinuous,
            places=Places(int(row_line[goal]), row_line[is_kept], bound_line),
        )

    def _maximizes(self) -> bool:
        line, words = self._outline.settings.get(Section.OBJSENSE, (0, [b"MIN"]))
        if (sense := b" ".join(words)).upper() not in _MAXIMIZES:
            raise LineError(line, f"OBJSENSE takes MIN or MAX; found {quoted(sense)}.")
        return _MAXIMIZES[sense.upper()]

    def _objective_row(self, kind: Indices) -> int:
        if Section.OBJNAME not in self._outline.settings:
            return int(np.append(kind, FREE).argmin())
        line, words = self._outline.settings[Section.OBJNAME]
        row = self._named_row(line, words)
        if kind[row] != FREE:
            raise LineError(line, f"OBJNAME names {quoted(words[0])}, which is not an N row.")
        return row

    def _named_row(self, line: int, words: list[bytes]) -> int:
        if not words:
            raise LineError(line, "this section needs the name of a row.")
        if len(words) == 1 and words[0] in self._rows:
            return self._rows[words[0]]
        found = self._rows_with_spaces.get(tuple(words), [])
        if len(found) != 1:
            name = b" ".join(words)
            raise LineError(line, f"{quoted(name)} fits several rows." if found else undeclared(name, "row"))
        return found[0]

    @cached_property
    def _rows_with_spaces(self) -> dict[tuple[bytes, ...], list[int]]:
        """By their words, as a heading does not keep to the fixed columns."""
        rows: dict[tuple[bytes, ...], list[int]] = {}
        for name, i in self._rows.items():
            if INNER_SPACE in name:
                rows.setdefault(tuple(name.replace(INNER_SPACE, b" ").split()), []).append(i)
        return rows

    def _scaled_products(self, goal: int) -> Products:
        """The quadratic entries by row, each with the factor that its section implies."""
        rows, square_factors, cross_factors = [], [], []
        for line, (keyword, *words) in self._outline.quadratic:
            row = self._named_row(line, words) if keyword in (b"QSECTION", b"QCMATRIX") else goal
            factor = 1.0 if keyword == b"QCMATRIX" and row != goal else 0.5
            rows.append(row)
            square_factors.append(factor)
            cross_factors.append(1.0 if keyword in (b"QUADOBJ", b"QSECTION") else factor)  # one triangle
        heading, left, right, coef = (np.concatenate(part) for part in zip(*self._products))
        self._products.clear()
        coef *= np.where(left == right, np.array(square_factors)[heading], np.array(cross_factors)[heading])
        return Products(np.array(rows, np.int64)[heading], left, right, coef)

    def _sides(self, kind: Indices, goal: int) -> tuple[list[str], Vector, Vector, float]:
        """The names and sides of the rows that are not free, and the objective's constant."""
        names = list(map(decoded, self._rows))
        (rhs, line), (span, _) = self._rhs.settled(names), self._ranges.settled(names)
        rhs[np.isnan(rhs)] = 0.0
        lo, hi = sides(kind, rhs, span)
        is_kept = kind != FREE
        is_goal = np.arange(len(kind)) == goal
        for i in np.flatnonzero(is_kept & ((lo == np.inf) | (hi == -np.inf)) | is_goal & np.isinf(rhs))[:1]:
            raise LineError(line[i], f"the right-hand side of {names[i]!r} must be finite.")
        kept = np.flatnonzero(is_kept)
        return [names[i] for i in kept.tolist()], lo[kept], hi[kept], 0.0 - float(rhs[is_goal].sum())

    def _domains(self, names: list[str]) -> tuple[Vector, Vector, Mask, Mask, Indices]:
        marked = np.zeros(len(names), bool)
        marked[np.concatenate(self._marked)] = True
        lower, upper, integer, semicontinuous, line = self._bounds.settled(names, marked)
        least = np.where(integer, np.ceil(lower - INTEGER_SLACK) - INTEGER_SLACK, lower)
        for j in np.flatnonzero(~semicontinuous & ((least > upper) | (lower == np.inf) | (upper == -np.inf))):
            raise LineError(
                line[j],
                f"the bounds {lower[j]:g} and {upper[j]:g} leave {names[j]!r} no value, so the problem is "
                "infeasible. Check their order and signs.",
            )
        return lower, upper, integer, semicontinuous, line
