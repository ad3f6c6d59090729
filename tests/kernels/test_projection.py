import numpy as np
import pytest

from qcqp.kernels.projection import Quadrics, project_onto_quadrics
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.subproblems.consensus.eigenbases import eigenbases

INF = np.inf


def project(P, q, lo, hi, z):
    """The nearest point to z with lo <= x P x + q x <= hi."""
    z = np.asarray(z, float)
    model = Model.from_arrays((None, 0 * z, 0), [(P, q, 0)], lo=lo, hi=hi)
    basis, sets = eigenbases(model, Budget())
    w = basis @ z
    project_onto_quadrics(sets, w)
    return z + basis.T @ (w - basis @ z)


def assert_nearest(P, q, lo, hi, z, x, accuracy=1e-8):
    """Feasibility, stationarity, the multiplier's sign and I + nu P >= 0: together they prove optimality."""
    value, size = x @ P @ x + q @ x, 1 + abs(x) @ abs(P) @ abs(x) + abs(q) @ abs(x)
    start = z @ P @ z + q @ z
    if lo <= start <= hi:
        assert x == pytest.approx(z, abs=1e-12)
        return
    assert abs(value - np.clip(start, lo, hi)) <= accuracy * size
    half_gradient = P @ x + q / 2
    nu = (z - x) @ half_gradient / (half_gradient @ half_gradient)
    assert np.linalg.norm(x - z + nu * half_gradient) <= accuracy * (1 + np.linalg.norm(x - z))
    assert nu * (start - value) >= 0
    assert np.linalg.eigvalsh(np.eye(len(z)) + nu * P)[0] >= -accuracy * (1 + abs(nu) * abs(P).max())


def satisfiable_sides(rng, P, q):
    point = rng.standard_normal(len(q))
    level = point @ P @ point + q @ point
    return [(level, level), (-INF, level), (level, INF), (level - 0.3, level + 0.3)][rng.integers(4)]


@pytest.mark.parametrize("linear", ["none", "in the range", "anywhere"])
@pytest.mark.parametrize("signs", [(1,), (-1,), (1, -1)])
def test_optimality_conditions_at_every_rank(linear, signs):
    rng = np.random.default_rng(0)
    for _ in range(25):
        n = rng.integers(1, 8)
        F = rng.standard_normal((rng.integers(1, n + 1), n))
        P = F.T @ np.diag(rng.choice(signs, len(F)) * 10 ** rng.uniform(-2, 2, len(F))) @ F
        q = rng.standard_normal(n)
        q = {"none": 0 * q, "in the range": P @ q, "anywhere": q}[linear]
        lo, hi = satisfiable_sides(rng, P, q)
        z = rng.standard_normal(n) * 10 ** rng.uniform(-2, 1)
        assert_nearest(P, q, lo, hi, z, project(P, q, lo, hi, z), accuracy=1e-6)


def test_no_feasible_point_of_a_grid_is_nearer():
    rng = np.random.default_rng(1)
    grid = np.stack(np.meshgrid(*[np.linspace(-6, 6, 401)] * 2), axis=-1).reshape(-1, 2)
    for _ in range(30):
        P, q, z = rng.standard_normal((2, 2)), rng.standard_normal(2), rng.standard_normal(2)
        lo, hi = satisfiable_sides(rng, P, q)
        lo, hi = lo - 0.2, hi + 0.2
        values = ((grid @ P + q) * grid).sum(axis=1)
        on_grid = np.linalg.norm(grid[(lo <= values) & (values <= hi)] - z, axis=1).min()
        x = project(P, q, lo, hi, z)
        assert lo - 1e-9 <= x @ P @ x + q @ x <= hi + 1e-9
        assert on_grid - 0.05 <= np.linalg.norm(x - z) <= on_grid + 1e-9


@pytest.mark.parametrize("pull", [0, 1e-300, 1e-30, 1e-19, 1e-15, 1e-8, 1e-3])
@pytest.mark.parametrize("rotated", [False, True])
def test_at_and_near_the_hard_case(pull, rotated):
    rng = np.random.default_rng(2)
    for _ in range(10):
        Q = np.linalg.qr(rng.standard_normal((5, 5)))[0] if rotated else np.eye(5)
        P = Q @ np.diag([-2, -2, -0.5, 0, 3]) @ Q.T
        z, q = Q @ [pull, 0, *rng.uniform(-1, 1, 3)], Q @ [0, 0, *rng.uniform(-1, 1, 3)]
        assert_nearest(P, q, -INF, -20, z, project(P, q, -INF, -20, z))


def test_one_one_onto_a_product_of_zero():
    assert sorted(project([[0, 1], [0, 0]], None, 0, 0, [1, 1])) == pytest.approx([0, 1], abs=1e-12)


@pytest.mark.parametrize("hi", [4, INF])
def test_the_origin_onto_the_outside_of_a_sphere(hi):
    assert np.linalg.norm(project(np.eye(3), None, 4, hi, np.zeros(3))) == pytest.approx(2)


def test_the_centre_of_an_ellipse_goes_along_its_short_axis():
    assert abs(project(np.diag([1, 4]), None, 1, 1, [0, 0])) == pytest.approx([0, 0.5])


def test_a_set_without_interior():
    assert project(np.ones((2, 2)), None, -INF, 0, [3, 1]) == pytest.approx([1, -1])


def test_an_empty_set_gives_the_nearest_point_of_least_violation():
    assert project(np.diag([1, 0]), [-2, 0], -INF, -5, [7, 3]) == pytest.approx([1, 3])
    assert project(np.zeros((2, 2)), None, 1, 2, [7, 3]) == pytest.approx([7, 3])


@pytest.mark.parametrize("gain", [1e-30, 1e-9, 1e9, 1e30])
@pytest.mark.parametrize("distance", [1e-9, 1, 1e5])
def test_scale_of_the_row_and_distance_of_the_point(gain, distance):
    z = distance * np.array([0.6, 0.8])
    assert project(gain * np.eye(2), None, 4 * gain, 4 * gain, z) == pytest.approx([1.2, 1.6], rel=1e-5)


def test_each_set_moves_only_its_own_entries():
    sets = Quadrics(
        np.array([0, 2, 3, 4]),
        np.array([1.0, 1, 0, 1]),
        np.array([0.0, 0, 2, 0]),
        np.array([-INF, 6, 0]),
        np.array([25.0, 8, 9]),
    )
    w = np.array([6.0, 8, 0, 2, 99])
    project_onto_quadrics(sets, w)
    assert w == pytest.approx([3, 4, 3, 2, 99])
