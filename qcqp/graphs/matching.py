"""The randomised LP heuristic for graph isomorphism (Takapoui's thesis, algorithm 7)."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from qcqp.graphs.admm import Equations
from qcqp.graphs.attempt import Attempts, is_isomorphism, leaves_no_choice
from qcqp.graphs.inputs import Graph, read_graph
from qcqp.graphs.invariants import Invariants
from qcqp.graphs.result import IsomorphismResult, Status
from qcqp.runtime.arrays import Indices
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import Stopwatch
from qcqp.runtime.options import generator, refuse_keywords, require_count, require_flag
from qcqp.runtime.waiting import Overdue, in_time

# The default effort, all of which is spent on graphs that differ but share every invariant.
# Beyond FULL_EFFORT_VERTICES the attempts fall as 1 / n.
MOST_ATTEMPTS, FEWEST_ATTEMPTS, FULL_EFFORT_VERTICES = 10, 4, 200
_CHECKED = "The permutation was checked on every entry."
_OUT_OF_TIME = "The time limit came before a permutation or a proof that there is none."


class _Verdict(NamedTuple):
    status: Status
    reason: str
    attempts: int = 0
    permutation: Indices | None = None


def isomorphism(
    A: Any,
    B: Any,
    seed: int | None = None,
    *,
    attempts: int | None = None,
    mask: bool = True,
    time_limit: float | None = None,
    **unknown: object,
) -> IsomorphismResult:
    """Look for a permutation p with `A[np.ix_(p, p)] == B`, or for a proof that there is none.

    Args:
        A, B: undirected graphs, as symmetric arrays, sparse matrices or networkx graphs. Weights are
            compared exactly.
        seed: for the random objectives. None draws one from NumPy's global state.
        attempts: the most objectives to try. The default is 10, and fewer beyond 200 vertices.
        mask: rule out pairs of vertices by invariants, and fix pairs where an attempt ends fractional.
            Without it an attempt is one plain linear program, and its polishing.
        time_limit: seconds after which the answer is "unknown".
    """
    watch, budget = Stopwatch(), Budget.of(time_limit)
    refuse_keywords(unknown, isomorphism)
    require_count("attempts", attempts, least=1, optional=True)
    require_flag("mask", mask)
    rng = generator(seed)

    def work() -> tuple[_Verdict, dict[Hashable, Hashable] | None]:
        first, second = read_graph(A, "A"), read_graph(B, "B")
        verdict = _decide(first, second, attempts or _default_attempts(first), mask, rng, budget)
        return verdict, None if verdict.permutation is None else _mapping(first, second, verdict.permutation)

    try:
        (status, reason, made, p), mapping = in_time(work, budget)
    except Overdue:
        (status, reason, made, p), mapping = _Verdict("unknown", _OUT_OF_TIME), None
    if p is not None:
        p.flags.writeable = False
    return IsomorphismResult(status, p, mapping, reason, made, watch.seconds)


def _decide(
    first: Graph, second: Graph, attempts: int, use_mask: bool, rng: Generator, budget: Budget
) -> _Verdict:
    A, B = first.adjacency, second.adjacency
    invariants = Invariants(first, second, budget)
    if invariants.reason is not None:
        return _Verdict("not isomorphic", invariants.reason)

    mask = invariants.mask if use_mask else np.ones(A.shape, dtype=bool)
    if leaves_no_choice(mask):  # every objective has the same solution, so one attempt needs no arithmetic
        p = np.nonzero(mask)[1].astype(np.int64)
        if is_isomorphism(A, B, p):
            return _Verdict("isomorphic", _CHECKED, 1, p)
        return _Verdict("not isomorphic", "The invariants leave one permutation, and it does not fit.", 1)
    if not invariants.spectra_are_in_time:
        return _Verdict("unknown", _OUT_OF_TIME)

    spectra = invariants.spectra
    if spectra.is_broken:
        return _Verdict("unknown", "The eigendecomposition failed.")
    equations = Equations(spectra.first.vectors, spectra.second.vectors, spectra.boundaries)
    search = Attempts(A, B, equations, mask, invariants.fixing if use_mask else None, budget)
    for made in range(1, attempts + 1):
        if (found := search.attempt(made, rng)) is not None:
            return _Verdict("isomorphic", _CHECKED, made, found)
        if budget.expired:
            return _Verdict("unknown", _OUT_OF_TIME, made)
    reason = "No invariant tells the graphs apart, and no attempt found a permutation. More attempts may."
    return _Verdict("unknown", reason, attempts)


def _default_attempts(graph: Graph) -> int:
    n = max(len(graph.adjacency), FULL_EFFORT_VERTICES)
    return max(FEWEST_ATTEMPTS, MOST_ATTEMPTS * FULL_EFFORT_VERTICES // n)


def _mapping(first: Graph, second: Graph, p: Indices) -> dict[Hashable, Hashable]:
    sources, targets = (graph.nodes or range(len(p)) for graph in (first, second))
    return {source: targets[i] for source, i in zip(sources, np.argsort(p).tolist())}
