"""A sum of `matrix_frac(y, P)` over constant y, as one atom: `Σ w yᵀP⁻¹y = trace(RᵀP⁻¹R)` if `RRᵀ = Σ w yyᵀ`.

Each atom is a semidefinite cone that holds all of P, and a likelihood has one for every sample.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from qcqp.frontend.dc.columns import Columns
from qcqp.frontend.expressions.polynomials import Polynomial, total
from qcqp.runtime.arrays import Matrix


class Fractions:
    """The columns that are such atoms. Those in `pooled` have been replaced by one of the same domain."""

    def __init__(self, columns: Columns) -> None:
        self._columns, self.pooled = columns, set[int]()
        self._groups: dict[int, tuple[Any, dict[int, Matrix]]] = {}  # P, and the numerators by key

    def note(self, key: int, numerator: Any, denominator: Any) -> None:
        numerators = self._groups.setdefault(id(denominator), (denominator, {}))[1]
        numerators[key] = np.reshape(numerator, (denominator.shape[0], -1))

    def merged(self, p: Polynomial) -> Polynomial:
        """The same real, merged sums, with one atom for each entry, denominator and sign."""
        for denominator, numerators in self._groups.values():
            is_own, parts = np.isin(p.key, list(numerators)), []
            group = 2 * p.entry + (p.coef < 0)
            is_merged = is_own & (np.bincount(group, is_own)[group] > 1)
            for each in np.unique(group[is_merged]):
                terms = p.only(is_merged & (group == each))
                gain = terms.coef.sum()
                Y = np.hstack([numerators[k] * np.sqrt(w / gain) for k, w in zip(terms.key, terms.coef)])
                R = np.asarray(np.linalg.qr(Y.T, "r")).T
                atom = self._columns.add(cp.MatrixFrac(R, denominator), True)
                parts.append(atom.scaled(gain[None]).moved(terms.entry[:1], p.shape))
            if parts:
                self.pooled.update(self._columns.source_of(p.key[is_merged]).tolist())
                p = total([p.only(~is_merged), *parts], p.shape).merged()
        return p
