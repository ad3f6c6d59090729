"""A cursor over a text of one record a line, where whatever follows a record's fields is a comment."""

import math
import re

import numpy as np

from qcqp.formats.limits import require_size
from qcqp.runtime.arrays import Indices, Vector
from qcqp.runtime.errors import QCQPError

# Fortran writes 1D3 for 1E3.
NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?|inf(inity)?)", re.IGNORECASE | re.ASCII)


def to_float(number: str) -> float:
    return float(number.lower().replace("d", "e"))


class Records:
    """Blank lines, and lines that start with one of `comment_marks`, are passed over."""

    def __init__(self, text: str, comment_marks: str) -> None:
        lines = [line.strip() for line in text.split("\n")]
        self._numbers = [k for k, line in enumerate(lines, 1) if line and line[0] not in comment_marks]
        self._lines = [lines[k - 1] for k in self._numbers]
        self._marks = re.compile(f"[{re.escape(comment_marks)}]")
        self._next, self._characters = 0, len(text)

    @property
    def left(self) -> int:
        return len(self._lines) - self._next

    def line(self, back: int = 1) -> int:
        """The line of the record read `back` records ago. 0 asks for the next one, if there is any."""
        return self._numbers[min(self._next - back, len(self._numbers) - 1)]

    def last_lines(self, count: int) -> list[int]:
        return self._numbers[self._next - count : self._next]

    def error(self, cause: str, back: int = 1) -> QCQPError:
        return QCQPError(f"line {self.line(back)}: {cause}")

    def words(self, what: str) -> list[str]:
        self._require(1, what)
        self._next += 1
        return self._lines[self._next - 1].split()

    def number(self, what: str) -> float:
        return self._numbers_in(" ".join(self.words(what)), 1, what)[0]

    def count(self, what: str, most: float = math.inf) -> int:
        return self._whole(self.number(what), what, most)

    def sizes(self, *whats: str) -> list[int]:
        """The sizes of the model that one record declares."""
        together = " and ".join(whats)
        values = self._numbers_in(" ".join(self.words(together)), len(whats), together)
        sizes = [self._whole(value, what, math.inf) for value, what in zip(values, whats)]
        for size, what in zip(sizes, whats):
            require_size(what, size, self.line(), self._characters)
        return sizes

    def _whole(self, value: float, what: str, most: float) -> int:
        if value < 0 or not value.is_integer():
            raise self.error(f"{what} must be a whole number, not {value:g}.")
        if value > most:
            raise self.error(f"{what} is {value:.0f}, but can be at most {most:.0f}.")
        return int(value)

    def table(self, what: str, *sizes: int) -> tuple[list[Indices], Vector]:
        """A count, then that many records of indices from 1 and a value. Indices come back from 0."""
        return self.entries(self.count(f"the number of {what}"), what, *sizes)

    def entries(self, count: int, what: str, *sizes: int) -> tuple[list[Indices], Vector]:
        """A table whose count is already known."""
        self._require(count, f"the {count} {what}")
        table = self._rows(count, len(sizes) + 1, f"one of the {count} {what}")
        for column, size in zip(table.T, sizes):
            for k in np.flatnonzero((column < 1) | (column > size) | (column != np.floor(column))).tolist():
                raise self.error(f"index {column[k]:g} in the {what} is not between 1 and {size}.", count - k)
        return [column.astype(np.int64) - 1 for column in table.T[:-1]], table[:, -1]

    def _rows(self, count: int, width: int, what: str) -> Vector:
        lines = self._lines[self._next : self._next + count]
        try:
            table = np.loadtxt(lines, ndmin=2, comments=None) if lines else np.empty((0, width))
            if table.shape == (count, width) and not np.isnan(table).any():
                self._next += count
                return table
        except ValueError:
            pass  # a comment, a Fortran exponent or a fault: the slow way tells which
        return np.array([self._numbers_in(" ".join(self.words(what)), width, what) for _ in lines])

    def _numbers_in(self, line: str, width: int, what: str) -> list[float]:
        fields = self._marks.split(line, maxsplit=1)[0].split()
        numbers = [bool(NUMBER.fullmatch(field)) for field in fields[: width + 1]]
        # One number too many is no comment: it means that an earlier count was wrong.
        if numbers not in ([True] * width, [True] * width + [False]):
            expected = "one number" if width == 1 else f"{width} numbers"
            raise self.error(f"expected {what} ({expected}), but found {line[:60]!r}.")
        return [to_float(field) for field in fields[:width]]

    def _require(self, count: int, what: str) -> None:
        if count > self.left:
            where = f"after line {self._numbers[-1]}" if self._numbers else "with nothing in it"
            raise QCQPError(f"the file ends {where}, before the end of {what}. Was it cut short?")
