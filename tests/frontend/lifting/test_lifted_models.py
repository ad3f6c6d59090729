"""Lifted models against CVXPY's own values, and against the true ranges of their variables."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

from qcqp import QCQP, QCQPError
from qcqp.runtime.errors import TooLargeError
from tests.cases import spellings, user_models

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

UNARY = [
    cp.abs,
    cp.pos,
    cp.neg,
    cp.square,
    lambda a: a**3,
    lambda a: 0.5 - a,
    lambda a: a[::-1],
    lambda a: cp.sqrt(cp.abs(a) + 0.1),
    lambda a: cp.inv_pos(cp.square(a) + 1),
    lambda a: cp.power(cp.abs(a) + 1, -1.5),
    cp.cummax,
    cp.cumprod,
    *(lambda a, f=f: a - f(a) / 2 for f in (cp.norm1, cp.norm_inf, cp.norm, cp.max, cp.min, cp.prod)),
]
BINARY = [
    cp.multiply,
    cp.maximum,
    cp.minimum,
    lambda a, b: a - b,
    lambda a, b: cp.maximum(a, b, 0.3),
    lambda a, b: a / (-1 - cp.abs(b)),
    lambda a, b: a + cp.quad_over_lin(a, 2 + cp.norm(b)),
    lambda a, b: cp.norm(cp.vstack([a, b]), axis=0),
]


def random_expression(rng, x, depth):
    if not depth:
        return x if rng.random() < 0.4 else rng.uniform(-0.6, 0.6, (3, 3)) @ x + rng.uniform(-0.5, 0.5, 3)
    if rng.random() < 0.55:
        return UNARY[rng.integers(len(UNARY))](random_expression(rng, x, depth - 1))
    args = [random_expression(rng, x, d) for d in (depth - 1, rng.integers(depth))]
    return BINARY[rng.integers(len(BINARY))](*args)


def assert_agrees(q, problem):
    """The verdict is CVXPY's, and a feasible point is one of the lifted model too."""
    missed = max([np.max(c.violation()) for c in problem.constraints], default=0.0)
    assert q.evaluate() == pytest.approx((problem.objective.value, missed), rel=1e-8, abs=1e-9)
    if not missed:
        x, model = q.x, q.model
        assert q.feasible and not q.violations()
        assert (model.violations(x) <= 1e-9 * (1 + model.rows.sizes(x))).all()
        assert model.declared.project(x) == pytest.approx(x, rel=1e-12, abs=1e-14)
    else:
        assert all(v.constraint is not None for v in q.violations())


