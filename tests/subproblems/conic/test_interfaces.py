"""What the conic solvers say where their own limits are reached."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
import scs

from qcqp.frontend.convex.conic import ConicForm
from qcqp.frontend.convex.stand_ins import StandIns
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import TooLargeError
from qcqp.sets import Boolean
from qcqp.subproblems.backends.terms import Cones
from qcqp.subproblems.conic import interfaces
from qcqp.subproblems.conic.cliques import clique_orders
from qcqp.subproblems.conic.program import ConicProgram
from qcqp.subproblems.conic.solver import ConicProgramSolver

FAR_SIDES = {
    "idle": lambda x, far: (cp.sum(x), [x >= 1, x <= far], 1.0),
    "reached": lambda x, far: (-cp.sum(x), [x >= 0, x <= far], far),
    "equality": lambda x, far: (cp.sum(x), [x == far], far),
    "slab": lambda x, far: (cp.sum(x), [x >= far, x <= 2 * far], far),
    "empty slab": lambda x, far: (cp.sum(x), [x >= 2 * far, x <= far], None),
    "empty nearby": lambda x, far: (cp.sum(x), [x >= 1, cp.sum(x) <= 1, x <= far], None),
}


def compiled(x, cost, rows):
    return ConicForm(StandIns([x], []), cost, rows).program()


@pytest.mark.parametrize("name", [None, "CLARABEL"])
@pytest.mark.parametrize("far", [1e9, 1e19, 1e30])
@pytest.mark.parametrize("case", FAR_SIDES)
def test_far_sides_are_taken_as_they_are(case, far, name, recwarn):
    x = cp.Variable(2)
    cost, rows, expected = FAR_SIDES[case](x, far)
    status, found = ConicProgramSolver(name).solve(compiled(x, cost, rows), Budget())
    assert status == ("infeasible" if expected is None else "optimal")
    assert expected is None or found == pytest.approx([expected] * 2, rel=1e-5)


@pytest.mark.parametrize("far", [1e9, 1e30])
def test_a_ray_beside_a_far_side_is_still_found(far):
    x = cp.Variable(2)
    program = compiled(x, cp.sum(x), [x[0] >= 0, x <= far])
    assert ConicProgramSolver().solve(program, Budget()).status == "unbounded"


@pytest.mark.parametrize("far", [1e12, 1e25])
def test_a_relaxation_with_far_sides_has_its_true_value(far):
    z, y = Boolean(2), cp.Variable()
    problem = cp.Problem(cp.Maximize(y + cp.sum(z)), [y >= far, y <= 2 * far])
    assert problem.solve(method="relax") == pytest.approx(2 * far)


def scs_that_says(monkeypatch, codes):
    """Returns the time limits with which it was set up."""
    limits, codes = [], iter(codes)

    class Stub:
        def __init__(self, data, cones, time_limit_secs, **_):
            limits.append(time_limit_secs)

        def solve(self, **_):
            code, iterations = next(codes)
            return {"x": np.ones(1), "y": np.ones(1), "info": {"status_val": code, "iter": iterations}}

    monkeypatch.setattr(scs, "SCS", Stub)
    x = cp.Variable()
    monkeypatch.setattr(interfaces, "MAX_INTERIOR_ORDER", -1)
    return interfaces.OwnSolver(compiled(x, x, [x >= 0]), False), limits


@pytest.mark.parametrize("code", [scs.UNBOUNDED_INACCURATE, scs.INFEASIBLE_INACCURATE, scs.INDETERMINATE])
def test_a_guess_of_scs_is_neither_a_verdict_nor_a_point(monkeypatch, code):
    solver, _ = scs_that_says(monkeypatch, [(code, 20_000)])
    assert solver.solve(Budget()) == ("unknown", None)


def test_a_slice_of_scs_that_ends_without_a_point_is_tried_for_longer(monkeypatch):
    solver, limits = scs_that_says(monkeypatch, [(scs.INFEASIBLE_INACCURATE, 25), (scs.INFEASIBLE, 50)])
    assert solver.solve(Budget()).status == "infeasible" and limits[1] > limits[0]


def test_a_power_cone_that_cannot_give_ten_digits_still_gives_eight():
    rng, y = np.random.default_rng(0), cp.Variable()
    A, b = rng.normal(size=(8, 5)), rng.normal(size=8)

    def posed(x):
        e = A @ x + y - b
        cost = -cp.geo_mean(e[:3] + 9, approx=False) + cp.norm1(e)
        return cp.Problem(cp.Minimize(cost), [cp.norm(x) <= 50, cp.exp(y) <= 99])

    expected = posed(cp.Variable(5, bounds=[0, 1])).solve(cp.CLARABEL)
    assert posed(Boolean(5)).solve(method="relax") == pytest.approx(expected, rel=1e-5)


def test_an_epigraph_in_other_units_gives_no_false_ray():
    x, gain = cp.Variable(3), 1e12
    for rng in map(np.random.default_rng, range(3)):
        cost = cp.max(gain * (rng.normal(size=(5, 3)) @ x - 1)) / gain
        status, _ = ConicProgramSolver().solve(compiled(x, cost, [cp.abs(x) <= 1]), Budget())
        assert status in ("optimal", "unknown")


@pytest.mark.parametrize(("name", "power"), [("CLARABEL", ()), (None, ((0.5, 0.5),))])
def test_a_cone_too_large_for_clarabel_is_refused_before_it_starts(name, power, monkeypatch):
    for started in ("interfaces.Clarabel", "solver.solve_with"):  # out of memory, it would end the process
        monkeypatch.setattr(f"qcqp.subproblems.conic.{started}", lambda *_, **__: pytest.fail("it started"))
    cones = Cones(semidefinite=(200,), general_power=power)  # SCS would take it, but for the power cone
    rows = sum(cones.heights())
    program = ConicProgram.of_rows(sp.eye_array(rows, format="csr"), np.zeros(rows), cones)
    with pytest.raises(TooLargeError, match=r"order 200\. CLARABEL would need about 20\.\d GB"):
        ConicProgramSolver(name).solve(program, Budget())


@pytest.mark.parametrize("name", [None, "CLARABEL"])
def test_a_large_banded_cone_is_split_and_solved(name, monkeypatch):
    monkeypatch.setattr(interfaces, "Scs", lambda *_, **__: pytest.fail("SCS would take very long"))
    z, T = Boolean(140), sp.diags_array([0.3, 0.3], offsets=[-1, 1], shape=(140, 140), format="csc")
    problem = cp.Problem(cp.Minimize(cp.sum(z)), [cp.diag(z) + T >> 0])
    assert problem.solve(method="relax", solver=name) == pytest.approx(2 * 0.3 * 139)


def test_the_cliques_of_a_ring_are_triangles():
    x, step = cp.Variable(9), np.roll(np.eye(9), 1, axis=0)
    rows = [cp.diag(x) + step + step.T >> 0, cp.diag(x) + 1 >> 0, cp.norm(x) <= 9, x >= 0]
    assert clique_orders(compiled(x, cp.sum(x), rows)) == [[3] * 7, [9]]


@pytest.mark.filterwarnings("ignore:geo_mean is being approximated")
def test_idle_second_order_cones_that_cannot_give_ten_digits_still_give_eight():
    rng, z, w = np.random.default_rng(0), Boolean(10), cp.Variable(10)
    cost = cp.norm(rng.standard_normal((30, 10)) @ z - 2 * rng.standard_normal(30))
    problem = cp.Problem(cp.Minimize(cost), [cp.geo_mean(w + z) >= 1, cp.sum(w) <= 100])
    assert problem.solve(method="relax") == pytest.approx(10.10305, rel=1e-6)


@pytest.mark.parametrize("name", [None, "CLARABEL"])
def test_a_scattered_cone_is_split_and_solved(name):
    for rng in map(np.random.default_rng, range(4)):
        T = np.triu(rng.random((50, 50)) < 0.04, 1) * 0.1
        z = Boolean(50)
        problem = cp.Problem(cp.Minimize(cp.sum(z)), [cp.diag(z) - T - T.T >> 0])
        assert problem.solve(method="relax", solver=name) == pytest.approx(2 * T.sum())
