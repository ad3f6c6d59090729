"""Adjacency matrices of Hamiltonian cycles."""

import math

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from qcqp.runtime.errors import QCQPError
from qcqp.sets.arguments import Shape, square_size
from qcqp.sets.base import Constraints, Point
from qcqp.sets.neighborhoods import DiscreteSet, Neighborhood
from qcqp.sets.tours import adjacency, double_bridge, greedy_tour, tour_moves, tour_of


class Cycle(DiscreteSet):
    """The symmetric adjacency matrix of a tour of n nodes. Neighbours are the 2-opt and Or-opt moves."""

    def __init__(self, n: Shape, *, name: str | None = None) -> None:
        size = square_size("Cycle", n)
        if size < 3:
            raise QCQPError(f"Cycle is empty: a cycle needs at least 3 nodes; got {size}.")
        super().__init__((size, size), name)

    def relax(self) -> Constraints:
        """The last row says that the graph is as well connected as a cycle, by its Laplacian's spectrum."""
        n = self.shape[0]
        connected = 2 * math.cos(2 * math.pi / n) * np.eye(n) + 4 / n - self >> 0
        return [*self._degree_rows(), connected]

    def project(self, z: ArrayLike) -> Point:
        """Approximate: the heaviest edges first."""
        z = self._point(z)
        return adjacency(greedy_tour(z / 2 + z.T / 2))

    def _light_relax(self) -> Constraints:
        return self._degree_rows()

    def _cone_orders(self, light: bool) -> list[int]:
        return [] if light else [self.shape[0]]

    def _degree_rows(self) -> Constraints:
        symmetric = cp.upper_tri(self) == cp.upper_tri(self.T)
        return [self >= 0, self <= 1, symmetric, cp.diag(self) == 0, cp.sum(self, axis=1) == 2]

    def _neighborhood(self, z: Point) -> Neighborhood:
        size, move = tour_moves(tour_of(z))
        return Neighborhood(size, lambda number: adjacency(move(number)))

    def _perturb(self, z: Point, rng: np.random.Generator) -> Point:
        return adjacency(double_bridge(tour_of(self.project(z)), rng))
