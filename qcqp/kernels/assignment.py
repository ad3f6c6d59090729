"""Tabu search over swaps, on a quadratic function of an assignment of tasks to workers.

A table holds what each worker would cost on each task, the others staying put. A swap's difference is four
of its entries and one correction, and a swap changes the table by one outer product for each Kronecker term.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qcqp.kernels.compiler import uncounted_helper, uncounted_kernel
from qcqp.kernels.moves import INCREMENT, MULTIPLIER
from qcqp.runtime.arrays import Indices, Matrix, Vector


class PairCosts(NamedTuple):
    """Worker i on task a and worker j on task b together cost `Σ_k flow[k, i, j] * distance[k, a, b]`, plus
    the entry `(i * tasks + a, j * tasks + b)` of a sorted CSR matrix.

    That is the same with the two exchanged, and zero if `i == j` or `a == b`.
    """

    flow: NDArray[np.float64]
    distance: NDArray[np.float64]
    ptr: Indices
    partner: Indices
    cost: Vector


class Walk(NamedTuple):
    order: Indices  # the task of each worker, and then the tasks that are left over
    best_order: Indices
    table: Matrix  # workers by tasks
    corrections: Matrix  # workers by workers: what the table misses of their swap
    barred_until: Indices  # workers by tasks: the step from which that pair may be made again
    values: Vector  # the cost of `order` and of `best_order`
    scratch: Vector  # one number for each task


@uncounted_helper
def _pair_cost(costs: PairCosts, i: int, a: int, j: int, b: int) -> float:
    total = 0.0
    for k in range(len(costs.flow)):
        total += costs.flow[k, i, j] * costs.distance[k, a, b]
    if len(costs.cost):
        tasks = costs.distance.shape[1]
        low, end, wanted = costs.ptr[i * tasks + a], costs.ptr[i * tasks + a + 1], j * tasks + b
        high = end
        while low < high:
            middle = (low + high) >> 1
            if costs.partner[middle] < wanted:
                low = middle + 1
            else:
                high = middle
        if low < end and costs.partner[low] == wanted:
            total += costs.cost[low]
    return total


@uncounted_helper
def _correct(costs: PairCosts, walk: Walk, i: int) -> None:
    a = walk.order[i]
    for j in range(len(walk.table)):
        b = walk.order[j]
        both = _pair_cost(costs, i, a, j, b) + _pair_cost(costs, i, b, j, a)
        walk.corrections[i, j] = walk.corrections[j, i] = both


@uncounted_helper
def _add_listed(costs: PairCosts, table: Matrix, i: int, a: int, sign: float) -> None:
    flat, row = table.flat, i * table.shape[1] + a
    for k in range(np.uint64(costs.ptr[row]), np.uint64(costs.ptr[row + 1])):
        flat[np.uint64(costs.partner[k])] += sign * costs.cost[k]


@uncounted_helper
def _swap(costs: PairCosts, walk: Walk, r: int, s: int) -> None:
    """Exchange the tasks at places r and s, where r is a worker's."""
    table, change = walk.table, walk.scratch
    workers, tasks = table.shape
    a, b = walk.order[r], walk.order[s]
    for k in range(len(costs.flow)):
        for c in range(tasks):
            change[c] = costs.distance[k, b, c] - costs.distance[k, a, c]
        for i in range(workers):
            weight = costs.flow[k, r, i] - (costs.flow[k, s, i] if s < workers else 0.0)
            if weight != 0:
                for c in range(tasks):
                    table[i, c] += weight * change[c]
    walk.order[r], walk.order[s] = b, a
    for i, old, new in ((r, a, b), (s, b, a)):
        if i < workers:
            _add_listed(costs, table, i, old, -1.0)
            _add_listed(costs, table, i, new, 1.0)
            _correct(costs, walk, i)


@uncounted_kernel
def begin(costs: PairCosts, walk: Walk) -> None:
    """Finish a table that holds the linear costs and the Kronecker terms, and fill in the corrections."""
    for i in range(len(walk.table)):
        _add_listed(costs, walk.table, i, walk.order[i], 1.0)
        _correct(costs, walk, i)


@uncounted_kernel
def take_steps(
    costs: PairCosts, walk: Walk, first: int, last: int, tenure: float, noise: float, seed: int
) -> int:
    """Make the best swap that is not tabu, at each step from `first` to `last`. Returns the step reached.

    A swap is tabu if it returns both workers to tasks that they lately left, unless it beats the best by
    more than `noise`. A `tenure` of zero asks for a descent, which ends at a local optimum.
    """
    order, table, barred, own = walk.order, walk.table, walk.barred_until, walk.scratch
    workers, tasks = table.shape
    state = np.uint64(seed)
    for step in range(first, last):
        for i in range(workers):
            own[i] = table[i, order[i]]
        record = walk.values[1] - walk.values[0] - noise
        least, one, other = np.inf if tenure else -noise, -1, -1
        for r in range(workers):
            a = np.uint64(order[r])
            limit = least + own[r]
            for s in range(np.uint64(r + 1), np.uint64(workers)):
                b = np.uint64(order[s])
                cost = table[r, b] + table[s, a] + walk.corrections[r, s] - own[s]
                if cost < limit and (barred[r, b] <= step or barred[s, a] <= step or cost - own[r] < record):
                    limit, least, one, other = cost, cost - own[r], r, np.int64(s)  # type: ignore[assignment]
            for spare in range(workers, tasks):
                cost = table[r, order[spare]]
                if cost < limit and (barred[r, order[spare]] <= step or cost - own[r] < record):
                    limit, least, one, other = cost, cost - own[r], r, spare
        if one < 0:
            if not tenure:
                return step
            continue
        for i in (one, other):
            if i < workers:
                state = state * np.uint64(MULTIPLIER) + np.uint64(INCREMENT)
                draw = (state >> np.uint64(11)) * 2.0**-53
                barred[i, order[i]] = step + 2 + int(tenure * draw**3)  # mostly short, and now and then long
        _swap(costs, walk, one, other)
        walk.values[0] += least
        if least < record:
            walk.values[1] = walk.values[0]
            for i in range(tasks):
                walk.best_order[i] = order[i]
    return last
