"""Solves and bounds with `lift=True`, against grids, enumeration and closed forms."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

from qcqp import LP, QCQP, SDR, QCQPError
from qcqp.sets import Product, Rank, Sphere, Union
from tests.cases import user_models

CORNERS = np.array([[0.0, 0.0], [1.0, 0.0], [0.5, 0.75**0.5]])

# Each takes the module and the two coordinates, so NumPy can evaluate it on a grid.
SURFACES = {
    "camel": lambda m, x, y: 4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4,
    "cubic": lambda m, x, y: x * y * (x - y) + 0.3 * x,
    "abs": lambda m, x, y: m.abs(x**2 + y**2 - 1) - m.abs(x - 0.3) + 0.2 * y,
    "max of quadratics": lambda m, x, y: m.maximum(x * y, m.maximum(x**2 - 1, 0.5 - y**2)),
    "min of quadratics": lambda m, x, y: m.minimum((x - 1) ** 2 + y**2, (x + 1) ** 2 + 0.5 * y),
    "signed product": lambda m, x, y: x * m.maximum(y, x * x - 1) + 0.1 * y,
    "ratio": lambda m, x, y: (x - y) / (1 + x**2 + y**2) + 0.1 * x,
    "negative denominator": lambda m, x, y: x * y / (y - 3) + 1 / (2 + x),
    "roots": lambda m, x, y: m.sqrt(x**2 + y**2 + 0.1) - m.sqrt(2 - x * y + 0.3),
}


def solved(problem, **options):
    result = QCQP(problem, seed=0, lift=True).solve(work_limit=0.1, **options)
    assert result.status in ("optimal", "feasible")
    assert result.objective == pytest.approx(problem.objective.value, rel=1e-9, abs=1e-12)
    assert max([np.max(c.violation()) for c in problem.constraints], default=0) <= 1e-6
    return result


# Polynomials and ratios are lifted alike in either sense. The others' rows depend on it.
ONE_SENSE = [("camel", -1), ("cubic", -1), ("ratio", 1), ("negative denominator", -1)]


@pytest.mark.parametrize(
    "name, sign", [c for c in itertools.product(SURFACES, [1, -1]) if c not in ONE_SENSE]
)
def test_surfaces_against_a_grid(name, sign):
    x, y = (cp.Variable(bounds=[-1.5, 1.5]) for _ in range(2))
    least = (sign * SURFACES[name](np, *np.meshgrid(*[np.linspace(-1.5, 1.5, 301)] * 2))).min()
    problem = cp.Problem((cp.Minimize if sign > 0 else cp.Maximize)(SURFACES[name](cp, x, y)))
    result = solved(problem)
    assert least - 0.02 <= sign * result.objective <= least + 1e-4
    q = QCQP(problem, lift=True)
    for method in (SDR, LP):
        bound = q.bound(method)
        assert bound.certified and -np.inf < sign * bound.value <= least + 1e-12


def test_the_solve_method():
    problem = user_models.convex_extras()
    assert problem.solve(method="qcqp", lift=True, seed=0, work_limit=0.25) == pytest.approx(0.8, abs=1e-6)
    with pytest.raises(QCQPError, match="norm1.*lift=True"):
        problem.solve(method="qcqp")


def test_a_quartic_is_proved_optimal():
    x, roots = cp.Variable(), np.roots([4, 0, -6, 1]).real
    result = solved(cp.Problem(cp.Minimize(x**4 - 3 * x**2 + x)))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(min(roots**4 - 3 * roots**2 + roots))


def test_a_sum_of_distances():
    x = cp.Variable(2)
    result = solved(cp.Problem(cp.Minimize(sum(cp.norm(x - corner) for corner in CORNERS))))
    assert result.bound <= 3**0.5 and result.objective == pytest.approx(3**0.5, abs=1e-5)


@pytest.mark.parametrize("norm, largest", [(cp.norm1, 3**0.5), (cp.norm_inf, 1.0), (cp.max, 1.0)])
def test_norms_pushed_the_wrong_way(norm, largest):
    x = cp.Variable(3)
    result = solved(cp.Problem(cp.Maximize(norm(x)), [cp.sum_squares(x) <= 1]))
    assert result.objective == pytest.approx(largest, abs=1e-5) and result.bound >= largest - 1e-6
    result = solved(cp.Problem(cp.Minimize(cp.sum_squares(x)), [norm(x) >= largest]))
    assert result.objective == pytest.approx(1, abs=1e-5) and result.bound <= 1 + 1e-9


def test_a_rayleigh_quotient():
    x, A = cp.Variable(2), np.array([[1.0, 2], [2, -1]])
    result = solved(cp.Problem(cp.Minimize(cp.quad_form(x, A) / (x @ x)), [x @ x >= 1, x @ x <= 4]))
    assert result.objective == pytest.approx(-(5**0.5), abs=1e-5) and result.bound <= -(5**0.5) + 1e-9


def test_a_boolean_polynomial_against_enumeration():
    rng, b = np.random.default_rng(0), cp.Variable(8, boolean=True)
    terms = [(rng.standard_normal(), rng.choice(8, rng.integers(2, 6), replace=False)) for _ in range(20)]
    points = np.array(list(itertools.product([0, 1], repeat=8)))
    least = sum(c * points[:, held].prod(axis=1) for c, held in terms).min()
    result = solved(cp.Problem(cp.Minimize(sum(c * cp.prod(b[held]) for c, held in terms))))
    assert result.objective == pytest.approx(least) and result.bound <= least + 1e-9


def test_parameters_and_a_warm_start():
    x, c, p = cp.Variable(), cp.Parameter(value=1.0), cp.Parameter(value=4.0)
    q = QCQP(cp.Problem(cp.Minimize(cp.power(x - c, p) + cp.abs(x - c))), seed=0, lift=True)
    x.value = 3.0
    assert q.evaluate() == (18, 0)
    c.value, p.value = 5.0, 6.0
    result = q.solve(work_limit=0.1)
    assert (result.history[0].method, result.history[0].objective) == ("warm start", 66)
    assert x.value == pytest.approx(5, abs=1e-5)


def test_an_infeasible_problem():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(x[0] ** 3), [cp.norm1(x) <= 1, cp.prod(x) * x[0] >= 2])
    assert QCQP(problem, lift=True).solve(work_limit=0.1).status == "infeasible"


@pytest.mark.parametrize(
    "k, M, symmetric", [(1, None, False), (2, 1.5, False), (2, None, True), (2, 1, True)]
)
def test_rank_against_the_decomposition(k, M, symmetric):
    rng, X = np.random.default_rng(1), Rank((3, 3 if symmetric else 4), k, M, symmetric=symmetric)
    A = rng.standard_normal(X.shape)
    A = A + A.T if symmetric else A
    sigma = np.linalg.eigvalsh(A)[::-1] if symmetric else np.linalg.svd(A)[1]
    least = np.sum((sigma[:k] - np.clip(sigma[:k], 0, M)) ** 2) + np.sum(sigma[k:] ** 2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - A)))
    result = solved(problem)
    assert result.objective == pytest.approx(least, rel=1e-4) and result.bound <= least + 1e-9
    assert np.linalg.svd(X.value)[1][k] < 1e-12

    q = QCQP(problem, lift=True)
    assert q.feasible
    X.value = A
    assert [v.name for v in q.violations()] == [f"the Rank set of {X.name()}"]
    with pytest.raises(QCQPError, match="Rank.*lift=True"):
        QCQP(problem)


@pytest.mark.parametrize("power", [2, 4])
def test_a_solution_on_the_edge_of_a_roots_domain_has_a_value(power):
    x = cp.Variable(2)
    result = QCQP(
        problem := cp.Problem(cp.Maximize(cp.sum(x) - cp.sqrt(1 - cp.sum(x**power)))), 0, lift=True
    ).solve(work_limit=0.1)
    assert result.objective == pytest.approx(problem.objective.value, abs=1e-7)
    assert result.objective == pytest.approx(2 * 0.5 ** (1 / power), abs=1e-3)


def test_rank_within_other_sets():
    A = np.diag([3.0, 1.0])
    X = Union([Rank(2, 2, 1), Rank(2, 2, 2, 0.5)])
    assert solved(cp.Problem(cp.Minimize(cp.sum_squares(X - A)))).objective == pytest.approx(1, abs=1e-4)
    y = Product([Rank(2, 2, 1), Sphere(1)])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(y - np.r_[A.ravel(), 2])))
    assert solved(problem).objective == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_denominator_that_may_approach_zero(sign):
    x = cp.Variable(3)
    result = solved(cp.Problem(cp.Minimize(cp.sum(sign / x)), [sign * x >= 0, sign * cp.sum(x) <= 3]))
    assert result.objective == pytest.approx(3, abs=1e-5) and 0.99 <= result.bound <= 3
