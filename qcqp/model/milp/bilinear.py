"""A model as linear functions of its variables and of their products: what linear solvers work on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.model.domains import Domains
from qcqp.model.model import Model
from qcqp.model.propagation import Box, propagate
from qcqp.model.quadratics import Quadratics, Terms
from qcqp.runtime.arrays import Indices, Mask, Sparse, Vector, gather, owners, pointers

# Which rows are soft: none, those with products, or also those with several continuous variables.
Leeway = Literal["none", "products", "balances"]

# An integer factor with more values than this is not worth writing in binary digits.
MOST_VALUES = 64
# In scaled units, an interval this narrow is a point.
POINT = 1e-9


class Digits(NamedTuple):
    """`x[j] = base[j] + step[j] * Σ 2**place[k] * digit[k]` over the k whose `owner` is j."""

    owner: Indices
    place: Indices
    base: Vector
    step: Vector


@dataclass(frozen=True, eq=False)
class Bilinear:
    """`functions` are the rows and then the objective, free of squares. Digits follow the model's variables.

    A product with a binary factor has an exact linear form, so small integer factors are written in digits.
    Other domains with gaps are widened to intervals.
    """

    functions: Quadratics
    lo: Vector
    hi: Vector
    box: Box
    integer: Mask
    digits: Digits

    @property
    def n(self) -> int:
        return self.functions.n

    @property
    def left(self) -> Indices:
        return self._products[0]

    @property
    def right(self) -> Indices:
        return self._products[1]

    @property
    def weights(self) -> Sparse:
        """The coefficient of each distinct product `x[left] * x[right]` in each function."""
        return self._products[2]

    @cached_property
    def is_binary(self) -> Mask:
        return self.integer & (self.box.upper - self.box.lower <= 1)

    @cached_property
    def is_inexact(self) -> Mask:
        """Which products have no binary factor, so that their envelope only relaxes them."""
        return ~(self.is_binary[self.left] | self.is_binary[self.right])

    def extended(self, x: Vector) -> Vector:
        """A point of the model, with its digits."""
        owner, place, base, step = self.digits
        number = np.round((x[owner] - base[owner]) / step[owner]).clip(0, MOST_VALUES).astype(np.int64)
        return np.concatenate([x, (number >> place) & 1])

    def soft_rows(self, leeway: Leeway) -> Mask:
        return self._firm_parts[leeway][1]

    def narrowed(self, lower: Vector, upper: Vector, leeway: Leeway) -> Box:
        """The bounds after propagation through the rows that are not soft."""
        rows, soft = self._firm_parts[leeway]
        domains = Domains(np.arange(self.n + 1), lower, upper, self.integer)
        box = propagate(rows, self.lo[~soft], self.hi[~soft], domains)
        point, value = box.upper - box.lower < POINT, np.clip(0.0, box.lower, box.upper)
        return Box(np.where(point, value, box.lower), np.where(point, value, box.upper), box.infeasible)

    @cached_property
    def _firm_parts(self) -> dict[Leeway, tuple[Quadratics, Mask]]:
        support, curved = self.functions.support[:-1], ~self.functions.is_affine[:-1]
        continuous = ~self.integer
        continuous[self.digits.owner] = False
        balances = support @ continuous > 1
        soft: dict[Leeway, Mask] = {"none": curved & False, "products": curved, "balances": curved | balances}
        return {name: (self.functions.take(np.flatnonzero(~rows)), rows) for name, rows in soft.items()}

    @cached_property
    def _products(self) -> tuple[Indices, Indices, Sparse]:
        f = self.functions
        pairs, product = np.unique(f.term_left * self.n + f.term_right, return_inverse=True)
        left, right = np.divmod(pairs, self.n)
        return left, right, sp.csr_array((f.term_coef, product, f.term_ptr), (f.count, len(pairs)))


def expanded_size(model: Model) -> float:
    """How many products the model has, repeats included, once its squares are multiplied out."""
    f = model.functions
    return len(f.term_coef) + float(np.sum(np.diff(f.factors.indptr).astype(float) ** 2)) / 2


def bilinear_form(model: Model) -> Bilinear:
    """`model` is a working model."""
    f, domains, n = _multiplied_out(model.functions), model.domains, model.n
    lower, upper = np.maximum(model.box.lower, domains.lower), np.minimum(model.box.upper, domains.upper)
    upper = np.maximum(lower, upper)
    digits = _choose_digits(f, domains, lower, upper)
    count, spelt = len(digits.owner), np.unique(digits.owner)
    worth = digits.step[digits.owner] * 2.0**digits.place
    spelling = sp.csr_array((worth, (digits.owner, n + np.arange(count))), (n, n + count))
    f = _in_digits(f, spelling, digits.base)
    links = (sp.eye_array(n, n + count, format="csr") - spelling)[spelt]
    parts = [f.take(np.arange(model.m)), Quadratics.build(len(spelt), f.n, linear=links), f.take([model.m])]
    return Bilinear(
        Quadratics.stack(parts),
        np.concatenate([model.lo, digits.base[spelt]]),
        np.concatenate([model.hi, digits.base[spelt]]),
        Box(np.concatenate([lower, np.zeros(count)]), np.concatenate([upper, np.ones(count)])),
        np.concatenate([domains.integer, np.ones(count, bool)]),
        digits,
    )


def _multiplied_out(f: Quadratics) -> Quadratics:
    if not len(f.offsets):
        return f
    F, square = f.factors, f.factor_square
    ptr, other = gather(F.indptr, square)
    one = owners(ptr)
    coef = f.square_weight[square[one]] * F.data[one] * F.data[other]
    new = f.square_row[square[one]], F.indices[one], F.indices[other], coef
    terms = Terms(*map(np.concatenate, zip((f.term_row, f.term_left, f.term_right, f.term_coef), new)))
    origin = np.zeros(f.n)
    return Quadratics.build(f.count, f.n, terms, linear=f.jacobian(origin), constant=f.values(origin))


def _choose_digits(f: Quadratics, domains: Domains, lower: Vector, upper: Vector) -> Digits:
    width = upper - lower
    pair = domains.is_two_valued & (width > 0) & ~(domains.integer & (width == 1))
    small = domains.integer & f.is_nonlinear_variable & (width > 1) & (width < MOST_VALUES) & ~pair
    count = pair.astype(np.int64)
    count[small] = np.floor(np.log2(width[small])) + 1
    owner = np.repeat(np.arange(f.n), count)
    place = np.arange(len(owner)) - pointers(owner, f.n)[owner]
    return Digits(owner, place, np.where(count > 0, lower, 0.0), np.where(pair, width, 1.0))


def _in_digits(f: Quadratics, spelling: Sparse, base: Vector) -> Quadratics:
    """f with one factor of each product replaced by its digits, if it has any."""
    has_digits, shape = np.diff(spelling.indptr) > 0, (f.count, spelling.shape[1])
    swap = ~has_digits[f.term_left]
    one, other = np.where(swap, f.term_right, f.term_left), np.where(swap, f.term_left, f.term_right)
    factor = sp.csr_array(spelling + sp.diags_array(1.0 * ~has_digits, shape=spelling.shape))
    ptr, entry = gather(factor.indptr, one)
    term = owners(ptr)
    terms = Terms(
        f.term_row[term], factor.indices[entry], other[term], f.term_coef[term] * factor.data[entry]
    )
    linear = sp.csr_array((f.linear.data, f.linear.indices, f.linear.indptr), shape)
    linear = linear + sp.csr_array((f.term_coef * base[one], (f.term_row, other)), shape)
    return Quadratics.build(*shape, terms, linear=linear, constant=f.constant)
