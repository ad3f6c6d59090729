"""Values and slopes of expressions at a flat point, without touching any variable."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qcqp.frontend.convex.stand_ins import StandIns
from qcqp.frontend.expressions.polynomials import Polynomial, counting, stack
from qcqp.frontend.slopes.chain import Chain
from qcqp.frontend.slopes.entrywise import Rng
from qcqp.frontend.slopes.levels import Level, matrix_of
from qcqp.frontend.slopes.recorder import Kind, Recorder, Step
from qcqp.frontend.slopes.tracing import trace
from qcqp.runtime.arrays import Sparse, Vector
from qcqp.runtime.errors import QCQPError


class OutsideDomain(QCQPError):
    """A value or a slope is not finite: the point is outside an atom's domain, or on its edge."""


class Tangents:
    """The real parts of the expressions' entries, stacked, each column-major. Threads may share it.

    Parameters are read once, here.
    """

    def __init__(self, stand_ins: StandIns, expressions: Sequence[Any]) -> None:
        recorder = Recorder(stand_ins.n)
        with np.errstate(all="ignore"):
            results = trace(recorder, expressions, lambda variable: _polynomial(stand_ins, variable))
        by_level: dict[int, dict[Kind, list[Step]]] = {}
        for kind, steps in recorder.steps.items():
            by_level.setdefault(kind.level, {})[kind] = steps
        self._levels = [Level(by_level[level], recorder.key_count) for level in sorted(by_level)]
        self._results = matrix_of(stack(results).real, recorder.key_count)
        self._key_levels, self._n = recorder.key_levels, stand_ins.n

    @property
    def pattern(self) -> Sparse:
        """A 1 wherever an entry can depend on a scalar of the point."""
        return self._chain.pattern

    @cached_property
    def _chain(self) -> Chain:
        """Most of the set-up, and `values` does without it."""
        return Chain(self._results, self._levels, self._key_levels, self._n)

    def at(self, point: Vector, rng: Rng = None) -> tuple[Vector, Vector]:
        """The values, and the slopes in the pattern's order. A kink gets a random subgradient from `rng`."""
        with np.errstate(all="ignore"):
            scalars, slopes = self._forward(point, rng)
            values, data = self._results @ scalars, self._chain.data(slopes)
        if not (np.isfinite(values).all() and np.isfinite(data).all()):
            raise OutsideDomain(
                f"{self._culprit(scalars, slopes)} has no finite value or slope at this point. "
                "Start strictly inside its domain."
            )
        return values, data

    def values(self, point: Vector) -> Vector:
        """The values alone, which are finite on the edge of a closed domain too, and NaN outside."""
        with np.errstate(all="ignore"):
            values = self._results @ self._forward(point, None)[0]
        return np.where(np.isfinite(values), values, np.nan)

    def _forward(self, point: Vector, rng: Rng) -> tuple[Vector, list[Vector]]:
        scalars = np.zeros(self._results.shape[1])
        scalars[0], scalars[1 : 1 + self._n] = 1.0, point
        return scalars, [level.advance(scalars, rng) for level in self._levels]

    def _culprit(self, scalars: Vector, slopes: list[Vector]) -> str:
        for level, own in zip(self._levels, slopes):
            ends = np.cumsum([batch.inputs.size for batch in level.batches])
            for batch, part in zip(level.batches, np.split(own, ends[:-1])):
                if not (np.isfinite(scalars[batch.keys]).all() and np.isfinite(part).all()):
                    return f"The atom {' or '.join(batch.names)}"
        return "An expression"


def _polynomial(stand_ins: StandIns, variable: Any) -> Polynomial:
    span, basis = stand_ins.place(variable)
    if basis is None:
        return Polynomial.monomials(variable.shape, span.start + 1 + counting(variable.size), affine=True)
    items = basis.tocoo()
    keys = items.col.astype(np.int64) + span.start + 1
    return Polynomial(variable.shape, items.row.astype(np.int64), keys, items.data, affine=True)
