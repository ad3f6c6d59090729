"""Every set against a definition of its members that is written here, without the package."""

import copy
import itertools
import pickle
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pytest

from qcqp import sets
from qcqp.sets.base import SetVariable, sets_allowed

EXACT, SOLVED = 1e-9, 2e-5
norm = np.linalg.norm


class Case(NamedTuple):
    variable: SetVariable
    holds: object  # (z, tolerance) -> bool
    levels: tuple = ()  # the members to enumerate take their entries from these
    exact: bool = True


class Ball(SetVariable):
    """A user's set. Its relaxation needs exponential and power cones, a parameter and a bounded variable."""

    centre = np.array([4.0, 3.0])

    def __init__(self):
        super().__init__(2)
        radius = cp.Variable(bounds=[0.5, 1.0])
        self.rows = [
            cp.norm(self - cp.Parameter(2, value=self.centre)) <= radius,
            cp.log_sum_exp(self) <= 9,
            cp.power(self[0], 1.5, approx=False) <= 30,
            cp.sum_squares(self) <= 99,
        ]

    def relax(self):
        return self.rows

    def project(self, z):
        return self.centre + (z - self.centre) / max(norm(z - self.centre), 1)

    def restrict(self, z):
        return self.rows


def among(values):
    return lambda z, tol: (np.abs(np.reshape(z, (-1, 1)) - values).min(axis=1) <= tol).all()


def between(measure, low, high):
    return lambda z, tol: np.all((low - tol <= measure(z)) & (measure(z) <= high + tol))


def all_of(*tests):
    return lambda z, tol: all(test(z, tol) for test in tests)


def any_of(*tests):
    return lambda z, tol: any(test(z, tol) for test in tests)


def on(take, test):
    return lambda z, tol: test(take(z), tol)


def sparse(k, M):
    return lambda z, tol: (np.abs(z) > tol).sum() <= k and np.abs(z).max() <= M + tol


def singular(z):
    return np.linalg.svd(z, compute_uv=False)


def semidefinite(z, tol):
    return np.abs(z - z.T).max() <= tol and np.linalg.eigvalsh(z).min() >= -tol


def connected(z, tol):
    return np.linalg.matrix_power(np.round(z) + np.eye(len(z)), len(z)).all()


def largest(z):
    return np.abs(z).max()


def level(z):
    return z @ A @ z + 2 * b @ z


