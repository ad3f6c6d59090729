"""The steps in turn, for as long as they pay."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qcqp.model.model import Model
from qcqp.model.presolve.defined_variables import eliminate_defined_variables
from qcqp.model.presolve.dominated_variables import fix_dominated_variables
from qcqp.model.presolve.doubletons import merge_doubletons
from qcqp.model.presolve.epigraphs import eliminate_epigraphs
from qcqp.model.presolve.escapes import drop_escapable_rows
from qcqp.model.presolve.fixed_variables import remove_fixed_variables
from qcqp.model.presolve.forcing_rows import fix_forced_variables
from qcqp.model.presolve.parallel_rows import merge_parallel_rows
from qcqp.model.presolve.reduction import Inverse, Reduction
from qcqp.model.presolve.redundant_rows import drop_redundant_rows
from qcqp.model.presolve.singleton_rows import absorb_singleton_rows
from qcqp.model.presolve.tightening import tighten_domains
from qcqp.runtime.arrays import Indices, Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK

# Each step with its most seconds per nonzero. Propagation is the dearest, so it sees the smallest model.
STEPS: list[tuple[Callable[[Model], Reduction | None], float]] = [
    (absorb_singleton_rows, 3e-7),
    (remove_fixed_variables, 3e-7),
    (fix_forced_variables, 3e-7),
    (drop_redundant_rows, 2e-7),
    (merge_parallel_rows, 3e-7),
    (fix_dominated_variables, 4e-7),
    (drop_escapable_rows, 3e-7),
    (eliminate_epigraphs, 5e-7),
    (merge_doubletons, 5e-7),
    (eliminate_defined_variables, 5e-7),
    (tighten_domains, 3e-6),
]
# What a step costs on the smallest model.
STEP_SECONDS = 2e-4
# A chain of equalities loses about a third of its links in each round.
MAX_ROUNDS = 30
# After the first rounds, one that removes less than this share of the variables and rows is the last.
SURE_ROUNDS, WORTHWHILE = 3, 0.01


@dataclass(frozen=True, eq=False)
class Presolved:
    """`model` has the optimum of `original`, in the same units. It may have no variables."""

    original: Model
    model: Model
    kept: Indices  # the original's number for each of the model's variables
    inverses: tuple[Inverse, ...] = ()

    def expand(self, x: Vector) -> Vector:
        """The original's point for x. It has the same objective, and is feasible if x is."""
        if self.model is self.original:
            return x.copy()
        with np.errstate(all="ignore"):
            x = self.model.snapped(x).copy()  # a row that became a bound may magnify a small miss
            for inverse in reversed(self.inverses):
                x = inverse.expand(x)
        return x

    def restrict(self, x: Vector) -> Vector:
        """The model's point for x. If x is feasible then so is this, and it is no worse."""
        return x[self.kept]


def presolve(model: Model, budget: Budget) -> Presolved:
    """Reduce the model while time remains. One that turns out infeasible is left as it is."""
    untouched = result = Presolved(model, model, np.arange(model.n))
    seen: list[Model | None] = [None] * len(STEPS)
    for done in range(1, MAX_ROUNDS + 1):
        before = result.model
        for k, (step, rate) in enumerate(STEPS):
            current = result.model
            seconds = STEP_SECONDS + rate * (current.rows.nonzeros + current.objective.nonzeros + current.n)
            if seen[k] is current or seconds >= budget.remaining:
                continue
            seen[k] = current
            with np.errstate(all="ignore"):
                reduction = step(current)
            CLOCK.charge(seconds / 2)
            if reduction is not None:
                result = _extended(result, reduction)
            # The original may still be feasible within its tolerances, which the reduced rows have lost.
            if _has_false_row(result.model) or (step is tighten_domains and current.box.infeasible):
                return untouched
        after = result.model
        paid = after.n + after.m < (1 - WORTHWHILE) * (before.n + before.m)
        if after is before or (done >= SURE_ROUNDS and not paid):
            break
    return result


def _extended(result: Presolved, reduction: Reduction) -> Presolved:
    model, inverse = reduction
    if inverse is None:
        return Presolved(result.original, model, result.kept, result.inverses)
    return Presolved(result.original, model, result.kept[inverse.kept], (*result.inverses, inverse))


def _has_false_row(model: Model) -> bool:
    """Whether a row with no variables is violated."""
    rows = model.rows
    return bool((rows.is_constant & ((rows.constant < model.lo) | (rows.constant > model.hi))).any())
