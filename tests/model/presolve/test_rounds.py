import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest

from qcqp.formats import read
from qcqp.model.domains import Domains
from qcqp.model.model import Model
from qcqp.model.presolve import presolve
from qcqp.model.quadratics import Quadratics, Squares, Terms
from qcqp.model.structure import find_assignments, find_counts
from qcqp.runtime.budget import Budget
from tests.cases.small_problems import small_problem


def discrete_points(domains):
    values = [[] for _ in range(domains.n)]
    for j, lo, hi in zip(domains.piece_variable, domains.piece_lo, domains.piece_hi):
        values[j] += list(np.arange(lo, hi + 0.5))
    return [np.array(point, float) for point in itertools.product(*values)]


def check_both_ways(model, points, reduced_points):
    """Feasible points restrict to ones no worse, and expand to ones as good. So the optimum is the same."""
    presolved = presolve(model, Budget())
    restricted = []
    for point in map(model.assess, points):
        if point.feasible:
            small = presolved.model.assess(presolved.restrict(point.x))
            assert small.feasible
            assert small.objective <= point.objective + 1e-9 * model.objective.sizes(point.x)[0] + 1e-22
            restricted.append(small.x)
    for small in map(presolved.model.assess, restricted + reduced_points(presolved)):
        if small.feasible:
            point = model.assess(presolved.expand(small.x))
            assert point.feasible
            assert abs(point.objective - small.objective) <= 1e-9 * model.objective.sizes(point.x)[0] + 1e-22
    return presolved.model.n < model.n and bool(restricted)


def test_small_problems_keep_their_optimum():
    reduced = 0
    for seed in range(150):
        model, found, is_optimum = small_problem(seed)
        rng = np.random.default_rng(seed)
        if is_optimum:
            presolved = presolve(model, Budget())
            points = map(presolved.model.assess, discrete_points(presolved.model.declared))
            best = min(points, key=lambda point: point.merit)
            assert best.feasible == np.isfinite(found), seed
            if best.feasible:
                point = model.assess(presolved.expand(best.x))
                assert point.feasible and point.objective == found == best.objective, seed
            reduced += presolved.model.n < model.n
        else:
            draws = rng.integers(-4, 5, (12, model.n)) * model.scaling.variable / 2
            points = [model.domains.project(x) for x in draws]
            reduced += check_both_ways(
                model,
                points,
                lambda p, points=points: [p.model.domains.project(p.restrict(x)) for x in points],
            )
    assert reduced > 50


def layered_problem(seed):
    """A few free choices, then variables that rows define or bound in terms of the earlier ones."""
    rng = np.random.default_rng(seed)
    base, extra = rng.integers(2, 4), rng.integers(1, 5)
    n, m = base + extra, extra + rng.integers(0, 2)

    def integers(density, *shape):
        return rng.integers(-2, 3, shape) * (rng.random(shape) < density)

    P, q = np.zeros((m + 1, n, n)), integers(0.5, m + 1, n).astype(float)
    P[:, :base, :base] = integers(0.5, m + 1, base, base) * (rng.random((m + 1, 1, 1)) < 0.5)
    factor, weight = integers(0.7, m + 1, n) * (np.arange(n) < base), integers(0.3, m + 1)
    P[m, rng.integers(n), rng.integers(n)] += rng.integers(-1, 2)
    for k in range(extra):
        q[k, base + k :] = 0
        q[k, base + k] = rng.choice([1, -1, 1, -1, 2, -0.5])
    squares = Squares(np.arange(m + 1), weight, factor, integers(0.5, m + 1))
    f = Quadratics.build(m + 1, n, Terms(*np.nonzero(P), P[P != 0]), squares, q)
    side, sense = rng.integers(-2, 3, m).astype(float), rng.choice(["==", "==", "<=", ">=", "range"], m)
    sense[extra:] = "<="
    lo = np.where(sense == "<=", -np.inf, side)
    hi = np.where(sense == ">=", np.inf, side + 2 * (sense == "range"))
    lower = np.r_[rng.choice([0, -1], base), rng.choice([-np.inf, -np.inf, -20, 0], extra)]
    upper = np.r_[np.ones(base), rng.choice([np.inf, np.inf, 20, 3], extra)]
    domains = Domains.build(n, lower, upper, rng.random(n) < np.where(np.arange(n) < base, 0.7, 0.25))
    model = Model(f.take([m]), f.take(range(m)), lo, hi, domains, feas_tol=[None, 1e-6][seed % 2])

    points = []
    for _ in range(10):
        x = domains.project(rng.integers(-2, 3, n) / 2) * (np.arange(n) < base)
        for k in range(extra):
            value = np.clip(side[k] + rng.choice([-2, 0, 0, 2]), lo[k], hi[k])
            x[base + k] = (value - f.values(x)[k]) / q[k, base + k]
        points.append(x)
    return model, points


