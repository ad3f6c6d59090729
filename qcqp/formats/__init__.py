"""Solver files to models, and back. A format is one module and one line in `registry.FORMATS`."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from numpy.typing import ArrayLike

from qcqp.formats.atomic import write_text
from qcqp.formats.registry import FORMATS, writable
from qcqp.formats.solution import read_sol, write_sol
from qcqp.formats.solution_names import (
    names_and_additions,
    namings_for,
    note_reading,
    note_writing,
    without_clash,
)
from qcqp.formats.text import read_text
from qcqp.model.checks import as_point
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector
from qcqp.runtime.errors import QCQPError
from qcqp.runtime.options import require_choice

FilePath = str | os.PathLike[str]
_OVERLONG_WORD = re.compile("(?<![^ ])[^ ]{260,}")  # names of up to 255 bytes are legal, and quoted


def read(path: FilePath, format: str | None = None) -> Model:
    """The model in a file, which may be gzipped.

    The suffix names the format, unless `format` does: "qplib", "lp", "mps", "gset" or "cnf". The last two
    are also recognised by their content.
    """
    with _blaming(path, "read") as file:
        name = _chosen(format, FORMATS) or _suffix(file)
        if name in FORMATS:
            return _parsed(read_text(file), name)
        if name in ("", "txt") or os.path.exists(file):
            text = read_text(file)
            for name, known in FORMATS.items():
                if known.looks_like and known.looks_like(text):
                    return _parsed(text, name)
        raise QCQPError(
            "the suffix names no known format, and it is no Gset or CNF file. Rename it, or give the format: "
            f"{', '.join(FORMATS)}."
        )


def write(model: Model, path: FilePath, format: str | None = None) -> None:
    """Write a model, gzipped if the path ends in `.gz`. On any error an existing file stays as it was.

    The suffix names the format, unless `format` does: "qplib", "lp", "mps" or "fixed-mps".
    """
    _require_model(model, "write(model, path)")
    name = format_to_write(path, format)
    with _blaming(path, "write") as file:
        if model.n == 0:
            raise QCQPError("the model has no variables.")
        write_text(file, writable()[name](without_clash(model, name)))
        note_writing(model, name)


def read_solution(path: FilePath, model: Model) -> Vector:
    """The flat point in a `.sol` file. Variables that it leaves out are 0.

    The names may be the model's own, or those that `write` gives them in any format.
    """
    _require_model(model, "read_solution(path, model)")
    with _blaming(path, "read_solution") as file:
        text = read_text(file)
        return read_sol(text, namings_for(text, model))


def write_solution(model: Model, x: ArrayLike, path: FilePath, format: str | None = None) -> None:
    """Write a flat point as a `.sol` file, which SCIP and Gurobi load.

    The variables are named as `write` names them in `format`. By default that is the format in which this
    model was last written. If it never was, they keep their own names.
    """
    _require_model(model, "write_solution(model, x, path)")
    require_solution_path(path)
    with _blaming(path, "write_solution") as file:
        format = _chosen(format, writable())
        point = as_point(x, model.n)
        names, added = names_and_additions(model, point, format)
        write_text(file, write_sol(names, point, float(model.evaluate(point)[0]), added))


def format_to_write(path: FilePath, format: str | None) -> str:
    with _blaming(path, "write") as file:
        name = _chosen(format, writable()) or _suffix(file)
        if name not in writable():
            raise QCQPError("the suffix names no format that can be written. Use .lp, .mps or .qplib.")
        return name


def require_solution_path(path: FilePath) -> None:
    with _blaming(path, "write_solution") as file:
        if _suffix(file) in FORMATS:
            raise QCQPError("the suffix is that of a model. Give the solution a path that ends in .sol.")


def _parsed(text: str, format: str) -> Model:
    model = FORMATS[format].read(text)
    note_reading(model, format, text)
    return model


def _chosen(format: str | None, known: Iterable[str]) -> str | None:
    if format is not None:
        format = format.lower().removeprefix(".") if isinstance(format, str) else format
        require_choice("format", format, list(known))
    return format


def _suffix(file: Path) -> str:
    return Path(file.name.lower().removesuffix(".gz")).suffix[1:]


def _require_model(model: object, call: str) -> None:
    if not isinstance(model, Model):
        raise QCQPError(
            f"{call} takes a Model; got {type(model).__name__}. For a CVXPY problem use QCQP(problem).model."
        )


@contextmanager
def _blaming(path: FilePath, function: str) -> Iterator[Path]:
    """Puts the path before the message of each error."""
    if not isinstance(path, (str, os.PathLike)):
        raise QCQPError(f"{function} takes the path of a file; got {type(path).__name__}.")
    try:
        yield Path(path)
    except QCQPError as error:
        raise type(error)(f"{os.fspath(path)}: {_one_line(str(error))}") from None


def _one_line(message: str) -> str:
    """Names come from files, so they can have any length and hold any control character."""
    message = _OVERLONG_WORD.sub(lambda word: f"{word[0][:60]}...", message)
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in message)
