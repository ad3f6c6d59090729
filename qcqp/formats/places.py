"""The line of a file that is to blame when its model is refused."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from qcqp.model.model import Model
from qcqp.model.wording import LazyNames
from qcqp.runtime.arrays import Indices
from qcqp.runtime.errors import QCQPError


class Places(NamedTuple):
    """The lines of a file that declare the objective and each row, and that last bound each variable."""

    objective: int
    rows: Indices
    variables: Indices


def checked_at(model: Model, places: Places | None) -> Model:
    """`model.checked()`, with the line before the message of an error."""
    try:
        return model.checked()
    except QCQPError as error:
        if places is None:
            raise
        raise QCQPError(f"line {_line_at_fault(model, places)}: {error}") from None


def _line_at_fault(model: Model, places: Places) -> int:
    """The check asks only for the name of what it refuses, so names that note their line find it."""
    asked = [places.objective]

    def noting(lines: Indices) -> LazyNames:
        def name(k: int) -> str:
            asked.append(int(lines[k]))
            return ""

        return LazyNames(len(lines), name)

    with suppress(QCQPError):
        replace(model, variable_labels=noting(places.variables), row_labels=noting(places.rows)).checked()
    return asked[-1]
