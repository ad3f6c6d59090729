import _thread
import logging
import pickle

import cvxpy as cp
import numpy as np
import pytest

import qcqp
from examples import boolean_least_squares
from qcqp import QCQP, QCQPError
from qcqp.solvers.portfolio import worker
from qcqp.solvers.searches.suggest_and_improve import CcpRestarts
from tests.cases import user_models
from tests.cases.small_problems import small_problem
from tests.cases.spellings import violations

MODELS = [pytest.param(b, value, id=name) for name, b, value in user_models.MODELS if name != "convex_extras"]


@pytest.fixture
def hard():
    """Its gap stays open, so that only a limit or a stop ends the run."""
    return boolean_least_squares.build()


@pytest.mark.parametrize(("build", "optimum"), MODELS)
def test_user_models_are_solved_with_no_options(build, optimum):
    problem = build()
    result = QCQP(problem, seed=0).solve()
    if optimum == np.inf:
        assert (result.status, result.bound) == ("infeasible", np.inf)
        return
    sign = -1 if isinstance(problem.objective, cp.Maximize) else 1
    assert result.status in ("optimal", "feasible") and (result.status == "optimal") == (result.gap <= 1e-5)
    assert result.objective == pytest.approx(optimum, rel=1e-5, abs=1e-9)
    assert result.objective == pytest.approx(problem.objective.value, abs=1e-12)
    assert max(map(np.max, violations(problem))) <= result.violation + 1e-12 <= 2e-6
    assert sign * result.bound <= sign * optimum


@pytest.mark.parametrize("first", range(0, 60, 30))
def test_no_status_is_false_on_random_small_problems(first):
    for seed in range(first, first + 30):
        model, found, is_optimum = small_problem(seed)
        result = QCQP(model, seed=seed).solve(work_limit=0.2)
        assert result.bound <= found and model.evaluate(result.x) == (result.objective, result.violation), (
            seed
        )
        if found < np.inf:
            assert result.status != "infeasible", seed
        if is_optimum:
            assert result.status != "unbounded", seed
            assert (np.inf if result.violations else result.objective) == pytest.approx(found, abs=0), seed


def test_table_1_reaches_its_optimum_and_the_history_leads_there(hard):
    result = QCQP(hard, seed=0).solve(work_limit=1)
    assert result.status == "feasible" and result.objective == pytest.approx(920.078, abs=1e-3)
    assert 518 < result.bound < result.objective
    assert result.gap == pytest.approx(1 - result.bound / result.objective)
    seconds, _, objectives, _, _, bounds, *_ = map(list, zip(*result.history))
    assert seconds == sorted(seconds) and bounds == sorted(bounds) and objectives == sorted(objectives)[::-1]
    assert (objectives[-1], bounds[-1]) == (result.objective, result.bound)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("build", [boolean_least_squares.build, user_models.packing, user_models.qap])
def test_a_work_limit_repeats_exactly(build, workers):
    one, other = (QCQP(build(), seed=5).solve(work_limit=0.15, workers=workers) for _ in range(2))
    assert np.array_equal(one.x, other.x)
    assert [step[1:] for step in one.history] == [step[1:] for step in other.history]


def test_a_work_limit_owes_nothing_to_set_ups_that_others_have_made():
    def improve(self, model, x, rng, budget):
        store = model.derived(shelf)
        finds.append(len(store))
        store.append(None)
        return x

    def shelf(model):
        return []

    finds = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(worker, "SEARCHES", [CcpRestarts])
        patch.setattr(type(CcpRestarts.method), "improve", improve)
        QCQP(user_models.packing(), seed=0).solve(work_limit=0.01, workers=3)
    assert finds.count(0) == 3


def test_values_in_the_variables_are_a_warm_start(hard):
    (x,) = hard.variables()
    x.value = np.where(np.arange(50) % 3, 1.0, -1.0)
    start, result = hard.objective.value, QCQP(hard).solve(time_limit=0)
    assert result.objective == pytest.approx(start) and result.history[0].method == "warm start"


def test_a_callback_sees_each_improvement_and_can_stop_the_run(hard):
    seen = []

    def until_good(step):
        seen.append(step)
        return step.objective < 1200

    q = QCQP(hard, seed=0)
    result = q.solve(time_limit=600, callback=until_good)
    assert [step._replace(x=None) for step in seen] == result.history
    assert all(step.objective >= 1200 for step in seen[:-1]) and result.objective < 1200
    assert np.array_equal(seen[-1].x, q.x)


def test_ctrl_c_returns_the_best_so_far(hard):
    def interrupt_once_searching(step):
        if step.objective < 1200 and not pressed:
            pressed.append(step)
            _thread.interrupt_main()

    pressed = []
    result = QCQP(hard, seed=0).solve(time_limit=600, callback=interrupt_once_searching)
    assert result.status == "feasible" and result.objective <= pressed[0].objective
    assert hard.objective.value == pytest.approx(result.objective)


def test_a_callback_that_raises_leaves_the_best_point(hard):
    with pytest.raises(ZeroDivisionError):
        QCQP(hard, seed=0).solve(callback=lambda step: 1 / (step.objective >= 1200))
    assert hard.objective.value < 1200


def test_a_callback_that_raised_is_not_called_again(hard):
    def fail_once_searching(step):
        seen.append(step)
        if len(seen) > 1:
            raise ZeroDivisionError

    seen = []
    with pytest.raises(ZeroDivisionError):  # two workers hand in several points at once
        QCQP(hard, seed=0).solve(work_limit=1, workers=2, callback=fail_once_searching)
    assert len(seen) == 2


