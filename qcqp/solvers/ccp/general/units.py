"""The scales at a point, and a conic program in the variables' units."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from qcqp.frontend.convex.stand_ins import StandIns, nodes_under
from qcqp.frontend.convex.tape import Tape
from qcqp.frontend.dc.scaling import ORDINARY, kind_of
from qcqp.model.tolerances import SAME_UNIT
from qcqp.runtime.arrays import Matrix, Vector, max_by, owners
from qcqp.subproblems.conic.program import ConicProgram

# Scales are squared on the way, so they stay within 2 to this power of 1.
MAX_EXPONENT = 480


class Scales:
    """The sizes of the variables and of the `exp` atoms, at points in the user's units."""

    def __init__(self, stand_ins: StandIns, roots: list[Any], starts: list[int]) -> None:
        self._stand_ins, self._starts = stand_ins, starts
        self._atoms = [
            node for node in nodes_under(roots) if kind_of(node) == "exp" and not node.is_constant()
        ]

    def at(self, x: Vector, usual: Vector) -> tuple[Vector, dict[Any, Vector]]:
        """The units and the `levels` of `DcTerms`. A variable at zero keeps its usual unit."""
        sizes = usual * np.repeat(self._sizes(x / usual), np.diff(self._starts))
        unit = np.exp2(np.round(np.log2(_within_range(np.where(sizes > 0, sizes, usual)))))
        unit[(unit <= ORDINARY) & (unit >= 1 / ORDINARY)] = 1.0
        values = Tape(self._stand_ins, self._atoms)(x) if self._atoms else []
        return unit, {id(node): _within_range(np.ravel(v, "F")) for node, v in zip(self._atoms, values)}

    def largest(self, levels: dict[Any, Vector]) -> Vector:
        return np.array([np.max(levels.get(id(node), 1.0)) for node in self._atoms])

    def blur(self, x: Vector, unit: Vector, levels: Vector) -> float:
        """The largest factor between a size at x and its scale."""
        ratios = np.append(self._sizes(x / unit), self.largest(self.at(x, unit)[1]) / levels)
        return float(np.exp(np.abs(np.log(ratios[ratios > 0])).max(initial=0.0)))

    def _sizes(self, x: Vector) -> Vector:
        return np.maximum.reduceat(np.abs(x), self._starts[:-1])


def within_limits(unit: Vector, limits: Matrix, starts: list[int]) -> Vector:
    """The entries of one variable share a unit, unless their limits show that they cannot."""
    most, least = np.abs(limits).max(axis=0), np.abs(np.clip(0.0, *limits))
    known = np.where((most > 0) & np.isfinite(most), most, np.nan)
    largest, smallest = (extreme.reduceat(known, starts[:-1]) for extreme in (np.fmax, np.fmin))
    is_mixed = np.repeat(largest > SAME_UNIT * smallest, np.diff(starts)) & (most > 0)
    return np.where(is_mixed, np.exp2(np.round(np.log2(_within_range(np.clip(unit, least, most))))), unit)


def _within_range(sizes: Vector) -> Vector:
    return np.clip(np.nan_to_num(sizes, nan=1.0), 2.0**-MAX_EXPONENT, 2.0**MAX_EXPONENT)


def in_units(program: ConicProgram, unit: Vector) -> ConicProgram:
    """The first variables are divided by `unit`, and each cone by its largest coefficient."""
    if (unit == 1).all():
        return program
    gain = sp.diags_array(np.append(unit, np.ones(program.n - len(unit))))
    A, cones = sp.csr_array(program.A @ gain), program.cones
    heights = [1] * cones.linear + [*cones.second_order, *(k * (k + 1) // 2 for k in cones.semidefinite)]
    heights += [3] * (cones.exponential + len(cones.power)) + [len(w) + 1 for w in cones.general_power]
    cone, row = np.repeat(np.arange(len(heights)), heights), owners(A.indptr)
    largest = max_by(cone[row], np.abs(A.data), len(heights))
    sizes = np.where(largest > 0, largest, 1.0)[cone]
    A.data /= sizes[row]
    return program._replace(
        P=sp.csr_array(gain @ program.P @ gain), q=gain @ program.q, A=A, b=program.b / sizes
    )
