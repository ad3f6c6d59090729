"""The problem itself: minimise `f(x)` subject to `lo <= rows(x) <= hi`, each variable in its domain."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from qcqp.model.checks import as_point, check_numbers
from qcqp.model.domains import Domains
from qcqp.model.feasibility import Point
from qcqp.model.from_arrays import Triple, fields_from_arrays
from qcqp.model.limits import require_product
from qcqp.model.propagation import Box, propagate
from qcqp.model.quadratics import Quadratics
from qcqp.model.scaling import Units, choose_units
from qcqp.model.single_variable_rows import absorb
from qcqp.model.summary import summary
from qcqp.model.tolerances import block_magnitudes, domain_tolerances, row_tolerances
from qcqp.model.wording import LazyNames, Sense, Wording
from qcqp.runtime.arrays import Indices, Mask, Sparse, Vector
from qcqp.runtime.display import Displayed, Part, as_text
from qcqp.runtime.errors import QCQPError

Derived = TypeVar("Derived")
# What completion offers. The other members were released without an underscore, so they keep their names.
_PUBLIC = (
    "from_arrays",
    "n",
    "m",
    "names",
    "row_names",
    "maximize",
    "evaluate",
    "objective_form",
    "row_form",
)


class Residuals(NamedTuple):
    """What is missed at a point, in the user's terms, and whether each miss is too much."""

    rows: Vector
    row_fails: Mask
    domains: Vector
    domain_fails: Mask


