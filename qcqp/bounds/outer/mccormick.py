"""Products of two variables' bounds (McCormick), and of affine equalities with variables."""

import numpy as np
import scipy.sparse as sp

from qcqp.bounds.lifted.tightening import Added
from qcqp.bounds.outer.program import Program
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics, Terms
from qcqp.runtime.arrays import Indices, Mask, Matrix, Vector

# A bound beyond this, in scaled units, is a formality, and its products would swamp the rest.
FAR_BOUND = 1e7
# `(x - a)(y - b)` has these signs for ends (lower, lower), (upper, upper), (lower, upper), (upper, lower).
SIGN = np.array([1.0, 1.0, -1.0, -1.0])


def pressed_products(program: Program) -> Added:
    """Those on the side towards which the objective or a row presses each entry."""
    entries, rows = program.entries, program.rows
    down, up = np.zeros((2, len(entries)), bool)
    A = rows.linear.A
    for M, sign in ((program.objective.A, 1), (A[np.isfinite(rows.hi)], 1), (A[np.isfinite(rows.lo)], -1)):
        down[M.indices[sign * M.data > 0]] = up[M.indices[sign * M.data < 0]] = True
    a, b, usable = _ends(program, len(entries))
    # With both ends at zero, the product is the entry's own bound.
    return _products(program, a, b, usable & np.array([down, down, up, up]) & ((a != 0) | (b != 0)))


def violated_products(program: Program, z: Vector, tol: float) -> Added:
    a, b, usable = _ends(program, len(z))
    x, y = z[program.entries.left[: len(z)]], z[program.entries.right[: len(z)]]
    missed = -SIGN[:, None] * (z - b * x - a * y + a * b * z[0])
    return _products(
        program, a, b, usable & (missed > tol * np.maximum(1.0, np.maximum(np.abs(a), np.abs(b))))
    )


def equality_products(model: Model) -> Added:
    """Each affine equality among the lifted variables, times each of them: what eliminating it would give."""
    rows, lifted = model.rows, model.functions.is_nonlinear_variable
    is_inside = (rows.support @ ~lifted == 0) & rows.is_affine & (model.lo == model.hi)
    chosen, variables = np.flatnonzero(is_inside), np.flatnonzero(lifted)
    equality, j = np.repeat(chosen, len(variables)), np.tile(variables, len(chosen))
    A, count = rows.linear[equality].tocoo(), len(j)
    offsets = sp.csr_array(((rows.constant - model.lo)[equality], (np.arange(count), j)), (count, model.n))
    products = Quadratics.build(count, model.n, Terms(A.row, A.col, j[A.row], A.data), linear=offsets)
    return Added(products, np.zeros(count), np.zeros(count))


def _ends(program: Program, count: int) -> tuple[Matrix, Matrix, Mask]:
    left, right = program.entries.left[:count], program.entries.right[:count]
    ends = np.array([np.append(np.inf, end) for end in program.limits[:2]])
    a, b = ends[[0, 1, 0, 1]][:, left], ends[[0, 1, 1, 0]][:, right]
    usable = (np.abs(a) < FAR_BOUND) & (np.abs(b) < FAR_BOUND)
    usable[3] &= left != right
    return np.where(usable, a, 0.0), np.where(usable, b, 0.0), usable


def _products(program: Program, a: Matrix, b: Matrix, chosen: Mask) -> Added:
    kind, place = np.nonzero(chosen)
    count, n, sign, a_end, b_end = len(kind), program.model.n, SIGN[kind], a[chosen], b[chosen]
    row: Indices = np.arange(count)
    i, j = program.entries.left[place] - 1, program.entries.right[place] - 1
    linear = sp.csr_array(
        (np.append(-sign * b_end, -sign * a_end), (np.tile(row, 2), np.append(i, j))), (count, n)
    )
    rows = Quadratics.build(count, n, Terms(row, i, j, sign), linear=linear, constant=sign * a_end * b_end)
    return Added(rows, np.zeros(count), np.full(count, np.inf))
