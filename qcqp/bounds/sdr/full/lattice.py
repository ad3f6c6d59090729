"""Rounding a bound up, where the objective takes only evenly spaced values."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.bounds.lifted.centring import shifted
from qcqp.bounds.sdr.sparse_lifting import expanded_entries
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Vector

# An objective with more entries than this is not worth multiplying out.
MAX_ENTRIES = 3e6
# Products of three multiples of 1 / GRID add up exactly while the sum of their sizes is below EXACT_SUM.
GRID, EXACT_SUM = 2.0**8, 2.0**27
# Coefficients are tried as multiples of the inverses of these.
DENOMINATORS = (2**8, 2**4 * 10**3, 4 * 10**6)
# A coefficient within this share of such a multiple is taken for it, and the difference is an error.
NEAR = 1e-12


class Lattice(NamedTuple):
    """At every feasible point the objective is within `error` of `origin` plus a multiple of `step`."""

    origin: Fraction
    step: Fraction
    error: Fraction

    def rounded_up(self, bound: float) -> float:
        if not math.isfinite(bound):
            return bound
        steps = math.ceil((Fraction(bound) - self.error - self.origin) / self.step)
        exact = self.origin + steps * self.step - self.error
        return max(bound, float(exact) if float(exact) <= exact else math.nextafter(float(exact), -math.inf))


def objective_lattice(model: Model) -> Lattice | None:
    """Each variable of the objective must be an integer, or have two values that are integers."""
    f, domains, box = model.objective, model.domains, model.box
    used, two = np.isin(np.arange(model.n), f.support.indices), domains.is_two_valued
    start, stride = np.where(two, domains.lower, 0.0), np.ones(model.n)
    stride[two] = domains.upper[two] - domains.lower[two]
    is_whole = domains.integer | two & (start == np.rint(start)) & (stride == np.rint(stride))
    if not (used.any() and is_whole[used].all()) or expanded_entries(f) > MAX_ENTRIES:
        return None

    # In s, where x = start + stride * s, a two-valued variable equals its square.
    P, q, origin = shifted(f, start).rescaled(np.ones(1), stride).form(np.ones(1))
    upper = sp.coo_array(sp.triu(P, 1))
    coefficients = np.concatenate([2 * upper.data, P.diagonal() * ~two, q + P.diagonal() * two])
    reach = np.where(used & ~two, np.maximum(np.abs(box.lower), np.abs(box.upper)).clip(1.0), 1.0)
    with np.errstate(over="ignore", invalid="ignore"):
        monomials = np.concatenate([reach[upper.row] * reach[upper.col], reach**2, reach])
        rounding = 0.0
        if not (_is_on_grid(f) and _size(f, np.abs(start) + stride) < EXACT_SUM):
            rounding = 4 * (f.nonzeros + 16) * UNIT_ROUNDOFF * _size(f, np.abs(start) + stride * reach)
        for denominator in DENOMINATORS:
            scaled = coefficients * denominator
            whole = np.rint(scaled)
            off = np.abs(scaled - whole) + (denominator != GRID) * 2 * UNIT_ROUNDOFF * np.abs(whole)
            if (off <= NEAR * np.abs(whole).max()).all() and 0 < np.abs(whole).max() < 2**53:
                error = rounding + 2 * float(off[off > 0] @ monomials[off > 0]) / denominator
                step = Fraction(int(np.gcd.reduce(whole.astype(np.int64))), denominator)
                return Lattice(Fraction(origin), step, Fraction(error)) if error < step else None
    return None


def _is_on_grid(f: Quadratics) -> bool:
    numbers = np.concatenate(
        [f.term_coef, f.square_weight, f.factors.data, f.offsets, f.linear.data, f.constant]
    )
    return bool((numbers * GRID == np.rint(numbers * GRID)).all())


def _size(f: Quadratics, reach: Vector) -> float:
    """The summed magnitudes of everything that f multiplies out to, within this reach of zero."""
    unsigned = replace(f, factors=abs(f.factors), offsets=np.abs(f.offsets))
    return float(unsigned.sizes(reach)[0] + abs(f.constant[0]))
