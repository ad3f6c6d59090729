"""Writes MPS files, using only the forms that Gurobi, CPLEX, SCIP and HiGHS all read in the same way."""

import re
from collections.abc import Iterator
from itertools import count

import numpy as np

from qcqp.formats.entries import Entries
from qcqp.formats.mps.lines import NAME_WIDTH
from qcqp.formats.names import is_word, safe_names
from qcqp.model.model import Model
from qcqp.runtime.arrays import pointers
from qcqp.runtime.errors import QCQPError, warn

NUMBER_WIDTH = 12
# What stands for an infinite number. Some readers know no word for it.
_NO_LIMIT = 1e30
# HiGHS takes a line that starts with one of these for a heading, however far it is indented.
_HEADINGS = {"NAME", "OBJSENSE", "QCMATRIX", "QSECTION", "CSECTION"}


def is_free_name(name: str) -> bool:
    return is_word(name) and name[:1] not in "$*" and name.upper() not in {*_HEADINGS, "'MARKER'"}


def is_fixed_name(name: str) -> bool:
    """The format allows spaces, but SCIP and HiGHS can then read another model without a word."""
    return len(name) <= NAME_WIDTH and name.isascii() and is_free_name(name)


def write_mps(model: Model) -> Iterator[str]:
    return _Writer(Entries.of(model), fixed=False).lines()


def write_fixed_mps(model: Model) -> Iterator[str]:
    return _Writer(Entries.of(model), fixed=True).lines()


class _Writer:
    """Free files keep to the fixed columns where names fit, since SCIP guesses the layout line by line."""

    def __init__(self, entries: Entries, *, fixed: bool) -> None:
        entries.require_writable_limits("MPS", as_ranges=True)
        self._entries, self._fixed = entries, fixed
        is_name = is_fixed_name if fixed else is_free_name
        columns, rows = safe_names(entries.names, is_name, "x"), safe_names(entries.row_names, is_name, "c")
        taken = {*columns, *rows}
        self._goal, self._set, self._marker = (_unused(name, taken) for name in ("obj", "set", "mark"))
        self._columns, self._rows = list(map(_padded, columns)), list(map(_padded, rows))
        self._rounded, self._worst_rounding = 0, 0.0

    def lines(self) -> Iterator[str]:
        entries = self._entries
        forms = list(map(_row_form, entries.lo.tolist(), entries.hi.tolist()))
        yield "NAME          model\n" + "OBJSENSE\n    MAX\n" * entries.maximize
        yield f"ROWS\n N  {self._goal}\n"
        yield from (f" {kind}  {row.rstrip()}\n" for row, (kind, _, _) in zip(self._rows, forms))
        yield "COLUMNS\n"
        yield from self._column_lines()
        yield "RHS\n"
        if entries.constant:
            yield self._line(self._set, self._goal, -entries.constant)
        yield from (self._line(self._set, row, rhs) for row, (_, rhs, _) in zip(self._rows, forms) if rhs)
        if ranges := [self._line(self._set, row, span) for row, (*_, span) in zip(self._rows, forms) if span]:
            yield from ("RANGES\n", *ranges)
        yield "BOUNDS\n"
        yield from self._bound_lines()
        yield from self._quadratic_lines()
        yield "ENDATA\n"
        if self._rounded:
            warn(
                f"Fixed MPS holds {NUMBER_WIDTH} characters a number, so {self._rounded} were rounded, by at "
                f"most {self._worst_rounding:.1e} of their size. Free MPS keeps every digit."
            )

    def _column_lines(self) -> Iterator[str]:
        entries = self._entries
        order = np.argsort(entries.linear.column, kind="stable")
        row, coef = entries.linear.row[order], entries.linear.coef[order]
        ptr, is_marking = pointers(entries.linear.column[order], entries.n).tolist(), False
        for j, name in enumerate(self._columns):
            if entries.integer[j] != is_marking:
                is_marking = not is_marking
                yield self._marker_line("INTORG" if is_marking else "INTEND")
            own = slice(ptr[j], ptr[j + 1])
            if entries.objective[j] or own.start == own.stop:  # only an entry declares a column
                yield self._line(name, self._goal, float(entries.objective[j]))
            for i, value in zip(row[own].tolist(), coef[own].tolist()):
                yield self._line(name, self._rows[i], value)
        if is_marking:
            yield self._marker_line("INTEND")

    def _marker_line(self, marker: str) -> str:
        return f"    {self._marker}  'MARKER'                 '{marker}'\n"

    def _bound_lines(self) -> Iterator[str]:
        entries = self._entries
        domains = entries.lower, entries.upper, entries.integer, entries.semicontinuous
        for name, *domain in zip(self._columns, *(part.tolist() for part in domains)):
            for kind, value in _bounds(*domain):
                number = "" if value is None else self._number(value)
                yield f" {kind} {self._set}  {name}  {number}".rstrip() + "\n"

    def _quadratic_lines(self) -> Iterator[str]:
        names, goal = self._columns, self._entries.objective_products
        if len(goal.coef):
            yield "QUADOBJ\n"
        for _, i, j, coef in zip(*(part.tolist() for part in goal)):
            yield self._line(names[i], names[j], 2 * coef if i == j else coef)
        previous = -1
        for row, i, j, coef in zip(*(part.tolist() for part in self._entries.products)):
            if row != previous:
                yield f"QCMATRIX      {self._rows[row].rstrip()}\n"
                previous = row
            yield self._line(names[i], names[j], coef if i == j else coef / 2)
            if i != j:
                yield self._line(names[j], names[i], coef / 2)

    def _line(self, first: str, second: str, value: float) -> str:
        return f"    {first}  {second}  {self._number(value)}\n"

    def _number(self, value: float) -> str:
        if abs(value) == np.inf:  # QUADOBJ doubles a square's coefficient
            raise QCQPError("a coefficient of the objective is too large for MPS. Rescale the objective.")
        text = repr(value + 0.0).removesuffix(".0")
        if self._fixed and len(text) > NUMBER_WIDTH:
            text = _shortened(value)
            if float(text) != value:
                self._rounded += 1
                self._worst_rounding = max(self._worst_rounding, abs(float(text) / value - 1))
        return text


