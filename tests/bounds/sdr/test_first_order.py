import itertools
from dataclasses import replace

import numpy as np
import pytest

from qcqp.bounds.lifted.tightening import Added, tightened
from qcqp.bounds.sdr import choice
from qcqp.bounds.sdr.choice import whole_matrix_relaxation
from qcqp.bounds.sdr.first_order import GrowingSdr
from qcqp.bounds.sdr.interior_point import Solves
from qcqp.bounds.sdr.reading import prove
from qcqp.bounds.sdr.sparse_lifting import SparseLifting
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics, Terms
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import TooLargeError
from qcqp.subproblems.packed_cone import PackedCone
from tests.cases.random_models import random_functions

UNLIMITED = Budget()


def binary_model(seed, n=10, chosen=None):
    rng = np.random.default_rng(seed)
    objective = rng.standard_normal((n, n)), rng.standard_normal(n), 0.0
    if chosen is None:
        return Model.from_arrays(objective, lower=0, upper=1, integer=True)
    row = None, np.ones(n), -chosen
    return Model.from_arrays(objective, [row], lo=[0], hi=[0], lower=0, upper=1, integer=True)


def mixed_model(seed, n=7):
    """A range, an affine equality and inequalities, in boxes of many sizes. Two variables are only linear."""
    rng = np.random.default_rng(seed)
    size, curved = 10.0 ** rng.integers(-2, 3, n), np.arange(n) >= 2
    x = size * rng.random(n)

    def function(curvature):
        P = curvature * rng.standard_normal((n, n)) * np.outer(curved / size, curved / size)
        q = rng.standard_normal(n) / size
        return P, q, -(x @ P @ x + q @ x)

    rows = [function(curvature) for curvature in (1, 0, 1, 0)]
    sides = {"lo": [-0.1, 0, -np.inf, -0.2], "hi": [0.1, 0, 0.1, np.inf]}
    return Model.from_arrays(function(1), rows, lower=-0.1 * size, upper=size, **sides)


def minimum(scaled):
    ends = zip(scaled.declared.lower, scaled.declared.upper)
    verdicts = (scaled.assess(np.array(x)) for x in itertools.product(*ends))
    return min(verdict.objective for verdict in verdicts if verdict.feasible)


def nonnegative_products(n):
    left, right = np.triu_indices(n, 1)
    count = len(left)
    rows = Quadratics.build(count, n, Terms(np.arange(count), left, right, np.ones(count)))
    return Added(rows, np.zeros(count), np.full(count, np.inf))


def interior_point_value(problem):
    return Solves(problem, 1e-8, None, UNLIMITED).first().solved.estimate


def bound(growing, tol=1e-6, max_iterations=None):
    return prove(growing.problem, growing.solve(tol, UNLIMITED, max_iterations), UNLIMITED).value


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("build", [binary_model, lambda seed: binary_model(seed, chosen=4), mixed_model])
def test_the_bound_is_the_interior_point_value(build, seed):
    problem = tightened(build(seed).scaled, True)
    assert bound(GrowingSdr(problem)) == pytest.approx(interior_point_value(problem), rel=1e-5)


@pytest.mark.parametrize("chosen", [None, 3])
def test_cuts_come_and_go(chosen):
    growing = GrowingSdr(tightened(binary_model(0, chosen=chosen).scaled, True))
    own, plain = growing.problem.model.m, bound(growing)
    growing.add(nonnegative_products(10))
    assert (growing.problem.cut_count, growing.problem.model.m) == (45, own + 45)
    tight = bound(growing)
    assert tight > plain + 1e-3 * abs(plain)
    assert tight == pytest.approx(interior_point_value(growing.problem), rel=1e-5)

    growing.drop(growing.solve(1e-6, UNLIMITED).y[own:] == 0)
    assert 0 < growing.problem.cut_count < 45
    assert bound(growing) == pytest.approx(tight, rel=1e-5)
    growing.drop(np.ones(growing.problem.cut_count, bool))
    assert bound(growing) == pytest.approx(plain, rel=1e-5)


def test_a_warm_start_takes_fewer_iterations():
    warm = GrowingSdr(tightened(binary_model(0, n=30).scaled, True))
    rows, lo, hi = nonnegative_products(30)
    warm.add(Added(rows.take(np.arange(425)), lo[:425], hi[:425]))
    bound(warm)
    before = warm.iterations
    warm.add(Added(rows.take(np.arange(425, 435)), lo[425:], hi[425:]))
    cold = GrowingSdr(warm.problem)
    assert bound(warm, 1e-4) == pytest.approx(bound(cold, 1e-4), rel=2e-4)
    assert warm.iterations - before < cold.iterations


