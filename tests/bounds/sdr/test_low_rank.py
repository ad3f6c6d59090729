import itertools
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from qcqp import QCQP, SDR
from qcqp.bounds.lifted.tightening import tightened
from qcqp.bounds.sdr.choice import prefers_low_rank, whole_matrix_relaxation
from qcqp.bounds.sdr.low_rank import low_rank_relaxation
from qcqp.bounds.sdr.low_rank_solves import spheres_of
from qcqp.frontend.parsed import ParsedProblem
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import TooLargeError
from qcqp.subproblems.sdp import memory

SPHERES = ["signs", "booleans", "two values", "factored", "box", "phases", "one fixed", "ball", "idle"]
GENERAL = [
    "cardinality",
    "knapsack",
    "ellipsoids",
    "range",
    "epigraph",
    "beams",
    "simplex",
    "integers",
    "far",
]


def model_of(objective, constraints):
    return ParsedProblem(cp.Problem(cp.Minimize(objective), constraints)).model


def example(kind, seed=0, n=14):
    rng = np.random.default_rng(seed)
    P, q, A = rng.standard_normal((n, n)), rng.standard_normal(n), rng.standard_normal((5, n))
    x = cp.Variable(n, boolean=kind in ("booleans", "cardinality", "knapsack"), integer=kind == "integers")
    z, t, H = cp.Variable(n, complex=True), cp.Variable(), P + 1j * rng.standard_normal((n, n))
    even = x @ (P @ x)
    f = even + q @ x
    return model_of(
        *{
            "signs": lambda: (even, [x**2 == 1]),
            "booleans": lambda: (f, []),
            "two values": lambda: (f, [cp.multiply(x - 2, x + 5) == 0]),
            "factored": lambda: (cp.sum_squares(A @ x - 9) - cp.square(q @ x), [x**2 == 1]),
            "box": lambda: (f + 2 * cp.sum_squares(x), [x >= -1, x <= 2]),
            "phases": lambda: (-cp.sum_squares(H @ z), [cp.abs(z) ** 2 == 1]),
            "one fixed": lambda: (even, [x**2 == 1, x[0] == 1]),
            "ball": lambda: (f, [cp.sum_squares(x) <= 3]),
            "idle": lambda: (f - t, [x**2 == 1, t <= 3, t >= 0]),
            "cardinality": lambda: (f, [cp.sum(x) == 5]),
            "knapsack": lambda: (f, [np.abs(A) @ x <= 3]),
            "ellipsoids": lambda: (f, [cp.sum_squares(P @ x - 1) <= 30, cp.sum_squares(x) <= 9, A @ x <= 1]),
            "range": lambda: (f, [x**2 <= 4, x**2 >= 1, cp.square(q @ x) >= 2]),
            "epigraph": lambda: (t, [f <= t, cp.sum_squares(A @ x) - 30 <= t, x**2 == 1]),
            "beams": lambda: (
                cp.sum_squares(z),
                [cp.abs(H[:6] @ z) ** 2 >= 20, cp.abs(H[6:8] @ z) ** 2 <= 2],
            ),
            "simplex": lambda: (f, [x >= 0, cp.sum(x) == 1]),
            "integers": lambda: (cp.sum_squares(P @ x - q), [x >= -2, x <= 2]),
            "far": lambda: (
                cp.sum_squares(P @ (x - 1e5) - q),
                [x >= 1e5, x <= 1e5 + 1, cp.sum(x) >= n * 1e5 + 6],
            ),
        }[kind]()
    )


def torus(side):
    """An even side makes the grid bipartite, so every edge is cut: the value is -2 side²."""
    x, node = cp.Variable(side * side), np.arange(side * side).reshape(side, side)
    ends = np.tile(node.ravel(), 2), np.append(np.roll(node, 1, 0), np.roll(node, 1, 1))
    return model_of(-cp.sum_squares(x[ends[0]] - x[ends[1]]) / 4, [x**2 == 1])


