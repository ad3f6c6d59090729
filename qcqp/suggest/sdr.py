"""Suggest from the semidefinite relaxation."""

from dataclasses import dataclass, replace

from qcqp.bounds.relaxation import Relaxation
from qcqp.bounds.sdr import best_semidefinite_relaxation
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.runtime.options import Tighten, require_number, require_tighten
from qcqp.subproblems.external import require_solver, usable_solver


@dataclass(frozen=True)
class Sdr:
    """The semidefinite relaxation (Park and Boyd, section 3.3), and Gaussian draws from its solution.

    tighten: "auto" multiplies each variable's bounds together and eliminates affine equalities;
        "full" also adds cuts in rounds; False is the paper's plain relaxation.
    tol: the accuracy of the bound, relative to the bound itself.
    solver: a CVXPY solver to use instead of our own. Its multipliers are certified in the same way.
    eps: a multiple of the identity to add to the covariance of the draws.
    """

    tighten: Tighten = "auto"
    tol: float = 1e-6
    solver: str | None = None
    eps: float = 0.0

    def __post_init__(self) -> None:
        require_tighten(self.tighten)
        require_number("tol", self.tol, above=0)
        require_number("eps", self.eps)
        require_solver(self.solver)

    def relax(self, model: Model, budget: Budget) -> Relaxation:
        relaxation = best_semidefinite_relaxation(
            model, self.tighten, self.tol, usable_solver(self.solver), budget
        )
        return replace(relaxation, noise=self.eps)
