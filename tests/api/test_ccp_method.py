import itertools
import multiprocessing
import warnings
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest

from qcqp import QCQPError, QCQPWarning, sets
from qcqp.improve.convex_concave.convexification import QuadraticConvexification
from qcqp.runtime.slots import Slots
from qcqp.solvers.ccp.quadratic import QuadraticDcProblem


def outside_disc(scale=1.0):
    """The nearest point to (0.3, 0.4) outside the unit disc is (0.6, 0.8), at a squared distance of 0.25."""
    x = cp.Variable(2, name="x")
    rows = [cp.norm(x) >= scale, cp.sum(x) <= 5 * scale]
    return cp.Problem(cp.Minimize(cp.sum_squares(x / scale - np.array([0.3, 0.4]))), rows), x


def many_minima(n=10):
    Q = np.random.default_rng(0).standard_normal((n, n))
    x, Q = cp.Variable(n), Q @ Q.T
    best = max(v @ Q @ v for v in np.array(list(itertools.product([-1, 1], repeat=n))))
    return cp.Problem(cp.Maximize(cp.quad_form(x, Q)), [x >= -1, x <= 1]), x, best


@pytest.fixture
def subproblems(monkeypatch):
    """The anchor, penalties and solution of each convex subproblem."""
    seen, minimise = [], QuadraticConvexification.minimise

    def spy(self, anchor, tau, budget):
        seen.append((anchor, tau, minimise(self, anchor, tau, budget)))
        return seen[-1][2]

    monkeypatch.setattr(QuadraticConvexification, "minimise", spy)
    return seen


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"penalty": False},
        {"penalty": False, "line_search": 1.5},
        {"line_search": True},
        {"soft_convex": True},
        {"tau": 0.01},
        {"tau": [2.0, None], "soft_convex": True},
        {"cutting_planes": "violated"},
        {"cutting_planes": "largest", "cuts": 1},
        {"cutting_planes": False, "split": "eigen"},
        {"solver": "CLARABEL"},
        {"max_iter": 100, "tau_ini": 0.005, "mu": 1.2, "tau_max": 1e8, "k_ccp": 2, "max_slack": 1e-3},
        {"ep": 1e-8, "verify_dccp": True, "parallel": False, "max_workers": None, "mp_context": None},
        {"ccp_times": 2, "tau": 0.005, "parallel": True},
    ],
    ids=str,
)
def test_every_variant_finds_the_closed_form(options):
    problem, x = outside_disc()
    value = problem.solve(method="ccp", seed=0, **options)
    assert value == problem.value == pytest.approx(problem.objective.value) == pytest.approx(0.25, abs=1e-5)
    assert x.value == pytest.approx([0.6, 0.8], abs=3e-3)
    assert problem.status == cp.OPTIMAL_INACCURATE


@pytest.mark.parametrize("scale", [1e-4, 1.0, 1e5])
def test_a_zero_start_at_any_scale(scale):
    problem, x = outside_disc(scale)
    x.value = np.zeros(2)
    assert problem.solve(method="ccp", seed=0) == pytest.approx(0.25, abs=1e-5)


@pytest.mark.parametrize("side", [-1, 1])
def test_values_that_are_set_choose_the_basin(side):
    x, y = cp.Variable(), cp.Variable()
    problem = cp.Problem(cp.Minimize((x - 0.1) ** 2 + (y - 2) ** 2), [x**2 >= y - 1, y == 2])
    for seed in range(4):
        x.value, y.value = 2.0 * side, None
        problem.solve(method="ccp", seed=seed)
        assert (x.value, y.value) == pytest.approx((side, 2), abs=1e-3)


def test_the_basic_procedure_takes_the_papers_steps():
    problem, x = outside_disc()
    x.value = start = np.array([2.0, 0.0])
    problem.solve(method="ccp", penalty=False, max_iter=1)
    # The tangent of |x|² >= 1 at the start is the half-plane 4 x₀ >= 5.
    assert x.value == pytest.approx([(1 + start @ start) / 4, 0.4], abs=1e-4)


