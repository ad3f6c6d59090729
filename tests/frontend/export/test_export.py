"""`to_cvxpy` against NumPy formulas and CVXPY's own values and solvers."""

import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import qcqp
from qcqp import QCQP, Model, QCQPError
from qcqp.model.domains import Domains, Gaps

rng = np.random.default_rng(0)
A, b, B = rng.normal(size=(6, 4)), rng.normal(size=6), rng.normal(size=(2, 4))


def values(problem, point):
    """The objective and the largest residual of the constraints, by CVXPY."""
    (x,) = problem.variables()
    x.save_value(np.asarray(point, float))
    return problem.objective.value, max((np.max(c.residual) for c in problem.constraints), default=0.0)


@pytest.mark.parametrize("maximize", [False, True])
def test_every_kind_of_row_keeps_its_values(maximize):
    rng = np.random.default_rng(1)
    sides = [(-np.inf, 1), (-1, np.inf), (0.5, 0.5), (-1, 2), (-np.inf, np.inf)]
    for (lo, hi), curved in itertools.product(sides, [0, 1]):
        (P, q, r), (Q, a, c) = ((g * rng.normal(size=(3, 3)), rng.normal(size=3), 0.7) for g in (1, curved))
        model = Model.from_arrays((P, q, r), [(Q, a, c)], lo=lo, hi=hi, maximize=maximize)
        problem = qcqp.to_cvxpy(model)
        assert isinstance(problem.objective, cp.Maximize) == maximize
        for x in 2 * rng.normal(size=(3, 3)):
            row = x @ Q @ x + a @ x + c
            expected = pytest.approx((x @ P @ x + q @ x + r, max(lo - row, row - hi, 0)))
            assert values(problem, x) == expected and QCQP(problem).model.evaluate(x) == expected


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: cp.Minimize(3 * cp.norm(A @ x - b) + 2),
        lambda x: cp.Maximize(1 - cp.norm(cp.hstack([2 * x, 3]))),
        lambda x: cp.Maximize(cp.norm(A @ x - b)),
        lambda x: cp.Minimize(-cp.norm(x) / 2),
        lambda x: cp.Maximize(cp.sum_squares(A @ x - b) - cp.sum_squares(B @ x) + 4),
        lambda x: cp.Minimize(0 * cp.sum(x) + 5),
    ],
)
def test_objectives_keep_their_values_and_their_factors(objective):
    original = cp.Problem(objective(cp.Variable(4)))
    model = QCQP(original).model
    problem = qcqp.to_cvxpy(model)
    again = QCQP(problem).model
    assert problem.is_dcp() == original.is_dcp() and again.nonzeros == model.nonzeros
    for x in np.random.default_rng(2).normal(size=(4, 4)):
        assert values(problem, x) == pytest.approx(values(original, x)) == again.evaluate(x)


CONVEX = {
    "full matrix": lambda x: (cp.quad_form(x, A.T @ A) + cp.sum(x), [x >= -1]),
    "singular matrices": lambda x: (
        cp.quad_form(x, B.T @ B) + cp.sum(x),
        [x <= 1, -cp.quad_form(x, B.T @ B) >= -2],
    ),
    "several rows": lambda x: (
        cp.sum(x),
        [cp.quad_form(x, A.T @ A) <= 3, cp.quad_form(x[2:], B @ B.T) <= 1, x**2 <= 2],
    ),
    "norm objective": lambda x: (cp.norm(A @ x - b), [cp.sum(x) == 1]),
    "cone": lambda x: (x[3] - x[0] / 2, [cp.norm(x[:3] - 1) <= x[3], cp.abs(x[1]) <= x[3]]),
    "cone with an affine radius": lambda x: (cp.sum(x), [cp.norm(A @ x - b) <= 0.1 * B[0] @ x + 5]),
    "cone with a negative radius": lambda x: (-x[3], [cp.norm(cp.hstack([x[:3], 2])) <= -x[3]]),
}


@pytest.mark.parametrize("name", CONVEX)
def test_a_convex_model_is_solved_by_cvxpy(name):
    objective, constraints = CONVEX[name](cp.Variable(4))
    original = cp.Problem(cp.Minimize(objective), constraints)
    problem = qcqp.to_cvxpy(QCQP(original).model)
    assert problem.solve(solver=cp.CLARABEL) == pytest.approx(original.solve(solver=cp.CLARABEL), rel=1e-5)
    for x in np.random.default_rng(3).normal(size=(4, 4)):
        assert values(problem, x) == pytest.approx(values(original, x), rel=1e-9)


