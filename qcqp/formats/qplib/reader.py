"""The QPLIB format of Furini et al., as the library writes it and as GALAHAD does.

Both list one triangle of each matrix, and a line `i j v` adds `v x_i x_j / 2` on or off the diagonal.
"""

import re

import numpy as np
import scipy.sparse as sp

from qcqp.formats.entries import FILE_TOLERANCE
from qcqp.formats.names import numbered
from qcqp.formats.places import Places, checked_at
from qcqp.formats.records import Records
from qcqp.model.domains import Domains
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics, Terms
from qcqp.model.wording import Sense
from qcqp.runtime.arrays import Indices, Vector
from qcqp.runtime.errors import QCQPError

OWN_TITLE = "qcqp_model"
CONTINUOUS, INTEGER, BINARY = 0, 1, 2
_SENSES = {
    "minimize": False,
    "minimise": False,
    "min": False,
    "maximize": True,
    "maximise": True,
    "max": True,
}


@np.errstate(all="ignore")  # `checked` names a sum that overflows
def read_qplib(text: str) -> Model:
    records = Records(text, comment_marks="#!%")
    title = records.words("the problem's name")[0]
    objective_kind, variable_kind, row_kind = _problem_type(records)
    sense = _sense(records)
    has_rows = row_kind not in "NB"
    (n,) = records.sizes("the number of variables")
    if n == 0:
        raise records.error("the model has no variables.")
    m = records.sizes("the number of constraints")[0] if has_rows else 0

    objective, objective_line = _objective(records, n, quadratic=objective_kind != "L")
    rows, row_lines = Quadratics.build(0, n), np.zeros(0, np.int64)
    if has_rows:
        rows, row_lines = _rows(records, m, n, quadratic=row_kind != "L")
    infinity = records.number("the value for infinity")
    if infinity <= 0:
        raise records.error(f"the value for infinity must be positive, not {infinity:g}.")
    lo, hi = np.zeros(0), np.zeros(0)
    if has_rows:
        lo, hi, side_lines = _limits(records, "left-hand sides", "right-hand sides", m, infinity)
        row_lines = np.where((lo > hi) | (lo == np.inf) | (hi == -np.inf), side_lines, row_lines)
    domains, bound_lines = _domains(records, n, variable_kind, infinity)

    _vector(records, "starting values", n)
    if has_rows:
        _vector(records, "starting multipliers of constraints", m)
    _vector(records, "starting multipliers of bounds", n)
    names = _names(records, "variable names", "x", n)
    # Some writers leave out the last count. Ours does not, so there its lack means that the file was cut.
    has_row_names = records.left or title == OWN_TITLE
    row_names = _names(records, "constraint names", "c", m) if has_row_names else numbered("c", m)
    if records.left:
        records.words("more")
        raise records.error("the model has ended, but the file goes on. Check the counts above this line.")
    objective = objective.rescaled(np.array([sense.sign]))
    model = Model(objective, rows, lo, hi, domains, sense, FILE_TOLERANCE, names, row_names)
    return checked_at(model, Places(objective_line, row_lines, bound_lines))


def _problem_type(records: Records) -> tuple[str, str, str]:
    code = records.words("the problem's type")[0].upper()
    if not re.fullmatch("[LDCQ][CBMIG][NBLDCQ]", code):
        raise records.error(
            f"expected a problem type of three letters, such as QCQ, but found {code[:60]!r}."
        )
    return code[0], code[1], code[2]


def _sense(records: Records) -> Sense:
    word = records.words("the objective's sense")[0]
    if word.lower() not in _SENSES:
        raise records.error(f"expected minimize or maximize, but found {word[:60]!r}.")
    return Sense(maximize=_SENSES[word.lower()])


