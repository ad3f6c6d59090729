"""docs/limits.md states the code's limits, and input past them is refused with little memory."""

import pkgutil
import re
import tracemalloc
from itertools import islice
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from qcqp import ADMM, QCQP, SDR, SPECTRAL, Model, QCQPError
from qcqp.embedded import EmbeddedQP, limits
from qcqp.graphs import isomorphism
from qcqp.sets import Boolean, Choose, Integer, Orthogonal, Permute, Product, neighborhoods

PAGE = Path(__file__).parent.parent / "docs/limits.md"
UNITS = {"": 1, "GB": 1e9, "GiB": 2**30}
# The start of each row's second cell, and its constant.
CONSTANTS = {
    "declared variables": "formats.limits:MAX_SIZE",
    "text, after": "formats.limits:MAX_BYTES",
    "any of those counts": "formats.limits:MAX_UNBACKED_SIZE",
    "ratio of text": "formats.limits:MAX_PACKING_RATIO",
    "sections": "formats.limits:MAX_LP_SECTIONS",
    "terms from": "formats.limits:MAX_EXPANDED_TERMS",
    "entries of all": "model.limits:MOST_VARIABLES",
    "entries or terms": "model.limits:MOST_TERMS",
    "terms in the sums": "model.limits:MOST_TERMS",
    "degree": "frontend.lifting.limits:MOST_DEGREE",
    "extra variables": "frontend.lifting.limits:MOST_VARIABLES",
    "the solver's estimated memory": "subproblems.sdp.memory:MEMORY_LIMIT",
    "variables in products": "bounds.spectral.aggregated_problem:MAX_DENSE",
    "lifted products, each": "bounds.outer.relaxation:MAX_CONES",
    "lifted products": "bounds.outer.relaxation:MAX_PRODUCTS",
    "numbers in one constraint's": "subproblems.consensus.eigenbases:MAX_BASIS",
    "entries of one": "sets.limits:MOST_ENTRIES",
    "numbers in the list": "sets.limits:MOST_LISTED",
    "values in a stepped": "embedded.domains:MOST_LISTED",
    "`restarts`": "embedded.limits:MOST_ITERATES",
    "`iterations`": "embedded.limits:MOST_ITERATIONS",
    "order of a full factor that costs as much as the sub": "solvers.ccp.general.subproblem:MOST_FILLED",
    "order of a full factor that costs as much as a step": "subproblems.steps.choice:MOST_FILLED",
    "order of a full": "embedded.limits:MOST_FILLED",
    "vertices": "graphs.inputs:MAX_VERTICES",
    "`workers`": "runtime.workers:MOST_WORKERS",
    "variables, with one": "bounds.tractable.one_constraint:MAX_ORDER",
    "nonzeros, with one": "model.lines:MAX_NONZEROS",
    "order of a dense matrix": "bounds.tractable.recognition:MAX_ORDER",
    "constraints that split": "bounds.tractable.cones:MAX_SPLITS",
    "order of the dense": "bounds.proof.attempts:MAX_DENSE",
    "memory of the sparse": "bounds.proof.sparse.elimination_plan:MAX_BYTES",
    "coefficients": "bounds.outer.rounds:MAX_NONZEROS",
    "variables and rows": "improve.supports.problem:MOST_VARIABLES",
    "size of the support": "improve.supports.problem:LARGEST_SUPPORT",
    "variables in the search": "embedded.large:MOST_VARIABLES",
}


def test_the_page_has_the_constants():
    rows = re.findall(r"^\| [^|]+ \| ([^|]+) \| ([\d,.]+) ?(\w*) \|", PAGE.read_text("utf-8"), re.MULTILINE)
    stated = {}
    for what, number, unit in rows:
        constant = next((name for start, name in CONSTANTS.items() if what.startswith(start)), what)
        stated[constant] = float(number.replace(",", "")) * UNITS[unit]
    assert stated == {name: pkgutil.resolve_name(f"qcqp.{name}") for name in CONSTANTS.values()}


def chain(n):
    return sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(n, n), format="csr")


def linked(n):
    q = QCQP(Model.from_arrays((chain(n), np.ones(n), 0), [(chain(n), np.ones(n), -1)]))
    q.x = np.ones(n)
    return q


def lifted(terms):
    return QCQP(cp.Problem(cp.Minimize(cp.sum(terms))), lift=True)


TOO_LARGE = {
    "degree": lambda: lifted(cp.Variable() ** 1001),
    "extra variables": lambda: lifted(cp.Variable(200_001) ** 3),
    "semidefinite": lambda: linked(10_000).bound(SDR, solver="SCS"),
    "CLARABEL would.*SDR": lambda: linked(400).bound(SDR, solver="CLARABEL"),
    "CLARABEL would.*SPECTRAL": lambda: linked(140).bound(SPECTRAL, solver="CLARABEL"),
    "spectral": lambda: linked(4001).bound(SPECTRAL),
    "eigenvectors": lambda: linked(5001).improve(ADMM),
    "Integer would": lambda: Integer(10**10, 1),
    "Permute would": lambda: Permute(10**10),
    "Permute has": lambda: Permute(300).neighbors(np.eye(300)),
    "Orthogonal has": lambda: Orthogonal(800).neighbors(np.eye(800)),
    "Product has": lambda: Product(Boolean(1000), Boolean(10**6)).neighbors(np.zeros(1_001_000)),
    "stepped": lambda: EmbeddedQP([[1]], None, [range(0, 10**9, 2)]),
    "restarts": lambda: EmbeddedQP([[1]], None, [{0, 1}], restarts=10**10),
    "iterations": lambda: EmbeddedQP([[1]], None, [{0, 1}], iterations=10**10),
    "vertices": lambda: isomorphism(chain(5001), chain(5001)),
}


@pytest.mark.parametrize("words", TOO_LARGE)
def test_a_refusal_comes_before_the_allocation(words):
    tracemalloc.start()
    try:
        with pytest.raises(QCQPError, match=words):
            TOO_LARGE[words]()
        assert tracemalloc.get_traced_memory()[1] < 150e6
    finally:
        tracemalloc.stop()


def test_an_embedded_factor_is_refused_by_its_fill_and_not_its_order(monkeypatch):
    monkeypatch.setattr(limits, "MOST_FILLED", 200)
    n = 2000
    scattered = sp.random_array((n // 2, n), density=5 / n, random_state=0)
    with pytest.raises(QCQPError, match="fill in"):
        EmbeddedQP(sp.eye_array(n), scattered, [{0, 1}] * n)
    banded = EmbeddedQP(sp.eye_array(n), chain(n)[: n // 2], [{0, 1}] * n)
    assert banded.factorizations == 0


def test_a_vast_neighbourhood_is_searched_without_a_list():
    x = Choose(10**6, 5 * 10**5)
    z = x.project(np.zeros(x.shape))
    for neighbor in islice(x._iter_neighbors(z, np.random.default_rng(0)), 3):
        assert neighbor.sum() == z.sum() and np.abs(neighbor - z).sum() == 2


def test_neighbours_drawn_one_by_one_each_come_once(monkeypatch):
    monkeypatch.setattr(neighborhoods, "MOST_SHUFFLED", 0)
    flips = [int(y.argmax()) for y in Boolean(50)._iter_neighbors(np.zeros(50), np.random.default_rng(0))]
    assert sorted(flips) == list(range(50)) != flips