def test_convexity_is_found_where_squares_and_terms_only_have_it_together():
    x = cp.Variable(4)
    for f in cp.sum_squares(x - 1) - cp.sum(x) ** 2 / 4, cp.sum_squares(x - 1) + x[0] * x[1]:
        original = cp.Problem(cp.Minimize(f))
        problem = qcqp.to_cvxpy(QCQP(original).model)
        assert problem.is_dcp() and values(problem, b[:4]) == pytest.approx(values(original, b[:4]))


@pytest.mark.parametrize("scale", [1e-13, 1, 1e13])
def test_convexity_does_not_depend_on_units(scale):
    unit = np.array([1e-6, 1, 1e3, 1e6])
    for loss in 0, 1e-7:
        P = scale * (B.T @ B - loss * np.eye(4)) * np.outer(unit, unit)
        problem, x = qcqp.to_cvxpy(Model.from_arrays((P, None, 0))), b[:4] / unit
        assert problem.is_dcp() == (loss == 0)
        assert values(problem, x)[0] == pytest.approx(x @ P @ x, rel=1e-9, abs=0)


def test_a_product_is_a_cone_only_where_its_factors_have_a_sign():
    hyperbola = np.array([[0, 1], [0, 0]]), None, 0
    for lower in 0, -np.inf:
        problem = qcqp.to_cvxpy(Model.from_arrays((None, [1, 4], 0), [hyperbola], lo=9, lower=lower))
        assert problem.is_dcp() == (lower == 0)
        if lower == 0:
            assert problem.solve(solver=cp.CLARABEL) == pytest.approx(12)
    assert not qcqp.to_cvxpy(Model.from_arrays((None, [1, 4], 0), [(np.diag([1, -1]), None, 0)])).is_dcp()


def test_highs_respects_bounds_integers_and_finite_sets():
    weights, gains = np.array([3, 2, 1.5, 1, 4]), np.array([5, 3, 2, 1.1, 1])
    model = Model.from_arrays((None, gains, 1), [(None, weights, 0)], hi=9.3, maximize=True)
    gaps = Gaps.join(
        Gaps.around(np.array([2]), np.array([-1, 1])), Gaps.around(np.array([3]), np.array([0, 0.4, 2.5]))
    )
    domains = Domains.build(5, [0, -2, -9, -9, 0.25], [1, 3, 9, 9, np.inf], [1, 1, 0, 0, 0], gaps)
    problem = qcqp.to_cvxpy(replace(model, declared=domains))
    points = np.array(list(itertools.product([0, 1], range(-2, 4), [-1, 1], [0, 0.4, 2.5], [0.25])))
    room = 9.3 - points @ weights
    assert problem.solve(solver=cp.HIGHS) == pytest.approx((points @ gains + 1 + room / 4)[room >= 0].max())
    again = QCQP(problem).model.declared
    assert np.array_equal(again.piece_lo, domains.piece_lo) and np.array_equal(again.integer, domains.integer)


def test_semi_continuous_variables_keep_their_gaps():
    gaps = Gaps(np.array([0, 1]), np.zeros(2), np.array([2.0, 3.0]))
    domains = Domains.build(2, 0, [np.inf, 7], [False, True], gaps)
    problem = qcqp.to_cvxpy(replace(Model.from_arrays((None, [1, 1], 0)), declared=domains))
    for x in itertools.product([0, 0.01, 1.99, 2, 50], [0, 1, 2, 3, 7]):
        assert (values(problem, x)[1] == 0) == (not 0 < x[0] < 2 and not 0 < x[1] < 3)
    again = QCQP(problem).model.domains
    assert again.piece_lo == pytest.approx(domains.piece_lo) and again.piece_hi == pytest.approx(
        domains.piece_hi
    )


@pytest.mark.parametrize("name", ["0018", "0681", "1745"])
def test_public_files_keep_their_values(data_dir, name):
    model = qcqp.read(data_dir / "qplib" / f"QPLIB_{name}.qplib")
    problem = qcqp.to_cvxpy(model)
    x = model.declared.project(np.random.default_rng(4).normal(size=model.n))
    assert len(problem.constraints) <= 6
    assert values(problem, x) == pytest.approx(model.evaluate(x)) == QCQP(problem).model.evaluate(x)


def test_anything_but_a_model_is_refused():
    with pytest.raises(QCQPError, match=r"qcqp.read\(path\)"):
        qcqp.to_cvxpy("a.lp")
