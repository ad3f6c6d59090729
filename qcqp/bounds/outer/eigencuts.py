"""Cuts that say that the lifted matrix is positive semidefinite along one vector, or on a plane."""

import numpy as np
import scipy.sparse as sp

from qcqp.bounds.lifted.tightening import Added
from qcqp.bounds.outer.program import Program
from qcqp.bounds.proof.convexity import convexifying_multipliers
from qcqp.model.quadratics import Quadratics, Squares
from qcqp.runtime.arrays import Indices, Matrix, Sparse, Vector

# Smaller entries of an eigenvector are dropped, since their products would be lost on the solver.
TINY_ENTRY = 1e-5
# Up to this many lifted variables, a function's axes are worth their dense cuts: a million coefficients.
MAX_AXES = 100
# An axis with less than this share of the largest curvature is flat.
FLAT = 1e-10
# An eigenvalue below this share of a block's most negative one is not worth a cut.
SHALLOW = 0.02
# The coefficients that one round adds, at most: a number, and a share of those that there are.
ROUND_NONZEROS, ROUND_SHARE = 20_000, 0.5


def add_minors(program: Program) -> None:
    """The 2 by 2 minors of the entries held: as cones, or else two tangents where no box does better."""
    entries, (lower, upper, _) = program.entries, program.limits
    lifted = np.union1d(entries.left[entries.order :], entries.right[entries.order :])
    off = np.flatnonzero((entries.left > 0) & (entries.left != entries.right))
    left, right = np.append(0 * lifted, entries.left[off]), np.append(lifted, entries.right[off])
    entries.places(lifted, lifted)
    if not program.has_cones and program.is_tight:
        is_open = np.append(False, np.isinf(upper - lower))
        wanted = is_open[left] | is_open[right]
        left, right = left[wanted], right[wanted]
    U, V = (_vectors(np.ones((len(side), 1)), side[:, None], entries.order) for side in (left, right))
    if program.has_cones:
        program.add_cones(U, V, lasting=True)
    else:
        program.add(_squares(sp.vstack([U + V, U - V], format="csr")), is_square=True, lasting=True)


def add_axes(program: Program) -> int:
    """Cuts along the axes of the objective and of the convex rows' sum, and their number.

    A convex function is a sum of these squares, so they do at once what would take many rays.
    """
    model, count = program.model, 0
    lifted = np.flatnonzero(model.functions.is_nonlinear_variable)
    if not 0 < len(lifted) <= MAX_AXES:
        return 0
    convex_rows = np.append(convexifying_multipliers(model)[:-1], 0.0)
    for weights in (np.append(np.zeros(model.m), 1.0), convex_rows):
        P, q, _ = model.functions.form(weights)
        curvatures, axes = np.linalg.eigh(P[lifted][:, lifted].toarray())
        firm = curvatures > FLAT * np.abs(curvatures).max()
        vectors = np.column_stack([0.5 * q[lifted] @ axes[:, firm] / curvatures[firm], axes[:, firm].T])
        indices = np.broadcast_to(np.append(0, lifted + 1), vectors.shape)
        program.add(_squares(_vectors(vectors, indices, model.n + 1, 0.0)), is_square=True, lasting=True)
        count += len(vectors)
    return count


class Eigencuts:
    """Step 4 of Algorithm 3.1, on each block. Making this lifts the blocks' missing entries."""

    def __init__(self, program: Program, blocks: list[Indices]) -> None:
        self._program, self._blocks = program, blocks
        self._places = [
            program.entries.places(*np.broadcast_arrays(b[:, :, None], b[:, None])) for b in blocks
        ]

    def cut(self, z: Vector, tol: float) -> int:
        """Add cuts that z, a point or a ray, misses by `tol`, and count them."""
        program, order, found = self._program, self._program.entries.order, []
        for blocks, places in zip(self._blocks, self._places):
            Z = z[places]
            # Dividing by the diagonal judges large and small variables alike.
            unit = 1 / np.sqrt(np.maximum(np.abs(Z.diagonal(axis1=1, axis2=2)), 1.0))
            values, vectors = np.linalg.eigh(Z * unit[:, :, None] * unit[:, None])
            vectors = vectors * unit[:, :, None]
            block, k = np.nonzero(values < np.minimum(-tol, SHALLOW * values[:, :1]))
            # A cone's second vector is the one of the next eigenvalues that no other cone has.
            partner = np.minimum((values < -tol).sum(axis=1)[block] + k, blocks.shape[1] - 1)
            U, V = (_vectors(vectors[block, :, at], blocks[block], order) for at in (k, partner))
            found.append((values[block, k], U, V))
        if not sum(len(depth) for depth, _, _ in found):
            return 0
        depths, firsts, seconds = zip(*found)
        deepest = np.argsort(np.concatenate(depths), kind="stable")
        U, V = (sp.vstack(part, format="csr")[deepest] for part in (firsts, seconds))
        sizes = np.cumsum(np.diff(U.indptr) ** 2 * (1.5 if program.has_cones else 0.5))
        count = 1 + int(np.searchsorted(sizes[:-1], ROUND_NONZEROS + ROUND_SHARE * program.nonzeros))
        if program.has_cones:
            program.add_cones(U[:count], V[:count])
        else:
            program.add(_squares(U[:count]), is_square=True)
        return count


def _vectors(values: Matrix, indices: Indices, order: int, tiny: float = TINY_ENTRY) -> Sparse:
    values = values / np.abs(values).max(axis=1, keepdims=True)
    row, column = np.nonzero(np.abs(values) > tiny)
    return sp.csr_array((values[row, column], (row, indices[row, column])), (len(values), order))


def _squares(U: Sparse) -> Added:
    count = U.shape[0]
    squares = Squares(np.arange(count), np.ones(count), U[:, 1:], U[:, [0]].toarray()[:, 0])
    return Added(
        Quadratics.build(count, U.shape[1] - 1, squares=squares), np.zeros(count), np.full(count, np.inf)
    )
