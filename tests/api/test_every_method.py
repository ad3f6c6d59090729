"""Every method on every small problem, judged by CVXPY's own evaluation and by the known optimum."""

import cvxpy as cp
import numpy as np
import pytest

from qcqp import (
    ADMM,
    CCP,
    COORD_DESCENT,
    IPOPT,
    LOCAL_SEARCH,
    NEWTON,
    QCQP,
    RANDOM,
    ROUND,
    SCALE,
    SDR,
    SPECTRAL,
    QCQPWarning,
)
from tests.cases.applications import APPLICATIONS
from tests.cases.spellings import violations
from tests.cases.user_models import MODELS

IMPROVE = [ROUND, SCALE, COORD_DESCENT, ADMM, CCP, LOCAL_SEARCH, NEWTON, IPOPT]
SOLVABLE = [
    pytest.param(build, value, id=name)
    for name, build, value in MODELS
    if name not in ("convex_extras", "infeasible")
]

pytestmark = pytest.mark.filterwarnings("ignore::qcqp.QCQPWarning")


def best_of(q, samples, methods):
    found = []
    for _ in range(samples):
        for suggestion in (SDR, RANDOM):
            q.suggest(suggestion)
            q.improve(methods)
            found.append((q.model.assess(q.x).merit, tuple(q.x)))
    q.x = min(found)[1]
    return q.evaluate()[0]


@pytest.mark.parametrize(("build", "optimum"), SOLVABLE)
def test_no_number_is_false_and_no_step_goes_back(build, optimum):
    problem = build()
    q = QCQP(problem, seed=0)
    sign = -1 if q.model.maximize else 1
    # Each method starts from a random point, and from one of the two relaxations.
    for suggestion, method in zip([RANDOM] * len(IMPROVE) + [SPECTRAL, SDR] * len(IMPROVE), 2 * IMPROVE):
        before, was_feasible = q.suggest(suggestion), q.feasible
        f, v = q.improve(method)
        assert f == pytest.approx(problem.objective.value, abs=1e-12)
        assert v >= max(map(np.max, violations(problem))) - 1e-12
        if was_feasible:
            assert q.feasible and sign * f <= sign * before[0]
        elif not q.feasible:
            assert v <= before[1]
        if q.feasible:
            assert sign * (f - optimum) >= -1e-5 * max(1, abs(optimum))
    for bound in (q.bound(SPECTRAL), q.bound(SDR)):
        assert not bound.certified or sign * bound.value <= sign * optimum


@pytest.mark.parametrize(("build", "optimum"), SOLVABLE)
def test_a_few_starts_reach_the_optimum(build, optimum):
    q = QCQP(build(), seed=0)
    assert best_of(q, 3, [ADMM, COORD_DESCENT, CCP]) == pytest.approx(optimum, rel=1e-4, abs=1e-9)
    assert q.feasible


@pytest.mark.parametrize(("row", "unit"), [(1, 1), (1e9, 1), (1e-9, 1), (1, 1e9), (1, 1e-9), (1e-9, 1e9)])
def test_units_change_neither_the_bound_nor_the_optimum(row, unit):
    """On the unit circle with a b >= 1/4, the angle lies in [15°, 75°] or opposite it."""
    a, scaled_b = cp.Variable(), cp.Variable()
    b = scaled_b / unit
    problem = cp.Problem(cp.Minimize(a - 2 * b + a * a), [a**2 + b**2 == 1, row * a * b >= row / 4])
    angles = np.radians(np.r_[np.linspace(15, 75, 10001), np.linspace(195, 255, 10001)])
    optimum = np.min(np.cos(angles) - 2 * np.sin(angles) + np.cos(angles) ** 2)
    Y = cp.Variable((3, 3), PSD=True)
    lifted = [Y[0, 0] == 1, Y[1, 1] + Y[2, 2] == 1, Y[1, 2] >= 1 / 4]
    relaxed = cp.Problem(cp.Minimize(Y[0, 1] - 2 * Y[0, 2] + Y[1, 1]), lifted).solve(cp.CLARABEL)

    q = QCQP(problem, seed=0)
    bound = q.bound(SDR)
    assert bound.certified and bound.value == pytest.approx(relaxed, rel=1e-5)
    assert best_of(q, 3, [ADMM, COORD_DESCENT]) == pytest.approx(optimum, rel=1e-4) and q.feasible


@pytest.mark.parametrize("method", IMPROVE)
def test_an_unbounded_problem_gives_a_finite_point(method):
    x = cp.Variable(3)
    q = QCQP(cp.Problem(cp.Maximize(cp.sum_squares(x[:2]) + x[2]), [x[0] * x[1] >= 1]), seed=0)
    with pytest.warns(QCQPWarning, match="unbounded"):
        q.suggest(SDR)
    assert q.sdr_bound == np.inf and q.bound(SDR).status == "unbounded"
    assert np.isfinite([*q.improve(method), *x.value]).all()


def test_an_infeasible_relaxation_is_reported_and_still_suggests():
    q = QCQP(next(build for name, build, _ in MODELS if name == "infeasible")(), seed=0)
    with pytest.warns(QCQPWarning, match="infeasible"):
        assert np.isfinite(q.suggest(SDR)).all()
    assert q.sdr_bound == np.inf and q.bound(SDR).certified
    for method in IMPROVE:
        assert q.improve(method)[1] >= 1.5 - 1e-9 and not q.feasible


@pytest.mark.parametrize(("build", "best"), [pytest.param(b, v, id=n) for n, b, v, _ in APPLICATIONS[:3]])
def test_the_headline_script_works_in_watts(build, best):
    q = QCQP(build(), seed=0)
    q.suggest(SDR)
    f, _ = q.improve([ADMM, COORD_DESCENT])
    assert (
        q.feasible and min(f, q.sdr_bound) <= best * (1 + 1e-5) and max(f, q.sdr_bound) >= best * (1 - 1e-5)
    )
