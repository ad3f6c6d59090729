import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import qcqp
from qcqp.bounds.lifted.tightening import tightened
from qcqp.bounds.methods import Lp, Socp
from qcqp.bounds.outer import relaxation as polyhedral
from qcqp.bounds.outer.eigencuts import add_axes
from qcqp.bounds.outer.rounds import Rounds
from qcqp.bounds.outer.safe_bound import bound_over_box
from qcqp.model.domains import Domains
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics, Squares
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError, TooLargeError
from qcqp.suggest.sdr import Sdr
from tests.cases.random_models import random_functions

both = pytest.mark.parametrize("method", [Lp, Socp])


def symmetric(rng, n):
    A = rng.standard_normal((n, n))
    return A + A.T


def partitioning(P, q=None):
    rows = [(np.diag(e), None, -1.0) for e in np.eye(len(P))]
    return Model.from_arrays((P, q, 0.0), rows, lo=0.0, hi=0.0)


def first_value(model, cones, tighten):
    """Of the relaxation before any cut."""
    with np.errstate(all="ignore"):
        program, _ = polyhedral._program(tightened(model.scaled, tighten), False, cones)
        return program.solve(Budget()).value * model.scaling.objective


def lifted(P, q):
    Z = cp.Variable((len(q) + 1,) * 2, symmetric=True)
    return Z, cp.Minimize(cp.trace(P @ Z[1:, 1:]) + q @ Z[0, 1:])


def mccormick(Z, lower, upper):
    G = np.block([[-lower[:, None], np.eye(len(lower))], [upper[:, None], -np.eye(len(lower))]])
    return [Z[0, 0] == 1, G @ Z @ G.T >= 0, G @ Z[0] >= 0]


def minors(Z):
    pairs = itertools.combinations(range(Z.shape[0]), 2)
    return [cp.norm(cp.hstack([2 * Z[i, j], Z[i, i] - Z[j, j]])) <= Z[i, i] + Z[j, j] for i, j in pairs]


@pytest.mark.parametrize("seed", range(2))
def test_boxes_against_cvxpy(seed):
    rng = np.random.default_rng(seed)
    P, q, lower, upper = symmetric(rng, 5), rng.standard_normal(5), -rng.random(5), 1 + rng.random(5)
    model = Model.from_arrays((P, q, 0.0), lower=lower, upper=upper)
    Z, objective = lifted(P, q)
    products = [*mccormick(Z, lower, upper), cp.diag(Z) >= 0]
    lp, socp, sdr = (
        cp.Problem(objective, products + more).solve("CLARABEL") for more in ([], minors(Z), [Z >> 0])
    )
    assert first_value(model, True, True) == pytest.approx(socp, rel=1e-6)
    assert lp - 1e-6 <= Lp().relax(model, Budget()).value
    for method in (Lp, Socp):
        assert method().relax(model, Budget()).value == pytest.approx(sdr, rel=1e-4)


def test_the_first_lp_is_mccormicks():
    rng = np.random.default_rng(0)
    P, q, lower, upper = symmetric(rng, 8), rng.standard_normal(8), -rng.random(8), 1 + rng.random(8)
    np.fill_diagonal(P, 0.0)
    Z, objective = lifted(P, q)
    expected = cp.Problem(objective, mccormick(Z, lower, upper)).solve("CLARABEL")
    model = Model.from_arrays((P, q, 0.0), lower=lower, upper=upper)
    assert first_value(model, False, True) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(1))
def test_plain_relaxations_are_ordered_and_converge(seed):
    rng = np.random.default_rng(seed)
    P, q = symmetric(rng, 5), rng.standard_normal(5)
    model = Model.from_arrays(
        (P, q, 0.0), [(np.diag(1 + rng.random(5)), None, -1.0), (symmetric(rng, 5), q, 0.0)]
    )
    sdr = Sdr(tighten=False).relax(model, Budget()).value
    assert first_value(model, False, False) <= first_value(model, True, False) + 1e-7 <= sdr + 1e-5
    for method in (Lp, Socp):
        found = method(tighten=False).relax(model, Budget())
        assert found.certified and found.status == "solved"
        assert sdr - 1e-4 * abs(sdr) <= found.value <= sdr + 2e-6 * abs(sdr)