@pytest.mark.parametrize("seed", range(2))
def test_every_interruption_gives_a_valid_bound(seed):
    scaled = binary_model(seed, n=8, chosen=3 if seed % 2 else None).scaled
    growing, least = GrowingSdr(tightened(scaled, True)), minimum(scaled)
    growing.add(nonnegative_products(8))
    for iterations in (1, 1, 5, 13, 30):
        before = growing.iterations
        assert -np.inf < bound(growing, 1e-12, iterations) <= least
        assert growing.iterations - before <= iterations


def test_no_time_means_one_iteration():
    growing = GrowingSdr(tightened(binary_model(0).scaled, True))
    assert growing.solve(1e-6, Budget(0.0)).outcome == "out of time"
    assert growing.iterations == 1


def test_infeasibility_is_proved():
    """No three signs have products that sum to less than -1.5, even in the relaxation."""
    row = np.triu(np.ones((3, 3)), 1), None, 1.7
    model = Model.from_arrays((None, np.ones(3), 0.0), [row], lower=-1, upper=1)
    growing = GrowingSdr(tightened(model.scaled, True))
    solved = growing.solve(1e-6, UNLIMITED)
    assert not model.scaled.box.infeasible
    assert solved.outcome == "infeasible"
    assert prove(growing.problem, solved, UNLIMITED).value == np.inf


def test_an_unbounded_relaxation_is_recognised():
    model = Model.from_arrays((np.diag([-1.0, 1.0]), None, 0.0), [(np.diag([0.0, 1.0]), None, -1.0)])
    assert GrowingSdr(tightened(model.scaled, True)).solve(1e-6, UNLIMITED).outcome == "unbounded"


def test_a_linear_variable_that_runs_away_is_not_a_solution():
    objective = np.diag([1.0, 0.0]), np.array([0.0, 1.0]), 0.0
    model = Model.from_arrays(objective, lower=[-1, -np.inf], upper=1)
    assert GrowingSdr(tightened(model.scaled, True)).solve(1e-6, UNLIMITED).outcome == "unbounded"


def test_cuts_may_multiply_variables_that_the_model_does_not():
    """Of three binaries that exclude each other in pairs one can be 1. The linear relaxation says 1.5."""
    rows = [(None, 1 - np.eye(3)[j], -1.0) for j in range(3)]
    scaled = Model.from_arrays((None, -np.ones(3), 0.0), rows, lower=0, upper=1, integer=True).scaled
    problem = tightened(scaled, True)
    terms = Terms(np.arange(6), [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2], np.ones(6))
    cuts = Added(Quadratics.build(6, 3, terms, linear=-np.eye(6, 3)), np.zeros(6), np.zeros(6))
    narrow, wide = GrowingSdr(problem), GrowingSdr(replace(problem, lifted=np.ones(3, bool)))
    with pytest.raises(ValueError, match="not lifted"):
        narrow.add(cuts)
    wide.add(cuts)
    assert bound(narrow) == pytest.approx(1.5 * minimum(scaled), rel=1e-5)
    assert bound(wide) == pytest.approx(minimum(scaled), rel=1e-5)


def test_linearised_functions_agree_at_points():
    rng, n = np.random.default_rng(0), 6
    functions = random_functions(rng, 5, n)[0]
    lifting = SparseLifting(np.ones(n, bool), rng.standard_normal(n), 1 + rng.random(n), np.ones(n))
    (A, constant), w = lifting.linearised(functions), np.append(1.0, rng.standard_normal(n))
    assert len(functions.offsets)
    values = A @ PackedCone(n + 1, None).pack(np.outer(w, w)) + constant
    assert values == pytest.approx(functions.values(lifting.centre + lifting.unit * w[1:]))


def test_the_plain_relaxation_turns_to_it_for_many_rows(monkeypatch):
    model = binary_model(2, n=16, chosen=5)
    rows, lo, hi = nonnegative_products(16)
    sides = {"lo": np.append(model.lo, lo), "hi": np.append(model.hi, hi)}
    model = replace(model, rows=Quadratics.stack([model.rows, rows]), **sides)
    expected = whole_matrix_relaxation(model, True, 1e-6, UNLIMITED)
    monkeypatch.setattr(choice, "LONGEST_WAIT", 0.0)
    monkeypatch.delattr(choice, "interior_point_relaxation")
    found = whole_matrix_relaxation(model, True, 1e-6, UNLIMITED)
    assert (found.status, found.certified) == ("solved", True)
    assert found.value == pytest.approx(expected.value, rel=1e-5)


def test_too_large_a_matrix_is_refused():
    n = 20_000
    terms = Terms(np.zeros(n), np.arange(n), np.arange(n), np.ones(n))
    model = replace(Model.from_arrays((None, np.ones(n), 0.0)), objective=Quadratics.build(1, n, terms))
    with pytest.raises(TooLargeError, match="first-order"):
        GrowingSdr(tightened(model.scaled, True))
