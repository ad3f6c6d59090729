"""Each row as a sum of squares of orthonormal coordinates, which is the form that projection needs.

A row's variables fall into blocks that no term or square links. Each block is diagonalised alone, through
its factors if they are fewer than its variables, and blocks of one shape go to LAPACK together. Directions
without curvature are dropped, but for one: what is left of the linear part.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qcqp.kernels.projection import Quadrics
from qcqp.model.model import Model
from qcqp.runtime.arrays import Indices, Matrix, Sparse, Vector, gather, owners, pointers, sum_by
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import TooLargeError

# Curvatures and leftover slopes below this share of their block's largest are rounding error.
NEGLIGIBLE = 1e-13
# Work per batch, in units of (variables × rank²): about 20 ms between looks at the clock.
BATCH_WORK = 1e7
# A cautious count of those units per second, to tell whether a batch can end in time.
WORK_PER_SECOND = 1e9
# The most entries in one block's basis; its eigendecomposition then takes about a gigabyte.
MAX_BASIS = 25_000_000


class Eigenbases(NamedTuple):
    """Row i holds at x just when its entries of `basis @ x` lie in set i. Its lines are orthonormal."""

    basis: Sparse
    sets: Quadrics


def eigenbases(model: Model, budget: Budget) -> Eigenbases | None:
    """The bases of the model's rows, or None if time runs out. A later call goes on from where this ended."""
    for index, batch in enumerate(model.derived(_Blocks).batches):
        if not model.derived(_finished).get(index):
            if batch.work > WORK_PER_SECOND * budget.remaining:
                return None
            model.derived(_finished)[index] = _diagonalise(model, batch)
    return model.derived(_assemble)


class _Batch(NamedTuple):
    blocks: Indices
    size: int
    squares: int
    factored: bool
    work: float


class _Directions(NamedTuple):
    """Eigenvectors, one after another, over nodes; and the linear part that they leave on `block_nodes`."""

    row: Indices
    curvature: Vector
    slope: Vector
    length: Indices
    nodes: Indices
    values: Vector
    block_nodes: Indices
    leftover: Vector


class _Blocks:
    """A node is one variable of one row, numbered as in `rows.support`."""

    def __init__(self, model: Model) -> None:
        rows = model.rows
        self.node_row, self.node_variable = owners(rows.support.indptr), rows.support.indices.astype(np.int64)
        self.linear = rows.jacobian_entries(np.zeros(model.n))
        keys = self.node_row * model.n + self.node_variable
        self.left = np.searchsorted(keys, rows.term_row * model.n + rows.term_left)
        self.right = np.searchsorted(keys, rows.term_row * model.n + rows.term_right)
        entry_row = rows.square_row[rows.factor_square]
        self.entry = np.searchsorted(keys, entry_row * model.n + rows.factors.indices)
        leader = self.entry[rows.factors.indptr[:-1]]

        ends = np.append(self.left, self.entry), np.append(self.right, leader[rows.factor_square])
        links = sp.csr_array((np.ones(len(ends[0])), ends), (len(keys), len(keys)))
        count, block = connected_components(links, directed=False)
        self.nodes = _Members.of(block, count)
        self.terms = _Members.of(block[self.left], count)
        self.squares = _Members.of(block[leader], count)
        self.place = np.empty(len(keys), np.int64)
        self.place[self.nodes.items] = np.arange(len(keys)) - self.nodes.ptr[owners(self.nodes.ptr)]
        self.batches = list(self._batches())

    def _batches(self) -> Iterator[_Batch]:
        sizes, terms, squares = (np.diff(members.ptr) for members in (self.nodes, self.terms, self.squares))
        factored = (terms == 0) & (squares < sizes)
        curved = np.flatnonzero(terms + squares)
        shape = ((sizes * (squares.max(initial=0) + 1) + squares) * 2 + factored)[curved]
        for key in np.unique(shape):
            blocks = curved[shape == key]
            size, count, thin = int(sizes[blocks[0]]), int(squares[blocks[0]]), bool(factored[blocks[0]])
            rank = count if thin else size
            if size * max(rank, count) > MAX_BASIS:
                raise TooLargeError(
                    f"ADMM needs each constraint's eigenvectors, and one links {size} variables, which is "
                    "too many. Use COORD_DESCENT or CCP, or split the constraint with extra variables."
                )
            work = size * (rank + 20) * (max(rank, count) + 20)  # small blocks are mostly overhead
            step = max(1, int(BATCH_WORK / work))
            for start in range(0, len(blocks), step):
                part = blocks[start : start + step]
                yield _Batch(part, size, count, thin, work * len(part))


