import itertools
import warnings

import cvxpy as cp
import numpy as np
import pytest

from qcqp import QCQPError, QCQPWarning
from qcqp.sets import Annulus, Boolean, Card, Choose, Integer, Permute, SetVariable
from qcqp.solvers.nonconvex_sets import polishing, run

HEURISTICS = ["relax-round-polish", "nc-admm"]
METHODS = ["relax", *HEURISTICS]


def booleans(n):
    return np.array(list(itertools.product([0.0, 1.0], repeat=n)))


def regression(seed, m=8, n=7):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((m, n)), rng.standard_normal(m)


def boolean_fit(seed=0):
    """A 1-norm, which has no compiled moves."""
    A, b = regression(seed)
    x = Boolean(7)
    return cp.Problem(cp.Minimize(cp.norm1(A @ x - b))), x, np.abs(booleans(7) @ A.T - b).sum(axis=1).min()


class Signs(SetVariable):
    def relax(self):
        return [cp.abs(self) <= 1]

    def project(self, z):
        return np.where(z < 0, -1.0, 1.0)

    def restrict(self, z):
        return [self == z]

    def neighbors(self, z):
        return list(z * (1 - 2 * np.eye(z.size)))


@pytest.mark.parametrize("method", ["nc-admm", "NC-ADMM"])
def test_boolean_fit_is_the_enumerated_optimum(method):
    problem, x, best = boolean_fit()
    objective, residual = problem.solve(method=method, seed=0, restarts=2, max_iter=10)
    assert (objective, residual) == (pytest.approx(best), 0)
    assert objective == problem.objective.value == problem.value
    assert set(x.value) <= {0, 1} and problem.status == cp.OPTIMAL_INACCURATE
    assert problem.solver_stats.extra_stats.bound == pytest.approx(problem.solve(method="relax"), abs=1e-6)


@pytest.mark.parametrize("scale, M", [(1, 10), (1e-5, 10), (1e5, 1e6)])
def test_regressor_selection_at_any_scale(scale, M):
    A, b = regression(1)
    supports = itertools.combinations(range(7), 3)
    best = min(np.linalg.lstsq(A[:, s], b)[1][0] for s in supports)
    x = Card(7, 3, M)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(scale * A @ x - scale * b)))
    assert problem.solve(method="nc-admm", seed=0, max_iter=10)[0] / scale**2 == pytest.approx(best)
    assert np.count_nonzero(x.value) <= 3


@pytest.mark.parametrize("worth, weight, lamb", [(1, 1, None), (1e9, 1, None), (1, 1e-9, None), (1e9, 1, 1)])
def test_feasible_comes_first_whatever_the_scales(worth, weight, lamb):
    rng = np.random.default_rng(2)
    values, sizes = rng.uniform(1, 2, (2, 6))
    best = max(values @ z for z in booleans(6) if sizes @ z <= 4)
    x = Boolean(6)
    problem = cp.Problem(cp.Maximize(worth * values @ x), [weight * sizes @ x <= weight * 4])
    objective, residual = problem.solve(method="nc-admm", seed=0, lamb=lamb, max_iter=5)
    assert (objective / worth, residual) == (pytest.approx(best), 0)


def test_several_sets_a_scalar_one_and_a_plain_variable():
    P, pick, k, y = Permute(3), Choose(3, 1), Integer((), 3), cp.Variable()
    a, b = np.array([1.0, 2.0, 4.0]), np.array([6.2, 1.9, 3.3])
    misfit = cp.norm1(P @ a + pick + k - b)
    problem = cp.Problem(cp.Minimize(y), [misfit <= y])
    grid = itertools.product(itertools.permutations(a), np.eye(3), range(-3, 4))
    best = min(np.abs(np.array(p) + c + i - b).sum() for p, c, i in grid)
    objective, residual = problem.solve(method="nc-admm", seed=0, max_iter=8, neighbors=30)
    assert objective == pytest.approx(best, abs=1e-6) and residual < 1e-6 and k.value.shape == ()


@pytest.mark.parametrize(
    "options", [{"method": "nc-admm", "rho": [1, 5], "max_iter": 4}, {"method": HEURISTICS[0], "samples": 8}]
)
def test_a_users_own_set(options):
    A, b = regression(3, 5, 4)
    x = Signs(4)
    best = (((2 * booleans(4) - 1) @ A.T - b) ** 2).sum(axis=1).min()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b)))
    assert problem.solve(seed=0, neighbors=4, **options)[0] == pytest.approx(best)


