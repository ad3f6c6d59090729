"""Norms, ratios and sets: the rows hold at a completed point exactly when the written constraint does."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

from qcqp.frontend.parsed import ParsedProblem
from qcqp.runtime.errors import QCQPError
from tests.frontend.reference import assert_agrees

# Small integers meet equalities exactly and give every affine side both signs.
AXES = [-4.0, -1, 0, 3], [-3.0, 0, 1, 4], [-5.0, -1, 0, 1, 3, 5]
# The dark squares of their grid, and two points that meet an equality only once it is squared.
GRID = np.array(list(itertools.product(*AXES)))[np.indices((4, 4, 6)).sum(axis=0).ravel() % 2 == 1]
GRID = np.vstack([GRID, [3, 4, -5], [-1, 0, -1]])

NORMS = {
    "norm": lambda x, t: cp.norm(x),
    "scaled_and_shifted": lambda x, t: 1 - 2 * cp.norm(x) / 4,
    "abs": lambda x, t: cp.abs(x - 1),
    "complex_abs": lambda x, t: cp.abs(x[0] + 1j * x[1]),
    "scalar_norm": lambda x, t: cp.norm(x[0]),
    "sqrt": lambda x, t: cp.sqrt(cp.sum_squares(x) + 9),
    "axis": lambda x, t: cp.norm(cp.vstack([x, 2 * x[::-1], x]), axis=0),
}
SIDES = {
    "constant": lambda x, t: 5.0,
    "zero": lambda x, t: 0.0,
    "negative": lambda x, t: -5.0,
    "variable": lambda x, t: t,
    "affine": lambda x, t: x[0] - t + 1,
}
RELATIONS = {"<=": lambda a, b: a <= b, ">=": lambda a, b: a >= b, "==": lambda a, b: b == a}


def holds(model, x):
    return model.violations(x).max(initial=0) <= 1e-9 and np.allclose(model.declared.project(x), x, 0, 1e-9)


def assert_exact(constraints, x, t):
    parsed = ParsedProblem(cp.Problem(cp.Minimize(cp.sum(x) + t), constraints))
    model, verdicts = parsed.model, set()
    for point in GRID:
        x.save_value(point[:2])
        t.save_value(np.array(point[2]))
        with np.errstate(all="ignore"):
            feasible = all(np.max(constraint.residual) <= 1e-9 for constraint in constraints)
        completed = parsed.read()
        assert holds(model, completed) == feasible, point
        if not feasible and model.n > 3:  # no other value of the extra variables may hide the violation
            assert not any(holds(model, np.r_[point, np.full(model.n - 3, s)]) for s in (-1, 0, 1, 5))
        if feasible not in verdicts or point[0] == point[2]:
            assert_agrees(parsed)
        verdicts.add(feasible)
    return model


@pytest.mark.parametrize("relation", RELATIONS)
@pytest.mark.parametrize("norm", NORMS)
def test_norm_against_an_affine_term(norm, relation):
    for side in SIDES if norm in ("norm", "abs") else ["affine"]:
        x, t = cp.Variable(2), cp.Variable()
        assert_exact([RELATIONS[relation](NORMS[norm](x, t), SIDES[side](x, t))], x, t)


@pytest.mark.parametrize("relation", RELATIONS)
@pytest.mark.parametrize("shift", [lambda t: 0, lambda t: 2, lambda t: -2, lambda t: t])
def test_norm_against_a_norm(shift, relation):
    x, t = cp.Variable(2), cp.Variable()
    assert_exact([RELATIONS[relation](cp.norm(x) + shift(t), 2 * cp.abs(t - 1) / 2)], x, t)


@pytest.mark.parametrize(
    "constraints, extras",
    [
        (lambda x, t: [cp.SOC(t, x)], 0),
        (lambda x, t: [cp.SOC(t + x, cp.vstack([x, x - 1, 2 * x]))], 0),
        (lambda x, t: [cp.SOC(t - x, cp.vstack([x, x - 1, 2 * x]).T, axis=1)], 0),
        (lambda x, t: [cp.SOC(t, cp.Constant([3.0, 4.0])), cp.SOC(3, x)], 0),
        (lambda x, t: [cp.norm(x) >= t], 1),
        (lambda x, t: [cp.norm(x + 1) - cp.norm(x) - t >= 0], 2),  # the second extra depends on the first
        (lambda x, t: [cp.norm(x) >= t, cp.norm(x - 3) >= 2 * t, cp.abs(x[0]) >= -t], 2),
        (lambda x, t: [cp.norm(x) >= 2 * t + 2, t >= -1], 0),
        (lambda x, t: [cp.norm(x) >= 2 * t + 1, t >= -1], 1),
        (
            lambda x, t: [cp.hstack([cp.norm(x), t, cp.square(t), cp.abs(t)]) <= np.array([5, 3, 9, np.inf])],
            0,
        ),
        (lambda x, t: [cp.norm(x) <= t + np.inf], 0),
        (lambda x, t: [cp.NonNeg(t - cp.norm(x))], 0),
        (lambda x, t: [cp.square(t) / (cp.sum_squares(x) + 1) >= 0.5], 0),
        (lambda x, t: [1 - 2 * (t / (x + 2)) <= 0, x >= -1], 0),
        (lambda x, t: [t / (cp.quad_form(x, np.array([[2.0, -1], [-1, 2]])) + 1) == 1], 0),
        (lambda x, t: [cp.abs(t) / cp.sqrt(cp.sum_squares(x) + 9) >= 0.6], 0),
        (lambda x, t: [cp.norm(x) / (t + 2) <= 1, t >= -1], 0),
        (lambda x, t: [t / (cp.norm(x) + 1) <= 0.5], 1),
        (lambda x, t: [cp.inv_pos(t + 2) <= 0.25, t >= -1], 0),
        (lambda x, t: [cp.quad_over_lin(x, t + 0.5) <= 4, t >= 0], 0),
        (lambda x, t: [x / (t**2 + 1) <= np.array([np.inf, 0.5])], 0),
        (lambda x, t: [cp.FiniteSet(x[::-1], [0, 3, 4]), cp.FiniteSet(x[0], [-1, 0.5, 3])], 0),
        (lambda x, t: [cp.FiniteSet(cp.hstack([x[0], 2 * t - x[1]]), [-1, 3]), cp.norm(x) >= t], 2),
    ],
)
def test_cones_ratios_and_sets(constraints, extras):
    x, t = cp.Variable(2), cp.Variable()
    assert assert_exact(constraints(x, t), x, t).n == 3 + extras


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
@pytest.mark.parametrize("gain", [2.0, -0.5])
def test_lone_norm_objective_keeps_values_and_order(sense, gain):
    x = cp.Variable(3)
    model = ParsedProblem(cp.Problem(sense(gain * cp.norm(x - 1) + 3))).model
    written = gain * np.linalg.norm(GRID - 1, axis=1) + 3
    np.testing.assert_allclose([model.evaluate(point)[0] for point in GRID], written, atol=1e-12)
    ranked = written[np.argsort([model.assess(point).objective for point in GRID])]
    assert (model.sense.sign * np.diff(ranked) >= -1e-12).all()


def test_each_declaration_has_its_own_residual():
    k = cp.Variable(integer=True, bounds=[0.5, 2.5])
    model = ParsedProblem(cp.Problem(cp.Minimize(k))).model
    assert model.evaluate([0.0]) == (0.0, 0.5)
    assert (model.declared.lower[0], model.declared.upper[0]) == (1, 2)


@pytest.mark.parametrize(
    "constraint, message",
    [
        (lambda x, t: cp.norm(x) + cp.abs(t) <= 1, "lift=True"),
        (lambda x, t: cp.norm(x) <= t**2, "norm"),
        (lambda x, t: t * cp.norm(x) <= 1, "norm.*inside multiply"),
        (lambda x, t: cp.abs(x @ x - 1) <= t, "abs.*not affine"),
        (lambda x, t: cp.sqrt(1 - cp.sum_squares(x)) >= t, "sum of squares"),
        (lambda x, t: 1j * cp.norm(x) == t, "norm"),
        (lambda x, t: x[0] / t <= 1, "provably positive"),
        (lambda x, t: t / cp.sum_squares(x) <= 1, "provably positive"),
        (lambda x, t: t / (x[0] * x[1] + x @ x / 4 + 1) <= 1, "provably positive"),
        (lambda x, t: x[0] / (t**2 + 1) <= t, "compared with a constant"),
        (lambda x, t: cp.square(x[0] / (t**2 + 1)) <= 1, "ratio"),
        (lambda x, t: t / (2 - cp.norm(x)) <= 1, "provably positive"),
        (lambda x, t: 1 / (1 + 1 / (t**2 + 1)) <= 1, "ratio"),
        (lambda x, t: cp.exp(t) <= 1, 'method="ccp"'),
        (lambda x, t: cp.ExpCone(x[0], x[1], t), "ExpCone"),
    ],
)
def test_what_cannot_be_rewritten_is_refused(constraint, message):
    x, t = cp.Variable(2), cp.Variable()
    with pytest.raises(QCQPError, match=message) as error:
        ParsedProblem(cp.Problem(cp.Minimize(t), [x >= -9, constraint(x, t).set_label("odd")]))
    assert "constraint 1 (odd)" in str(error.value)


def test_the_rounding_error_of_a_squared_row_does_not_fail_a_point_that_meets_it_as_written():
    """The ratio is constant left of the kink. Multiplied out and squared, its terms are near 1e24."""
    x = cp.Variable()
    row = 1e4 * x / (cp.abs(20 * x + 1e9) + 1e9) == -500
    parsed = ParsedProblem(cp.Problem(cp.Minimize(x), [row]))
    for value in np.random.default_rng(0).uniform(-9e7, -1e7, 200):
        x.value = value
        assert parsed.model.assess(parsed.read()).feasible == (value < -5e7)
