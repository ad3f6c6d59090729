"""A variable of each set in `qcqp.sets`, with members and a test of membership that are written here."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from benchmarks.campaign.variables import combinations
from qcqp import sets

# Random members of a continuous set, and the most members that are kept of a combination of sets.
SAMPLES, MOST_POINTS = 150, 20_000


class Members(NamedTuple):
    """The set is `unit` times one whose members, stacked by columns, include the rows of `grid`."""

    variable: cp.Variable
    unit: np.ndarray | float
    grid: np.ndarray
    distance: Callable | None = None  # about how far y is from the set. None if the grid has every member
    is_bounded: bool = True

    def miss(self, y):
        return max(self.distance(y), 0.0) if self.distance else np.abs(self.grid - y).max(axis=1).min()


def _tuples(values, n):
    return combinations([np.array(values, float)] * n)


def _stacked(matrices):
    return np.array([matrix.ravel(order="F") for matrix in matrices], float)


def _singular_values(y, m, n):
    return np.linalg.svd(y.reshape((m, n), order="F"), compute_uv=False)


def _outside(value, low, high):
    return np.max([low - value, value - high])


def boolean(rng, unit, n):
    return Members(sets.Boolean(n), 1.0, _tuples([0, 1], n))


def finite(rng, unit, n):
    values = np.unique(rng.integers(-6, 7, 3)) / 2
    return Members(sets.Finite(n, values * unit), unit, _tuples(values, n))


def integer(rng, unit, n):
    M = rng.choice([0, 1, 2.5, 3])
    return Members(sets.Integer(n, M), 1.0, _tuples(range(-int(M), int(M) + 1), n))


def choose(rng, unit, n):
    k, grid = int(rng.integers(n + 1)), _tuples([0, 1], n)
    return Members(sets.Choose(n, k), 1.0, grid[grid.sum(axis=1) == k])


def card(rng, unit, n):
    k, grid = int(rng.integers(n + 1)), _tuples(np.linspace(-2, 2, 9), n)
    grid = grid[np.count_nonzero(grid, axis=1) <= k]
    return Members(
        sets.Card(n, k, 2 * unit), unit, grid, lambda y: max([abs(y).max() - 2, *np.sort(abs(y))[: n - k]])
    )


def box_complement(rng, unit, n):
    a, grid = rng.choice([0, 1, 2]), _tuples(np.linspace(-2, 2, 9), n)
    grid = grid[abs(grid).max(axis=1) >= a]
    return Members(
        sets.BoxComplement(n, a * unit, 2 * unit), unit, grid, lambda y: _outside(abs(y).max(), a, 2)
    )


def _shell(rng, n, r, R):
    directions = np.vstack([np.eye(n), -np.eye(n), rng.normal(size=(SAMPLES, n))])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return np.vstack([radius * directions for radius in np.unique(np.linspace(r, min(R, r + 4), 5))])


def sphere(rng, unit, n):
    return Members(sets.Sphere(n, 2 * unit), unit, _shell(rng, n, 2, 2), lambda y: abs(np.linalg.norm(y) - 2))


def annulus(rng, unit, n):
    r, R = rng.choice([0, 1, 2]), rng.choice([2, 3, np.inf])
    variable, grid = sets.Annulus(n, r * unit, R * unit), _shell(rng, n, r, R)
    return Members(variable, unit, grid, lambda y: _outside(np.linalg.norm(y), r, R), np.isfinite(R))


def quadratic(rng, unit, n):
    """`r <= |F (y - c)| <= R`, with the row in a unit of its own."""
    F = np.triu(rng.integers(-2, 3, (n, n)), 1) + np.diag(rng.choice([1.0, 2.0], n))
    c, r, R = rng.integers(-2, 3, n), rng.choice([0, 1, 2]), rng.choice([2, 3, np.inf])
    A, factor = F.T @ F, rng.choice([1.0, unit**2])
    low, high = factor * (r**2 - c @ A @ c), factor * (R**2 - c @ A @ c)
    variable = sets.Quadratic(factor / unit**2 * A, -factor / unit * A @ c, low, high)
    grid = np.linalg.solve(F, _shell(rng, n, r, R).T).T + c
    return Members(
        variable, unit, grid, lambda y: _outside(np.linalg.norm(F @ (y - c)), r, R), np.isfinite(R)
    )


def _with_singular_values(rng, m, n, values, symmetric=False):
    U, _, V = np.linalg.svd(rng.normal(size=(SAMPLES, m, n)), full_matrices=False)
    V = U.transpose(0, 2, 1) if symmetric else V
    matrices = (U * values[:, None, :]) @ V
    return _stacked((matrices + matrices.transpose(0, 2, 1)) / 2 if symmetric else matrices)


def singular_values(rng, unit, n, alpha=2.0):
    m = int(rng.integers(1, 4))
    variable = sets.SingularValues(m, n, alpha) if alpha > 1 else sets.Orthogonal(m, n)
    grid = _with_singular_values(rng, m, n, rng.choice([1, alpha], (SAMPLES, min(m, n))))
    return Members(variable, 1.0, grid, lambda y: _outside(_singular_values(y, m, n), 1, alpha))


def orthogonal(rng, unit, n):
    return singular_values(rng, unit, n, alpha=1.0)


def rank(rng, unit, n):
    symmetric, M = rng.random() < 0.4, rng.choice([2.0, 2.0, np.inf])
    m = n if symmetric else int(rng.integers(1, 4))
    k = int(rng.integers(1, max(min(m, n), 2)))
    values = rng.choice([0, 0.5, 1, 2, 2], (SAMPLES, min(m, n))) * (np.arange(min(m, n)) < k)

    def distance(y):
        Y, values = y.reshape((m, n), order="F"), _singular_values(y, m, n)
        skew = [abs(Y - Y.T).max(), -np.linalg.eigvalsh(Y)[0]] if symmetric else []
        return max([values[0] - M, *values[k:], *skew])

    variable = sets.Rank(m, n, k, M * unit if np.isfinite(M) else None, symmetric=bool(symmetric))
    return Members(
        variable, unit, _with_singular_values(rng, m, n, values, symmetric), distance, np.isfinite(M)
    )


def assign(rng, unit, n):
    grid = _stacked(np.eye(n + 1)[:, rows] for rows in itertools.permutations(range(n + 1), n))
    return Members(sets.Assign(n + 1, n), 1.0, grid)


def permute(rng, unit, n):
    return Members(sets.Permute(n), 1.0, _stacked(np.eye(n)[:, p] for p in itertools.permutations(range(n))))


def cycle(rng, unit, n):
    ring = np.roll(np.eye(n + 2), 1, axis=0) + np.roll(np.eye(n + 2), -1, axis=0)
    grid = _stacked(ring[np.ix_(p, p)] for p in itertools.permutations(range(n + 2)))
    return Members(sets.Cycle(n + 2), 1.0, np.unique(grid, axis=0))


def interval(rng, unit, n):
    """Not a set, but a plain variable to stand beside one."""
    variable = cp.Variable(n, bounds=[-2 * unit, 2 * unit])
    return Members(variable, unit, _tuples(np.linspace(-2, 2, 9), n), lambda y: abs(y).max() - 2)


def joined(rng, variable, parts):
    """The members of a vector that stacks the parts."""
    ends = np.cumsum([part.variable.size for part in parts])[:-1]
    grids, is_finite = [part.grid for part in parts], not any(part.distance for part in parts)
    if not is_finite:
        most = int(MOST_POINTS ** (1 / len(parts)))
        grids = [grid if len(grid) <= most else rng.choice(grid, most, replace=False) for grid in grids]

    def distance(y):
        return max(part.miss(piece) for part, piece in zip(parts, np.split(y, ends)))

    unit = np.concatenate([np.broadcast_to(part.unit, part.variable.size) for part in parts])
    is_bounded = all(part.is_bounded for part in parts)
    return Members(variable, unit, combinations(grids), None if is_finite else distance, is_bounded)


def product(rng, unit, n):
    parts = [rng.choice(VECTORS + MATRICES)(rng, unit, size) for size in (min(n, 2), 1)]
    return joined(rng, sets.Product(*(part.variable for part in parts)), parts)


def union(rng, unit, n):
    kinds = VECTORS if unit == 1 else (finite, card, box_complement, sphere, annulus, quadratic)
    parts = [kind(rng, unit, n) for kind in rng.choice(kinds, 2)]
    distance = (lambda y: min(part.miss(y) for part in parts)) if any(p.distance for p in parts) else None
    variable, grid = sets.Union(*(part.variable for part in parts)), np.vstack([part.grid for part in parts])
    return Members(variable, unit, grid, distance, all(part.is_bounded for part in parts))


VECTORS = (boolean, finite, integer, choose, card, box_complement, sphere, annulus, quadratic)
MATRICES = (singular_values, orthogonal, rank, assign, permute, cycle)
LINEAR_SETS = (boolean, finite, integer, choose, card, box_complement, assign, permute)
KINDS = (*VECTORS, *MATRICES, product, union, union)