@pytest.mark.parametrize("seed", range(12))
def test_random_nested_expressions(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(3)
    f, g = (random_expression(rng, x, depth) for depth in (3, 2))
    x.value = rng.uniform(-1, 1, 3)
    side = g.value[0]
    problem = cp.Problem(
        (cp.Minimize, cp.Maximize)[seed % 2](rng.standard_normal(3) @ f),
        [x >= -1, x <= 1, g[0] <= side if seed % 3 else g[0] >= side],
    )
    q = QCQP(problem, lift=True)
    for _ in range(5):
        x.value = rng.uniform(-1, 1, 3)
        assert_agrees(q, problem)
    noisy = q.x + np.r_[np.zeros(3), rng.standard_normal(q.model.n - 3)]
    assert pickle.loads(pickle.dumps(q.model)).evaluate(noisy) == pytest.approx(q.evaluate())


@pytest.mark.parametrize(
    "build",
    [
        lambda X, z: cp.sum(cp.max(X**2, axis=0) @ np.arange(3)) + cp.min(X, axis=1, keepdims=True)[1, 0],
        lambda X, z: cp.prod(X, axis=1) @ [1, 2] + cp.prod(X, axis=0) @ [1, 2, 3] + cp.prod(X),
        lambda X, z: cp.norm(X, 1) - cp.norm(X, "inf") + cp.norm_inf(X, axis=0) @ [1, 2, 3],
        lambda X, z: cp.cumprod(X, axis=1)[0, 2] + cp.cummax(X, axis=0)[1, 1] + cp.cummax(X, axis=1)[1, 2],
        lambda X, z: cp.trace(X @ X.T @ X @ X.T) + cp.sum(X**7) + cp.maximum(X[0, 0], -np.inf),
        lambda X, z: cp.real(z[0] * z[1] * cp.conj(z[0]) * (1 + 2j)) + cp.imag(z[0] * z[0] * z[0]),
        lambda X, z: cp.norm1(z) + cp.norm_inf(cp.multiply(z, z) - 1j) + cp.sum(cp.abs(z) ** 4),
        lambda X, z: cp.imag(z[0] / (1 + cp.abs(z[1]))) + cp.sum(cp.abs(cp.abs(z) - 1)),
        lambda X, z: cp.square(cp.norm(X[0]) - 1) + cp.sum_squares(X) ** 2 + cp.abs(z[0]) * X[0, 0],
        lambda X, z: cp.norm(cp.pos(X[0]) + 1),
        lambda X, z: X[0, 0] / (cp.quad_form(X[:, 0], np.array([[2.0, 1], [1, 1]])) + 1),
        lambda X, z: (0 * X[0, 0]) * X[0, 1] * X[1, 1] + (cp.norm(X[0]) * 0) * X[0, 0],
    ],
)
def test_axes_and_complex_terms(build):
    rng, X, z = np.random.default_rng(0), cp.Variable((2, 3)), cp.Variable(2, complex=True)
    problem = cp.Problem(cp.Maximize(build(X, z)))
    q = QCQP(problem, lift=True)
    for _ in range(3):
        X.value, z.value = rng.standard_normal((2, 3)), rng.standard_normal(2) + 1j * rng.standard_normal(2)
        assert_agrees(q, problem)


@pytest.mark.parametrize(
    "constraint",
    [
        lambda x: cp.SOC(cp.max(x) + x[0] ** 2, cp.multiply(x, x)),
        lambda x: cp.norm(x) >= x[0] + cp.norm1(x) / 2,
        lambda x: cp.norm(x**3) >= x[0],
        lambda x: x[0] / (1 + x[1] ** 4) <= 0.1,
        lambda x: x[0] / (-1 - x[1] ** 2) <= 0.1,
        lambda x: 1j * cp.norm(x) + x[0] ** 3 == 1,
    ],
)
def test_lifting_beside_rewritten_constraints(constraint):
    rng, x = np.random.default_rng(0), cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.norm_inf(cp.vstack([x, x**2]).flatten("F"))), [constraint(x)])
    q = QCQP(problem, lift=True)
    for _ in range(6):
        x.value = rng.standard_normal(2)
        assert_agrees(q, problem)


def test_logic():
    b = [cp.Variable(boolean=True) for _ in range(3)]
    parts = [cp.logic.And(*b), cp.logic.Or(*b), cp.logic.Xor(*b), cp.logic.Not(b[0])]
    problem = cp.Problem(cp.Minimize(cp.hstack(parts) @ [1, 2, 4, 8]))
    q = QCQP(problem, lift=True)
    for point in np.ndindex(2, 2, 2):
        for variable, value in zip(b, point):
            variable.value = value
        assert_agrees(q, problem)


def test_product_variables_are_shared_between_terms_and_rows():
    x, y, z = (cp.Variable() for _ in range(3))
    problem = cp.Problem(cp.Minimize(x**4 + x**3 + x * y * z), [(2 * y) * x * x <= 1, (x * x) * z >= 0])
    assert QCQP(problem, lift=True).model.n == 3 + 2


def test_bounds_come_from_the_constraints():
    x = cp.Variable(2)
    for limit in (cp.norm(x) <= 2, cp.norm1(x) <= 2, cp.sum(x**4) <= 16):
        model = QCQP(cp.Problem(cp.Minimize(x[0] ** 3), [limit]), lift=True).model
        assert model.declared.lower[2] == 0 and 4 <= model.declared.upper[2] < 4.001


