"""The sparse and the looser proof never cross the optimum, and reach closed forms in little memory."""

import itertools
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from qcqp.bounds.proof import attempts, certifier
from qcqp.bounds.proof.attempts import proof_seconds
from qcqp.bounds.proof.certifier import certify
from qcqp.bounds.proof.sparse import elimination_plan, shift_search
from qcqp.bounds.proof.sparse import form as sparse_form
from qcqp.model.domains import Domains
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics, Squares, Terms
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError
from qcqp.suggest.spectral import Spectral
from tests.bounds.proof.test_certifier import corrupted, integer_problem

INF = np.inf


def torus_edges(side):
    nodes = np.arange(side * side).reshape(side, side)
    return np.tile(nodes.ravel(), 2), np.append(np.roll(nodes, 1, 0), np.roll(nodes, 1, 1))


def signs(n, left, right, coef=1.0, **objective):
    """Minimise `coef Σ x[left] x[right]` subject to `x² == 1`."""
    each, ones = np.arange(n), np.ones(n)
    f = Quadratics.build(1, n, Terms(0 * left, left, right, np.full(len(left), coef)), **objective)
    return Model(f, Quadratics.build(n, n, Terms(each, each, each, ones)), ones, ones, Domains.build(n))


def with_row(model, row, lo, hi):
    rows = Quadratics.stack([model.rows, row])
    return replace(model, rows=rows, lo=np.append(model.lo, lo), hi=np.append(model.hi, hi))


@pytest.fixture(params=["expanded", "bordered", "looser"])
def forced(request, monkeypatch):
    for name in ("PREFER_SPARSE", "ALWAYS_SPARSE", "MAX_DENSE"):
        monkeypatch.setattr(attempts, name, -1)
    monkeypatch.setattr(certifier, "MAX_DENSE", -1)
    monkeypatch.setattr(shift_search, "MOST_REFINEMENTS", 3)
    monkeypatch.setattr(shift_search, "PRODUCTS", 10)
    monkeypatch.setattr(elimination_plan, "DENSE_SHARE", 0.7)
    monkeypatch.setattr(sparse_form, "NARROW", 9 if request.param == "expanded" else 0)
    if request.param == "looser":
        monkeypatch.setattr(elimination_plan, "MAX_BYTES", 0)


TRIALS = 12


def test_no_bound_crosses_the_enumerated_optimum(forced):
    rng, certified = np.random.default_rng(0), 0
    for trial in range(TRIALS):
        model, box, optimum = integer_problem(rng, rng.integers(1, 4), trial % 2)
        for slack in (None, 0.1):
            certificate = certify(model, corrupted(rng, rng.random(model.m)), box=box, slack=slack)
            assert certificate.value <= optimum
            certified += certificate.certified
        assert not certify(model, rng.normal(size=model.m), weight=0, box=box).certified
    assert certified > TRIALS


def test_no_bound_crosses_the_optimum_of_squares_on_a_shifted_grid(forced):
    """Integer data, so the optimum is exact; with few variables the proofs often attain it."""
    rng, attained = np.random.default_rng(1), 0
    for _ in range(2 * TRIALS):
        n = int(rng.integers(1, 5))
        lower = rng.integers(-3, 3, n) + rng.choice([0, 1000])
        upper = lower + rng.integers(0, 3, n)
        F = rng.integers(-2, 3, (3, n))
        squares = Squares([0] * 3, rng.integers(-2, 3, 3), F, rng.integers(-2, 3, 3) - F @ lower)
        terms = Terms([0] * 3, *rng.integers(n, size=(2, 3)), rng.integers(-2, 3, 3))
        both = Quadratics.build(1, n, terms, squares, rng.integers(-2, 3, (1, n)))
        row = Quadratics.build(1, n, squares=squares._replace(weight=[1, 1, 0]))
        points = np.array(list(itertools.product(*map(range, lower, upper + 1))), float)
        values, rows = (np.array([f.values(x)[0] for x in points]) for f in (both, row))
        side = rng.choice(rows)
        model = Model(both, row, np.array([-INF]), np.array([side]), Domains.build(n, lower, upper, True))
        value, optimum = certify(model, corrupted(rng, np.zeros(1))).value, values[rows <= side].min()
        assert -INF < value <= optimum
        attained += value > optimum - 1e-4 * (1 + abs(optimum))
    assert attained > TRIALS / 4