@dataclass(frozen=True, eq=False, repr=False)
class Model(Displayed):
    """A QCQP as flat arrays. Make one with `Model.from_arrays`, `qcqp.read` or `QCQP(problem).model`.

    Users may rely on `n`, `m`, `names`, `row_names`, `maximize`, `evaluate`, `objective_form` and
    `row_form`. The other members belong to the package and may change.
    """

    objective: Quadratics
    rows: Quadratics
    lo: Vector
    hi: Vector
    declared: Domains  # from attributes, sets and a file's bounds: exact, and not repeated in the rows
    sense: Sense = Sense()
    feas_tol: float | None = None  # absolute; None judges each row on its own scale
    variable_labels: Sequence[str] | None = None
    row_labels: Sequence[str] | None = None
    blocks: Indices | None = None  # for each variable, the number of the user's array that holds it
    complex_pairs: Indices | None = None  # one (real part, imaginary part) line per complex entry
    wording: Wording = field(default_factory=Wording)
    units: Units | None = None  # of a scaled model, so that it gives its original's verdicts

    @staticmethod
    def from_arrays(
        objective: Triple,
        constraints: Sequence[Triple] = (),
        *,
        lo: ArrayLike | None = None,
        hi: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        integer: ArrayLike = False,
        maximize: bool = False,
        names: Sequence[str] | None = None,
    ) -> "Model":
        """A model from triples `(P, q, r)`, each the function `x @ P @ x + q @ x + r`.

        P is dense or sparse and need not be symmetric; any part may be None or 0. Constraint i is
        `lo[i] <= f_i(x) <= hi[i]`; a side left out is infinite, and with both left out it is
        `f_i(x) <= 0`. `lower`, `upper` and `integer` are one value for all variables, or one each.
        """
        fields = fields_from_arrays(objective, constraints, lo, hi, lower, upper, integer, maximize, names)
        return Model(**fields).checked()

    def checked(self) -> "Model":
        """This model, once its numbers are known to be usable. Every source of models ends with this."""
        check_numbers(
            self.objective, self.rows, self.lo, self.hi, self.declared, self.name_of, self.row_names
        )
        return self

    @property
    def n(self) -> int:
        """The number of real scalar variables."""
        return self.objective.n

    @property
    def m(self) -> int:
        """The number of real scalar constraints."""
        return self.rows.count

    @property
    def nonzeros(self) -> int:
        return self.objective.nonzeros + self.rows.nonzeros

    @property
    def maximize(self) -> bool:
        """Whether the user maximises the objective."""
        return self.sense.maximize

    @cached_property
    def names(self) -> list[str]:
        """The variables' names, in the order of a flat point."""
        return [self.name_of(j) for j in range(self.n)]

    def name_of(self, j: int) -> str:
        return self.variable_labels[j] if self.variable_labels else f"x[{j}]"

    @property
    def row_names(self) -> Sequence[str]:
        """The name of each real scalar constraint."""
        return self.row_labels or LazyNames(self.m, "row {}".format)

    def evaluate(self, x: ArrayLike) -> tuple[float, float]:
        """The objective and the largest violation at a flat point, both as the user wrote them."""
        point = self.assess(as_point(x, self.n))
        return self.sense.value(point.objective), point.violation

    def objective_form(self) -> tuple[Sparse, Vector, float]:
        """The objective as `(P, q, r)`, in the user's sense. A lone norm appears squared."""
        return _form(self.objective, self.sense.sign, "the objective")

    def row_form(self, i: int) -> tuple[Sparse, Vector, float, float, float]:
        """`(P, q, r, lo, hi)` such that constraint i is `lo <= x @ P @ x + q @ x + r <= hi`."""
        if not isinstance(i, (int, np.integer)) or isinstance(i, bool) or not -self.m <= i < self.m:
            raise QCQPError(f"There is no row {i!r}: the model has {self.m}, counted from 0.")
        return (
            *_form(self.rows.take([i % self.m]), 1.0, self.row_names[i]),
            float(self.lo[i]),
            float(self.hi[i]),
        )

    def __repr__(self) -> str:
        sense = "maximise" if self.maximize else "minimise"
        return f"<qcqp.Model: {sense} over {self.n} variables, with {self.m} constraints>"

    def __str__(self) -> str:
        return as_text([repr(self), *self._parts()])

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name in _PUBLIC or name.startswith("_")]

    def _parts(self) -> list[Part]:
        return summary(self)

    def __getstate__(self) -> dict[str, Any]:
        """Only the fields: what is derived can be large, and may hold a solver's handles."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    # Verdicts

    def violations(self, x: Vector) -> Vector:
        """How far each row is outside its sides, in this model's units."""
        return self._violations(self.rows.values(x))

    def tolerances(self, x: Vector) -> Vector:
        """How far each row may be outside its sides near x, in this model's units."""
        return self._tolerances(x, self.rows.values(x))

    def residuals(self, x: Vector) -> Residuals:
        return self._residuals(self.wording.defined(x))

    def _residuals(self, x: Vector) -> Residuals:
        values = self.rows.values(x)
        violations, distances = self._violations(values), np.abs(x - self.declared.project(x))
        violations, distances = self.wording.counted(violations, distances)
        units = self._units
        rows = self.wording.row_residuals(x, violations * units.row)
        domains = self.wording.domain_residuals(x, distances * units.variable)
        if self.feas_tol is not None:
            return Residuals(rows, ~(rows <= self.feas_tol), domains, ~(domains <= self.feas_tol))
        row_fails, domain_fails = violations != 0, distances != 0
        if row_fails.any():
            row_fails = self.wording.beyond(violations, self._tolerances(x, values))
        if row_fails.any():
            row_fails &= ~(violations <= self.wording.leeway(self.rows, x, self._magnitudes))
        if domain_fails.any():
            allowed = domain_tolerances(self.declared, x, self._magnitudes(x), 1 / units.variable)
            domain_fails = ~(distances <= allowed)
        return Residuals(rows, row_fails, domains, domain_fails)

    def assess(self, x: Vector) -> Point:
        """The verdict on x. A point where anything overflows is worse than every other."""
        with np.errstate(all="ignore"):
            judged = self.wording.defined(x)
            objective, missed = float(self.objective.values(judged)[0]), self._residuals(judged)
        violation = float(np.maximum(missed.rows.max(initial=0.0), missed.domains.max(initial=0.0)))
        if not (np.isfinite(objective) and np.isfinite(violation)):
            return Point(x, np.inf, np.inf, False)
        return Point(x, objective, violation, not (missed.row_fails.any() or missed.domain_fails.any()))

    def snapped(self, x: Vector) -> Vector:
        """x, completed, and exactly in its domains and sets if it is feasible there.

        Otherwise a Boolean of 1e-8, which passes as feasible, could beat the same point with a true 0.
        """
        x = self.wording.complete(x)
        for project in (self.domains.project, self.wording.onto_sets):
            inside = project(x)
            if (
                not np.array_equal(inside, x)
                and self.assess(inside := self.wording.complete(inside)).feasible
            ):
                x = inside
        return x

    # Derived forms, each computed once

    @property
    def domains(self) -> Domains:
        """The declared domains, narrowed by the rows that hold one variable. Ends are rounded."""
        return self._absorption[0]

    @property
    def is_domain_row(self) -> Mask:
        """Which rows hold at every point of `domains`."""
        return self._absorption[1]

    @cached_property
    def box(self) -> Box:
        """Bounds that every feasible point obeys, by propagation. Rounded outward, so proofs may use them."""
        return propagate(self.rows, self.lo, self.hi, self.declared)

    @cached_property
    def functions(self) -> Quadratics:
        """The rows and then the objective, which is function m."""
        return Quadratics.stack([self.rows, self.objective])

    @cached_property
    def scaling(self) -> Units:
        """Powers of two that bring variables and functions near 1: `x = scaling.variable * y`."""
        return choose_units(self.functions, self.lo, self.hi, self.domains, self.box, self._blocks)

    @cached_property
    def scaled(self) -> "Model":
        """Exactly this problem in the units of `scaling`, with the same rows in the same order."""
        scaling = self.scaling
        scaled = Model(
            self.objective.rescaled(np.array([1 / scaling.objective]), scaling.variable),
            self.rows.rescaled(1 / scaling.row, scaling.variable),
            self.lo / scaling.row,
            self.hi / scaling.row,
            self.declared.rescaled(scaling.variable),
            feas_tol=self.feas_tol,
            variable_labels=self.variable_labels,
            row_labels=self.row_labels,
            blocks=self.blocks,
            complex_pairs=self.complex_pairs,
            units=self._units.times(scaling),
        )
        scaled.__dict__["box"] = self.box.rescaled(scaling.variable)
        scaled.__dict__["_absorption"] = self.domains.rescaled(scaling.variable), self.is_domain_row
        return scaled

    @cached_property
    def working_rows(self) -> Indices:
        """Which of this model's rows `working` keeps."""
        return np.flatnonzero(~self.is_domain_row & (np.isfinite(self.lo) | np.isfinite(self.hi)))

    @cached_property
    def working(self) -> "Model":
        """What local methods work on: `scaled`, with one-variable rows moved into the domains."""
        scaled, kept = self.scaled, self.working_rows
        working = replace(
            scaled,
            rows=scaled.rows.take(kept),
            lo=scaled.lo[kept],
            hi=scaled.hi[kept],
            declared=scaled.domains,
            row_labels=None,
            units=scaled._units._replace(row=scaled._units.row[kept]),
        )
        working.__dict__["box"] = scaled.box
        working.__dict__["_absorption"] = scaled.domains, np.zeros(len(kept), bool)
        return working

    def derived(self, build: Callable[..., Derived], *options: Hashable) -> Derived:
        """`build(self, *options)`, computed once: a method's set-up. Treat the result as read-only."""
        store = self.__dict__.setdefault("_derived", {})
        if (build, options) not in store:
            store[build, options] = build(self, *options)
        return store[build, options]

    @cached_property
    def _absorption(self) -> tuple[Domains, Mask]:
        return absorb(self.declared, self.rows, self.lo, self.hi)

    @cached_property
    def _units(self) -> Units:
        return self.units or Units(np.ones(self.n), np.ones(self.m), 1.0)

    @cached_property
    def _blocks(self) -> Indices:
        return np.zeros(self.n, np.int64) if self.blocks is None else self.blocks

    def _magnitudes(self, x: Vector) -> Vector:
        unit = self._units.variable
        natural = self.scaling.variable if self.units is None else unit
        return block_magnitudes(x * unit, self._blocks, natural) / unit

    def _violations(self, values: Vector) -> Vector:
        return np.maximum(np.maximum(self.lo - values, values - self.hi), 0.0)

    def _tolerances(self, x: Vector, values: Vector) -> Vector:
        if self.feas_tol is not None:
            return self.feas_tol / self._units.row
        side = np.where(values - self.lo < self.hi - values, self.lo, self.hi)
        constant = self.rows.constant - np.where(np.isfinite(side), side, 0.0)
        return row_tolerances(self.rows, constant, x, self._magnitudes(x), 1 / self._units.row)


def without_set_ups(model: Model) -> Model:
    """The same model, sharing its arrays and any scales, but nothing that `derived` has kept for a method."""
    twin = Model.__new__(Model)
    kept = vars(model).copy().items()
    vars(twin).update({k: v for k, v in kept if k != "_derived" and not isinstance(v, Model)})
    return twin


def _form(f: Quadratics, sign: float, name: str) -> tuple[Sparse, Vector, float]:
    require_product(f.factors.T.tocsr(), f.factors, f"with its squares multiplied out, {name}")
    return f.form(np.array([sign]))
