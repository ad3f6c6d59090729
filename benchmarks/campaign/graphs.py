"""`isomorphism` on relabelled graphs and on near misses, against networkx."""

import networkx as nx
import numpy as np
import scipy.sparse as sp

from benchmarks.campaign.trial import Trial
from benchmarks.campaign.variables import Scales
from qcqp.graphs import isomorphism

FORMS = (np.array, sp.csr_array, nx.from_numpy_array, np.ndarray.tolist)


class GraphTrial(Trial):
    def steps(self):
        rng, scale = self.rng, Scales(self.rng)
        self.n, self.shape = (
            int(rng.integers(1, 11)),
            self.pick([self.random, self.regular, self.circulant, self.twins]),
        )
        unit = scale()
        # Weights that are far apart, or next to each other, make eigenvalues that rounding cannot part.
        self.weights = self.pick([[unit], [unit, -unit], [unit, scale()], [unit, np.nextafter(unit, 0)]])
        A = self.shape()
        B = self.pick([np.copy, np.copy, self.switched, lambda _: self.shape()])(A)
        order = rng.permutation(len(B))
        self.attempt(self.isomorphism, A, B[np.ix_(order, order)])

    def random(self):
        upper = np.triu(self.rng.choice([0, *self.weights], (self.n, self.n)), self.rng.integers(2))
        return upper + np.triu(upper, 1).T

    def regular(self):
        graph = nx.random_regular_graph(2 + self.n % 2, 2 * (self.n // 2) + 4, int(self.rng.integers(2**31)))
        return self.weights[0] * nx.to_numpy_array(graph) + self.weights[-1] * (self.n > 7) * np.eye(
            len(graph)
        )

    def circulant(self):
        apart = abs(np.subtract.outer(range(self.n), range(self.n)))
        return self.rng.choice([0, *self.weights], self.n)[np.minimum(apart, self.n - apart)]

    def twins(self):
        half = self.pick([self.random, self.circulant])()[:5, :5]
        return np.kron(np.eye(2), half) + self.pick([0, *self.weights]) * np.kron(
            np.eye(2)[::-1], np.eye(len(half))
        )

    def switched(self, A):
        """Two pairs of vertices trade partners, which often keeps every degree."""
        B, (a, b, c, d) = A.copy(), self.rng.choice(len(A), 4, replace=len(A) < 4)
        for one, other in (((a, b), (a, d)), ((c, d), (c, b))):
            B[one], B[other] = B[other], B[one]
            B[one[::-1]], B[other[::-1]] = B[one], B[other]
        return B

    def isomorphism(self, A, B):
        options = self.pick([{}, {}, {"mask": False}])
        result = isomorphism(self.pick(FORMS)(A), self.pick(FORMS)(B), self.seed, attempts=2, **options)
        self.count(result.status)
        if result.status == "isomorphic":
            p = result.permutation
            is_match = sorted(p) == list(range(len(A))) and (A[np.ix_(p, p)] == B).all()
            self.require(
                is_match and all(result.mapping[a] == b for b, a in enumerate(p)), f"{p} is no match"
            )
        elif result.status == "not isomorphic":
            is_same = nx.is_isomorphic(*map(nx.from_numpy_array, (A, B)), edge_match=dict.__eq__)
            self.require(not is_same, f"the graphs are isomorphic, but {result.reason}")
