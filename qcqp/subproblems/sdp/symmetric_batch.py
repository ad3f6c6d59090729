"""The constraint matrices of an SDP, each kept as a few products of vectors unless dense is cheaper.

A sparse entry is a product of two unit vectors and a signed square is a vector times itself, so one form
serves both. A change of basis only changes the vectors: neither eliminating equalities nor an
interior-point method's scaling makes such a matrix any dearer.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.kernels.schur import add_term_products
from qcqp.runtime.arrays import Indices, Mask, Matrix, Sparse, Vector, pointers, sum_by

# What one pair of terms costs in the kernel, and one dense matrix in overhead, counted in BLAS operations.
PAIR_COST = 60
DENSE_OVERHEAD = 3e5
# Pairs of terms in one call of the kernel: about 30 ms.
PAIRS_PER_SLICE = 10**7
# Above this share of nonzeros, BLAS on a dense copy of the vectors beats a sparse product.
DENSE_VECTORS = 0.05


class Products(NamedTuple):
    """Matrix `owner[t]` gains `coef[t] (u vᵀ + v uᵀ) / 2` for vectors `left[t]` and `right[t]`. By owner."""

    owner: Indices
    left: Indices
    right: Indices
    coef: Vector

    def where(self, chosen: Mask | slice) -> "Products":
        return Products(self.owner[chosen], self.left[chosen], self.right[chosen], self.coef[chosen])

    def renumbered(self) -> tuple["Products", Indices]:
        """The same terms over only the vectors that they use, and which those are."""
        used, position = np.unique(np.concatenate([self.left, self.right]), return_inverse=True)
        left, right = np.split(position.astype(np.int64), 2)
        return Products(self.owner, left, right, self.coef), used


@dataclass(frozen=True, eq=False)
class SymmetricBatch:
    """`count` symmetric matrices. Matrix `dense_owner[k]` is `dense[k]`; the others are sums of `terms`."""

    count: int
    vectors: Matrix
    terms: Products
    dense_owner: Indices
    dense: Matrix

    @staticmethod
    def build(count: int, vectors: Sparse, terms: Products, is_dense: Mask) -> "SymmetricBatch":
        order, ptr = vectors.shape[1], pointers(terms.owner, count)
        dense_owner = np.flatnonzero(is_dense)
        dense = np.empty((len(dense_owner), order, order))
        for k, i in enumerate(dense_owner):
            dense[k] = summed(vectors, terms.where(slice(ptr[i], ptr[i + 1])))
        kept, used = terms.where(~is_dense[terms.owner]).renumbered()
        return SymmetricBatch(count, vectors[used].toarray(), kept, dense_owner, dense)

    @property
    def order(self) -> int:
        return int(self.vectors.shape[1])

    @property
    def work(self) -> float:
        """About the operations in one change of basis and one `gram`."""
        return float(_work(len(self.terms.coef), len(self.vectors), len(self.dense), self.order))

    @property
    def entries(self) -> float:
        """About the nonzeros of `flattened`."""
        owner, left, right, _ = self.terms
        lengths = np.count_nonzero(self.vectors, axis=1).astype(float)
        each = np.minimum(sum_by(owner, lengths[left] * lengths[right], self.count), self.order**2)
        return float(each.sum() + np.count_nonzero(self.dense))

    def congruent(self, T: Matrix) -> "SymmetricBatch":
        """The matrices `Tᵀ Aᵢ T`."""
        return replace(self, vectors=self.vectors @ T, dense=T.T @ self.dense @ T)

    def take(self, chosen: Mask, gain: Vector) -> "SymmetricBatch":
        """The matrices `gain[i] Aᵢ` for the chosen i."""
        number, dense = np.cumsum(chosen) - 1, chosen[self.dense_owner]
        terms, used = self.terms.where(chosen[self.terms.owner]).renumbered()
        return SymmetricBatch(
            int(chosen.sum()),
            self.vectors[used],
            terms._replace(owner=number[terms.owner], coef=terms.coef * gain[terms.owner]),
            number[self.dense_owner[dense]],
            self.dense[dense] * gain[self.dense_owner[dense], None, None],
        )

    def apply(self, X: Matrix) -> Vector:
        """The inner product of each matrix with the symmetric X."""
        values = self._apply_terms(X)
        values[self.dense_owner] = self._flat @ X.ravel()
        return values

    def at(self, v: Vector) -> Vector:
        """`vᵀ Aᵢ v` for each matrix."""
        owner, left, right, coef = self.terms
        image = self.vectors @ v
        values = sum_by(owner, coef * image[left] * image[right], self.count)
        values[self.dense_owner] = self.dense @ v @ v
        return values

    def combine(self, y: Vector) -> Matrix:
        """`Σ yᵢ Aᵢ`."""
        owner, left, right, coef = self.terms
        V, half = self.vectors, 0.5 * coef * y[owner]
        if len(coef) <= 2 * len(V):
            total = V[left].T @ (half[:, None] * V[right])
        else:
            total = V.T @ (sp.coo_array((half, (left, right)), (len(V), len(V))) @ V)
        total = total + total.T
        if len(self.dense):
            total += (y[self.dense_owner] @ self._flat).reshape(total.shape)
        return total

    def gram(self) -> Matrix:
        """The matrices' inner products with each other. Only the lower triangle is meaningful."""
        products = np.zeros((self.count, self.count))
        inner = self.vectors @ self.vectors.T
        reach = pointers(self.terms.owner, self.count)[self.terms.owner + 1]
        cuts = np.flatnonzero(np.diff(np.cumsum(reach) // PAIRS_PER_SLICE, prepend=-1, append=-1))
        for start, stop in zip(cuts[:-1], cuts[1:]):
            add_term_products(products, inner, *self.terms, reach, start, stop)
        if len(self.terms.coef):
            for i, matrix in zip(self.dense_owner, self.dense):
                products[i] = products[:, i] = self._apply_terms(matrix)
        products[np.ix_(self.dense_owner, self.dense_owner)] = self._flat @ self._flat.T
        return products

    def flattened(self) -> Sparse:
        """A line for each matrix, whose product with a flattened symmetric X is `apply(X)`."""
        owner, left, right, coef = self.terms
        V, ptr = sp.csr_array(self.vectors), pointers(owner, self.count)
        first, second = sp.csr_array(V[left].multiply(coef[:, None])), V[right]
        lines = [(first[a:b].T @ second[a:b]).reshape(1, -1) for a, b in zip(ptr[:-1], ptr[1:])]
        for i, line in zip(self.dense_owner, self._flat):
            lines[i] = sp.coo_array(line[None])
        return sp.csr_array(sp.vstack(lines))

    @property
    def _flat(self) -> Matrix:
        return self.dense.reshape(len(self.dense), self.order**2)

    def _apply_terms(self, X: Matrix) -> Vector:
        owner, left, right, coef = self.terms
        V = self.vectors
        if PAIR_COST * len(coef) < len(V) ** 2:
            entries = np.einsum("ij,ij->i", (V @ X)[left], V[right])
        else:
            entries = (V @ X @ V.T)[left, right]
        return sum_by(owner, coef * entries, self.count)


def summed(vectors: Sparse, terms: Products) -> Matrix:
    """The sum of all the terms, as a dense matrix."""
    (_, left, right, coef), used = terms.renumbered()
    V, weights = vectors[used], sp.csr_array((0.5 * coef, (left, right)), (len(used), len(used)))
    if V.nnz > DENSE_VECTORS * V.shape[0] * V.shape[1]:
        V = V.toarray()
    half = V.T @ (weights @ V)
    half = half.toarray() if sp.issparse(half) else half
    return half + half.T


def choose_dense(terms: Vector, own_vectors: Vector, order: int) -> tuple[Mask, int]:
    """Which matrices to hold dense, from each one's counts; and at most how many vectors the rest need."""
    by_length = np.argsort(terms, kind="stable")
    kept_terms = np.concatenate([[0.0], np.cumsum(terms[by_length])])
    vectors = order + np.concatenate([[0.0], np.cumsum(own_vectors[by_length])])
    kept = int(np.argmin(_work(kept_terms, vectors, np.arange(len(terms), -1.0, -1.0), order)))
    is_dense = np.zeros(len(terms), bool)
    is_dense[by_length[kept:]] = True
    return is_dense, int(vectors[kept])


def _work(terms: Vector | int, vectors: Vector | int, dense: Vector | int, order: int) -> Vector | float:
    each_dense = (4 * order + 2 * vectors + dense + PAIR_COST) * order**2 + PAIR_COST * terms + DENSE_OVERHEAD
    return PAIR_COST * terms**2 / 2 + (vectors + 20 * order) * vectors * order + dense * each_dense
