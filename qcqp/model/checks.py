"""Refusals of numbers that no method could work with."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qcqp.model.domains import Domains
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Vector
from qcqp.runtime.errors import QCQPError


def as_real(what: str, value: Any) -> Vector:
    """A new float array, or an error that names `what`."""
    try:
        if not np.iscomplexobj(value):
            return np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise QCQPError(f"{what} must be real numbers: {error}.") from None
    raise QCQPError(f"{what} must be real. Give real and imaginary parts as separate entries.")


def as_point(value: Any, n: int) -> Vector:
    x = as_real("The point", value)
    if x.shape != (n,):
        raise QCQPError(f"The point must be a flat array of {n} numbers; got shape {x.shape}.")
    if not np.isfinite(x).all():
        j = np.flatnonzero(~np.isfinite(x))[0]
        raise QCQPError(f"Entry {j} of the point is {x[j]}. Give finite numbers, not NaN or infinity.")
    return x


def check_numbers(
    objective: Quadratics,
    rows: Quadratics,
    lo: Vector,
    hi: Vector,
    declared: Domains,
    variable_name: Callable[[int], str],
    row_names: Sequence[str],
) -> None:
    _check_finite(objective, ["the objective"])
    _check_finite(rows, row_names)
    for i in np.flatnonzero(np.isnan(lo) | np.isnan(hi)).tolist():
        raise QCQPError(f"A side of {row_names[i]} is NaN. Use an infinite side for no limit.")
    for i in np.flatnonzero((lo > hi) | (lo == np.inf) | (hi == -np.inf)).tolist():
        raise QCQPError(
            f"No value lies between the sides {lo[i]:g} and {hi[i]:g} of {row_names[i]}, so the problem "
            "is infeasible. Check their order and signs."
        )
    for j in np.flatnonzero(declared.is_empty).tolist():
        raise QCQPError(
            f"The bounds, integrality and sets of {variable_name(j)} leave it no value, so the problem is "
            "infeasible. Check them for NaN and for their order."
        )


def _check_finite(f: Quadratics, names: Sequence[str]) -> None:
    parts = [
        (f.term_coef, lambda: f.term_row),
        (f.square_weight, lambda: f.square_row),
        (f.offsets, lambda: f.square_row),
        (f.factors.data, lambda: f.square_row[f.factor_square]),
        (f.linear.data, lambda: f.linear_row),
        (f.constant, lambda: np.arange(f.count)),
    ]
    for numbers, owners in parts:
        if len(numbers) and not (is_finite := np.isfinite(numbers)).all():
            k = is_finite.argmin()
            cause = "NaN" if np.isnan(numbers[k]) else "an infinite coefficient"
            raise QCQPError(f"There is {cause} in {names[owners()[k]]}. Replace it with a finite number.")
