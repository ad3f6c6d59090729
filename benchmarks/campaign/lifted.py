"""Random trees of products, powers, roots, ratios and piecewise-linear atoms, for `lift=True`."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from benchmarks.campaign.functions import Function, composed, linear, norm, plus
from benchmarks.campaign.problems import DEGENERATE, Case
from benchmarks.campaign.quadratic import QuadraticTrial
from benchmarks.campaign.variables import Scalars

NODES = ("times", "times", "power", "sum", "absolute", "kink", "extreme", "length", "root", "over")


class Term(NamedTuple):
    """`written` is `unit * function(y)`. Units multiply up the tree, as those of physical quantities do."""

    function: Function
    written: cp.Expression
    unit: float

    def measured_in(self, unit):
        return unit / self.unit * self.written


class LiftedCase(Case):
    OBJECTIVES = ("tree", "tree", "tree", "norms", "linear")
    ROWS = (*("tree",) * 5, "norms", "linear", "product", "cone", *DEGENERATE)

    def variables(self):
        return Scalars(self.rng, self.scale, most=3)

    def tree(self):
        term = self.term(self.rng.choice([1, 2, 2]))
        return term.function, term.measured_in(1.0)

    def norms(self):
        term = self.sum(self.length, self.rng.choice([1, -1]))
        return term.function, term.measured_in(1.0)

    def term(self, depth):
        if depth:
            return getattr(self, self.rng.choice(NODES))(
                lambda: self.term(depth - self.rng.integers(1, depth + 1))
            )
        if self.rng.random() < 0.5:
            j = self.rng.integers(self.n)
            return Term(linear(np.eye(self.n)[j], 0.0), self.x[j], self.unit[j])
        (function, written), unit = self.linear(), self.scale()
        return Term(function, unit * written, unit)

    def times(self, draw):
        a, b = draw(), draw()
        function = composed(np.multiply, a.function, b.function, size=np.multiply)
        return Term(function, a.written * b.written, a.unit * b.unit)

    def power(self, draw):
        a, p = draw(), int(self.rng.choice([2, 3, 3, 4]))
        return Term(composed(lambda v: v**p, a.function, size=lambda s: s**p), a.written**p, a.unit**p)

    def sum(self, draw, factor=-2):
        a, b = draw(), draw()
        written = a.written + factor * b.measured_in(a.unit)
        return Term(plus(a.function, b.function.times(factor)), written, a.unit)

    def absolute(self, draw):
        a = draw()
        return Term(composed(np.abs, a.function), cp.abs(a.written), a.unit)

    def kink(self, draw):
        a, (atom, sign) = draw(), ((cp.pos, 1), (cp.neg, -1))[self.rng.integers(2)]
        return Term(composed(lambda v: np.maximum(sign * v, 0), a.function), atom(a.written), a.unit)

    def extreme(self, draw):
        terms = [draw() for _ in range(self.rng.integers(2, 4))]
        written = [term.measured_in(terms[0].unit) for term in terms]
        outer, atom = (
            (np.max, lambda parts: cp.maximum(*parts)),
            (np.min, lambda parts: cp.minimum(*parts)),
            (np.max, lambda parts: cp.max(cp.hstack(parts))),
            (np.min, lambda parts: cp.min(cp.hstack(parts))),
        )[self.rng.integers(4)]
        function = composed(lambda *values: outer(values, axis=0), *(term.function for term in terms))
        return Term(function, atom(written), terms[0].unit)

    def length(self, draw=None):
        (A, b, inner), unit, order = self.affine(2), self.scale(), self.rng.choice([1, 2, 2, np.inf])
        return Term(norm(A, b, order), cp.norm(unit * inner, order), unit)

    def positive(self, draw):
        a = draw()
        return Term(composed(np.abs, a.function).times(1, 1), cp.abs(a.written) + a.unit, a.unit)

    def root(self, draw):
        a, p = self.positive(draw), self.rng.choice([0.5, 0.5, 1.5])
        return Term(composed(lambda v: v**p, a.function, size=lambda s: s**1.5), a.written**p, a.unit**p)

    def over(self, draw):
        a, b = draw(), self.positive(draw)
        function = composed(np.divide, a.function, b.function)
        written = a.written / b.written if self.rng.random() < 0.5 else a.written * cp.inv_pos(b.written)
        return Term(function, written, a.unit / b.unit)


class LiftedTrial(QuadraticTrial):
    CASE, lift = LiftedCase, True
