import itertools

import cvxpy as cp
import numpy as np
import pytest

from qcqp import QCQP
from qcqp.model.milp.bilinear import bilinear_form
from qcqp.model.milp.covers import find_cover, opposite_cover
from qcqp.model.milp.envelopes import envelope_program
from qcqp.model.milp.implications import find_implications
from qcqp.runtime.budget import Budget
from qcqp.subproblems.backends.milp import solve_milp
from tests.cases.bilinear import integer_products, optimum_by_scip, pooling


@pytest.mark.parametrize("seed", range(5))
def test_a_cover_covers_and_needs_every_member(seed):
    rng = np.random.default_rng(seed)
    left, right = rng.integers(30, size=(2, 50))
    first = find_cover(left, right, rng.uniform(1, 2, 30))
    for cover in (first, opposite_cover(left, right, first)):
        assert (cover[left] | cover[right]).all()
        for j in np.flatnonzero(cover):
            fewer = cover & (np.arange(30) != j)
            assert not (fewer[left] | fewer[right]).all()


def test_two_sided_products_give_the_small_side_and_then_the_other():
    left, right = np.array(list(itertools.product(range(2), range(2, 7)))).T
    cover = find_cover(left, right, np.ones(7))
    assert np.flatnonzero(cover).tolist() == [0, 1]
    assert np.array_equal(opposite_cover(left, right, cover), ~cover)


def test_digits_and_multiplied_out_squares_keep_every_value():
    rng = np.random.default_rng(0)
    k, s, y = cp.Variable(2, integer=True), cp.Variable(2), cp.Variable(2)
    objective = cp.sum_squares(rng.normal(size=(3, 6)) @ cp.hstack([k, s, y]) - 1)
    rows = [k >= -3, k <= 6, cp.square(s) == 1, k[0] * y[0] + s[0] * k[1] + y[0] * y[1] <= 50]
    working = QCQP(cp.Problem(cp.Minimize(objective), rows)).model.working
    form = bilinear_form(working)
    assert form.n == 6 + 2 * 4 + 2
    for _ in range(20):
        x = working.domains.project(3 * rng.normal(size=6))
        values = form.functions.values(form.extended(x))
        assert np.r_[values[: working.m], values[-1]] == pytest.approx(working.functions.values(x))
        assert values[working.m : -1] == pytest.approx(form.lo[working.m :])


def relaxed_optimum(model, switched=True):
    form = bilinear_form(model.working)
    implications = find_implications(form)
    if not switched:
        implications = implications._make(column[:0] for column in implications)
    program = envelope_program(form, implications, form.box, form.box.lower, np.ones(len(form.left), bool))
    answer = solve_milp(*program.pruned(), Budget(), gap=0)
    return (answer.objective + form.functions.constant[-1]) * model.scaling.objective


@pytest.mark.parametrize("seed", range(2))
def test_products_with_an_integer_factor_are_exact(seed):
    model = integer_products(seed, continuous=2)
    assert relaxed_optimum(model) == pytest.approx(optimum_by_scip(model), rel=1e-4)


def test_valves_tighten_the_relaxation_and_leave_it_valid():
    models = [pooling(seed, valves=True, sinks=2) for seed in range(3)]
    plain = np.array([relaxed_optimum(model, switched=False) for model in models])
    tight = np.array([relaxed_optimum(model) for model in models])
    assert (tight <= np.array([optimum_by_scip(model) for model in models]) + 1e-3).all()
    assert (plain <= tight + 1e-6).all() and (plain < tight - 0.1).any()
