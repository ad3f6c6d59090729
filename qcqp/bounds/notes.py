"""What to tell the user of a relaxation that has no finite value."""

import numpy as np

from qcqp.bounds.lifted.tightening import Tightened
from qcqp.model.model import Model
from qcqp.runtime.arrays import Indices

# Variables that a note names.
NAMED = 5

INFEASIBLE = "The relaxation is infeasible, so the problem has no feasible point."
LOOKS_INFEASIBLE = "The relaxation looks infeasible, but no proof of that was found."


def unbounded_note(problem: Tightened) -> str:
    parts = ["The relaxation is unbounded.", missing_bounds(problem.scaled)]
    if not problem.is_tight:
        parts.append('With tighten="auto", bounds limit the lifted matrix too.')
    elif not parts[1]:
        parts.append("Every variable has bounds, but some are too wide for the solver. Tighten them.")
    return " ".join(filter(None, parts))


def missing_bounds(model: Model) -> str:
    """A sentence that names the variables without two bounds. Empty if there are none."""
    used = np.zeros(model.n, bool)
    used[model.functions.support.indices] = True
    lacking = np.flatnonzero(used & np.isinf(model.box.upper - model.box.lower))
    if not len(lacking):
        return ""
    return f"Give two finite bounds to {some_names(model, lacking)}."


def some_names(model: Model, variables: Indices) -> str:
    """The first few of these variables, and how many more there are."""
    more = f" and {len(variables) - NAMED:,} more" if len(variables) > NAMED else ""
    return ", ".join(model.name_of(j) for j in variables[:NAMED].tolist()) + more
