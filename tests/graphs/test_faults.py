"""Time limits, Ctrl-C, a failing eigensolver and threads, for `isomorphism`."""

from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest

from qcqp.graphs import isomorphism
from tests.runtime.test_waiting import block  # noqa: F401

A = nx.to_numpy_array(nx.petersen_graph())
B = A[::-1, ::-1]
STEPS = ["qcqp.graphs.spectra.Spectrum.of", "qcqp.graphs.attempt.linear_sum_assignment"]


@pytest.mark.parametrize("step", STEPS)
def test_a_step_that_overruns_the_time_limit_is_left_behind(step, block):  # noqa: F811
    block(step)
    result = isomorphism(A, B, time_limit=100)
    assert result.status == "unknown" and "time limit" in result.reason


@pytest.mark.parametrize("step", STEPS)
def test_ctrl_c_does_not_wait_for_a_step(step, block):  # noqa: F811
    block(step, ctrl_c=True)
    with pytest.raises(KeyboardInterrupt):
        isomorphism(A, B)


@pytest.mark.parametrize("spoilt", [(np.nan, 1), (1, np.nan), (np.nan, np.nan)])
def test_an_eigensolver_that_answers_nan_proves_nothing(spoilt, monkeypatch):
    eigh = np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda M: [part * by for part, by in zip(eigh(M), spoilt)])
    assert isomorphism(A, B, seed=0).status == "unknown"


def test_an_eigensolver_that_raises_is_heard(monkeypatch):
    monkeypatch.setattr(np.linalg, "eigh", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        isomorphism(A, B)


def test_calls_in_threads_give_what_each_gives_alone():
    def match(seed):
        return isomorphism(A, B, seed).permutation.tolist()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(match, range(4))) == [match(seed) for seed in range(4)]
