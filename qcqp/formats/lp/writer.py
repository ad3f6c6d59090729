"""Writing the part of the LP format on whose meaning CPLEX, Gurobi, SCIP and HiGHS agree."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from qcqp.formats.entries import Entries, Linear, Products
from qcqp.formats.lp.sections import CONSTANT, KEYWORDS
from qcqp.formats.names import safe_names
from qcqp.model.model import Model
from qcqp.runtime.arrays import Mask
from qcqp.runtime.errors import QCQPError

# SCIP and HiGHS end a name at a square bracket or a slash; CPLEX takes e5 for an exponent.
_NAME = re.compile(r"(?![eE](\d|$))(?:[^\W\d]|[!\"#$%&?@`'{}|~])[\w!\"#$%&?@`'{}|~(),.;]*")
_LONGEST_NAME = 255
_WIDTH = 100  # a line ends before the term that would pass this; CPLEX reads 560 characters at most
_NO_LIMIT = "1e+30"  # Gurobi takes no inf on the right side of a row


def is_lp_name(name: str) -> bool:
    plain = _NAME.fullmatch(name) is not None and name.lower() not in KEYWORDS
    plain &= not name.startswith("#")  # a comment, in a solution file
    return plain and name != CONSTANT and len(name.encode()) <= _LONGEST_NAME


def _is_row_name(name: str) -> bool:
    """No number stands before a row's name, so e5, as GAMS calls its rows, is safe."""
    return is_lp_name(f"c{name[1:]}" if re.match(r"[eE](\d|$)", name) else name)


def write_lp(model: Model) -> Iterator[str]:
    entries = Entries.of(model)
    entries.require_writable_limits("LP", as_ranges=False)
    names = safe_names(entries.names, is_lp_name, "x")
    sides = list(_sides(entries))
    *row_names, objective_name = safe_names([*(name for _, name, _ in sides), "obj"], _is_row_name, "c")
    yield "Maximize\n" if entries.maximize else "Minimize\n"
    yield from _wrapped([f"{objective_name}:", *_objective(entries, names)])
    yield "Subject To\n"
    linear, products = _ByRow(entries.linear, entries.m, names), _ByRow(entries.products, entries.m, names)
    for (row, _, side), name in zip(sides, row_names, strict=True):
        terms = [*linear[row], *_bracketed(products[row], "]")] or [f"0 {names[0]}"]
        yield from _wrapped([f"{name}:", *terms, side])
    yield "Bounds\n"
    binary = entries.integer & (entries.lower == 0) & (entries.upper == 1) & ~entries.semicontinuous
    yield from _bounds(entries, names, binary)
    if entries.constant:
        yield f" {CONSTANT} = 1\n"
    yield from _listed("Binaries", names, binary)
    yield from _listed("Generals", names, entries.integer & ~binary)
    yield from _listed("Semi-continuous", names, entries.semicontinuous)
    yield "End\n"


class _ByRow:
    """The terms of each row, as text."""

    def __init__(self, triplets: Linear | Products, rows: int, names: list[str]) -> None:
        self._start = np.searchsorted(triplets.row, np.arange(rows + 1)).tolist()
        if isinstance(triplets, Linear):
            factors = [names[j] for j in triplets.column.tolist()]
        else:
            pairs = zip(triplets.left.tolist(), triplets.right.tolist(), strict=True)
            factors = [f"{names[i]} ^2" if i == j else f"{names[i]} * {names[j]}" for i, j in pairs]
        self._terms = list(map(_term, triplets.coef.tolist(), factors))

    def __getitem__(self, row: int) -> list[str]:
        return self._terms[self._start[row] : self._start[row + 1]]


def _objective(entries: Entries, names: list[str]) -> Iterator[str]:
    """Every variable is named here, which fixes their order and keeps the unused ones."""
    yield from map(_term, entries.objective.tolist(), names)
    products = entries.objective_products
    if (np.abs(products.coef) > np.finfo(float).max / 2).any():
        raise QCQPError("a coefficient of the objective is too large to be doubled, as LP needs. Rescale it.")
    yield from _bracketed(_ByRow(products._replace(coef=2 * products.coef), 1, names)[0], "] / 2")
    if entries.constant:
        yield _term(entries.constant, CONSTANT)


def _sides(entries: Entries) -> Iterator[tuple[int, str, str]]:
    """Row, name and comparison. No solver reads `lo <= terms <= hi`, so a range becomes two rows."""
    rows = zip(entries.row_names, entries.lo.tolist(), entries.hi.tolist(), strict=True)
    for row, (name, lo, hi) in enumerate(rows):
        if lo == hi:
            yield row, name, f"= {_number(lo)}"
        elif lo == -np.inf:
            yield row, name, f"<= {_NO_LIMIT if hi == np.inf else _number(hi)}"
        elif hi == np.inf:
            yield row, name, f">= {_number(lo)}"
        else:
            yield row, f"{name}_lhs", f">= {_number(lo)}"
            yield row, f"{name}_rhs", f"<= {_number(hi)}"


def _bounds(entries: Entries, names: list[str], binary: Mask) -> Iterator[str]:
    for j in np.flatnonzero(((entries.lower != 0) | (entries.upper != np.inf)) & ~binary).tolist():
        lower, upper = float(entries.lower[j]), float(entries.upper[j])
        if lower == upper:
            yield f" {names[j]} = {_number(lower)}\n"
        elif upper < np.inf:
            yield f" {_number(lower)} <= {names[j]} <= {_number(upper)}\n"
        elif lower > -np.inf:
            yield f" {names[j]} >= {_number(lower)}\n"
        else:
            yield f" {names[j]} free\n"


def _listed(heading: str, names: list[str], which: Mask) -> Iterator[str]:
    if which.any():
        yield f"{heading}\n"
        yield from _wrapped([names[j] for j in np.flatnonzero(which).tolist()])


def _bracketed(terms: list[str], closing: str) -> list[str]:
    return [f"+ [ {terms[0].removeprefix('+ ')}", *islice(terms, 1, None), closing] if terms else []


def _term(coef: float, factors: str) -> str:
    return f"{'-' if coef < 0 else '+'} {_number(abs(coef))} {factors}"


def _number(value: float) -> str:
    """The shortest text that reads back as the same float."""
    return repr(value + 0.0).removesuffix(".0")


def _wrapped(pieces: Iterable[str]) -> Iterator[str]:
    line = ""
    for piece in pieces:
        if len(line) + len(piece) >= _WIDTH and line:
            yield line + "\n"
            line = " "
        line = f"{line} {piece}"
    yield line + "\n"
