from itertools import permutations

import numpy as np
import pytest

from qcqp.improve.engines.assignment_search import AssignmentSearch, nearest_order
from qcqp.model.model import Model
from qcqp.model.structure import Assignment
from qcqp.model.structure.assignment_costs import AssignmentCosts
from qcqp.runtime.budget import Budget

KINDS = {"symmetric": 1, "asymmetric": 2, "general": 0}


def instance(kind, workers, tasks, rng, values=(1.0, 0.0)):
    size = workers * tasks
    A, B = rng.normal(size=(workers, workers)), rng.normal(size=(tasks, tasks))
    P = rng.normal(size=(size, size)) if kind == "general" else np.kron(A + A.T * (kind == "symmetric"), B)
    f = Model.from_arrays((P, rng.normal(size=size), 0.0)).objective
    block = Assignment(np.arange(size), *np.divmod(np.arange(size), tasks))
    costs = AssignmentCosts(f, block, *(np.full(size, value) for value in values))
    return costs, lambda order: f.values(costs.point(np.array(order), np.zeros(size)))[0]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("workers", "tasks", "values"), [(6, 6, (1, 0)), (4, 6, (1, 0)), (5, 5, (-1, 2))])
def test_the_search_finds_the_enumerated_optimum(kind, workers, tasks, values):
    rng = np.random.default_rng(1)
    costs, value = instance(kind, workers, tasks, rng, np.array(values, float))
    assert len(costs.pairs.flow) == KINDS[kind]
    search = AssignmentSearch(costs.pairs, costs.linear(np.zeros(workers * tasks)))
    order = search.iterate(np.arange(tasks), rng, Budget(), 30)
    assert value(order) == pytest.approx(min(map(value, permutations(range(tasks), workers))))
    assert value(order) - search.best.cost == pytest.approx(value([-1] * workers), abs=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_no_swap_improves_a_descent(kind):
    costs, value = instance(kind, 6, 8, np.random.default_rng(2))
    order = AssignmentSearch(costs.pairs, costs.linear(np.zeros(48))).descend(np.arange(8), Budget())
    for pair in map(list, permutations(range(8), 2)):
        swapped = order.copy()
        swapped[pair] = order[pair[::-1]]
        assert value(swapped) >= value(order) - 1e-9


def test_barred_pairs_are_never_made():
    rng = np.random.default_rng(3)
    costs, value = instance("asymmetric", 6, 6, rng)
    linear = costs.linear(np.zeros(36))
    linear[rng.random((6, 6)) < 0.3] = np.inf
    start = nearest_order(np.zeros((6, 6)), linear)
    order = AssignmentSearch(costs.pairs, linear).iterate(start, rng, Budget(), 30)
    allowed = [p for p in permutations(range(6)) if np.isfinite(linear[range(6), p]).all()]
    assert value(order) == pytest.approx(min(map(value, allowed)))
    linear[:, 0] = np.inf
    assert nearest_order(np.zeros((6, 6)), linear) is None
