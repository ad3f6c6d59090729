"""Naming the inside of each long square, so that lifting it takes one entry instead of a dense block."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from qcqp.bounds.outer.entries import with_width
from qcqp.bounds.proof.assembly import TERM_ERROR
from qcqp.model.domains import Domains
from qcqp.model.model import Model
from qcqp.model.propagation import Box
from qcqp.model.quadratics import Quadratics, Squares, Terms
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Mask, sum_by


def with_named_squares(model: Model, box: Box, named: Mask) -> tuple[Model, Box]:
    """The same problem with a variable t and a last row `factor @ x + offset = t` for each named square.

    `named` picks among the squares of `model.functions`.
    """
    f, chosen, kept = model.functions, np.flatnonzero(named), np.flatnonzero(~named)
    count, n = len(chosen), model.n + len(chosen)
    if not count:
        return model, box
    F, offsets, t = f.factors[chosen], f.offsets[chosen], np.arange(model.n, n)
    parts = zip(
        (f.term_row, f.term_left, f.term_right, f.term_coef),
        (f.square_row[chosen], t, t, f.square_weight[chosen]),
    )
    functions = Quadratics.build(
        f.count,
        n,
        Terms(*map(np.concatenate, parts)),
        Squares(f.square_row[kept], f.square_weight[kept], with_width(f.factors[kept], n), f.offsets[kept]),
        with_width(f.linear, n),
        f.constant,
    )
    definitions = Quadratics.build(count, n, linear=sp.hstack([F, -sp.eye_array(count)]), constant=offsets)

    ends = np.sort(F.data * np.array([box.lower, box.upper])[:, F.indices], axis=0)
    owner, rounding = np.repeat(np.arange(count), np.diff(F.indptr)), (n + TERM_ERROR) * UNIT_ROUNDOFF
    low, high = (
        sum_by(owner, end + sign * rounding * np.abs(end), count)
        + offsets
        + sign * rounding * np.abs(offsets)
        for end, sign in zip(ends, (-1, 1))
    )
    box = Box(np.append(box.lower, low), np.append(box.upper, high))
    extended = Model(
        functions.take([model.m]),
        Quadratics.stack([functions.take(np.arange(model.m)), definitions]),
        np.append(model.lo, np.zeros(count)),
        np.append(model.hi, np.zeros(count)),
        Domains.build(n, box.lower, box.upper),
        variable_labels=model.names + ["the inside of a square"] * count,
    )
    return extended, box


def widened(functions: Quadratics, n: int) -> Quadratics:
    """The same functions, of n variables."""
    return replace(
        functions, factors=with_width(functions.factors, n), linear=with_width(functions.linear, n)
    )
