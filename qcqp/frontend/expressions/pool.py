"""The nonlinear monomials of a problem: products of affine forms, square roots and ratios.

A polynomial refers to them by key, so a sum or a matrix applied to them never expands anything.
"""

from bisect import bisect_right
from typing import Any, NamedTuple

import numpy as np

from qcqp.frontend import refusals
from qcqp.frontend.expressions.polynomials import PRODUCT, Polynomial, Shape, counting, stack, total
from qcqp.frontend.refusals import Refusal
from qcqp.model.limits import require_terms
from qcqp.runtime.arrays import Indices, Mask


class Batch(NamedTuple):
    """The roots `sqrt(top)` or the ratios `top / bottom` that one atom made."""

    top: Polynomial
    bottom: Polynomial | None
    node: Any


class Irrationals(NamedTuple):
    """Every root and ratio. Number k has the key `-1 - k`, and a root's bottom is 1."""

    tops: Polynomial
    bottoms: Polynomial
    is_ratio: Mask

    def ratios_in(self, p: Polynomial) -> Mask:
        """Which of p's items are ratios."""
        return (p.key < 0) & self.is_ratio[np.maximum(-1 - p.key, 0)]


def product_key(left: Any, right: Any) -> Any:
    return (left + 1) * PRODUCT + right


def forms_in(key: Indices) -> tuple[Indices, Indices]:
    """The two forms of each product."""
    return key // PRODUCT - 1, key % PRODUCT


def is_square(key: Indices) -> Mask:
    left, right = forms_in(key)
    return (key >= PRODUCT) & (left == right)


class Pool:
    def __init__(self) -> None:
        self._merged = stack([])
        self._forms: list[Polynomial] = []  # those that came after the merged ones
        self._form_count = 0
        self._batches: list[Batch] = []
        self._batch_starts = [0]

    def forms(self) -> Polynomial:
        """Every real affine form so far, merged."""
        if self._merged.size != self._form_count:
            self._merged = stack([self._merged, *self._forms] if self._merged.size else self._forms).merged()
            self._forms = []
        return self._merged

    def irrationals(self) -> Irrationals:
        tops = [batch.top for batch in self._batches]
        bottoms = [batch.bottom or Polynomial.constant(np.ones(batch.top.size)) for batch in self._batches]
        is_ratio = np.array([batch.bottom is not None for batch in self._batches], bool)
        return Irrationals(
            stack(tops).merged(), stack(bottoms).merged(), is_ratio.repeat(np.diff(self._batch_starts))
        )

    def products(
        self, a: Polynomial, in_a: Indices, b: Polynomial, in_b: Indices, entry: Indices, shape: Shape
    ) -> Polynomial:
        """The array whose entry `entry[k]` gains `a[in_a[k]] * b[in_b[k]]`."""
        key = in_a * PRODUCT + in_b + product_key(self._first_form(a), self._first_form(b))
        ones = np.ones(len(key))
        if not (a.is_complex or b.is_complex):
            return Polynomial(shape, entry, key, ones)
        parts = [
            Polynomial(shape, entry, key + (left * PRODUCT + right), ones * (left_unit * right_unit))
            for left, left_unit in _parts(a)
            for right, right_unit in _parts(b)
        ]
        return total(parts, shape)

    def squared_modulus(self, p: Polynomial) -> Polynomial:
        """`|p|²` entry by entry, where each entry is affine or a multiple of a root."""
        if not p.affine and (p.key < 0).any():
            return self._squared_roots(p.merged())
        first = product_key(self._first_form(p), p.first_form)
        step = PRODUCT + 1
        key = np.arange(first, first + step * p.size * (2 if p.is_complex else 1), step)
        if not p.is_complex:
            return Polynomial.monomials(p.shape, key)
        return Polynomial(p.shape, np.concatenate([counting(p.size)] * 2), key, np.ones(len(key)))

    def root(self, radicand: Polynomial, node: Any) -> Polynomial:
        """The square roots of entries that are known to be sums of squares."""
        return self._add_batch(Batch(radicand, None, node))

    def ratio(self, top: Polynomial, bottom: Polynomial, node: Any) -> Polynomial:
        """Either part may hold roots, but no other ratio."""
        for key in np.concatenate([top.key[top.key < 0], bottom.key[bottom.key < 0]]).tolist():
            if self._batch_of(key).bottom is not None:
                raise self.refusal(key)
        if top.coef.imag.any() or bottom.coef.imag.any():
            raise Refusal(refusals.COMPLEX_RATIO)
        return self._add_batch(Batch(top.real, bottom.real, node))

    def refuse_irrationals(self, p: Polynomial) -> None:
        if not p.affine and (p.key < 0).any():
            raise self.refusal(int(p.key[p.key < 0][0]))

    def cone_radius(self, t: Polynomial) -> Polynomial:
        """The t of `SOC(t, x)`."""
        self.refuse_irrationals(t)
        return t

    def refusal(self, key: int, reason: str | None = None) -> Refusal:
        """The refusal of a root or a ratio, by default for being where it cannot be rewritten."""
        batch = self._batch_of(key)
        entangled = refusals.ENTANGLED_NORM if batch.bottom is None else refusals.ENTANGLED_RATIO
        return Refusal(reason or entangled, refusals.atom_name(batch.node))

    def _first_form(self, p: Polynomial) -> int:
        """Where the pool holds p's entries: their real parts, then any imaginary parts."""
        if p.first_form < 0:
            require_terms(p.size, unit="entries")
            affine = p if p.affine else p.merged()
            self.refuse_irrationals(affine)
            if not affine.affine and (affine.key >= PRODUCT).any():
                raise Refusal(refusals.HIGHER_DEGREE)
            parts = [affine.real, affine.imag] if p.is_complex else [affine]
            self._forms += parts
            p.first_form = self._form_count
            self._form_count += len(parts) * p.size
        return p.first_form

    def _batch_of(self, key: int) -> Batch:
        return self._batches[bisect_right(self._batch_starts, -1 - key) - 1]

    def _add_batch(self, batch: Batch) -> Polynomial:
        start = self._batch_starts[-1]
        self._batches.append(batch)
        self._batch_starts.append(start + batch.top.size)
        return Polynomial.monomials(batch.top.shape, -1 - start - counting(batch.top.size))

    def _squared_roots(self, p: Polynomial) -> Polynomial:
        is_root = p.key < 0
        entangled = is_root & (np.bincount(p.entry, minlength=p.size)[p.entry] > 1)
        if entangled.any():
            raise self.refusal(int(p.key[entangled][0]))
        parts = [] if is_root.all() and len(p.key) else [self.squared_modulus(p.only(~is_root))]
        roots = p.only(is_root)
        numbers = -1 - roots.key
        batch_of = np.array([bisect_right(self._batch_starts, k) - 1 for k in numbers.tolist()], np.int64)
        order = batch_of.argsort(kind="stable")
        for items in np.split(order, np.flatnonzero(np.diff(batch_of[order])) + 1) if len(order) else []:
            which = batch_of[items[0]]
            if self._batches[which].bottom is not None:
                raise self.refusal(int(roots.key[items[0]]))
            radicands = self._batches[which].top.take(numbers[items] - self._batch_starts[which])
            parts.append(radicands.scaled(np.abs(roots.coef[items]) ** 2).moved(roots.entry[items], p.shape))
        return total(parts, p.shape)


def _parts(p: Polynomial) -> list[tuple[int, complex]]:
    """How far after p's first form each of its real parts lies, and what multiplies that part."""
    return [(0, 1), (p.size, 1j)] if p.is_complex else [(0, 1)]
