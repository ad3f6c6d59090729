"""Preconditioning: units for the variables, the rows and the objective, all from the data."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.embedded.inputs import DENSE_SHARE
from qcqp.kernels.batch_steps import Pieces
from qcqp.model.domains import Domains
from qcqp.runtime.arrays import Sparse, Vector, sum_by
from qcqp.subproblems.backends.qdldl import solve_quasidefinite

# How firmly a unit is tied to the spacing of a nonconvex set, and to an interval's width, which may be loose.
FIRM, LOOSE = 1e3, 0.02
# Fits of the units. Each discounts the entries that the last found far too small to matter.
FITS = 3
# The share of a typical entry of q that counts as curvature, where P has less.
SLOPE_SHARE = 0.03
# A set that spans at most this many units is narrow.
FEW_UNITS = 100
# A matrix with fewer entries than this is multiplied densely, which spares SciPy's overhead.
SMALL = 20_000


class Data(NamedTuple):
    """What changes from one solve to the next, scaled."""

    q: Vector
    b: Vector
    domains: Domains  # in the user's units
    sets: Pieces


class Scaled:
    """The problem in `x / unit`, with rows of length 1 and an objective of curvature about 1."""

    def __init__(self, P: Sparse, A: Sparse, domains: Domains, q: Vector) -> None:
        self.unit = unit = _units(P, A, domains)
        columns = sp.diags_array(unit)
        lengths = np.sqrt((A @ columns).power(2).sum(axis=1))
        self.row_scale = 1.0 / np.where(lengths > 0, lengths, 1.0)
        # On a curved variable with room to move, a large slope only says that the minimum is far away.
        is_sloped = (P.diagonal() == 0) | (domains.upper - domains.lower <= FEW_UNITS * unit)
        self.cost = max(typical(P.diagonal() * unit**2), SLOPE_SHARE * typical(q * unit * is_sloped)) or 1.0
        self.sparse_P = sp.csr_array(columns @ P @ columns / self.cost)
        self.sparse_A = sp.csr_array(sp.diags_array(self.row_scale) @ A @ columns)
        self.P, self.A, self.At = map(fastest, (self.sparse_P, self.sparse_A, self.sparse_A.T))

    def data(self, q: Vector, b: Vector, domains: Domains) -> Data:
        q = q * self.unit / self.cost
        if not self.sparse_P.nnz:  # a linear objective can be rescaled with no new factorisation
            q /= SLOPE_SHARE * typical(q) or 1.0
        return Data(q, b * self.row_scale, domains, pieces(domains, self.unit))

    def miss(self, data: Data, x: Vector) -> float:
        return float(np.abs(self.A @ x - data.b).max(initial=0.0))

    def box_at(self, x: Vector, domains: Domains) -> tuple[Vector, Vector]:
        """The widest box of the domains around the point of them nearest to x."""
        lo, hi = domains.pieces_at(x * self.unit)
        return lo / self.unit, hi / self.unit


def pieces(domains: Domains, unit: Vector) -> Pieces:
    scaled = domains.rescaled(unit)
    return Pieces(scaled.piece_ptr, scaled.piece_lo, scaled.piece_hi, domains.integer / unit)


def fastest(matrix: Any) -> Any:
    """The matrix in the form that multiplies fastest."""
    entries = matrix.shape[0] * matrix.shape[1]
    is_dense = entries < SMALL or matrix.nnz > DENSE_SHARE * entries
    return matrix.toarray(order="C") if is_dense else sp.csr_array(matrix)


def typical(values: Vector) -> float:
    sizes = np.abs(values[values != 0])
    return float(np.median(sizes[sizes >= 1e-12 * sizes.max()])) if len(sizes) else 0.0


def _units(P: Sparse, A: Sparse, domains: Domains) -> Vector:
    """Bring the entries of A and of P's diagonal near 1, by least squares on their logarithms.

    Unlike a few rounds of equilibration, this gives the same scaled problem whatever the user's units.
    """
    n, m = domains.n, A.shape[0] + 1
    spacing = _spacing(domains)
    is_known = np.isfinite(spacing) & (spacing > 0)
    tie = np.where(is_known, np.where(domains.is_interval, LOOSE, FIRM), 1e-9)
    anchor = np.log(np.where(is_known, spacing, 1.0))
    entries = sp.vstack([A, sp.csr_array(np.sqrt(np.maximum(P.diagonal(), 0))[None])], format="coo")
    row, column, size = entries.row, entries.col, np.log(np.abs(entries.data))
    weight, every = np.ones(len(size)), np.arange(n + m)
    for _ in range(FITS):
        diagonal = np.concatenate([tie + sum_by(column, weight, n), 1e-9 + sum_by(row, weight, m)])
        places = (np.concatenate([column, every]), np.concatenate([n + row, every]))
        upper = sp.csc_array((np.concatenate([weight, diagonal]), places))
        pull = [tie * anchor - sum_by(column, weight * size, n), -sum_by(row, weight * size, m)]
        if (fitted := solve_quasidefinite(upper, np.concatenate(pull))) is None:
            return np.exp(anchor)
        logs = fitted
        scaled = size + logs[column] + logs[n + row]
        largest = np.full(m, -np.inf)
        np.maximum.at(largest, row, scaled)
        weight = 1.0 / (1.0 + ((largest[row] - scaled) / 3.0) ** 4)
    return np.exp(np.where(tie == FIRM, anchor, logs[:n]))


def _spacing(domains: Domains) -> Vector:
    """An interval's width, or the mean distance from one value or piece to the next."""
    ends = np.concatenate([domains.piece_lo, domains.piece_hi])
    owner, is_finite = np.tile(domains.piece_variable, 2), np.isfinite(ends)
    least, most = np.full(domains.n, np.inf), np.full(domains.n, -np.inf)
    np.minimum.at(least, owner[is_finite], ends[is_finite])
    np.maximum.at(most, owner[is_finite], ends[is_finite])
    return np.where(domains.integer, 1.0, (most - least) / np.maximum(np.diff(domains.piece_ptr) - 1, 1))
