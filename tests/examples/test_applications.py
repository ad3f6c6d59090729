"""The examples of `solve()` end at points that hold up outside the package."""

import numpy as np
import pytest
from scipy.optimize import minimize

from examples import multicast_beamforming, pooling


def test_pooling_reaches_haverlys_optimum():
    problem = pooling.main()
    assert problem.value == pytest.approx(400, rel=1e-4)
    assert problem.var_dict["inflow"].value == pytest.approx([0, 100], abs=0.1)
    assert max(np.max(constraint.violation()) for constraint in problem.constraints) < 1e-5


def test_multicast_beamforming_matches_restarts_of_scipy():
    result, w = multicast_beamforming.main(work_limit=0.3)
    H = multicast_beamforming.channels() / np.sqrt(multicast_beamforming.SNR * multicast_beamforming.NOISE)
    served = {"type": "ineq", "fun": lambda v: np.abs(H.conj() @ v.copy().view(complex)) ** 2 - 1}
    starts = np.random.default_rng(0).normal(size=(20, 2 * len(w)))
    runs = [minimize(lambda v: v @ v, start, constraints=served, tol=1e-10) for start in starts]
    assert np.abs(H.conj() @ w).min() ** 2 >= 1 - 1e-5
    assert result.objective == pytest.approx(np.vdot(w, w).real)
    assert result.objective == pytest.approx(min(run.fun for run in runs if run.success), rel=1e-4)
