"""Which way the problem pushes each lifted variable, and so which side of its definition needs a row.

Say that the objective and every row are monotone in w over a box, and all prefer it smaller. Then lowering w
to its true value keeps a point feasible and no worse, so `w >= definition` is exact.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.frontend.lifting.definitions import RATIO, Definitions
from qcqp.model.intervals import Range
from qcqp.model.propagation import product_range
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.arrays import Mask, sum_by


class Pressure(NamedTuple):
    """Whether something may gain if each function, or variable, is lower or higher than it should be."""

    down: Mask
    up: Mask


def pressures(
    functions: Quadratics, on_functions: Pressure, definitions: Definitions, box: Range
) -> Pressure:
    """The box must hold every feasible point, with its lifted variables as given and at their true values."""
    found = Pressure(np.zeros(functions.n, bool), np.zeros(functions.n, bool))
    _pass_on(functions, on_functions, box, found)
    for level in reversed(definitions.levels):
        own, is_ratio = level.variables[level.owner], (level.kind == RATIO)[level.owner]
        _pass_on(level.arguments, Pressure(found.down[own] | is_ratio, found.up[own] | is_ratio), box, found)
    return found


def _pass_on(f: Quadratics, on_functions: Pressure, box: Range, found: Pressure) -> None:
    least, most = _slopes(f, box)
    for slopes, sign, same, opposite in ((most, 1, found.down, found.up), (least, -1, found.up, found.down)):
        may_move = ~(sign * slopes.data <= 0)
        same[slopes.col[may_move & on_functions.down[slopes.row]]] = True
        opposite[slopes.col[may_move & on_functions.up[slopes.row]]] = True


def _slopes(f: Quadratics, box: Range) -> list[sp.coo_array]:
    """The least and the most that each derivative can be."""

    def times(gain: np.ndarray, ends: Range, index: np.ndarray) -> Range:
        return product_range((gain, gain), (ends[0][index], ends[1][index]))

    square, factors = f.factor_square, f.factors
    low, high = (
        f.offsets + sum_by(square, end, len(f.offsets)) for end in times(factors.data, box, factors.indices)
    )
    parts = [
        times(f.term_coef, box, f.term_right),
        times(f.term_coef, box, f.term_left),
        times(2 * f.square_weight[square] * factors.data, (low, high), square),
        (f.linear.data, f.linear.data),
    ]
    rows = np.concatenate([f.term_row, f.term_row, f.square_row[square], f.linear_row])
    columns = np.concatenate([f.term_left, f.term_right, factors.indices, f.linear.indices])
    return [
        sp.csr_array((np.concatenate(ends), (rows, columns)), (f.count, f.n)).tocoo() for ends in zip(*parts)
    ]
