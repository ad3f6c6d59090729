"""The convex subproblem. CVXPY compiles it once, with a variable where each tangent goes."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from qcqp.frontend.convex.conic import ConicForm
from qcqp.frontend.convex.stand_ins import StandIns
from qcqp.frontend.slopes import Tangents, domain_constraints
from qcqp.runtime.arrays import Indices, Sparse, Vector, gather, owners, pointers, sum_by
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError
from qcqp.solvers.ccp.general.blocks import Block
from qcqp.solvers.ccp.general.formulation import Formulation
from qcqp.solvers.ccp.general.reading import Reading
from qcqp.solvers.ccp.general.units import in_units
from qcqp.subproblems.backends.terms import Cones
from qcqp.subproblems.conic.program import ConicProgram, joined
from qcqp.subproblems.fill import WORK_PER_SECOND, program_factorises_within

# The factor may cost as much as a full one of this order: about a gigabyte, and minutes in each iteration.
MOST_FILLED = 10_000


class Subproblem:
    """Its variables are the point in units, the slacks (none if `is_hard`), and CVXPY's own.

    The tangents are those of `formulation.linearised`, the objective's first.
    """

    def __init__(self, reading: Reading, formulation: Formulation, is_hard: bool) -> None:
        self.n, self._unit, self._sides = len(reading.unit), reading.unit, len(formulation.side)
        self._tangents = Tangents(reading.stand_ins, formulation.linearised)
        self.pattern = self._tangents.pattern
        self._slope_row = owners(self.pattern.indptr)
        blocks = formulation.blocks
        tangents = [cp.Variable(block.kept.shape) for block in blocks]
        slacks = [] if is_hard else [_slack(block) for block in blocks]
        stand_ins = StandIns([], [*reading.variables, *tangents, *slacks])
        domains = domain_constraints([*formulation.linearised, *reading.idle_atoms])
        rows = [*formulation.convex, *stand_ins.constraints, *domains]
        for k, (block, tangent) in enumerate(zip(blocks, tangents)):
            room = tangent if is_hard else tangent + slacks[k]
            rows.append(block.contains(room - (block.kept if block.epigraph is None else block.epigraph)))
            rows += [*block.epigraph_constraints, *([] if is_hard else [block.contains(slacks[k])])]
        program = in_units(ConicForm(stand_ins, cp.sum(formulation.objective[0]), rows).program(), self._unit)
        box = ConicProgram.of_box(reading.lower / self._unit, reading.upper / self._unit)
        program = joined([program, box], self.n)

        places = slice(self.n, self.n + self.pattern.shape[0] - 1)
        others = np.delete(np.arange(program.n), places)
        self._placing = program.A[:, places]
        P = program.P[others][:, others]
        self._base = program._replace(P=P, q=program.q[others], A=program.A[:, others])
        self._prices = None if is_hard or not blocks else sp.block_diag(list(map(_prices, blocks)), "csr")
        self._merge_patterns()
        self._side_of_row = self._sides_of_rows()

    def require_sparse_factor(self) -> None:
        """A solver that finds no memory for its factor ends the process."""
        A = sp.csr_array((np.ones(len(self._fixed)), self._indices, self._indptr), self._base.A.shape)
        if not program_factorises_within(self._base.P, A, MOST_FILLED**3 / 3 / WORK_PER_SECOND, Budget()):
            raise QCQPError(
                f"The convex subproblem in {self.n:,} variables would cost more to factorise than a full "
                f"matrix of order {MOST_FILLED:,}. Write the problem with quadratics only, or use "
                "lift=True: that path needs no factor. A solver that you name with solver= is not held back."
            )

    def tangents(self, y: Vector, rng: np.random.Generator) -> tuple[Vector, Vector]:
        """The offsets, and the slopes in `pattern`. Raises `OutsideDomain`."""
        values, slopes = self._tangents.at(y * self._unit, rng)
        slopes = slopes * self._unit[self.pattern.indices]
        return values - self._rises(slopes, y), slopes

    def shortfalls(self, tangents: tuple[Vector, Vector], y: Vector) -> Vector:
        """How far the blocks' linearised parts lie above these tangents at y, flat."""
        return (self._tangents.values(y * self._unit) - tangents[0] - self._rises(tangents[1], y))[1:]

    def program(
        self, tangents: tuple[Vector, Vector], tau: Vector, objective_weight: float = 1.0
    ) -> ConicProgram:
        (offsets, slopes), base = tangents, self._base
        data = self._fixed + sum_by(self._target, self._gain * slopes[self._slope], len(self._fixed))
        A = sp.csr_array((data, self._indices, self._indptr), base.A.shape)
        q, own = objective_weight * base.q, slice(self.pattern.indptr[1])
        q[self.pattern.indices[own]] -= objective_weight * slopes[own]
        if self._prices is not None:
            q[self.n : self.n + self._prices.shape[0]] += self._prices @ tau
        P = base.P if objective_weight == 1 else objective_weight * base.P
        r = objective_weight * float(base.r - offsets[0])
        return ConicProgram(P, q, r, A, base.b - self._placing @ offsets[1:], base.cones)

    def with_sides(self, program: ConicProgram, sides: Indices) -> ConicProgram:
        """The program without the other soft sides and their slacks."""
        is_held = np.zeros(self._sides + 1, bool)
        is_held[sides] = is_held[-1] = True
        program = program.with_linear_rows(np.flatnonzero(is_held[self._side_of_row]))
        if self._prices is None:
            return program
        kept = np.delete(np.arange(program.n), self.n + np.flatnonzero(~is_held))
        return program._replace(P=program.P[kept][:, kept], q=program.q[kept], A=program.A[:, kept])

    def with_slacks_below(self, program: ConicProgram, limits: Vector) -> ConicProgram:
        """For a program with all its sides: one limit for each penalty."""
        assert self._prices is not None
        rows = sp.hstack([sp.csr_array((len(limits), self.n)), self._prices.T], format="csr")
        return joined([program, ConicProgram.of_rows(rows, limits, Cones(nonneg=len(limits)))], rows.shape[1])

    def _rises(self, slopes: Vector, y: Vector) -> Vector:
        return sum_by(self._slope_row, slopes * y[self.pattern.indices], self.pattern.shape[0])

    def _merge_patterns(self) -> None:
        """Where each slope lands in the matrix. SciPy's product would drop zeros from the pattern."""
        placing, A, (height, width) = self._placing.tocoo(), self._base.A.tocoo(), self._base.A.shape
        ptr, self._slope = gather(self.pattern.indptr, placing.col.astype(np.int64) + 1)
        item = owners(ptr)
        rows = np.append(A.row, placing.row[item]).astype(np.int64)
        keys, place = np.unique(
            rows * width + np.append(A.col, self.pattern.indices[self._slope]), return_inverse=True
        )
        self._fixed, self._target = sum_by(place[: A.nnz], A.data, len(keys)), place[A.nnz :]
        self._gain, self._indices, self._indptr = (
            placing.data[item],
            keys % width,
            pointers(keys // width, height),
        )

    def _sides_of_rows(self) -> Indices:
        """For each linear row, the soft side that it belongs to, or -1."""
        side = np.full(self._base.cones.linear, -1)
        parts = [self._placing] if self._prices is None else [self._placing, self._base.A[:, self.n :]]
        for part in parts:
            items = part[: len(side), : self._sides].tocoo()
            side[items.row] = items.col
        return side


def _slack(block: Block) -> cp.Variable:
    return cp.Variable(block.kept.shape, symmetric=block.cone == "semidefinite")


def _prices(block: Block) -> Sparse:
    """The cost of the slack's scalars for each of the block's penalties."""
    height = block.kept.shape[0]
    if block.cone == "orthant":
        return sp.eye_array(height, format="csr")
    if block.cone == "second_order":
        return sp.kron(sp.eye_array(block.penalties), sp.eye_array(height, 1), format="csr")
    return sp.csr_array(np.equal(*np.triu_indices(height))[:, None].astype(float))
