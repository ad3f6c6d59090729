"""Quadratic functions at a lifted point, given as a factor W: the mean, and then the covariance's columns."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from qcqp.kernels.low_rank import add_term_gradients, add_terms_along
from qcqp.model.quadratics import DENSE_FACTORS, Quadratics
from qcqp.runtime.arrays import Matrix, Sparse, Vector, sum_by

# Added to the equalities' unit Gram matrix, which may be singular.
RIDGE = 1e-12


class LiftedFunctions:
    def __init__(self, functions: Quadratics) -> None:
        f = self.functions = functions
        self._terms = f.term_row, f.term_left.astype(np.int64), f.term_right.astype(np.int64), f.term_coef
        is_dense = f.factors.nnz >= DENSE_FACTORS * len(f.offsets) * f.n
        self._F = f.factors.toarray() if is_dense else f.factors
        self._Ft, self._linear_t = self._F.T, f.linear.T

    def images(self, W: Matrix) -> Matrix:
        """What is squared in each square."""
        images = self._F @ W
        images[:, 0] += self.functions.offsets
        return images

    def values(self, W: Matrix) -> Vector:
        origin = np.zeros_like(W)
        along = self.along(origin, self.images(origin), W)[0]
        return self.functions.values(origin[:, 0]) + along[0] + along[1]

    def along(self, W: Matrix, images: Matrix, D: Matrix) -> tuple[Matrix, Matrix]:
        """The coefficients of t and t² in each function at `W + t D`, and the rate of change of `images`."""
        f, rates = self.functions, self._F @ D
        along = np.zeros((2, f.count))
        along[0] = f.linear @ D[:, 0]
        add_terms_along(*self._terms, W, D, along)
        if len(rates):
            along[0] += sum_by(
                f.square_row, 2 * f.square_weight * np.einsum("ij,ij->i", images, rates), f.count
            )
            along[1] += sum_by(f.square_row, f.square_weight * np.einsum("ij,ij->i", rates, rates), f.count)
        return along, rates

    def gradient(self, weights: Vector, W: Matrix, images: Matrix) -> Matrix:
        """Of the weighted sum of the functions."""
        gradient = self._doubled_product(weights, W, images)
        gradient[:, 0] += self._linear_t @ weights
        return gradient

    def times(self, weights: Vector, W: Matrix) -> Matrix:
        """`P W`, for the matrix P of the weighted sum."""
        return 0.5 * self._doubled_product(weights, W, self._F @ W)

    def curvatures(self, weights: Vector) -> Vector:
        """For each variable, about the size of the weighted sum's second derivatives."""
        f, weights = self.functions, np.abs(weights)
        terms, squares = weights[f.term_row] * np.abs(f.term_coef), weights[f.square_row] * f.square_weight
        of_squares = sum_by(f.factors.indices, 2 * np.abs(squares)[f.factor_square] * f.factors.data**2, f.n)
        return sum_by(f.term_left, terms, f.n) + sum_by(f.term_right, terms, f.n) + of_squares

    def _doubled_product(self, weights: Vector, W: Matrix, images: Matrix) -> Matrix:
        f = self.functions
        if len(images):
            product = self._Ft @ ((2 * weights[f.square_row] * f.square_weight)[:, None] * images)
        else:
            product = np.zeros_like(W)
        add_term_gradients(*self._terms, weights, W, product)
        return product


class Subspace:
    """The solutions of `A x = b`, whose rows are not empty. A factor's other columns obey `A v = 0`."""

    def __init__(self, A: Sparse, b: Vector) -> None:
        gain = 1 / np.sqrt(A.power(2).sum(axis=1))
        self._A, self._b = sp.csr_array(sp.diags_array(gain) @ A), gain * b
        self._At = self._A.T
        if len(b):
            gram = sp.csc_array(self._A @ self._At + RIDGE * sp.eye_array(len(b)))
            self._solve = splu(gram, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve

    def tangent(self, D: Matrix) -> Matrix:
        """The nearest directions that keep the equalities."""
        return D - self._At @ self._solve(self._A @ D) if len(self._b) else D

    def nearest(self, W: Matrix) -> Matrix:
        for _ in range(2 if len(self._b) else 0):
            missed = self._A @ W
            missed[:, 0] -= self._b
            W = W - self._At @ self._solve(missed)
        return W
