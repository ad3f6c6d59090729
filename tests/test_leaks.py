"""Solving again with new parameter values keeps nothing from the solves before.

`python -m benchmarks.sizes leaks` does so 10,000 times.
"""

import gc
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest

from qcqp import COORD_DESCENT, QCQP, RANDOM, SDR
from qcqp.embedded import EmbeddedQP

SOLVES = 5
# The arrays of the last solve vary by a few hundred bytes. One solve that is kept adds thousands.
SLACK_BYTES = 1500


def suggest_and_improve(problem):
    q = QCQP(problem, seed=0)
    return lambda: (q.suggest(RANDOM), q.suggest(SDR), q.improve(COORD_DESCENT))


def embedded(problem):
    return EmbeddedQP.from_problem(problem, restarts=1, iterations=3).solve


@pytest.mark.parametrize("build", [suggest_and_improve, embedded])
def test_memory_does_not_grow(build):
    rng = np.random.default_rng(0)
    x, target = cp.Variable(3, boolean=True), cp.Parameter(4, value=np.ones(4))
    solve = build(cp.Problem(cp.Minimize(cp.sum_squares(rng.standard_normal((4, 3)) @ x - target))))

    def held_after(solves):
        for _ in range(solves):
            target.value = rng.standard_normal(4)
            solve()
        gc.collect()
        traces = tracemalloc.take_snapshot().traces if tracemalloc.is_tracing() else []
        return sum(trace.size for trace in traces if trace.domain == np.lib.tracemalloc_domain)

    gc.freeze()  # or each collection would visit all that the other tests have left
    held_after(3)  # loads the kernels
    tracemalloc.start()
    try:
        array_bytes, objects = held_after(1), len(gc.get_objects())
        assert held_after(SOLVES) - array_bytes < SLACK_BYTES
        assert len(gc.get_objects()) - objects < SOLVES
    finally:
        tracemalloc.stop()
        gc.unfreeze()
