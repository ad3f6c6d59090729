import itertools
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest
import scipy.sparse as sp

from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.subproblems.backends import milp
from qcqp.subproblems.backends.milp import solve_milp


def knapsacks(seed, n, m):
    rng = np.random.default_rng(seed)
    A = rng.integers(1, 100, (m, n)).astype(float)
    cost = -A.mean(axis=0) - 10 * rng.random(n)
    return (
        cost,
        sp.csr_array(A),
        np.full(m, -np.inf),
        A.sum(axis=1) / 2,
        np.zeros(n),
        np.ones(n),
        np.ones(n, bool),
    )


def test_threads_each_match_enumeration_in_silence(capfd):
    problems = [knapsacks(seed, 10, 3) for seed in range(4)]
    with ThreadPoolExecutor(2) as threads:
        answers = list(threads.map(lambda problem: solve_milp(*problem, Budget(), gap=0), problems))
    points = np.array(list(itertools.product([0.0, 1.0], repeat=10)))
    for (cost, A, _, hi, *_), answer in zip(problems, answers):
        assert answer.outcome == "solved"
        assert answer.objective == pytest.approx((points @ cost)[(points @ A.T <= hi).all(axis=1)].min())
    assert capfd.readouterr() == ("", "")


def test_an_infeasible_program_has_no_point():
    cost, A, _, hi, *rest = knapsacks(0, 10, 3)
    assert solve_milp(cost, A, 3 * hi, 4 * hi, *rest, Budget())[:2] == ("infeasible", None)


def test_counted_work_stops_a_hard_program_at_the_same_place():
    answers = []
    for _ in range(2):
        with CLOCK.scope(1e-6, lambda: False):
            answers.append(solve_milp(*knapsacks(0, 50, 5), Budget.of(0.005), gap=0))
    assert answers[0].outcome == "stopped"
    assert answers[0].nodes == answers[1].nodes and np.array_equal(answers[0].x, answers[1].x)


def test_a_cancelled_solve_keeps_its_start():
    problem, polls = knapsacks(0, 100, 10), itertools.count()
    start = (np.arange(100) < 30).astype(float)
    with CLOCK.scope(None, lambda: next(polls) > 3):
        answer = solve_milp(*problem, Budget(), start=start, gap=0)
    assert answer.outcome == "stopped" and answer.objective <= problem[0] @ start + 1e-9


def test_highs_knows_each_option():
    """It ignores an unknown one without a word."""
    highs = highspy.Highs()
    for name, value in {**milp.NIMBLE, **milp.FIRST_POINT}.items():
        assert highs.setOptionValue(name, value) == highspy.HighsStatus.kOk, name
