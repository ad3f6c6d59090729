"""The paper's improve methods as searches: each start is improved, and offered to the pool."""

from typing import Any, ClassVar

from numpy.random import Generator

from qcqp.improve.admm import Admm
from qcqp.improve.ccp import Ccp
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.solvers.searches.pool import Pool

# The share of starts that are fresh, and of a member's variables that the others draw again.
FRESH, REDRAWN = 0.5, 0.3
# Past this many variables a convex subproblem takes longer than a turn.
LARGEST_CCP = 200


class _Restarts:
    name: ClassVar[str]
    method: ClassVar[Any]

    def __init__(self, model: Model) -> None:
        self._model = model

    def run(self, pool: Pool, rng: Generator, budget: Budget) -> None:
        unit = self._model.scaling.variable
        while not budget.expired:
            start = pool.fresh(rng) if rng.random() < FRESH else pool.perturbed(rng, REDRAWN)
            pool.offer(self.method.improve(self._model, start * unit, rng, budget) / unit)


class AdmmRestarts(_Restarts):
    name, method = "admm", Admm()

    @staticmethod
    def affinity(model: Model) -> float:
        """Its projections are cheapest on rows of a few squares."""
        return 0.2 * (model.domains.is_interval.all() and len(model.working.rows.offsets) > 0)


class CcpRestarts(_Restarts):
    name, method = "ccp", Ccp()

    @staticmethod
    def affinity(model: Model) -> float:
        """It crosses barriers between inequalities that stop the other local methods."""
        working = model.working
        curved_inequality = ~working.rows.is_affine & (working.lo < working.hi)
        return 0.05 * (model.n <= LARGEST_CCP and model.domains.is_interval.all() and curved_inequality.any())
