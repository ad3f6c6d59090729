import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.subproblems.backends.highs import LinearProgram
from qcqp.subproblems.conic.small_cones import solve_cone_program


def program(cost, A, lo, hi, upper=np.inf):
    lp = LinearProgram()
    lp.add_columns(np.array(cost, float), np.zeros(len(cost)), np.full(len(cost), upper))
    lp.add_rows(sp.csr_array(np.array(A, float)), np.array(lo, float), np.array(hi, float))
    return lp


def test_rows_come_and_go_on_a_warm_basis(capfd):
    lp = program([-1, -1], [[1, 2], [2, 1], [1, 0]], [-np.inf] * 3, [3, 3, 5])
    first = lp.solve(Budget())
    assert first.x == pytest.approx([1, 1]) and first.y == pytest.approx([1 / 3, 1 / 3, 0])
    lp.drop_rows(np.array([2]))
    assert lp.solve(Budget()).iterations == 0
    lp.add_rows(sp.csr_array([[-1.0, 0.0]]), np.array([-0.5]), np.array([np.inf]))
    second = lp.solve(Budget())
    assert second.x == pytest.approx([0.5, 1.25]) and second.y == pytest.approx([0.5, 0, -0.5])
    assert lp.solve(Budget.of(0)).outcome == "stopped"
    assert capfd.readouterr() == ("", "")


def test_rays():
    ray = program([-1, 0], [[1, -1]], [0], [0]).solve(Budget())
    assert ray.outcome == "unbounded" and ray.x[0] == pytest.approx(ray.x[1]) and ray.x[0] > 0
    farkas = program([0, 0], [[1, 1], [1, 1]], [-np.inf, 2], [1, np.inf]).solve(Budget())
    assert farkas.outcome == "infeasible" and farkas.y[0] == pytest.approx(-farkas.y[1]) and farkas.y[0] > 0


def test_knapsacks_from_several_threads():
    def packed(capacity):
        return program([-5, -4, -3], [[4, 3, 2]], [0], [capacity], upper=1.0).solve(Budget()).x @ [5, 4, 3]

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(packed, [3, 4, 5, 6, 8])) == pytest.approx([13 / 3, 17 / 3, 7, 8.25, 10.75])


def test_a_cone_program_and_its_multipliers():
    A, disc = sp.csr_array([[1.0, 0.0]]), sp.csr_array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
    sides, centre = (np.array([0.6]), np.array([np.inf])), np.array([1.0, 0.0, 0.0])
    answer = solve_cone_program(np.array([0.0, -1.0]), A, *sides, disc, centre, Budget())
    assert answer.outcome == "solved" and answer.x == pytest.approx([0.6, 0.8])
    assert answer.y == pytest.approx([-0.75, -1.25, 0.75, 1.0], rel=1e-3)


@pytest.mark.parametrize("upper", [1e25, np.inf])
def test_a_ray_past_a_bound_that_highs_takes_for_infinite_is_not_firm(upper):
    answer = program([-1], [[1]], [0], [np.inf], upper).solve(Budget())
    assert answer.outcome == "unbounded" and answer.is_firm == (upper == np.inf)


def test_cancelling_stops_the_simplex_method_and_leaves_the_program_usable():
    rng, m = np.random.default_rng(0), 4000  # the whole solve takes many seconds
    A = sp.random_array((m, m), density=8 / m, rng=rng, data_sampler=rng.standard_normal, format="csr")
    lp, solver = LinearProgram(), threading.get_ident()
    lp.replace(rng.normal(size=m), A, np.full(m, -np.inf), rng.random(m), -np.ones(m), np.ones(m))
    with CLOCK.scope(None, lambda: threading.get_ident() != solver):  # only once HiGHS is running
        answer = lp.solve(Budget())
    assert answer.outcome == "stopped" and not answer.is_firm
    with CLOCK.scope(None, lambda: False):
        assert lp.solve(Budget(), max_iterations=5).iterations == 5
