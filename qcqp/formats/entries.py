"""A model as the lists of coefficients that files hold, and back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.formats.expansion import expanded
from qcqp.formats.gaps import gap_rows, is_semicontinuous
from qcqp.formats.places import Places, checked_at
from qcqp.model.domains import Domains, Gaps
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics, Terms
from qcqp.model.wording import Sense
from qcqp.runtime.arrays import Indices, Mask, Vector
from qcqp.runtime.errors import QCQPError

# The absolute feasibility tolerance of the solvers that such files come from.
FILE_TOLERANCE = 1e-6
# In LP and MPS a side or a bound this large is no limit, for CPLEX, Gurobi, SCIP and HiGHS alike.
INFINITY = 1e20


class Linear(NamedTuple):
    """Row `row[t]` gains `coef[t] * x[column[t]]`."""

    row: Indices
    column: Indices
    coef: Vector


class Products(NamedTuple):
    """Row `row[t]` gains `coef[t] * x[left[t]] * x[right[t]]`, with no factor of a half and no mirror."""

    row: Indices
    left: Indices
    right: Indices
    coef: Vector


@dataclass(frozen=True, eq=False, kw_only=True)
class Entries:
    """Optimise `objective_products + objective @ x + constant` with `lo <= products + linear <= hi`.

    The objective is in the user's sense, and the `row` of its products is 0. A semi-continuous variable is
    0 or between `lower` and `upper`; it may be an integer too. Missing limits are infinite.

    `Entries.of` gives triplets that are sorted, distinct and nonzero, with `left <= right`. Its names are
    the model's: they may repeat or hold any character, so a writer passes them through `safe_names`.
    `to_model` takes triplets in any order, and adds up repeats.
    """

    names: Sequence[str]
    row_names: Sequence[str]
    maximize: bool
    constant: float
    objective: Vector
    objective_products: Products
    linear: Linear
    products: Products
    lo: Vector
    hi: Vector
    lower: Vector
    upper: Vector
    integer: Mask
    semicontinuous: Mask
    places: Places | None = None

    @property
    def n(self) -> int:
        return len(self.names)

    @property
    def m(self) -> int:
        return len(self.row_names)

    @staticmethod
    def of(model: Model) -> "Entries":
        """The same variables in the same order. Rows for the gaps in their domains follow the model's."""
        if model.sense.norm_gain:
            raise QCQPError(
                "the objective is a norm, which no format can hold. Write the model with its square, such as "
                "cp.sum_squares, which has the same best points."
            )
        domains = model.declared
        semicontinuous = is_semicontinuous(domains)
        gaps, gap_hi, gap_names = gap_rows(domains, ~semicontinuous, model.names)
        objective = expanded(model.objective.rescaled(np.array([model.sense.sign])), ["the objective"])
        rows = Quadratics.stack([expanded(model.rows, model.row_names), gaps])
        return Entries(
            names=model.names,
            row_names=[*model.row_names, *gap_names],
            maximize=model.maximize,
            constant=float(objective.constant[0]) + 0.0,
            objective=objective.linear.toarray()[0],
            objective_products=_products(objective),
            linear=Linear(rows.linear_row, rows.linear.indices.astype(np.int64), rows.linear.data),
            products=_products(rows),
            lo=np.concatenate([model.lo, np.zeros(gaps.count)]) - rows.constant,
            hi=np.concatenate([model.hi, gap_hi]) - rows.constant,
            lower=domains.piece_lo[domains.piece_ptr[:-1] + semicontinuous],
            upper=domains.upper,
            integer=domains.integer,
            semicontinuous=semicontinuous,
        )

    def require_writable_limits(self, format: str, *, as_ranges: bool) -> None:
        """A finite limit that every reader would take for an infinite one must not be written."""
        with np.errstate(over="ignore"):
            spans = [self.hi - self.lo] if as_ranges else []
        for names, limits in (
            (self.names, (self.lower, self.upper)),
            (self.row_names, (self.lo, self.hi, *spans)),
        ):
            is_huge = np.isfinite(limits) & (np.abs(limits) >= INFINITY)
            for k in np.flatnonzero(is_huge.any(axis=0)).tolist():
                raise QCQPError(
                    f"a limit of {names[k]} reaches {INFINITY:g}, which {format} takes for infinity. "
                    "Rescale it, or make it infinite."
                )

    def to_model(self) -> Model:
        n, m, sense = self.n, self.m, Sense(self.maximize)
        if n == 0:
            raise QCQPError("the model has no variables.")
        row, column, coef = self.linear
        with np.errstate(all="ignore"):  # `checked` names a sum that overflows
            objective = Quadratics.build(
                1, n, Terms(*self.objective_products), linear=self.objective[None], constant=self.constant
            ).rescaled(np.array([sense.sign]))
            linear = sp.coo_array((coef, (row, column)), (m, n))
            rows = Quadratics.build(m, n, Terms(*self.products), linear=linear)
            domains = self._domains()
        labels = self.names, self.row_names
        model = Model(objective, rows, self.lo, self.hi, domains, sense, FILE_TOLERANCE, *labels)
        return checked_at(model, self.places)

    def _domains(self) -> Domains:
        semi = np.flatnonzero(self.semicontinuous)
        lower, upper = np.array(self.lower, float), np.array(self.upper, float)
        is_empty = lower[semi] > upper[semi]  # which leaves 0
        lo, hi = np.where(is_empty, 0.0, lower[semi]), np.where(is_empty, 0.0, upper[semi])
        lower[semi], upper[semi] = np.minimum(lo, 0), np.maximum(hi, 0)
        start, end = np.minimum(hi, 0), np.maximum(lo, 0)
        apart = start < end
        return Domains.build(self.n, lower, upper, self.integer, Gaps(semi[apart], start[apart], end[apart]))


def no_products() -> Products:
    return Products(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


def _products(functions: Quadratics) -> Products:
    return Products(functions.term_row, functions.term_left, functions.term_right, functions.term_coef)
