"""The objective and the rows of an LP file. Each rule of the grammar is a mask over all tokens."""

from typing import NamedTuple

import numpy as np

from qcqp.formats.entries import INFINITY
from qcqp.formats.lp.sections import unsupported
from qcqp.formats.lp.tokens import (
    AT_LEAST,
    AT_MOST,
    CLOSE,
    COLON,
    EQUAL,
    MINUS,
    NAME,
    NUMBER,
    OPEN,
    OVER,
    POWER,
    TIMES,
    Tokens,
    after,
    before,
)
from qcqp.runtime.arrays import Indices, Mask, Vector


class Terms(NamedTuple):
    """Functions numbered from 0, over variables numbered as the file's words."""

    constants: Vector
    linear: tuple[Indices, Indices, Vector]
    quadratic: tuple[Indices, Indices, Indices, Vector]

    @property
    def variables(self) -> tuple[Indices, ...]:
        return self.linear[1], *self.quadratic[1:3]


class Rows(NamedTuple):
    terms: Terms
    lo: Vector
    hi: Vector
    names: list[str]  # empty for a row without one
    line: Indices  # where each starts


def read_objective(tokens: Tokens) -> Terms:
    if len(tokens) and tokens.kind[0] == COLON:
        tokens = tokens[1:]
    elif len(tokens) > 1 and tokens.kind[1] == COLON and tokens.kind[0] in (NAME, NUMBER):
        tokens = tokens[2:]
    tokens.refuse(tokens.kind >= AT_MOST, "the objective holds {}. Put Subject To before the rows.")
    tokens.refuse(after(tokens.kind == COLON), "{} is a second name; " + unsupported("several objectives"))
    return _read_terms(tokens.with_signs_folded(), 1)


def read_rows(tokens: Tokens) -> Rows:
    """Rows `name: terms <= number`, or `name: number <= terms <= number`."""
    arrow = (tokens.kind == MINUS) & after(tokens.kind == AT_LEAST)
    tokens.refuse(arrow, unsupported("indicator constraints"))
    tokens = tokens.with_signs_folded()
    kind, value = tokens.kind, tokens.value
    if not len(tokens):
        return Rows(_read_terms(tokens, 0), np.empty(0), np.empty(0), [], np.empty(0, np.int64))

    label = after(kind == COLON) & ((kind == NAME) | (kind == NUMBER)) & ~tokens.flag
    opens, closes = _comparisons(tokens, label)
    ends = np.flatnonzero(closes)
    labels, ranges = np.flatnonzero(label), np.flatnonzero(opens)
    tokens.refuse(label & (before(kind) > 0) & ~before(closes, 2), "the row before {} has no right side.")
    tokens[-1:].refuse(~before(closes)[-1:], "the last row stops at {}, without a right side.")

    lo = np.where(kind[ends] == AT_MOST, -np.inf, value[ends + 1])
    hi = np.where(kind[ends] == AT_LEAST, np.inf, value[ends + 1])
    ranged = np.searchsorted(ends, ranges)
    mixed = (kind[ranges] != kind[ends[ranged]]) | (kind[ranges] == EQUAL)
    tokens[ranges].refuse(mixed, "a range takes <= on both sides, or >= on both.")
    rising = kind[ranges] == AT_MOST
    lo[ranged[rising]] = value[ranges[rising] - 1]
    hi[ranged[~rising]] = value[ranges[~rising] - 1]
    lo, hi = limits(tokens[ends], lo, hi)

    names = np.full(len(ends), "", object)
    names[np.searchsorted(ends, labels)] = _label_texts(tokens[labels])
    frame = label | before(label) | opens | after(opens) | before(closes)
    line = tokens.line[np.append(0, ends[:-1] + 2)].astype(np.int64)
    return Rows(_read_terms(tokens[~frame], len(ends)), lo, hi, names.tolist(), line)


def limits(tokens: Tokens, lo: Vector, hi: Vector) -> tuple[Vector, Vector]:
    """The limits at these tokens, with huge ones made infinite."""
    tokens.refuse((lo == np.inf) | (hi == -np.inf), "no number meets this infinite limit. Check its sign.")
    return np.where(lo <= -INFINITY, -np.inf, lo), np.where(hi >= INFINITY, np.inf, hi)


def _comparisons(tokens: Tokens, label: Mask) -> tuple[Mask, Mask]:
    """The comparisons that open a range, and those that close a row."""
    kind = tokens.kind
    compares, number = kind >= AT_MOST, kind == NUMBER
    last_on_line = tokens.line != after(tokens.line)
    complete = after(number & (last_on_line | after(label)))
    starts_row = (before(kind) == 0) | before(label, 2) | before(compares & complete, 2)
    opens = compares & before(number & starts_row) & ~complete
    closes = compares & ~opens
    tokens.refuse(closes & ~complete, "{} must be followed by one number, which ends the line.")
    return opens, closes