@both
@pytest.mark.parametrize("tighten", [False, "auto"])
def test_an_unbounded_start_is_cut_along_its_rays(method, tighten):
    rng = np.random.default_rng(1)
    A, q = rng.standard_normal((6, 4)), rng.standard_normal(4)
    model = Model.from_arrays((A.T @ A, q, 0.0))
    x = np.linalg.solve(A.T @ A, -q / 2)
    assert first_value(model, False, False) == -np.inf
    found = method(tighten).relax(model, Budget())
    assert found.certified and found.value <= q @ x / 2
    assert found.value == pytest.approx(q @ x / 2, rel=1e-4)
    assert found.rank == 1 and found.point == pytest.approx(x, abs=2e-2)


@both
@pytest.mark.parametrize("n", [10, 34])
def test_an_ellipsoid_bounds_the_plain_relaxation(method, n):
    rng = np.random.default_rng(0)
    A, P = rng.standard_normal((2 * n, n)), symmetric(rng, n)
    model = Model.from_arrays((P, None, 0.0), [(A.T @ A, None, -1.0)])
    with np.errstate(all="ignore"):
        program, _ = polyhedral._program(tightened(model.scaled, False), False, method is Socp)
        assert add_axes(program) > n
        value = program.solve(Budget()).value * model.scaling.objective
    assert -np.inf < value <= np.linalg.eigvals(np.linalg.solve(A.T @ A, P)).real.min()


@both
def test_equalities_count_as_in_the_sdr(method):
    rng = np.random.default_rng(0)
    rows = [(np.diag(e), None, -1.0) for e in np.eye(6)] + [(None, np.ones(6), 0.0)]
    model = Model.from_arrays((np.abs(symmetric(rng, 6)) * -1, None, 0.0), rows, lo=0.0, hi=0.0)
    plain, sdr = (Sdr(tighten).relax(model, Budget()).value for tighten in (False, "auto"))
    assert plain < sdr - 1 and method().relax(model, Budget()).value >= sdr - 1e-3


@both
def test_multipliers_and_point_of_a_trust_region(method):
    model = Model.from_arrays((-np.diag([3.0, 1.0]), [-2.0, 0.0], 0.0), [(np.eye(2), None, -4.0)])
    found = method(tighten=False).relax(model, Budget())
    assert found.value == pytest.approx(-16.0, rel=1e-5)
    assert found.multipliers == pytest.approx([3.5], rel=1e-2)
    assert found.draw(np.random.default_rng(0)) == pytest.approx([2.0, 0.0], abs=1e-2)


@both
def test_full_tightening_closes_an_odd_cycle(method):
    P = np.roll(np.eye(5), 1, axis=0)
    model = partitioning(P)
    assert method().relax(model, Budget()).value == pytest.approx(-5 * np.cos(np.pi / 5), rel=1e-4)
    assert method("full").relax(model, Budget()).value == pytest.approx(-3.0, rel=1e-5)


