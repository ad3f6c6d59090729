import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from examples import boolean_least_squares
from qcqp import QCQP, Model
from qcqp.improve.engines.flip_annealing import FlipAnnealer, anneal_flips, suits
from qcqp.kernels.flips import NOISE_BITS, REPLICAS, sweep
from qcqp.model.structure.spins import SpinModel
from qcqp.runtime.budget import Budget


def annealed(model, time_limit=None):
    assert suits(model)
    return anneal_flips(model, np.zeros(model.n), np.random.default_rng(0), Budget.of(time_limit))


def binary(P, q):
    return Model.from_arrays((P, q, 0), lower=0, upper=1, integer=True)


@pytest.mark.parametrize("seed", range(8))
def test_any_two_values_in_any_units_match_enumeration(seed):
    rng, n = np.random.default_rng(seed), 9
    unit = 10.0 ** rng.integers(-4, 5, n)
    low, high = unit * rng.uniform(-2, 0, n), unit * rng.uniform(0.5, 2, n)
    P = rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.5) / np.outer(unit, unit)
    q, A = rng.normal(size=n) / unit, rng.normal(size=(3, n)) / unit
    x = cp.Variable(n)
    objective = 10.0 ** (3 * seed - 12) * (x @ (P @ x) + q @ x + cp.sum_squares(A @ x - 1))
    constraints = [cp.multiply(x - low, x - high)[1:] == 0, x[0] == high[0]]
    model = QCQP(cp.Problem((cp.Maximize if seed % 2 else cp.Minimize)(objective), constraints)).model
    points = [np.array([high[0], *rest]) for rest in itertools.product(*zip(low[1:], high[1:]))]
    best = (max if seed % 2 else min)(points, key=lambda p: p @ P @ p + q @ p + np.sum((A @ p - 1) ** 2))
    np.testing.assert_allclose(annealed(model), best, rtol=1e-9)


def test_boolean_least_squares():
    model = QCQP(boolean_least_squares.build()).model
    assert model.evaluate(annealed(model)) == pytest.approx((920.078, 0), abs=1e-3)


def test_linear_terms_of_very_different_sizes():
    P = np.zeros((5, 5))
    P[0, 1] = P[1, 2] = 3
    assert annealed(binary(P, [-2, -1, -1e15, -1e-15, 1e-15])).tolist() == [1, 0, 1, 1, 0]
    assert annealed(binary(None, [1.0, -1.0])).tolist() == [0, 1]


def test_no_objective_or_no_time_gives_a_feasible_point():
    for model, time_limit in (binary(np.zeros((3, 3)), None), None), (binary(np.ones((3, 3)), None), 0):
        assert model.assess(annealed(model, time_limit)).feasible


def test_what_does_not_suit():
    x, long = cp.Variable(3, boolean=True), cp.Variable(5000, boolean=True)
    assert not suits(QCQP(cp.Problem(cp.Minimize(x[0] * x[1]), [cp.sum(x) == 1])).model)
    assert not suits(QCQP(cp.Problem(cp.Minimize(cp.square(cp.sum(long) - 7)))).model)
    assert not suits(Model.from_arrays((-np.eye(2), None, 0), lower=0, upper=[1, 2], integer=True))
    assert not suits(Model.from_arrays((-np.eye(2), None, 0), lower=0, upper=1, integer=[True, False]))


def test_adopting_a_point_keeps_the_better_half_of_each():
    pair = np.array([[1.0, -3.0], [0.0, 1.0]])  # both up is best, and both down is a local minimum
    annealer = FlipAnnealer(
        binary(sp.block_diag([pair, pair]), None), np.array([1.0, 1, 0, 0]), np.random.default_rng(0)
    )
    annealer.adopt(np.array([0.0, 0, 1, 1]))
    assert annealer.point.tolist() == [1, 1, 1, 1]


def test_sweeps_sample_the_boltzmann_distribution():
    rng = np.random.default_rng(0)
    model = binary(rng.normal(size=(3, 3)), rng.normal(size=3))
    spins = SpinModel.of(model)
    states = np.array(list(itertools.product([0, 1], repeat=3)), np.int8)
    energy = np.array([model.evaluate(spins.point(up))[0] for up in states])
    temperature = spins.flip_costs(states[0])[2] / (energy[1] - energy[0])  # 1, in the objective's units
    words, counts = np.zeros(3, np.uint32), np.zeros(8)
    for seed in range(500):
        noise = rng.standard_exponential(2**NOISE_BITS + REPLICAS, np.float32)
        sweep(spins.couplings, words, np.full(20, temperature), noise, seed)
        counts += np.bincount([4, 2, 1] @ (words[:, None] >> np.arange(REPLICAS) & 1), minlength=8)
    np.testing.assert_allclose(counts / counts.sum(), np.exp(-energy) / np.exp(-energy).sum(), atol=0.015)


def test_every_cycle_does_work_even_with_no_time_left(monkeypatch):
    """A cycle that did nothing would loop for ever inside one slice, where no budget can end it."""
    model = QCQP(boolean_least_squares.build()).model
    annealer, moves = FlipAnnealer(model, np.ones(model.n), np.random.default_rng(0)), []

    def nothing_affordable():
        moves.append(annealer.moves)
        assert len(moves) < 3 or moves[-1] > moves[-3]
        return 0.0

    monkeypatch.setattr(annealer, "_affordable_sweeps", nothing_affordable)
    for _ in range(300):
        annealer.advance(0.0)
    assert len(moves) > 6
