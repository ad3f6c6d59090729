"""The nonlinear steps of some expressions, sorted into batches that one call evaluates.

Each output of a step is a new scalar, numbered after the point's. So every expression is an affine
`Polynomial` in the point and these scalars, and the parser's rules do all the linear work.
"""

from typing import Any, NamedTuple

import numpy as np

from qcqp.frontend.expressions.polynomials import Polynomial, Shape, counting, stack, total
from qcqp.frontend.expressions.pool import Pool
from qcqp.frontend.slopes import entrywise
from qcqp.frontend.slopes.entrywise import Rule
from qcqp.runtime.arrays import Indices


class Kind(NamedTuple):
    """What the steps of one batch have in common."""

    level: int  # its inputs come from lower levels; the point is level 0
    rule: Rule
    settings: tuple[Any, ...]
    width: int
    is_complex: bool  # if so, a row has the real parts and then the imaginary ones


class Step(NamedTuple):
    forms: Polynomial  # real
    inputs: Indices  # which forms each output reads, a row for each
    keys: Indices  # of the outputs
    name: str


class Recorder(Pool):
    """Stands in for the parser's pool, so that products become steps too, whatever their degree."""

    def __init__(self, n: int) -> None:
        super().__init__()
        self.steps: dict[Kind, list[Step]] = {}
        self.key_count = n + 1
        self.atom = ""  # the name under which steps are recorded
        self._levels = np.zeros(2 * self.key_count, np.int64)

    @property
    def key_levels(self) -> Indices:
        return self._levels[: self.key_count]

    def record(
        self, rule: Rule, forms: Polynomial, inputs: Indices, shape: Shape, *settings: Any
    ) -> Polynomial:
        """The array whose entry k, column-major, is the rule on the entries `inputs[k]` of `forms`."""
        is_complex = forms.is_complex and bool(forms.coef.imag.any())
        if not is_complex:
            forms = forms.real
        else:
            forms, inputs = stack([forms.real, forms.imag]), np.hstack([inputs, inputs + forms.size])
        level = int(self._levels[forms.key].max(initial=0)) + 1
        first, self.key_count = self.key_count, self.key_count + len(inputs)
        if self.key_count > len(self._levels):
            self._levels = np.pad(self._levels, (0, self.key_count))
        self._levels[first : self.key_count] = level
        keys = first + counting(len(inputs))
        if inputs.size:
            kind = Kind(level, rule, settings, inputs.shape[1], is_complex)
            self.steps.setdefault(kind, []).append(Step(forms, inputs, keys, self.atom))
        return Polynomial.monomials(shape, keys, affine=True)

    def each(self, rule: Rule, p: Polynomial, *settings: Any) -> Polynomial:
        return self.record(rule, p, counting(p.size)[:, None], p.shape, *settings)

    def squared_modulus(self, p: Polynomial) -> Polynomial:
        return self.each(entrywise.square, p)

    def products(
        self, a: Polynomial, in_a: Indices, b: Polynomial, in_b: Indices, entry: Indices, shape: Shape
    ) -> Polynomial:
        inputs, terms = np.column_stack([in_a, in_b + a.size]), []
        for left, left_unit in _parts(a):
            for right, right_unit in _parts(b):
                term = self.record(entrywise.product, stack([left, right]), inputs, (len(inputs),))
                terms.append(term.with_coef(term.coef * (left_unit * right_unit)).moved(entry, shape))
        return total(terms, shape)


def _parts(p: Polynomial) -> list[tuple[Polynomial, complex]]:
    return [(p.real, 1.0), (p.imag, 1j)] if p.is_complex else [(p, 1.0)]
