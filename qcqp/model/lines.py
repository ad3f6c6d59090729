"""Functions along a line, in exact arithmetic: what the proofs of a ray are made of."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics
from qcqp.model.rational import column, eliminate
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget

# Exact arithmetic takes about 20 µs for each nonzero, and cannot be interrupted.
MAX_NONZEROS, NONZERO_SECONDS = 50_000, 2e-5
# A computed ray's entries and slopes below this share of their size are taken for zeros.
FLAT = 1e-7


class Parabola(NamedTuple):
    """A function along a line, `curvature s² + slope s + value`."""

    curvature: Fraction
    slope: Fraction
    value: Fraction

    @property
    def trend(self) -> Fraction:
        """Positive if it grows without end as s does, negative if it falls, and zero if it is constant."""
        return self.curvature or self.slope


def is_affordable(functions: Quadratics, budget: Budget) -> bool:
    return functions.nonzeros <= min(MAX_NONZEROS, budget.remaining / NONZERO_SECONDS)


def along(f: Quadratics, origin: Vector, d: Sequence[Fraction]) -> list[Parabola]:
    """Each function at `origin + s d`."""
    x = [Fraction(v) for v in origin.tolist()]
    result = [[Fraction(0), Fraction(0), Fraction(c)] for c in f.constant.tolist()]

    def add_product(i: int, weight: float, u: Fraction, du: Fraction, v: Fraction, dv: Fraction) -> None:
        for k, part in enumerate((du * dv, u * dv + du * v, u * v)):
            result[i][k] += Fraction(weight) * part

    for i, j, k, coef in zip(f.term_row, f.term_left, f.term_right, f.term_coef):
        add_product(i, coef, x[j], d[j], x[k], d[k])
    for i, j, coef in zip(f.linear_row, f.linear.indices, f.linear.data):
        add_product(i, coef, x[j], d[j], Fraction(1), Fraction(0))
    factors = f.factors.T
    for s, i in enumerate(f.square_row):
        factor = column(factors, s).items()
        u = sum((a * x[j] for j, a in factor), Fraction(f.offsets[s]))
        du = sum((a * d[j] for j, a in factor), Fraction(0))
        add_product(i, f.square_weight[s], u, du, u, du)
    return [Parabola(*coefficients) for coefficients in result]


def crosses_side(rate: Fraction, lo: float, hi: float) -> bool:
    """Whether a quantity that keeps changing with this sign ends up outside `[lo, hi]`."""
    return rate > 0 and hi < np.inf or rate < 0 and lo > -np.inf


def exact_direction(model: Model, guess: Vector, budget: Budget) -> list[Fraction] | None:
    """A rational direction near the guess, unless it meets an end of a declared domain."""
    d, domains = _straightened(model, guess, budget), model.declared
    if d is None or any(map(crosses_side, d, domains.lower, domains.upper)):
        return None
    return d


def _straightened(model: Model, d: Vector, budget: Budget) -> list[Fraction] | None:
    """The direction, with each affine form that is nearly level along it made exactly so."""
    f, d = model.functions, np.where(np.abs(d) > FLAT, d, 0.0)
    forms = sp.csr_array(sp.vstack([f.linear, f.factors], format="csr").multiply(d != 0))
    forms.eliminate_zeros()
    level = np.flatnonzero(np.abs(forms @ d) < FLAT * (abs(forms) @ np.abs(d)))
    equations = (column(forms.T, i) for i in level.tolist())
    pivots = eliminate(equations, lambda equation: max(equation, key=lambda j: abs(equation[j])), budget)
    if pivots is None:
        return None
    exact = [Fraction(v) for v in d.tolist()]
    for j, combination in pivots.items():
        exact[j] = sum((a * exact[k] for k, a in combination.items()), Fraction(0))
    return exact
