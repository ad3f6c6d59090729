from itertools import permutations

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from qcqp import QCQP
from qcqp.runtime.budget import Budget
from qcqp.sets import Assign, Permute
from qcqp.solvers.searches.assignments import Assignments
from qcqp.solvers.searches.pool import Pool

rng = np.random.default_rng(0)
A, B, C = rng.normal(size=(3, 6, 6))
DENSE = rng.normal(size=(36, 36))
SPELLINGS = {
    "trace": lambda X, m: m.trace(A @ X @ B.T @ X.T),
    "multiply": lambda X, m: 1e7 * m.sum(m.multiply(A @ X, X @ B) + m.multiply(C, X)),
    "kron": lambda X, m: X.flatten("F") @ (1e-7 * np.kron(B, A) @ X.flatten("F")),
    "squares": lambda X, m: m.sum((A @ X - X @ B - C) ** 2),
    "general": lambda X, m: X.flatten("F") @ (DENSE @ X.flatten("F")),
}
MATRICES = [np.eye(6)[list(p)] for p in permutations(range(6))]


def solved(objective, constraints, target):
    def is_there(step):
        return step.feasible and step.objective == pytest.approx(target, rel=1e-9)

    result = QCQP(cp.Problem(objective, constraints), seed=0).solve(work_limit=0.5, callback=is_there)
    assert result.status in ("feasible", "optimal")
    assert result.objective == pytest.approx(target, rel=1e-9)
    assert objective.value == pytest.approx(target, rel=1e-9)
    return result


@pytest.mark.parametrize(("sense", "best"), [(cp.Minimize, min), (cp.Maximize, max)])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gets_the_enumerated_optimum(spelling, sense, best):
    f = SPELLINGS[spelling]
    result = solved(sense(f(Permute(6), cp)), [], best(f(X, np) for X in MATRICES))
    assert result.history[-1].method == "assignments"


def test_a_rectangular_assignment():
    def f(X, m):
        return m.sum(m.multiply(A @ X, X @ B[:3, :3]))

    result = solved(cp.Minimize(f(Assign(6, 3), cp)), [], min(f(X[:, :3], np) for X in MATRICES))
    assert result.history[-1].method == "assignments"


def test_a_written_matrix_of_spins_with_barred_pairs():
    S, f = cp.Variable((6, 6)), SPELLINGS["trace"]
    rows = [S**2 == 1, cp.sum(S, axis=0) == -4, cp.sum(S, axis=1) == -4, cp.diag(S) == -1]
    target = min(f(2 * X - 1, np) for X in MATRICES if not X.trace())
    assert solved(cp.Minimize(f(S, cp)), rows, target).history[-1].method == "assignments"


def test_other_rows_and_variables_bring_in_the_other_searches():
    X, Y, f = Permute(6), Permute(6), SPELLINGS["trace"]
    free = min(MATRICES, key=lambda P: f(P, np))
    row = cp.sum(cp.multiply(free, X)) <= 1
    assert not Assignments.suffices(QCQP(cp.Problem(cp.Minimize(f(X, cp)), [row])).model)
    solved(cp.Minimize(f(X, cp)), [row], min(f(P, np) for P in MATRICES if np.vdot(free, P) <= 1))
    solved(cp.Minimize(f(X, cp) + f(Y, cp) + cp.sum_squares(X - Y)), [], 2 * f(free, np))


def test_a_large_objective_keeps_its_values_and_its_kronecker_form():
    flow, distance = np.random.default_rng(1).integers(1, 9, (2, 28, 28)).astype(float)
    X = Permute(28)
    problem = cp.Problem(cp.Minimize(cp.trace(flow @ X @ distance.T @ X.T)))
    q = QCQP(problem)
    X.value = np.random.default_rng(2).normal(size=X.shape)
    assert q.evaluate()[0] == pytest.approx(problem.objective.value, rel=1e-10)
    assert len(Assignments(q.model)._costs[0].pairs.flow) == 2


def test_a_seeded_run_repeats_and_has_a_true_bound():
    f = SPELLINGS["trace"]
    one, other = (
        QCQP(cp.Problem(cp.Minimize(f(Permute(6), cp))), seed=3).solve(work_limit=0.1) for _ in "ab"
    )
    assert [step.objective for step in one.history] == [step.objective for step in other.history]
    assert -np.inf < one.bound <= min(f(X, np) for X in MATRICES)


def test_a_linear_assignment_gets_its_optimum():
    costs, X = np.random.default_rng(4).random((30, 30)), Permute(30)
    solved(cp.Minimize(cp.sum(cp.multiply(costs, X))), [], costs[linear_sum_assignment(costs)].sum())


def test_fixed_entries_that_no_presolve_removed():
    X, f = Permute(6), SPELLINGS["trace"]
    model = QCQP(cp.Problem(cp.Minimize(f(X, cp)), [cp.diag(X) == 0, X[0, 1] == 1])).model
    pool, search = Pool(model), Assignments(model)
    for seed in range(40):
        search.run(pool, np.random.default_rng(seed), Budget(-np.inf))
    least = min(f(P, np) for P in MATRICES if not P.trace() and P[0, 1])
    assert model.evaluate(pool.best.x * model.scaling.variable) == pytest.approx((least, 0))
