"""The examples reproduce the figures of Park and Boyd's instances."""

import cvxpy as cp
import numpy as np
import pytest

from examples import boolean_least_squares, paper_tables, partitioning, secondary_user_beamforming
from qcqp import ADMM, QCQP, SDR, SPECTRAL


def test_partitioning():
    q = partitioning.main()
    assert q.spectral_bound == pytest.approx(31.2954, abs=1e-4)
    assert q.evaluate() == pytest.approx((23.16787, 0), abs=1e-5)


@pytest.mark.parametrize(
    ("example", "bound", "least"),
    [(boolean_least_squares, 518.099, 920.078), (secondary_user_beamforming, 1.2658, 1.2657)],
)
def test_scripts_end_at_a_feasible_point(example, bound, least):
    q, _ = example.main()
    assert q.sdr_bound == pytest.approx(bound, rel=1e-4)
    assert q.feasible and least - 1e-3 <= q.evaluate()[0] <= 1.2 * least


@pytest.mark.parametrize(
    ("compute", "samples", "bounds", "goal"),
    [
        (paper_tables.table_1, 8, [227.848, 518.099], 988.5),
        (paper_tables.table_2, 3, [1.1091, 1.2658], 1.305),
    ],
)
def test_tables(compute, samples, bounds, goal):
    table = compute(samples)
    assert all(bound.certified for bound in table.bounds)
    assert [bound.value for bound in table.bounds] == pytest.approx(bounds, rel=1e-4)
    assert bounds[1] <= table.best.best <= goal
    assert f"*{table.best.best:.6g}" in str(table)


@pytest.mark.filterwarnings("ignore")
def test_beamforming_in_the_papers_own_real_form_and_options():
    H, G = secondary_user_beamforming.channels(secondary=20)
    x = cp.Variable(100)
    served, spared = (
        cp.square(np.c_[C.real, C.imag] * x) + cp.square(np.c_[-C.imag, C.real] * x) for C in (H, G)
    )
    q = QCQP(cp.Problem(cp.Minimize(cp.sum_squares(x)), [served >= 20, spared <= 2]), seed=0)
    assert q.suggest(SPECTRAL, solver=cp.MOSEK)[0] == pytest.approx(1.7229, rel=1e-4)  # and so not 0
    q.suggest(SDR, solver=cp.MOSEK)
    assert q.sdr_bound == pytest.approx(1.9298, rel=1e-4)
    assert q.improve(ADMM, rho=np.sqrt(25))[0] >= q.sdr_bound and q.feasible
