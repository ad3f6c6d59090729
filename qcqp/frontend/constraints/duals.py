"""Between one number for each row of the model and one array for each CVXPY constraint: duals and weights."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from qcqp.frontend.expressions.polynomials import Numbers
from qcqp.frontend.labels import EntryNamer, constraint_name
from qcqp.frontend.wording import CvxpyWording, Rewritten, RootSums
from qcqp.model.checks import as_real
from qcqp.model.model import Model
from qcqp.runtime.arrays import Indices, Mask, Sparse, Vector, sum_by
from qcqp.runtime.errors import QCQPError

# A written constraint's gradient must explain its rows' force to this share, or it has a kink there.
PARALLEL = 1e-5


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


def set_dual_values(
    constraints: list[Any], duals: DualMap, model: Model, x: Vector, y: Vector | None
) -> None:
    """For the problem as written, from the rows' multipliers y at the KKT point x. None where undefined."""
    values: list[Any] = [None] * len(constraints)
    if y is not None:
        with np.errstate(all="ignore"):
            values = duals.shaped(_entry_duals(duals, model, x, y) * _objective_slope(model, x))
    for constraint, value in zip(constraints, values):
        for dual in constraint.dual_variables:
            dual.save_value(None)
        if value is None or not np.isfinite(value).all() or isinstance(constraint, cp.FiniteSet):
            continue
        constraint.dual_variables[0].save_value(value)
        if isinstance(constraint, cp.SOC):
            constraint.dual_variables[1].save_value(_opposite(constraint, value))


def _opposite(cone: Any, t: Vector) -> Vector:
    """The rest of a cone's dual: as long as its first entry, and against the primal vector."""
    X = np.asarray(cone.args[1].value)
    axis = cone.axis if X.ndim == 2 else None
    norm = np.sqrt(np.sum(np.abs(X) ** 2, axis=axis, keepdims=True))
    return -X * np.reshape(t, norm.shape) / np.where(norm > 0, norm, 1.0)


def _objective_slope(model: Model, x: Vector) -> float:
    """The derivative of the user's objective in the model's, which is a lone norm's square."""
    gain = abs(model.sense.norm_gain)
    return float(gain / (2 * np.sqrt(np.abs(model.objective.values(x)[0])))) if gain else 1.0


def _entry_duals(duals: DualMap, model: Model, x: Vector, y: Vector) -> Any:
    flat, wording = duals.per_entry(y), model.wording
    if isinstance(wording, CvxpyWording) and wording.rewritten is not None:
        flat[wording.rewritten.entries] = _rewritten_duals(wording.rewritten, wording, model, x, y)
    return flat


def _rewritten_duals(written: Rewritten, wording: CvxpyWording, model: Model, x: Vector, y: Vector) -> Vector:
    """The rows of an entry push with `Σ y ∇row`. Its dual is the multiple of its own gradient that does."""
    count, own = len(written.entries), x[: wording.user_n]
    rows = np.flatnonzero(np.isin(wording.source, written.entries) & (y != 0))
    entry, is_curved = np.searchsorted(written.entries, wording.source[rows]), ~model.rows.is_affine[rows]
    # Beside a curved row, an affine one only ties down an extra variable, which other entries may share.
    counted = is_curved | ~np.isin(entry, entry[is_curved])
    members = sp.csr_array((y[rows[counted]], (entry[counted], rows[counted])), (count, model.m))
    force = (members @ model.rows.jacobian(x))[:, : len(own)]
    gradient = _gradients(written, own).multiply((abs(members) @ model.rows.support)[:, : len(own)] > 0)
    along, pushed = force.multiply(gradient).sum(axis=1), force.power(2).sum(axis=1)
    dual = along / gradient.power(2).sum(axis=1)
    dual = np.where(along * dual >= (1 - PARALLEL) * pushed, dual, np.nan)
    return np.where(abs(members).sum(axis=1) == 0, 0.0, np.where(written.is_floor, -dual, dual))


def _gradients(written: Rewritten, x: Vector) -> Sparse:
    gradients = _jacobian(written.sums, x)
    if written.ratios is not None:
        owner, tops, bottoms = written.ratios
        top, bottom, shape = tops.values(x), bottoms.values(x), (gradients.shape[0], len(owner))
        for part, gain in ((tops, 1 / bottom), (bottoms, -top / bottom**2)):
            gradients = gradients + sp.csr_array((gain, (owner, np.arange(len(owner)))), shape) @ _jacobian(
                part, x
            )
    return gradients


def _jacobian(sums: RootSums, x: Vector) -> Sparse:
    slopes, roots = sums.gain / (2 * np.sqrt(sums.radicands.values(x))), np.arange(len(sums.owner))
    chain = sp.csr_array((slopes, (sums.owner, roots)), (sums.rest.count, len(roots)))
    return sums.rest.jacobian(x) + chain @ sums.radicands.jacobian(x)
