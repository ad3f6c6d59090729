"""Rows that are multiples of one another become one. Two opposite inequalities may make an equality."""

import numpy as np

from qcqp.model.model import Model
from qcqp.model.presolve.algebra import CANCELLED, combined
from qcqp.model.presolve.reduction import Reduction, with_rows
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Indices, Vector, max_by

# Rows whose fingerprints agree to this share are compared entry by entry.
ALIKE = 1e-10


def merge_parallel_rows(model: Model) -> Reduction | None:
    if model.m < 2:
        return None
    f = model.rows
    copy, leader, ratio = _multiples(f)
    if not len(copy):
        return None
    sides = (np.array([model.lo[copy], model.hi[copy]]) - f.constant[copy]) / ratio + f.constant[leader]
    lo = np.maximum(model.lo, max_by(leader, sides.min(axis=0), model.m, -np.inf))
    hi = np.minimum(model.hi, -max_by(leader, -sides.max(axis=0), model.m, -np.inf))
    meets = np.isfinite(lo) & (np.abs(hi - lo) <= CANCELLED * np.abs(lo))
    hi[meets] = lo[meets]
    if (lo > hi).any():
        return None
    return Reduction(with_rows(model, np.setdiff1d(np.arange(model.m), copy), lo, hi, model.declared))


def _multiples(f: Quadratics) -> tuple[Indices, Indices, Vector]:
    """Row `copy[k]` is `ratio[k]` times row `leader[k]`, constants aside.

    The leader is the largest of its kind, so its tolerance is the strictest.
    """
    rng = np.random.default_rng(0)
    one, other = (f.values(rng.normal(size=f.n)) - f.constant for _ in range(2))
    rows = np.flatnonzero((np.diff(f.square_ptr) == 0) & (other != 0))
    fingerprint = one[rows] / other[rows]
    order = np.argsort(fingerprint)
    rows, fingerprint = rows[order], fingerprint[order]
    first = np.diff(fingerprint, prepend=-np.inf) > ALIKE * np.abs(fingerprint)
    if first.all():
        return rows[:0], rows[:0], np.zeros(0)

    size = max_by(f.linear_row, np.abs(f.linear.data), f.count)
    size = np.maximum(size, max_by(f.term_row, np.abs(f.term_coef), f.count))
    group = np.cumsum(first) - 1
    rows = rows[np.lexsort((rows, -size[rows], group))]
    copy, leader = rows[~first], rows[first][group[~first]]
    ratio = np.sign(other[copy]) * np.sign(other[leader]) * size[copy] / size[leader]
    same = combined(f, copy, leader, -ratio).is_constant[copy]
    return copy[same], leader[same], ratio[same]