def test_polishing_iterates_to_its_depth():
    x = Annulus(2, 1, 2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.multiply([1, 3], x - np.array([0.1, 0.2])))))
    angles = np.linspace(0, 2 * np.pi, 100_000)
    best = ((np.cos(angles) - 0.1) ** 2 + 9 * (np.sin(angles) - 0.2) ** 2).min()
    assert problem.solve(method="relax-round-polish")[0] == pytest.approx(best, rel=1e-4)
    assert problem.solve(method="relax-round-polish", polish_depth=1)[0] > 1.01 * best


@pytest.mark.parametrize("method", METHODS)
def test_a_problem_without_sets_is_solved(method):
    y = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.sum(y)), [cp.norm(y) <= 1])
    assert np.ravel(problem.solve(method=method))[0] == pytest.approx(np.sqrt(2), abs=1e-6)
    assert problem.status == cp.OPTIMAL


@pytest.mark.parametrize("method", METHODS)
def test_parameters_are_read_at_every_call(method):
    x, c = Boolean(3), cp.Parameter(3)
    problem = cp.Problem(cp.Minimize(c @ x))
    for c.value in np.array([[1.0, -2, 3], [-1, 2, -3]]):
        assert np.ravel(problem.solve(method=method))[0] == pytest.approx(np.minimum(c.value, 0).sum())
        assert x.value == pytest.approx(1.0 * (c.value < 0), abs=1e-6) and problem.status == cp.OPTIMAL


@pytest.mark.parametrize("workers", [1, 3])
def test_a_seeded_run_repeats(workers):
    A = regression(4, 30, 40)[0]
    x = Boolean(40)
    problem, points = cp.Problem(cp.Minimize(cp.norm1(A @ (x - 0.5)))), []
    for seed in (1, 1, 2):
        problem.solve(method="nc-admm", seed=seed, workers=workers, restarts=3, max_iter=2, neighbors=10)
        points.append(tuple(x.value))
    assert points[0] == points[1] != points[2]


@pytest.mark.parametrize("method", HEURISTICS)
def test_a_solved_feasibility_problem_ends_the_run(method):
    x = Boolean(4)
    problem = cp.Problem(cp.Minimize(0), [np.array([3, 5, 7, 11]) @ x == 15])
    assert problem.solve(method=method, time_limit=1e6, workers=2, seed=0) == (0, 0)
    assert list(x.value) == [1, 1, 1, 0] and problem.status == cp.OPTIMAL


def test_no_point_is_polished_twice(monkeypatch):
    seen, polish = [], polishing.Polisher.polish
    monkeypatch.setattr(
        polishing.Polisher, "polish", lambda self, z, *rest: seen.append(tuple(z)) or polish(self, z, *rest)
    )
    boolean_fit()[0].solve(method="nc-admm", seed=0, max_iter=5)
    assert len(seen) == len(set(seen)) > 7


@pytest.mark.parametrize("method", HEURISTICS)
def test_no_time_still_gives_a_member(method):
    problem, x, _ = boolean_fit()
    assert problem.solve(method=method, time_limit=0)[0] == problem.objective.value
    assert set(x.value) <= {0, 1}


def test_ctrl_c_keeps_the_best_point(monkeypatch):
    def interrupt(self):
        if self.best is not None:
            raise KeyboardInterrupt

    monkeypatch.setattr(run.Run, "is_over", property(interrupt))
    problem, x, _ = boolean_fit()
    assert problem.solve(method="nc-admm", time_limit=1e6)[0] == problem.objective.value
    assert set(x.value) <= {0, 1}


@pytest.mark.parametrize("method", METHODS)
def test_an_infeasible_relaxation(method):
    x = Boolean(2)
    problem = cp.Problem(cp.Maximize(x[0]), [cp.sum(x) >= 3])
    with pytest.warns(QCQPWarning, match="relaxation is infeasible"):
        assert np.ravel(problem.solve(method=method))[0] == problem.value == -np.inf
    assert problem.status == cp.INFEASIBLE and x.value is None


@pytest.mark.parametrize("method", METHODS)
def test_an_unbounded_problem(method):
    problem = cp.Problem(cp.Minimize(cp.sum(Boolean(2)) + cp.Variable()))
    with pytest.warns(QCQPWarning, match="unbounded"):
        problem.solve(method=method)
    assert (problem.status, problem.value) == (cp.UNBOUNDED, -np.inf)


