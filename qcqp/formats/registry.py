"""The formats that can be read and written."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from qcqp.formats.dimacs import looks_like_cnf, read_cnf
from qcqp.formats.gset import looks_like_gset, read_gset
from qcqp.formats.lp.reader import read_lp
from qcqp.formats.lp.writer import is_lp_name, write_lp
from qcqp.formats.mps.reader import read_mps
from qcqp.formats.mps.writer import is_fixed_name, is_free_name, write_fixed_mps, write_mps
from qcqp.formats.names import is_word
from qcqp.formats.qplib.reader import read_qplib
from qcqp.formats.qplib.writer import is_qplib_name, write_qplib
from qcqp.model.model import Model


class Format(NamedTuple):
    """A reader raises `QCQPError("line N: cause")`. A writer yields pieces of text, newlines included.

    A writer names its variables `safe_names(model.names, is_name, "x")`, so that solutions can match them.
    """

    read: Callable[[str], Model]
    write: Callable[[Model], Iterable[str]] | None = None
    is_name: Callable[[str], object] = is_word
    # The variable that SCIP's reader adds for the objective's quadratic part. Its check needs the value.
    scips_variable: str | None = None
    # For files with no telling suffix: Gset's end in .txt or nothing.
    looks_like: Callable[[str], bool] | None = None


# The key is both the suffix and the value of `format=`.
FORMATS = {
    "lp": Format(read_lp, write_lp, is_lp_name, "quadobjvar"),
    "qplib": Format(read_qplib, write_qplib, is_qplib_name),
    "gset": Format(read_gset, looks_like=looks_like_gset),
    "cnf": Format(read_cnf, looks_like=looks_like_cnf),
    "mps": Format(read_mps, write_mps, is_free_name, "qmatrixvar"),
    "fixed-mps": Format(read_mps, write_fixed_mps, is_fixed_name, "qmatrixvar"),
}


def writable() -> dict[str, Callable[[Model], Iterable[str]]]:
    return {name: format.write for name, format in FORMATS.items() if format.write}
