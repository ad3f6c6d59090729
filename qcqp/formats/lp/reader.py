"""Reading the LP format of CPLEX, Gurobi, SCIP and HiGHS."""

from typing import Any

import numpy as np

from qcqp.formats.entries import Entries, Linear, Products
from qcqp.formats.lp.bounds import apply_bounds, listed_variables, refuse_empty, warn_of_misspelt_headings
from qcqp.formats.lp.expressions import Rows, read_objective, read_rows
from qcqp.formats.lp.sections import CONSTANT, Section, split_sections
from qcqp.formats.lp.tokens import COLON, NUMBER, Tokens, after, tokenise
from qcqp.formats.places import Places
from qcqp.model.model import Model
from qcqp.runtime.arrays import Indices, Mask

_TYPES = ("integer", "binary", "semi", "semi-integer")
# Taken for names, (x + y), 1,5 and the like would silently become other variables.
_NEVER_FIRST = tuple("()[,;")


def read_lp(text: str) -> Model:
    """The variables are in the order in which the file first mentions them."""
    return _read_entries(tokenise(text)).to_model()


def _read_entries(tokens: Tokens) -> Entries:
    sections = split_sections(tokens)
    words = tokens.words
    lowered = np.array([word.lower() for word in words], object)
    _make_numbers(tokens, (lowered == "inf") | (lowered == "infinity"))
    odd = np.array([word.startswith(_NEVER_FIRST) for word in words]) | (lowered == "nan")
    if odd.any() and len(at := _places(tokens, odd)):
        raise tokens.error(at[0], "{} is neither a number nor a name.")

    nothing = tokens[:0]
    objective = read_objective(nothing if sections[0].role == "rows" else sections[0].tokens)
    rows = [read_rows(part) for part in _parts(sections, "rows") or [nothing]]
    lower, upper = np.zeros(len(words)), np.full(len(words), np.inf)
    says_free, bound_line = lowered == "free", np.zeros(len(words), np.int64)
    for part in _parts(sections, "bounds"):
        apply_bounds(part, says_free, lower, upper, bound_line)
    integer, binary, semi, semi_integer = typed = np.zeros((len(_TYPES), len(words)), bool)
    for has_type, role in zip(typed, _TYPES, strict=True):
        for part in _parts(sections, role):
            has_type[listed_variables(part)] = True

    lower, upper = (
        np.where(binary, np.maximum(lower, 0), lower),
        np.where(binary, np.minimum(upper, 1), upper),
    )
    is_empty = (lower > upper) & ~semi & ~semi_integer
    for part in reversed(_parts(sections, "bounds")):
        refuse_empty(part, lower, upper, is_empty)

    is_variable = np.zeros(len(words), bool)
    for used in [*objective.quadratic[1:3], *(used for part in rows for used in part.terms.variables)]:
        is_variable[used] = True
    could_be_constant = ~is_variable & ~typed.any(axis=0) & (lower == 1) & (upper == 1)
    is_variable[objective.linear[1]] = True
    is_variable |= bound_line > 0
    for role, part in sections:
        if role in _TYPES:
            warn_of_misspelt_headings(part, is_variable)
    is_variable |= typed.any(axis=0)
    cost = np.bincount(objective.linear[1], objective.linear[2], len(words)).astype(float)
    constant = float(objective.constants[0])
    for word in np.flatnonzero(could_be_constant).tolist():
        if words[word] == CONSTANT:
            constant, is_variable[word] = constant + float(cost[word]), False
    variables = _in_order_of_use(sections, is_variable)
    column = np.zeros(len(words), np.int64)
    column[variables] = np.arange(len(variables))

    linear, products = _stacked(rows, column)
    constants = np.concatenate([part.terms.constants for part in rows])
    with np.errstate(all="ignore"):  # the model names a number that overflows
        lo = np.concatenate([part.lo for part in rows]) - constants
        hi = np.concatenate([part.hi for part in rows]) - constants
    row, left, right, coef = objective.quadratic
    return Entries(
        names=list(map(words.__getitem__, variables.tolist())),
        row_names=_completed([name for part in rows for name in part.names]),
        maximize=sections[0].role == "maximize",
        constant=constant,
        objective=cost[variables],
        objective_products=Products(row, column[left], column[right], coef),
        linear=linear,
        products=products,
        lo=lo,
        hi=hi,
        lower=lower[variables],
        upper=upper[variables],
        integer=(integer | binary | semi_integer)[variables],
        semicontinuous=(semi | semi_integer)[variables],
        places=Places(
            int(tokens.line[0]), np.concatenate([part.line for part in rows]), bound_line[variables]
        ),
    )


def _parts(sections: list[Section], role: str) -> list[Tokens]:
    return [section.tokens for section in sections if section.role == role]


def _places(tokens: Tokens, words: Mask) -> Indices:
    """Where these words stand, other than as the name of a row."""
    at = tokens.places(words)
    return at[after(tokens.kind)[at] != COLON]


def _make_numbers(tokens: Tokens, infinite: Mask) -> None:
    """In place, so that the sections, which are views, see it."""
    if infinite.any():
        at = _places(tokens, infinite)
        tokens.kind[at], tokens.value[at] = NUMBER, np.inf


def _in_order_of_use(sections: list[Section], is_variable: Mask) -> Indices:
    """The variables by first mention. A row that shares the name of one does not count."""
    unseen, order = is_variable.copy(), [np.zeros(0, np.int64)]
    for _, part in sections:
        if unseen.any():
            words, first_use = np.unique(part.word_numbers(_places(part, unseen)), return_index=True)
            order.append(words[np.argsort(first_use)])
            unseen[words] = False
    return np.concatenate(order)


def _stacked(parts: list[Rows], column: Indices) -> tuple[Linear, Products]:
    firsts = np.cumsum([0, *(len(part.names) for part in parts[:-1])]).tolist()

    def joined(tables: list[tuple[Any, ...]]) -> list[Any]:
        """Filled in place, since fresh memory is a large part of the time."""
        size = sum(len(table[0]) for table in tables)
        whole, start = [np.empty(size, field.dtype) for field in tables[0]], 0
        for first, (row, *words, coef) in zip(firsts, tables, strict=True):
            own = slice(start, start := start + len(row))
            np.add(row, first, out=whole[0][own])
            for field, word in zip(whole[1:-1], words, strict=True):
                field[own] = column[word]
            whole[-1][own] = coef
        return whole

    return (
        Linear(*joined([part.terms.linear for part in parts])),
        Products(*joined([part.terms.quadratic for part in parts])),
    )


def _completed(names: list[str]) -> list[str]:
    """A row without a name is called after its position, as in CPLEX, unless that name is taken."""
    if all(names):
        return names
    taken = set(names)
    for k, name in enumerate(names):
        if not name:
            names[k] = f"c{k + 1}"
            while names[k] in taken:
                names[k] += "_"
    return names