def test_the_basic_procedure_refuses_an_infeasible_start():
    problem, x = outside_disc()
    x.value = np.array([0.5, 0.0])
    with pytest.raises(QCQPError, match="needs a feasible start.*by 0.5"):
        problem.solve(method="ccp", penalty=False)
    assert list(x.value) == [0.5, 0.0] and problem.status is None


def test_the_line_search_saves_subproblems(subproblems):
    counts = []
    for line_search in (False, True):
        problem, x = outside_disc()
        x.value = np.array([-30.0, 4.0])
        subproblems.clear()
        value = problem.solve(method="ccp", penalty=False, line_search=line_search, seed=0)
        assert value == pytest.approx(0.25, abs=1e-5)
        counts.append(len(subproblems))
    assert counts[1] < counts[0]


@pytest.mark.parametrize("favoured", [0, 1])
@pytest.mark.parametrize("as_dict", [False, True])
def test_the_constraint_with_the_higher_penalty_is_met(favoured, as_dict):
    x = cp.Variable(2)
    rows = [cp.sum_squares(x) >= 1.44, cp.sum_squares(x) <= 1]
    tau = [1e3 if k == favoured else 1e-3 for k in range(2)]
    problem, x.value = cp.Problem(cp.Minimize(0), rows), np.array([0.8, 0.8])
    sizes, finish = [], QuadraticDcProblem.finish
    with pytest.MonkeyPatch.context() as patch, pytest.warns(QCQPWarning):
        patch.setattr(
            QuadraticDcProblem,
            "finish",
            lambda self, y, budget: sizes.append(np.linalg.norm(y * self.unit)) or finish(self, y, budget),
        )
        problem.solve(
            method="ccp", tau=dict(zip(rows, tau)) if as_dict else tau, soft_convex=True, max_iter=1
        )
    assert sizes[0] >= 1.2 - 1e-4 if favoured == 0 else sizes[0] <= 1 + 1e-4


def test_ep_ends_the_iterations_sooner(subproblems):
    counts = []
    for ep in (None, 0.1):
        subproblems.clear()
        outside_disc()[0].solve(method="ccp", seed=1, ep=ep)
        counts.append(len(subproblems))
    assert counts[1] < counts[0]


def test_many_starts_find_the_enumerated_optimum():
    problem, _, best = many_minima()
    assert problem.solve(method="ccp", starts=25, seed=0) == pytest.approx(best, rel=1e-6)


def test_a_seeded_run_repeats_wherever_it_runs():
    points = []
    with ThreadPoolExecutor(2) as executor:
        for where in ({}, {"workers": 3}, {"executor": executor}):
            problem, x = outside_disc()
            problem.solve(method="ccp", starts=22, seed=5, max_iter=3, **where)
            points.append(list(x.value))
    assert points[0] == points[1] == points[2]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="spawning is slow")
def test_processes_give_the_same_point():
    values = [
        outside_disc()[0].solve(method="ccp", k_ccp=3, seed=1, max_iter=2, **where)
        for where in ({}, {"max_workers": 2, "mp_context": multiprocessing.get_context("fork")})
    ]
    assert values[0] == values[1]


def test_a_time_limit_alone_keeps_starting(monkeypatch):
    starts, start = [], Slots.start

    def spy(self, slot, job):
        starts.append(job.start)
        if len(starts) == 25:
            raise KeyboardInterrupt
        start(self, slot, job)

    monkeypatch.setattr(Slots, "start", spy)
    problem, _ = outside_disc()
    assert problem.solve(method="ccp", time_limit=1e3, seed=0) == pytest.approx(0.25, abs=1e-5)
    assert {start.is_hop for start in starts[10:]} == {False, True}


