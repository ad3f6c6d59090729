"""The sections of an LP file, and the keywords that open them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qcqp.formats.limits import MAX_LP_SECTIONS
from qcqp.formats.lp.tokens import AT_MOST, COLON, MINUS, NUMBER, OPEN, PLUS, POWER, Tokens
from qcqp.runtime.errors import QCQPError

_SPELLINGS = {
    "minimize": "minimize, minimise, minimum, min",
    "maximize": "maximize, maximise, maximum, max",
    "rows": "subject to, such that, st, s.t., st., s.t, subjectto, lazy constraints, user cuts",
    "bounds": "bounds, bound",
    "integer": "generals, general, gen, integers, integer, int",
    "binary": "binaries, binary, bin",
    "semi": "semi - continuous, semi-continuous, semi continuous, semicontinuous, semis, semi",
    "semi-integer": "semi - integer, semi-integer, semi integer",
    "end": "end",
}
_UNSUPPORTED = {
    "SOS constraints": "sos, sos1, sos2",
    "general constraints": "general constraints, general constraint, genconstrs, gencons, g.c.",
    "piecewise-linear terms": "pwlobj, pwl",
    "scenarios": "scenario",
    "several objectives": "multi - objectives, multi-objectives, multi - objective, multi-objective",
}
_HEADINGS = {
    tuple(spelling.split()): role
    for role, spellings in (_SPELLINGS | _UNSUPPORTED).items()
    for spelling in spellings.split(", ")
}
_FIRST_WORDS = frozenset(heading[0] for heading in _HEADINGS)
_OBJECTIVES = ("minimize", "maximize")
_OF_EXPRESSIONS = (*_OBJECTIVES, "rows")
# Tokens of rows that are parsed at a time: few enough for the cache, enough to hide NumPy's overhead.
_BATCH = 1 << 16

KEYWORDS = _FIRST_WORDS | {"free", "inf", "infinity", "nan"}
# Gurobi reads a lone number as a name. Its constant is the cost of this variable, fixed at 1.
CONSTANT = "Constant"


class Section(NamedTuple):
    role: str
    tokens: Tokens


class _Heading(NamedTuple):
    role: str
    start: int
    stop: int


def unsupported(what: str) -> str:
    return f"{what} are not supported. Only linear and quadratic terms and rows can be read."


def split_sections(tokens: Tokens) -> list[Section]:
    """The sections before `End`, once it is known that nothing is missing and that all can be held."""
    if not len(tokens):
        raise QCQPError("line 1: the file holds no model.")
    headings = _headings(tokens)
    if not headings or headings[0].start or headings[0].role not in _OF_EXPRESSIONS:
        raise tokens.error(0, "an LP file starts with Minimize or Maximize; found {}.")
    sections: list[Section] = []
    for (role, start, stop), following in zip(headings, [*headings[1:], None], strict=True):
        body = tokens[stop : following.start if following else None]
        if role == "end":
            if stop < len(tokens):
                raise tokens.error(stop, "{} comes after End. Remove it, or move End.")
            return sections
        if role in _UNSUPPORTED and len(body):
            raise tokens.error(start, unsupported(role))
        if role in _OBJECTIVES and start:
            if any(section.role in _OBJECTIVES for section in sections):
                raise tokens.error(start, unsupported("several objectives"))
            raise tokens.error(start, "the objective must come first.")
        sections += [Section(role, part) for part in (_batches(body) if role == "rows" else [body])]
    raise tokens.error(len(tokens) - 1, "the file stops without End. It may be cut short.")


def _batches(rows: Tokens) -> list[Tokens]:
    """The rows, cut before some of their names."""
    names = np.flatnonzero(rows.kind[2:] == COLON) + 1
    names = names[(rows.kind[names - 1] == NUMBER) & (rows.line[names - 1] < rows.line[names])]
    cuts = names[np.flatnonzero(np.diff(names // _BATCH, prepend=0))].tolist()
    return [rows[start:stop] for start, stop in pairwise([0, *cuts, len(rows)])]


def _headings(tokens: Tokens) -> list[_Heading]:
    """Keywords that start a line. An indented one is a variable if the file uses it as one elsewhere."""
    keyword = np.array([word.lower() in _FIRST_WORDS for word in tokens.words], bool)
    starts = range(0, len(tokens), _BATCH)
    candidates = np.concatenate([start + tokens[start : start + _BATCH].places(keyword) for start in starts])
    headings: list[_Heading] = []
    variables = set()
    for k in candidates.tolist():
        if headings and k < headings[-1].stop:
            continue
        starts_line = not k or tokens.line[k - 1] < tokens.line[k]
        if tokens.text(k).lower().startswith("multi") and (heading := _spelled_at(tokens, k)):
            headings.append(heading)
        elif starts_line and (heading := _spelled_at(tokens, k)) and not _in_a_formula(tokens, heading):
            headings.append(_with_trimmings(tokens, heading))
        elif k + 1 == len(tokens) or tokens.kind[k + 1] != COLON:
            variables.add(tokens.text(k))
        if len(headings) > MAX_LP_SECTIONS:
            raise tokens.error(
                k, f"a file can have at most {MAX_LP_SECTIONS} sections. Join those of one kind."
            )
    return [
        heading
        for heading in headings
        if tokens.flag[heading.start] or not heading.start or tokens.text(heading.start) not in variables
    ]


def _spelled_at(tokens: Tokens, k: int) -> _Heading | None:
    stop = min(k + 3, len(tokens))
    words = tuple(tokens.text(j).lower() for j in range(k, stop) if tokens.line[j] == tokens.line[k])
    for length in range(len(words), 0, -1):
        if role := _HEADINGS.get(words[:length]):
            return _Heading(role, k, k + length)
    return None


def _in_a_formula(tokens: Tokens, heading: _Heading) -> bool:
    """Whether what stands beside a keyword shows it to be the name of a variable or a row."""
    role, start, stop = heading
    if not start or stop > start + 1:
        return False
    if not tokens.flag[start] and (PLUS <= tokens.kind[start - 1] <= POWER or tokens.kind[start - 1] == OPEN):
        return True
    if stop == len(tokens) or tokens.line[stop] != tokens.line[start]:
        return False
    following = tokens.kind[stop]
    if following in (PLUS, MINUS):
        return role not in ("rows", "bounds")
    if following == COLON:
        return tokens.text(start).lower() != "s.t."
    return bool(PLUS <= following <= POWER or following >= AT_MOST or tokens.text(stop).lower() == "free")


def _with_trimmings(tokens: Tokens, heading: _Heading) -> _Heading:
    """The heading with its colon, or with the level that Gurobi puts after Lazy Constraints."""
    role, start, stop = heading
    on_line = int(np.count_nonzero(tokens.line[stop : stop + 2] == tokens.line[start]))
    level = tokens.text(start).lower() == "lazy" and on_line == 1 and tokens.kind[stop] == NUMBER
    return _Heading(role, start, stop + bool(level or (on_line and tokens.kind[stop] == COLON)))
