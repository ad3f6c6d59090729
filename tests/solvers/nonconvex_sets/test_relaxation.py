"""Bounds and statuses do not depend on the data's units, a big M, or the solver's accuracy."""

import warnings
from contextlib import suppress
from functools import cache
from itertools import product

import cvxpy as cp
import numpy as np
import pytest

from qcqp import QCQPError
from qcqp.sets import (
    Annulus,
    Boolean,
    Card,
    Choose,
    Cycle,
    Finite,
    Orthogonal,
    Product,
    Rank,
    SingularValues,
    Union,
)
from qcqp.solvers.nonconvex_sets.judge import Judge
from qcqp.solvers.nonconvex_sets.problem import SetProblem

rng = np.random.default_rng(0)
A, b = rng.standard_normal((8, 5)), rng.standard_normal(8)

LOSSES = {
    "absolute": lambda r, unit: cp.norm1(r),
    "squares": lambda r, unit: cp.sum_squares(r) / unit,
    "nuclear": lambda r, unit: cp.normNuc(cp.reshape(r, (4, 2), order="F")),
    "soft maximum": lambda r, unit: unit * cp.log_sum_exp(cp.hstack([r, -r]) / unit),
}


@cache
def plain_value(loss, limit):
    y = cp.Variable(5)
    rows = [cp.abs(y) <= limit, cp.norm1(y) <= 2 * limit]
    return cp.Problem(cp.Minimize(LOSSES[loss](A @ y - b, 1)), rows).solve(cp.CLARABEL)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(("unit", "M"), [(1e-8, 100), (1e-8, 0.1), (1e8, 100), (1e8, 0.1), (1, 1e8)])
def test_the_relaxation_scales_with_the_data(loss, unit, M):
    x = Card(5, 2, M * unit)
    scaled = cp.Problem(cp.Minimize(LOSSES[loss](A @ x - unit * b, unit)))
    assert scaled.solve(method="relax") / unit == pytest.approx(plain_value(loss, min(M, 100)), rel=1e-6)


def test_tiny_data_close_no_gap():
    x = Boolean(5)
    problem = cp.Problem(cp.Minimize(cp.norm1(1e-8 * A @ x - 1e-8 * b)))
    best = min(np.abs(A @ z - b).sum() for z in product([0, 1], repeat=5))
    assert problem.solve(method="relax") < 0.999e-8 * best
    problem.solve(method="relax-round-polish")
    assert problem.status == "optimal_inaccurate"


def test_a_tiny_infeasible_relaxation_is_found_out():
    x = Card(2, 1, 1e-9)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [cp.sum(x) >= 3e-9])
    with pytest.warns(Warning, match="infeasible"):
        assert problem.solve(method="relax") == -np.inf


@pytest.mark.parametrize("solver", [None, "SCS", "OSQP"])
def test_an_inexact_solver_gives_no_bound_past_the_optimum(solver):
    for seed in range(3):
        costs = 1 + 1e-4 * np.random.default_rng(seed).random(6)
        x = Choose(6, 2)
        problem, best = cp.Problem(cp.Minimize(costs @ x)), np.sort(costs)[:2].sum()
        assert best - 1e-5 <= problem.solve(method="relax", solver=solver) <= best
        objective, _ = problem.solve(method="relax-round-polish", solver=solver)
        assert problem.solver_stats.extra_stats.bound <= best
        assert problem.status != "optimal" or objective <= best * (1 + 1e-6)


def test_a_first_order_solve_of_a_large_cone_is_a_true_bound():
    C, X = np.random.default_rng(0).standard_normal((20, 14)), Orthogonal(20, 14)
    best = np.linalg.norm(C, "nuc")
    assert best <= cp.Problem(cp.Maximize(cp.vdot(C, X))).solve(method="relax") <= best * (1 + 1e-5)


def test_one_array_of_very_different_units_keeps_its_bound_and_its_point():
    unit = 2.0**28
    x = Product(Finite(1, [0.5 * unit, 2 * unit]), SingularValues(3, 1, 2.0))
    problem = cp.Problem(cp.Minimize(2**29 * cp.sum_squares(np.array([-3 / unit, 1, -2, -1]) @ x)))
    assert problem.solve(method="relax") == 0 and problem.objective.value < 1


def test_a_variable_with_a_tiny_unit_excuses_no_miss():
    unit = 2.0**-28
    on, t = Boolean(2), Annulus(1, 0, 2 * unit)
    row = cp.max(cp.hstack([4 * on[0] + 3 * on[1] + 1, 3 / unit * t])) <= 1
    problem = cp.Problem(cp.Minimize(cp.sum_squares(3 * on[0] + 2 * on[1] + 2 / unit * t - 3)), [row])
    assert problem.solve(method="nc-admm", seed=0, restarts=1, max_iter=3)[1] < 1e-6
    assert problem.solver_stats.extra_stats.bound == pytest.approx(49 / 9)


