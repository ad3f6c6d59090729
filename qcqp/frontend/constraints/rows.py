"""Rows of the model, with the written entry that each comes from."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.frontend.constraints.written import AT_LEAST, EQUAL, Written
from qcqp.frontend.expressions.expansion import expand
from qcqp.frontend.expressions.polynomials import Numbers, Polynomial
from qcqp.frontend.expressions.pool import Pool
from qcqp.model.quadratics import Quadratics
from qcqp.model.tolerances import ROUNDING
from qcqp.runtime.arrays import Indices, Mask, Sparse, Vector
from qcqp.runtime.csr import unchecked_csr

# One part of a complex equality, if this small beside the other in every variable, is rounding error.
ROUNDING_NOISE = 1e-14


class Rows(NamedTuple):
    """`lo <= functions <= hi`. The dual of entry `source[i]` gains `dual_gain[i]` times its multiplier."""

    functions: Quadratics
    lo: Vector
    hi: Vector
    source: Indices
    dual_gain: Numbers

    @staticmethod
    def relating(g: Polynomial, relation: Indices, source: Indices, pool: Pool, n: int) -> "Rows":
        """The rows that relate each entry of g to zero, with its constant moved to the side."""
        functions = expand(g, pool, n)
        side = 0.0 - functions.constant
        side[_is_rounding(functions, g, pool)] = 0.0
        lo = np.where((relation == AT_LEAST) | (relation == EQUAL), side, -np.inf)
        hi = np.where(relation == AT_LEAST, np.inf, side)
        gain = np.where(relation == AT_LEAST, -1.0, 1.0)
        return Rows(replace(functions, constant=np.zeros(g.size)), lo, hi, source, gain)

    @staticmethod
    def in_written_order(parts: Sequence["Rows"], n: int) -> "Rows":
        rows = parts[0]
        if len(parts) > 1 or rows.functions.n != n:
            functions = Quadratics.stack([with_width(part.functions, n) for part in parts])
            rows = Rows(functions, *(np.concatenate(column) for column in list(zip(*parts))[1:]))
        return rows if (np.diff(rows.source) >= 0).all() else rows.take(rows.source.argsort(kind="stable"))

    def take(self, chosen: Indices) -> "Rows":
        functions, lo, hi, source, dual_gain = self
        return Rows(functions.take(chosen), lo[chosen], hi[chosen], source[chosen], dual_gain[chosen])

    def weighted(self, gain: complex | Numbers) -> "Rows":
        return self._replace(dual_gain=self.dual_gain * gain)


def _is_rounding(functions: Quadratics, g: Polynomial, pool: Pool) -> Indices:
    """The rows without variables whose constants cancel up to rounding: that is no proof of infeasibility."""
    bare = np.flatnonzero(functions.is_constant & (functions.constant != 0))
    if not len(bare):
        return bare
    parts = g.take(bare)
    sizes = expand(
        Polynomial(parts.shape, parts.entry, parts.key, np.abs(parts.coef)), pool, functions.n
    ).constant
    return bare[np.abs(functions.constant[bare]) < ROUNDING * np.abs(sizes)]


def with_width(functions: Quadratics, n: int) -> Quadratics:
    """The same functions of n variables, which include all that they hold."""

    def wide(M: Sparse) -> Sparse:
        return unchecked_csr(M.data, M.indices, M.indptr, n)

    return replace(functions, factors=wide(functions.factors), linear=wide(functions.linear))


def polynomial_rows(written: Written, chosen: Mask, pool: Pool, n: int) -> Rows:
    """One row for each chosen entry, and a second for its imaginary part where that says anything."""
    entries = np.flatnonzero(chosen)
    g = written.real if chosen.all() else written.real.take(entries)
    real = Rows.relating(g, written.relation[entries], entries, pool, n)
    if not len(written.imag.key):
        return real
    paired = np.unique(written.imag.entry)
    imag = Rows.relating(written.imag.take(paired), written.relation[paired], paired, pool, n).weighted(1j)
    position = np.searchsorted(entries, paired)
    partner = real.take(position)
    keep_imag = ~_is_noise(imag, partner)
    keep_real = np.ones(len(entries), bool)
    keep_real[position] = ~(keep_imag & _is_noise(partner, imag))
    return Rows.in_written_order(
        [real.take(np.flatnonzero(keep_real)), imag.take(np.flatnonzero(keep_imag))], n
    )


def _is_noise(rows: Rows, beside: Rows) -> Mask:
    """`z.H @ H @ z == 1` leaves an imaginary part of rounding errors, which must not become a constraint."""
    excess = sp.coo_array(_magnitudes(rows) - ROUNDING_NOISE * _magnitudes(beside))
    is_noise = np.ones(len(rows.lo), bool)
    is_noise[excess.row[~(excess.data <= 0)]] = False
    return is_noise


def _magnitudes(rows: Rows) -> Sparse:
    """For each row: the size of each variable's quadratic and linear coefficients, and of the side."""
    f = rows.functions
    size, weight, slope = (
        np.abs(f.term_coef),
        np.abs(f.square_weight)[f.factor_square],
        np.abs(f.factors.data),
    )
    owner = f.square_row[f.factor_square]
    parts = [
        (size, f.term_row, f.term_left),
        (size, f.term_row, f.term_right),
        (weight * slope**2, owner, f.factors.indices),
        (weight * slope * np.abs(f.offsets)[f.factor_square], owner, f.n + f.factors.indices),
        (np.abs(f.linear.data), f.linear_row, f.n + f.linear.indices),
        (np.abs(rows.hi), np.arange(f.count), np.full(f.count, 2 * f.n)),
        (np.abs(f.square_weight) * f.offsets**2, f.square_row, np.full(len(f.offsets), 2 * f.n)),
    ]
    data, row, column = (np.concatenate(field) for field in zip(*parts))
    return sp.csr_array((data, (row, column)), (f.count, 2 * f.n + 1))