def test_ctrl_c_in_the_first_start_keeps_a_point(monkeypatch):
    receive, calls = Slots.receive, itertools.count()

    def interrupted(self, timeout):
        if not next(calls):
            raise KeyboardInterrupt
        return receive(self, timeout)

    monkeypatch.setattr(Slots, "receive", interrupted)
    problem, x = outside_disc()
    x.value = np.array([2.0, 0.0])
    before = problem.objective.value
    assert problem.solve(method="ccp") == pytest.approx(problem.objective.value)
    assert problem.value <= before + 1e-12 and np.linalg.norm(x.value) >= 1 - 1e-6


def test_no_time_still_gives_a_point():
    problem, _ = outside_disc()
    with warnings.catch_warnings(action="ignore", category=QCQPWarning):
        assert problem.solve(method="ccp", time_limit=0, seed=0) == pytest.approx(problem.objective.value)


def test_an_error_leaves_the_variables(monkeypatch):
    monkeypatch.setattr(QuadraticConvexification, "minimise", lambda *_: 1 / 0)
    problem, x = outside_disc()
    x.value = np.array([2.0, 0.0])
    with pytest.raises(ZeroDivisionError):
        problem.solve(method="ccp")
    assert list(x.value) == [2.0, 0.0]


@pytest.mark.parametrize("make", [lambda: cp.Variable(6, boolean=True), lambda: sets.Choose(6, k=2)])
def test_discrete_variables_are_honoured(make):
    rng, x = np.random.default_rng(2), make()
    A, b = rng.standard_normal((8, 6)), 2 * rng.standard_normal(8)
    points = [v for v in itertools.product([0, 1], repeat=6) if type(x) is cp.Variable or sum(v) == 2]
    value = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b))).solve(method="ccp", starts=8, seed=0)
    assert tuple(x.value) in points
    assert value == pytest.approx(min(np.sum((A @ v - b) ** 2) for v in points))


@pytest.mark.parametrize("make", [lambda: cp.Variable(2, integer=True), lambda: sets.Card(2, k=1, M=1)])
def test_discrete_variables_beside_other_atoms_are_refused(make):
    with pytest.raises(QCQPError, match="only in a quadratic problem"):
        cp.Problem(cp.Minimize(cp.sum(cp.exp(make())))).solve(method="ccp")


def test_booleans_beside_other_atoms_are_honoured():
    x, gain = cp.Variable(3, boolean=True), np.array([1.0, 2.0, 3.0])
    problem = cp.Problem(cp.Minimize(cp.sum(cp.exp(x)) - gain @ x))
    assert problem.solve(method="ccp", starts=2, seed=0) == pytest.approx(2 * np.e - 4)
    assert list(x.value) == [0, 1, 1] and problem.status == cp.OPTIMAL_INACCURATE


@pytest.mark.parametrize(
    "options", [{}, {"penalty": False, "line_search": True}, {"soft_convex": True, "tau": [1, 2]}], ids=str
)
def test_the_variants_take_other_atoms(options):
    x = cp.Variable()
    problem, x.value = cp.Problem(cp.Minimize(cp.abs(x - 1)), [cp.exp(x) >= 9, cp.exp(x) <= 99]), 4.0
    assert problem.solve(method="ccp", seed=0, **options) == pytest.approx(np.log(9) - 1, abs=1e-5)


def test_a_convex_problem_of_other_atoms_is_proved():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.sum(cp.entr(x))), [cp.sum(x) == 1])
    assert problem.solve(method="ccp") == pytest.approx(np.log(2)) and problem.status == cp.OPTIMAL
    problem = cp.Problem(problem.objective, [cp.sum(x) == 1, x >= 1])
    assert problem.solve(method="ccp") == -np.inf and problem.status == cp.INFEASIBLE


def test_a_low_penalty_lets_the_objective_choose_the_basin():
    """The least |x|² with |h @ x| >= 1 for each h, against a grid of directions."""
    H, angles = np.random.default_rng(3).standard_normal((4, 2)), np.linspace(0, np.pi, 200_001)
    best = np.abs(H @ [np.cos(angles), np.sin(angles)]).min(axis=0).max() ** -2
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.square(H @ x) >= 1])
    assert problem.solve(method="ccp", starts=4, seed=0) == pytest.approx(best, rel=1e-3)


