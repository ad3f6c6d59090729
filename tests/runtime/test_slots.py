import multiprocessing
import subprocess
import sys
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from examples import boolean_least_squares
from qcqp import QCQP, QCQPError, QCQPWarning

OPTIMUM = pytest.approx(920.078, abs=1e-3)


def solve(**options):
    return QCQP(boolean_least_squares.build(), seed=0).solve(**{"work_limit": 0.5} | options)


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
        result = solve(executor=spy, work_limit=0.8)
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


def test_an_executor_that_never_answers_is_named():
    with Spy() as idle, pytest.warns(QCQPWarning, match="finished no job") as seen:
        idle.submit = lambda *_: Future()
        boolean_least_squares.build().solve(method="ccp", executor=idle, time_limit=0, max_slack=1e9)
    assert seen[0].filename == __file__


def test_a_work_limit_repeats_exactly_wherever_the_jobs_run():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process, Spy() as threads:
        one, other = (solve(executor=executor, workers=2) for executor in (process, threads))
    assert one.objective == OPTIMUM
    assert [step[1:] for step in one.history] == [step[1:] for step in other.history]


def test_a_dask_cluster_survives_the_death_of_a_worker():
    """One worker is in this process. The other is killed as soon as it holds a job."""
    distributed = pytest.importorskip("distributed")
    local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster,
        distributed.Client(cluster) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        (survivor,) = client.nthreads()
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        flags = ["--no-nanny", "--no-dashboard", "--nthreads=1", "--host=127.0.0.1"]
        with subprocess.Popen(command + flags, stderr=subprocess.DEVNULL) as victim:
            try:
                client.wait_for_workers(2, timeout=120)
                run = thread.submit(solve, executor=client)
                while not any(jobs for name, jobs in client.processing().items() if name != survivor):
                    assert not run.done()
                    time.sleep(0.01)
            finally:
                victim.kill()
        result = run.result()
    assert result.objective == OPTIMUM and result.bound > 518
    with pytest.raises(QCQPError, match="closed"):
        solve(executor=client)


@pytest.mark.parametrize("method", ["qcqp", "ccp", "relax", "relax-round-polish", "nc-admm"])
def test_too_many_workers_are_refused(method):
    with pytest.raises(QCQPError, match="workers must be .* at most 1024"):
        boolean_least_squares.build().solve(method=method, workers=10**9)