class _Members(NamedTuple):
    ptr: Indices
    items: Indices

    @staticmethod
    def of(block: Indices, count: int) -> "_Members":
        return _Members(pointers(block, count), np.argsort(block, kind="stable"))

    def within(self, blocks: Indices) -> tuple[Indices, Indices]:
        """The items of these blocks, and the position in `blocks` of each one's block."""
        ptr, chosen = gather(self.ptr, blocks)
        return self.items[chosen], owners(ptr)


def _finished(model: Model) -> dict[int, _Directions]:
    return {}


def _diagonalise(model: Model, batch: _Batch) -> _Directions:
    blocks = model.derived(_Blocks)
    nodes = blocks.nodes.within(batch.blocks)[0].reshape(-1, batch.size)
    curvature, vectors = _eigenpairs(model, blocks, batch)
    kept = np.abs(curvature) > NEGLIGIBLE * np.abs(curvature).max(axis=1, keepdims=True)
    linear = blocks.linear[nodes]
    slope = np.einsum("bkr,bk->br", vectors, linear) * kept
    leftover = linear - np.einsum("bkr,br->bk", vectors, slope)
    leftover[np.abs(leftover).max(axis=1) <= NEGLIGIBLE * np.abs(linear).sum(axis=1)] = 0.0
    block, direction = np.nonzero(kept)
    return _Directions(
        blocks.node_row[nodes[block, 0]],
        curvature[kept],
        slope[kept],
        np.full(len(block), batch.size),
        nodes[block].ravel(),
        vectors[block, :, direction].ravel(),
        nodes.ravel(),
        leftover.ravel(),
    )


def _eigenpairs(model: Model, blocks: _Blocks, batch: _Batch) -> tuple[Matrix, Matrix]:
    """For each block of the batch, its eigenvalues, and its eigenvectors as columns."""
    rows, count = model.rows, len(batch.blocks)
    squares = blocks.squares.within(batch.blocks)[0]
    ptr, entries = gather(rows.factors.indptr, squares)
    lines = np.zeros((len(squares), batch.size))
    lines[owners(ptr), blocks.place[blocks.entry[entries]]] = rows.factors.data[entries]
    F = lines.reshape(count, batch.squares, batch.size)
    weight = rows.square_weight[squares].reshape(count, 1, batch.squares)
    if batch.factored:
        Q, R = np.linalg.qr(F.swapaxes(1, 2))
        curvature, rotation = np.linalg.eigh((R * weight) @ R.swapaxes(1, 2))
        return curvature, Q @ rotation
    P = (F.swapaxes(1, 2) * weight) @ F
    terms, block = blocks.terms.within(batch.blocks)
    left, right = blocks.place[blocks.left[terms]], blocks.place[blocks.right[terms]]
    P[block, left, right] += 0.5 * rows.term_coef[terms]
    P[block, right, left] += 0.5 * rows.term_coef[terms]
    return np.linalg.eigh(P)


def _assemble(model: Model) -> Eigenbases:
    blocks, finished = model.derived(_Blocks), model.derived(_finished)
    parts = [finished[index] for index in range(len(blocks.batches))]
    leftover = blocks.linear.copy()
    for part in parts:
        leftover[part.block_nodes] = part.leftover
    nodes = np.flatnonzero(leftover**2)
    node_row = blocks.node_row[nodes]
    norm = np.sqrt(sum_by(node_row, leftover[nodes] ** 2, model.m))
    flat, length = np.unique(node_row, return_counts=True)
    straight = (flat, np.zeros(len(flat)), norm[flat], length, nodes, leftover[nodes] / norm[node_row])

    columns = zip(straight, *parts)
    row, curvature, slope, length, nodes, values = (np.concatenate(column) for column in columns)
    order = np.argsort(row, kind="stable")
    ptr, entries = gather(np.append(0, np.cumsum(length)), order)
    basis = sp.csr_array((values[entries], blocks.node_variable[nodes[entries]], ptr), (len(row), model.n))
    constant = model.rows.values(np.zeros(model.n))
    lo, hi = model.lo - constant, model.hi - constant
    return Eigenbases(basis, Quadrics(pointers(row, model.m), curvature[order], slope[order], lo, hi))
