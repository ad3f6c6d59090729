import itertools
from functools import partialmethod

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks.harness import instances
from qcqp.bounds.lifted.rank import read_rank
from qcqp.bounds.lifted.tightening import tightened
from qcqp.bounds.notes import unbounded_note
from qcqp.bounds.proof.certificate import Certificate
from qcqp.bounds.sdr import choice, reading
from qcqp.formats import read
from qcqp.frontend.parsed import ParsedProblem
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError, TooLargeError
from qcqp.subproblems.sdp.interior_point import InteriorPoint
from qcqp.suggest.sdr import Sdr
from tests.cases.applications import APPLICATIONS
from tests.cases.user_models import MODELS

inf = np.inf


def parsed(objective, constraints=()):
    return ParsedProblem(cp.Problem(objective, list(constraints))).model


def relax(model, **options):
    return Sdr(**options).relax(model, Budget())


def random_data(seed, integer=False):
    """A box with a planted point: an affine equality, a quadratic one, a range and an inequality."""
    rng = np.random.default_rng(seed)
    n = 5
    x = rng.integers(-1, 2, n).astype(float)
    triples = [(rng.integers(-3, 4, (n, n)) * (k != 1), rng.integers(-3, 4, n), 0.0) for k in range(5)]
    values = np.array([x @ P @ x + q @ x for P, q, _ in triples[1:]])
    sides = {"lo": values - [0, 0, 4, inf], "hi": values + [0, 0, 2, 3]}
    box = {"lower": x - rng.integers(0, 3, n), "upper": x + rng.integers(1, 3, n), "integer": integer}
    return triples[0], triples[1:], sides | box


def clarabel_bound(objective, rows, limits, tighten):
    n = len(limits["lower"])
    M = cp.Variable((n + 1, n + 1), PSD=True)
    x, X, lower, upper = M[0, 1:], M[1:, 1:], limits["lower"], limits["upper"]
    values = [cp.trace(P @ X) + q @ x + r for P, q, r in [objective, *rows]]
    cons = [M[0, 0] == 1, x >= lower, x <= upper]
    for value, (P, q, _), lo, hi in zip(values[1:], rows, limits["lo"], limits["hi"]):
        cons += [value == hi] if lo == hi else [value <= hi] + [value >= lo] * bool(lo > -inf)
        cons += [X @ q == hi * x] if tighten and not P.any() else []
    if tighten:
        cons.append(cp.diag(X) - cp.multiply(lower + upper, x) <= -lower * upper)
    return cp.Problem(cp.Minimize(values[0]), cons).solve(solver="CLARABEL")


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("tighten", ["auto", False])
def test_matches_the_relaxation_written_in_cvxpy(seed, tighten):
    objective, rows, limits = random_data(seed)
    rows = [*rows, (np.eye(5), np.zeros(5), 0.0)]
    limits |= {"lo": np.append(limits["lo"], -inf), "hi": np.append(limits["hi"], 12)}
    model = Model.from_arrays(objective, rows, **limits)
    if tighten:
        limits |= {"lower": model.box.lower, "upper": model.box.upper}
    relaxation = relax(model, tighten=tighten)
    assert relaxation.certified and relaxation.status == "solved"
    assert relaxation.value == pytest.approx(clarabel_bound(objective, rows, limits, tighten), rel=1e-4)


@pytest.mark.parametrize("iterations", [1, 3, 100])
@pytest.mark.parametrize("seed", range(5))
def test_no_bound_crosses_the_enumerated_optimum(seed, iterations, monkeypatch):
    monkeypatch.setattr(InteriorPoint, "solve", partialmethod(InteriorPoint.solve, max_iterations=iterations))
    objective, rows, limits = random_data(seed, integer=True)
    grid = np.array(list(itertools.product(*map(np.arange, limits["lower"], limits["upper"] + 1))))
    f, *values = (np.einsum("ki,ij,kj->k", grid, P, grid) + grid @ q for P, q, _ in [objective, *rows])
    feasible = ((np.transpose(values) >= limits["lo"]) & (np.transpose(values) <= limits["hi"])).all(axis=1)
    relaxation = relax(Model.from_arrays(objective, rows, **limits), tighten="auto" if seed % 3 else False)
    assert relaxation.certified and -inf < relaxation.value <= f[feasible].min()
    assert relaxation.status == ("solved" if iterations == 100 else "stopped")