@pytest.mark.parametrize(
    ("build", "options", "way_out"),
    [
        (lambda: Cycle(140), {"method": "relax", "solver": "CLARABEL"}, "leave out solver=.*nc-admm"),
        (lambda: Cycle(1200), {"method": "relax-round-polish"}, "nc-admm"),
        (lambda: Orthogonal(3000, 2), {"method": "nc-admm"}, "smaller sets.$"),
        (lambda: Union(Rank(1800, 2, 1, 1), SingularValues(1800, 2, 2)), {"method": "relax"}, "smaller"),
    ],
)
def test_cones_too_large_for_memory_are_refused(build, options, way_out):
    with pytest.raises(QCQPError, match=f"GB.*{way_out}"):
        cp.Problem(cp.Minimize(cp.sum(build()))).solve(**options)


@pytest.mark.parametrize("k", range(4))
@pytest.mark.parametrize("M", [None, 1.0])
@pytest.mark.parametrize("symmetric", [False, True])
def test_the_cones_of_a_rank_are_foretold(k, M, symmetric):
    X = Rank(3, 3, k, M, symmetric)
    compiled = SetProblem(cp.Problem(cp.Minimize(X[0, 0]))).compiled
    assert list(compiled.full_relaxation().cones.semidefinite) == X._cone_orders(light=False)


def test_bounded_variables_are_never_unbounded():
    X, t = Orthogonal(1, 2), cp.Variable(1, bounds=[-2e-8, 2e-8])
    terms = np.array([[-3, -3, -3e8], [-3, 0, 1e8], [-2, -2, 0]]) @ cp.hstack([X[0], t]) + [-3, 2, -1]
    problem = cp.Problem(cp.Minimize(1000 * (cp.max(1e9 * terms) / 1e9 - 4)))
    with suppress(QCQPError):
        assert -np.inf < problem.solve(method="relax") <= -5000
    assert problem.status != "unbounded"


def test_a_slight_slope_with_far_to_go_is_not_taken_for_noise():
    on, far, near = Boolean(), cp.Variable(nonpos=True), cp.Variable(bounds=[1e-4, 1e-4])
    rows = [cp.square(1e-8 * far + 1e7 * (near - 1e-4)) <= 4]
    problem = cp.Problem(cp.Minimize(1e-8 * far + on + 1e7 * (near - 1e-4)), rows)
    assert -2.001 <= problem.solve(method="relax") <= -2


def test_a_relaxed_point_that_misses_a_small_row_is_not_optimal():
    x = cp.Variable(4)
    rows = [x >= [-49152, -(2**-28), 0, 16384], x[0] <= -32768, x[1] == -(2**-28), x[3] <= 32768]
    small = 2**-18 * (2**30 * x[1] + 2**-13 * x[3] + 2) >= 1.5 * 2**-18
    problem = cp.Problem(cp.Minimize((3 * 2**26 * x[2] - 2**-13 * x[3] + 3) / 4), [*rows, small])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert problem.solve(method="relax") <= -0.25  # the minimum, at x[2] = 0 and x[3] = 32768
    is_missed = small.residual > 1e-3 * 2**-18 or abs(x.value[1] * 2**28 + 1) > 1e-3
    is_close = abs(problem.objective.value - problem.value) < 1e-3
    assert (problem.status == "optimal") == (is_close and not is_missed)
    assert bool(caught) == is_missed


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_relaxation_whose_optimum_is_zero_has_no_gap(unit):
    z, w = Boolean(5), cp.Variable(5)
    cost = cp.quad_form(w, A.T @ A) - 0.1 * cp.sum(w) + 0.5 * cp.sum(z)
    problem = cp.Problem(cp.Minimize(unit * cost), [cp.abs(w) <= z])
    assert problem.solve(method="relax") == pytest.approx(0, abs=1e-8 * unit)
    assert (problem.status, problem.solver_stats.extra_stats.gap) == ("optimal", 0)


def test_an_entry_does_not_take_its_tolerance_from_a_far_larger_one():
    x, z = cp.Variable(2), Boolean(1)
    problem = SetProblem(cp.Problem(cp.Minimize(z[0]), [x[0] <= 4e8, 1e-7 * x[1] <= 4e-7]))

    def is_feasible(second):
        return Judge(problem, by_merit=False)(
            problem.compiled.merit(np.zeros(1), np.array([3e8, second]))
        ).feasible

    assert is_feasible(4 + 1e-7) and not is_feasible(4.01)