def _row_form(lo: float, hi: float) -> tuple[str, float, float]:
    """A row's type, right-hand side and range."""
    if lo == hi:
        return "E", lo, 0.0
    if lo == -np.inf:
        return "L", min(hi, _NO_LIMIT), 0.0
    if hi == np.inf:
        return "G", lo, 0.0
    # Readers compute the other side. Where it is the larger one, rounding moves it by its last bit at most.
    return ("G", lo, hi - lo) if abs(lo) <= abs(hi) else ("L", hi, hi - lo)


def _bounds(lower: float, upper: float, integer: bool, semi: bool) -> list[tuple[str, float | None]]:
    """Solvers differ on the defaults of integers and beside a negative upper bound, so those are stated."""
    below = ("MI", None) if lower == -np.inf else ("LO", lower)
    if semi:
        return [below, ("SI" if integer else "SC", min(upper, _NO_LIMIT))]
    if lower == upper:
        return [("FX", lower)]
    if (lower, upper) == (-np.inf, np.inf):
        return [("FR", None)]
    stated: list[tuple[str, float | None]] = [below] if lower else []
    if upper < np.inf:
        return [*stated, ("UP", upper)]
    return [*stated, ("PL", None)] if integer else stated


def _shortened(value: float) -> str:
    """The spelling with the most digits that fits the field."""
    for digits in range(NUMBER_WIDTH, 0, -1):
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        plain = re.sub(r"^(-?)0\.", r"\1.", f"{value:.{digits}g}")
        for text in (plain, f"{mantissa.rstrip('0').rstrip('.')}e{int(exponent)}"):
            if len(text) <= NUMBER_WIDTH:
                return text
    raise AssertionError("one digit always fits")


def _unused(name: str, taken: set[str]) -> str:
    return _padded(next(option for k in count() if (option := f"{name}{k or ''}") not in taken))


def _padded(name: str) -> str:
    return name + " " * (NAME_WIDTH - len(name.encode()))
