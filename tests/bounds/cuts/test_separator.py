import itertools
from fractions import Fraction

import numpy as np
import pytest

from qcqp.bounds.cuts import Separator
from qcqp.bounds.cuts.candidates import Moments, Space
from qcqp.bounds.cuts.cones import Cones
from qcqp.bounds.cuts.expansion import expanded
from qcqp.bounds.cuts.products import nonnegative_factors
from qcqp.bounds.cuts.separator import families
from qcqp.bounds.lifted.tightening import tightened
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget


def exact_slacks(cuts, x):
    rows, x = cuts.rows, [Fraction(v) for v in x]
    values = [-Fraction(side) for side in cuts.lo]
    for row, i, j, coef in zip(rows.term_row, rows.term_left, rows.term_right, rows.term_coef):
        values[row] += Fraction(coef) * x[i] * x[j]
    for row, j, coef in zip(rows.linear_row, rows.linear.indices, rows.linear.data):
        values[row] += Fraction(coef) * x[j]
    return values


def mixed_model(rng):
    """Two binaries, an integer, a two-valued and a boxed variable at odd scales, and the feasible corners."""
    scale = 10.0 ** rng.uniform(-4, 4, 2)
    low = np.round(rng.uniform(-40, 40)) * 2.0 ** rng.integers(-9, 9)
    high = low + rng.integers(1, 9) * 2.0 ** np.frexp(low)[1] / 16
    ends = np.sort(rng.normal(size=2)) * scale[0]
    values = [[0, 1], [0, 1], [-1, 0, 1, 2], [low, high], [ends[0], ends.mean(), ends[1]]]
    points = np.array(list(itertools.product(*values)), float)
    A = rng.normal(size=(2, 5)) * (rng.random((2, 5)) < 0.7) / np.ptp(points, axis=0) * scale[1]
    sums = [[sum(Fraction(a) * Fraction(v) for a, v in zip(line, x)) for line in A] for x in points]
    hi = np.nextafter(np.sort(np.array(sums, float), axis=0)[60], np.inf)
    rows = [(None, line, 0) for line in A]
    rows.append((np.diag([0, 0, 0, 1.0, 0]), np.array([0, 0, 0, -low - high, 0]), low * high))
    rows.append((None, np.array([1.0, 1, -1, 0, 0]), 0))
    has_equality = rng.random() < 0.5
    model = Model.from_arrays(
        (rng.normal(size=(5, 5)), None, 0),
        rows,
        lo=[-np.inf, -np.inf, 0, 0 if has_equality else -np.inf],
        hi=[*hi, 0, 0],
        lower=[0, 0, -1, -np.inf, ends[0]],
        upper=[1, 1, 2, np.inf, ends[1]],
        integer=[True, True, True, False, False],
    )
    last = points[:, 0] + points[:, 1] - points[:, 2]
    holds = np.array([all(s <= Fraction(h) for s, h in zip(line, hi)) for line in sums])
    return model, points[holds & (last == 0 if has_equality else last <= 0)]


def wild_point(rng, points):
    """A lifted point near the feasible ones that need not be semidefinite."""
    x, spread = rng.dirichlet(np.ones(len(points))) @ points, np.ptp(points, axis=0) + 1e-3
    noise = rng.normal(size=(len(x), len(x))) * np.outer(spread, spread)
    return x, np.outer(x, x) + 0.1 * (noise + noise.T)


def test_every_cut_of_every_family_holds_exactly_at_every_feasible_point():
    found = {}
    for seed in range(10):
        rng = np.random.default_rng(seed)
        model, points = mixed_model(rng)
        if not len(points):
            continue
        points, space = points / model.scaling.variable, Space.of(tightened(model.scaled, True))
        point = Moments.at(space, *wild_point(rng, points))
        for family in families(space):
            candidates = family.violated(point, 8, Budget())
            if candidates is None:
                continue
            cuts, name = expanded(space, candidates), type(family).__name__
            found[name] = found.get(name, 0) + len(cuts.lo)
            for x in points:
                for slack, lo, hi in zip(exact_slacks(cuts, x), cuts.lo, cuts.hi):
                    assert slack == 0 if lo == hi else slack >= 0, (seed, name)
    assert all(found[name] > 5 for name in ("Products", "Equalities", "Disjunctions", "Triangles", "Splits"))


