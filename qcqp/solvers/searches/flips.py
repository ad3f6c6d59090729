"""Annealing for unconstrained problems whose variables take two values."""

from typing import ClassVar

from numpy.random import Generator

from qcqp.improve.engines.flip_annealing import FlipAnnealer, suits
from qcqp.model.feasibility import Point
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.solvers.searches.pool import Pool


class Flips:
    name: ClassVar[str] = "flips"

    def __init__(self, model: Model) -> None:
        self._model = model
        self._annealer: FlipAnnealer | None = None
        self._adopted: Point | None = None

    @staticmethod
    def affinity(model: Model) -> float:
        return float(suits(model))

    @property
    def moves(self) -> int:
        """The flips tried so far."""
        return self._annealer.moves if self._annealer else 0

    def run(self, pool: Pool, rng: Generator, budget: Budget) -> None:
        end = CLOCK.now() + pool.horizon
        if self._annealer is None:
            self._annealer = FlipAnnealer(self._model, pool.pick(rng), rng)
        annealer = self._annealer
        if pool.best is not None and pool.best is not self._adopted:
            self._adopted = pool.best
            annealer.adopt(pool.best.x)
        while not budget.expired:
            if annealer.advance(end - CLOCK.now()):
                pool.offer(annealer.point)
