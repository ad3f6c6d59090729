import itertools
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest

import qcqp
from qcqp.bounds.sdr.choice import whole_matrix_relaxation
from qcqp.bounds.sdr.full import relaxation as cut_rounds
from qcqp.bounds.sdr.full import rounds as sdr_rounds
from qcqp.bounds.sdr.full.lattice import objective_lattice
from qcqp.bounds.sdr.full.relaxation import fully_tightened_relaxation
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import TooLargeError


def full(model, time_limit=None, solver=None):
    return fully_tightened_relaxation(model, 1e-6, solver, Budget.of(time_limit))


def auto(model):
    return whole_matrix_relaxation(model, True, 1e-6, Budget())


def five_cycle(weight=1.0):
    x = cp.Variable(5)
    cut = sum(weight * (1 - x[i] * x[(i + 1) % 5]) / 2 for i in range(5))
    return qcqp.QCQP(cp.Problem(cp.Maximize(cut), [cp.square(x) == 1])).model


def integer_problem(seed):
    """Small integers, the last only in a linear row, with rows at odd scales; and the minimum."""
    rng = np.random.default_rng(seed)
    n, upper = 7, rng.integers(1, 3, 7)
    points = np.array(list(itertools.product(*map(range, upper + 1))), float)
    P, Q = rng.normal(size=(2, n, n)) * np.outer(*[np.arange(n) < n - 1] * 2)
    q, a = rng.normal(size=(2, n)) * [[2], [10.0 ** rng.uniform(-4, 4)]]
    curved, size = np.einsum("ki,ij,kj->k", points, Q, points), 10.0 ** rng.uniform(-4, 4)
    hi = [np.quantile(values, 0.4) + 1e-3 * values.std() for values in (points @ a, curved)]
    feasible = (
        (points @ a <= hi[0]) & (curved <= hi[1]) & ((points[:, :4].sum(axis=1) == 2) | (seed % 2 == 0))
    )
    rows = [(None, a, 0), (Q, None, 0), (None, (np.arange(n) < 4) * 1.0, 0)]
    lo, hi = [-np.inf, -np.inf, 2 if seed % 2 else 0], [*hi, 2 if seed % 2 else 9]
    model = Model.from_arrays((size * P, size * q, 0), rows, lo=lo, hi=hi, lower=0, upper=upper, integer=True)
    values = size * (np.einsum("ki,ij,kj->k", points, P, points) + points @ q)
    return model, values[feasible].min(initial=np.inf)


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
def test_cuts_close_the_gap_of_the_five_cycle(solver):
    model = five_cycle(np.pi)
    assert -auto(model).value / np.pi == pytest.approx(4.5225425, rel=1e-5)
    bound = full(model, solver=solver)
    assert bound.certified and 4 <= -bound.value / np.pi < 4 + 1e-4


def test_a_bound_on_integer_values_is_an_integer():
    assert full(five_cycle()).value == -4.0


@pytest.mark.parametrize("round_share", [1.0, 0.0], ids=["interior point", "first order"])
def test_full_lies_between_auto_and_the_optimum_and_narrows_the_gap(round_share, monkeypatch):
    monkeypatch.setattr(sdr_rounds, "ROUND_SHARE", round_share)
    for seed in (2, 3):
        model, optimum = integer_problem(seed)
        loose, tight = auto(model), full(model)
        assert tight.certified and loose.value <= tight.value <= optimum + 1e-12 * abs(optimum)
        assert tight.value == optimum or optimum - tight.value < 0.8 * (optimum - loose.value)


@pytest.mark.parametrize("time_limit", [1e-4, 0.01, 0.03, 0.1])
def test_an_interrupted_bound_is_certified_and_valid(time_limit):
    for seed in range(5, 8):
        model, optimum = integer_problem(seed)
        bound = full(model, time_limit)
        assert bound.certified and bound.value <= optimum + 1e-12 * abs(optimum)
        assert np.isfinite(bound.draw(np.random.default_rng(0))).all()


def test_the_linear_relaxation_serves_where_the_matrix_is_too_large(monkeypatch):
    monkeypatch.setattr(cut_rounds, "FEWEST_ITERATIONS", np.inf)
    P = np.kron(np.eye(6), [[0, 1.0], [0, 0]])
    model = Model.from_arrays((P, None, 0), [(None, np.ones(12), -11)], lo=[0], lower=0, upper=1)
    assert auto(model).value < 4.99
    assert full(model).value == pytest.approx(5, abs=1e-5)


