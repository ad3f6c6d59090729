"""Cutting planes and the variants of the split problem."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial.distance import pdist

from qcqp.frontend.parsed import ParsedProblem
from qcqp.improve.convex_concave.convexification import QuadraticConvexification
from qcqp.improve.convex_concave.penalty_loop import Schedule, penalty_ccp
from qcqp.improve.convex_concave.row_evaluator import RowEvaluator
from qcqp.improve.convex_concave.split_problem import SplitProblem
from qcqp.runtime.budget import Budget
from qcqp.subproblems.splits import split_functions
from qcqp.subproblems.steps.choice import OwnSolver
from qcqp.subproblems.steps.conic import ConicSolver
from qcqp.subproblems.steps.dense import DenseSolver
from qcqp.subproblems.steps.sparse import SparseSolver

CUTS = [("violated", None), ("largest", None), ("largest", 3)]


def split_problem(problem, **variant):
    model = ParsedProblem(problem).model.working
    return SplitProblem(model, split_functions(model.functions, "cholesky", Budget()), **variant)


def descend(problem, x, *cutting, factory=OwnSolver):
    tau = np.full(problem.soft + len(problem.domains.variables), 10.0)
    steps, schedule = (
        QuadraticConvexification(problem, factory, *cutting),
        Schedule(tau, 1e4 * tau, 1.5, 200, 1e-9),
    )
    return list(penalty_ccp(steps, problem.first_anchor(x), schedule, np.random.default_rng(0), Budget()))


def packing(count):
    c, r = cp.Variable((count, 2)), cp.Variable()
    i, j = np.triu_indices(count, 1)
    apart = cp.sum(cp.square(c[i] - c[j]), axis=1) >= 4 * cp.square(r)
    return cp.Problem(cp.Maximize(r), [apart, c >= r, c <= 1 - r]), c


@pytest.mark.parametrize(("kind", "count"), [("violated", None), ("largest", None), ("largest", 5)])
@pytest.mark.parametrize(("circles", "radius"), [(5, (2**0.5 - 1) / 2), (9, 1 / 6)])
def test_known_packings_are_found(kind, count, circles, radius):
    problem, c = packing(circles)
    value = problem.solve(method="ccp", starts=12, seed=0, cutting_planes=kind, cuts=count)
    assert value == pytest.approx(radius, rel=1e-5)
    assert pdist(c.value).min() >= 2 * value - 1e-7


@pytest.mark.parametrize("kind", ["auto", "violated"])
def test_few_rows_lead_to_a_fixed_point_of_the_method_with_all_rows(kind):
    problem, heights = split_problem(packing(30)[0]), []

    def recording(shape):
        heights.append(shape.soft)
        return OwnSolver(shape)

    x = descend(problem, np.random.default_rng(1).uniform(0, 1, problem.model.n), kind, factory=recording)[-1]
    assert heights[-1] < 0.6 * problem.soft
    cut, whole = problem.model.evaluate(x), problem.model.evaluate(descend(problem, x, None)[-1])
    assert cut[1] < 1e-7 and cut[0] == pytest.approx(whole[0], rel=1e-5)


@pytest.mark.parametrize("cutting", CUTS)
@pytest.mark.parametrize("soft_convex", [False, True])
def test_a_tall_linear_program_is_solved_from_outside(cutting, soft_convex):
    rng, x = np.random.default_rng(0), cp.Variable(4)
    A, cost = rng.standard_normal((300, 4)), rng.standard_normal(4)
    written = cp.Problem(cp.Minimize(cost @ x), [A @ x <= 1, cp.sum(x) == 0.1])
    problem, model = split_problem(written, soft_convex=soft_convex), ParsedProblem(written).model
    assert problem.soft == (302 if soft_convex else 0)
    point = descend(problem, np.full(4, 3.0), *cutting)[-1] * model.scaling.variable
    best = linprog(cost, A, np.ones(300), np.ones((1, 4)), [0.1], (None, None))
    assert point == pytest.approx(best.x, abs=1e-5)


@pytest.mark.parametrize("cutting", [*CUTS, (None, None)])
def test_without_slacks_every_iterate_meets_every_row(cutting):
    rng, x = np.random.default_rng(3), cp.Variable(2)
    outside = [cp.sum_squares(x - centre) >= 0.04 for centre in rng.uniform(0.3, 4, (60, 2))]
    problem = split_problem(cp.Problem(cp.Minimize(cp.sum_squares(x - 3)), outside), hard=True)
    objectives, violations = np.transpose(
        [problem.model.evaluate(x) for x in descend(problem, np.zeros(2), *cutting)]
    )
    assert problem.soft == 0 and violations.max() < 1e-7
    assert objectives[-1] < 0.9 * problem.model.evaluate(np.zeros(2))[0]


@pytest.mark.parametrize("cutting", CUTS)
def test_cuts_go_with_integers_and_fixed_variables(cutting):
    x, angles = cp.Variable(3, integer=True), np.linspace(0, 2 * np.pi, 240, endpoint=False)
    polygon = np.column_stack([np.cos(angles), np.sin(angles)]) @ x[:2] <= 5.01
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - np.array([6, 8, 0]))), [polygon, x[2] == 2])
    value = problem.solve(method="ccp", seed=0, cutting_planes=cutting[0], cuts=cutting[1])
    assert value == pytest.approx(29) and x.value.tolist() == [3, 4, 2]


def test_compiled_rows_match_the_model():
    rng, x = np.random.default_rng(0), cp.Variable(5)
    rows = [
        cp.sum_squares(rng.standard_normal((2, 5)) @ x - 1) >= x[0] * x[3],
        x[1] * x[1] + x[2] <= 3,
        x[4] >= x[0],
    ]
    functions = ParsedProblem(cp.Problem(cp.Minimize(x[0] * x[1]), rows)).model.functions
    evaluator, point, some = RowEvaluator(functions), rng.standard_normal(5), np.array([3, 0, 1])
    assert evaluator.values(point) == pytest.approx(functions.values(point))
    assert evaluator.slopes(point, some) == pytest.approx(functions.take(some).jacobian_entries(point))


@pytest.mark.parametrize("solver", [DenseSolver, SparseSolver])
def test_our_solvers_finish_where_curved_rows_leave_a_flat_direction(solver):
    x, least, (i, j) = cp.Variable((12, 3)), cp.Variable(), np.triu_indices(12, 1)
    rows = [cp.sum(cp.square(x[i] - x[j]), axis=1) >= least, cp.sum(cp.square(x), axis=1) <= 1]
    problem = split_problem(cp.Problem(cp.Maximize(least), rows))
    start = np.random.default_rng(0).standard_normal(problem.model.n)
    ours, theirs = (descend(problem, start, factory=make)[-1] for make in (solver, ConicSolver))
    assert problem.model.evaluate(ours) == pytest.approx(problem.model.evaluate(theirs), abs=1e-6)
