"""Moving a solver's multipliers into the dual cones."""

import numpy as np

from qcqp.runtime.arrays import Indices, Vector, owners
from qcqp.subproblems.backends.terms import Cones
from qcqp.subproblems.packed_cone import PackedCone


def in_dual_cones(y: Vector, cones: Cones) -> tuple[Vector, Indices]:
    """A point of the dual cones near y, and the number of each entry's cone."""
    y, ends = y.copy(), np.cumsum([0, *cones.heights()])
    _, signed, second_order, semidefinite, exponential, *_ = np.split(y, ends[1:-1])  # views
    np.maximum(signed, 0.0, out=signed)
    heads = np.cumsum([0, *cones.second_order])
    tails = np.bincount(owners(heads), np.where(np.isin(np.arange(heads[-1]), heads), 0.0, second_order**2))
    second_order[heads[:-1]] = np.maximum(second_order[heads[:-1]], np.sqrt(tails))
    packed = [order * (order + 1) // 2 for order in cones.semidefinite]
    for order, part in zip(cones.semidefinite, np.split(semidefinite, np.cumsum(packed))):
        part[:] = PackedCone(order, None).project(part)
    exponential[:] = _in_dual_exponential_cones(*exponential.reshape(-1, 3).T).ravel()
    weights = [*((weight, 1 - weight) for weight in cones.power), *cones.general_power]
    lengths = [len(each) + 1 for each in weights]
    for each, part in zip(weights, np.split(y[ends[-3] :], np.cumsum(lengths))):
        part[:-1] = np.maximum(part[:-1], 0.0)
        mean = np.prod((part[:-1] / each) ** each)
        part[-1] = min(max(part[-1], -mean), mean)
    heights = [*[1] * cones.linear, *cones.second_order, *packed, *[3] * cones.exponential, *lengths]
    return y, owners(np.cumsum([0, *heights]))


def _in_dual_exponential_cones(u: Vector, v: Vector, w: Vector) -> Vector:
    """`-u exp(v/u - 1) <= w` with u < 0, or else the face u = 0, whichever is nearer."""
    raised = np.where(u < 0, np.maximum(w, -u * np.exp(v / u - 1)), np.inf)
    on_face = np.column_stack([np.zeros(len(u)), np.maximum(v, 0.0), np.maximum(w, 0.0)])
    is_raised = raised - w <= np.abs(on_face - np.column_stack([u, v, w])).sum(axis=1)
    return np.where(is_raised[:, None], np.column_stack([u, v, raised]), on_face)
