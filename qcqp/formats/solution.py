"""Points as `.sol` files: a name and a value a line, as Gurobi, SCIP, QPLIB and MIPLIB write them."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from qcqp.formats.lp.sections import CONSTANT
from qcqp.formats.names import numbered
from qcqp.formats.records import NUMBER, to_float
from qcqp.runtime.arrays import Vector
from qcqp.runtime.errors import QCQPError

# Variables that are left out are 0, so only a closing line can show that a file is whole.
OPENING, CLOSING = "# Solution written by qcqp", "# End"
# Looking for the nearest name takes up to a second for this many pairs of letters.
MAX_LETTER_PAIRS = 2_000_000

_OBJECTIVE = re.compile(r"objective value\s*:|=obj=\s", re.IGNORECASE)
_STATUS = re.compile(r"solution status\s*:", re.IGNORECASE)
_NO_POINT = re.compile("no solution available|=infeas=", re.IGNORECASE)
# Solvers add these variables for a quadratic objective, a ranged row or a constant.
_ADDED = re.compile(rf"(quad|nl)?objvar|qmatrixvar|MPS_Rg.+|{CONSTANT}")
# SCIP passes over a line that starts so, unless it is indented.
_SKIPPED_BY_SCIP = ("name", "endata", "=obj=")


class _Value(NamedTuple):
    line: int
    name: str
    value: float


def write_sol(names: Sequence[str], x: Vector, objective: float, added: Mapping[str, float]) -> Iterator[str]:
    """`added` holds the variables that solvers see in the model's file beside its own."""
    yield f"{OPENING}\n# Objective value = {objective!r}\n"
    for name, value in zip(names, (x + 0.0).tolist()):
        indent = " " if name.lower().startswith(_SKIPPED_BY_SCIP) else ""
        yield f"{indent}{name} {value!r}\n"
    for name, value in added.items():
        if math.isfinite(value):
            yield f"{name} {value!r}\n"
    yield f"{CLOSING}\n"


def read_sol(text: str, namings: Iterable[Sequence[str]]) -> Vector:
    """The point, under the first of the namings of the model's variables that fits the file."""
    values = _values(text)
    index = _best_index(values, namings)
    x, seen = np.zeros(len(index)), dict[int, int]()
    for line, name, value in _from_qplib_numbering(values, index):
        if name not in index:
            if _ADDED.fullmatch(name):
                continue
            raise QCQPError(f"line {line}: the model has no variable {name[:60]!r}. {_advice(name, index)}")
        if (first := seen.setdefault(index[name], line)) != line:
            raise QCQPError(f"line {line}: {name} already has a value, from line {first}. Keep one.")
        x[index[name]] = value
    return x


def _values(text: str) -> list[_Value]:
    lines = [(number, line) for number, line in enumerate(map(str.strip, text.split("\n")), 1) if line]
    if lines and lines[0][1] == OPENING and not any(line == CLOSING for _, line in reversed(lines)):
        raise QCQPError(f"the file ends after line {lines[-1][0]}, before {CLOSING!r}. Was it cut short?")
    values, has_objective = [], False
    for number, line in lines:
        if _NO_POINT.match(line):
            raise QCQPError(f"line {number}: the solver that wrote this file found no solution.")
        if _OBJECTIVE.match(line):
            has_objective = True
        elif not line.startswith("#") and not _STATUS.match(line):
            values.append(_value(number, line))
    if not values and not has_objective:  # SCIP writes only the objective for a point of zeros
        raise QCQPError("the file holds no values. Was it cut short?")
    return values


def _value(number: int, line: str) -> _Value:
    name, *fields = line.split()
    remark = " ".join(fields[1:])
    if not fields or not NUMBER.fullmatch(fields[0]) or not re.fullmatch(r"|#.*|\(obj:.*\)", remark):
        raise QCQPError(f"line {number}: expected a name and a number, but found {line[:60]!r}.")
    if math.isinf(value := to_float(fields[0])):
        raise QCQPError(f"line {number}: the value of {name[:60]} is infinite. Make it finite.")
    return _Value(number, name, value)


def _best_index(values: list[_Value], namings: Iterable[Sequence[str]]) -> dict[str, int]:
    best, fewest = {}, math.inf
    for names in namings:
        index = {name: j for j, name in enumerate(names)}
        unknown = sum(name not in index and not _ADDED.fullmatch(name) for _, name, _ in values)
        if unknown < fewest:
            best, fewest = index, unknown
        if not unknown:
            break
    return best


def _from_qplib_numbering(values: list[_Value], index: dict[str, int]) -> list[_Value]:
    """QPLIB's solutions count `objvar` as the first variable, so their `x7`, `b7` or `i7` is our `x6`."""
    if all(value.name != "objvar" for value in values) or index.keys() != set(numbered("x", len(index))):
        return values
    renamed = []
    for line, name, value in values:
        if match := re.fullmatch("[xbi]([0-9]{1,9})", name):
            if not 2 <= int(match[1]) <= len(index) + 1:
                raise QCQPError(
                    f"line {line}: the model has no variable {name!r}. A file with objvar numbers them as "
                    f"QPLIB does, from 2 to {len(index) + 1}."
                )
            name = f"x{int(match[1]) - 1}"
        renamed.append(_Value(line, name, value))
    return renamed


def _advice(name: str, index: dict[str, int]) -> str:
    name = name[:255]
    pairs = max(len(name), 6) * sum(map(len, index))  # however short the name, each comparison has its cost
    nearest = get_close_matches(name, index, n=1) if pairs <= MAX_LETTER_PAIRS else []
    return f"Did you mean {nearest[0]!r}?" if nearest else "Is this the solution of another model?"
