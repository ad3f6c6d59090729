"""Rows that one scaling of their variables can meet."""

from typing import NamedTuple

import numpy as np

from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics
from qcqp.model.structure.counts import curvatures
from qcqp.runtime.arrays import Vector, max_by, owners, sum_by


class Spheres(NamedTuple):
    """Rows on disjoint continuous variables, each a constant plus a quadratic form in `x - centre`."""

    rows: Quadratics
    lo: Vector
    hi: Vector
    centre: Vector


def find_spheres(model: Model) -> Spheres:
    """Spheres, balls, shells and homogeneous equalities. Of those that overlap, equalities and then the
    shortest are kept."""
    f, support = model.rows, model.rows.support
    row, variable, width = owners(support.indptr), support.indices, np.diff(support.indptr)
    curvature, slope = curvatures(f), f.jacobian_entries(np.zeros(f.n))
    mixed = sum_by(f.term_row, f.term_left != f.term_right, f.count)
    mixed += sum_by(f.square_row, np.diff(f.factors.indptr) > 1, f.count)
    axial = (mixed == 0) & (np.abs(sum_by(row, np.sign(curvature), f.count)) == width)
    equality = model.lo == model.hi
    homogeneous = equality & (sum_by(row, slope != 0, f.count) == 0) & (model.lo != f.constant)
    candidate = (axial | homogeneous) & (width > 0) & (support @ model.domains.is_discrete == 0)

    rank = np.empty(f.count)
    rank[np.lexsort((width, ~axial, ~equality, ~candidate))] = -np.arange(f.count)
    outranked = rank[row] < max_by(variable, rank[row], f.n, -np.inf)[variable]
    kept = candidate & (sum_by(row, outranked, f.count) == 0)
    shifted, centre = kept[row] & (slope != 0), np.zeros(f.n)
    centre[variable[shifted]] = -0.5 * slope[shifted] / curvature[shifted]
    return Spheres(f.take(np.flatnonzero(kept)), model.lo[kept], model.hi[kept], centre)
