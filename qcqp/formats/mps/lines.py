"""An MPS file as lines of words, a block at a time, so that every step is an array operation."""

from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from qcqp.runtime.arrays import Indices, Mask, Vector
from qcqp.runtime.errors import QCQPError

Words = NDArray[np.object_]  # of bytes

# Words are Python objects, ten times their text in size. Smaller blocks hold fewer, and take more calls.
BLOCK_CHARACTERS = 1 << 17
# Where the three names of a fixed-format line start, and the columns around them that stay blank.
NAME_COLUMNS, NAME_WIDTH = (4, 14, 39), 8
BLANK_COLUMNS = np.array([0, 3, 12, 13, 22, 23])
# Stands for a space inside a name. No text file holds it.
INNER_SPACE = b"\0"
UNKNOWN = -1
_SPACE, _NEWLINE = ord(" "), ord("\n")


class LineError(QCQPError):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")
        self.line = line


@dataclass(frozen=True)
class Lines:
    """Line k holds `words[first[k]:first[k] + count[k]]`, and is line `number[k]` of the file."""

    words: Words
    initials: NDArray[np.uint8]  # the first byte of each word
    first: Indices
    count: Indices
    number: Indices
    indented: Mask

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, chosen: Indices | Mask) -> "Lines":
        if chosen.dtype == bool and chosen.all():
            return self
        first, count, number = self.first[chosen], self.count[chosen], self.number[chosen]
        return Lines(self.words, self.initials, first, count, number, self.indented[chosen])

    def word(self, place: int | Indices) -> Words:
        """One word of each line. Every line must have it."""
        return self.words[self.first + place]

    def words_of(self, k: int) -> list[bytes]:
        return list(self.words[self.first[k] : self.first[k] + self.count[k]])

    def refuse(self, wrong: Mask, cause: str | Callable[[int], str]) -> None:
        """Raise at the first wrong line. A cause that is a function takes the line's index."""
        if wrong.any():
            k = int(wrong.argmax())
            raise LineError(int(self.number[k]), cause if isinstance(cause, str) else cause(k))

    def expect(self, counts: tuple[int, ...], what: str) -> None:
        self.refuse(
            np.logical_and.reduce([self.count != count for count in counts]),
            lambda k: f"expected {what}; found {quoted(b' '.join(self.words_of(k)))}.",
        )

    def without_remarks(self, names: Container[bytes]) -> "Lines":
        """From the third word on, one that starts with `$` and is not a name opens a comment."""
        dollars = np.flatnonzero(self.initials == ord("$"))
        if not len(dollars):
            return self
        count = self.count.copy()
        holds_one = np.searchsorted(dollars, self.first + count) > np.searchsorted(dollars, self.first + 2)
        for k in np.flatnonzero(holds_one).tolist():
            words = self.words_of(k)
            opens = (p for p in range(2, len(words)) if words[p][:1] == b"$" and words[p] not in names)
            count[k] = next(opens, len(words))
        return replace(self, count=count)

    def pairs(self, skipped: int | Indices) -> "Lines":
        """One line for each pair of words that follows the skipped ones."""
        if (self.count - skipped == 2).all():
            return replace(self, first=self.first + skipped)
        line = np.repeat(np.arange(len(self)), (self.count - skipped) // 2)
        is_second = np.diff(line, prepend=-1) == 0
        return replace(self[line], first=(self.first + skipped)[line] + 2 * is_second)

    def declared(self, place: int | Indices, names: Mapping[bytes, int], kind: str) -> Indices:
        """The index of each line's row or column."""
        words = self.word(place)
        found = look_up(words, names)
        self.refuse(found == UNKNOWN, lambda k: undeclared(words[k], kind))
        return found

    def numbers(self, place: int | Indices, *, finite: bool) -> Vector:
        words = self.word(place).tolist()
        try:
            values = np.fromiter(map(float, words), float, len(words))
        except ValueError:
            values = None
        if values is None or b"_" in b"".join(words):
            values = np.array([_number(word) for word in words], float)
        self.refuse(np.isnan(values), lambda k: f"expected a number; found {quoted(words[k])}.")
        if finite:
            self.refuse(np.isinf(values), lambda k: f"the coefficient {quoted(words[k])} is infinite.")
        return values


def look_up(words: Words, table: Mapping[bytes, int]) -> Indices:
    return np.fromiter(map(table.get, words.tolist(), repeat(UNKNOWN)), np.int64, len(words))


def look_up_keywords(words: Words, table: Mapping[bytes, int]) -> Indices:
    return np.fromiter(map(table.get, map(bytes.upper, words), repeat(UNKNOWN)), np.int64, len(words))


def decoded(word: bytes) -> str:
    return word.replace(INNER_SPACE, b" ").decode(errors="replace")


def quoted(word: bytes) -> str:
    return repr(decoded(word[:60]) + "..." * (len(word) > 60))


def undeclared(name: bytes, kind: str) -> str:
    return f"the {kind} {quoted(name)} is not declared in {kind.upper()}S."


def blocks(text: str, *, fixed: bool) -> Iterator[Lines]:
    """The lines that are neither blank nor comments."""
    start, number = 0, 1
    while start < len(text):
        end = text.find("\n", start + BLOCK_CHARACTERS) + 1 or len(text)
        block = text[start:end].replace("\xa0", " ").encode(errors="replace")
        yield _split(_with_whole_names(block) if fixed else block, number)
        start, number = end, number + block.count(b"\n")


def _split(block: bytes, first_number: int) -> Lines:
    codes = np.frombuffer(b"\n" + block + b"\n", np.uint8)
    blank = (codes == _SPACE) | ((codes >= ord("\t")) & (codes <= ord("\r")))  # as for bytes.split
    starts = np.flatnonzero(blank[:-1] > blank[1:]) + 1
    words_before = np.searchsorted(starts, np.flatnonzero(codes == _NEWLINE))
    line = np.flatnonzero(np.diff(words_before))
    first, count = words_before[line], np.diff(words_before)[line]
    opening = starts[first]
    indented = codes[opening - 1] != _NEWLINE
    is_comment = (codes[opening] == ord("*")) & (~indented | blank[opening + 1])
    words = np.fromiter(block.split(), object, len(starts))
    return Lines(words, codes[starts], first, count, line + first_number, indented)[~is_comment]


def _with_whole_names(block: bytes) -> bytes:
    """The block with the spaces inside names replaced, on the lines that keep to the fixed columns."""
    codes = np.frombuffer(b"\n" + block + b"\n", np.uint8).copy()
    ends = np.flatnonzero(codes == _NEWLINE)

    def filled(start: Indices, end: Indices, columns: Indices) -> Mask:
        return np.asarray(codes[np.minimum(start[:, None] + columns, end[:, None])] > _SPACE)

    start, end = ends[:-1] + 1, ends[1:]
    fits = ~filled(start, end, BLANK_COLUMNS).any(axis=1)
    start, end = start[fits], end[fits]
    for column in NAME_COLUMNS:
        taken = filled(start, end, column + np.arange(NAME_WIDTH))
        begun = np.logical_or.accumulate(taken, axis=1)
        unfinished = np.logical_or.accumulate(taken[:, ::-1], axis=1)[:, ::-1]
        is_remark = codes[np.minimum(start + column, end)] == ord("$")
        line, place = np.nonzero(begun & unfinished & ~taken & ~is_remark[:, None])
        codes[start[line] + column + place] = ord(INNER_SPACE)
    return codes[1:-1].tobytes()


def _number(word: bytes) -> float:
    """Also takes Fortran's exponent, as in 1D-3. NaN for what is no number."""
    try:
        return np.nan if b"_" in word else float(word.lower().replace(b"d", b"e"))
    except ValueError:
        return np.nan
