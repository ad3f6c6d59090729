"""`isomorphism` against networkx, planted permutations, and pairs that are known to differ."""

import dataclasses
import itertools
import re
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import block_diag

import qcqp
from benchmarks import graph_families as families
from benchmarks.graph_families import matrix, shuffled
from qcqp import QCQPError
from qcqp.graphs import isomorphism
from qcqp.runtime.clock import CLOCK

FRUCHT, PETERSEN = matrix(nx.frucht_graph()), matrix(nx.petersen_graph())
NOISE = np.random.default_rng(0).standard_normal((15, 15))
MIXED = block_diag(*[families.shrikhande(), families.rook(4)] * 2)
GRAPHS = {
    "no vertices": np.zeros((0, 0)),
    "one vertex": np.array([[2.5]]),
    "no edges": np.zeros((7, 7)),
    "loops only": np.diag([1.0, 0, 1, -2, 0]),
    "complete": 1 - np.eye(6),
    "real weights": NOISE + NOISE.T,
    "copies with real weights": np.kron(np.eye(3), NOISE + NOISE.T),
    "negative weights and loops": 3 * np.eye(10) - PETERSEN,
    "tiny weights": 1e-300 * PETERSEN,
    "huge weights": 1e300 * PETERSEN,
    "weights of mixed sizes": 1e12 * PETERSEN + 1e-12 * (1 - PETERSEN),
    "grid": matrix(nx.grid_2d_graph(6, 6)),
    "hypercube": matrix(nx.hypercube_graph(6)),
    "tree": matrix(nx.balanced_tree(3, 3)),
    "sparse, with many twins": matrix(nx.gnp_random_graph(150, 0.008, seed=0)),
    "doubled vertices": np.kron(MIXED, np.ones((2, 2))),
    "random regular": matrix(nx.random_regular_graph(3, 60, seed=0)),
    "Hoffman-Singleton": families.CAGES["Hoffman-Singleton"](),
    "projective plane": families.projective_plane(11),
    "Paley": families.paley(29),
    "Chang": next(families.chang_graphs()),
    "cospectral components": MIXED,
    "their complement": 1 - MIXED,
}


def assert_matched(A, B, result):
    p = result.permutation
    assert result.status == "isomorphic" and sorted(p) == list(range(len(A)))
    assert np.array_equal(A[np.ix_(p, p)], B)


@pytest.mark.parametrize("name", GRAPHS)
def test_a_relabelled_graph_is_matched(name):
    A, B = GRAPHS[name], shuffled(GRAPHS[name])
    assert_matched(A, B, isomorphism(A, B, seed=1))


@pytest.mark.parametrize(
    "name", ["no vertices", "one vertex", "no edges", "loops only", "real weights", "grid"]
)
def test_the_plain_program_matches_easy_graphs(name):
    A, B = GRAPHS[name], shuffled(GRAPHS[name])
    assert_matched(A, B, isomorphism(A, B, seed=1, mask=False))


def test_verdicts_agree_with_networkx_on_small_graphs_of_equal_degrees():
    graphs = [graph for graph in nx.graph_atlas_g() if len(graph) == 6]
    graphs += [nx.random_regular_graph(3, 8, seed=seed) for seed in range(10)]
    for G, H in itertools.combinations_with_replacement(graphs, 2):
        if nx.faster_could_be_isomorphic(G, H):
            expected = "isomorphic" if nx.is_isomorphic(G, H) else "not isomorphic"
            assert isomorphism(G, shuffled(matrix(H)), seed=0).status == expected


@pytest.mark.parametrize("mask", [True, False])
def test_cospectral_graphs_that_differ_are_never_isomorphic(mask):
    for _, A, B in families.cospectral_pairs():
        assert np.linalg.eigvalsh(A) == pytest.approx(np.linalg.eigvalsh(B), abs=1e-9)
        result = isomorphism(A, shuffled(B), seed=0, attempts=1, mask=mask)
        assert result.status != "isomorphic" and result.permutation is None and result.mapping is None


def test_one_bit_of_one_weight_matters():
    B = PETERSEN.copy()
    B[0, 1] = B[1, 0] = np.nextafter(1, 2)
    assert isomorphism(PETERSEN, B).status == "not isomorphic"


def test_the_mask_raises_the_rate_on_the_frucht_graph_from_a_quarter_to_all():
    def statuses(mask):
        return [isomorphism(FRUCHT, shuffled(FRUCHT), k, attempts=1, mask=mask).status for k in range(50)]

    plain = statuses(False)
    assert 5 <= plain.count("isomorphic") <= 21 and "not isomorphic" not in plain
    assert set(statuses(True)) == {"isomorphic"}


def test_the_mapping_goes_from_the_first_graphs_names_to_the_seconds():
    G = nx.relabel_nodes(nx.frucht_graph(), dict(enumerate("abcdefghijkl")))
    H = nx.relabel_nodes(nx.from_numpy_array(shuffled(FRUCHT)), lambda k: (k, "x"))
    assert isomorphism(G, H, seed=0).mapping == nx.vf2pp_isomorphism(G, H)  # there is only one
    rows = isomorphism(G, sp.csr_array(shuffled(FRUCHT)), seed=0).mapping
    assert {node: (row, "x") for node, row in rows.items()} == nx.vf2pp_isomorphism(G, H)


def test_a_seed_or_the_global_state_repeats_a_run():
    def found(seed):
        np.random.seed(3)
        return tuple(isomorphism(PETERSEN, PETERSEN, seed).permutation)

    assert found(None) == found(None) and found(1) == found(1)
    assert len({found(seed) for seed in range(5)}) > 1


@pytest.mark.parametrize("mask", [True, False])
def test_the_time_limit_ends_any_number_of_attempts(mask):
    A, B = families.latin_square(families.cyclic_table(8)), families.latin_square(families.xor_table(8))
    with CLOCK.scope(1e-3, lambda: False):  # each look at the clock counts as a millisecond
        result = isomorphism(A, B, seed=0, attempts=10**9, mask=mask, time_limit=0.3)
    assert result.status != "isomorphic"
    result = isomorphism(A, shuffled(A), seed=0, mask=mask, time_limit=0)
    assert result.status == "unknown" and "time limit" in result.reason


def test_the_result_is_frozen_and_prints_its_reason():
    result = isomorphism(PETERSEN, FRUCHT)
    assert result.status == "not isomorphic" and result.attempts == 0 and "10 and 12" in str(result)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.status = "isomorphic"
    with pytest.raises(QCQPError, match="status"):
        bool(result)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"attempts": 0}, "attempts must be"),
        ({"seed": -1}, "seed must be"),
        ({"mask": "yes"}, "mask must be"),
        ({"time_limit": -1}, "time_limit must be"),
        ({"atempts": 3}, "Did you mean 'attempts'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(QCQPError, match=message):
        isomorphism(PETERSEN, PETERSEN, **options)


def test_networkx_is_not_needed(monkeypatch):
    monkeypatch.setitem(sys.modules, "networkx", None)
    assert isomorphism([[0, 1], [1, 0]], [[0, 1], [1, 0]]).status == "isomorphic"
    for path in Path(qcqp.__file__).parent.rglob("*.py"):
        assert not re.search("(import|from) networkx", path.read_text("utf-8"))