def test_a_monotone_position_costs_only_linear_rows():
    x, c = cp.Variable(3), np.array([1.0, -2, 3])
    model = QCQP(cp.Problem(cp.Minimize(cp.norm1(x - c) + cp.max(x)), [cp.min(x) >= 0]), lift=True).model
    assert model.rows.is_affine.all()
    A, bounds = model.rows.linear.toarray(), list(zip(model.declared.lower, model.declared.upper))
    A, b = np.vstack([A, -A]), np.r_[model.hi, -model.lo]
    solved = linprog(model.objective_form()[1], A[b < np.inf], b[b < np.inf], bounds=bounds)
    assert solved.fun == pytest.approx(5)
    assert QCQP(cp.Problem(cp.Minimize(cp.sum_squares(cp.pos(x)))), lift=True).model.rows.is_affine.all()
    assert not QCQP(cp.Problem(cp.Minimize(x[0] * cp.pos(x[1]))), lift=True).model.rows.is_affine.all()


@pytest.mark.parametrize("build", [case[1] for case in user_models.MODELS if case[0] != "convex_extras"])
def test_a_quadratic_problem_is_left_alone(build):
    problem = build()
    spellings.set_random_point(problem, np.random.default_rng(0))
    plain, lifted = QCQP(problem), QCQP(problem, lift=True)
    assert (lifted.model.names, lifted.model.m) == (plain.model.names, plain.model.m)
    assert lifted.evaluate() == plain.evaluate()


def test_a_maximum_has_the_tolerance_of_its_arguments():
    x = cp.Variable(2)
    q = QCQP(cp.Problem(cp.Minimize(0), [cp.maximum(x @ x - 1, x[0] - 2) <= 0]), lift=True)
    for excess, is_feasible in ((1e-9, True), (1e-4, False)):
        x.value = np.array([1 + excess, 0])
        assert q.feasible == is_feasible


def test_points_outside_an_atoms_domain():
    x = cp.Variable(nonneg=True)
    q = QCQP(cp.Problem(cp.Minimize(cp.inv_pos(x) - cp.sqrt(1 - x))), lift=True)
    x.value = 3.0
    assert [(v.name, v.amount) for v in q.violations()] == [("the domain of a square root", 2.0)]
    x.value = 0.0
    assert q.evaluate()[0] == np.inf and not q.feasible and np.isfinite(q.x).all()


@pytest.mark.parametrize(
    "build",
    [
        lambda: cp.power(cp.Variable(), 1000000, approx=False),
        lambda: (cp.Variable() ** 100) ** 100,
        lambda: cp.prod(cp.Variable(100_000)),
        lambda: cp.sum(cp.Variable(300_000) ** 3),
        lambda: cp.norm1(cp.Variable(300_000)),
    ],
)
def test_too_large_a_lifting_is_refused(build):
    with pytest.raises(TooLargeError, match="the objective.*(1,000|200,000)"):
        QCQP(cp.Problem(cp.Minimize(build())), lift=True)


def test_the_cube_of_a_long_sum_is_not_expanded():
    model = QCQP(cp.Problem(cp.Minimize(cp.sum(cp.Variable(5000)) ** 3)), lift=True).model
    assert model.n == 5001 and model.nonzeros < 11_000


@pytest.mark.parametrize(
    "term, message",
    [
        (lambda x: x[0] / x[1], "provably positive or provably negative"),
        (lambda x: x[0] / (x @ x), "provably positive or provably negative"),
        (lambda x: cp.exp(x[0] ** 3), 'exp.*method="ccp"'),
        (lambda x: cp.power(x[0], 0.3), 'method="ccp"'),
        (lambda x: cp.maximum(x[0], np.inf), "infinite"),
        (lambda x: cp.norm(np.nan * x) + cp.norm(x), "NaN"),
    ],
)
def test_what_cannot_be_lifted_is_refused(term, message):
    x = cp.Variable(2)
    with pytest.raises(QCQPError, match=rf"constraint 1 \(odd\).*{message}"):
        QCQP(cp.Problem(cp.Minimize(x[0]), [x >= -1, (term(x) <= 1).set_label("odd")]), lift=True)