def test_a_ratio():
    x = cp.Variable(bounds=[0.1, 10])
    problem = cp.Problem(cp.Minimize(x), [(x**2 + 2) / (x + 1) >= 2])
    assert problem.solve(method="ccp", starts=3, seed=0) == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize("ball", [lambda x: cp.sum_squares(x) <= 1, lambda x: cp.norm(x) <= 1])
def test_a_convex_problem_is_proved(ball):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(np.array([3, 4]) @ x), [ball(x)])
    assert problem.solve(method="ccp") == pytest.approx(5) and problem.status == cp.OPTIMAL
    problem = cp.Problem(problem.objective, [ball(x), cp.sum(x) >= 3])
    assert problem.solve(method="ccp") == -np.inf and problem.status == cp.INFEASIBLE and x.value is None


def test_slack_that_is_left_is_no_proof():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(x[0]), [cp.sum_squares(x) >= 1.001, cp.sum_squares(x) <= 1])
    with pytest.warns(QCQPWarning, match="found no feasible point"):
        problem.solve(method="ccp", seed=0)
    assert problem.status == cp.INFEASIBLE_INACCURATE
    worst = max(row.violation() for row in problem.constraints)
    assert problem.solver_stats.extra_stats.violation == pytest.approx(worst)
    problem.solve(method="ccp", seed=0, max_slack=0.01)
    assert problem.status == cp.OPTIMAL_INACCURATE


@pytest.mark.parametrize("seed", range(4))
def test_iterates_that_run_off_are_said_to(seed):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.sum_squares(x)), [x[0] * x[1] >= 1])
    with pytest.warns(QCQPWarning, match="off to infinity"):
        problem.solve(method="ccp", seed=seed)
    assert problem.status in (cp.UNBOUNDED, cp.OPTIMAL_INACCURATE)


def test_a_slowly_unbounded_convex_problem_is_not_called_optimal():
    problem = cp.Problem(cp.Maximize(cp.sum(cp.log(cp.Variable(2)))))
    with pytest.warns(QCQPWarning, match="off to infinity"):
        problem.solve(method="ccp", seed=0)
    assert problem.status == cp.OPTIMAL_INACCURATE


def test_verbose(capsys):
    outside_disc()[0].solve(method="ccp", starts=2, seed=0, verbose=True)
    shown = capsys.readouterr().out
    assert "start 1" in shown and "2 starts" in shown and "objective 0.25" in shown


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strats": 3}, "Did you mean 'starts'"),
        ({"k_ccp": 0}, "k_ccp must be a whole number"),
        ({"k_ccp": 2, "starts": 2}, "two names of one option"),
        ({"tau": [1.0]}, "has 1 entries.*2 constraints"),
        ({"tau": [1.0, -1]}, "tau for constraint 1"),
        ({"tau": {"a": 1.0}}, "not one of problem.constraints"),
        ({"tau": 5, "tau_max": 1}, "above tau_max"),
        ({"tau": 5, "penalty": False}, "no slacks"),
        ({"mu": 0.5}, "at least 1"),
        ({"line_search": 1}, "greater than 1"),
        ({"cutting_planes": "largets"}, "Did you mean 'largest'"),
        ({"executor": 3}, "executor must be"),
        ({"solver": "CLARABLE"}, "Did you mean 'CLARABEL'"),
    ],
    ids=str,
)
def test_bad_options(options, message):
    with pytest.raises(QCQPError, match=message):
        outside_disc()[0].solve(method="ccp", **options)


def test_the_name_dccp_is_left_alone():
    assert not getattr(cp.Problem.REGISTERED_SOLVE_METHODS.get("dccp"), "__module__", "").startswith("qcqp")
