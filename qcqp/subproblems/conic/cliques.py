"""The smaller cones into which Clarabel's chordal decomposition would split a sparse semidefinite one."""

import numpy as np

from qcqp.runtime.arrays import Mask
from qcqp.subproblems.conic.program import ConicProgram

# Cliques whose triangles' squares add up to this fit in no memory that we allow, so the search ends there.
HOPELESS = 1e8


def clique_orders(program: ConicProgram) -> list[list[int]]:
    """For each semidefinite cone. A stored zero counts as an entry, as it does for Clarabel."""
    is_used = (np.diff(program.A.indptr) > 0) | (program.b != 0)
    start, orders = sum(program.cones.heights()[:3]), []
    for order in program.cones.semidefinite:
        entries = is_used[start : (start := start + order * (order + 1) // 2)]
        if entries.all():
            orders.append([order])
            continue
        graph = np.zeros((order, order), bool)
        graph[np.tri(order, dtype=bool)] = entries
        orders.append(_by_least_degree(graph | graph.T | np.eye(order, dtype=bool)))
    return orders


def _by_least_degree(graph: Mask) -> list[int]:
    """Eliminates on the pattern, which has a full diagonal and is used up."""
    degree, left, pairs, orders = graph.sum(axis=1), len(graph), 0.0, []
    while left and pairs <= HOPELESS:
        clique = np.flatnonzero(graph[degree.argmin()])
        degree[clique] += np.count_nonzero(~graph[np.ix_(clique, clique)], axis=1)
        graph[np.ix_(clique, clique)] = True
        inner = clique[degree[clique] == len(clique)]  # these have no neighbour outside it
        graph[np.ix_(clique, inner)] = False
        degree[clique] -= len(inner)
        degree[inner] = len(graph) + 1
        left, pairs = left - len(inner), pairs + len(clique) ** 4 / 4
        orders.append(len(clique))
    return [len(graph)] if left else orders
