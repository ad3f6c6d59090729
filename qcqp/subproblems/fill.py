"""Whether a sparse factorisation would end in time. It cannot be interrupted, and it may fill in."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qcqp.runtime.arrays import Mask, Sparse
from qcqp.runtime.budget import Budget

# Squared column lengths of the factor that QDLDL gets through in a second.
WORK_PER_SECOND = 2e9
# Above this share of nonzeros, what is left of a matrix fills in almost completely.
FULL_SHARE = 0.03
# A round eliminates variables with up to this many times the least degree. More is faster, and fills more.
DEGREE_SLACK = 3
# A line with this many times √n entries is eliminated last, as the factorisation's own ordering does.
LONG_LINE = 10
# The envelope is not measured again while it is likely to cost this many times too much.
OUT_OF_REACH = 4
# One line in this many foretells a round's growth, which spares the last and largest product.
SAMPLE = 32


def factorises_within(upper: sp.csc_array, seconds: float, budget: Budget, entries: float = np.inf) -> bool:
    """Judged by eliminating on the pattern alone. `upper` has a full diagonal. False if time runs out.

    Also False if what is left of the pattern grows past `entries`.
    """
    allowed = seconds * WORK_PER_SECOND
    if upper.shape[0] ** 3 / 3 <= allowed:
        return True
    graph = sp.csr_array((upper != 0) + (upper != 0).T)
    short = np.diff(graph.indptr) <= LONG_LINE * graph.shape[0] ** 0.5
    graph, long_lines = graph[short][:, short], int(np.count_nonzero(~short))
    allowed -= long_lines**3 / 3
    fullness = 0.0  # the envelope's work over the order cubed, when it was last measured
    while graph.nnz:
        if fullness * graph.shape[0] ** 3 <= OUT_OF_REACH * allowed:
            if (work := _envelope_work(graph, long_lines)) <= allowed:
                break
            fullness = work / (graph.shape[0] + long_lines) ** 3
        if allowed < 0 or graph.nnz > min(entries, FULL_SHARE * graph.shape[0] ** 2) or budget.expired:
            return False
        chosen = _independent_pivots(graph)
        allowed -= float(np.sum((np.diff(graph.indptr)[chosen] + float(long_lines)) ** 2))
        # A step from a variable that stays leads to another, or through a pivot to each of its neighbours.
        stay, through = (sp.diags_array(mask, dtype=bool, format="csr") for mask in (~chosen, chosen))
        rest, steps = graph[~chosen], (stay + through @ graph)[:, ~chosen]
        if entries < np.inf and SAMPLE * (rest[::SAMPLE] @ steps).nnz > entries:
            return False
        graph = sp.csr_array(rest @ steps)
    return allowed >= 0


def program_factorises_within(P: Any, A: Any, seconds: float, budget: Budget) -> bool:
    """The same for an interior-point method's system, from the objective's matrix and the rows'."""
    m, n = A.shape
    if n**3 / 3 + float(A.nnz) * n <= seconds * WORK_PER_SECOND:  # the rows first, and then a full matrix
        return True
    blocks = [[abs(sp.triu(P)) + sp.eye_array(n), A.T], [None, sp.eye_array(m)]]
    upper = sp.block_array(blocks, format="csc")
    upper.data[:] = 1.0  # a stored zero is a slope that may change
    return factorises_within(upper, seconds, budget)


def _envelope_work(graph: Sparse, long_lines: int) -> float:
    """The work in a banded order, which is quick to find and rarely better than the one that is used."""
    position = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    first = np.minimum.reduceat(position[graph.indices], graph.indptr[:-1])
    heights = np.cumsum(np.bincount(first, minlength=len(first))) - np.arange(len(first))
    return float(np.sum((heights + float(long_lines)) ** 2))


def _independent_pivots(graph: Sparse) -> Mask:
    """Variables of low degree, no two of them neighbours."""
    degree = np.diff(graph.indptr)
    rank = degree + np.random.default_rng(0).random(len(degree))
    is_chosen = degree <= DEGREE_SLACK * max(degree.min(), np.quantile(degree, 0.1))
    lines = graph[is_chosen]
    is_chosen[is_chosen] = rank[is_chosen] <= np.minimum.reduceat(rank[lines.indices], lines.indptr[:-1])
    return is_chosen