@pytest.mark.parametrize("method", HEURISTICS)
@pytest.mark.parametrize("is_free", [False, True])
def test_a_residual_is_never_optimal_or_unbounded(method, is_free):
    x = Boolean(2)
    problem = cp.Problem(cp.Minimize(cp.Variable() if is_free else 0), [cp.sum(x) == 0.75])
    with pytest.warns(QCQPWarning, match="No feasible point"):
        assert problem.solve(method=method, seed=0, neighbors=2)[1] == pytest.approx(0.25)
    assert problem.status == cp.INFEASIBLE_INACCURATE and x.value.sum() == 1


@pytest.mark.parametrize(
    "options, message",
    [
        ({"restart": 2}, "Did you mean 'restarts'"),
        ({"samples": 2}, "not an option"),
        ({"rho": [1, 2], "restarts": 3}, "one for each restart"),
        ({"rho": 0}, "rho must"),
        ({"rho": [1, -1]}, "rho must"),
        ({"lamb": 0}, "lamb must"),
        ({"max_iter": 0}, "max_iter must"),
        ({"workers": 0}, "workers must"),
        ({"seed": -1}, "seed must"),
        ({"solver": "CLARABELL"}, "Did you mean 'CLARABEL'"),
    ],
)
def test_bad_options_lose_nothing(options, message):
    problem, x, _ = boolean_fit()
    x.value = np.ones(7)
    with pytest.raises(QCQPError, match=message):
        problem.solve(method="nc-admm", **options)
    assert x.value.all() and problem.status is None


def test_an_error_in_a_users_set_loses_nothing():
    class Broken(Signs):
        def neighbors(self, z):
            raise ZeroDivisionError

    x = Broken(2)
    x.value = np.array([0.5, 0.5])
    with pytest.raises(ZeroDivisionError):
        cp.Problem(cp.Minimize(cp.norm1(x))).solve(method="nc-admm")
    assert list(x.value) == [0.5, 0.5]


def test_verbose_shows_each_gain(capsys):
    problem, _, best = boolean_fit()
    problem.solve(method="nc-admm", seed=0, verbose=True, restarts=2, max_iter=10)
    assert f"{best:.8g}" in capsys.readouterr().out.splitlines()[-2]


@pytest.mark.parametrize("constant, prohibitive", [(1e9, 0), (0, 1e9)])
def test_large_numbers_close_no_gap(constant, prohibitive):
    x = Boolean(3)
    problem = cp.Problem(cp.Minimize(x[0] + 2 * x[1] + prohibitive * x[2] + constant), [x[0] + x[1] >= 0.6])
    assert problem.solve(method="relax-round-polish")[0] == constant + 1
    assert problem.status == cp.OPTIMAL_INACCURATE


def test_a_big_m_excuses_no_miss():
    on, y = Boolean(1), cp.Variable(1)
    problem = cp.Problem(cp.Minimize(on[0]), [y >= 0.01, y <= 1e8 * on, y <= 1])
    assert problem.solve(method="nc-admm", seed=0, max_iter=2) == pytest.approx((1, 0), abs=1e-7)


@pytest.mark.parametrize("gain", [1e8, 1e12])
@pytest.mark.parametrize("spelling", ["epigraph", "square", "loose bounds", "chain"])
def test_a_tiny_variable_with_a_huge_cost_closes_no_gap(spelling, gain):
    b, y = cp.Variable(2, boolean=True), cp.Variable(bounds=[-1, 1] if spelling == "loose bounds" else None)
    cost, cover, between = gain * y, 2 * b[0] + 1.1 * b[1] >= 1.05, gain * cp.Variable()
    objective, rows = {
        "epigraph": (cost, [cost >= 3 * b[0] + 2 * b[1], cover]),
        "chain": (cost, [cost >= between, between >= 3 * b[0] + 2 * b[1], cover]),
        "square": (cp.square(cost) - 2.4 * cost + 1.44, [cost == b[0] + 2 * b[1]]),
        "loose bounds": (cost, [cost >= b[0] + 2 * b[1] - 1.2, cost >= 1.2 - b[0] - 2 * b[1]]),
    }[spelling]
    problem = cp.Problem(cp.Minimize(objective), rows)
    with warnings.catch_warnings(action="ignore", category=QCQPWarning):  # it may find no point
        problem.solve(method="nc-admm", seed=0)
    # Each optimum (2, 2, 0.04 and 0.2) is well above its relaxation's (1.575, 1.575, 0 and 0).
    assert problem.status != "optimal"
