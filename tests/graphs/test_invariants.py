from collections import defaultdict
from itertools import combinations, permutations

import networkx as nx
import numpy as np
import pytest
import scipy.linalg

from qcqp.graphs.inputs import read_graph
from qcqp.graphs.invariants import Invariants
from qcqp.graphs.spectra import Spectra
from qcqp.runtime.budget import Budget

matrix = nx.to_numpy_array

ATLAS = nx.graph_atlas_g()


def compared(a, b, time_limit=None):
    return Invariants(read_graph(a, "A"), read_graph(b, "B"), Budget.of(time_limit))


def relabelled(a, rng):
    p = rng.permutation(len(a))
    return a[np.ix_(p, p)], p


def isomorphisms(a, b):
    orders = np.array(list(permutations(range(len(a)))))
    return orders[(a[orders[:, :, None], orders[:, None, :]] == b).all(axis=(1, 2))]


def pairs_used(orders, n):
    used = np.zeros((n, n), dtype=bool)
    used[np.arange(n), orders] = True
    return used


def test_masks_are_the_orbits_of_the_small_graphs():
    rng = np.random.default_rng(0)
    for graph in ATLAS[1:53] + ATLAS[53:209:3]:  # all with up to five vertices, and a third of those with six
        a = matrix(graph)
        (b, _), n = relabelled(a, rng), len(a)
        comparison, orders = compared(a, b), isomorphisms(a, b)
        assert comparison.reason is None
        assert np.array_equal(comparison.mask, pairs_used(orders, n))
        for j in range(n):
            left, kept = comparison.fixing(comparison.mask, 0, j), orders[orders[:, 0] == j]
            assert np.array_equal(left, pairs_used(kept, n)) if len(kept) else left is None


def test_the_atlas_graphs_with_equal_degrees_are_all_told_apart():
    by_degrees = defaultdict(list)
    for graph in ATLAS:
        by_degrees[tuple(sorted(d for _, d in graph.degree))].append(matrix(graph))
    for graphs in by_degrees.values():
        assert all(compared(a, b).reason for a, b in combinations(graphs, 2))


def test_fixing_keeps_every_isomorphism_within_any_mask():
    rng = np.random.default_rng(1)
    for _ in range(150):
        upper = np.triu(rng.choice([0, 1e-12, -1e12], size=(5, 5), p=rng.dirichlet([0.4] * 3)))
        a = upper + np.triu(upper, 1).T
        b, p = relabelled(a, rng)
        mask = (rng.random((5, 5)) < rng.random()) | pairs_used(p, 5)
        orders = isomorphisms(a, b)
        orders = orders[mask[np.arange(5), orders].all(axis=1) & (orders[:, 2] == p[2])]
        given = mask.copy()
        left = compared(a, b).fixing(mask, 2, p[2])
        assert (pairs_used(orders, 5) <= left).all() and (left <= mask).all() and left[2].sum() == 1
        assert np.array_equal(mask, given)


def nasty_graphs(rng):
    """Graphs whose degrees say little, with spectra that are degenerate or nearly so."""
    cubic = matrix(nx.random_regular_graph(3, 20, seed=int(rng.integers(1000))))
    small = 10.0 ** rng.uniform(-17, -2)
    yield cubic
    yield cubic + np.eye(20) / small
    yield scipy.linalg.block_diag(cubic, cubic * (1 + small), cubic * small)
    yield np.kron(np.eye(2), cubic) + small * np.kron(1 - np.eye(2), np.eye(20))
    yield np.kron(np.eye(2), cubic) + small * np.kron(1 - np.eye(2), relabelled(cubic, rng)[0])
    yield 1 + small * cubic
    yield matrix(nx.barbell_graph(8, int(rng.integers(2, 20))))
    yield np.diag(np.abs(np.arange(21) - 10.0)) + matrix(nx.path_graph(21))  # Wilkinson's close pairs
    row = rng.choice([0, 1e-12, -1e-6, 1, 1 + 2e-16, 1e12], size=24)
    yield np.maximum(scipy.linalg.circulant(row), scipy.linalg.circulant(row).T)


@pytest.mark.parametrize("scale", [1e-310, 1e-12, 1 / 3, 1e12, 1e290])
@pytest.mark.filterwarnings("error")
def test_relabelled_copies_are_never_separated(scale):
    rng = np.random.default_rng(2)
    for _ in range(3):
        for a in nasty_graphs(rng):
            a = a * scale
            (b, p), n = relabelled(a, rng), len(a)
            comparison = compared(a, b)
            assert comparison.reason is None and not comparison.spectra.differ
            labels = comparison.spectra.split(np.zeros(2 * n, dtype=int), Budget())  # without refinement
            assert np.array_equal(labels[p], labels[n:])
            mask = comparison.mask
            for i in range(3):
                mask = comparison.fixing(mask, i, p[i])
                assert mask[np.arange(n), p].all()


