"""Tours as orders of nodes: building one greedily, and the moves between them."""

import math
from collections.abc import Callable

import numpy as np

from qcqp.runtime.arrays import Indices, Matrix

# The longest run of nodes that Or-opt moves. Longer runs rarely gain, and each length adds 2n² neighbours.
LONGEST_RUN = 3


def adjacency(tour: Indices) -> Matrix:
    edges, following = np.zeros((len(tour), len(tour))), np.roll(tour, -1)
    edges[tour, following] = edges[following, tour] = 1.0
    return edges


def tour_of(edges: Matrix) -> Indices:
    """The inverse of `adjacency`. The matrix may be flattened."""
    n = math.isqrt(edges.size)
    return _walk((np.flatnonzero(edges > 0.5) % n).reshape(n, 2).tolist())


def greedy_tour(weights: Matrix) -> Indices:
    """Take the heaviest edge that joins the ends of two paths, until one path is left."""
    n = len(weights)
    linked: list[list[int]] = [[] for _ in range(n)]
    far_end, paths = list(range(n)), n
    first, second = np.triu_indices(n, 1)
    order = np.argsort(-weights[first, second], kind="stable")
    edges = np.stack([first[order], second[order]])
    while paths > 1:
        for i, j in edges[:, : 2 * n].T.tolist():
            if len(linked[i]) < 2 and len(linked[j]) < 2 and far_end[i] != j:
                linked[i].append(j)
                linked[j].append(i)
                a, b = far_end[i], far_end[j]
                far_end[a], far_end[b], paths = b, a, paths - 1
        # Most edges now touch the inside of a path. Dropping them together keeps the loop above short.
        is_end, edges = np.array([len(nodes) < 2 for nodes in linked]), edges[:, 2 * n :]
        edges = edges[:, is_end[edges].all(axis=0)]
    a, b = (i for i in range(n) if len(linked[i]) < 2)
    linked[a].append(b)
    linked[b].append(a)
    return _walk(linked)


def tour_moves(tour: Indices) -> tuple[int, Callable[[int], Indices]]:
    """How many 2-opt and Or-opt moves there are, and the tour after each. A few give the same tour."""
    n = len(tour)
    # 2-opt reverses tour[start:stop], between two edges that share no node.
    starts, stops = np.triu_indices(n, 2)
    proper = stops - starts < n - 1
    starts, stops = starts[proper], stops[proper]
    # Or-opt puts a run, either way round, after the first `gap` nodes of the rest. Past one node, a lone
    # node or a reversed run would be a 2-opt move.
    runs = [
        (length, direction, gap)
        for length in range(1, LONGEST_RUN + 1)
        for direction in ((1,) if length == 1 else (1, -1))
        for margin in [1 if length > 1 and direction == 1 else 2]
        for gap in range(margin, n - length - margin + 1)
        if n - length > 2
    ]

    def move(number: int) -> Indices:
        if number < len(starts):
            start, stop = starts[number], stops[number]
            return np.concatenate([tour[:start], tour[start:stop][::-1], tour[stop:]])
        kind, first = divmod(number - len(starts), n)
        length, direction, gap = runs[kind]
        run, rest = np.split(np.roll(tour, -first), [length])
        return np.concatenate([rest[:gap], run[::direction], rest[gap:]])

    return len(starts) + n * len(runs), move


def double_bridge(tour: Indices, rng: np.random.Generator) -> Indices:
    """Reconnect four stretches in an order that no single 2-opt or Or-opt move restores."""
    if len(tour) < 8:
        return rng.permutation(tour)
    cuts = np.sort(rng.choice(np.arange(2, len(tour) - 3), 3, replace=False)) + np.arange(3)
    a, b, c, d = np.split(np.roll(tour, rng.integers(len(tour))), cuts)
    return np.concatenate([a, d, c, b])


def _walk(linked: list[list[int]]) -> Indices:
    tour = [0, linked[0][0]]
    while len(tour) < len(linked):
        a, b = linked[tour[-1]]
        tour.append(b if a == tour[-2] else a)
    return np.array(tour, np.int64)
