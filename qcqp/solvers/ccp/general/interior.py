"""The atoms' domains: whether a point is inside, and moving it there (Lipp and Boyd's damping)."""

from collections.abc import Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import PSD, Inequality

from qcqp.frontend.convex.conic import ConicForm
from qcqp.frontend.convex.stand_ins import StandIns
from qcqp.frontend.slopes import Tangents, domain_constraints
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.solvers.ccp.general.reading import Reading
from qcqp.solvers.ccp.general.units import in_units
from qcqp.subproblems.conic.program import ConicProgram, joined
from qcqp.subproblems.conic.solver import ConicProgramSolver

# Arguments are near 1. A guess that is this far inside every domain serves as the centre.
ROOMY = 0.05
# The pulls of the origin on the centre. The first keeps it near; the others let it reach a far domain.
PULLS = (1e-3, 1e-9, 0.0)
# The conic solver's tolerance. It cannot find the middle of a thinner domain.
THIN = 1e-8


class Interior:
    """Points are in units, and `centre` is well inside all domains if any point is."""

    def __init__(self, reading: Reading, expressions: Sequence[Any]) -> None:
        self._unit = reading.unit
        self.lower, self.upper = reading.lower / reading.unit, reading.upper / reading.unit
        self.constraints = domain_constraints(expressions)
        self._matrices = [row.args[0] for row in self.constraints if isinstance(row, PSD)]
        self._matrices = [matrix for matrix in self._matrices if matrix.ndim == 2]
        excesses = [row.expr for row in self.constraints if isinstance(row, Inequality)]
        watched = [*map(_real_symmetric, self._matrices), *excesses]
        self._orders = [matrix.shape[0] for matrix in watched[: len(self._matrices)]]
        self._margins = Tangents(reading.stand_ins, watched) if watched else None
        guesses = map(self.clipped, _guesses(reading))
        centre = next((guess for guess in guesses if self.margin(guess) >= ROOMY), None)
        self.centre = self._deepest(reading) if centre is None else centre
        self.depth = min(self.margin(self.centre), 1.0)

    def clipped(self, y: Vector) -> Vector:
        return np.clip(y, self.lower, self.upper)

    def margin(self, y: Vector) -> float:
        """How far the nearest argument is from the edge of its domain. Negative or NaN outside."""
        if self._margins is None:
            return np.inf
        values, least = self._margins.values(y * self._unit), np.inf
        if np.isnan(values).any():
            return np.nan
        for order in self._orders:
            matrix, values = values[: order**2].reshape(order, order), values[order**2 :]
            least = min(least, np.linalg.eigvalsh(matrix + matrix.T)[0] / 2)
        return min(least, -values.max(initial=-np.inf))

    def inwards(self, y: Vector, shares: Sequence[float]) -> Iterator[Vector]:
        """y, and then y moved by each of these shares of its way to the centre."""
        yield y
        for share in shares:
            yield (1 - share) * y + share * self.centre

    def _deepest(self, reading: Reading) -> Vector:
        n, depth = len(self._unit), cp.Variable(bounds=[None, 1.0])
        rows = [matrix >> depth * np.eye(matrix.shape[0]) for matrix in self._matrices]
        rows += [row.expr + depth <= 0 if isinstance(row, Inequality) else row for row in self.constraints]
        stand_ins = StandIns([], reading.variables)
        program = in_units(ConicForm(stand_ins, -depth, rows + stand_ins.constraints).program(), self._unit)
        box, centre = ConicProgram.of_box(self.lower, self.upper), self.clipped(np.zeros(n))
        for pull in PULLS:
            pulled = joined([program, box._replace(P=pull / n * sp.eye_array(n, format="csr"))], n)
            if (y := ConicProgramSolver().solve(pulled, Budget()).x) is not None:
                centre = self.clipped(y[:n])
            if self.margin(centre) > 0:
                break
        if y is not None and (margin := self.margin(centre)) < THIN:
            slopes = abs(program.A).max(axis=0).toarray().ravel()
            if (y := _magnified(pulled, y, max(-margin, THIN), slopes)) is not None:
                return max(centre, self.clipped(y[:n]), key=self.margin)
        return centre


def _magnified(program: ConicProgram, y: Vector, miss: float, slopes: Vector) -> Vector | None:
    """Solves again near y, in units of its miss: the domains may share less than the solver's tolerance."""
    unit = miss / np.where(slopes > 0, slopes, 1.0)
    near = in_units(program._replace(q=program.q / miss, b=program.b - program.A @ y), unit)
    pull = PULLS[0] / near.n * sp.eye_array(near.n, format="csr")
    step = ConicProgramSolver().solve(near._replace(P=pull), Budget()).x
    return None if step is None else y + unit * step


def _guesses(reading: Reading) -> Iterator[Vector]:
    """Points that lie inside the usual domains, and spare a solve."""
    yield from (np.full(len(reading.unit), value) for value in (1.0, 0.5, 0.0, -0.5))
    y = np.ones(len(reading.unit))
    for block in reading.columns.blocks.values():
        if block.variable.ndim == 2 and len(set(block.variable.shape)) == 1:
            block.store(np.eye(block.variable.shape[0]), y)
    yield y


def _real_symmetric(matrix: Any) -> Any:
    if not matrix.is_complex():
        return matrix
    return cp.bmat([[cp.real(matrix), -cp.imag(matrix)], [cp.imag(matrix), cp.real(matrix)]])
