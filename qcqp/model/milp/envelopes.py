"""Mixed-integer linear programs in which each product is a variable, held within its envelope.

Every row comes from `(s x - p)(t y - q) >= 0` for two bounds `s x >= p` and `t y >= q`, with signs s and t.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.model.milp.bilinear import POINT, Bilinear
from qcqp.model.milp.implications import Implications
from qcqp.model.milp.programs import Program
from qcqp.model.propagation import Box
from qcqp.runtime.arrays import Indices, Mask, Sparse, Vector, gather, max_by, owners, pointers


class _Side(NamedTuple):
    """`sign * x[variable] >= limit`."""

    variable: Indices
    sign: Vector
    limit: Vector


def envelope_program(
    form: Bilinear, implications: Implications, box: Box, x: Vector, enveloped: Mask
) -> Program:
    """The `enveloped` products, whose factors must be bounded, become variables in their order.

    The others give way to their tangents at x, which lies in the box: exact if a factor is fixed.
    """
    f, n, count = form.functions, form.n, int(enveloped.sum())
    flat = np.flatnonzero(~enveloped)
    a, b = form.left[flat], form.right[flat]
    entries = np.r_[x[b], x[a], np.ones(count)]
    places = np.r_[flat, flat, np.flatnonzero(enveloped)], np.r_[a, b, n + np.arange(count)]
    products = sp.csr_array((entries, places), (len(enveloped), n + count))
    linear = sp.csr_array((f.linear.data, f.linear.indices, f.linear.indptr), (f.count, n + count))
    functions = sp.csr_array(linear + form.weights @ products)
    constant = (f.constant - form.weights @ (x[form.left] * x[form.right] * ~enveloped))[:-1]

    envelopes = _Envelopes(box, form.left[enveloped], form.right[enveloped])
    blocks = [*envelopes.corners(), envelopes.tangents(x), *envelopes.switched(implications)]
    floors = np.concatenate([floor for _, floor in blocks])
    corners = np.array([p[envelopes.left] * q[envelopes.right] for p in box[:2] for q in box[:2]])
    return Program(
        functions[[-1]].toarray()[0],
        sp.vstack([functions[:-1], *(rows for rows, _ in blocks)], format="csr"),
        np.r_[form.lo - constant, floors],
        np.r_[form.hi - constant, np.full(len(floors), np.inf)],
        np.r_[box.lower, corners.min(axis=0)],
        np.r_[box.upper, corners.max(axis=0)],
        np.r_[form.integer, np.zeros(count, bool)],
    )


class _Envelopes:
    def __init__(self, box: Box, left: Indices, right: Indices) -> None:
        self.box, self.left, self.right = box, left, right
        self.n, self.width = len(box.lower), len(box.lower) + len(left)

    def corners(self) -> list[tuple[Sparse, Vector]]:
        """McCormick's four rows."""
        every = np.arange(len(self.left))
        return [
            self._rows(every, self._bound(self.left, s), self._bound(self.right, t))
            for s in (1.0, -1.0)
            for t in (1.0, -1.0)
        ]

    def tangents(self, x: Vector) -> tuple[Sparse, Vector]:
        """A square lies above its tangent at x."""
        squares = np.flatnonzero(self.left == self.right)
        at = _Side(self.left[squares], np.ones(len(squares)), x[self.left[squares]])
        return self._rows(squares, at, at)

    def switched(self, implications: Implications) -> list[tuple[Sparse, Vector]]:
        """Rows from the bounds that a binary puts on one factor, times the lower bound of the other.

        If the same binary lets the other factor leave its lower bound, as a valve does a flow, the row
        holds always. If that factor has no valve, the row is loosened for the binary's other value.
        """
        variable, sign, limit, switch, value = implications
        lower, upper = self.box.lower, self.box.upper
        closes = (sign < 0) & (-limit <= lower[variable] + POINT)
        valve = max_by(variable[closes], switch[closes].astype(float), self.n, -1.0)
        closed_at = np.zeros(self.n)
        opens = closes & (switch == valve[variable])
        closed_at[variable[opens]] = value[opens]

        bounded, partner = np.r_[self.left, self.right], np.r_[self.right, self.left]
        ptr, k = gather(pointers(variable, self.n), bounded)
        product, partner = owners(ptr) % max(len(self.left), 1), partner[owners(ptr)]
        gain = limit[k] - np.where(sign[k] > 0, lower[variable[k]], -upper[variable[k]])
        always = (valve[partner] == switch[k]) & (closed_at[partner] != value[k])
        possible = (lower[switch[k]] < upper[switch[k]]) & (gain > POINT) & ~closes[k]
        kept = possible & (always | (valve[partner] < 0))
        k, product, partner = k[kept], product[kept], partner[kept]
        rows, floor = self._rows(product, _Side(variable[k], sign[k], limit[k]), self._bound(partner, 1.0))
        slack = np.where(always[kept], 0.0, gain[kept] * (upper - lower)[partner])
        lever = np.where(value[k] == lower[switch[k]], slack, -slack)
        loosening = sp.csr_array((lever, (np.arange(len(k)), switch[k])), rows.shape)
        return [(sp.csr_array(rows + loosening), floor + lever * value[k])]

    def _bound(self, variable: Indices, sign: float) -> _Side:
        limit = self.box.lower[variable] if sign > 0 else -self.box.upper[variable]
        return _Side(variable, np.full(len(variable), sign), limit)

    def _rows(self, product: Indices, one: _Side, other: _Side) -> tuple[Sparse, Vector]:
        entries = np.r_[one.sign * other.sign, -one.sign * other.limit, -other.sign * one.limit]
        places = np.tile(np.arange(len(product)), 3), np.r_[self.n + product, one.variable, other.variable]
        return sp.csr_array((entries, places), (len(product), self.width)), -one.limit * other.limit