def random_problem(rng):
    """A problem on small integers, and its minimum. The last variable may be a free one, tied to the rest."""
    n, m = rng.integers(1, 4), rng.integers(0, 3)
    lower = rng.integers(-2, 1, n)
    upper = lower + rng.integers(0, 4, n)
    points = np.array(list(itertools.product(*map(range, lower, upper + 1))), float)
    integer, rows, lo, hi = np.ones(n, bool), [], [], []
    if rng.random() < 0.5:
        tie = rng.integers(-2, 3, n)
        points, integer = np.column_stack([points, points @ tie]), np.append(integer, False)
        lower, upper, n = np.append(lower, -np.inf), np.append(upper, np.inf), n + 1
        rows, lo, hi = [(np.zeros((n, n)), np.append(tie, -1.0))], [0.0], [0.0]

    def draw():
        P, q = rng.integers(-3, 4, (n, n)) * (rng.random() < 0.8), rng.integers(-3, 4, n)
        return (P, q), ((points @ P) * points).sum(axis=1) + points @ q

    (objective, values), feasible = draw(), np.ones(len(points), bool)
    for _ in range(m):
        row, levels = draw()
        rows.append(row)
        hi.append(rng.choice(levels) - (rng.random() < 0.2))
        lo.append(hi[-1] if rng.random() < 0.4 else -np.inf)
        feasible &= (lo[-1] <= levels) & (levels <= hi[-1])
    unit = np.where(integer, 1.0, 2.0 ** rng.choice([-30, 0, 30]))
    gains = 2.0 ** rng.choice([-30, 0, 30], len(rows) + 1)
    objective, *rows = (
        (gain * P * np.outer(unit, unit), gain * q * unit, 0.0)
        for gain, (P, q) in zip(gains, [objective, *rows])
    )
    sides = {"lo": gains[1:] * lo, "hi": gains[1:] * hi}
    model = Model.from_arrays(objective, rows, **sides, lower=lower, upper=upper, integer=integer)
    return model, gains[0] * values[feasible].min(initial=np.inf)


@both
@pytest.mark.parametrize("tighten", [False, "auto", "full"])
def test_valid_by_enumeration(method, tighten):
    rng, finite = np.random.default_rng(7), 0
    for k in range(10):
        model, minimum = random_problem(rng)
        found = method(tighten, tol=1e-3).relax(model, Budget.of(0 if k % 5 == 0 else None))
        assert found.value <= minimum
        assert found.certified or found.value == -np.inf
        assert np.isfinite(found.draw(rng)).all() and found.multipliers.shape == (model.m,)
        finite += found.certified
    assert finite >= (8 if tighten else 4)  # the plain relaxation may be unbounded


@both
@pytest.mark.parametrize("tighten", [False, "auto", "full"])
def test_valid_with_named_squares_and_blocks(method, tighten, monkeypatch):
    monkeypatch.setattr(polyhedral, "WHOLE_ORDER", 0)
    rng, n = np.random.default_rng(5), 6
    for _ in range(3):
        functions, by_loops = random_functions(rng, 3, n)
        lower = rng.integers(-1, 1, n) + rng.choice([0.0, 1e4])
        values = np.array([by_loops(lower + step) for step in itertools.product([0, 1], repeat=n)])
        hi = values[:, 1:].mean(axis=0)
        domains = Domains.build(n, lower, lower + 1, integer=rng.random(n) < 0.7)
        model = Model(functions.take([0]), functions.take([1, 2]), np.full(2, -np.inf), hi, domains)
        least = values[(values[:, 1:] <= hi).all(axis=1), 0].min(initial=np.inf)
        found = method(tighten, tol=1e-2).relax(model, Budget())
        assert found.certified or not tighten
        assert not found.certified or found.value <= least