A, b = np.array([[2.0, 1.0], [1.0, 3.0]]), np.array([1.0, -1.0])
BITS, GRID, SIGNS = (0, 1), tuple(np.arange(-3, 3.1, 0.5)), (-1, 0, 1)
boolean, ball = among(BITS), between(lambda z: norm(z - Ball.centre), 0, 1)
assignment = all_of(boolean, between(lambda z: z.sum(0), 1, 1), between(lambda z: z.sum(1), 0, 1))
tour = all_of(
    boolean,
    between(lambda z: z.sum(0), 2, 2),
    between(lambda z: z - z.T, 0, 0),
    between(np.diag, 0, 0),
    connected,
)
shared = Ball()
CASES = {
    "boolean scalar": Case(sets.Boolean(), boolean, BITS),
    "boolean": Case(sets.Boolean(2, 2), boolean, BITS),
    "finite": Case(sets.Finite(2, [2.5, -1, 0.5]), among([-1, 0.5, 2.5]), GRID),
    "integer": Case(sets.Integer(2, 2.7), among(range(-2, 3)), GRID),
    "choose": Case(sets.Choose((2, 3), 2), all_of(boolean, between(np.sum, 2, 2)), BITS),
    "card": Case(sets.Card((2, 2), 2, 1), sparse(2, 1), (-1, 0, 0.5, 2)),
    "card none": Case(sets.Card(2, 0, 1), sparse(0, 1), SIGNS),
    "annulus": Case(sets.Annulus(2, 1, 2), between(norm, 1, 2), GRID),
    "annulus scalar": Case(sets.Annulus((), 1, 2), between(norm, 1, 2), GRID),
    "sphere": Case(sets.Sphere((2, 2), 2), between(norm, 2, 2), (-1, 0, 1, 2)),
    "quadratic": Case(sets.Quadratic(A, b, 1, 6), between(level, 1, 6), GRID),
    "ellipse": Case(sets.Quadratic(A, b, 4, 4), between(level, 4, 4), GRID),
    "box complement": Case(sets.BoxComplement(2, 1, 2), between(largest, 1, 2), GRID),
    "cube": Case(sets.BoxComplement((2, 2), 1, 1), between(largest, 1, 1), (-1, 0, 1, 2)),
    "singular tall": Case(sets.SingularValues(3, 2, 2), between(singular, 1, 2), (0, 1)),
    "singular wide": Case(sets.SingularValues((2, 3), 2), between(singular, 1, 2), (0, 1)),
    "orthogonal": Case(sets.Orthogonal(2), between(singular, 1, 1), SIGNS),
    "orthogonal wide": Case(sets.Orthogonal(2, 3), between(singular, 1, 1), BITS),
    "rank": Case(sets.Rank(3, 4, 2, 2), on(singular, sparse(2, 2))),
    "rank one": Case(sets.Rank((2, 2), 1, 2), on(singular, sparse(1, 2)), SIGNS),
    "rank psd": Case(sets.Rank(3, 3, 2, 2, symmetric=True), all_of(semidefinite, on(singular, sparse(2, 2)))),
    "rank one psd": Case(
        sets.Rank((2, 2), 1, 2, True), all_of(semidefinite, on(singular, sparse(1, 2))), SIGNS
    ),
    "assign": Case(sets.Assign(3, 2), assignment, BITS),
    "permute": Case(sets.Permute(3), assignment, BITS),
    "triangle": Case(sets.Cycle(3), tour, BITS),
    "cycle": Case(sets.Cycle(8), tour, exact=False),
    "product of boxes": Case(
        sets.Product(sets.Assign(3, 2), sets.Card(2, 1, 1)),
        all_of(on(lambda z: z[:6].reshape(2, 3).T, assignment), on(lambda z: z[6:], sparse(1, 1))),
        BITS,
    ),
    "product": Case(
        sets.Product(sets.Boolean(), sets.Annulus(2, 1, 2)),
        all_of(on(lambda z: z[0], boolean), on(lambda z: z[1:], between(norm, 1, 2))),
        (0, 0.5, 1, 2),
    ),
    "product of a user's set": Case(
        sets.Product([shared, shared]), all_of(on(lambda z: z[:2], ball), on(lambda z: z[2:], ball)), (3, 4)
    ),
    "union without 0": Case(
        sets.Union(sets.Finite(2, [2, 3]), sets.Choose(2, 1)),
        any_of(among([2, 3]), all_of(boolean, between(np.sum, 1, 1))),
        GRID,
    ),
    "union": Case(
        sets.Union(sets.Card(2, 1, 3), sets.Annulus(2, 1, 1.5)),
        any_of(sparse(1, 3), between(norm, 1, 1.5)),
        GRID,
    ),
    "union of matrices": Case(
        sets.Union(sets.Permute(2), sets.Rank(2, 2, 1, 2)),
        any_of(assignment, on(singular, sparse(1, 2))),
        SIGNS,
    ),
    "union with a user's set": Case(
        sets.Union(Ball(), sets.Union(sets.Finite(2, [-2]), sets.Finite(2, [1]))),
        any_of(ball, among([-2]), among([1])),
        (-2, 1, 3, 4),
    ),
}
UNDESCRIBED = ("singular", "rank", "cycle", "triangle", "user", "matrices")
LISTED = {}  # each case's members on the grid
every_set = pytest.mark.parametrize("name", CASES)


def grid(case):
    shape = case.variable.shape
    return [np.reshape(z, shape) * 1.0 for z in itertools.product(case.levels, repeat=case.variable.size)]


def draws(case, count):
    rng, shape = np.random.default_rng(0), case.variable.shape
    return [np.asarray(scale * rng.standard_normal(shape)) for scale in np.geomspace(0.1, 10, count)]


def members(case, count=6):
    """Those on the grid, and some projections."""
    if (listed := LISTED.get(id(case))) is None:
        listed = LISTED[id(case)] = [np.asarray(z) for z in grid(case) if case.holds(z, EXACT)]
    assert listed or not case.levels
    return listed + [case.variable.project(z) for z in draws(case, count)]


def nearest_in(x, constraints):
    """The function that projects on the convex set."""
    target = cp.Parameter(x.shape)
    problem = cp.Problem(cp.Minimize(cp.norm(cp.vec(x - target, order="F"))), constraints)

    def nearest(z):
        target.value = z
        with sets_allowed():
            problem.solve(solver="CLARABEL", enforce_dpp=True)
        assert problem.status == "optimal"
        return np.array(x.value)

    return nearest


@every_set
def test_projection_is_an_idempotent_nearest_member(name):
    x, holds, _, exact = case = CASES[name]
    others = members(case)
    for z in [np.zeros(x.shape), np.ones(x.shape), *draws(case, 6)]:
        before, point = z.copy(), x.project(z)
        assert isinstance(point, np.ndarray) and point.shape == x.shape and holds(point, EXACT)
        assert (z == before).all() and not np.shares_memory(point, z)
        assert norm(x.project(point) - point) <= EXACT
        assert not exact or norm(point - z) <= min(norm(other - z) for other in others) + EXACT
    assert all(norm(x.project(z) - z) <= EXACT for z in others)


