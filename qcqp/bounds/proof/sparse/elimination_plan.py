"""The order of a sparse factorisation and its cost, found from the pattern before anything is allocated."""

from typing import NamedTuple

import numpy as np

from qcqp.kernels.ordering import ENTRIES, PLACED, WORK, Quotient, eliminate_nodes
from qcqp.runtime.arrays import Indices, Sparse
from qcqp.runtime.budget import Budget
from qcqp.subproblems.fill import LONG_LINE

MAX_BYTES = 1.4e9
# A node linked to this share of the rest costs as much in a sparse column as in the dense core.
DENSE_SHARE = 0.15
# Seconds on one core: for each squared length of a sparse column, each flop in the core, and each entry.
SPARSE_SECONDS, CORE_SECONDS, ENTRY_SECONDS = 5e-10, 3e-11, 2e-8
# The ordering gives up after this much work for each nonzero. Meshes need a tenth of it.
PATIENCE = 100
SLICE = 2_000_000


class Plan(NamedTuple):
    """The first `split` nodes of `order` get sparse columns, and the others form the dense core."""

    order: Indices
    split: int
    entries: float
    work: float

    def seconds(self, borders: int) -> float:
        """Of one factorisation, with this many dense rows appended. Infinite if it would not fit."""
        core, entries = len(self.order) - self.split + borders, self.entries + borders * self.split
        if 12 * entries + 8 * core**2 > MAX_BYTES:
            return np.inf
        work = self.work + borders * (self.entries + entries)
        passes = entries + 10 * len(self.order) + core**2 / 4
        return SPARSE_SECONDS * work + CORE_SECONDS * core**3 / 3 + ENTRY_SECONDS * passes


def plan_elimination(graph: Sparse, budget: Budget) -> Plan | None:
    """`graph` is symmetric and has no diagonal. None if time ran out."""
    n = graph.shape[0]
    short = np.flatnonzero(np.diff(graph.indptr) <= LONG_LINE * n**0.5)
    if graph.nnz > DENSE_SHARE * n**2 or not len(short):
        return Plan(np.arange(n), 0, 0.0, 0.0)
    g, spent = _quotient(graph if len(short) == n else graph[short][:, short]), 0
    while spent < PATIENCE * (graph.nnz + n) + SLICE and (work := eliminate_nodes(g, DENSE_SHARE, SLICE)):
        spent += work
        if work >= SLICE and budget.expired:
            return None
    first, long = short[g.order[: g.state[PLACED]]], n - len(short)
    rest = np.ones(n, bool)
    rest[first] = False
    entries = g.cost[ENTRIES] + long * len(first)
    squares = g.cost[WORK] + long * (g.cost[ENTRIES] + entries)
    return Plan(np.concatenate([first, np.flatnonzero(rest)]), len(first), float(entries), float(squares))


def _quotient(graph: Sparse) -> Quotient:
    n, degree = graph.shape[0], np.diff(graph.indptr).astype(np.int64)
    pool = np.empty(8 * graph.nnz + 200 * n, np.int64)  # only what is written takes memory
    pool[: graph.nnz] = graph.indices
    head, after, before, bucket = np.full((4, n), -1)
    ranked = np.argsort(degree, kind="stable")
    same = np.diff(degree[ranked]) == 0
    after[ranked[:-1][same]], before[ranked[1:][same]] = ranked[1:][same], ranked[:-1][same]
    head[degree[before < 0]] = np.flatnonzero(before < 0)
    (cliques, order), (size, mark) = np.zeros((2, n), np.int64), np.ones((2, n), np.int64)
    lists = pool, graph.indptr[:-1].astype(np.int64), degree.copy(), cliques
    state = np.array([0, graph.nnz, 0, 2])
    return Quotient(
        *lists, size, degree, head, after, before, mark, bucket, np.arange(n), order, state, np.zeros(2)
    )
