"""An LP file as arrays of tokens. Words are found by operations on all bytes at once."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcqp.formats.lp.words import Bytes, convert_words
from qcqp.runtime.arrays import Indices, Mask, Vector
from qcqp.runtime.errors import QCQPError

NOTHING, NAME, NUMBER, PLUS, MINUS, TIMES, POWER, OVER, OPEN, CLOSE, COLON = range(11)
AT_MOST, AT_LEAST, EQUAL, _NEWLINE = range(11, 15)
_SYMBOLS = dict(zip("+-*^/[]:<>=\n", range(PLUS, _NEWLINE + 1), strict=True))

# Characters handled at a time: small enough to stay in the cache, large enough to hide NumPy's overhead.
_PIECE = 1 << 18
# Room for tokens, over what the text so far predicts. Unused room is never touched; too little means a copy.
_HEADROOM = 1.25
_DEEPEST_INDEX = 4  # x[a[b]] has depth 2

_KINDS = bytes(NOTHING if byte <= 32 and byte != 10 else _SYMBOLS.get(chr(byte), NAME) for byte in range(256))
_COMMENT = re.compile(r"\\[^\n]*")
_BLANK = re.compile(r"[ \t\n]")
_TYPESET = {"\u2212": "-", "≤": "<=", "≥": ">=", "\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""}
_GUROBI_MARK = "\\ LP format - for model browsing"


@dataclass(frozen=True)
class Tokens:
    """A run of tokens. `value` is a number itself, or a name's position in `words`."""

    kind: Bytes
    value: Vector
    line: NDArray[np.int32]
    flag: Mask  # from `tokenise`, that it is not indented; after `with_signs_folded`, that it had a sign
    words: list[str]

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, which: slice | Mask | Indices) -> "Tokens":
        return Tokens(self.kind[which], self.value[which], self.line[which], self.flag[which], self.words)

    def text(self, k: int) -> str:
        if self.kind[k] == NAME:
            return self.words[int(abs(self.value[k])) - 1]
        if self.kind[k] == NUMBER:
            return f"{self.value[k]:.15g}"
        return ("+", "-", "*", "^", "/", "[", "]", ":", "<=", ">=", "=")[self.kind[k] - PLUS]

    def word_numbers(self, which: Mask | Indices) -> Indices:
        """Positions in `words`. They are stored from 1 so that they can carry a sign."""
        return np.abs(self.value[which]).astype(np.int64) - 1

    def places(self, words: Mask) -> Indices:
        """Where the chosen words stand."""
        names = np.flatnonzero(self.kind == NAME)
        return names[words[self.word_numbers(names)]]

    def error(self, k: int, cause: str) -> QCQPError:
        """An error at a token, which `{}` in the cause stands for."""
        return QCQPError(f"line {self.line[k]}: {cause.replace('{}', repr(self.text(k)[:60]))}")

    def refuse(self, wrong: Mask, cause: str) -> None:
        if wrong.any():
            raise self.error(int(wrong.argmax()), cause)

    def with_signs_folded(self) -> "Tokens":
        """Without `+` and `-`: each run of them flags the token after it, and signs its value."""
        minus = self.kind == MINUS
        sign = minus | (self.kind == PLUS)
        signed = before(sign)
        operand = (self.kind == NAME) | (self.kind == NUMBER) | (self.kind == OPEN)
        self.refuse(sign & ~after(sign | operand), "{} is not followed by a term.")
        kept = np.flatnonzero(~sign)
        value = self.value[kept]
        if minus.any():
            parity = np.logical_xor.accumulate(minus)[kept]
            value *= 1 - 2 * (parity ^ before(parity)).view(np.int8)
        return Tokens(self.kind[kept], value, self.line[kept], signed[kept], self.words)


def before(values: NDArray[Any], by: int = 1) -> NDArray[Any]:
    """For each entry the one `by` places earlier, or zero."""
    shifted = np.empty_like(values)
    shifted[:by], shifted[by:] = 0, values[:-by]
    return shifted


def after(values: NDArray[Any], by: int = 1) -> NDArray[Any]:
    """For each entry the one `by` places later, or zero."""
    shifted = np.empty_like(values)
    shifted[:-by], shifted[-by:] = values[by:], 0
    return shifted


def tokenise(text: str) -> Tokens:
    # Gurobi separates all tokens by blanks, and writes names such as New-York as they are.
    signs_in_names = _GUROBI_MARK in text[:1000]
    if "\\" in text:
        text = _COMMENT.sub("", text)
    if not text.isascii():
        for typeset, plain in _TYPESET.items():
            text = text.replace(typeset, plain)
    numbering: dict[bytes, int] = defaultdict(count(1).__next__)
    fields: list[NDArray[Any]] = [np.empty(0, dtype) for dtype in (np.uint8, float, np.int32, bool)]
    line, last, size, done = 1, b"\n", 0, 0
    for piece in _pieces(text):
        data = last + piece.encode(errors="replace") + b" " * 8
        parts, line = _tokenise_piece(data, line, numbering, signs_in_names)
        start, size, done, last = size, size + len(parts[0]), done + len(piece), data[-9:-8]
        if size > len(fields[0]):
            room = int(_HEADROOM * size * len(text) / done)
            for k, field in enumerate(fields):
                fields[k] = np.empty(room, field.dtype)
                fields[k][:start] = field[:start]
        for field, part in zip(fields, parts, strict=True):
            field[start:size] = part
    words = b"\n".join(numbering).decode().split("\n") if numbering else []
    kind, value, lines, flush = (field[:size] for field in fields)
    return Tokens(kind, value, lines, flush, words)