@every_set
def test_relaxation_holds_every_member(name):
    x = (case := CASES[name]).variable
    for rows in (x.relax(), x._light_relax())[: 1 + (type(x)._light_relax is not SetVariable._light_relax)]:
        assert all(row.is_dcp() for row in rows)
        if all(v is x for row in rows for v in row.variables()):
            for x.value in members(case):
                assert all(np.max(row.violation()) <= EXACT for row in rows)
        else:
            nearest, points = nearest_in(x, rows), members(case, 2)
            assert all(norm(nearest(z) - z) <= SOLVED for z in points[:: len(points) // 4 + 1])


@every_set
def test_restriction_holds_its_point_lies_in_the_set_and_agrees_with_its_shortcuts(name):
    x, holds, _, _ = case = CASES[name]
    template = x._restriction_template()
    from_template = template and nearest_in(x, template[0])
    for count, z in enumerate(map(x.project, draws(case, 2)[x._is_discrete :])):
        nearest, box = nearest_in(x, x.restrict(z)), x._restriction_box(z)
        shortcuts = []
        if template:
            template[1](z)
            shortcuts.append(from_template)
        if box:
            assert box[0].shape == box[1].shape == x.shape
        if x._is_discrete:
            assert norm(box[0] - z) + norm(box[1] - z) <= EXACT
        elif box:
            shortcuts.append(nearest_in(x, [*x._light_relax(), x >= box[0], x <= box[1]]))
        assert norm(nearest(z) - z) <= SOLVED
        for target in [-3 * z, np.zeros(x.shape)] if count else [draws(case, 3)[2]]:
            point = nearest(target)
            assert holds(point, SOLVED)
            assert not x._is_discrete or norm(point - z) <= SOLVED
            for shortcut in shortcuts:
                assert norm(shortcut(target) - target) == pytest.approx(norm(point - target), abs=SOLVED)


@every_set
def test_neighbours_and_kicks_are_members(name):
    x, holds, _, _ = case = CASES[name]
    rng = np.random.default_rng(0)
    for z in map(x.project, [np.zeros(x.shape), *draws(case, 2)]):
        before, neighbors = z.copy(), x.neighbors(z)
        assert all(y.shape == x.shape and holds(y, EXACT) and norm(y - z) > EXACT for y in neighbors)
        lazy = list(x._iter_neighbors(z, rng))
        assert sorted(y.tobytes() for y in lazy) == sorted(y.tobytes() for y in neighbors)
        assert all(holds(x._perturb(z, rng), EXACT) for _ in range(3))
        assert (z == before).all()
    assert 0 < x._scale < np.inf


@every_set
def test_description_holds_exactly_the_members(name):
    x, holds, _, _ = case = CASES[name]
    description = x._quadratic_description()
    assert (description is None) == any(word in name for word in UNDESCRIBED)
    if description is None:
        return
    assert {v.id for row in description.constraints for v in row.variables()} == {
        v.id for v in [x, *description.auxiliaries]
    }

    def admits(z, values):
        x.value = z
        for variable, value in zip(description.auxiliaries, values, strict=True):
            variable.value = value
        whole = not description.integer or norm(z - np.round(z)) <= EXACT
        return whole and all(np.max(row.violation()) <= EXACT for row in description.constraints)

    assert all(admits(z, description.complete(z)) for z in members(case))
    outside = [np.asarray(z) for z in grid(case) + draws(case, 4) if not holds(z, EXACT)]
    assert not any(admits(z, description.complete(z)) for z in outside[:: len(outside) // 20 + 1])
    # No other values of Boolean auxiliaries let an outsider in.
    sizes = [v.size for v in description.auxiliaries]
    if sizes and sum(sizes) <= 4 and all(v.attributes["boolean"] for v in description.auxiliaries):
        for z, bits in itertools.product(outside[:: len(outside) // 5 + 1], np.ndindex((2,) * sum(sizes))):
            values = np.split(np.array(bits, float), np.cumsum(sizes)[:-1])
            assert not admits(
                z, [value.reshape(v.shape) for v, value in zip(description.auxiliaries, values)]
            )


@pytest.mark.parametrize("name", [name for name in CASES if "user" not in name])
@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))], ids=["copy", "pickle"]
)
def test_a_duplicate_is_the_same_set(name, duplicate):
    x = (case := CASES[name]).variable
    twin, z = duplicate(x), draws(case, 3)[1]
    assert type(twin) is type(x) and twin is not x and (twin.project(z) == x.project(z)).all()
    assert [v for v in cp.Problem(cp.Minimize(0), twin.relax()).variables() if isinstance(v, SetVariable)][
        0
    ] is twin
