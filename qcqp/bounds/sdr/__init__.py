"""The semidefinite relaxation (Park and Boyd, section 3.3).

`choice` picks among `interior_point`, `first_order` and `low_rank`. The first two lift the model to an SDP,
each in the form that its solver wants, and share the `reading` of the solution. `full/` adds rounds of cuts.
"""

from qcqp.bounds.relaxation import Relaxation
from qcqp.bounds.sdr.choice import relaxation_without_cuts
from qcqp.bounds.sdr.full.relaxation import fully_tightened_relaxation
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.runtime.options import Tighten


def best_semidefinite_relaxation(
    model: Model, tighten: Tighten, tol: float, solver: str | None, budget: Budget
) -> Relaxation:
    """`solver` is a usable CVXPY solver, or None for our own."""
    if tighten == "full":
        return fully_tightened_relaxation(model, tol, solver, budget)
    return relaxation_without_cuts(model, bool(tighten), tol, solver, budget)
