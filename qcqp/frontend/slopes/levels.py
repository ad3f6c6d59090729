"""The forward pass: the steps of one level need one sparse product, and then one call for each batch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from qcqp.frontend.expressions.polynomials import Polynomial, stack
from qcqp.frontend.slopes.entrywise import Rng, Tangent
from qcqp.frontend.slopes.recorder import Kind, Step
from qcqp.runtime.arrays import Sparse, Vector

# NumPy reduces rows up to this width faster when they are stored by columns.
NARROW = 16


def matrix_of(p: Polynomial, key_count: int) -> Sparse:
    matrix = sp.csr_array((p.coef, (p.entry, p.key)), (p.size, key_count))
    matrix.eliminate_zeros()
    return matrix


class Batch:
    def __init__(self, kind: Kind, steps: Sequence[Step], first_form: int) -> None:
        starts = np.cumsum([first_form] + [step.forms.size for step in steps])
        self.kind, self.end_form = kind, int(starts[-1])
        self.inputs = np.concatenate([step.inputs for step in steps])
        self.inputs += starts[:-1].repeat([len(step.keys) for step in steps])[:, None]
        if kind.width <= NARROW:
            self.inputs = np.asfortranarray(self.inputs)
        self.keys = np.concatenate([step.keys for step in steps])
        self.names = sorted({step.name for step in steps})

    def at(self, forms: Vector, rng: Rng, is_finite: bool) -> Tangent:
        u, kind = forms[self.inputs], self.kind
        if not is_finite:  # a rule could fail on NaN, or hide it
            is_lost = ~np.isfinite(u).all(1)
            u[is_lost] = 0.0
        if kind.is_complex:
            u = u[:, : kind.width // 2] + 1j * u[:, kind.width // 2 :]
        values, slopes = kind.rule(u, rng, *kind.settings)
        values, slopes = values.real.ravel(), slopes.reshape(u.shape)
        if kind.is_complex:
            slopes = np.hstack([slopes.real, slopes.imag])
        return values if is_finite else np.where(is_lost, np.nan, values), slopes.ravel()


class Level:
    def __init__(self, steps: dict[Kind, list[Step]], key_count: int) -> None:
        self.batches: list[Batch] = []
        for kind, alike in steps.items():
            self.batches.append(Batch(kind, alike, self.batches[-1].end_form if self.batches else 0))
        self.forms = matrix_of(stack([step.forms for alike in steps.values() for step in alike]), key_count)

    def advance(self, scalars: Vector, rng: Rng) -> Any:
        """Write this level's outputs into `scalars`, and return the slopes of all batches in a row."""
        forms, slopes = self.forms @ scalars, []
        is_finite = bool(np.isfinite(forms).all())
        for batch in self.batches:
            scalars[batch.keys], own = batch.at(forms, rng, is_finite)
            slopes.append(own)
        return np.concatenate(slopes)