def test_ctrl_c_while_finding_duals_returns_the_result(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("qcqp.api.solving.kkt_multipliers", interrupted)
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(x[0] * x[1]), [cp.sum_squares(x) <= 1])
    assert QCQP(problem, seed=0).solve().objective == pytest.approx(-0.5)
    assert problem.constraints[0].dual_value is None


def test_with_no_feasible_point_and_no_proof_the_status_is_unknown():
    k = cp.Variable(2, integer=True)
    problem = cp.Problem(cp.Minimize(0), [k >= 1, k[0] ** 2 == 2 * k[1] ** 2])  # the root of 2 is irrational
    result = QCQP(problem, seed=0).solve(work_limit=0.1)
    assert result.status == "unknown" and result.gap == np.inf
    assert result.violations[0].amount == result.violation and result.violations[0].name in str(result)
    with pytest.warns(qcqp.QCQPWarning, match="no feasible point was found"):
        assert problem.solve(method="qcqp", work_limit=0.1, seed=0) == np.inf
    assert problem.status == cp.INFEASIBLE_INACCURATE and k.value is None


def test_cvxpy_gets_its_statuses_and_the_full_result(hard):
    x = cp.Variable(2)
    unbounded = cp.Problem(cp.Maximize(x[0] * x[1]), [x >= 1, x[0] ** 2 >= x[1]])
    for problem, status, value in [
        (user_models.five_cycle_cut(), cp.OPTIMAL, 4),
        (hard, cp.OPTIMAL_INACCURATE, 920.078),
        (user_models.infeasible(), cp.INFEASIBLE, np.inf),
        (unbounded, cp.UNBOUNDED, np.inf),
    ]:
        assert problem.solve(method="qcqp", work_limit=0.4, seed=0) == pytest.approx(value, rel=1e-6)
        assert problem.status == status and problem.value == pytest.approx(value, rel=1e-6)
        assert isinstance(problem.solver_stats.extra_stats, qcqp.Result)


@pytest.mark.parametrize("lone_norm", [False, True])
def test_dual_values_are_those_of_the_constraints_as_written(lone_norm):
    x, target = cp.Variable(7), np.array([3.0, 2, -4, 1, 2, 5, 3])
    constraints = [
        cp.norm(x[:2]) <= 1.5,
        2 * cp.abs(x[2]) <= 1,
        cp.SOC(x[3], x[4:6]),
        x[6] + x[0] == 1,
        x[1] >= 1.3,
        cp.sum_squares(x) <= 1000,
    ]
    problem = cp.Problem(cp.Minimize(3 * (cp.norm if lone_norm else cp.sum_squares)(x - target)), constraints)
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    expected = [dual.value for constraint in constraints for dual in constraint.dual_variables]
    x.value = None
    problem.solve(method="qcqp", seed=0)
    for dual, value in zip((d for constraint in constraints for d in constraint.dual_variables), expected):
        assert np.ravel(dual.value) == pytest.approx(np.ravel(value), abs=1e-3)
    x.value = np.array([0, 1.4, 0, 1, 0, 0, 1])
    QCQP(problem).solve(time_limit=0)  # feasible, and no KKT point
    assert all(constraint.dual_variables[0].value is None for constraint in constraints)


class Broken:
    name, affinity = "broken", staticmethod(lambda model: 1.0)

    def __init__(self, model):
        pass

    def run(self, pool, rng, budget):
        raise ZeroDivisionError("its own fault")


def test_a_method_that_fails_is_logged_and_dropped(hard, monkeypatch, caplog):
    monkeypatch.setattr(worker, "SEARCHES", [Broken, *worker.SEARCHES])
    with pytest.raises(ZeroDivisionError):
        QCQP(hard, seed=0).solve(work_limit=0.2)
    monkeypatch.delenv("QCQP_STRICT")
    with caplog.at_level(logging.WARNING, "qcqp"):
        assert QCQP(hard, seed=0).solve(work_limit=0.2).objective < 1000
    assert len(caplog.records) == 1 and "'broken' failed" in caplog.text and "its own fault" in caplog.text


def test_verbose_prints_plain_lines_off_a_terminal(capsys):
    result = QCQP(user_models.five_cycle_cut(), seed=0).solve(verbose=True)
    heads, *steps, summary = capsys.readouterr().out.splitlines()
    assert heads.split() == ["seconds", "method", "objective", "bound", "gap"]
    assert len(steps) == len(result.history) and steps[-1].split()[-3:] == ["4", "4", "0%"]
    assert summary == str(result) and "\x1b" not in "".join(steps)


def test_verbose_redraws_a_table_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    QCQP(user_models.five_cycle_cut(), seed=0).solve(verbose=True)
    shown = capsys.readouterr().out
    assert "\x1b[" in shown and "objective" in shown and "0%" in shown


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"time_limit": -1}, "time_limit must be"),
        ({"work_limit": -1}, "work_limit must be"),
        ({"gap_tol": np.nan}, "gap_tol must be"),
        ({"workers": 0}, "workers must be"),
        ({"executor": 4}, "give workers"),
        ({"callback": 3}, "callback must be"),
        ({"timelimit": 1}, "Did you mean 'time_limit'"),
    ],
)
def test_bad_options_are_refused(hard, options, cause):
    for call in (QCQP(hard).solve, lambda **given: hard.solve(method="qcqp", **given)):
        with pytest.raises(QCQPError, match=cause):
            call(**options)
    assert hard.variables()[0].value is None
