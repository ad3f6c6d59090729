"""Spectra and the spectral invariants of Takapoui's thesis, section 4.3.2, with bounds on their rounding.

The bounds are derived in appendix_notes/graph_invariants.md.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qcqp.runtime.budget import Budget

# Eigenvalues nearer than this share of the largest form one cluster. A smaller share gives more
# clusters, and so a tighter relaxation, but their eigenvectors are less accurate.
CLUSTER_GAP = 1e-7
# Weights nearer than this share of the largest barely show in the spectrum. A larger share would pay for
# the spectra of the ranks more often.
WEIGHT_GAP = 1e-4
_EPS = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Ascending eigenvalues and their eigenvectors, in columns."""

    values: np.ndarray
    vectors: np.ndarray
    error: float  # they are exact for a symmetric matrix this near, once the vectors are made orthonormal
    skew: float  # at least the norm of V'V - I

    @staticmethod
    def of(matrix: np.ndarray) -> "Spectrum":
        values, vectors = np.linalg.eigh(matrix)
        n = len(matrix)
        rounding = (n + 2) * _EPS
        row_sum = np.abs(matrix).sum(axis=1).max(initial=0.0)
        radius = np.abs(values).max(initial=0.0)
        skew = np.linalg.norm(vectors.T @ vectors - np.eye(n)) + rounding * n
        residual = np.linalg.norm(matrix @ vectors - vectors * values)
        residual += rounding * np.sqrt(n) * (row_sum + radius)
        # The factors 2 cover the rounding of the bounds themselves.
        return Spectrum(values, vectors, float(2 * (residual + skew * (row_sum + radius))), float(2 * skew))

    def projector_invariants(self, boundaries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """diag VV' and VV'1, with one row for each cluster."""
        columns, starts = np.ascontiguousarray(self.vectors.T), boundaries[:-1]
        sums = columns * columns.sum(axis=1, keepdims=True)
        return np.add.reduceat(columns**2, starts), np.add.reduceat(sums, starts)

    def projector_errors(self, boundaries: np.ndarray) -> np.ndarray:
        """For each cluster, a bound on the distance from VV' to the exact projector (Davis and Kahan)."""
        gaps = np.diff(self.values, prepend=-np.inf, append=np.inf)[boundaries]
        return self.error / (np.minimum(gaps[:-1], gaps[1:]) - self.error) + 6 * self.skew


@dataclass(frozen=True, eq=False)
class Spectra:
    """The spectra of two graphs of one size, both divided by the power of two `unit`.

    Cluster k is `boundaries[k]:boundaries[k + 1]` in both. Equal eigenvalues are never in two clusters.
    """

    first: Spectrum
    second: Spectrum
    boundaries: np.ndarray
    unit: float

    @staticmethod
    def of(first: np.ndarray, second: np.ndarray) -> "Spectra":
        largest = max(np.abs(first).max(initial=0.0), np.abs(second).max(initial=0.0))
        unit = float(np.ldexp(1.0, np.frexp(largest)[1] - 1))
        with np.errstate(under="ignore"):
            a, b = Spectrum.of(first / unit), Spectrum.of(second / unit)
        low, high = np.minimum(a.values, b.values), np.maximum(a.values, b.values)
        least_gap = max(4 * (a.error + b.error), CLUSTER_GAP * np.abs(a.values).max(initial=0.0))
        cuts = np.flatnonzero(low[1:] - high[:-1] > least_gap) + 1
        return Spectra(a, b, np.unique(np.concatenate([[0], cuts, [len(first)]])), unit)

    @staticmethod
    def of_ranks(first: np.ndarray, second: np.ndarray) -> "Spectra | None":
        """The spectra with weights 1, 2, 3, ... in place of tiny or nearly equal ones. None if none is."""
        weights = np.unique(np.concatenate([first[first != 0], second[second != 0]]))
        levels = np.sort(np.append(weights, 0.0))
        if len(weights) == 0 or np.diff(levels / np.abs(levels).max()).min() >= WEIGHT_GAP:
            return None
        a, b = (np.where(m != 0, np.searchsorted(weights, m) + 1.0, 0.0) for m in (first, second))
        return Spectra.of(a, b)

    @property
    def is_broken(self) -> bool:
        """Whether the eigensolver answered NaN."""
        return not np.isfinite(self.first.error + self.second.error)

    @property
    def differ(self) -> bool:
        """Whether the exact spectra are proved to differ (Weyl)."""
        a, b = self.first, self.second
        return bool((np.abs(a.values - b.values) > a.error + b.error).any())

    def split(self, colours: np.ndarray, budget: Budget) -> np.ndarray:
        """Split the classes wherever a spectral invariant leaves a gap that rounding cannot explain."""
        _, leaders, labels = np.unique(colours, return_index=True, return_inverse=True)
        for values, margin in self._invariants():
            if budget.expired or 2 * len(leaders) > len(labels):  # some class is already in one graph only
                break
            if np.abs(values - values[leaders[labels]]).max() <= margin:
                continue
            order = np.lexsort((values, labels))
            starts = np.append(True, (np.diff(labels[order]) != 0) | (np.diff(values[order]) > margin))
            leaders = order[starts]
            labels[order] = starts.cumsum() - 1
        return labels

    def _invariants(self) -> Iterator[tuple[np.ndarray, float]]:
        """Values for the vertices of both graphs, and how far those of matching vertices can be apart."""
        a, b, boundaries = self.first, self.second, self.boundaries
        margins = a.projector_errors(boundaries) + b.projector_errors(boundaries)
        factors = 1.0, np.sqrt(len(a.values))
        invariants = zip(a.projector_invariants(boundaries), b.projector_invariants(boundaries), factors)
        for of_first, of_second, factor in invariants:
            for k, margin in enumerate(margins):
                yield np.concatenate([of_first[k], of_second[k]]), factor * margin
