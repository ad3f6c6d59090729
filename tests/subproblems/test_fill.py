import numpy as np
import pytest
import qdldl
import scipy.sparse as sp

from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.subproblems.consensus.splitting import splitting
from qcqp.subproblems.fill import WORK_PER_SECOND, factorises_within


def graph(kind, n):
    rng, nodes = np.random.default_rng(0), np.arange(n)
    if kind == "random":
        left, right = rng.integers(0, n, (2, 4 * n))
    elif kind == "tree":
        left, right = nodes[1:], rng.integers(0, nodes[1:])
    elif kind == "star":
        left, right = nodes[1:], 0 * nodes[1:]
    else:
        left, right = np.append(nodes[1:], nodes[40:]), np.append(nodes[:-1], nodes[:-40])
    half = sp.coo_array((np.ones(len(left)), (left, right)), (n, n))
    return sp.csc_array(half + half.T)


@pytest.mark.parametrize("kind", ["random", "tree", "star", "grid"])
def test_the_verdict_agrees_with_the_factor(kind):
    upper = sp.csc_array(sp.triu(graph(kind, 1600)) + 1e4 * sp.eye_array(1600))
    L = sp.csc_array(qdldl.Solver(upper, upper=True).factors()[0])
    seconds = np.sum((np.diff(L.indptr) + 1.0) ** 2) / WORK_PER_SECOND
    assert factorises_within(upper, 10 * seconds + 1e-4, Budget())
    assert not factorises_within(upper, seconds / 10, Budget())


def test_admm_does_not_start_a_factorisation_that_cannot_end_in_time():
    n = 12000
    model = Model.from_arrays((graph("random", n), np.zeros(n), 0.0), lower=-np.ones(n), upper=np.ones(n))
    assert splitting(model.working, Budget.of(1.0)) is None
