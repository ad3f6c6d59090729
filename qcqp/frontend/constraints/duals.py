"""Between one number for each row of the model and one array for each CVXPY constraint."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qcqp.frontend.expressions.polynomials import Numbers
from qcqp.frontend.labels import EntryNamer, constraint_name
from qcqp.model.checks import as_real
from qcqp.runtime.arrays import Indices, Mask, Vector, sum_by
from qcqp.runtime.errors import QCQPError


@dataclass(frozen=True, eq=False)
class DualMap:
    """The dual of entry `source[i]` gains `gain[i]` times the multiplier of row i."""

    entries: EntryNamer
    is_complex: Mask
    source: Indices
    gain: Numbers

    def per_constraint(self, y: Any) -> list[Numbers]:
        return self.shaped(self.per_entry(y))

    def per_entry(self, y: Any) -> Numbers:
        y, starts = as_real("The multipliers", y), self.entries.starts
        if y.shape != self.source.shape:
            raise QCQPError(
                f"Give one multiplier for each of the {len(self.source)} rows; got shape {y.shape}."
            )
        real, imag = (sum_by(self.source, part * y, starts[-1]) for part in (self.gain.real, self.gain.imag))
        return real + 1j * imag

    def shaped(self, flat: Numbers) -> list[Numbers]:
        starts = self.entries.starts[: self.entries.user_count + 1]
        return [
            (flat if is_complex else flat.real)[start:end].reshape(shape, order="F")
            for start, end, shape, is_complex in zip(starts, starts[1:], self.entries.shapes, self.is_complex)
        ]

    def row_weights(self, weights: Any) -> Vector:
        count, rows = self.entries.user_count, len(self.source)
        is_list = isinstance(weights, (list, tuple, range)) or np.ndim(weights) > 0
        if not is_list or len(weights) not in (count, rows):
            raise QCQPError(
                f"Give a list of {count} weights: one number or array for each constraint. "
                f"Or give one number for each of the {rows} entries of model.row_names."
            )
        if len(weights) != count:
            return as_real("weights", weights)
        flat = np.concatenate([np.zeros(0), *(self._entry_weights(k, w) for k, w in enumerate(weights))])
        flat = np.concatenate([flat, np.ones(self.entries.starts[-1] - len(flat))])  # the rows of sets
        # A row that only helps a rewriting is an inequality even where its constraint is not.
        return np.where(self.gain == 0, np.abs(flat[self.source]), flat[self.source])

    def _entry_weights(self, k: int, weight: Any) -> Vector:
        what, shape = f"The weights of {constraint_name(k, self.entries.labels[k])}", self.entries.shapes[k]
        values = as_real(what, weight)
        if values.size == 1:
            values = np.full(shape, values.item())
        if values.shape != shape or not np.isfinite(values).all():
            raise QCQPError(f"{what} must be one finite number, or an array of them of shape {shape}.")
        return values.ravel("F")