@pytest.mark.parametrize("seed", range(3))
def test_products_of_rows_hold_exactly_however_far_a_free_variable_goes(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(0.1, 1, 2)
    rows = [(None, np.array([a, -b, 0]), 0), (None, rng.normal(size=3), 0.3)]
    model = Model.from_arrays((np.eye(3), None, 0), rows)
    cuts = Separator(tightened(model.scaled, True)).violated(np.zeros(3), -np.eye(3), 9, Budget())
    assert len(cuts.lo) >= 2
    for size in (1.0, 2.0**30, -(2.0**60)):
        x = np.array([b, a, -99 * np.sign(rows[1][1][2] * size)]) * size  # on the first row exactly
        assert rows[1][1] @ x + 0.3 < 0
        assert min(exact_slacks(cuts, x / model.scaling.variable)) >= 0


def test_cuts_are_violated_and_come_again_only_once_dropped():
    rng = np.random.default_rng(0)
    model = Model.from_arrays((rng.normal(size=(6, 6)), None, 0), lower=0, upper=1)
    separator = Separator(tightened(model.scaled, True))
    x, X = wild_point(rng, np.eye(6) / model.scaling.variable)
    batches = []
    while len((cuts := separator.violated(x, X, 3, Budget())).lo):
        batches.append(cuts)
    forms = [(c.rows.dense_form(np.eye(len(c.lo))[k]), c.lo[k]) for c in batches for k in range(len(c.lo))]
    assert len(forms) > 9 and len({(P.tobytes(), q.tobytes()) for (P, q, _), _ in forms}) == len(forms)
    assert all(np.vdot(P, X) + q @ x < lo for (P, q, _), lo in forms)
    separator.drop(np.arange(len(forms)) == 1)
    again = separator.violated(x, X, 3, Budget())
    assert np.array_equal(again.rows.dense_form(np.ones(1))[0], forms[1][0][0])


@pytest.mark.filterwarnings("error")
def test_the_largest_bounds_do_not_overflow():
    model = Model.from_arrays((np.array([[1.0, 1], [1, 2]]), np.ones(2), 0), lower=-1e308, upper=1e308)
    problem = tightened(model.scaled, True)
    assert np.isfinite(problem.model.rows.values(np.ones(2))).all()
    assert not len(Separator(problem).violated(np.zeros(2), np.eye(2), 5, Budget()).lo)


@pytest.mark.parametrize("kind", ["ball", "norm", "negated norm", "rotated", "unsigned"])
def test_tangents_hold_exactly_on_their_cone(kind):
    """Pythagorean triples lie exactly on the cones. Without a sign, `x² + y² <= t²` is no cone."""
    t, u = {"negated norm": (-30, 0), "unsigned": (-30, 30)}.get(kind, (0, np.inf)), (0, 700)
    P = np.diag([1.0, 1, -float("norm" in kind or kind == "unsigned"), 0])
    P[2, 3] = -float(kind == "rotated")
    row = (P, None, -625.0 * (kind == "ball"))
    model = Model.from_arrays(
        (np.eye(4), None, 0), [row], lower=[-np.inf, -25, t[0], u[0]], upper=[np.inf, 25, t[1], u[1]]
    )
    height = -25 if kind == "negated norm" else 25
    legs = [(25, 0), (24, 7), (20, 15), (15, 20), (7, 24), (0, 25)]
    points = [(a * i, b * j, height, 25) for a, b in legs for i in (-1, 1) for j in (-1, 1)]
    points, space = np.array(points) / model.scaling.variable, Space.of(tightened(model.scaled, True))
    family, count = Cones(space, nonnegative_factors(space)), 0
    for x in points[::3] * [1.5, 1.5, 1, 1]:
        candidates = family.violated(Moments.at(space, x, np.outer(x, x)), 4, Budget())
        if candidates is not None:
            cuts = expanded(space, candidates)
            count += len(cuts.lo)
            assert (cuts.rows.values(x) < cuts.lo).any()
            assert min(min(exact_slacks(cuts, point)) for point in points) >= 0
    assert count == 0 if kind == "unsigned" else count > len(points) / 3
