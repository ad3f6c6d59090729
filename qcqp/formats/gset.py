"""Gset's edge lists: a line `n m`, then m lines `i j weight`. The problem is the maximum cut."""

import re

import numpy as np

from qcqp.formats.entries import FILE_TOLERANCE
from qcqp.formats.names import numbered
from qcqp.formats.places import Places, checked_at
from qcqp.formats.records import Records
from qcqp.model.domains import Domains
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics, Terms
from qcqp.model.wording import Sense
from qcqp.runtime.arrays import sum_by

_START = re.compile(r"(?:\s*+[#%].*+)*+\s*+\d++[ \t]++\d++[ \t]*+(?:[#%].*+)?(?:\n|\Z)")


def looks_like_gset(text: str) -> bool:
    return bool(_START.match(text))


@np.errstate(all="ignore")  # `checked` names a sum that overflows
def read_gset(text: str) -> Model:
    """Binary `x_i` is the side of vertex i, so an edge is cut by `x_i + x_j - 2 x_i x_j`."""
    records = Records(text, comment_marks="#%")
    n, m = records.sizes("the number of vertices", "the number of edges")
    if n == 0:
        raise records.error("the graph has no vertices.")
    (i, j), weight = records.entries(m, "edges", n, n)
    for k in np.flatnonzero(np.isinf(weight)).tolist():
        raise records.error("the weight is infinite. Make it finite.", m - k)
    if records.left:
        records.words("more")
        raise records.error(f"there are more edges than the {m} that the first line declares.")
    weight = np.where(i == j, 0.0, weight)  # no cut holds a loop
    degree = sum_by(i, weight, n) + sum_by(j, weight, n)
    minus_cut = Quadratics.build(1, n, Terms(np.zeros_like(i), i, j, 2 * weight), linear=-degree[None])
    no_rows, sides = (Quadratics.build(0, n), np.zeros(0), np.zeros(0)), Domains.build(n, 0.0, 1.0, True)
    model = Model(minus_cut, *no_rows, sides, Sense(maximize=True), FILE_TOLERANCE, numbered("x", n))
    heaviest = records.line(m - int(np.abs(weight).argmax()) if m else 1)
    return checked_at(model, Places(heaviest, np.zeros(0, np.int64), np.zeros(n, np.int64)))
