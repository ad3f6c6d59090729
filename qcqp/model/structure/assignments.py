"""One-hot groups that cross like the rows and columns of a matrix."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qcqp.model.structure.counts import Counts
from qcqp.runtime.arrays import Indices, sum_by


class Assignment(NamedTuple):
    """`variables[k]` pairs worker `worker[k]` with task `task[k]`. Each worker needs a task of its own."""

    variables: Indices
    worker: Indices
    task: Indices


def find_assignments(counts: Counts) -> list[Assignment]:
    single = np.flatnonzero(counts.most == 1)
    columns, count = sp.csc_array(counts.members[single]), len(single)
    depth = np.diff(columns.indptr)
    variables = np.flatnonzero(depth == 2)
    one, other = (columns.indices[columns.indptr[variables] + k] for k in (0, 1))
    # With two copies of each group, and edges that change copy, an odd cycle joins a group's copies.
    edges = np.concatenate([one, other]), np.concatenate([other, one]) + count
    graph = sp.csr_array((np.ones(2 * len(one)), edges), (2 * count, 2 * count))
    sides, label = connected_components(graph, directed=False)
    side, opposite = label[:count], label[count:]
    broken = sum_by(side, columns @ (depth != 2) + (side == opposite), sides) > 0
    optional = sum_by(side, counts.least[single] < 1, sides) > 0
    size = np.bincount(side, minlength=sides)
    # The workers are a side whose groups all need a member. If both sides do, they are the first.
    works = ~broken[side] & ~broken[opposite] & ~optional[side] & (size[side] <= size[opposite])
    works &= optional[opposite] | (side < opposite)
    worker, task = np.where(works[one], one, other), np.where(works[one], other, one)
    order = np.flatnonzero(works[worker])
    order = order[np.argsort(side[worker[order]], kind="stable")]
    blocks = np.split(order, np.flatnonzero(np.diff(side[worker[order]])) + 1) if len(order) else []
    return [
        Assignment(
            variables[block], *(np.unique(end[block], return_inverse=True)[1] for end in (worker, task))
        )
        for block in blocks
    ]
