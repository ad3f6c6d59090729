"""The package's errors and its warning."""

import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from difflib import get_close_matches
from typing import cast

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep

# Set in a thread that works for a waiting caller, who gives these warnings at the user's own line.
held_warnings: ContextVar[list[str] | None] = ContextVar("held_warnings", default=None)


class QCQPError(Exception):
    """The root of every error on bad input. The message says what is wrong, where, and what to do."""


class TooLargeError(QCQPError):
    """The method asked for would not fit in memory."""


class QCQPWarning(UserWarning):
    """The work went on, but perhaps not in the way that the user meant."""


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in this package and CVXPY the call is."""
    if (held := held_warnings.get()) is not None:
        held.append(message)
        return
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__", "").startswith("cvxpy.")
    ):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, QCQPWarning, stacklevel=level)


@contextmanager
def ignoring_warning(pattern: str) -> Iterator[None]:
    """`warnings.catch_warnings` restores the whole list of filters, which undoes what other threads did."""
    entry = ("ignore", re.compile(pattern), Warning, None, 0)
    filters = cast(list[object], warnings.filters)
    filters.insert(0, entry)
    try:
        yield
    finally:
        with suppress(ValueError):  # the filters were reset meanwhile
            filters.remove(entry)


def offer_nearest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to a misspelt one, and lists them all."""
    names = sorted(set(known))
    if not names:
        return "There are none to choose from."
    by_lower = {name.lower(): name for name in names}
    nearest = get_close_matches(word.lower(), by_lower, n=1)
    offer = f"Did you mean {by_lower[nearest[0]]!r}? " if nearest else ""
    return f"{offer}The choices are {', '.join(names)}."
