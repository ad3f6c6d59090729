"""Which constraints get slacks, and the scale of each: what a subproblem is compiled from."""

from typing import Any

import cvxpy as cp
import numpy as np

from qcqp.frontend.convex.tape import Tape
from qcqp.frontend.expressions.polynomials import Polynomial
from qcqp.frontend.labels import constraint_name
from qcqp.runtime.arrays import Vector, sum_by
from qcqp.runtime.budget import Budget
from qcqp.solvers.ccp.general.blocks import Block
from qcqp.solvers.ccp.general.cones import cone_blocks, opposed
from qcqp.solvers.ccp.general.reading import Reading
from qcqp.solvers.ccp.protocol import require_time

# A cone's scale is its change between this many random points.
PROBES = 3


class Formulation:
    """The objective and the `blocks` are divided by their scales, which makes their slopes near 1.

    The first block holds the soft sides `sign * rows[side] <= 0`. `convex` constraints have no slack.
    """

    def __init__(self, reading: Reading, soft_convex: bool, budget: Budget) -> None:
        columns, rows, f = reading.columns, reading.rows, reading.objective
        self._reading = reading
        self.objective_scale, self.row_scale = float(self._scales(f)[0]), self._scales(rows)
        self.objective = columns.parts(f.only(f.key > 0).scaled(np.full(1, 1 / self.objective_scale)))

        scaled, equal = rows.scaled(1 / self.row_scale), reading.is_equality
        is_curved, is_concave = (
            rows.count(rows.key > columns.n) > 0,
            rows.count(columns.is_concave_item(rows)) > 0,
        )
        is_soft = is_concave | (equal & is_curved) | soft_convex
        above, below = np.flatnonzero(is_soft), np.flatnonzero(is_soft & equal)
        self.side, self.sign = np.append(above, below), np.repeat([1.0, -1.0], [len(above), len(below)])
        self.convex: list[cp.Constraint] = []
        if len(hard := np.flatnonzero(~is_soft & ~equal)):
            self.convex.append(columns.expression(scaled.take(hard)) <= 0)
        if len(hard := np.flatnonzero(~is_soft & equal)):
            self.convex.append(columns.expression(scaled.take(hard)) == 0)

        self.blocks: list[Block] = []
        if len(self.side):
            sides = scaled.take(self.side).scaled(self.sign)
            self.blocks.append(Block("orthant", *columns.parts(sides), reading.owner[self.side]))
        self.cone_blocks: list[Block] = []
        self._changes: list[tuple[Any, int]] = []  # of each curved cone, and how many penalties it has
        scales = [self.row_scale[self.side]]
        for index, row in reading.cones:
            if row.is_dcp() and not (soft_convex and isinstance(row, (cp.SOC, cp.constraints.PSD))):
                self.convex.append(row)
            else:
                require_time(budget)
                place = constraint_name(index, row.label)
                for block in cone_blocks(row, index, place, reading.variables, reading.unit):
                    scales += self._add_cone(block, soft_convex)
        self.blocks += self.cone_blocks
        is_thin = np.array(opposed([change for change, _ in self._changes]), bool)
        self.is_equality = np.append(equal[self.side], is_thin.repeat([count for _, count in self._changes]))
        self.penalty_scale = np.concatenate(scales)
        owners = [np.broadcast_to(block.owner, block.penalties) for block in self.blocks]
        self.penalty_owner = np.concatenate([np.zeros(0, np.int64), *owners])
        self.linearised = [self.objective[1], *(block.linearised for block in self.blocks)]
        self.is_convex = all(part.is_constant() for part in self.linearised)

    def _scales(self, p: Polynomial) -> Vector:
        sizes = self._reading.columns.item_sizes(p) * (p.key > 0)
        scales = np.sqrt(sum_by(p.entry, sizes**2, p.size))
        return np.where(scales > 0, scales, 1.0)

    def _add_cone(self, block: Block, soft_convex: bool) -> list[Vector]:
        """Returns the scale of each of its penalties, if it gets any."""
        reading = self._reading
        tape = Tape(reading.stand_ins, [block.kept, block.linearised])
        points = np.random.default_rng(0).uniform(0.1, 1.0, (PROBES, len(reading.unit))) * reading.unit
        changes = np.nan_to_num(np.diff([tape(point) for point in points], axis=0), posinf=0.0, neginf=0.0)
        scale = float(np.abs(changes).max(initial=0.0)) or 1.0
        is_hard, net = block.linearised.is_constant() and not soft_convex, changes[:, 0] - changes[:, 1]
        self._changes.append((net / (np.abs(net).max() or 1.0), 0 if is_hard else block.penalties))
        parts = block.kept, block.linearised, block.kept if block.epigraph is None else block.epigraph
        kept, linearised, epigraph = (part / scale for part in parts)
        if is_hard:
            self.convex += [block.contains(linearised - epigraph), *block.epigraph_constraints]
            return []
        self.cone_blocks.append(block._replace(kept=kept, linearised=linearised, epigraph=epigraph))
        return [np.full(block.penalties, scale)]
