import numpy as np
import pytest
import scipy.sparse as sp

from qcqp.kernels.compiler import uncounted_kernel
from qcqp.kernels.moves import move
from qcqp.model.domains import Domains
from qcqp.model.model import Model
from qcqp.model.moves import MoveState
from qcqp.model.quadratics import Quadratics, Squares, Terms


@uncounted_kernel
def apply_moves(layout, state, variables, targets):
    for k in range(len(variables)):
        move(layout, state, variables[k], targets[k])


def random_model(rng, n=12, m=7):
    """Terms everywhere. Even functions have a wide square, and odd ones narrow squares."""
    terms = Terms(rng.integers(m + 1, size=30), *rng.integers(n - 1, size=(2, 30)), rng.standard_normal(30))
    owner = np.concatenate([np.arange(0, m + 1, 2), np.tile(np.arange(1, m + 1, 2), 3), [m] * (m % 2 == 0)])
    factors = rng.standard_normal((len(owner), n))
    factors *= rng.random(factors.shape) < np.where(owner % 2, 0.15, 0.9)[:, None]
    squares = Squares(owner, rng.standard_normal(len(owner)), factors, rng.standard_normal(len(owner)))
    linear = sp.csr_array(rng.standard_normal((m + 1, n)) * (rng.random((m + 1, n)) < 0.3))
    f = Quadratics.build(m + 1, n, terms, squares, linear, rng.standard_normal(m + 1))
    return Model(f.take([m]), f.take(np.arange(m)), np.full(m, -3.0), np.full(m, 2.0), Domains.build(n))


@pytest.mark.parametrize("m", [0, 6, 7])
@pytest.mark.parametrize("seed", range(3))
def test_state_follows_many_moves(seed, m):
    rng = np.random.default_rng(seed)
    model = random_model(rng, m=m)
    state = MoveState(model, rng.standard_normal(model.n), rng)
    layout, arrays = state.layout, state.arrays
    assert len(layout.factor_coef) > 0
    for _ in range(5):
        apply_moves(layout, arrays, rng.integers(model.n, size=2000), rng.standard_normal(2000))
        np.testing.assert_allclose(arrays.value, model.functions.values(state.x), atol=1e-9)
        assert sorted(state.violated) == np.flatnonzero(model.violations(state.x)).tolist()

    # Each slot's parabola passes through the function's values one step either way.
    for j, step in enumerate(np.eye(model.n)):
        up, here, down = (model.functions.values(state.x + t * step) for t in (1, 0, -1))
        for slot in [j, *range(*layout.column_ptr[j : j + 2])]:
            i, squares = layout.slot_row[slot], slice(*layout.factor_ptr[slot : slot + 2])
            factored = layout.factor_pull[squares] @ arrays.inner[layout.factor_square[squares]]
            assert arrays.sparse_slope[slot] + factored == pytest.approx((up - down)[i] / 2, abs=1e-9)
            assert layout.curvature[slot] == pytest.approx((up + down - 2 * here)[i] / 2, abs=1e-9)


@pytest.mark.parametrize(("count", "n", "expanded"), [(80, 50, True), (2, 1000, False)])
def test_squares_are_expanded_only_where_that_is_small(count, n, expanded):
    rng = np.random.default_rng(0)
    squares = Squares(np.zeros(count), np.ones(count), rng.standard_normal((count, n)), np.zeros(count))
    objective = Quadratics.build(1, n, squares=squares)
    model = Model(objective, Quadratics.build(0, n), np.zeros(0), np.zeros(0), Domains.build(n))
    layout = MoveState(model, np.zeros(n), rng).layout
    assert (len(layout.link_coef), len(layout.factor_coef)) == ((n * n, 0) if expanded else (0, count * n))


@pytest.mark.parametrize(("fill", "width"), [(0.02, 0), (0.9, 40)])
def test_slopes_follow_moves_whether_the_objective_is_stored_densely_or_not(fill, width):
    rng, n = np.random.default_rng(0), 40
    P, A = rng.standard_normal((2, n, n)) * (rng.random((2, n, n)) < fill)
    state = MoveState(Model.from_arrays((P, None, 0), [(A, None, 0)]), np.zeros(n), rng)
    assert state.layout.dense_links.shape == (n, width)
    apply_moves(state.layout, state.arrays, rng.integers(n, size=500), rng.standard_normal(500))
    x = state.x
    np.testing.assert_allclose(state.arrays.sparse_slope[:n], (P + P.T) @ x, atol=1e-9)
    np.testing.assert_allclose(state.arrays.value, [x @ A @ x, x @ P @ x], atol=1e-9)