@pytest.mark.parametrize("seed", range(3))
def test_units_do_not_change_the_bound(seed):
    objective, rows, limits = random_data(seed)
    rng = np.random.default_rng(seed)
    unit, (weight, *gain) = rng.choice([1e-9, 1, 1e9], (2, 5))
    functions = [
        (g * P * np.outer(unit, unit), g * q * unit, 0.0)
        for g, (P, q, _) in zip([weight, *gain], [objective, *rows])
    ]
    moved = {key: limits[key] * gain for key in ("lo", "hi")}
    moved |= {key: limits[key] / unit for key in ("lower", "upper")}
    rescaled = relax(Model.from_arrays(functions[0], functions[1:], **moved))
    assert rescaled.certified
    assert rescaled.value / weight == pytest.approx(
        relax(Model.from_arrays(objective, rows, **limits)).value, rel=1e-5
    )


def test_map_coordinates_do_not_change_the_bound():
    def bound(origin):
        p, q = cp.Variable(2), cp.Variable(2)
        cost = cp.sum_squares(p - origin - [1, 0]) + cp.sum_squares(q - origin + [1, 0])
        return relax(parsed(cp.Minimize(cost), [cp.sum_squares(p - q) >= 64]))

    far = bound(np.array([5e6, 4e5]))
    assert far.certified and far.value == pytest.approx(18, rel=1e-5)
    assert np.allclose(far.point, [5e6 + 4, 4e5, 5e6 - 4, 4e5], atol=1e-3, rtol=0)


def test_a_solution_at_the_end_of_a_huge_box():
    model = Model.from_arrays((np.diag([-1.0, 1.0]), [1, 1], 0), lower=-1e9, upper=1e9)
    relaxation = relax(model)
    assert relaxation.status == "solved" and relaxation.value == pytest.approx(-1e18, rel=1e-5)


@pytest.mark.parametrize("M", [1e4, 1e8])
def test_a_big_m_does_not_blur_the_bound(M):
    x, on = cp.Variable(3), cp.Variable(3, boolean=True)
    cons = [x <= M * on, x >= -M * on, cp.sum(on) <= 2, cp.sum_squares(x) >= 49]
    relaxation = relax(parsed(cp.Minimize(cp.sum_squares(x - [3, 0, 4])), cons))
    assert relaxation.certified and relaxation.value == pytest.approx(4, rel=1e-5)


def test_free_variables_that_no_convex_row_covers_are_certified():
    x = cp.Variable(3)
    objective = x[0] ** 2 - 0.5 * x[1] ** 2 + x[2] ** 2 + x[0]
    relaxation = relax(parsed(cp.Minimize(objective), [x[1] ** 2 - x[0] ** 2 <= 1, x[0] * x[2] >= 1]))
    t = np.linspace(-3, -0.1, 100_000)  # both rows are active
    assert relaxation.certified
    assert relaxation.value == pytest.approx((0.5 * t**2 - 0.5 + t**-2 + t).min(), rel=1e-5)


def test_the_papers_tables():
    rng = np.random.RandomState(1)
    A, b, x = rng.randn(80, 50), rng.randn(80), cp.Variable(50)
    first = relax(parsed(cp.Minimize(cp.sum_squares(A @ x - b)), [cp.square(x) == 1]))
    rng, z = np.random.RandomState(1), cp.Variable(50, complex=True)
    H, G = (rng.randn(k, 50) - 1j * rng.randn(k, 50) for k in (10, 5))
    second = relax(
        parsed(cp.Minimize(cp.sum_squares(z)), [cp.abs(H @ z) ** 2 >= 20, cp.abs(G @ z) ** 2 <= 2])
    )
    assert first.certified and first.value == pytest.approx(518.099, rel=1e-5)
    assert second.certified and second.value == pytest.approx(1.2658, rel=1e-4)


CASES = [case[:3] for case in APPLICATIONS + MODELS if case[0] not in ("convex_extras", "infeasible")]
TIGHT = {"phase_retrieval", "power_flow", "complex_sphere", "norm_eq", "box_qp", "orthogonal", "asymmetric"}


@pytest.mark.parametrize(("name", "build", "best"), CASES, ids=[case[0] for case in CASES])
def test_applications_get_certified_bounds(name, build, best):
    model = ParsedProblem(build()).model
    relaxation = relax(model)
    gap = model.sense.sign * (best - model.sense.bound(relaxation.value))
    assert relaxation.certified and relaxation.status == "solved"
    assert -1e-6 * abs(best) <= gap <= (1e-5 if name in TIGHT else 0.75) * abs(best)
    if name in TIGHT:
        assert relaxation.rank == 1 and model.assess(relaxation.point).feasible
        assert model.evaluate(relaxation.point)[0] == pytest.approx(best, rel=1e-6)


