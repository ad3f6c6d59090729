"""Covers: sets of variables with a factor of every product. Fixing one leaves a linear problem."""

import heapq

import numpy as np
import scipy.sparse as sp

from qcqp.runtime.arrays import Indices, Mask, Vector


def find_cover(left: Indices, right: Indices, price: Vector) -> Mask:
    """A cover with no needless member. It greedily takes the variable that covers most for its price."""
    n = len(price)
    cover = np.zeros(n, bool)
    cover[left[left == right]] = True
    bare = ~(cover[left] | cover[right])
    ends = np.concatenate([left[bare], right[bare]]), np.concatenate([right[bare], left[bare]])
    graph = sp.csr_array((np.ones(len(ends[0])), ends), (n, n))
    partners = np.split(graph.indices, graph.indptr[1:-1])
    uncovered, taken = np.diff(graph.indptr), []
    queue = [(price[j] / uncovered[j], j, uncovered[j]) for j in np.flatnonzero(uncovered)]
    heapq.heapify(queue)
    while queue:
        _, j, count = heapq.heappop(queue)
        if count == uncovered[j]:
            taken.append(j)
            cover[j] = True
            uncovered[partners[j]] -= 1
        elif uncovered[j]:
            heapq.heappush(queue, (price[j] / uncovered[j], j, uncovered[j]))
    for j in reversed(taken):
        cover[j] = not cover[partners[j]].all()
    return cover


def opposite_cover(left: Indices, right: Indices, cover: Mask) -> Mask:
    """A cover that shares little with this one: the other side, if the products have two sides."""
    return find_cover(left, right, np.where(cover, float(len(cover)), 1.0))