def _pieces(text: str) -> Iterator[str]:
    start = 0
    while blank := _BLANK.search(text, start + _PIECE):
        yield text[start : blank.end()]
        start = blank.end()
    yield text[start:]


def _tokenise_piece(
    data: bytes, first_line: int, numbering: dict[bytes, int], signs_in_names: bool
) -> tuple[tuple[Bytes, Vector, NDArray[np.int32], Mask], int]:
    """The tokens of bytes that start with one blank and end with eight, and the line they end on."""
    byte = np.frombuffer(data, np.uint8)
    kinds = np.frombuffer(data.translate(_KINDS), np.uint8).copy()
    kinds[0] = NOTHING
    if b"[" in data:
        _join_indices(kinds)
    if signs_in_names:
        kinds[((kinds == PLUS) | (kinds == MINUS)) & before((kinds == NAME) | (kinds == MINUS))] = NAME
    _mark_numbers(byte, kinds)
    if b"/" in data:
        kinds[(kinds == OVER) & before(kinds == NAME)] = NAME
    _join_comparisons(kinds)

    in_name, in_number = kinds == NAME, kinds == NUMBER
    continues = (in_name & before(in_name)) | (in_number & before(in_number))
    start = np.flatnonzero((kinds != NOTHING) & ~continues)
    kind = kinds[start]
    kept = kind != _NEWLINE
    per_line = np.diff(np.flatnonzero(~kept), prepend=-1, append=len(kind)) - 1
    last_line = first_line + len(per_line) - 1
    line = np.repeat(np.arange(first_line, last_line + 1, dtype=np.int32), per_line)
    start, kind = start[kept], kind[kept]

    value = np.ones(len(kind))
    at = np.flatnonzero(kind == NAME)
    value[at] = convert_words(byte, in_name, start[at], numbering.__getitem__)
    at = np.flatnonzero(kind == NUMBER)
    try:
        value[at] = convert_words(byte, in_number, start[at], float)
    except ValueError:
        k = at[convert_words(byte, in_number, start[at], _is_number).argmin()]
        word = data[start[k] : start[k] + in_number[start[k] :].argmin()][:60].decode()
        raise QCQPError(f"line {line[k]}: {word!r} is not a number.") from None
    return (kind, value, line, byte[start - 1] == 10), last_line


def _join_indices(kinds: Bytes) -> None:
    """Make brackets that touch a name, and hold no blank and no product, part of it: `x[0,-1]`."""
    if not ((kinds == OPEN) & before(kinds == NAME)).any():
        return
    barriers = np.flatnonzero((kinds == NOTHING) | (kinds == _NEWLINE) | (kinds == TIMES) | (kinds == POWER))
    for _ in range(_DEEPEST_INDEX):
        brackets = np.flatnonzero((kinds == OPEN) | (kinds == CLOSE))
        first, last = brackets[:-1], brackets[1:]
        index = (kinds[first] == OPEN) & (kinds[last] == CLOSE) & (kinds[first - 1] == NAME)
        index &= np.searchsorted(barriers, first) == np.searchsorted(barriers, last)
        if not index.any():
            return
        kinds[_spans(first[index], last[index] + 1, len(kinds))] = NAME


def _mark_numbers(byte: Bytes, kinds: Bytes) -> None:
    """Mark the digits and points that start a word, with their exponent: `2e1x` is 20 times x."""
    digit = (byte - np.uint8(48)) < 10
    figure = digit | (byte == 46)
    edges = np.flatnonzero(figure != before(figure))
    first, stop = edges[::2], edges[1::2]
    prior = kinds[first - 1]
    starts = (prior != NAME) & ~((prior == OVER) & (kinds[first - 2] == NAME))
    starts &= digit[first] | digit[first + 1]  # .x is a name
    scaled = np.flatnonzero(starts & ((byte[stop] | 32) == ord("e")))
    if len(scaled):
        sign = byte[stop[scaled] + 1]
        scaled = scaled[digit[stop[scaled] + 1 + ((sign == 43) | (sign == 45))]]
        stop[scaled] = stop[scaled + 1]
        starts[scaled + 1] = False
    runs = np.flatnonzero(starts)
    kinds += _spans(first[runs], stop[runs], len(kinds)) * (np.uint8(NUMBER) - kinds)


def _join_comparisons(kinds: Bytes) -> None:
    """Leave one token of `<=`, `=<`, `>=`, `=>` and `==`."""
    equal = kinds == EQUAL
    unequal = (kinds == AT_MOST) | (kinds == AT_LEAST)
    kinds[np.flatnonzero(equal & (before(unequal) | after(unequal | equal)))] = NOTHING


def _spans(first: Indices, stop: Indices, size: int) -> Mask:
    edges = np.concatenate([[0], np.column_stack([first, stop]).ravel(), [size]])
    inside = np.zeros(len(edges) - 1, bool)
    inside[1::2] = True
    return np.repeat(inside, np.diff(edges))


def _is_number(word: bytes) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True
