"""One run of a built-in improve method, within the time limit of the call."""

from functools import partial
from typing import Any

from numpy.random import Generator

from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.waiting import Overdue, in_time

# With fewer variables and nonzeros than this no step is long, and a thread would be a large part of the cost.
SMALL = 1000


def improve_in_time(
    method: Any, model: Model, start: Vector, rng: Generator, share: Budget, whole: Budget
) -> Vector:
    """The method's point, or `start` if a step that cannot be cut short outlasts the `whole` budget."""
    work = partial(method.improve, model, start.copy(), rng, share)
    try:
        return in_time(work, whole, is_quick=model.n + model.nonzeros < SMALL)
    except Overdue:
        return start
