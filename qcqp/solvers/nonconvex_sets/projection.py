"""The projection of a flat point onto several sets."""

from collections.abc import Sequence

import numpy as np

from qcqp.runtime.arrays import Vector, owners
from qcqp.sets import Annulus
from qcqp.sets.base import SetVariable

# From this many annuli on they are projected together. A packing has one for each pair of bodies.
MANY = 4


class Projection:
    """Entries outside the spans stay as they are."""

    def __init__(self, sets: Sequence[SetVariable], spans: Sequence[slice]) -> None:
        self._single = everything = list(zip(sets, spans))
        self._rings = [(s, span) for s, span in everything if type(s).project is Annulus.project]
        if len(self._rings) < MANY:
            self._rings = []
            return
        self._single = [(s, span) for s, span in everything if type(s).project is not Annulus.project]
        self._entries = np.concatenate([np.arange(span.start, span.stop) for _, span in self._rings])
        self._ring = owners(np.cumsum([0, *(s.size for s, _ in self._rings)]))
        self._radii = np.array([(s._r, s._R) for s, _ in self._rings]).T

    def __call__(self, z: Vector) -> Vector:
        nearest, single = np.array(z, float), self._single
        if self._rings:
            values = nearest[self._entries]
            with np.errstate(over="ignore"):
                lengths = np.sqrt(np.bincount(self._ring, values**2))
            is_plain = (lengths > 1e-150) & (lengths < 1e150)  # the others have no direction, or overflow
            lengths[~is_plain] = 1.0
            nearest[self._entries] = values * (np.clip(lengths, *self._radii) / lengths)[self._ring]
            single = single + [self._rings[i] for i in np.flatnonzero(~is_plain)]
        for variable, span in single:
            nearest[span] = np.asarray(variable.project(z[span].reshape(variable.shape, order="F"))).ravel(
                "F"
            )
        return nearest
