"""What invariants prove about two graphs: that they differ, or which vertices cannot match.

This is section 4.3 of Takapoui's thesis. An isomorphism is a permutation p with `A[np.ix_(p, p)] == B`,
where A is the first graph and B the second.
"""

from functools import cached_property

import numpy as np

from qcqp.graphs.inputs import Graph
from qcqp.graphs.refinement import Union, colours_of, combine, count_classes, mask_of
from qcqp.graphs.spectra import Spectra
from qcqp.runtime.budget import Budget

# The two eigendecompositions take about this many seconds times n³. Once begun they run on behind a caller
# who has given up, so they are left out if they would overrun the time limit by more than the grace.
SPECTRA_SECONDS = 5e-10
GRACE_SECONDS = 0.5


class Invariants:
    """Every invariant that there is time for. Less time leaves a looser mask, never a wrong one.

    `reason` is a sentence if the graphs are proved to differ, and None otherwise.
    `mask[i, j]` is False only if no isomorphism has `p[i] == j`: rows are vertices of B, columns of A.
    """

    def __init__(self, first: Graph, second: Graph, budget: Budget) -> None:
        self._matrices = first.adjacency, second.adjacency
        self._budget = budget
        self.mask = np.zeros((len(second.adjacency), len(first.adjacency)), dtype=bool)
        self.reason = _count_difference(*self._matrices) or self._build_mask()

    @cached_property
    def spectra(self) -> Spectra:
        """Computed on first use, because the exact invariants often settle the matter."""
        return Spectra.of(*self._matrices)

    @property
    def spectra_are_in_time(self) -> bool:
        return not self._budget.expired and ("spectra" in vars(self) or self._has_time_for_spectra())

    def fixing(self, mask: np.ndarray, i: int, j: int) -> np.ndarray | None:
        """What is left of the mask once `p[i] == j`. None proves that no isomorphism within it has that."""
        if not mask[i, j]:
            return None
        colours = combine(colours_of(mask), self._union.distances(j, len(mask) + i))
        refined = self._union.refine(colours, self._budget)
        if refined is None:
            return None
        left = mask_of(refined) & mask
        return left if left.any(axis=0).all() and left.any(axis=1).all() else None

    @cached_property
    def _union(self) -> Union:
        return Union.of(*self._matrices)

    def _build_mask(self) -> str | None:
        """Apply the invariants, cheapest first. Return the reason if one tells the graphs apart."""
        union, budget, n = self._union, self._budget, len(self.mask)
        if n == 0:
            return None
        colours = union.refine(union.loops, budget)
        if colours is None:
            return "The degree invariants differ: colour refinement tells the graphs apart."
        colours = union.refine(combine(colours, union.component_sizes()), budget)
        if colours is None:
            return "The connected components differ, in the graphs or in their complements."
        for by_rank in (False, True):
            if count_classes(colours) == n or not self._has_time_for_spectra():
                break
            spectra = Spectra.of_ranks(*self._matrices) if by_rank else self.spectra
            if spectra is None or spectra.is_broken:
                break
            of = ", with each weight replaced by its rank," if by_rank else ""
            if spectra.differ:
                return f"The spectra{of} differ by more than rounding can explain."
            colours = union.refine(spectra.split(colours, budget), budget)
            if colours is None:
                return f"The invariants of the eigenspaces{of} differ by more than rounding can explain."
        self.mask = mask_of(colours)
        return None

    def _has_time_for_spectra(self) -> bool:
        seconds = SPECTRA_SECONDS * len(self.mask) ** 3
        return not self._budget.expired and seconds <= self._budget.remaining + GRACE_SECONDS


def _count_difference(first: np.ndarray, second: np.ndarray) -> str | None:
    if len(first) != len(second):
        return f"The numbers of vertices differ: {len(first)} and {len(second)}."
    a, b = (matrix[np.triu(matrix != 0)] for matrix in (first, second))
    if len(a) != len(b):
        return f"The numbers of edges differ: {len(a)} and {len(b)}."
    if not np.array_equal(np.sort(a), np.sort(b)):
        return "The weights of the edges differ. They are compared exactly."
    return None