def test_qplib_bounds_do_not_cross_the_best_known_values(data_dir):
    small = [line for line in instances(data_dir, "qplib", "qplib_ralna") if int(line["n"]) <= 40]
    assert len(small) > 5
    for line in small:
        model = read(line["path"])
        relaxation = relax(model)
        assert relaxation.certified and relaxation.status == "solved", line["name"]
        assert relaxation.value <= model.sense.sign * line["best"] + 1e-6 * abs(line["best"]), line["name"]


def test_added_rows_hold_on_the_domains_and_cut_off_their_gaps():
    x, k, far = cp.Variable(), cp.Variable(integer=True, bounds=[-1, 2]), cp.Variable(bounds=[1000, 1001])
    scaled = parsed(cp.Minimize(x * k + far**2), [cp.FiniteSet(x, [-0.3, 0.1, 0.7])]).scaled
    model, unit = tightened(scaled, True).model, scaled.units.variable
    for point in itertools.product([-0.3, 0.1, 0.7], range(-1, 3), [1000, 1000.3, 1001]):
        assert model.violations(np.array(point) / unit).max() < 1e-15
    for point in [(0.4, 0, 1000), (0.8, 0, 1000), (0.1, 0.5, 1000), (0.1, 3, 1000), (0.1, 0, 1002)]:
        assert model.violations(np.array(point) / unit).max() > 1e-7


def test_products_that_a_row_implies_are_left_out():
    x, z = cp.Variable(3), cp.Variable(2, complex=True)
    scaled = parsed(cp.Minimize(cp.sum(x) + cp.real(cp.sum(z))), [cp.square(x) == 1, cp.abs(z) == 2]).scaled
    assert tightened(scaled, True).model.m == scaled.m


def test_the_covariance_is_the_lifted_matrix_less_an_outer_product():
    rng = np.random.default_rng(0)
    A, b, x = rng.standard_normal((12, 8)), 2 * rng.standard_normal(12), cp.Variable(8)
    model = parsed(cp.Minimize(cp.sum_squares(A @ x - b)), [cp.square(x) == 1])
    relaxation = relax(model)
    mean, spread = relaxation.mean, relaxation.spread
    assert relaxation.rank > 1 and relaxation.point is None
    assert np.allclose(mean**2 + (spread**2).sum(axis=1), 1)
    assert np.sum((A @ mean - b) ** 2) + np.sum((A @ spread) ** 2) == pytest.approx(
        relaxation.value, rel=1e-5
    )
    wider, rng = relax(model, eps=0.5), np.random.default_rng(0)
    variances = np.var([wider.draw(rng) for _ in range(4000)], axis=0)
    assert variances == pytest.approx(np.sum(wider.spread**2, axis=1) + 0.5, rel=0.1)


def test_a_linear_variable_takes_its_relaxed_value():
    x, t = cp.Variable(5), cp.Variable()
    cut = cp.sum_squares(x - x[[1, 2, 3, 4, 0]]) / 4
    relaxation = relax(parsed(cp.Maximize(t), [t <= cut, cp.square(x) == 1]))
    assert relaxation.mean[0] == pytest.approx(2.5 * (1 + np.cos(np.pi / 5)), rel=1e-5)
    assert not relaxation.spread[0].any() and relaxation.rank == 2


@pytest.mark.parametrize("tighten", ["auto", False])
@pytest.mark.parametrize("pinned", [False, True])
def test_a_complex_solution_has_rank_one_up_to_its_phase(pinned, tighten):
    rng = np.random.default_rng(0)
    H, z = rng.standard_normal((3, 3)) + 1j * rng.standard_normal((3, 3)), cp.Variable(3, complex=True)
    model = parsed(
        cp.Maximize(cp.sum_squares(H @ z)), [cp.sum_squares(z) == 1] + [cp.imag(z[0]) == 0] * pinned
    )
    relaxation = relax(model, tighten=tighten)
    assert relaxation.rank == 1 and model.assess(relaxation.point).feasible
    assert model.evaluate(relaxation.point)[0] == pytest.approx(np.linalg.norm(H, 2) ** 2)


def test_a_symmetric_average_of_infeasible_points_is_not_rank_one():
    x = cp.Variable()
    relaxation = relax(parsed(cp.Minimize(x**2), [x**2 >= 1, x <= 0.5, x >= -0.5]), tighten=False)
    assert relaxation.point is None