def dense(model, tighten=True):
    return whole_matrix_relaxation(model, tighten, 1e-8, Budget())


@pytest.mark.parametrize("tighten", [True, False])
@pytest.mark.parametrize("kind", SPHERES + GENERAL)
def test_agrees_with_the_dense_solver(kind, tighten):
    model = example(kind)
    ours, theirs = low_rank_relaxation(model, tighten, 1e-5, Budget()), dense(model, tighten)
    assert ours.status == theirs.status
    if theirs.status == "solved":
        assert ours.certified
        assert -1.1e-5 <= (ours.value - theirs.value) / abs(theirs.value) <= 1e-6


@pytest.mark.parametrize("kind", SPHERES + GENERAL)
def test_spheres_are_recognised(kind):
    assert (spheres_of(tightened(example(kind).scaled, True)) is not None) == (kind in SPHERES)


@pytest.mark.parametrize("kind", ["signs", "booleans", "ball", "phases", "ellipsoids"])
def test_rank_point_and_multipliers_are_those_of_the_dense_solver(kind):
    model = example(kind)
    ours, theirs = low_rank_relaxation(model, True, 1e-8, Budget()), dense(model)
    assert ours.rank == theirs.rank
    assert ours.multipliers == pytest.approx(theirs.multipliers, rel=1e-3, abs=1e-3)
    assert (ours.point is None) == (theirs.point is None)
    if ours.point is not None:
        assert model.assess(ours.point).feasible
        assert model.assess(ours.point).objective == pytest.approx(theirs.value, rel=1e-5)


@pytest.mark.parametrize("kind", ["booleans", "cardinality", "knapsack"])
def test_no_time_still_gives_a_valid_bound_and_a_point(kind):
    model = example(kind, n=8)
    points = (model.assess(np.array(x)) for x in itertools.product([0.0, 1.0], repeat=8))
    relaxation = low_rank_relaxation(model, True, 1e-6, Budget.of(0))
    assert relaxation.status == "stopped" and "Time ran out" in relaxation.note
    assert relaxation.value <= min(point.objective for point in points if point.feasible)
    assert np.isfinite(relaxation.draw(np.random.default_rng(0))).all()


@pytest.mark.parametrize("kind", ["two values", "cardinality"])
def test_draws_have_the_moments_of_the_solution(kind):
    model, rng = example(kind), np.random.default_rng(0)
    ours, theirs = low_rank_relaxation(model, True, 1e-6, Budget()), dense(model)
    draws, covariance = np.array([ours.draw(rng) for _ in range(20_000)]), theirs.spread @ theirs.spread.T
    assert np.abs(np.cov(draws.T) - covariance).max() <= 0.05 * covariance.max()
    assert np.abs(draws.mean(axis=0) - theirs.mean).max() <= 0.05 * covariance.max() ** 0.5
    if kind == "cardinality":
        assert draws.sum(axis=1) == pytest.approx(5)


@pytest.mark.parametrize("kind", ["signs", "knapsack"])
def test_runs_repeat(kind):
    first, second = (low_rank_relaxation(example(kind), True, 1e-4, Budget()) for _ in range(2))
    assert first.value == second.value and np.array_equal(first.spread, second.spread)


@pytest.mark.parametrize("extra_row", [False, True])
def test_the_rank_is_raised_as_far_as_needed(extra_row):
    """The solutions are a regular simplex of 21 vertices, and 600 unit vectors in 24 dimensions."""
    x, (i, j) = cp.Variable(21), np.triu_indices(21, 1)
    if extra_row:
        model = model_of(cp.sum_squares(x), [cp.square(x[i] - x[j]) >= 2])
        value = 20.0
    else:
        basis = np.linalg.qr(np.random.default_rng(0).standard_normal((600, 24)))[0]
        basis /= np.linalg.norm(basis, axis=1, keepdims=True)
        basis, x = np.linalg.qr(basis)[0], cp.Variable(600)
        model, value = model_of(-cp.sum_squares(basis.T @ x), [x**2 == 1]), -600.0
    relaxation = low_rank_relaxation(model, True, 1e-5, Budget())
    assert relaxation.status == "solved" and relaxation.value == pytest.approx(value, rel=2e-5)
    assert relaxation.spread.shape[1] > 16


