import cvxpy as cp
import numpy as np

from qcqp.solvers.smallness import is_small_as_written


def orthogonal(Y):
    return cp.Problem(cp.Minimize(0), [np.eye(24) == Y @ Y.T])


def test_a_product_of_dense_factors_is_not_small_although_its_shapes_are():
    X, A = cp.Variable((24, 24)), np.ones((24, 24))
    assert is_small_as_written(orthogonal(X))  # 14,000 terms
    assert not is_small_as_written(orthogonal(A @ X @ A))  # 96 million


def test_squares_of_dense_rows_stay_whole():
    x = cp.Variable(100)
    assert is_small_as_written(cp.Problem(cp.Minimize(cp.sum_squares(np.ones((150, 100)) @ x)), [x**2 == 1]))
