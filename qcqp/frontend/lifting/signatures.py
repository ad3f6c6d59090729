"""Recognising a polynomial that was met before, however it was spelt, so that one variable serves both."""

from bisect import bisect_right
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from qcqp.frontend.expressions.polynomials import PRODUCT, Polynomial
from qcqp.runtime.arrays import pointers


class Signature(NamedTuple):
    """Polynomials with the same `direction` are multiples of one another, in the ratio of their `lead`s."""

    direction: Hashable
    lead: float  # 0 for the zero polynomial


class Signatures:
    def __init__(self) -> None:
        self._starts: list[int] = []
        self._batches: list[Polynomial] = []
        self._signed: dict[int, list[tuple[int, float]]] = {}
        self._numbers: dict[Hashable, int] = {}

    def add_forms(self, first: int, forms: Polynomial) -> None:
        """The pool's affine forms from number `first` on."""
        self._starts.append(first)
        self._batches.append(forms)

    def form(self, number: int) -> Polynomial:
        batch = bisect_right(self._starts, number) - 1
        return self._batches[batch].take(np.array([number - self._starts[batch]]))

    def of(self, p: Polynomial) -> list[Signature]:
        """One for each entry of a real polynomial without roots or ratios."""
        p = p.merged()
        affine, products = p.only(p.key < PRODUCT), p.only(p.key >= PRODUCT)
        ptr, product_ptr = (pointers(part.entry, p.size).tolist() for part in (affine, products))
        items, found = list(zip(products.key.tolist(), products.coef.tolist())), []
        for k in range(p.size):
            key, coef = affine.key[ptr[k] : ptr[k + 1]], affine.coef[ptr[k] : ptr[k + 1]]
            terms = self._terms(items[product_ptr[k] : product_ptr[k + 1]])
            lead = terms[0][1] if terms else float(coef[-1]) if len(coef) else 0.0
            direction = key.tobytes(), (coef / lead).tobytes(), tuple((pair, c / lead) for pair, c in terms)
            found.append(Signature(direction, lead))
        return found

    def _terms(self, items: list[tuple[int, float]]) -> list[tuple[tuple[int, int], float]]:
        terms: dict[tuple[int, int], float] = {}
        for key, coef in items:
            (a, gain_a), (b, gain_b) = self._direction(key // PRODUCT - 1), self._direction(key % PRODUCT)
            pair = (a, b) if a < b else (b, a)
            terms[pair] = terms.get(pair, 0.0) + coef * gain_a * gain_b
        return sorted(term for term in terms.items() if term[1])

    def _direction(self, form: int) -> tuple[int, float]:
        batch = bisect_right(self._starts, form) - 1
        if batch not in self._signed:
            self._signed[batch] = [
                (self._numbers.setdefault(direction, len(self._numbers)), lead)
                for direction, lead in self.of(self._batches[batch])
            ]
        return self._signed[batch][form - self._starts[batch]]