def test_epigraphs_slacks_and_defined_variables_map_both_ways():
    reduced = 0
    for seed in range(120):
        model, points = layered_problem(seed)
        draws = np.random.default_rng(seed).integers(-4, 5, (6, model.n)) / 2
        reduced += check_both_ways(
            model, points, lambda p, draws=draws: [p.model.declared.project(p.restrict(x)) for x in draws]
        )
    assert reduced > 45


def test_published_solutions_survive(data_dir):
    reduced = 0
    for path in sorted(data_dir.glob("qplib*/*.qplib")):
        solution = data_dir / "qplib" / "sol" / f"{path.stem}.sol"
        if not solution.exists():
            continue
        model = read(path)
        x = np.zeros(model.n)
        for name, value in map(str.split, solution.read_text().splitlines()[1:]):
            x[int(name[1:]) - 2] = float(value)
        presolved, published = presolve(model, Budget()), model.assess(x)
        small = presolved.model.assess(presolved.restrict(x))
        point = model.assess(presolved.expand(small.x))
        assert small.feasible and point.feasible or not published.feasible, path.name
        assert point.objective == pytest.approx(small.objective, rel=1e-8), path.name
        assert point.objective <= published.objective + 1e-7 * abs(published.objective), path.name
        reduced += presolved.model.n < model.n
    assert reduced >= 10


def test_the_model_itself_comes_back_if_irreducible_infeasible_or_out_of_time():
    irreducible = Model.from_arrays((np.ones((3, 3)), [-1, -2, -3], 0), lower=-1, upper=1)
    rows = [(None, [1, 0, 0], 0), (None, [1, 1, 1], 0)]
    infeasible = Model.from_arrays((np.eye(3), None, 0), rows, lo=[1, 4], lower=0, upper=1)
    reducible = replace(infeasible, lo=np.array([1.0, 2.0]))
    assert presolve(reducible, Budget()).model.n == 2
    for model, budget in (irreducible, Budget()), (infeasible, Budget()), (reducible, Budget(-1.0)):
        assert presolve(model, budget).model is model


def test_a_long_chain_collapses_and_the_result_pickles():
    n = 300
    rows = [(None, step, 0) for step in np.diff(np.eye(n), axis=0)]
    model = Model.from_arrays((np.eye(n), None, 0), rows, lo=0.1, hi=0.1)
    presolved = pickle.loads(pickle.dumps(presolve(replace(model, feas_tol=1e-6), Budget())))
    assert (presolved.model.n, presolved.model.m, presolved.model.feas_tol) == (1, 0, 1e-6)
    np.testing.assert_allclose(np.diff(presolved.expand(np.ones(1))), 0.1)


def test_a_tolerated_miss_of_a_bound_is_not_magnified_by_its_row():
    model = Model.from_arrays(([[1]], [-1], 0), [(None, [1e4], 0)], hi=1e4)
    presolved, x = presolve(replace(model, feas_tol=1e-6), Budget()), np.array([1 + 9e-7])
    assert presolved.model.assess(x).feasible and not presolved.original.assess(x).feasible
    assert presolved.original.assess(presolved.expand(x)).feasible


def test_blocks_and_complex_pairs_follow_their_variables():
    model = Model.from_arrays((np.ones((4, 4)), None, 0), lower=[1, -9, -9, -9], upper=[1, 9, 9, 9])
    model = replace(model, blocks=np.array([0, 0, 1, 1]), complex_pairs=np.array([[0, 1], [2, 3]]))
    small = presolve(model, Budget()).model
    assert small.blocks.tolist() == [0, 1, 1] and small.complex_pairs.tolist() == [[1, 2]]


def test_an_assignment_behind_slacks_and_a_fixed_entry_is_found():
    workers, tasks = np.kron(np.eye(4), np.ones(5)), np.kron(np.ones(4), np.eye(5))
    rows = [(None, row, 0) for row in np.block([[workers, np.zeros((4, 5))], [tasks, np.eye(5)]])]
    P = np.pad(np.random.default_rng(0).normal(size=(20, 20)), (0, 5))
    first, integer = np.arange(25) == 0, np.arange(25) < 20
    model = Model.from_arrays((P, None, 0), rows, lo=1, hi=1, lower=1.0 * first, upper=1, integer=integer)
    assert not find_assignments(find_counts(model.working))
    (found,) = find_assignments(find_counts(presolve(model, Budget()).model.working))
    assert (len(found.variables), found.worker.max(), found.task.max()) == (12, 2, 3)
