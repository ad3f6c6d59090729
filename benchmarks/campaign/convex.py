"""Problems that are convex but for their domains, as the set methods and `from_problem` take them."""

import cvxpy as cp
import numpy as np

from benchmarks.campaign.functions import composed, linear, norm, plus
from benchmarks.campaign.problems import DEGENERATE, Case


class ConvexCase(Case):
    OBJECTIVES = ("linear", "linear", "squares", "squares", "norm", "norm1", "largest", "mixed", "empty")
    ROWS = ("linear", "linear", "linear", "squares", "norm1", "largest", "cone", "abs", *DEGENERATE)
    is_convex = True

    def coefficients(self, A):
        return A / self.unit

    def norm(self, order=2):
        (A, b, inner), factor = self.affine(int(self.rng.integers(1, 4))), self.scale()
        return norm(A, b, order), cp.norm(factor * inner, order) / factor

    def norm1(self):
        return self.norm(self.rng.choice([1, np.inf]))

    def largest(self):
        (A, b, inner), factor = self.affine(3), self.scale()
        return composed(lambda *rows: np.max(rows, axis=0), *map(linear, A, b)), cp.max(
            factor * inner
        ) / factor

    def mixed(self):
        (f, first), (g, second) = self.squares(), self.rng.choice([self.norm1, self.linear])()
        return plus(f, g), first + second
