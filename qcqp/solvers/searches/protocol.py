"""What the portfolio asks of a search."""

from typing import ClassVar, Protocol

from numpy.random import Generator

from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.solvers.searches.pool import Pool


class Search(Protocol):
    """A heuristic that can go on for ever, in turns. Each worker has its own, which keeps its state.

    `model` is presolved and in the user's units. The pool's points are those of `model.working`.
    A class may set `feasibility_favour`, which multiplies its share while no point is feasible.
    It may define `suffices(model)`: where that is true, no other search is set up.
    """

    name: ClassVar[str]

    def __init__(self, model: Model) -> None: ...

    @staticmethod
    def affinity(model: Model) -> float:
        """Its first share of the time, from the structure: 0 if it cannot help, 1 if it is the method."""
        ...

    def run(self, pool: Pool, rng: Generator, budget: Budget) -> None:
        """Take one turn, and offer the pool each good point at once. Turns start short, and grow."""
        ...
