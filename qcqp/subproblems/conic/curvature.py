"""How steeply a convex quadratic is sure to rise along each variable, whatever the others do."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from qcqp.runtime.arrays import UNIT_ROUNDOFF, Sparse, Vector

# The sum of the cubed orders of the blocks whose eigenvalues are computed. It takes about 0.05 s.
MOST_WORK = 3e8
# A block counts as singular below this least eigenvalue, at a unit diagonal. Its rounding is far smaller.
SINGULAR = 1e-9


def least_curvature(P: Sparse) -> Vector:
    """A vector d with `P - diag(d)` semidefinite. It is zero on a block of which nothing cheap is known."""
    diagonal = P.diagonal()
    if P.count_nonzero() == np.count_nonzero(diagonal):
        return diagonal
    _, block = connected_components(P != 0, directed=False)
    margin = 2 * diagonal - abs(P).sum(axis=1) * (1 + UNIT_ROUNDOFF * np.diff(P.indptr))
    least = np.where(np.isin(block, block[margin <= SINGULAR * diagonal]), 0.0, margin)
    unknown = np.flatnonzero((least == 0) & ~np.isin(block, block[diagonal <= 0]))
    unknown = unknown[np.argsort(block[unknown], kind="stable")]
    orders, work = np.bincount(block)[block[unknown]], 0.0
    for order in np.unique(orders):
        members = unknown[orders == order]
        if (work := work + len(members) * float(order) ** 2) > MOST_WORK:
            break
        entries, root = P[members][:, members].tocoo(), np.sqrt(diagonal[members])
        rows = np.zeros((len(members), order))
        np.add.at(
            rows, (entries.row, entries.col % order), entries.data / root[entries.row] / root[entries.col]
        )
        shares = np.linalg.eigvalsh(rows.reshape(-1, order, order))[:, 0] - SINGULAR
        least[members] = np.repeat(np.maximum(shares, 0.0), order) * diagonal[members]
    return least
