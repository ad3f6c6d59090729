"""Moving the origin to where a problem is, when that is far from zero.

Lifting squares each coordinate: metres in map coordinates near 5e6 would be lost in the 14th digit.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from qcqp.bounds.lifted.elimination import affine_equalities
from qcqp.model.domains import Domains
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics
from qcqp.model.scaling import Units
from qcqp.runtime.arrays import Mask, Vector, max_by, sum_by

# A problem is far from zero when a box or a ball is this many times smaller than its distance from there.
FAR = 256.0
# A box narrower than this, relatively, is a fixed value and says nothing about sizes.
PINNED = 1e-10


class Frame(NamedTuple):
    """`model` is the problem in w, where `x = centre + units.variable * w`."""

    model: Model
    centre: Vector
    units: Units


def is_pinned(lower: Vector, upper: Vector) -> Mask:
    return upper - lower <= PINNED * np.maximum(1.0, np.abs(np.clip(0.0, lower, upper)))


def centred(model: Model, lower: Vector, upper: Vector) -> Frame:
    """A scaled model, moved and scaled again if its boxes or balls are small beside their distance."""
    centre, pinned = np.clip(0.0, lower, upper), is_pinned(lower, upper)
    far_box = (np.abs(centre) > FAR * (upper - lower)) & ~pinned
    if far_box.any() or len(model.rows.offsets):
        centre = np.clip(centre + _least_squares_move(model, centre, far_box), lower, upper)
    details = np.append((upper - lower)[far_box], _far_radii(model, centre))
    if not len(details):
        return Frame(model, np.zeros(model.n), Units(np.ones(model.n), np.ones(model.m), 1.0))

    low, high = np.where(pinned, -np.inf, lower - centre), np.where(pinned, np.inf, upper - centre)
    moved = replace(_moved(model, centre), declared=Domains.build(model.n, low, high))
    # What the move leaves of a constant may be rounding, which must not set a unit.
    return frame_at(model, centre, np.clip(moved.scaling.variable, min(1.0, details.min()), 1.0))


def frame_at(model: Model, centre: Vector, unit: Vector) -> Frame:
    """Only the functions and the sides of the frame's model are meaningful."""
    moved = _moved(model, centre)
    sizes = _sizes(moved.functions, unit)
    moved = replace(
        moved,
        objective=moved.objective.rescaled(1 / sizes[-1:], unit),
        rows=moved.rows.rescaled(1 / sizes[:-1], unit),
        lo=model.lo / sizes[:-1],
        hi=model.hi / sizes[:-1],
    )
    return Frame(moved, centre, Units(unit, sizes[:-1], float(sizes[-1])))


def _moved(model: Model, centre: Vector) -> Model:
    return replace(model, objective=shifted(model.objective, centre), rows=shifted(model.rows, centre))


def _far_radii(model: Model, centre: Vector) -> Vector:
    """The radii of the rows, such as `‖p - q‖ >= 8`, that are small beside their variables."""
    rows = model.rows
    sides = np.abs([model.lo - rows.constant, model.hi - rows.constant])
    level = np.where(np.isfinite(sides), sides, 0.0).max(axis=0, initial=0.0)
    weight, factors = np.abs(rows.square_weight), abs(rows.factors)
    reach = max_by(rows.square_row, weight * (factors @ np.abs(centre)) ** 2, rows.count)
    curvature = max_by(rows.square_row, weight * factors.sum(axis=1) ** 2, rows.count)
    far = (level > PINNED**2 * reach) & (reach > FAR**2 * level)
    return np.sqrt(level[far] / curvature[far])


def _least_squares_move(model: Model, start: Vector, held: Mask) -> Vector:
    """The shortest move that brings every square and every affine equality as near to zero as can be."""
    functions = model.functions
    equalities = affine_equalities(model)
    F = sp.vstack([functions.factors, model.rows.linear[equalities]], format="csr")
    missed = F @ start + np.append(functions.offsets, (model.rows.constant - model.lo)[equalities])
    norms = np.sqrt(sum_by(sp.coo_array(F).row, F.data**2, F.shape[0]))
    gain = 1 / np.where(norms > 0, norms, np.inf)
    F = sp.diags_array(gain) @ F @ sp.diags_array(1.0 - held)
    return lsqr(F, -gain * missed, atol=1e-12, btol=1e-12, iter_lim=300)[0]


def shifted(functions: Quadratics, centre: Vector) -> Quadratics:
    unsquared = replace(functions, square_weight=np.zeros(len(functions.offsets)))
    linear = unsquared.jacobian(centre).copy()
    linear.eliminate_zeros()
    offsets = functions.factors @ centre + functions.offsets
    return replace(functions, offsets=offsets, linear=linear, constant=unsquared.values(centre))


def _sizes(functions: Quadratics, unit: Vector) -> Vector:
    """How much each function can change over a step of one unit in each variable."""
    sizes = replace(functions, factors=abs(functions.factors), offsets=np.abs(functions.offsets)).sizes(unit)
    return np.where(sizes > 0, sizes, 1.0)