def _objective(records: Records, n: int, quadratic: bool) -> tuple[Quadratics, int]:
    """With the line of its last quadratic term, since only those are added up."""
    terms = None
    if quadratic:
        (left, right), values = _coefficients(records, "quadratic terms of the objective", n, n)
        terms = Terms(np.zeros_like(left), left, right, values / 2)
    line = records.line()
    linear = _vector(records, "linear coefficients of the objective", n)
    for j in np.flatnonzero(np.isinf(linear)).tolist():
        raise records.error(f"variable {j + 1} has an infinite coefficient in the objective. Make it finite.")
    if np.isinf(constant := records.number("the objective's constant")):
        raise records.error("the objective's constant is infinite. Make it finite.")
    return Quadratics.build(1, n, terms, linear=linear[None], constant=constant), line


def _rows(records: Records, m: int, n: int, quadratic: bool) -> tuple[Quadratics, Indices]:
    """With the line of each one's last term."""
    terms, lines = None, np.zeros(m, np.int64)
    if quadratic:
        (row, left, right), values = _coefficients(records, "quadratic terms of the constraints", m, n, n)
        terms, lines[row] = Terms(row, left, right, values / 2), records.last_lines(len(row))
    (row, column), values = _coefficients(records, "linear terms of the constraints", m, n)
    lines[row] = records.last_lines(len(row))
    return Quadratics.build(m, n, terms, linear=sp.coo_array((values, (row, column)), (m, n))), lines


def _coefficients(records: Records, what: str, *sizes: int) -> tuple[list[Indices], Vector]:
    indices, values = records.table(what, *sizes)
    for k in np.flatnonzero(np.isinf(values)).tolist():
        raise records.error(f"an infinite coefficient in the {what}. Make it finite.", len(values) - k)
    return indices, values


def _domains(records: Records, n: int, kind: str, infinity: float) -> tuple[Domains, Indices]:
    """With the line of each one's last bound."""
    if kind == "B":
        return Domains.build(n, 0.0, 1.0, True), np.zeros(n, np.int64)
    lower, upper, lines = _limits(records, "lower bounds", "upper bounds", n, infinity)
    if kind in "CI":
        return Domains.build(n, lower, upper, kind == "I"), lines
    type_lines = np.full(n, records.line(0))
    types = _vector(records, "variable types", n, type_lines)
    for j in np.flatnonzero(~np.isin(types, (CONTINUOUS, INTEGER, BINARY))).tolist():
        raise QCQPError(
            f"line {type_lines[j]}: variable {j + 1} has type {types[j]:g}; use 0 (continuous), 1 (integer) "
            "or 2 (binary)."
        )
    binary = types == BINARY
    lower[binary], upper[binary] = np.maximum(lower[binary], 0), np.minimum(upper[binary], 1)
    return Domains.build(n, lower, upper, types != CONTINUOUS), lines


def _vector(records: Records, what: str, size: int, lines: Indices | None = None) -> Vector:
    """Entries that are not the default note their line in `lines`."""
    vector = np.full(size, records.number(f"the default of the {what}"))
    (index,), values = records.table(f"non-default {what}", size)
    vector[index] = values
    for k in np.flatnonzero(vector[index] != values).tolist():
        raise records.error(
            f"entry {index[k] + 1} of the {what} is given two values. Keep one.", len(index) - k
        )
    if lines is not None:
        lines[index] = records.last_lines(len(index))
    return vector


def _limits(
    records: Records, lower: str, upper: str, size: int, infinity: float
) -> tuple[Vector, Vector, Indices]:
    """Two vectors, and each entry's last line. If it has none, that is where the second default stands."""
    lines = np.zeros(size, np.int64)
    lo = _vector(records, lower, size, lines)
    lines[lines == 0] = records.line(0)
    both = lo, _vector(records, upper, size, lines)
    lo, hi = (np.where(np.abs(side) >= infinity, np.copysign(np.inf, side), side) for side in both)
    return lo, hi, lines


def _names(records: Records, what: str, prefix: str, size: int) -> list[str]:
    names = numbered(prefix, size)
    for _ in range(records.count(f"the number of non-default {what}", size)):
        words = records.words(f"the {what}")
        if len(words) < 2 or not re.fullmatch("[0-9]{1,9}", words[0]) or not 1 <= int(words[0]) <= size:
            raise records.error(
                f"expected an index from 1 to {size} and a name, but found {' '.join(words)[:60]!r}."
            )
        names[int(words[0]) - 1] = words[1]
    return names
