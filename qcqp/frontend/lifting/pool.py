"""The pool that gives a term a variable of its own where the plain one would refuse it.

Roots and ratios stay symbols for as long as they can, since many are rewritten without a variable.
"""

from bisect import bisect_right
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from qcqp.frontend import refusals
from qcqp.frontend.expressions.algebra import multiply
from qcqp.frontend.expressions.polynomials import PRODUCT, Polynomial, Shape, counting, stack, total
from qcqp.frontend.expressions.pool import Batch, Pool, forms_in, is_square
from qcqp.frontend.lifting.definitions import LARGEST, RATIO, ROOT, VALUE
from qcqp.frontend.lifting.limits import require_room
from qcqp.frontend.lifting.signatures import Signatures
from qcqp.frontend.refusals import Refusal
from qcqp.runtime.arrays import Indices, pointers

# Up to this many products in a factor get a variable each, which other terms can share and which relaxes
# better. More get one for their sum, which keeps the model small.
FEW_PRODUCTS = 4


class Defined(NamedTuple):
    """Variables of one kind. Entry i of `arguments` belongs to `variables[owner[i]]`."""

    kind: int
    variables: Indices
    arguments: Polynomial
    owner: Indices


class Denominator(NamedTuple):
    top: Polynomial
    bottom: Polynomial
    node: Any
    place: str


