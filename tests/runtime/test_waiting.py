"""Steps that ignore their budget, met by a time limit or by Ctrl-C. They block until the test has ended."""

import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest

from examples import boolean_least_squares
from qcqp import COORD_DESCENT, LP, QCQP, SDR, SOCP, QCQPError, QCQPWarning
from qcqp.improve.convex_concave.convexification import QuadraticConvexification
from qcqp.runtime import waiting
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.runtime.errors import ignoring_warning, warn
from qcqp.sets import Boolean

OPTIMUM = 920.078
SET_UP = "qcqp.bounds.outer.relaxation._program"
DESCENT = "qcqp.improve.coord_descent.CoordDescent.improve"
COMPILING = "qcqp.frontend.convex.conic.ConicForm.program"


@pytest.fixture
def block(monkeypatch):
    """Makes a function hang. It then either presses Ctrl-C, or lets the time run out."""
    released = threading.Event()

    def install(name, ctrl_c=False):
        def hang(*_, **__):
            if ctrl_c:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            else:
                monkeypatch.setattr(waiting, "GRACE", -np.inf)
            released.wait(60)
            raise RuntimeError("nobody waits for this")

        monkeypatch.setattr(name, hang)

    monkeypatch.setattr(waiting, "WINDING_DOWN", 0.0)
    monkeypatch.setattr("qcqp.api.workspace.SMALL", 0)
    monkeypatch.setattr("qcqp.solvers.smallness.MOST_ORDER", 0)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield install
    signal.signal(signal.SIGINT, handler)
    released.set()


@pytest.fixture
def q():
    q = QCQP(boolean_least_squares.build(), seed=0)
    q.suggest()
    return q


def test_an_overdue_relaxation_claims_nothing(q, block):
    block(SET_UP)
    for row in q.compare_bounds([SOCP, LP], time_limit=100):
        assert row.value == -np.inf and not row.certified and "time_limit" in row.note


@pytest.mark.parametrize(
    "method, step",
    [(LP, "qcqp.bounds.outer.rounds.Rounds._cut"), (SDR, "qcqp.bounds.sdr.full.rounds.Rounds._violated")],
)
def test_an_overdue_relaxation_keeps_what_it_has_proved(q, block, method, step):
    uncut = q.bound(SDR).value
    block(step)
    bound = q.bound(method, "full", time_limit=100)
    assert bound.certified and bound.status == "stopped" and bound.value <= OPTIMUM + 1e-3
    assert method == LP or bound.value >= uncut * (1 - 1e-5)


def test_an_overdue_suggestion_is_a_point_with_a_warning(q, block):
    block("qcqp.suggest.sdr.best_semidefinite_relaxation")
    with pytest.warns(QCQPWarning, match="time_limit"):
        assert np.isfinite(q.suggest(SDR, time_limit=100)).all()


def test_an_overdue_improvement_keeps_the_start(q, block):
    block(DESCENT)
    before = q.evaluate()
    assert q.improve(COORD_DESCENT, time_limit=100) == pytest.approx(before)


@pytest.mark.parametrize(
    "step, call",
    [
        (SET_UP, lambda q: q.bound(LP)),
        (SET_UP, lambda q: q.compare_bounds([LP])),
        ("qcqp.suggest.sdr.best_semidefinite_relaxation", lambda q: q.suggest(["random", SDR])),
        (DESCENT, lambda q: q.improve([lambda q: q.suggest(), COORD_DESCENT])),
    ],
)
def test_ctrl_c_leaves_the_point(q, block, step, call):
    block(step, ctrl_c=True)
    before = q.x
    with pytest.raises(KeyboardInterrupt):
        call(q)
    assert np.array_equal(q.x, before)


@pytest.mark.parametrize("method", ["relax", "relax-round-polish", "nc-admm"])
@pytest.mark.parametrize("ctrl_c", [False, True])
def test_a_set_method_does_not_wait_for_cvxpy(block, method, ctrl_c):
    x, y = Boolean(2), cp.Variable(value=3.0)
    problem = cp.Problem(cp.Minimize(cp.norm(x - y)))
    block(COMPILING, ctrl_c)
    with pytest.raises(KeyboardInterrupt if ctrl_c else QCQPError):
        problem.solve(method=method, time_limit=100)
    assert x.value is None and y.value == 3


@pytest.mark.parametrize("step", ["random_point", "presolve"])
def test_solve_does_not_wait_for_its_set_up(block, step):
    problem = boolean_least_squares.build()
    block(f"qcqp.solvers.portfolio.run.{step}")
    result = QCQP(problem, seed=0).solve(time_limit=100)
    assert result.objective == pytest.approx(problem.objective.value) and result.bound == -np.inf
    assert result.violation == np.max(problem.constraints[0].residual)
    assert result.status == ("unknown" if result.violation else "feasible")