def test_cuts_prove_infeasibility():
    rows = [(np.ones((3, 3)), -3 * np.ones(3), 2.2)]  # the sum is within 0.23 of 1.5
    model = Model.from_arrays((None, np.ones(3), 0), rows, lower=0, upper=1, integer=True)
    assert auto(model).status == "solved"
    assert (full(model).status, full(model).value) == ("infeasible", np.inf)


def test_a_product_of_bounds_stops_a_ray_and_a_true_ray_remains():
    P = np.array([[1.0, 3], [3, 1]])
    model = Model.from_arrays((P, -2 * np.ones(2), 0), lower=0)
    assert auto(model).status == "unbounded"
    assert full(model).value == pytest.approx(-1, abs=1e-4)
    assert full(Model.from_arrays((-P, None, 0), lower=0)).status == "unbounded"


def test_tangents_give_a_norm_its_convex_value():
    x, t, z = cp.Variable(2, bounds=[-9, 9]), cp.Variable(bounds=[0, 20]), cp.Variable(boolean=True)
    rows = [cp.norm(x - np.array([3.0, 4.0])) <= t, 3 * x[0] + 4 * x[1] <= z]
    model = qcqp.QCQP(cp.Problem(cp.Minimize(t + z), rows)).model
    assert auto(model).value < 4
    assert 5 - 1e-3 < full(model).value <= 5


@pytest.mark.parametrize("unit", [1.0, 0.25, 0.1, 3e-3, 6.0])
def test_rounding_up_reaches_the_next_value_and_never_passes_one(unit):
    rng = np.random.default_rng(1)
    P, q = rng.integers(-4, 5, (3, 3)) * unit, rng.integers(-4, 5, 3) * unit
    model = Model.from_arrays((P, q, 0.3), lower=[0, -1, -2], upper=[1, 0, 2], integer=True)
    lattice, (P, q, r) = objective_lattice(model), model.objective_form()
    for x in itertools.product([0, 1], [-1, 0], range(-2, 3)):
        terms = [*(P.toarray() * np.outer(x, x)).ravel(), *(q * x), r]
        value = sum(map(Fraction, terms))
        for below in (1e-15, 1e-9, 0.9 * unit):
            assert (
                value - 1e-9 * Fraction(unit) - 1e-9
                < lattice.rounded_up(float(value) - below)
                <= value + 1e-15
            )


def test_a_continuous_variable_or_an_irrational_ratio_leaves_no_lattice():
    assert (
        objective_lattice(Model.from_arrays((None, [1, 1], 0), lower=0, upper=1, integer=[True, False]))
        is None
    )
    assert objective_lattice(Model.from_arrays((None, [1, np.pi], 0), lower=0, upper=1, integer=True)) is None


def test_a_bound_without_rounds_says_so_and_is_not_recalled_for_a_longer_call(monkeypatch):
    q = qcqp.QCQP(five_cycle(np.pi))
    with monkeypatch.context() as patch:
        patch.setattr(cut_rounds, "FEWEST_ITERATIONS", np.inf)
        short = q.bound(qcqp.SDR, "full", time_limit=30)
    assert short.certified and short.status == "stopped" and "time_limit" in short.note
    longer = q.bound(qcqp.SDR, "full", time_limit=60)
    assert (longer.status, longer.note) == ("solved", "")
    assert longer.value == pytest.approx(4 * np.pi, rel=1e-4)


def test_rounds_that_do_not_fit_in_memory_are_reported(monkeypatch):
    def refuse(*_):
        raise TooLargeError("It needs 9 GB.")

    monkeypatch.setattr(cut_rounds, "Rounds", refuse)
    bound = full(five_cycle(np.pi))
    assert bound.certified and bound.status == "stopped" and "It needs 9 GB." in bound.note


def test_a_solver_that_fails_in_every_round_is_reported_once():
    with pytest.warns(match="HIGHS failed") as caught:
        bound = qcqp.QCQP(five_cycle()).bound(qcqp.SDR, tighten="full", solver="HIGHS")
    assert len(caught) == 1 and bound.certified and bound.value == pytest.approx(4)
