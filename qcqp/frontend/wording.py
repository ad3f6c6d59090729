"""The user's own residuals and the extra variables, computed from plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qcqp.frontend.layout import Block
from qcqp.model.domains import Domains
from qcqp.model.quadratics import Quadratics
from qcqp.model.tolerances import RELATIVE_TOLERANCE, ROUNDING
from qcqp.model.wording import Wording
from qcqp.runtime.arrays import Indices, Mask, Vector, sum_by


class RootSums(NamedTuple):
    """Function i is `rest[i] + Σ gain[k] * sqrt(radicands[k])`, over the k with `owner[k] == i`."""

    rest: Quadratics
    owner: Indices
    gain: Vector
    radicands: Quadratics

    def roots(self, x: Vector) -> Vector:
        return sum_by(self.owner, self.gain * np.sqrt(self.radicands.values(x)), self.rest.count)

    def values(self, x: Vector) -> Vector:
        return self.rest.values(x) + self.roots(x)


class Ratios(NamedTuple):
    """Function `owner[k]` gains `tops[k] / bottoms[k]`."""

    owner: Indices
    tops: RootSums
    bottoms: RootSums


class Rewritten(NamedTuple):
    """The written entries `g(x)` that hold a root or a ratio."""

    entries: Indices
    sums: RootSums
    ratios: Ratios | None
    is_floor: Mask  # g >= 0
    is_equality: Mask
    is_cone: Mask

    def residuals(self, x: Vector) -> Vector:
        return self._residuals(*self._terms(x))

    def holds(self, x: Vector) -> Mask:
        """Whether each entry is met to within its own rounding error."""
        terms = self._terms(x)
        return self._residuals(*terms) <= np.minimum(ROUNDING * np.abs(terms).sum(axis=0), RELATIVE_TOLERANCE)

    def _terms(self, x: Vector) -> tuple[Vector, Vector, Vector]:
        ratio = np.zeros(len(self.entries))
        if self.ratios is not None:
            ratio[self.ratios.owner] = self.ratios.tops.values(x) / self.ratios.bottoms.values(x)
        return self.sums.rest.values(x), self.sums.roots(x), ratio

    def _residuals(self, rest: Vector, norm: Vector, ratio: Vector) -> Vector:
        g = rest + norm + ratio
        missed = np.where(self.is_equality, np.abs(g), np.maximum(np.where(self.is_floor, -g, g), 0.0))
        # The distance to the cone ‖x‖ <= t, where rest = -t: to its tip, or else to its side.
        distance = np.where(rest >= norm, np.hypot(rest, norm), missed / np.sqrt(2))
        return np.where(self.is_cone, distance, missed)


class Extras(NamedTuple):
    """Extra variable k is the point of `domains[k]` nearest to `functions[k](x)`, or to its square root.

    The functions are of the user's variables alone, unless one is `max(t - s, 0)` for an extra norm s.
    """

    functions: Quadratics
    is_root: Mask
    domains: Domains
    member_of: Indices  # the entry of a FiniteSet that it stands for, or -1

    def targets(self, x: Vector) -> Vector:
        values = self.functions.values(x[: self.functions.n])
        return np.where(self.is_root, np.sqrt(np.abs(values)), values)


class Membership(NamedTuple):
    """One set variable's place in the flat point, and those of its auxiliary variables."""

    block: Block
    auxiliaries: list[Block]
    auxiliary_values: Callable[[Any], list[Any]]
    project: Callable[[Any], Any] | None  # None where the domains already make a feasible point exact

    def complete(self, x: Vector) -> None:
        if self.auxiliaries and np.isfinite(z := self.block.value_in(x)).all():
            for block, value in zip(self.auxiliaries, self.auxiliary_values(z), strict=True):
                block.store(value, x)

    def snap(self, x: Vector) -> None:
        if self.project is not None and np.isfinite(z := self.block.value_in(x)).all():
            self.block.store(self.project(z), x)


@dataclass(frozen=True, eq=False)
class CvxpyWording(Wording):
    """No residual depends on an extra variable: each is that of the constraint as written."""

    user_n: int
    source: Indices  # the written entry of each row
    imaginary_rows: Indices  # each follows the row of its real part
    rewritten: Rewritten | None
    extras: Extras | None
    declarations: tuple[Indices, Domains] | None  # kept where some variable has more than one
    sets: tuple[Membership, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        """Sets hold CVXPY's objects and closures. Without them their auxiliary variables are plain ones."""
        return {**self.__dict__, "sets": ()}

    def complete(self, x: Vector) -> Vector:
        if self.extras is None and not self.sets:
            return x
        x = x.copy()
        for membership in self.sets:
            membership.complete(x)
        if self.extras is not None:
            own = slice(self.user_n, self.user_n + self.extras.domains.n)
            for _ in range(2 if self.extras.functions.n > self.user_n else 1):
                x[own] = self.extras.domains.project(self.extras.targets(x))
        return x

    def onto_sets(self, x: Vector) -> Vector:
        x = x.copy()
        for membership in self.sets:
            membership.snap(x)
        return x

    def beyond(self, violations: Vector, tolerances: Vector) -> Mask:
        """The two parts of a complex row share one tolerance, as its residual is their modulus."""
        fails, imag = super().beyond(violations, tolerances), self.imaginary_rows
        if len(imag):
            with np.errstate(all="ignore"):
                shares = np.where(violations > 0, violations / tolerances, 0.0)
            together = np.hypot(shares[imag], shares[imag - 1]) > 1
            fails[imag] |= together
            fails[imag - 1] |= together
        return fails

    def leeway(self, rows: Quadratics, x: Vector, magnitudes: Callable[[Vector], Vector]) -> Vector | float:
        """Multiplying out and squaring add rounding error, which must not fail an entry that holds."""
        if self.rewritten is None:
            return 0.0
        holds = np.zeros(rows.count, bool)
        with np.errstate(all="ignore"):
            self._overwrite(holds, self.rewritten.entries, self.rewritten.holds(x[: self.user_n]))
            return np.where(holds, RELATIVE_TOLERANCE * rows.sizes(x), 0.0) if holds.any() else 0.0

    def row_residuals(self, x: Vector, violations: Vector) -> Vector:
        residuals, own, imag = violations.copy(), x[: self.user_n], self.imaginary_rows
        residuals[imag] = residuals[imag - 1] = np.hypot(violations[imag], violations[imag - 1])
        if self.rewritten is not None:
            with np.errstate(all="ignore"):
                self._overwrite(residuals, self.rewritten.entries, self.rewritten.residuals(own))
        if self.extras is not None and (is_member := self.extras.member_of >= 0).any():
            targets = self.extras.targets(x)
            distances = np.abs(targets - self.extras.domains.project(targets))
            self._overwrite(residuals, self.extras.member_of[is_member], distances[is_member])
        return residuals

    def domain_residuals(self, x: Vector, distances: Vector) -> Vector:
        residuals = distances.copy()
        if self.declarations is not None:
            variables, sets = self.declarations
            residuals[:] = 0.0
            np.maximum.at(residuals, variables, np.abs(x[variables] - sets.project(x[variables])))
        residuals[self.user_n :] = 0.0
        return residuals

    def _overwrite(self, residuals: Vector | Mask, entries: Indices, values: Vector | Mask) -> None:
        """Give every row of these entries, which are sorted, its entry's value."""
        position = np.minimum(np.searchsorted(entries, self.source), len(entries) - 1)
        found = entries[position] == self.source
        residuals[found] = values[position[found]]
