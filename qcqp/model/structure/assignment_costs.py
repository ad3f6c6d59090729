"""A quadratic function as the costs of an assignment, with its Kronecker structure found from the numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from qcqp.kernels.assignment import PairCosts
from qcqp.model.quadratics import Quadratics
from qcqp.model.structure.assignments import Assignment
from qcqp.runtime.arrays import Indices, Matrix, Vector, sum_by

# A flow and a distance matrix take one Kronecker term if either is symmetric, and otherwise two.
MOST_KRONECKER_TERMS = 6
# What is left after the Kronecker terms counts as rounding, if it is this share of the whole.
ROUNDING = 1e-12
# Multiplied out, the squares may have this many products. Each takes some 40 bytes during the set-up.
MOST_PRODUCTS = 3e7


def can_multiply_out(f: Quadratics) -> bool:
    return min(float(f.n) ** 2, (np.diff(f.factors.indptr).astype(float) ** 2).sum()) <= MOST_PRODUCTS


class AssignmentCosts:
    """The single function f, over the assignments of a block of two-valued variables.

    A variable is at `chosen` if its worker has its task, and otherwise at `unchosen`: by default 1 and 0.
    An order lists the task of each worker, and then the tasks that are left over.
    """

    def __init__(
        self, f: Quadratics, block: Assignment, chosen: Vector | None = None, unchosen: Vector | None = None
    ) -> None:
        self.block = block
        self.shape = int(block.worker.max()) + 1, int(block.task.max()) + 1
        self._chosen = np.ones(f.n) if chosen is None else chosen
        self._unchosen = np.zeros(f.n) if unchosen is None else unchosen
        self._f, self._step = f, np.zeros(f.n)
        self._step[block.variables] = (self._chosen - self._unchosen)[block.variables]

        left, right, coef = _products(f)
        if (self._step != 1).any():
            coef = coef * self._step[left] * self._step[right]
        pure = np.flatnonzero(left == right)
        self._alone = sum_by(left[pure], coef[pure], f.n)
        ends: Any = np.zeros((2, f.n), np.int32)  # narrow, since each product gets four
        worker, task = ends
        worker[block.variables], task[block.variables] = block.worker, block.task
        self.pairs = _pair_costs(worker[left], task[left], worker[right], task[right], coef, *self.shape)

    def linear(self, x: Vector) -> Matrix:
        """What each worker costs alone on each task, with the other variables as in x. Infinite if barred."""
        f, (variables, worker, task) = self._f, self.block
        base = x.copy()
        base[variables] = self._unchosen[variables]
        slope = f.linear.toarray()[0] + (2 * f.square_weight * (f.factors @ base + f.offsets)) @ f.factors
        if base.any():
            slope += sum_by(f.term_left, f.term_coef * base[f.term_right], f.n)
            slope += sum_by(f.term_right, f.term_coef * base[f.term_left], f.n)
        costs = np.full(self.shape, np.inf)
        costs[worker, task] = (slope * self._step + self._alone)[variables]
        return costs

    def point(self, order: Indices, x: Vector) -> Vector:
        """x with this assignment in its block."""
        (variables, worker, task), x = self.block, x.copy()
        x[variables] = np.where(order[worker] == task, self._chosen[variables], self._unchosen[variables])
        return x

    def shares(self, x: Vector) -> Matrix:
        """How far x is from unchosen (0) to chosen (1), for each worker and task."""
        (variables, worker, task), shares = self.block, np.zeros(self.shape)
        shares[worker, task] = (x[variables] - self._unchosen[variables]) / self._step[variables]
        return shares


def _products(f: Quadratics) -> tuple[Indices, Indices, Vector]:
    """The left and right variables and the coefficients of f's products. Repeats add up."""
    if not len(f.offsets):
        return f.term_left, f.term_right, f.term_coef
    gram = sp.coo_array(f.gram(np.ones(1)))
    left, right = np.concatenate([f.term_left, gram.row]), np.concatenate([f.term_right, gram.col])
    return left, right, np.concatenate([f.term_coef, gram.data])


def _pair_costs(
    i: Indices, a: Indices, j: Indices, b: Indices, coef: Vector, workers: int, tasks: int
) -> PairCosts:
    """From products of worker i on task a with worker j on task b. No assignment has two that clash."""
    coef = np.where((i != j) & (a != b), coef, 0.0)
    size = workers * tasks
    # A Kronecker term has rank one once its rows are pairs of workers, and its columns pairs of tasks.
    if tasks**2 <= MOST_PRODUCTS:
        half = sp.coo_array((coef, (i * workers + j, a * tasks + b)), (workers**2, tasks**2))
        terms = _crosses(_both_ways(half, workers, tasks), _both_ways(half.T, tasks, workers), workers, tasks)
        if terms is not None:
            return PairCosts(*terms, np.zeros(size + 1, np.int64), np.zeros(0, np.int64), np.zeros(0))
    listed = sp.csr_array((coef, (i * tasks + a, j * tasks + b)), (size, size))
    listed = sp.csr_array(listed + listed.T)
    listed.eliminate_zeros()
    listed.sort_indices()
    no_terms = np.zeros((0, workers, workers)), np.zeros((0, tasks, tasks))
    return PairCosts(*no_terms, listed.indptr.astype(np.int64), listed.indices.astype(np.int64), listed.data)


def _both_ways(half: sp.coo_array, rows: int, columns: int) -> Callable[[Matrix], Matrix]:
    """The product with `half` and with its copy that has the two members of every pair exchanged."""

    def apply(z: Matrix) -> Matrix:
        return np.reshape(half @ z.ravel(), (rows, rows)) + np.reshape(half @ z.T.ravel(), (rows, rows)).T

    return apply


def _crosses(
    to_flow: Callable[[Matrix], Matrix], to_distance: Callable[[Matrix], Matrix], workers: int, tasks: int
) -> tuple[Matrix, Matrix] | None:
    """Cross approximation of a linear map and its adjoint, or None if its rank is too high.

    Each term is a row and a column of what is left. A random probe finds the row, or shows that none is.
    """
    flow, distance = np.zeros((0, workers, workers)), np.zeros((0, tasks, tasks))
    probe = np.random.default_rng(0).standard_normal((tasks, tasks))
    left = to_flow(probe)
    noise = ROUNDING * np.abs(left).max()
    while np.abs(left).max() > noise:
        if len(flow) == MOST_KRONECKER_TERMS:
            return None
        pair = _largest(left)
        row = to_distance(pair) - np.tensordot(np.tensordot(flow, pair), distance, 1)
        pivot = _largest(row)
        column = to_flow(pivot) - np.tensordot(np.tensordot(distance, pivot), flow, 1)
        row /= np.vdot(row, pivot)
        flow, distance = np.concatenate([flow, column[None]]), np.concatenate([distance, row[None]])
        left -= column * np.vdot(row, probe)
    return flow, distance


def _largest(M: Matrix) -> Matrix:
    """The matrix with a one where M is largest in magnitude."""
    marked = np.zeros(M.shape)
    marked.flat[np.abs(M).argmax()] = 1.0
    return marked