@pytest.mark.parametrize("tighten", ["auto", False])
@pytest.mark.parametrize("seed", range(3))
def test_multipliers_of_a_convex_problem_are_the_kkt_multipliers(seed, tighten):
    rng = np.random.default_rng(seed)
    F, q, A = rng.standard_normal((5, 4)), 6 * rng.standard_normal(5), rng.standard_normal((2, 5))
    P, ball = np.pad(F.T @ F, (0, 1)), np.diag([1.0, 1, 1, 1, 0])
    slopes = np.array([2.0, -3, 0.5, -1, 4])
    rows = [(None, a, 0) for a in [*A, *np.diag(slopes)]] + [(ball, None, 0)]
    lo, hi = np.array([0.1, -0.2, *[-1] * 5, -inf]), np.array([0.1, -0.2, *[0.7] * 5, 0.8])
    x = cp.Variable(5)
    scaled = cp.multiply(slopes, x)
    cons = [A @ x == lo[:2], scaled <= 0.7, scaled >= -1, cp.sum_squares(x[:4]) <= 0.8]
    cp.Problem(cp.Minimize(cp.sum_squares(F @ x[:4]) + q @ x), cons).solve(solver="CLARABEL")
    expected = np.hstack([cons[0].dual_value, cons[1].dual_value - cons[2].dual_value, cons[3].dual_value])
    relaxation = relax(Model.from_arrays((P, q, 0), rows, lo=lo, hi=hi), tighten=tighten)
    assert np.allclose(relaxation.point, x.value, atol=1e-4)
    assert np.allclose(relaxation.multipliers, expected, atol=2e-3, rtol=1e-3)


def test_the_price_of_a_derived_bound_goes_to_the_rows_that_it_came_from():
    rows = [(None, [1, 1], -1), (None, [-1, 0], 0), (None, [0, -2], 0)]
    relaxation = relax(Model.from_arrays((np.eye(2), [-6, 1], 0), rows))
    assert np.allclose(relaxation.multipliers, [4, 0, 2.5], atol=1e-4)


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
@pytest.mark.parametrize(
    "constraints",
    [
        lambda x: [cp.sum_squares(x) <= 1, cp.sum_squares(x) >= 4],
        lambda x: [cp.sum(x) == 1, cp.sum(x) == 2],
        lambda x: [cp.square(x) == 1, x[0] * x[1] + x[1] * x[2] + x[0] * x[2] <= -2],
        lambda x: [x >= 1, cp.sum(x) <= 2],
    ],
)
def test_an_infeasible_relaxation_is_proved(constraints, solver):
    x = cp.Variable(3)
    relaxation = relax(parsed(cp.Minimize(cp.sum_squares(x)), constraints(x)), solver=solver)
    assert (relaxation.status, relaxation.value, relaxation.certified) == ("infeasible", inf, True)
    assert np.isfinite(relaxation.mean).all() and np.isfinite(relaxation.spread).all()


def test_infeasibility_comes_before_a_ray():
    x, t = cp.Variable(2), cp.Variable()
    model = parsed(cp.Minimize(t), [cp.sum_squares(x) <= 1, cp.sum_squares(x) >= 1.5])
    assert relax(model).status == "infeasible"


@pytest.mark.parametrize("objective", [lambda x, y: x * y, lambda x, y: y, lambda x, y: x**2 - y**2])
def test_an_unbounded_relaxation_names_the_variables_without_bounds(objective):
    x, y = cp.Variable(name="boxed", bounds=[1, 2]), cp.Variable(name="loose")
    relaxation = relax(parsed(cp.Minimize(objective(x, y)), [x**2 + y**2 >= 1]))
    assert (relaxation.status, relaxation.value, relaxation.certified) == ("unbounded", -inf, False)
    assert "loose" in relaxation.note and "boxed" not in relaxation.note
    assert np.isfinite(relaxation.mean).all() and np.isfinite(relaxation.spread).all()


def test_the_plain_relaxation_of_a_box_problem_recommends_tightening():
    relaxation = relax(Model.from_arrays((-np.eye(2), None, 0), lower=-1, upper=1), tighten=False)
    assert relaxation.status == "unbounded" and "tighten" in relaxation.note


def test_a_value_without_proof_says_so(monkeypatch):
    monkeypatch.setattr(reading, "certify", lambda *_, **__: Certificate(-inf, False, "No proof."))
    x = cp.Variable(2)
    relaxation = relax(parsed(cp.Minimize((x[0] - x[1] - 0.2) ** 2), [(x[0] - x[1]) ** 2 >= 1]))
    assert (relaxation.status, relaxation.certified, relaxation.note) == ("solved", False, "No proof.")
    assert relaxation.value == pytest.approx(0.64, rel=1e-5)


