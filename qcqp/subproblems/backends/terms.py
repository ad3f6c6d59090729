"""The terms in which problems go to the solvers, and answers come back."""

from typing import Literal, NamedTuple

from qcqp.runtime.arrays import Vector

# HiGHS takes a side of this size for infinite. Clarabel drops it, or cuts it down to this.
SOLVER_INFINITY = 1e20

# A solver that is "stopped" or has "failed" may give its last iterate. A "broken" one gives nothing.
Outcome = Literal["solved", "infeasible", "unbounded", "stopped", "failed", "broken"]


class Answer(NamedTuple):
    """Only a firm outcome may become a status unchecked. The vectors are finite: zero where unknown."""

    outcome: Outcome
    x: Vector  # a ray, if unbounded
    y: Vector  # in `cost @ x + Σ yᵢ (rowᵢ - sideᵢ)`, positive on an upper side; a Farkas ray, if infeasible
    iterations: int
    is_firm: bool = False  # a verdict to the tolerances that were set, and on the sides as they were given


class Cones(NamedTuple):
    """A product of cones, in this order. A semidefinite one is packed as in `packed_cone`."""

    zero: int = 0
    nonneg: int = 0
    second_order: tuple[int, ...] = ()
    semidefinite: tuple[int, ...] = ()  # the orders
    exponential: int = 0
    power: tuple[float, ...] = ()
    general_power: tuple[tuple[float, ...], ...] = ()

    @property
    def linear(self) -> int:
        return self.zero + self.nonneg

    @property
    def is_symmetric(self) -> bool:
        return not (self.exponential or self.power or self.general_power)

    def heights(self) -> list[int]:
        """The number of rows of each kind."""
        packed = sum(order * (order + 1) // 2 for order in self.semidefinite)
        powers = [3 * len(self.power), sum(len(weights) + 1 for weights in self.general_power)]
        return [self.zero, self.nonneg, sum(self.second_order), packed, 3 * self.exponential, *powers]
