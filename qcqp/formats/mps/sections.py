"""Which section each line of an MPS file belongs to."""

from collections.abc import Iterator
from enum import IntEnum, auto

import numpy as np

from qcqp.formats.mps.lines import UNKNOWN, LineError, Lines, look_up_keywords, quoted
from qcqp.runtime.arrays import Indices


class Section(IntEnum):
    """In an order in which each can be understood from those before it."""

    START = auto()
    NAME = auto()
    OBJSENSE = auto()
    OBJNAME = auto()
    REFROW = auto()
    ROWS = auto()
    COLUMNS = auto()
    RHS = auto()
    RANGES = auto()
    BOUNDS = auto()
    QUADRATIC = auto()
    ENDATA = auto()
    REFUSED = auto()


_REFUSED = {
    b"SOS": "SOS constraints",
    b"SETS": "SOS constraints",
    b"INDICATORS": "indicator constraints",
    b"GENCONS": "general constraints",
    b"PWLOBJ": "piecewise-linear objectives",
    b"PWLNAM": "piecewise-linear constraints",
    b"PWLCON": "piecewise-linear constraints",
    b"PWL": "piecewise-linear constraints",
    b"CSECTION": "cone constraints",
    b"SCENARIOS": "scenarios",
    b"NLCONS": "nonlinear constraints",
}
KEYWORDS = {
    b"NAME": Section.NAME,
    **dict.fromkeys([b"OBJSENSE", b"OBJSENS", b"OBJSEN"], Section.OBJSENSE),
    b"OBJNAME": Section.OBJNAME,
    b"REFROW": Section.REFROW,
    **dict.fromkeys([b"ROWS", b"LAZYCONS", b"USERCUTS", b"DELAYEDROWS", b"MODELCUTS"], Section.ROWS),
    b"COLUMNS": Section.COLUMNS,
    b"RHS": Section.RHS,
    b"RANGES": Section.RANGES,
    b"BOUNDS": Section.BOUNDS,
    **dict.fromkeys([b"QUADOBJ", b"QMATRIX", b"QSECTION", b"QCMATRIX"], Section.QUADRATIC),
    b"ENDATA": Section.ENDATA,
    **dict.fromkeys(_REFUSED, Section.REFUSED),
}
_SETTINGS = (Section.OBJSENSE, Section.OBJNAME, Section.REFROW)


class Outline:
    """Follows the headings through the blocks of a file."""

    def __init__(self) -> None:
        self.section = Section.START
        self.seen: set[Section] = set()
        self.settings: dict[Section, tuple[int, list[bytes]]] = {}  # the line and the words of each
        self.quadratic: list[tuple[int, list[bytes]]] = []  # likewise for each heading

    def parts(self, lines: Lines) -> Iterator[tuple[Section, Lines, Indices]]:
        """The block's data by section, and for each line the index of the last quadratic heading."""
        sections, quadratic, headings = [self.section], [len(self.quadratic) - 1], []
        candidates = np.flatnonzero(~lines.indented | (lines.count <= 2))
        kinds = look_up_keywords(lines[candidates].word(0), KEYWORDS)
        for k in candidates[kinds != UNKNOWN].tolist():
            if self._enter(lines.words_of(k), int(lines.number[k]), bool(lines.indented[k])):
                headings.append(k)
                sections.append(self.section)
                quadratic.append(len(self.quadratic) - 1)
                if self.section == Section.ENDATA:
                    break
        is_heading = np.zeros(len(lines), bool)
        is_heading[headings] = True
        above = np.cumsum(is_heading)[~is_heading]
        lines, section_of = lines[~is_heading], np.array(sections)[above]
        for section in sorted(set(sections)):
            inside = section_of == section
            if inside.any() and self._is_data(section, part := lines[inside]):
                yield section, part, np.array(quadratic)[above[inside]]

    def _enter(self, words: list[bytes], line: int, indented: bool) -> bool:
        """Enter the section that this line opens, if it opens one: keywords are legal names too."""
        keyword = words[0].upper()
        section = KEYWORDS[keyword]
        if len(words) > 1 and words[1][:1] not in b"$*" and not self._takes_words(section, words, indented):
            return False
        if section == Section.REFUSED:
            raise LineError(line, unsupported(f"{_REFUSED[keyword]} (section {keyword.decode()})"))
        if section == Section.ROWS and Section.COLUMNS in self.seen:
            raise LineError(line, f"{keyword.decode()} must come before COLUMNS.")
        needed = Section.ROWS if section == Section.COLUMNS else Section.COLUMNS
        if section >= Section.COLUMNS and needed not in self.seen:
            raise LineError(line, f"expected the section {needed.name} before {keyword.decode()}.")
        if section == Section.QUADRATIC:
            self.quadratic.append((line, [keyword, *_before_remark(words, 2)[1:]]))
        elif section in _SETTINGS:
            if section in self.settings:
                raise LineError(line, f"{section.name} is given twice.")
            self.settings[section] = line, _before_remark(words, 1)[1:]
        self.section = section
        self.seen.add(section)
        return True

    def _takes_words(self, section: Section, words: list[bytes], indented: bool) -> bool:
        if section == Section.NAME:
            return Section.ROWS not in self.seen
        if section in _SETTINGS:
            return not indented or Section.ROWS not in self.seen
        if section == Section.QUADRATIC:
            return not indented or words[0].upper() in (b"QSECTION", b"QCMATRIX")
        if section == Section.ROWS:  # Gurobi follows LAZYCONS with a level of laziness
            return self.section == Section.ROWS and words[-1].isdigit() and len(words) == 2
        return section == Section.REFUSED and not indented

    def _is_data(self, section: Section, lines: Lines) -> bool:
        if section in _SETTINGS:
            for k in range(len(lines)):
                self.settings[section][1].extend(_before_remark(lines.words_of(k), 1))
            return False
        line, word = int(lines.number[0]), quoted(lines.words_of(0)[0])
        if section == Section.ENDATA:
            raise LineError(line, f"found {word} after ENDATA. Move it before ENDATA, or remove it.")
        if section in (Section.START, Section.NAME):
            raise LineError(line, f"expected an MPS section such as NAME or ROWS; found {word}.")
        lines.refuse(
            (lines.count == 1) & ~lines.indented,
            lambda k: f"{quoted(lines.words_of(k)[0])} is not a known section.",
        )
        return True


def _before_remark(words: list[bytes], earliest: int) -> list[bytes]:
    return words[: next((k for k in range(earliest, len(words)) if words[k][:1] == b"$"), None)]


def unsupported(what: str) -> str:
    return f"{what} are not supported. Restate the model with linear and quadratic rows alone."
