"""An unconstrained problem in two-valued variables, as spins with integer couplings."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qcqp.kernels.flips import Couplings, Spins
from qcqp.model.model import Model
from qcqp.runtime.arrays import Indices, Vector, owners, sum_by

# Squares are multiplied out. A sweep's time, and the set-up's, grow with the couplings that this adds.
MAX_ADDED_COUPLINGS = 4_000_000


def is_spin_problem(model: Model) -> bool:
    """Whether there are no rows, each variable has one value or two, and the couplings are few enough."""
    domains = model.domains
    if len(model.working_rows) or not domains.is_two_valued.any():
        return False
    widths = np.diff(model.objective.factors.indptr).astype(float)
    return bool(
        (domains.is_two_valued | (domains.lower == domains.upper)).all()
        and min(widths @ widths, model.n**2) <= MAX_ADDED_COUPLINGS + 2 * model.objective.nonzeros
    )


@dataclass(frozen=True, eq=False)
class SpinModel:
    """Spin i is up when `variables[i]` is at its upper value. Points are those of `model.working`.

    The energy is the objective, shifted, scaled, and rounded to about 1e-9 of the largest field.
    """

    couplings: Couplings
    variables: Indices
    lower: Vector
    upper: Vector

    @staticmethod
    def of(model: Model) -> "SpinModel":
        working = model.working
        lower, upper = working.domains.lower, working.domains.upper
        P, q, _ = working.objective.form(np.ones(1))
        # Sweeps run faster if the loop's length is predictable, and a spin seldom waits for the one before.
        free = np.random.default_rng(0).permutation(np.flatnonzero(lower < upper))
        free = free[np.argsort(-np.diff(P.indptr)[free], kind="stable")]
        width = (upper - lower)[free]
        bias = width * (q + P @ (lower + upper))[free]
        return SpinModel(_couplings(P[free][:, free], width, bias), free, lower, upper)

    @property
    def n(self) -> int:
        return len(self.variables)

    def spins(self, y: Vector) -> Spins:
        return (2 * y >= self.lower + self.upper)[self.variables].astype(np.int8)

    def point(self, up: Spins) -> Vector:
        y, raised = self.lower.copy(), self.variables[up == 1]
        y[raised] = self.upper[raised]
        return y

    def flip_costs(self, up: Spins) -> Vector:
        ptr, neighbour, weight, rest = self.couplings
        return (rest + sum_by(owners(ptr), weight * up[neighbour], self.n)) * (1 - 2 * up)

    def field_deviations(self) -> Vector:
        """The standard deviation of each field, among random spins."""
        return 0.5 * np.sqrt(sum_by(owners(self.couplings.ptr), self.couplings.weight**2.0, self.n))


def _couplings(P: sp.csr_array, width: Vector, bias: Vector) -> Couplings:
    """`bias` is each field with the other variables midway between their values."""
    n, row = len(width), owners(P.indptr)
    half = np.where(row == P.indices, 0.0, width[row] * width[P.indices] * P.data)
    reach = sum_by(row, np.abs(half), n)
    largest = reach.max() or np.abs(bias).max() or 1.0
    unit = 2.0 ** (np.frexp(largest)[1] - 29)
    # A bias beyond every coupling settles its spin, however large it is. So does any bias of a lone spin.
    bias = np.where(reach > 0, np.clip(bias, -2 * largest, 2 * largest) / unit, np.sign(bias) * 2.0**29)
    half = np.rint(half / unit)
    kept = half != 0
    return Couplings(
        np.searchsorted(row[kept], np.arange(n + 1)).astype(np.int64),
        P.indices[kept].astype(np.uint32),
        (2 * half[kept]).astype(np.int32),
        (np.rint(bias) - sum_by(row, half, n)).astype(np.int32),
    )