def test_unbounded_and_infeasible_relaxations():
    x, t = cp.Variable(6, name="x"), cp.Variable()
    apart = [cp.sum_squares(x) <= 1, cp.sum_squares(x - 0.9) <= 1]
    for objective, constraints, status in [
        (x[0] * x[1], [cp.sum_squares(x) >= 1], "unbounded"),
        (t + x[0] * x[1], [x**2 == 1], "unbounded"),
        (x[0] * x[1], apart, "infeasible"),
        (t, apart, "infeasible"),
        (x[0] * x[1], [x**2 == 1, cp.sum(x) == 1, cp.sum(x) == 2], "infeasible"),
    ]:
        relaxation = low_rank_relaxation(model_of(objective, constraints), True, 1e-6, Budget())
        assert relaxation.status == status
        assert relaxation.value == (np.inf if status == "infeasible" else -np.inf)
        assert np.isfinite(relaxation.draw(np.random.default_rng(0))).all()


def test_a_large_grid_needs_no_square_matrix():
    low_rank_relaxation(torus(4), True, 1e-4, Budget())  # compiles the kernels
    model = torus(100)
    tracemalloc.start()
    relaxation = low_rank_relaxation(model, True, 1e-4, Budget())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert relaxation.status == "solved" and relaxation.certified
    assert -20_002 <= relaxation.value <= -20_000
    assert peak < 8 * model.n**2 / 8


@pytest.mark.parametrize("kind", ["signs", "knapsack"])
def test_a_factor_that_does_not_fit_is_refused(kind, monkeypatch):
    monkeypatch.setattr(memory, "MEMORY_LIMIT", 10_000)
    with pytest.raises(TooLargeError, match="SPECTRAL"):
        low_rank_relaxation(example(kind), True, 1e-6, Budget())


def test_the_interface_bounds_and_suggests_from_the_factor():
    x, n = cp.Variable(601), 601
    q = QCQP(cp.Problem(cp.Maximize(cp.sum_squares(x - x[np.roll(np.arange(n), 1)]) / 4), [x**2 == 1]))
    bound, exact = q.bound(SDR, tol=1e-4), n * np.cos(np.pi / (2 * n)) ** 2  # of an odd cycle
    assert bound.certified and exact <= bound.value <= exact * (1 + 1e-4)
    q.suggest(SDR)
    assert np.mean(np.sign(x.value) != np.sign(np.roll(x.value, 1))) > 0.95


def test_the_choice_of_solver():
    def chain(n):
        x = cp.Variable(n)
        return model_of(x @ (sp.eye_array(n, k=1) @ x), [x**2 == 1, cp.sum(x) >= 1])

    assert not prefers_low_rank(torus(8), True, 1e-6, Budget())
    assert prefers_low_rank(torus(30), True, 1e-6, Budget())
    assert not prefers_low_rank(chain(800), True, 1e-6, Budget())
    assert prefers_low_rank(chain(800), True, 1e-6, Budget.of(0.5))
    assert prefers_low_rank(chain(8000), True, 1e-6, Budget())


def test_an_unbounded_relaxation_is_not_called_certified():
    """The plain relaxation is unbounded, though the box gives the certifier a finite value."""
    model = Model.from_arrays((-np.eye(2), None, 0), lower=0, upper=1)
    found = low_rank_relaxation(model, False, 1e-5, Budget())
    assert (found.status, found.value, found.certified) == ("unbounded", -np.inf, False)
    assert "tighten" in found.note
