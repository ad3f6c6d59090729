import multiprocessing
import os
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from examples import boolean_least_squares
from qcqp import QCQP, QCQPWarning

OPTIMUM = pytest.approx(920.078, abs=1e-3)


def solve(**options):
    return QCQP(boolean_least_squares.build(), seed=0).solve(**{"work_limit": 1} | options)


class Spy(ThreadPoolExecutor):
    """Records what it is sent, and loses the jobs whose numbers are in `lose`."""

    def __init__(self, lose=()):
        super().__init__(2)
        self.payloads, self.jobs, self._lose = 0, [], lose

    def submit(self, function, work, token, payload, job):
        self.payloads += payload is not None
        self.jobs.append(job)
        if len(self.jobs) not in self._lose:
            return super().submit(function, work, token, payload, job)
        lost = Future()
        lost.set_exception(ConnectionError("the worker is gone"))
        return lost


def test_the_model_is_sent_once_and_points_are_exchanged():
    with Spy() as spy:
        result = solve(executor=spy)
    assert result.objective == OPTIMUM and 1 <= spy.payloads <= 2 < len(spy.jobs) / 2
    for slot in (0, 1):
        last = [job for job in spy.jobs if getattr(job, "slot", None) == slot][-1]
        assert np.array_equal(last.members[0].x, result.x)


def test_a_lost_job_loses_only_its_round():
    with Spy(lose={1, 5}) as spy:
        assert solve(executor=spy).objective == OPTIMUM


def test_a_broken_executor_hands_the_run_to_threads():
    with Spy(lose=range(1000)) as spy, pytest.warns(QCQPWarning, match="the worker is gone"):
        assert solve(executor=spy).objective == OPTIMUM


def test_processes_repeat_exactly_under_a_work_limit():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        one, other = (solve(executor=executor) for _ in range(2))
    assert one.objective == OPTIMUM and [step[1:] for step in one.history] == [
        step[1:] for step in other.history
    ]


def test_a_dask_cluster_survives_the_death_of_a_worker():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill_a_worker(step):
            if step.objective < 1200 and victims:
                os.kill(victims.pop(), 9)

        result = solve(executor=client, work_limit=2, callback=kill_a_worker)
    assert not victims and result.objective == OPTIMUM and result.bound > 518
