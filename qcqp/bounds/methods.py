"""The methods that only give a bound."""

from dataclasses import dataclass
from typing import ClassVar

from qcqp.bounds.outer.relaxation import polyhedral_relaxation
from qcqp.bounds.relaxation import Relaxation
from qcqp.model.model import Model
from qcqp.runtime.budget import Budget
from qcqp.runtime.options import Tighten, require_number, require_tighten


@dataclass(frozen=True)
class _CuttingPlanes:
    tighten: Tighten = "auto"
    tol: float = 1e-6
    _has_cones: ClassVar[bool]

    def __post_init__(self) -> None:
        require_tighten(self.tighten)
        require_number("tol", self.tol, above=0)

    def relax(self, model: Model, budget: Budget) -> Relaxation:
        return polyhedral_relaxation(model, self._has_cones, self.tighten, self.tol, budget)


@dataclass(frozen=True)
class Lp(_CuttingPlanes):
    """The LP relaxation, cut along negative eigenvectors of the lifted matrix (Park and Boyd, section 3.5).

    tighten: "auto" multiplies the bounds of the two variables in each product; "full" also searches for
        violated inequalities; False is the paper's plain relaxation.
    tol: cutting ends when no eigenvalue is below `-tol`, or when many rounds gain less than this share.
    """

    _has_cones = False


@dataclass(frozen=True)
class Socp(_CuttingPlanes):
    """The SOCP relaxation by 2 by 2 minors, cut by cones on pairs of eigenvectors (Park and Boyd, 3.5).

    The options are those of `Lp`.
    """

    _has_cones = True