def test_ctrl_c_in_the_presolve_returns_the_start(q, block):
    block("qcqp.solvers.portfolio.run.presolve", ctrl_c=True)
    before = q.evaluate()
    result = q.solve()
    assert (result.objective, result.violation) == before


def test_solve_does_not_wait_for_duals(block):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(x[0] * x[1]), [cp.sum_squares(x) <= 1])
    block("qcqp.api.solving.kkt_multipliers")
    assert QCQP(problem, seed=0).solve(time_limit=100).objective == pytest.approx(-0.5)
    assert problem.constraints[0].dual_value is None


@pytest.mark.parametrize("ctrl_c", [False, True])
@pytest.mark.parametrize(
    "method, atom, step",
    [
        ("qcqp", cp.square, "qcqp.frontend.parsed.parse"),
        ("ccp", cp.square, "qcqp.frontend.parsed.parse"),
        ("ccp", cp.square, "qcqp.solvers.ccp.quadratic.exact_relaxation"),
        ("ccp", cp.exp, "qcqp.subproblems.external._raw_solution"),
    ],
)
def test_a_solve_method_does_not_wait_for_its_set_up(block, method, atom, step, ctrl_c):
    x = cp.Variable(value=3.0)
    problem = cp.Problem(cp.Minimize(atom(x) - x))
    block(step, ctrl_c)
    with pytest.raises(KeyboardInterrupt) if ctrl_c else pytest.warns(QCQPWarning, match="was set up"):
        problem.solve(method=method, time_limit=100)
    assert x.value == 3


def test_a_set_method_does_not_wait_for_its_first_point(block):
    x = Boolean(2)
    block("qcqp.solvers.nonconvex_sets.heuristic.Heuristic.run")
    with pytest.raises(QCQPError, match="Time ran out"):
        cp.Problem(cp.Minimize(cp.norm(x - 0.3))).solve(method="nc-admm", time_limit=100)
    assert x.value is None


def test_ctrl_c_lets_a_start_in_the_callers_thread_finish_its_point(monkeypatch):
    def interrupted(self, *args):
        threads.append(threading.current_thread())
        signal.raise_signal(signal.SIGINT)
        return minimise(self, *args)

    threads, minimise, x = [], QuadraticConvexification.minimise, cp.Variable(2, value=np.array([0.1, 0.2]))
    monkeypatch.setattr(QuadraticConvexification, "minimise", interrupted)
    cp.Problem(cp.Minimize(x[0]), [cp.sum_squares(x) == 1]).solve(method="ccp", starts=9)
    assert threads == [threading.main_thread()] and np.linalg.norm(x.value) == pytest.approx(1)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_after_a_new_parse_leaves_no_stale_model(monkeypatch):
    x, p = cp.Variable(value=2.0), cp.Parameter(value=1.0)
    q, p.value = QCQP(cp.Problem(cp.Minimize(p * x**2))), 3.0
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(
            "qcqp.api.workspace.Workspace._adopt_model", lambda _: signal.raise_signal(signal.SIGINT)
        )
        q.evaluate()
    assert q.evaluate() == (12, 0)


def test_work_warns_at_the_callers_line():
    with pytest.warns(QCQPWarning, match="careful") as seen:
        waiting.in_time(lambda: warn("careful"), Budget())
    assert seen[0].filename == __file__


def test_the_callers_cancellation_reaches_the_work():
    with CLOCK.scope(None, lambda: True):
        assert waiting.in_time(lambda: Budget().expired, Budget())


def test_blocks_that_ignore_a_warning_may_end_in_any_order():
    before, first, second = list(warnings.filters), ignoring_warning("noise"), ignoring_warning("noise")
    first.__enter__(), second.__enter__()
    first.__exit__(None, None, None)
    with warnings.catch_warnings(record=True) as seen:
        warnings.warn("noise, again", stacklevel=1)
    second.__exit__(None, None, None)
    assert not seen and warnings.filters == before


def test_objects_in_threads_give_what_they_give_alone():
    def run(seed):
        q = QCQP(boolean_least_squares.build(), seed=seed)
        steps = q.suggest(SDR), q.improve(COORD_DESCENT), q.bound(SDR, solver="SCS", tol=3e-2).value
        return *steps, q.solve(work_limit=0.05).objective

    alone = [run(seed) for seed in range(2)]
    filters = list(warnings.filters)
    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(run, range(2))) == alone
    assert warnings.filters == filters
