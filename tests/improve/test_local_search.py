"""Annealing with repair chains, against enumeration and planted points."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from qcqp.improve.engines.annealer import Annealer
from qcqp.improve.local_search import LocalSearch
from qcqp.model.best import Best
from qcqp.model.domains import Domains, Gaps
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget

VALUES = {"boolean": [0, 1], "sign": [-1, 1], "integer": [-2, -1, 0, 1, 2], "set": [-0.3, 0.1, 2.5]}


def improved(model, x=None, seed=0):
    x = np.zeros(model.n) if x is None else x
    return LocalSearch().improve(model, x, np.random.default_rng(seed), Budget())


def annealed(model, cycles):
    """The annealer alone, so that no local solve hides what it misses."""
    rng, working = np.random.default_rng(0), model.working
    annealer, best = Annealer(working, rng), Best(working, np.zeros(model.n))
    for _ in range(cycles):
        annealer.begin(rng.standard_normal(model.n), 1.0, rng)
        while not annealer.is_cold:
            annealer.advance(best.offer, Budget())
    return best.point.x * model.scaling.variable


def with_values(model, kinds):
    integer = np.array([kind in ("boolean", "integer") for kind in kinds])
    lower, upper = (np.array([VALUES[kind][end] for kind in kinds]) for end in (0, -1))
    gaps = Gaps.join(*(Gaps.around(np.array([j]), np.array(VALUES[k], float)) for j, k in enumerate(kinds)))
    return replace(model, declared=Domains.build(model.n, lower, upper, integer, gaps))


@pytest.mark.parametrize("domain", [*VALUES, "all"])
@pytest.mark.parametrize("row", ["none", "count", "knapsack", "quadratic range", "quadratic equality"])
def test_reaches_the_enumerated_optimum(domain, row):
    rng = np.random.default_rng([len(domain), len(row)])
    kinds = 2 * [*VALUES] if domain == "all" else [domain] * (12 if len(VALUES[domain]) == 2 else 7)
    n, points = len(kinds), np.array(list(itertools.product(*(VALUES[kind] for kind in kinds))), float)
    P, q = rng.standard_normal((n, n)), rng.standard_normal(n)
    A = rng.integers(-2, 3, (n, n)) * row.startswith("quadratic")
    b = np.ones(n) if row == "count" else rng.integers(1, 9, n)
    values = ((points @ A) * points).sum(axis=1) + points @ b
    planted = rng.choice(values)
    below, above = {"none": (np.inf, np.inf), "knapsack": (np.inf, 0), "quadratic range": (2, 1)}.get(
        row, (0, 0)
    )
    lo, hi = planted - below, planted + above
    model = with_values(Model.from_arrays((P, q, 0), [(A, b, 0)], lo=[lo], hi=[hi]), kinds)
    allowed = points[(values >= lo - 1e-9) & (values <= hi + 1e-9)]
    point = model.assess(improved(model))
    assert point.feasible
    assert point.objective == pytest.approx((((allowed @ P) * allowed).sum(axis=1) + allowed @ q).min())


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_solves_a_quadratic_assignment_in_any_units(unit):
    rng, n = np.random.default_rng(1), 7
    flow, distance = rng.integers(0, 10, (2, n, n))
    sums = np.vstack([np.kron(np.eye(n), np.ones(n)), np.kron(np.ones(n), np.eye(n))])
    rows, zero = [(None, a / unit, -1 / unit) for a in sums], np.zeros(2 * n)
    objective = unit * np.kron(flow, distance), None, 0
    model = Model.from_arrays(objective, rows, lo=zero, hi=zero, lower=0, upper=1, integer=True)
    least = min((flow * distance[np.ix_(p, p)]).sum() for p in itertools.permutations(range(n)))
    assert model.evaluate(improved(model)) == pytest.approx((unit * least, 0), rel=1e-9, abs=0)


def test_finds_a_planted_exact_cover_with_no_objective():
    rng, items = np.random.default_rng(2), 36
    sets = [*rng.permutation(items).reshape(-1, 3), *(rng.choice(items, 3, replace=False) for _ in range(70))]
    A = np.array([np.isin(np.arange(items), members) for members in sets], float).T
    zero, rows = np.zeros(items), [(None, a, -1) for a in A]
    model = Model.from_arrays(
        (None, np.zeros(len(sets)), 0), rows, lo=zero, hi=zero, lower=0, upper=1, integer=True
    )
    assert np.array_equal(A @ improved(model), np.ones(items))


def test_an_epigraph_variable_follows_the_flips():
    rng, n = np.random.default_rng(3), 12
    A, c = rng.standard_normal((6, n)), rng.standard_normal(6)
    rows = [(None, np.append(a, -1), offset) for a, offset in zip(A, c)]
    is_bit = np.arange(n + 1) < n
    lower, upper = np.where(is_bit, 0, -np.inf), np.where(is_bit, 1, np.inf)
    model = Model.from_arrays((None, 1.0 * ~is_bit, 0), rows, lower=lower, upper=upper, integer=is_bit)
    least = (np.array(list(itertools.product([0, 1], repeat=n))) @ A.T + c).max(axis=1).min()
    for x in annealed(model, 4), improved(model):
        assert model.evaluate(x) == pytest.approx((least, 0), abs=1e-6)


def test_continuous_variables_move_along_a_sphere():
    P = np.random.default_rng(4).standard_normal((4, 4))
    model = Model.from_arrays((P, None, 0), [(np.eye(4), None, 0)], lo=[1], hi=[1])
    point = model.assess(improved(model))
    assert point.feasible and point.objective == pytest.approx(np.linalg.eigvalsh(P + P.T)[0] / 2, rel=1e-2)


@pytest.mark.parametrize("integer", [False, True])
def test_an_unbounded_problem_gives_a_finite_feasible_point(integer):
    model = Model.from_arrays((-np.eye(3), None, 0), [(None, [1, -1, 0], 0)], integer=integer)
    point = model.assess(improved(model))
    assert point.feasible and -np.inf < point.objective < -100


def test_fixed_variables_and_a_spent_budget_give_the_projected_start():
    fixed = Model.from_arrays((np.eye(2), None, 0), lower=3, upper=3)
    assert list(improved(fixed)) == [3, 3]
    model = Model.from_arrays((np.eye(2), None, 0), integer=True)
    assert list(
        LocalSearch().improve(model, np.array([4.2, -7]), np.random.default_rng(0), Budget.of(0))
    ) == [4, -7]
