"""A conic program in the units of its solution, since a solver's tolerances are partly absolute."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from qcqp.runtime.arrays import UNIT_ROUNDOFF, Indices, Vector, sum_by
from qcqp.runtime.budget import Budget
from qcqp.subproblems.conic.program import ConicProgram
from qcqp.subproblems.conic.reduction import Substitution, row_sizes
from qcqp.subproblems.conic.solver import ConicAnswer, ConicProgramSolver

# Variables within this factor of 1 are solved well as they are. A smaller one would repeat more solves.
ORDINARY = 1e4
# Each solve gives a better idea of the units. More than this many seldom gain.
MAX_SOLVES = 3
# A small unit passes from one variable to the next through at most this many rows.
MOST_LINKS = 6


def solve_enlarged(program: ConicProgram, solver: ConicProgramSolver, budget: Budget) -> ConicAnswer:
    """Where all the data call for a tiny solution, all variables share one smaller unit."""
    unit = np.abs(program.b).max(initial=0.0)
    if curvature := np.abs(program.P.data).max(initial=0.0):
        unit = max(unit, np.abs(program.q).max() / curvature)
    if not 0 < unit < 1 / ORDINARY:
        return solver.solve(program, budget)
    status, x = solver.solve(program._replace(q=program.q / unit, b=program.b / unit), budget)
    return ConicAnswer(status, None if x is None else unit * x)


def solve_in_units(
    whole: ConicProgram,
    merge: Substitution,
    guess: Vector,
    starts: Indices,
    solve: Callable[[ConicProgram], ConicAnswer],
    ordinary: float,
) -> ConicAnswer:
    """Solve `merge.into(whole)` in the units of `guess`, a point of `whole`.

    The answer is "unknown" if those units are within a factor `ordinary` of 1.
    """
    answer, sizes, entries = ConicAnswer("unknown"), np.ones(whole.n), merge.basis.tocoo()
    for _ in range(MAX_SOLVES):
        last, sizes = sizes, _sizes(whole, guess, starts)
        if np.abs(np.log(sizes / last)).max() <= np.log(ordinary):
            break
        units = np.zeros(merge.basis.shape[1])
        np.maximum.at(units, entries.col, sizes[entries.row])
        status, x = solve(_in_units(merge.into(whole), units))
        if status != "optimal" or x is None:
            return answer if answer.status == "optimal" else ConicAnswer(status)
        answer, guess = ConicAnswer(status, units * x), merge(units * x)
    return answer


def least_units(program: ConicProgram, most: float) -> Vector:
    """For each variable, a size that errs low: at most where its term outweighs the rest of any row."""
    data = np.abs(np.append(program.b, program.A.data))
    units = np.full(program.n, data[data > 0].min(initial=most))  # small rows make small epigraph variables
    curvature = program.P.diagonal()
    is_curved = (curvature > 0) & (program.q != 0)
    units[is_curved] = np.minimum(units[is_curved], np.abs(program.q[is_curved]) / curvature[is_curved])
    A, m = abs(program.A).tocoo(), len(program.b)
    has_others = (np.bincount(A.row[A.data > 0], minlength=m) + (program.b != 0) > 1)[A.row] & (A.data > 0)
    row, column, slope = A.row[has_others], A.col[has_others], A.data[has_others]
    for _ in range(MOST_LINKS):
        terms = slope * units[column]
        rest = (sum_by(row, terms, m) + np.abs(program.b))[row] - terms
        np.minimum.at(units, column, np.maximum(rest, UNIT_ROUNDOFF * terms) / slope)
    return units


def _sizes(program: ConicProgram, solution: Vector, starts: Indices) -> Vector:
    """The size of each variable, alike within the blocks that begin at `starts`."""
    data = np.abs(np.append(program.b, program.q / (np.abs(program.P.data).max(initial=0.0) or 1.0)))
    data = np.append(data, np.abs(program.A.data))
    least = data[data > 0].min(initial=1.0)  # a block below all the data is a solver's zero
    sizes = np.maximum(np.maximum.reduceat(np.abs(solution), starts), least)
    return np.repeat(sizes, np.diff(starts, append=program.n))


def _in_units(program: ConicProgram, units: Vector) -> ConicProgram:
    """Its variables are the old ones over `units`. The rows of each cone get one factor, which keeps it."""
    program = Substitution(sp.diags_array(units, format="csr"), np.zeros(program.n)).into(program)
    cones = program.cones
    heights = [1] * cones.linear + [*cones.second_order]
    heights += [order * (order + 1) // 2 for order in cones.semidefinite]
    heights += [3] * (cones.exponential + len(cones.power)) + [len(w) + 1 for w in cones.general_power]
    if not heights:
        return program
    sizes = np.where(np.diff(program.A.indptr) > 0, row_sizes(program.A), 0.0)
    sizes = np.maximum.reduceat(np.maximum(sizes, np.abs(program.b)), np.cumsum([0, *heights[:-1]]))
    factors = np.repeat(1 / np.where(sizes > 0, sizes, 1.0), heights)
    return program._replace(A=sp.diags_array(factors, format="csr") @ program.A, b=factors * program.b)
