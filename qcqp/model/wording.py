"""How a model's numbers map back to the problem as the user wrote it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Mask, Vector


@dataclass(frozen=True)
class Sense:
    """The one owner of the objective's sign. A model always minimises its own function f.

    The user's objective is `f`, or `-f` if `maximize`. If `norm_gain` is not zero, they wrote
    `norm_gain * ‖·‖ + norm_shift`, and f is the squared norm, negated if a larger norm is better.
    """

    maximize: bool = False
    norm_gain: float = 0.0
    norm_shift: float = 0.0

    @property
    def sign(self) -> float:
        return -1.0 if self.maximize else 1.0

    def value(self, f: float) -> float:
        """The user's objective where the model's is f."""
        if not self.norm_gain or f == math.inf or math.isnan(f):
            return self.sign * f + 0.0
        squared = f if self.sign * self.norm_gain > 0 else -f
        return self.norm_gain * math.sqrt(max(squared, 0.0)) + self.norm_shift

    def bound(self, f: float) -> float:
        """The user's bound where f bounds the model's minimum from below, rounded to the safe side."""
        value = self.value(f)
        if self.norm_gain and math.isfinite(value):
            value -= self.sign * 8 * UNIT_ROUNDOFF * (abs(value) + abs(self.norm_shift))
        return value


class Wording:
    """The constraints as written, where they are the model's own rows and domains.

    A front end that rewrites constraints overrides this, with plain arrays only, so that models pickle.
    """

    def complete(self, x: Vector) -> Vector:
        """x with the extra variables of a rewriting recomputed from the user's own."""
        return x

    def defined(self, x: Vector) -> Vector:
        """The point that is judged in place of x: lifted variables count at their true values."""
        return x

    def counted(self, violations: Vector, distances: Vector) -> tuple[Vector, Vector]:
        """The misses of rows and of domains, with zeros for those that only serve a lifting."""
        return violations, distances

    def leeway(self, rows: Quadratics, x: Vector, magnitudes: Callable[[Vector], Vector]) -> Vector | float:
        """How far each row may be missed on account of its rewriting, or of its lifted variables."""
        return 0.0

    def onto_sets(self, x: Vector) -> Vector:
        """x with each variable that the user put in a set projected onto it."""
        return x

    def beyond(self, violations: Vector, tolerances: Vector) -> Mask:
        return ~(violations <= tolerances)

    def row_residuals(self, x: Vector, violations: Vector) -> Vector:
        """For each row, the residual of the written constraint that it comes from."""
        return violations

    def domain_residuals(self, x: Vector, distances: Vector) -> Vector:
        """For each variable, the largest residual of the attributes and sets written for it."""
        return distances


@dataclass(frozen=True, eq=False, repr=False)
class LazyNames(Sequence[str]):
    """Names made on demand, since a large model is seldom asked for more than a few."""

    length: int
    name_of: Callable[[int], str]

    def __len__(self) -> int:
        return self.length

    def __eq__(self, other: object) -> bool:
        return isinstance(other, (list, LazyNames)) and list(self) == list(other)

    def __repr__(self) -> str:
        return repr(list(self))

    def __getitem__(self, index: Any) -> Any:
        chosen = range(self.length)[index]
        return [self.name_of(i) for i in chosen] if isinstance(chosen, range) else self.name_of(chosen)