def test_infeasibility_without_proof_is_not_claimed(monkeypatch):
    monkeypatch.setattr(reading, "certify", lambda *_, **__: Certificate(-inf, False, "No proof."))
    x = cp.Variable(3)
    relaxation = relax(parsed(cp.Minimize(x[0]), [cp.sum_squares(x) <= 1, cp.sum_squares(x) >= 2]))
    assert (relaxation.status, relaxation.value) == ("stopped", -inf) and "infeasible" in relaxation.note


def test_no_time_still_gives_a_distribution_and_a_valid_bound():
    objective, rows, limits = random_data(0)
    model = Model.from_arrays(objective, rows, **limits)
    relaxation = Sdr().relax(model, Budget.of(0))
    assert relaxation.status == "stopped" and "Time" in relaxation.note
    assert relaxation.value <= relax(model).value
    assert np.isfinite(relaxation.mean).all() and relaxation.spread.any()


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
def test_another_solvers_multipliers_are_certified(solver):
    objective, rows, limits = random_data(1)
    model = Model.from_arrays(objective, rows, **limits)
    ours, theirs = relax(model), relax(model, solver=solver)
    assert theirs.certified and theirs.value == pytest.approx(ours.value, rel=1e-3)


def test_a_problem_too_large_for_a_dense_solver_is_refused_with_the_way_out():
    model = Model.from_arrays((-sp.eye_array(20_000), None, 0), lower=0, upper=1)
    with pytest.raises(TooLargeError, match=r"order 20,001.*limit is 4 GB.*Leave out `solver`"):
        relax(model, solver="SCS")


def test_what_the_dense_solver_refuses_goes_to_the_low_rank_one(monkeypatch):
    def refuse(*_):
        raise TooLargeError("No room.")

    monkeypatch.setattr("qcqp.bounds.sdr.dense_lifting.require_dense_room", refuse)
    rows = [(np.diag(e), None, -1) for e in np.eye(3)]
    relaxation = relax(Model.from_arrays((1 - np.eye(3), None, 0), rows, lo=0, hi=0))
    assert relaxation.certified and -3.001 < relaxation.value <= -3


def test_the_note_on_an_unbounded_relaxation_always_gives_a_way_out():
    def note(upper, tighten):
        model = Model.from_arrays((-np.eye(2), None, 0), lower=0, upper=upper)
        return unbounded_note(tightened(model.scaled, tighten))

    assert note([1, inf], True).endswith("bounds to x[1].")
    assert 'tighten="auto"' in note(1, False)
    assert "too wide" in note(1e30, True)


def test_the_rank_is_one_where_no_variable_is_nonlinear():
    model = Model.from_arrays((None, np.ones(2), 0), lower=0, upper=1)
    rank, point = read_rank(model.scaled, np.full(2, 0.5), np.eye(2), np.zeros(2), np.ones(2))
    assert rank == 1 and (point == 0.5).all()


@pytest.mark.parametrize("options", [{"tighten": "all"}, {"tol": 0}, {"eps": -1}, {"solver": "MOSSEK"}])
def test_bad_options_are_refused(options):
    with pytest.raises(QCQPError, match=next(iter(options))):
        Sdr(**options)


@pytest.mark.parametrize("note", ["", "No multipliers."])
def test_a_weak_proof_is_not_passed_off_as_the_relaxations_value(monkeypatch, note):
    monkeypatch.setattr(reading, "certify", lambda *_, **__: Certificate(-1e3, True, note))
    x = cp.Variable(2)
    model = ParsedProblem(cp.Problem(cp.Maximize(6 * x[0] * x[1]), [cp.sum_squares(x) <= 1])).model
    relaxation = choice.whole_matrix_relaxation(model, True, 1e-6, Budget())
    told = relaxation.note.split("about ")[1].split(",")[0]
    assert float(told) == pytest.approx(3, rel=1e-5)
    assert relaxation.certified == (not note)
    assert relaxation.value == pytest.approx(-3 if note else -1e3 * model.scaling.objective, rel=1e-5)


def test_a_solver_that_gets_the_dual_form_still_tells_infeasible_from_unbounded(monkeypatch):
    monkeypatch.setattr("qcqp.subproblems.sdp.through_cvxpy.SCHUR_SOLVERS", ["CLARABEL"])
    x = cp.Variable(3)
    empty = relax(
        parsed(cp.Minimize(x[0]), [cp.square(x) == 1, x[0] * x[1] <= -2]), solver="CLARABEL", tighten=False
    )
    assert (empty.status, empty.certified) == ("infeasible", True)
    assert relax(parsed(cp.Minimize(x[0] * x[1]), [x[2] ** 2 <= 1]), solver="CLARABEL").status == "unbounded"
