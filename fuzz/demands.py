"""What a reader owes any bytes: a result that survives a round trip, or a QCQPError of one line."""

import re
import warnings
from pathlib import Path

import numpy as np

import qcqp
from fuzz.seeds import MIXED

LONGEST_MESSAGE = 1000
# What docs/files.md says that the writers refuse.
_UNWRITABLE = re.compile("semi-continuous|Rescale|rescale")
_WRITERS = "lp", "mps", "qplib"


def check(format: str, data: bytes, folder: Path) -> bool:
    """Whether the bytes were read. Any exception is a finding, and so is a warning from a library."""
    path = folder / "input"
    path.write_bytes(data)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", qcqp.QCQPWarning)
        try:
            if format == "sol":
                point = qcqp.read_solution(path, MIXED)
            else:
                model = qcqp.read(path, None if format == "text" else format)
        except qcqp.QCQPError as error:
            message = str(error).removeprefix(f"{path}: ")
            assert len(message.splitlines()) == 1 and len(message) <= LONGEST_MESSAGE, repr(message)
            assert format == "text" or _has_place(message), message
            return False
        if format == "sol":
            qcqp.write_solution(MIXED, point, path)
            assert np.array_equal(qcqp.read_solution(path, MIXED), point)
        else:
            _round_trip(model, _WRITERS[len(data) % len(_WRITERS)], path)
    return True


def _has_place(message: str) -> bool:
    """A line, unless the fault is one of the whole file."""
    return bool(re.match(r"line [1-9]|it is |the (gzip|model has no variables|file|formula ends)", message))


def _round_trip(model: qcqp.Model, format: str, path: Path) -> None:
    try:
        qcqp.write(model, path, format=format)
    except qcqp.QCQPError as error:
        assert _UNWRITABLE.search(str(error)), error
        return
    again = qcqp.read(path, format)
    assert (again.n, again.maximize) == (model.n, model.maximize)
    for part in "lower", "upper", "integer":
        assert np.array_equal(getattr(again.declared, part), getattr(model.declared, part)), (format, part)
    # Inside the domains, because a gap may have become a row, which measures a miss differently.
    for x in np.random.default_rng(0).normal(size=(2, model.n)) * [[1], [100]]:
        x = model.declared.project(x)
        before, after = model.evaluate(x), again.evaluate(x)
        if np.isfinite(before).all() and np.abs(x).max() < 1e100:
            sides = np.abs(np.concatenate([model.lo, model.hi]))
            rounding = 1e-12 * (1 + sides[np.isfinite(sides)].max(initial=0))
            if again.m > model.m:
                rounding += 1e-12 * np.abs(x).max() ** 2
            assert np.allclose(before, after, rtol=1e-9, atol=rounding), (format, before, after)
