"""Anderson acceleration of a fixed-point iteration, which falls back on the plain step when it fails."""

import numpy as np
from scipy.linalg import lapack

from qcqp.runtime.arrays import Vector

# Past steps that are mixed. More converge in fewer iterations, and each costs three passes over the state.
MEMORY = 10
# The ridge of the least-squares fit, relative to its diagonal. Less extrapolates further, and fails more.
RIDGE = 1e-8
# An extrapolation is undone if it multiplies the residual by more than this.
SETBACK = 1.0
# Iterations that count as one step. Together they damp the noise of inexact projections, and share the cost.
STRIDE = 3


class Anderson:
    def __init__(self, size: int, judged: int) -> None:
        """Of the state's `size` entries, only the first `judged` count in the residual."""
        self._images, self._residuals = np.empty((MEMORY, size)), np.empty((MEMORY, judged))  # differences
        self._judged, self._start, self._calls = judged, np.empty(0), 0
        self._gram, self._fit = np.zeros((MEMORY, MEMORY)), np.zeros(MEMORY)
        self._last: tuple[Vector, Vector, float] | None = None
        self._steps = 0

    def next(self, point: Vector, image: Vector) -> Vector:
        """Where to apply the map next, given that it takes `point` to `image`."""
        if not self._calls % STRIDE:
            self._start = point
        self._calls += 1
        return image if self._calls % STRIDE else self._mixed(self._start, image)

    def _mixed(self, point: Vector, image: Vector) -> Vector:
        residual = image[: self._judged] - point[: self._judged]
        last, size = self._last, float(residual @ residual)
        self._last = image, residual, size
        if last is None:
            return image
        if self._steps and not size <= SETBACK**2 * last[2]:
            self._last, self._steps = None, 0
            return last[0]

        slot, used = self._steps % MEMORY, min(self._steps + 1, MEMORY)
        np.subtract(image, last[0], out=self._images[slot])
        change = np.subtract(residual, last[1], out=self._residuals[slot])
        self._gram[slot, :used] = self._gram[:used, slot] = inner = self._residuals[:used] @ change
        self._fit[:used] += inner
        self._fit[slot] = change @ residual
        self._steps += 1
        gram = self._gram[:used, :used].copy()
        gram.flat[:: used + 1] += RIDGE * (gram.trace() + size)
        _, weights, failed = lapack.dposv(gram, self._fit[:used])
        return image if failed else image - weights @ self._images[:used]
