"""What the shared properties leave open: that relaxations are tight and neighbourhoods complete."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

from qcqp import QCQPError, sets
from qcqp.sets.base import sets_allowed


def greatest(expression, constraints, solver="CLARABEL"):
    with sets_allowed():
        return cp.Problem(cp.Maximize(expression), constraints).solve(solver=solver)


def edges(order):
    return frozenset(frozenset(pair) for pair in zip(order, [*order[1:], order[0]]))


def edges_of(Z):
    return frozenset(map(frozenset, np.argwhere(Z).tolist()))


def ring(n):
    return np.roll(np.eye(n), 1, 0) + np.roll(np.eye(n), -1, 0)


@pytest.mark.parametrize("n", [3, 4, 5, 6, 9])
def test_cycle_neighbours_are_all_2opt_and_oropt_moves(n):
    expected = set()
    for order in (list(np.roll(range(n), shift)) for shift in range(n)):
        for length in range(1, n):
            run, rest = order[:length], order[length:]
            expected.add(edges(run[::-1] + rest))
            for gap in range(len(rest) if length <= 3 else 0):
                expected |= {edges(rest[:gap] + moved + rest[gap:]) for moved in (run, run[::-1])}
    assert {edges_of(Z) for Z in sets.Cycle(n).neighbors(ring(n))} == expected - {edges_of(ring(n))}


@pytest.mark.parametrize(
    ("x", "count"),
    [
        (sets.Boolean(2, 3), 6),
        (sets.Choose(7, 3), 12),
        (sets.Card(7, 3, 1), 12),
        (sets.Permute(5), 10),
        (sets.Assign(5, 2), 7),
        (sets.BoxComplement(3, 1, 2), 5),
        (sets.Product(sets.Boolean(2), sets.Permute(3)), 5),
    ],
)
def test_every_swap_is_a_neighbour_once(x, count):
    neighbors = x.neighbors(x.project(np.random.default_rng(0).normal(size=x.shape)))
    assert len(neighbors) == len({z.tobytes() for z in neighbors}) == count


def test_cycle_avoids_two_triangles():
    x, triangles = sets.Cycle(6), np.kron(np.eye(2), ring(3))
    inside = cp.sum(cp.multiply(triangles, x))
    assert greatest(inside, x._light_relax()) == pytest.approx(12)
    assert greatest(inside, x.relax()) < 11
    assert (x.project(triangles) * triangles).sum() == 8


@pytest.mark.parametrize(
    "x",
    [
        sets.Integer(3, 2.5),
        sets.Choose(4, 2),
        sets.Card(4, 2, 3),
        sets.Assign(4, 2),
        sets.Quadratic([[2, 1], [1, 3]], [1, -1], 1, 6),
        sets.Orthogonal(3, 2),
        sets.Rank(3, 4, 2, 2),
        sets.Rank(3, 3, 1, 2, symmetric=True),
        sets.Union(
            sets.Finite(2, [2, 3]), sets.Finite(2, [1, 1.5]), sets.Quadratic(np.eye(2), [-5, 5], -49, -49)
        ),
        sets.Union(sets.Rank(3, 2, 1, 3), sets.Rank(3, 2, 2, 2), sets.Orthogonal(3, 2)),
        sets.Union(sets.Product(sets.Permute(2), sets.Sphere(1, 2)), sets.Card(5, 1, 3)),
    ],
    ids=lambda x: type(x).__name__,
)
def test_the_relaxation_is_the_convex_hull(x):
    """The projection of a distant point is the member that lies farthest in its direction."""
    for c in np.random.default_rng(1).normal(size=(2, *x.shape)):
        farthest = (c * x.project(1e5 * c)).sum()
        assert greatest(cp.sum(cp.multiply(c, x)), x.relax()) == pytest.approx(farthest, abs=1e-5)


@pytest.mark.parametrize(("length", "weight"), [*itertools.product([1e-6, 1, 1e6], [1e-8, 1e8])])
def test_quadratic_projection_against_a_sampled_ellipse_at_any_scale(length, weight):
    angle, centre, radii = np.linspace(0, 2 * np.pi, 20001), length * np.array([1, -2]), np.array([1, 30])
    ellipse = centre + length * radii * np.stack([np.cos(angle), np.sin(angle)], axis=1)
    A = weight * np.diag(1.0 / radii**2)
    level = weight * length**2 - centre @ A @ centre
    x = sets.Quadratic(A, -A @ centre, level, level)
    for offset in ([0, 0], [0, 5], [0, 29.99], [1e-12, 5], [0.5, 0], [3, 40], [1e7, 1e7]):
        z = centre + length * np.array(offset)
        point = x.project(z)
        assert np.linalg.norm((point - centre) / radii) == pytest.approx(length, rel=1e-9)
        assert np.linalg.norm(point - z) <= np.linalg.norm(ellipse - z, axis=1).min() * (1 + 1e-9)


def test_a_subclass_that_rewrites_a_method_loses_the_shortcuts_around_it():
    class FirstOn(sets.Boolean):
        def project(self, z):
            return np.r_[1.0, super().project(z)[1:]]

        def neighbors(self, z):
            return super().neighbors(z)[1:]

    x, rng = FirstOn(3), np.random.default_rng(0)
    assert x._quadratic_description() is None
    assert [z[0] for z in x._iter_neighbors(np.ones(3), rng)] == [1, 1]


def test_a_users_set_is_told_what_it_lacks():
    class Bare(sets.SetVariable):
        pass

    with pytest.raises(QCQPError, match="Bare must define relax"):
        Bare(2).relax()
    with pytest.raises(QCQPError, match="Bare must define project"):
        Bare(2).project([0, 0])


@pytest.mark.skipif("SCIP" not in cp.installed_solvers(), reason="needs SCIP")
def test_a_mixed_products_description_keeps_its_integers():
    x, z = sets.Product(sets.Integer(2, 3), sets.BoxComplement(2, 1, 2)), np.array([1.4, -7, 0.2, -0.3])
    rows = x._quadratic_description().constraints
    assert greatest(-cp.norm1(x - z), rows, "SCIP") == pytest.approx(-(0.4 + 4 + 0.7))