@pytest.mark.parametrize("error", [0.0, -0.3, 0.2])
def test_an_odd_torus_reaches_its_closed_form(error):
    side = 71
    model, y = signs(side**2, *torus_edges(side)), 2 * np.cos(np.pi / side)
    value = -y * model.n
    tracemalloc.start()
    certificate = certify(
        model, np.full(model.n, y + min(error, 0)), slack=error * model.n / 1e4 if error > 0 else None
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert not certificate.note
    assert value * (1 + (1e-5 if error > 0 else 1e-7)) <= certificate.value <= value
    assert peak < 2 * model.n**2


def test_a_slack_that_suffices_costs_one_factorisation_and_one_that_does_not_is_exceeded(monkeypatch):
    calls, prove = [], shift_search.factored_minimum
    monkeypatch.setattr(shift_search, "factored_minimum", lambda *a: calls.append(1) or prove(*a))
    model, y = signs(441, *torus_edges(21)), 2 * np.cos(np.pi / 21)
    assert certify(model, np.full(441, y - 1e-5), slack=0.01).value > -441 * y - 0.01
    assert len(calls) == 1
    assert certify(model, np.full(441, y - 0.1), slack=0.01).value == pytest.approx(-441 * y, abs=0.01)
    with pytest.raises(QCQPError, match="slack"):
        certify(model, np.zeros(441), slack=-1.0)


@pytest.mark.parametrize("written", ["affine", "squared"])
def test_a_balanced_cut_reaches_the_second_eigenvalue(written):
    side, n = 70, 4900
    row = Quadratics.build(1, n, linear=np.ones((1, n)))
    if written == "squared":
        row = Quadratics.build(1, n, squares=Squares([0], [1.0], np.ones((1, n)), [0.0]))
    model, y = with_row(signs(n, *torus_edges(side), -1.0), row, 0, 0), 1 + np.cos(2 * np.pi / side)
    certificate = certify(model, np.append(np.full(n, y), written == "squared"))
    assert -n * y * (1 + 1e-6) <= certificate.value <= -n * y and not certificate.note


def test_a_ball_covers_unbounded_variables_and_proves_infeasibility():
    side, n = 71, 71**2
    torus, each, least = signs(n, *torus_edges(side)), np.arange(n), -2 * np.cos(np.pi / side)
    ball = Quadratics.build(1, n, Terms(0 * each, each, each, np.ones(n)))
    model = Model(torus.objective, ball, np.array([-INF]), np.ones(1), torus.declared)
    free = model.box._replace(lower=np.full(n, -INF), upper=np.full(n, INF))
    for box in (free, model.box):
        assert least * (1 + 1e-6) <= certify(model, [1.0], box=box).value <= least
    for level, infeasible in ((1.0001 * least, True), (0.9999 * least, False)):
        capped = with_row(model, torus.objective, -INF, level)
        assert certify(capped, [-least, 1.0], weight=0, box=free).certified == infeasible


def test_a_factor_that_does_not_fit_gives_way_to_the_looser_proof(monkeypatch):
    monkeypatch.setattr(elimination_plan, "MAX_BYTES", 1e5)
    n, (left, right) = 4900, torus_edges(70)
    each = np.arange(n)
    f = Quadratics.build(
        1,
        n,
        Terms(np.zeros(3 * n), np.r_[left, each], np.r_[right, each], np.r_[np.ones(2 * n), np.full(n, 3)]),
        linear=sp.csr_array(np.ones((1, n))),
    )
    model = Model(f, Quadratics.build(0, n), np.zeros(0), np.zeros(0), Domains.build(n))
    certificate = certify(model, [])
    assert certificate.certified and "looser" in certificate.note
    assert -n / 4 * 1.001 <= certificate.value <= -n / 20
    assert 0 < proof_seconds(model, Budget()) < INF


def test_the_spectral_bound_of_a_large_torus_is_certified():
    relaxation = Spectral().relax(signs(71**2, *torus_edges(71)), Budget())
    assert relaxation.certified and not relaxation.note
    assert relaxation.value == pytest.approx(-2 * np.cos(np.pi / 71) * 71**2, rel=1e-6)
