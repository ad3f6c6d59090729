"""A relaxation within its time limit, even where setting it up or one step of a solver takes far longer."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qcqp.bounds.notes import INFEASIBLE
from qcqp.bounds.relaxation import Relaxation, Status
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.runtime.waiting import Overdue, hand_in, in_time

OVERDUE = "Time ran out in a step that cannot be cut short. Give a longer time_limit."


def keep_proved(model: Model, value: Callable[[], float]) -> None:
    """`value()` is a certified bound for `model` at every moment. It stands in if the rest is overdue."""
    hand_in((model, value))


def relax_in_time(method: Any, model: Model, budget: Budget) -> Relaxation:
    try:
        return in_time(lambda: method.relax(model, budget), budget)
    except Overdue as overdue:
        value = max([-math.inf, *(proved() for owner, proved in overdue.handed_in if owner is model)])
    mean, spread = model.domains.project(np.zeros(model.n)), np.zeros((model.n, 0))
    status: Status = "infeasible" if value == math.inf else "stopped"
    note = INFEASIBLE if value == math.inf else OVERDUE
    return Relaxation(
        value, value > -math.inf, status, note, np.zeros(model.m), mean, spread, None, noise=1.0
    )
