"""No certified bound crosses a feasible point's objective, whatever the method and the interruption.

QCQP_PROBLEMS sets the number of problems for a longer campaign.
"""

import os

import numpy as np
import pytest

from qcqp import LAGRANGIAN, LP, QCQP, SDR, SOCP, SPECTRAL
from tests.cases.small_problems import small_problem

PROBLEMS = int(os.environ.get("QCQP_PROBLEMS", 400))
BATCH = 100
SETTINGS = [(SPECTRAL, "auto"), (LAGRANGIAN, "auto")] + [
    (method, tighten) for method in (SDR, LP, SOCP) for tighten in (False, "auto", "full")
]
TIME_LIMITS = [None, 0.05, 0.004, 0]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("first", range(0, PROBLEMS, BATCH))
def test_no_bound_crosses_the_search(first):
    informative = 0
    for seed in range(first, first + BATCH):
        model, found, is_optimum = small_problem(seed)
        (method, tighten), time_limit = SETTINGS[seed % len(SETTINGS)], TIME_LIMITS[seed % len(TIME_LIMITS)]
        bound = QCQP(model).bound(method, tighten, time_limit=time_limit)
        context = f"seed {seed}, tighten={tighten}: {bound}"
        if bound.certified:
            assert bound.value <= found, context
        else:
            assert bound.note and bound.status != "infeasible", context
        if is_optimum and tighten and time_limit is None:
            assert bound.status != "unbounded", context
        informative += bound.certified and bound.value > -np.inf
    assert informative > BATCH / 3
