"""A point with its verdict, and which of two points is better."""

from dataclasses import dataclass

from qcqp.runtime.arrays import Vector


def merit(feasible: bool, objective: float, miss: float) -> tuple[bool, float, float]:
    """The one order of points, least first: the feasible by their objective, then the rest by their miss."""
    return (False, objective, miss) if feasible else (True, miss, objective)


@dataclass(frozen=True, eq=False)
class Point:
    """A point with its verdict. The objective is the model's own (minimised); the violation the user's."""

    x: Vector
    objective: float
    violation: float
    feasible: bool

    @property
    def merit(self) -> tuple[bool, float, float]:
        return merit(self.feasible, self.objective, self.violation)

    def better_than(self, other: "Point") -> bool:
        return self.merit < other.merit
