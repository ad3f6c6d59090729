"""QPLIB as the library itself writes it, with the comments that some readers look for."""

from collections.abc import Iterator, Sequence

import numpy as np

from qcqp.formats.entries import Entries, Products
from qcqp.formats.names import is_word, safe_names
from qcqp.formats.qplib.reader import OWN_TITLE
from qcqp.model.model import Model
from qcqp.runtime.arrays import Indices, Vector
from qcqp.runtime.errors import QCQPError

INFINITY = "1.79769313486232E+308"
LINES_AT_ONCE = 2**14


def is_qplib_name(name: str) -> bool:
    return is_word(name) and "#" not in name


def write_qplib(model: Model) -> Iterator[str]:
    entries = Entries.of(model)
    _refuse_semicontinuous(model)
    variable_kind = _variable_kind(entries)
    yield f"{OWN_TITLE}\n{'Q' if len(entries.objective_products.coef) else 'L'}"
    yield f"{variable_kind}{_row_kind(entries, variable_kind)}\n"
    yield "maximize\n" if entries.maximize else "minimize\n"
    yield f"{entries.n} # number of variables\n"
    if entries.m:
        yield f"{entries.m} # number of constraints\n"
    yield from _functions(entries)
    yield from _limits(entries, variable_kind)
    yield from _no_start("variable primal value")
    if entries.m:
        yield from _no_start("constraint dual value")
    yield from _no_start("variable bound dual value")
    yield from _names("variable", entries.names, "x")
    yield from _names("constraint", entries.row_names, "c")


def _refuse_semicontinuous(model: Model) -> None:
    """Also one whose interval is negative, which `Entries` gives a row."""
    domains = model.declared
    variable, start, end = domains.inner_gaps
    lower, upper = domains.lower[variable], domains.upper[variable]
    zero_apart = (lower == 0) & (start == 0) & (end < upper) | (upper == 0) & (end == 0) & (lower < start)
    is_real_gap = ~domains.integer[variable] | (end - start > 1)
    for j in variable[zero_apart & is_real_gap & (np.diff(domains.piece_ptr)[variable] == 2)].tolist():
        raise QCQPError(
            f"{model.name_of(j)} is semi-continuous, which QPLIB cannot hold. Write an LP or MPS file."
        )


def _variable_kind(entries: Entries) -> str:
    integer = entries.integer
    binary = integer & (entries.lower == 0) & (entries.upper == 1)
    if integer.all():
        return "B" if binary.all() else "I"
    if integer.any():
        return "M" if (binary == integer).all() else "G"
    return "C"


def _row_kind(entries: Entries, variable_kind: str) -> str:
    if entries.m:
        return "Q" if len(entries.products.coef) else "L"
    is_boxed = variable_kind != "B" and np.isfinite([entries.lower, entries.upper]).any()
    return "B" if is_boxed else "N"


def _functions(entries: Entries) -> Iterator[str]:
    if len(entries.objective_products.coef):
        (_, *pair), values = _lower_triangle(entries.objective_products)
        yield from _table("quadratic terms in objective", pair, values)
    what = "linear coefficients in objective"
    yield from _vector(f"value for {what}", what, entries.objective)
    yield f"{entries.constant!r} # objective constant\n"
    if len(entries.products.coef):
        yield from _table("quadratic terms in all constraints", *_lower_triangle(entries.products))
    if entries.m:
        yield from _table("linear terms in all constraints", entries.linear[:2], entries.linear.coef)


def _lower_triangle(products: Products) -> tuple[list[Indices], Vector]:
    """With each coefficient doubled, since a line counts half."""
    row, left, right, coef = products
    if np.abs(coef).max() > np.finfo(float).max / 2:
        raise QCQPError("a quadratic coefficient overflows when doubled, as QPLIB needs. Rescale the model.")
    return [row, right, left], 2 * coef


def _limits(entries: Entries, variable_kind: str) -> Iterator[str]:
    yield f"{INFINITY} # value for infinity\n"
    if entries.m:
        yield from _vector("left-hand-side value", "left-hand-sides", entries.lo)
        yield from _vector("right-hand-side value", "right-hand-sides", entries.hi)
    if variable_kind != "B":
        yield from _vector("variable lower bound value", "variable lower bounds", entries.lower)
        yield from _vector("variable upper bound value", "variable upper bounds", entries.upper)
    if variable_kind in "MG":
        yield from _vector("variable type", "variable types", entries.integer.astype(np.int64))


def _no_start(what: str) -> Iterator[str]:
    yield f"0.0 # default {what} in starting point\n0 # number of non-default {what}s in starting point\n"


def _names(what: str, names: Sequence[str], prefix: str) -> Iterator[str]:
    safe = enumerate(safe_names(names, is_qplib_name, prefix), 1)
    lines = [f"{k} {name}\n" for k, name in safe if name != f"{prefix}{k}"]
    yield f"{len(lines)} # number of non-default {what} names\n"
    yield from lines


def _vector(one: str, many: str, vector: np.ndarray) -> Iterator[str]:
    values, counts = np.unique(vector, return_counts=True)
    default = values[counts.argmax()].item()
    yield f"{default!r}".replace("inf", INFINITY) + f" # default {one}\n"
    others = np.flatnonzero(vector != default)
    yield from _table(f"non-default {many}", [others], vector[others])


def _table(what: str, indices: Sequence[Indices], values: Vector) -> Iterator[str]:
    yield f"{len(values)} # number of {what}\n"
    line = "{} " * len(indices) + "{!r}\n"
    for start in range(0, len(values), LINES_AT_ONCE):
        part = slice(start, start + LINES_AT_ONCE)
        columns = [(index[part] + 1).tolist() for index in indices]
        yield "".join(map(line.format, *columns, values[part].tolist())).replace("inf", INFINITY)
