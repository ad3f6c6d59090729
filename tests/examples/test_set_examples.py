"""Each example of nonconvex sets, at a small size, against an answer found without the package."""

import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import least_squares
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist, squareform

from examples.sets import (
    circle_packing,
    factor_analysis,
    graph_isomorphism,
    job_selection,
    maximum_coverage,
    regressor_selection,
    satisfiability,
    travelling_salesman,
)


def run(example, **size):
    result, figure = example.main(**size), Figure()
    example.draw(figure, result)
    assert figure.axes[0].has_data()
    return result


def test_regressor_selection_finds_the_best_support():
    A, b, fits = run(regressor_selection, m=10)
    errors = {name: np.sum((A @ x - b) ** 2) for name, x in fits.items()}
    candidates = (regressor_selection.fit(A, b, list(s)) for s in itertools.combinations(range(20), 2))
    assert all(np.count_nonzero(x) <= 2 and np.abs(x).max() <= 1 for x in fits.values())
    assert errors["nc-admm"] == pytest.approx(min(np.sum((A @ x - b) ** 2) for x in candidates), rel=1e-5)


def test_the_rows_of_a_formula_hold_where_its_clauses_do():
    clauses, z = satisfiability.formula(4, 9, np.random.default_rng(0)), satisfiability.Boolean(4)
    (rows,) = satisfiability.build(clauses, z).constraints
    for truth in itertools.product([0, 1], repeat=4):
        z.value = np.array(truth)
        false = sum(all(truth[abs(literal) - 1] != (literal > 0) for literal in c) for c in clauses)
        assert rows.violation().sum() == satisfiability.unsatisfied(clauses, z.value) == false


def test_formulas_that_highs_satisfies_are_satisfied():
    _, left = run(satisfiability, n=12, ratios=(4.25,), count=2)
    assert left["nc-admm"] == [[0, 0]]


def test_five_circles_pack_as_on_a_die():
    packings = run(circle_packing, n=5, samples=8)
    for radii, centres, side in packings.values():
        assert np.all(pdist(centres) >= pdist(radii[:, None], lambda r, s: r[0] + s[0]) - 1e-6)
        assert np.all(np.abs(centres - side / 2) <= side / 2 - radii[:, None] + 1e-6)
    assert packings["equal"][2] == pytest.approx(1 + np.sqrt(2), rel=1e-4)


def test_both_tours_are_the_shortest():
    points, tours = run(travelling_salesman, n=8)
    D, orders = squareform(pdist(points)), np.array([(0, *p) for p in itertools.permutations(range(1, 8))])
    shortest = D[orders, np.roll(orders, 1, axis=1)].sum(axis=1).min()
    for Z in tours.values():
        assert np.all(Z.sum(axis=0) == 2) and connected_components(Z)[0] == 1
        assert np.sum(D * Z) / 2 == pytest.approx(shortest)


def test_factor_analysis_ends_where_a_fit_of_the_factors_themselves_gains_little():
    Sigma, fits = run(factor_analysis, n=6, restarts=2)
    for L, d in fits.values():
        values = np.linalg.eigvalsh(L)
        assert np.abs(values[:3]).max() < 1e-6 and min(values.min(), d.min()) > -1e-6
    errors = {name: np.sum((Sigma - L - np.diag(d)) ** 2) for name, (L, d) in fits.items()}
    assert errors["nc-admm"] < min(errors["nuclear norm"], errors["planted"])

    def misfit(v):
        F = v[6:].reshape(6, 3)
        return (Sigma - F @ F.T - np.diag(v[:6] ** 2)).ravel()

    L, d = fits["nc-admm"]
    values, vectors = np.linalg.eigh(L)
    start = np.append(np.sqrt(np.abs(d)), vectors[:, 3:] * np.sqrt(values[3:]))
    assert errors["nc-admm"] == pytest.approx(2 * least_squares(misfit, start).cost, rel=0.02)


def test_job_selection_matches_highs():
    (usage, supply, profit, demand), plans = run(job_selection, n=20)
    plan = plans["nc-admm"]
    assert np.all(usage @ plan <= supply + 1e-9) and np.all(plan == np.clip(np.round(plan), 0, demand))
    assert profit @ plan == pytest.approx(profit @ plans["HiGHS (optimal)"], rel=0.01)


def test_maximum_coverage_finds_the_best_sets():
    (holds, weights, k), choices = run(maximum_coverage, n=20, p=1 / 9)
    best = max(weights @ holds[:, s].any(axis=1) for s in itertools.combinations(range(holds.shape[1]), k))
    for name in ("nc-admm", "HiGHS (optimal)"):
        assert choices[name].sum() == k
        assert weights @ (holds @ choices[name] > 0) == pytest.approx(best)


def test_shuffled_graphs_are_matched():
    for A, B, Z in run(graph_isomorphism, names=("Petersen", "icosahedral")).values():
        assert not np.array_equal(A, B)
        assert np.array_equal(Z @ A @ Z.T, B) and np.array_equal(Z @ Z.T, np.eye(len(A)))


@pytest.mark.parametrize(
    ("name", "n", "degree", "eigenvalues"),
    [
        ("Petersen", 10, 3, 3),
        ("icosahedral", 12, 5, 4),
        ("Ramsey", 17, 8, 3),
        ("dodecahedral", 20, 3, 6),
        ("Tutte-Coxeter", 30, 3, 5),
    ],
)
def test_the_named_graphs_have_their_degrees_and_spectra(name, n, degree, eigenvalues):
    A, _ = graph_isomorphism.CASES[name]
    assert np.array_equal(A, A.T) and A.sum(axis=0).tolist() == [degree] * n
    assert len(set(np.linalg.eigvalsh(A).round(6))) == eigenvalues