def _label_texts(labels: Tokens) -> list[str]:
    if (labels.kind == NAME).all():
        return list(map(labels.words.__getitem__, labels.word_numbers(labels.kind == NAME).tolist()))
    return [labels.text(k) for k in range(len(labels))]


def _read_terms(tokens: Tokens, count: int) -> Terms:
    """The terms of `count` functions, each closed by a comparison or by the end of the tokens."""
    kind, value, signed = tokens.kind, tokens.value, tokens.flag
    name, number, times, power, over = (kind == k for k in (NAME, NUMBER, TIMES, POWER, OVER))
    bare_name, bare_number = name & ~signed, number & ~signed
    joins = times & before(name)
    bracket = (kind == OPEN) | (kind == CLOSE)
    inside = np.logical_xor.accumulate(bracket) if bracket.any() else bracket
    side_by_side = inside & name & after(bare_name)  # older SCIP leaves out the *
    second = before(joins | side_by_side)
    exponent, divisor = before(power), before(over)
    number = number & ~exponent & ~divisor
    scaled = name & (before(number) & bare_name | before(times) & before(number, 2))

    tokens.refuse(kind == COLON, "{} is out of place. A row's name comes first, and has no blanks.")
    tokens.refuse(times & ~(before(name | number | exponent) & after(bare_name)), "{} must join two names.")
    tokens.refuse(power & ~(before(name) & after(kind == NUMBER)), "{} must stand between a name and 2.")
    tokens.refuse(over & ~(before(kind == CLOSE) & after(bare_number)), "only a bracket can be divided.")
    higher = ((times | power) & before(second | exponent)) | (second & side_by_side)
    tokens.refuse(higher | (exponent & (value > 2)), unsupported("cubic and higher terms"))
    tokens.refuse(exponent & (value != 2), unsupported("powers other than 2"))
    tokens.refuse(divisor & (value == 0), "a bracket is divided by zero.")
    begins = number | (name & ~scaled & ~second) | (kind == OPEN)
    follows_term = before((kind != OPEN) & (kind < AT_MOST))
    tokens.refuse(begins & follows_term & ~signed, "+ or - is missing before {}.")
    tokens.refuse((kind == NUMBER) & ~np.isfinite(value), "a coefficient or a constant is infinite.")

    multiplied = after(joins | power) | side_by_side
    constant = number & ~after(scaled) & ~after(times)
    linear = name & ~second & ~multiplied
    tokens.refuse(bracket & (inside != (kind == OPEN)), "{} has no partner. Brackets cannot be nested.")
    unclosed = inside & (after(kind >= AT_MOST) | (after(kind) == 0))
    tokens.refuse(unclosed, "] is missing after {}.")
    tokens.refuse(inside & (constant | linear), "{} is not quadratic, so it belongs outside the brackets.")

    ends = np.flatnonzero(kind >= AT_MOST)

    def rows_of(at: Indices) -> Indices:
        return np.repeat(
            np.arange(len(ends) + 1), np.diff(np.searchsorted(at, ends), prepend=0, append=len(at))
        )

    def coefficients(at: Indices) -> Vector:
        return np.where(scaled[at], value[at - 1 - times[at - 1]], np.sign(value[at]))

    at = np.flatnonzero(constant)
    constants = np.bincount(rows_of(at), value[at], count).astype(float)
    at = np.flatnonzero(linear)
    linear_terms = rows_of(at), tokens.word_numbers(at), coefficients(at)
    at = np.flatnonzero(multiplied)
    partners = tokens.word_numbers(at + 2 * joins[at + 1] + side_by_side[at])
    with np.errstate(over="ignore"):
        weights = coefficients(at) / _bracket_divisors(tokens, bracket, divisor, at)
    return Terms(constants, linear_terms, (rows_of(at), tokens.word_numbers(at), partners, weights))


def _bracket_divisors(tokens: Tokens, bracket: Mask, divisor: Mask, at: Indices) -> Vector:
    """What the terms at these tokens are divided by: their bracket's sign, times the number after it."""
    brackets = np.flatnonzero(bracket)
    opening, closing = brackets[::2], brackets[1::2]
    stated = np.minimum(closing + 2, len(tokens) - 1)
    divisors = np.ones(len(brackets) + 1)  # by turns outside and inside
    divisors[1::2] = tokens.value[opening] * np.where(divisor[stated], tokens.value[stated], 1.0)
    return np.repeat(divisors, np.diff(np.searchsorted(at, brackets), prepend=0, append=len(at)))