class LiftingPool(Pool):
    def __init__(self) -> None:
        super().__init__()
        self.user_n = self.n = 0  # set once the user's variables are laid out
        self.place = "the problem"  # what is being read, for messages
        self.defined: list[Defined] = []
        self.nonnegative = [counting(0)]
        self.radicands: list[Polynomial] = []  # those that need a row to keep them from going negative
        self.denominators: list[Denominator] = []
        self.signatures = Signatures()
        self._known: dict[Hashable, tuple[int, float]] = {}
        self._places: list[str] = []  # of the batches

    # What the plain pool refuses

    def refuse_irrationals(self, p: Polynomial) -> None:
        """They are lifted once all constraints are read."""

    def cone_radius(self, t: Polynomial) -> Polynomial:
        return self.affine(t)

    def squared_modulus(self, p: Polynomial) -> Polynomial:
        try:
            return super().squared_modulus(p)
        except Refusal:
            return super().squared_modulus(self.rational(p))

    def ratio(self, top: Polynomial, bottom: Polynomial, node: Any) -> Polynomial:
        if bottom.coef.imag.any():
            top, bottom = multiply(self, top, bottom.conj(), top.shape), self.squared_modulus(bottom)
        if top.coef.imag.any():
            real, imag = (self.ratio(part, bottom, node) for part in (top.real, top.imag))
            return total([real, imag.with_coef(1j * imag.coef)], top.shape)
        try:
            return super().ratio(top, bottom, node)
        except Refusal:
            return super().ratio(self.rational(top), self.rational(bottom), node)

    def _first_form(self, p: Polynomial) -> int:
        if p.first_form < 0:
            affine = self.affine(p)
            self._admit(affine, 0)
            p.first_form = super()._first_form(affine)
            self.signatures.add_forms(p.first_form, affine.real)
            if p.is_complex:
                self.signatures.add_forms(p.first_form + p.size, affine.imag)
        return p.first_form

    def _add_batch(self, batch: Batch) -> Polynomial:
        self._places.append(self.place)
        return super()._add_batch(batch)

    # Lowering a polynomial

    def rational(self, p: Polynomial) -> Polynomial:
        """p with a variable in place of each root and ratio."""
        if p.affine or not (p.key < 0).any():
            return p
        p = p.merged()
        items = np.flatnonzero(p.key < 0)
        numbers, which = np.unique(-1 - p.key[items], return_inverse=True)
        batch_of = np.array([bisect_right(self._batch_starts, k) - 1 for k in numbers.tolist()], np.int64)
        batches, starts = np.unique(batch_of, return_index=True)
        lifted = stack(
            [self._lift(b, own) for b, own in zip(batches.tolist(), np.split(numbers, starts[1:]))]
        )
        replaced = lifted.take(which).scaled(p.coef[items]).moved(p.entry[items], p.shape)
        return total([p.only(p.key >= 0), replaced], p.shape)

    def affine(self, p: Polynomial) -> Polynomial:
        """p with variables in place of everything that is not affine."""
        if p.affine:
            return p
        if p.is_complex:
            real, imag = self.affine(p.real), self.affine(p.imag)
            return total([real, imag.with_coef(1j * imag.coef)], p.shape)
        p = self.rational(p).merged()
        products = p.only(p.key >= PRODUCT)
        is_few = np.bincount(products.entry)[products.entry] <= FEW_PRODUCTS
        few, many = products.only(is_few), products.only(~is_few)
        entries = np.unique(many.entry)
        singles = self.value(Polynomial.monomials((len(few.key),), few.key)).scaled(few.coef)
        sums = self.value(many.take(entries))
        parts = [p.only(p.key < PRODUCT), singles.moved(few.entry, p.shape), sums.moved(entries, p.shape)]
        result = total(parts, p.shape)
        result.affine = True
        return result

    # Defining variables. Each returns one monomial for each entry.

    def value(self, p: Polynomial) -> Polynomial:
        """Variables equal to the entries. Multiples of one polynomial share one."""
        if not p.size:
            return Polynomial.constant(np.zeros(0))
        self._admit(p, p.size)
        signatures = self.signatures.of(p)
        names, leads = [s.direction for s in signatures], [s.lead for s in signatures]
        return self._define(VALUE, p, counting(p.size), names, p.shape, leads)

    def square_root(self, radicand: Polynomial) -> Polynomial:
        radicand = self.rational(radicand).merged()
        self._admit(radicand, radicand.size)
        is_plain = (radicand.coef > 0) & (is_square(radicand.key) | (radicand.key == 0))
        self.radicands.append(radicand.take(np.flatnonzero(radicand.count(~is_plain))))
        roots = self._define(ROOT, radicand, counting(radicand.size), self._names(radicand), radicand.shape)
        self.nonnegative.append(roots.key - 1)
        return roots

    def largest(self, candidates: Polynomial, owner: Indices, shape: Shape) -> Polynomial:
        """Entry e is the largest of the candidates whose `owner` is e."""
        candidates, count = self.rational(candidates.real), int(np.prod(shape))
        order = owner.argsort(kind="stable")
        order = order[candidates.constants()[order] != -np.inf]
        candidates, owner = candidates.take(order), owner[order]
        if not np.bincount(owner, minlength=count).all():
            raise Refusal("has no finite argument. Give it one.")
        self._admit(candidates, count)
        each, ptr = self._names(candidates), pointers(owner, count).tolist()
        names = [frozenset(each[start:end]) for start, end in zip(ptr, ptr[1:])]
        return self._define(LARGEST, candidates, owner, names, shape)

    def magnitude(self, p: Polynomial) -> Polynomial:
        """`|p|` for a real p."""
        p = self.rational(p)
        result = self.largest(stack([p, -p]), np.tile(counting(p.size), 2), p.shape)
        self.nonnegative.append(result.key - 1)
        return result

    def new_variables(self, count: int) -> Indices:
        require_room(self.n + count - self.user_n, self.place)
        self.n += count
        return self.n - count + counting(count)

    def _lift(self, which: int, numbers: Indices) -> Polynomial:
        (top, bottom, node), entries = self._batches[which], numbers - self._batch_starts[which]
        top, outer, self.place = top.take(entries), self.place, self._places[which]
        try:
            if bottom is not None:
                return self._quotient(self.rational(top), self.rational(bottom.take(entries)), node)
            top = top.merged()
            if np.array_equal(top.entry, counting(top.size)) and is_square(top.key).all():
                forms = stack([self.signatures.form(k) for k in forms_in(top.key)[0].tolist()])
                return self.magnitude(forms).scaled(np.sqrt(top.coef))
            return self.square_root(top)
        except Refusal as refusal:
            raise Refusal(refusal.reason, refusals.atom_name(node)).at(self.place) from None
        finally:
            self.place = outer

    def _quotient(self, top: Polynomial, bottom: Polynomial, node: Any) -> Polynomial:
        """A denominator of several terms gets a variable, which can hold the bound that shows its sign."""
        bottom, count = bottom.merged(), top.size
        is_long = bottom.count(bottom.key > 0) + bottom.count(bottom.key >= PRODUCT) > 1
        entries = np.flatnonzero(is_long)
        lifted = self.value(bottom.take(entries)).moved(entries, bottom.shape)
        bottom = total([bottom.only(~is_long[bottom.entry]), lifted], bottom.shape)
        self.denominators.append(Denominator(top, bottom, node, self.place))
        pairs = stack([top, bottom]).take(counting(2 * count).reshape(2, -1).ravel("F"))
        self._admit(pairs, count)
        each = self._names(pairs)
        return self._define(
            RATIO, pairs, counting(count).repeat(2), list(zip(each[::2], each[1::2])), top.shape
        )

    def _names(self, p: Polynomial) -> list[Hashable]:
        return list(self.signatures.of(p))

    def _admit(self, arguments: Polynomial, count: int) -> None:
        require_room(self.n + count - self.user_n, self.place)
        if not np.isfinite(arguments.coef).all():
            raise Refusal("holds NaN or an infinite coefficient. Replace it with a finite number.")

    def _define(
        self,
        kind: int,
        arguments: Polynomial,
        owner: Indices,
        names: Sequence[Hashable],
        shape: Shape,
        leads: Sequence[float] | None = None,
    ) -> Polynomial:
        """One new variable for each name not met before."""
        key, gain, is_new = np.zeros(len(names), np.int64), np.zeros(len(names)), np.zeros(len(names), bool)
        n = self.n
        for k, (name, lead) in enumerate(zip(names, leads or [1.0] * len(names))):
            if lead:
                variable, first_lead = self._known.setdefault((kind, name), (n, lead))
                key[k], gain[k], is_new[k] = variable + 1, lead / first_lead, variable == n
                n += variable == n
        if n > self.n:
            held = np.flatnonzero(is_new[owner])
            new_owner = (np.cumsum(is_new) - 1)[owner[held]]
            self.defined.append(
                Defined(kind, self.new_variables(n - self.n), arguments.take(held), new_owner)
            )
        return Polynomial(shape, counting(len(key)), key, gain, affine=True, plain=True)