@both
@pytest.mark.parametrize(
    "objective, bound, minimum",
    [
        ((None, [1.0, -1.0], 2.0), 1.0, 0.0),
        ((None, [0.0, 0.0], 2.0), np.inf, 2.0),
        ((np.eye(2), [2.0, 0.0], 0.0), 1e30, -1.0),
        ((-np.eye(2), None, 0.0), 1e9, -2e18),
    ],
)
def test_degenerate_problems(method, objective, bound, minimum):
    found = method("full").relax(Model.from_arrays(objective, lower=-bound, upper=bound), Budget())
    assert found.certified and found.value <= minimum
    assert found.value == pytest.approx(minimum, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("cones", [False, True])
def test_corrupted_multipliers_still_give_bounds(cones):
    rng = np.random.default_rng(3)
    for _ in range(5):
        model, minimum = random_problem(rng)
        with np.errstate(all="ignore"):
            program, box = polyhedral._program(tightened(model.scaled, True), True, cones)
            _, last = Rounds(program, box, True, None, 1e-3).run(Budget())
            for noise, outcome in itertools.product([1e-12, 1e-3, 10.0], ["solved", "infeasible"]):
                y, cone_y = (v + noise * rng.standard_normal(len(v)) for v in (last.y, last.cone_y))
                value = bound_over_box(program, last._replace(y=y, cone_y=cone_y, outcome=outcome), box)
                assert value * model.scaling.objective <= minimum


@both
@pytest.mark.parametrize("tighten", [False, "auto"])
def test_infeasibility_is_proved(method, tighten):
    rows = [(np.diag(e), None, -1.0) for e in np.eye(3)] + [(np.ones((3, 3)) - np.eye(3), None, 4.0)]
    model = Model.from_arrays((None, np.ones(3), 0.0), rows, lo=[0, 0, 0, -np.inf], hi=0.0)
    assert not model.box.infeasible
    found = method(tighten).relax(model, Budget())
    assert (found.status, found.value, found.certified) == ("infeasible", np.inf, True)


@both
def test_unbounded_relaxations_say_why(method):
    free = Model.from_arrays(
        (np.diag([1.0, -1.0]), None, 0.0), lower=[0, -np.inf], upper=[1, np.inf], names=["a", "b"]
    )
    found = method().relax(free, Budget())
    assert (found.status, found.value, found.certified) == ("unbounded", -np.inf, False)
    assert "bounds to b." in found.note
    boxed = Model.from_arrays((-np.eye(2), None, 0.0), lower=0.0, upper=1.0)
    assert "tighten" in method(tighten=False).relax(boxed, Budget()).note
    assert method().relax(boxed, Budget()).value == pytest.approx(-2.0)


@both
def test_a_long_square_stays_one_entry(method):
    n = 3000
    square = Squares([0], [1.0], sp.csr_array(np.ones((1, n))), [-n - 500.0])
    objective = Quadratics.build(1, n, squares=square)
    box = Domains.build(n, np.zeros(n), np.ones(n))
    model = Model(objective, Quadratics.build(0, n), np.zeros(0), np.zeros(0), box)
    found = method().relax(model, Budget())
    assert found.certified and 500.0**2 * (1 - 1e-3) <= found.value <= 500.0**2


@both
def test_blocks_tighten_a_large_sparse_problem(method):
    """A chain of 20 triangles. The SDR gives each -3/2, and the entries' bounds only -3."""
    first = 2 * np.arange(20)
    P = np.zeros((41, 41))
    P[first, first + 1] = P[first, first + 2] = P[first + 1, first + 2] = 1.0
    found = method(tol=1e-3).relax(partitioning(P), Budget())
    assert found.certified and -30.3 <= found.value <= -30.0


@both
def test_full_tightening_says_when_it_cannot_search(monkeypatch, method):
    model = partitioning(1 - np.eye(3))
    assert not method("full").relax(model, Budget()).note
    monkeypatch.setattr(polyhedral, "MAX_SEPARATED", 2)
    assert 'tighten="full"' in method("full").relax(model, Budget()).note
    assert not method("auto").relax(model, Budget()).note


def test_too_many_products_are_refused(monkeypatch):
    monkeypatch.setattr(polyhedral, "MAX_CONES", 10)
    with pytest.raises(TooLargeError, match="Use LP or SDR"):
        Socp().relax(partitioning(np.ones((6, 6))), Budget())


@pytest.mark.parametrize("options", [{"tighten": True}, {"tol": 0}])
def test_bad_options(options):
    with pytest.raises(QCQPError, match=next(iter(options))):
        Lp(**options)


@both
@pytest.mark.parametrize("name, best", [("0018", -6.386014982), ("0031", 15.38637379)])
def test_interrupted_bounds_on_public_instances(data_dir, method, name, best):
    found = method().relax(qcqp.read(data_dir / "qplib" / f"QPLIB_{name}.qplib"), Budget.of(0.05))
    assert found.certified and found.value <= best