def test_the_margins_follow_an_inaccurate_eigensolver(monkeypatch):
    rng, eigh = np.random.default_rng(3), np.linalg.eigh

    def inaccurate(a):
        noise = 10.0 ** rng.uniform(-12, -4) * rng.standard_normal((2, *a.shape))
        values, vectors = eigh(a + noise[0] + noise[0].T)
        return values, vectors + noise[1] * rng.integers(2)

    monkeypatch.setattr(np.linalg, "eigh", inaccurate)
    for _ in range(10):
        for a in nasty_graphs(rng):
            b, p = relabelled(a, rng)
            comparison = compared(a, b)
            assert comparison.reason is None and comparison.mask[np.arange(len(a)), p].all()


def test_the_bounds_hold_against_the_hypercubes_closed_form():
    a = matrix(nx.hypercube_graph(6))
    spectra = Spectra.of(a, a)
    sizes, spectrum = np.array([1, 6, 15, 20, 15, 6, 1]), spectra.first
    assert np.array_equal(np.diff(spectra.boundaries), sizes)
    assert np.abs(spectrum.values - np.repeat(np.arange(-6, 7, 2), sizes)).max() <= spectrum.error < 1e-10
    diagonals, sums = spectrum.projector_invariants(spectra.boundaries)
    errors = spectrum.projector_errors(spectra.boundaries)[:, None]
    assert (np.abs(diagonals - sizes[:, None] / 64) <= errors).all() and errors.max() < 1e-10
    assert (np.abs(sums - np.eye(7)[:, -1:]) <= 8 * errors).all()


@pytest.mark.parametrize("graph", [nx.frucht_graph(), nx.random_regular_graph(3, 200, seed=0)])
@pytest.mark.parametrize(
    "weigh", [lambda a: a, lambda a: 1e-12 * a + 1e12 * np.eye(len(a)), lambda a: 1 + 1e-15 * a]
)
def test_the_spectral_invariants_determine_a_rigid_regular_graph(graph, weigh):
    a = weigh(matrix(graph))
    b, p = relabelled(a, np.random.default_rng(4))
    assert np.array_equal(compared(a, b).mask, pairs_used(p, len(a)))


def switched_pair():
    """Connected regular graphs that Godsil and McKay's switching on four vertices makes cospectral."""
    for seed in range(1000):
        a = matrix(nx.random_regular_graph(4, 12, seed=seed))
        for chosen in map(list, combinations(range(12), 4)):
            counts = a[chosen].sum(axis=0)
            others = np.setdiff1d(np.arange(12), chosen)
            if np.ptp(counts[chosen]) == 0 and not (counts[others] % 2).any():
                b, half = a.copy(), others[counts[others] == 2]
                b[np.ix_(chosen, half)] = 1 - b[np.ix_(chosen, half)]
                b[np.ix_(half, chosen)] = b[np.ix_(chosen, half)].T
                if not nx.is_isomorphic(nx.Graph(a), nx.Graph(b)):
                    return a, b


def test_cospectral_pairs_are_told_apart():
    star = matrix(nx.star_graph(4)), matrix(nx.disjoint_union(nx.cycle_graph(4), nx.empty_graph(1)))
    for (a, b), cause in ((star, "degree"), (switched_pair(), "eigenspaces")):
        assert np.allclose(np.linalg.eigvalsh(a), np.linalg.eigvalsh(b))
        for scale in (1e-12, 1, 1e12):
            assert cause in compared(scale * a, scale * b).reason


def test_strongly_regular_graphs_differ_once_two_vertices_are_fixed():
    rook = nx.cartesian_product(nx.complete_graph(4), nx.complete_graph(4))
    steps = [(0, 1), (1, 0), (1, 1)]
    shrikhande = nx.Graph(
        ((x, y), ((x + s) % 4, (y + t) % 4)) for x in range(4) for y in range(4) for s, t in steps
    )
    comparison = compared(rook, shrikhande)
    assert comparison.reason is None and comparison.mask.all()
    mask = comparison.fixing(comparison.mask, 0, 0)
    assert all(comparison.fixing(mask, 1, j) is None for j in range(16))


@pytest.mark.parametrize(
    "a, b, cause",
    [
        (nx.path_graph(3), nx.path_graph(4), "vertices"),
        (nx.path_graph(4), nx.cycle_graph(4), "numbers of edges"),
        ([[0.3]], [[0.1 + 0.2]], "weights"),
        (nx.path_graph(4), nx.star_graph(3), "degree"),
        (nx.cycle_graph(6), nx.disjoint_union(nx.cycle_graph(3), nx.cycle_graph(3)), "components"),
        (nx.complete_bipartite_graph(3, 3), nx.circular_ladder_graph(3), "spectra"),
    ],
)
def test_the_reason_names_the_invariant(a, b, cause):
    comparison = compared(a, b)
    assert cause in comparison.reason and not comparison.mask.any()


def test_without_time_the_mask_is_loose_but_right():
    a = matrix(nx.frucht_graph())
    comparison = Invariants(read_graph(a, "A"), read_graph(a, "B"), Budget(-np.inf))
    assert comparison.reason is None and comparison.mask.all()


def test_graphs_without_vertices_do_not_differ():
    assert compared([], []).reason is None
