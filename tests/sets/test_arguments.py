import numpy as np
import pytest

from qcqp import QCQPError, sets

nan, inf, I, zero = np.nan, np.inf, np.eye(2), np.zeros(2)


@pytest.mark.parametrize(
    ("kind", "args", "shape"),
    [
        (sets.Boolean, (), ()),
        (sets.Boolean, (np.int64(3),), (3,)),
        (sets.Boolean, (3, 2), (3, 2)),
        (sets.Boolean, ((3, 2),), (3, 2)),
        (sets.Finite, (2, {1, 2}), (2,)),
        (sets.Finite, ((), range(3)), ()),
        (sets.Integer, ((3, 2), 4), (3, 2)),
        (sets.Choose, ((3, 2), 6), (3, 2)),
        (sets.Card, (3, 2.0, 1), (3,)),
        (sets.Annulus, (3, 1, inf), (3,)),
        (sets.Sphere, (3, 0), (3,)),
        (sets.BoxComplement, (3, 0, 1), (3,)),
        (sets.Quadratic, (I, zero, -inf, inf), (2,)),
        (sets.Quadratic, (I, [1, 0], -1, -1), (2,)),
        (sets.SingularValues, (3, 1, 2), (3, 1)),
        (sets.Orthogonal, ((3, 2),), (3, 2)),
        (sets.Rank, ((3, 2), 1, 5), (3, 2)),
        (sets.Rank, (3, 2, 1, 5), (3, 2)),
        (sets.Rank, ((3, 2), 1, None), (3, 2)),
        (sets.Rank, (3, 2, 0), (3, 2)),
        (sets.Assign, ((3, 2),), (3, 2)),
        (sets.Permute, (1,), (1, 1)),
        (sets.Cycle, ((4, 4),), (4, 4)),
        (sets.Product, (sets.Permute(2), sets.Boolean()), (5,)),
        (sets.Union, ([sets.Permute(2), sets.Boolean(2, 2)],), (2, 2)),
    ],
)
def test_shapes_names_and_checks_of_points(kind, args, shape):
    x = kind(*args, name="z")
    assert x.shape == shape and x.name() == "z" and kind.__name__ in repr(x)
    x.value = x.project(np.ones(shape))
    assert all(row.is_dcp() for row in x.relax() + x.restrict(x.value))
    for method in (x.project, x.restrict, x.neighbors):
        for bad, cause in [(np.ones(7), "shape"), (np.full(shape, nan), "NaN"), (1j, "real"), (None, "real")]:
            with pytest.raises(QCQPError, match=cause):
                method(bad)


def test_rank_takes_keywords():
    x = sets.Rank(3, 3, k=2, M=4, symmetric=True)
    assert (x.shape, x._k, x._M, x._symmetric) == ((3, 3), 2, 4, True)


@pytest.mark.parametrize(
    ("kind", "args", "cause"),
    [
        (sets.Choose, (3, 4), "empty: k = 4"),
        (sets.Card, (3, 4, 1), "empty"),
        (sets.Annulus, (3, 2, 1), "empty: r = 2"),
        (sets.BoxComplement, (3, 2, 1), "empty: a = 2"),
        (sets.Finite, (3, []), "empty"),
        (sets.Quadratic, (I, zero, 2, 1), "empty: alpha = 2"),
        (sets.Quadratic, (I, [1, 0], -3, -2), "empty: beta = -2"),
        (sets.SingularValues, (2, 2, 0.5), "empty: alpha = 0.5"),
        (sets.Rank, (2, 3, 3, 1), "empty"),
        (sets.Rank, (2, 3, 1, 1, True), "empty.*symmetric"),
        (sets.Assign, (2, 3), "empty"),
        (sets.Cycle, (2,), "empty.*3 nodes"),
        (sets.Union, (), "empty"),
        (sets.Product, ([],), "empty"),
        (sets.Boolean, (0,), "positive integer"),
        (sets.Boolean, (2.5,), "positive integer"),
        (sets.Boolean, (2, "x"), "positive integer"),
        (sets.Integer, (2, -1), "M of Integer must be at least 0"),
        (sets.Integer, (2, inf), "finite"),
        (sets.Choose, (3, 1.5), "whole"),
        (sets.Card, (3, -1, 1), "at least 0"),
        (sets.Card, (3, 1, nan), "M of Card must be a number"),
        (sets.Sphere, (3, -1), "r of Sphere"),
        (sets.Finite, (3, [1, nan]), "NaN"),
        (sets.Quadratic, (-I, zero, 0, 1), "positive definite"),
        (sets.Quadratic, (I, np.zeros(3), 0, 1), "shape"),
        (sets.Rank, (3,), r"Write Rank\(m, n, k, M"),
        (sets.Rank, (3, 2), "k of Rank"),
        (sets.Permute, ((2, 3),), "square"),
        (sets.Assign, ((2, 2, 2),), "matrix"),
        (sets.Union, (sets.Boolean(2), sets.Boolean(3)), "one shape"),
        (sets.Product, (sets.Boolean(2), sets.Boolean(2) + 1), "set variables"),
    ],
)
def test_an_empty_set_or_a_bad_argument_says_so(kind, args, cause):
    with pytest.raises(QCQPError, match=cause):
        kind(*args)
